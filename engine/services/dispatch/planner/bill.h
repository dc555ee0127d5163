/* Adds moves up into a plan, with what their peaks cost. */
#pragma once

#include "timetable.h"

/* The import by quarter hour, as a capacity tariff bills it. */
typedef struct PeakMeter {
    const Zone *zone;
    WallTime month_end, quarter;
    double quarter_kwh;
    double peak_kw;    /* of this month, with the quarter that is running */
    double highest_kw; /* of all months */
    double added_kw;   /* to the peaks of all months */
} PeakMeter;

PeakMeter peak_meter_make(const Zone *zone, WallTime time, double peak_kw);
/* Starts a new month or quarter, if `time` is in one. */
void peak_meter_turn(PeakMeter *meter, WallTime time);
void peak_meter_add(PeakMeter *meter, const Move *move);

void plan_add(Plan *plan, Move move);
/* Once all moves are in: adds the cost of the peaks, and says why the generator runs. */
void plan_finish(Plan *plan, const Timetable *timetable, const Present *start);

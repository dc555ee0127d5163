/*
 * Prices, load and PV over time. Pure functions. Any thread.
 */
#pragma once

#include "wattloop/base/text.h"
#include "wattloop/calendar/calendar.h"

#define SERIES_MAX_SLOTS 600000
/* No price per kWh, and no power in kW, is further from 0 than this. */
#define SERIES_MAX_VALUE 1e6
/* The end of a rate that holds until further notice: the start of the year 2400. */
#define SERIES_OPEN_END (157054 * DAY)

/* What is not known is NaN. */
typedef struct Slot {
    WallTime start, end;
    double buy, sell;      /* per kWh */
    double load_kw, pv_kw; /* means */
} Slot;

/* Oldest first, with no overlap; there may be gaps. Empty when zeroed. */
typedef struct Series {
    Slot *items;
    size_t count, capacity;
    bool is_irradiance; /* only a forecast: its `pv_kw` is kW/m², and so no power of the site's */
} Series;

void series_deinit(Series *series);
double slot_hours(const Slot *slot);
/* The position of the first slot that ends after `time`; `count` if there is none. */
size_t series_find(const Series *series, WallTime time);
/* A copy of what lies between the two times, with the slots at the edges shortened. */
Series series_cut(const Series *series, WallTime from, WallTime to);
/* The first moment from `from` on that no slot covers. */
WallTime series_covered_until(const Series *series, WallTime from);
/* The load and PV of `series`, split where `prices` change. Where there is no price it is NaN. */
Series series_with_prices(const Series *series, const Series *prices);
/* Mean load and PV between the two times; each is NaN unless it is known for half of that time. */
Slot series_mean(const Series *series, WallTime from, WallTime to);
/* Leaves out the slots between the two times that lack a value. */
void series_drop_incomplete(Series *series, WallTime from, WallTime to);
/* The same load and PV in slots that end at each multiple of `step`, and at each hole. */
Series series_resampled(const Series *series, Duration step);
/* `prices` with the `buy` of `selling` as their `sell`, for the times that both cover. */
Series series_with_selling(const Series *prices, const Series *selling);

/* What no slot covers between two times. */
typedef struct Holes {
    size_t count;
    Duration length;
    char text[200]; /* "3h in 2 holes: 2026-01-05 02:30 to 05:00, 2026-01-05 05:30 to 06:00" */
} Holes;

Holes series_holes(const Series *series, WallTime from, WallTime to, const Zone *zone);
/* "2026-01-05 07:00", with seconds only if there are some. A NULL zone is UTC. */
TimeText slot_time_text(const Zone *zone, WallTime time);

/* A site that is taken through a series move by move, by whatever controls it. */
#pragma once

#include "bill.h"
#include "graph.h"

/* It must not be moved. */
typedef struct Replay {
    Timetable timetable;
    PlanningStep step;
    Present start, present;
    Mode mode;
    PeakMeter meter;
    Plan plan;
} Replay;

/* Borrows the plant and the series. */
void replay_init(Replay *replay, const Plant *plant, const Series *series, const Present *start);
/* Measures the site at `time`, which is in that slot. */
void replay_enter(Replay *replay, size_t slot, WallTime time);
/*
 * Does as much of `wish` as the site can and the timetable allows, up to the end of its slot. With
 * a generator or flexible loads, that must be the whole slot.
 */
void replay_move(Replay *replay, size_t slot, const Move *wish);
Plan replay_finish(Replay *replay);

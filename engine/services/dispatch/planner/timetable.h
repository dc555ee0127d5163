/*
 * When the generator and the flexible loads may be on. A "mode" is all that matters of their past,
 * and each slot leads from one mode to the next.
 */
#pragma once

#include "wattloop/planner/planner.h"

/* Lengths are in seconds. It has no padding, so that modes compare as bytes. */
typedef struct Mode {
    struct {
        int32_t left; /* to run in this window */
        int32_t run;  /* so far without a break, up to its minimum run */
    } loads[MAX_FLEXIBLE];
    int32_t running; /* the generator */
    int32_t wait;    /* until its minimum run or rest is over */
    WallTime due;    /* of the next full charge; 0 if that is after the last slot */
} Mode;

/* A flexible load in one slot. */
typedef struct WindowSlot {
    int32_t need; /* in the window that starts here; -1 if none does */
    int32_t room; /* in this window after this slot */
    int32_t min_run;
} WindowSlot;

typedef struct Timetable {
    const Plant *plant;
    const Series *series;
    WindowSlot *openings[MAX_FLEXIBLE];
    bool *quiet;       /* NULL without a generator */
    double start_fine; /* 0 unless the caller sets it */
    Mode first;
    Obstacle obstacle; /* a window that is too short; its load then runs all through it */
} Timetable;

/* What is switched in one slot. */
typedef struct Switching {
    uint8_t flexible; /* a bit for each load that is on */
    bool generator;
    bool fills;  /* the slot must end with a full battery */
    bool starts; /* this and the fine are set by timetable_next */
    float fine;  /* for a run in a rest or in quiet hours, and for a full charge that is late */
} Switching;

/*
 * Borrows both. A window that the series covers in part gets that share of its energy, but a series
 * that is too short for one window's worth gets it all.
 */
Timetable timetable_make(const Plant *plant, const Series *series, const Present *start);
/* For the time ahead of a running site, which ends at `end`: the open window gets what it lacks. */
Timetable timetable_ahead(const Plant *plant, const Series *series, const Present *present,
                          WallTime end);
void timetable_deinit(Timetable *timetable);

/* The mode of the generator as it is measured. */
void timetable_read_generator(const Timetable *timetable, const Present *present, Mode *mode);
/* What the load has left to run at the start of the slot. */
int32_t timetable_left(const Timetable *timetable, size_t slot, const Mode *mode, size_t load);

/* The loads, as bits, and the generator. Whatever is chosen, every window can still be served. */
typedef struct Freedom {
    unsigned may_run, must_run;
    bool may_stop; /* the generator, which may always run */
} Freedom;

Freedom timetable_freedom(const Timetable *timetable, size_t slot, const Mode *mode);
Mode timetable_next(const Timetable *timetable, size_t slot, const Mode *mode,
                    Switching *switching);
double plant_flexible_kw(const Plant *plant, unsigned flexible);

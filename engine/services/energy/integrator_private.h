#pragma once

#include "integrator.h"
#include "shadow.h"

#define MAX_GAPS 4
#define HOURS_PER_DAY 24

/* A time without a power reading. Where several were joined, only `missing` of it was. */
typedef struct Gap {
    WallTime from, to;
    Duration missing;
} Gap;

/* A counter, set against what the power has given. In kWh; the readings are NaN at first. */
typedef struct Count {
    double anchor, latest; /* when it was last settled, and now */
    double ahead;          /* what has been booked beyond the anchor */
    /* The same when the counter last moved. Only then does a coarse counter tell the truth. */
    double ahead_at_change;
    double owed;          /* booked too much, and withheld from what comes next */
    WallTime known_until; /* NEVER while it has a reading */
} Count;

/* What is known of one source. */
typedef struct Track {
    double kw;
    WallTime since;
    double peak_kw[DIRECTIONS];
    Count counts[DIRECTIONS];
    Gap gaps[MAX_GAPS]; /* these two since its counters were last settled */
    Duration watched;
    size_t gap_count;
    WallTime doubted_since; /* a counter has fallen or leapt; else 0 */
    bool counters_move;
    Shadow shadow;
} Track;

struct Integrator {
    const Sources *sources;
    double *numbers; /* by input */
    Track *tracks;   /* by source */
    WallTime began;
    unsigned flags; /* the sources', less the kinds that are awaited */
    /* The last settling ended at `settled`, or 0. After a restart, `origin` is later than that. */
    WallTime settled, origin;
    WallTime priced_until;
    Quarter open;
    Quarters closed;
    /* The usual energy in each UTC hour of the day, by which a gap's energy is spread. */
    double shape[CHANNELS][HOURS_PER_DAY];
    double shape_hours; /* for how long it has been learned */
};

/* integrator.c */

/* Adds energy that has no price yet, and the time that it covers. */
void integrator_book(const Integrator *integrator, Quarter *quarter, const Source *source,
                     const double kwh[DIRECTIONS], Duration covered);
void integrator_advance(Integrator *integrator, WallTime now);
size_t hour_of_day(WallTime time);

/* counters.c */

void track_add_gap(Track *track, Gap gap);
/* Gives what is left to book of energy that the power has shown. */
double count_watch(Count *count, double kwh);
void count_read(Count *count, double reading, WallTime now);
void counters_settle(Integrator *integrator, size_t source, WallTime now);
/* Whether they have risen by more than the source's highest power gives in its gaps and `down`. */
bool counters_outrun(const Integrator *integrator, size_t source, Duration down);

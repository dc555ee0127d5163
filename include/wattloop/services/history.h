/*
 * What the tags have been: each change, and roll-ups for long views, in a database and on a thread
 * of their own. Times are kept to the millisecond. Loop thread only, unless noted.
 */
#pragma once

#include "wattloop/base/log.h"
#include "wattloop/tags/tags.h"

typedef struct History History;
typedef struct Engine Engine;

/* NULL while the site has `history = false`. A reload may end it: do not keep the pointer. */
History *engine_history(const Engine *engine);

/* What a site's `record "PATTERN" { ... }` changes. A negative field is left as it is. */
typedef struct RecordPolicy {
    const char *pattern; /* with * and ? */
    double deadband;
    int enabled;
} RecordPolicy;

typedef struct HistorySettings {
    Duration keep, save_every;
    int64_t max_bytes;
    const RecordPolicy *policies; /* later ones win */
    size_t policy_count;
} HistorySettings;

#define HISTORY_DEFAULTS                                                                           \
    ((HistorySettings){ .keep = 400 * DAY, .save_every = MINUTE, .max_bytes = 400000000 })

/*
 * Cannot fail: see history_problem. `changed`, which may be NULL, is called when the disk has first
 * been tried, and whenever the problem changes.
 */
History *history_new(uv_loop_t *loop, Clock *clock, Log *log, const char *folder,
                     void (*changed)(void *context), void *context);
/* Saves what is left, and waits for that. Run the loop afterwards, so that the handles close. */
void history_free(History *history);
/*
 * Records these tags from now on; call it before anything below. The table must last until the
 * next call has returned, or history_free. The settings are not kept.
 */
void history_follow(History *history, TagTable *tags, const HistorySettings *settings);

/* What keeps it from being saved, for an alarm; NULL if nothing. */
const char *history_problem(const History *history);
/* { tags, bytes, max_bytes, problem } */
json_t *history_describe(const History *history);
/* Blocks until the thread has done all that it was given. Not for a running controller. */
void history_wait(History *history);

typedef struct Sample {
    WallTime time;
    Value value; /* nil starts a gap */
} Sample;

/*
 * Adds past values of a tag, oldest first; the last one holds until `end`. No deadband applies.
 * Refuses times out of order or over ten years apart, and more than 100,000 samples.
 */
bool history_insert(History *history, const char *tag, const char *unit, const Sample *samples,
                    size_t count, WallTime end, Error *error);

/* One step of a view. A boolean counts as 0 or 1. */
typedef struct HistoryPoint {
    Duration covered;      /* for how long there was a good value; 0 in a gap */
    double min, mean, max; /* the mean is weighted by time; NaN in a gap, and for text */
    char *text;            /* the last text, or NULL */
} HistoryPoint;

typedef struct HistoryView {
    TagName tag;
    char unit[32];
    bool known; /* the tag is being recorded, or has been */
    WallTime start;
    Duration step;
    size_t count;
    HistoryPoint *points;
} HistoryView;

/* { tag, unit, from, to, step (s), points: [{ time, min, mean, max, coverage, value if text }] } */
json_t *history_view_json(const HistoryView *view);
json_t *history_point_json(const HistoryView *view, size_t index);

#define MAX_HISTORY_POINTS 10000

typedef struct HistoryQuery HistoryQuery;

/*
 * Divides the time from `from` up to `to` into at most `points` equal steps, with what is not yet
 * on disk. Steps of 15 minutes or more are widened to fall on the roll-ups' edges. `done` is called
 * later, at the latest from history_free, with a borrowed view; if the disk cannot be read, it has
 * only what is in memory. Gives NULL for wrong arguments, or if 64 queries are waiting already.
 */
HistoryQuery *history_query(History *history, const char *tag, WallTime from, WallTime to,
                            size_t points, void (*done)(void *context, const HistoryView *view),
                            void *context, Error *error);
/* Before `done`, which will then not be called. */
void history_query_cancel(HistoryQuery *query);

/* One consistent reading of a state folder's history, for another process. Every call waits. */
typedef struct HistoryReader HistoryReader;

/* First asks a running controller to save. */
HistoryReader *history_reader_open(const char *folder, Error *error);
/* Without asking, so also for a thread of the controller. `opened` is NULL if there is none. */
bool history_reader_open_saved(const char *folder, HistoryReader **opened, Error *error);
/* False if anything could not be read. */
bool history_reader_close(HistoryReader *reader, Error *error);
/* A new object from each recorded tag's name to its unit, sorted by name. */
json_t *history_reader_tags(HistoryReader *reader);
/* Where all that is recorded ends. No gap is shown from there on. */
WallTime history_reader_end(const HistoryReader *reader);
/* A time from `time` on, before which the tag has no value. */
WallTime history_reader_next(HistoryReader *reader, const char *tag, WallTime time);
/* The step of the finest record of the tag at `time`, or 0 for single values; and until when. */
Duration history_reader_grain(HistoryReader *reader, const char *tag, WallTime time,
                              WallTime *until);

/*
 * Shows `visit` the value at `from`, and each change and gap up to `to`, until it gives false.
 * Returns the time before which the size cap has left only roll-ups of this tag, or 0.
 */
WallTime history_reader_samples(HistoryReader *reader, const char *tag, WallTime from, WallTime to,
                                bool (*visit)(void *context, const Sample *sample), void *context);
/* The same in steps, a view at a time. They count from `from`, and span only what is recorded. */
void history_reader_steps(HistoryReader *reader, const char *tag, WallTime from, WallTime to,
                          Duration step, bool (*visit)(void *context, const HistoryView *view),
                          void *context);

/*
 * All time, and every timer, goes through a Clock: the real one, driven by a libuv loop, or a
 * virtual one that a test advances. Loop thread only.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <uv.h>

typedef int64_t Duration; /* microseconds */
typedef int64_t Instant;  /* microseconds on a clock that never steps; always above 0 */
typedef int64_t WallTime; /* microseconds since 1970 UTC; may step either way */

#define MILLISECOND INT64_C(1000)
#define SECOND (1000 * MILLISECOND)
#define MINUTE (60 * SECOND)
#define QUARTER (15 * MINUTE)
#define HOUR (60 * MINUTE)
#define DAY (24 * HOUR)
#define NEVER INT64_MAX

typedef struct Clock Clock;

/* Keeps `loop` alive until freed. Timers run last in a turn of the loop, after its I/O. */
Clock *clock_new(uv_loop_t *loop);
Clock *clock_new_virtual(WallTime start);
/* Stop all timers first. Run the loop afterwards, so that the handles close. */
void clock_free(Clock *clock);

Instant clock_now(const Clock *clock);
WallTime clock_wall(const Clock *clock);
/* For a command that has no loop, and so no clock. */
WallTime system_wall(void);

/* Virtual clocks only. Runs the timers that fall due on the way, each at its own time. */
void clock_advance(Clock *clock, Duration by);
/* Virtual clocks only. Moves the wall clock alone, as a time server does. */
void clock_step_wall(Clock *clock, Duration by);

/* Embedded in its owner. Fires once; timers with equal deadlines fire in the order started. */
typedef struct Timer {
    Clock *clock;
    void (*fire)(void *context);
    void *context;
    Instant deadline;
    uint64_t order;               /* 0 while stopped */
    struct Timer *before, *after; /* in its queue */
    uint32_t slot;                /* in the heap, if none is before it */
    uint8_t length;
} Timer;

void timer_init(Timer *timer, Clock *clock, void (*fire)(void *context), void *context);
/* Both restart a running timer, and never fire it from within the call. NEVER stops it. */
void timer_start_at(Timer *timer, Instant deadline);
void timer_start(Timer *timer, Duration delay);
/* Starts the timer unless it will fire by `deadline` anyway. */
void timer_start_by(Timer *timer, Instant deadline);
/* Accepts a zeroed timer. */
void timer_stop(Timer *timer);
bool timer_running(const Timer *timer);

/* `failures` doublings of `first`, less one, up to `most`: first, 2 × first, 4 × first ... */
Duration backoff(unsigned failures, Duration first, Duration most);

typedef struct TimeText {
    char text[40];
} TimeText;

/* "250ms", "5m", "1h30m", "2d", or plain seconds; at most ten years. */
bool duration_parse(const char *text, Duration *duration);
bool duration_from_seconds(double seconds, Duration *duration);
double duration_seconds(Duration duration);
double duration_hours(Duration duration);
TimeText duration_text(Duration duration);
/* "2026-01-05T07:00:00.123Z" */
TimeText wall_text(WallTime time);

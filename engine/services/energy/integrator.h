/*
 * Turns readings into quarter hours. Time is passed in, so the same code follows a running site and
 * replays its history. Any one thread.
 *
 * Each power holds until its next reading. Counters are heard only when it settles: they then give
 * the energy of the gaps, and draw the sums along if those have strayed from them.
 */
#pragma once

#include "sources.h"

#define SETTLE_EVERY (5 * MINUTE)

typedef struct Integrator Integrator;

/* Borrows the sources. Every input starts unknown. */
Integrator *integrator_new(const Sources *sources, WallTime now);
void integrator_free(Integrator *integrator);
/* No kind of source is missed before it has first been read: it may not have been installed yet. */
void integrator_await_sources(Integrator *integrator);

/* `now` never goes back. NaN is unknown. Gives true for a counter that it has no start for. */
bool integrator_set(Integrator *integrator, size_t input, double number, WallTime now);
void integrator_settle(Integrator *integrator, WallTime now);
/* What has been settled since the last call. */
Quarters integrator_take(Integrator *integrator);
/* What settling and taking would give now. */
Quarters integrator_preview(const Integrator *integrator, WallTime now);

/* The clock has been set to `now + by`. All that is not settled moves along with it. */
void integrator_shift(Integrator *integrator, WallTime now, Duration by);
/* Where what is not settled begins. */
WallTime integrator_origin(const Integrator *integrator);
/* Whether the time since the last run looks wrong, so that the clock may yet be set. */
bool integrator_doubts_clock(const Integrator *integrator);

/* What a later run needs, as a new object. Settle first. */
json_t *integrator_state(const Integrator *integrator);
/* Goes on from a run that ended at `time`. It may have been given readings, but not settled. */
void integrator_resume(Integrator *integrator, const json_t *state, WallTime time);
/* Goes on from one with other sources, and frees that. */
void integrator_succeed(Integrator *integrator, Integrator *old, WallTime now);

/*
 * Replays history through an integrator, for the time that the accounts lack: all of it at their
 * first start, and the last minutes after a kill. Any one thread; every call waits.
 */
#pragma once

#include "integrator.h"
#include "wattloop/services/history.h"

typedef struct Past Past;

/* Takes the reader and the sources. `state` is an integrator's at `from`, which may be 0. */
Past *past_new(HistoryReader *reader, Sources *sources, const json_t *state, WallTime from,
               WallTime to);
void past_free(Past *past);

/* A fraction of a second's work. Gives the time up to which the integrator is then settled. */
WallTime past_replay_some(Past *past);
bool past_is_done(const Past *past);
Integrator *past_integrator(const Past *past);

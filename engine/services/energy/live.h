/* Feeds an integrator from a running site's tags, and keeps its time with the clock's. */
#pragma once

#include "integrator.h"
#include "wattloop/runtime/engine.h"

typedef struct Live Live;

/* `anchored` is called when a counter has its first reading, which is worth saving soon. */
Live *live_new(Engine *engine, void (*anchored)(void *context), void *context);
void live_free(Live *live);

/* Follows this site from now on. It must last until the next call has returned, or live_free. */
void live_follow(Live *live, Site *site);
/* Looks whether the devices have turned out to have other tags than it took them to have. */
void live_review(Live *live);
/* The sources as it sees them now, for another integrator. */
Sources *live_sources_new(Live *live);

/* Its integrator's present time. It notices here if the clock has been set. */
WallTime live_now(Live *live);
Integrator *live_integrator(const Live *live);

/* The integrator's state, with which tags the devices lack. */
json_t *live_state(const Live *live, const Integrator *integrator);
/* Takes the lacking tags from such a state. */
void live_recall(Live *live, const json_t *state);
/* Goes on from it. */
void live_resume(Live *live, const json_t *state, WallTime time);

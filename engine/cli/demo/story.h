/* Runs story.lua: starts the simulated devices that it lists, and the plant that it describes. */
#pragma once

#include "wattloop/services/history.h"

typedef struct Story Story;

typedef void Narrator(void *context, const char *who, const char *message);

/*
 * Sets DEMO_NAME to each device's address, and DEMO_ZONE to a time zone in which it is now early
 * afternoon, so that the sun shines whenever the demo runs. Pseudo-terminals are linked in
 * `folder`, which is borrowed, and prices and a forecast are saved there.
 */
Story *story_new(uv_loop_t *loop, Clock *clock, const char *folder, Narrator *say, void *context,
                 Error *error);
void story_free(Story *story);

/* Writes a file into the story's folder. */
bool story_save(const Story *story, const char *name, const char *text, Error *error);

/* Records the year before the start, from which the energy accounts then fill their own. Call it
 * before story_start. */
bool story_seed_history(Story *story, History *history, const TagTable *tags, Error *error);
/* Do not run the loop between freeing the engine and the story. */
bool story_start(Story *story, const Engine *engine, Error *error);

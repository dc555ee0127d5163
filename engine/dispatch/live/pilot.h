/* The live controller: it measures, learns, plans and publishes the `plan.*` tags. */
#pragma once

#include "feed.h"
#include "pilot_config.h"

typedef struct Pilot Pilot;

bool pilot_add_tags(Site *site, Error *error);

Pilot *pilot_new(const EngineContext *with);
void pilot_free(Pilot *pilot);
/* Borrows the site and the feeds until the next call. `forecast` may be NULL. */
void pilot_configure(Pilot *pilot, Site *site, const PilotConfig *config, const Feed *prices,
                     const Feed *forecast);
/* A feed has made an attempt. */
void pilot_hear(Pilot *pilot, bool news);
/* The plan in force, or null. */
json_t *pilot_describe(const Pilot *pilot);

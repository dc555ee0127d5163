/* The live controller: it measures, learns, plans and publishes the `plan.*` tags. */
#pragma once

#include "config.h"
#include "feed.h"

typedef struct DispatchController DispatchController;

/* For a `planner` with these settings. */
bool dispatch_controller_add_tags(Site *site, const json_t *settings, Error *error);

/* Borrows the flag that dispatch_assume_steady_past sets. */
DispatchController *dispatch_controller_new(Engine *engine, const bool *steady_past);
void dispatch_controller_free(DispatchController *controller);
/* Borrows the site and the feeds until the next call. Either feed may be NULL. */
void dispatch_controller_configure(DispatchController *controller, Site *site,
                                   const DispatchConfig *config, const Feed *prices,
                                   const Feed *forecast);
/* For a site that has no controller any more. */
void dispatch_controller_clear_alarm(Engine *engine);
/* A feed has made an attempt. */
void dispatch_controller_hear(DispatchController *controller, bool news);
/* The plan in force, or null. */
json_t *dispatch_controller_describe(const DispatchController *controller);

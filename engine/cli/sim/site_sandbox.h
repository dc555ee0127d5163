/*
 * Cuts a site off from the world, at its start and at each reload: its devices are pointed at
 * simulators, its webhooks at a receiver, and what else it declares of other hosts and ports is
 * dropped. This is done by a service that is configured before all others, and so before anything
 * has been opened.
 */
#pragma once

#include "plant.h"
#include "receiver.h"
#include "wattloop/runtime/engine.h"

typedef struct SiteSandbox {
    Service service;
    VECTOR(const Service *) services; /* to load the site with */
    const Arguments *arguments;
    const char *folder; /* for the links to pseudo-terminals */
    const char *listen; /* of the dashboard */
    Engine *engine;
    SimSet sims;
    Receiver *receiver; /* made for the first webhook */
    json_t *made;       /* for each sim: { driver, unit, kind, line } as the site declared them */
    json_t *inputs;     /* the values that orders gave to the tags of inputs */
    bool whole;         /* every device has its simulator; or else the problem says why not */
    Error problem;
    Timer rewire; /* has the plant follow a reload, once the engine has the new site */
} SiteSandbox;

void site_sandbox_init(SiteSandbox *sandbox, const Arguments *arguments, const char *folder,
                       Clock *clock);
/* Reads the site's plant file, if it has one, and starts the plant on the running engine. */
bool site_sandbox_wire(SiteSandbox *sandbox, Error *error);
/* Call it before the engine is freed, if the loop is to run on. */
void site_sandbox_unwire(SiteSandbox *sandbox);
/* Stops the plant, the simulators and the receiver. */
void site_sandbox_stop(SiteSandbox *sandbox);
/* Free the engine and stop this first, and run the loop: a reload may still use the services. */
void site_sandbox_deinit(SiteSandbox *sandbox);

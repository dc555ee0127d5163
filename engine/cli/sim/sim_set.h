/* The simulated devices of one `wattloop sim`, each with the name by which orders address it. */
#pragma once

#include "../cli.h"
#include "wattloop/sim/sim.h"

typedef struct NamedSim {
    char *name; /* a site's name for it, or its unit */
    Sim *sim;
    struct SimSet *set;
} NamedSim;

typedef struct Plant Plant;

/* Empty when zeroed. */
typedef struct SimSet {
    VECTOR(NamedSim *) all;
    /* Optional: sets or gets a tag that no device has. False, with the error, if it has none. */
    bool (*other_tag)(void *context, const char *name, Value *value, Error *error);
    void *context;
    Plant *plant; /* or NULL */
} SimSet;

/* Takes the sim. Its writes are printed if `loud`. */
void sim_set_add(SimSet *sims, const char *name, Sim *sim, bool loud);
void sim_set_deinit(SimSet *sims);
/* The newest of that name, or NULL. */
NamedSim *sim_set_find(const SimSet *sims, const char *name);
/* Sets DEVICE.TAG, or another tag, unless `value` is nil; and else gets it. */
bool sim_set_access(const SimSet *sims, const char *name, Value *value, Error *error);
/* A new object: what `--option [NAME:]KEY=VALUE` gives the device of that name. */
json_t *sim_options_for(const Arguments *arguments, const char *name);
/* Carries out `--set` and `--fault`, and refuses an `--option` for a device that is not there. */
bool sim_set_prepare(SimSet *sims, const Arguments *arguments, Error *error);

/* site.c: runs the site that `--site` names against simulated devices. Gives the exit status. */
int simulate_site(const Arguments *arguments);

/* A flexible load on a site: what it has had in its window, and whether it should be on now. */
#pragma once

#include "config.h"
#include "wattloop/runtime/engine.h"

enum { FLEXIBLE_ON, FLEXIBLE_REASON, FLEXIBLE_ENERGY, FLEXIBLE_NEXT, FLEXIBLE_TAGS };

typedef struct FlexibleLoad {
    Engine *engine;
    const Site *site;
    const FlexibleConfig *config;
    Window *window;
    Flexible model;
    TagId tags[FLEXIBLE_TAGS];
    /* These are kept in the store. */
    Span span;  /* the window that is open, or else the next */
    bool whole; /* it was declared before that opened */
    Switch state;
    Duration offered; /* for how long it has been on in that window */
    bool wanted;
    bool idle; /* it has been on for some time, and draws nothing */
    WallTime seen;
    /* These are not. */
    double kw;
    Duration undrawn, unsaved;
    WallTime looked;
} FlexibleLoad;

/* What the planner has to say of a load. */
typedef struct FlexibleAdvice {
    const Plan *plan; /* NULL if none covers the present */
    size_t index;     /* of the load in it */
    bool coming;      /* a new plan is on its way */
    bool impossible;  /* the site has nothing to plan by */
    bool spare_bank;  /* an island's is below its reserve, and is not being charged */
} FlexibleAdvice;

/* Adds its tags, and a warning if its window is too short. */
bool flexible_load_declare(Site *site, const Declaration *declaration, Error *error);
/* Clears the alarms and the records of loads that the site no longer has. */
void flexible_loads_sweep(Engine *engine, Site *site);

/* Takes up what the store has. Borrows the site and the configuration. */
void flexible_load_init(FlexibleLoad *load, Engine *engine, const Site *site,
                        const FlexibleConfig *config);
void flexible_load_deinit(FlexibleLoad *load);

/* Counts the `length` up to `now`, and reads the load. Gives whether that calls for a new plan. */
bool flexible_load_observe(FlexibleLoad *load, WallTime now, Duration length);
/* As the planner should see it. */
Switch flexible_load_switch(const FlexibleLoad *load);
/* Publishes what it should do. Gives the time at which that may change by itself. */
WallTime flexible_load_decide(FlexibleLoad *load, WallTime now, const FlexibleAdvice *advice);
/* { "name", "label", "power_w", "energy_kwh", "got_kwh", "start", "end" } */
json_t *flexible_load_describe(const FlexibleLoad *load);

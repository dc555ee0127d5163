/*
 * The power flow: which tags are the sun, the grid, the generator, the load and the batteries, as
 * `dashboard { ... }` declares them, or else by their names. Any thread, as for the site.
 */
#pragma once

#include "wattloop/site/site.h"

typedef enum { FLOW_SOLAR, FLOW_GRID, FLOW_GENERATOR, FLOW_LOAD, FLOW_ROLES } FlowRole;

/* In watts: the tag, times the voltage if there is one, times the scale. */
typedef struct FlowTerm {
    TagId tag, volts; /* `volts` may be NO_TAG */
    double scale;
} FlowTerm;

/* A sum. It is empty where the site measures nothing. */
typedef VECTOR(FlowTerm) FlowPower;

typedef struct FlowBattery {
    const char *name; /* borrowed from the site */
    TagId soc;
    FlowPower power; /* positive discharges */
} FlowBattery;

typedef struct PowerFlow {
    FlowPower powers[FLOW_ROLES];
    VECTOR(FlowBattery) batteries;
    TagId generator_state; /* the `state` of a `generator` of the library, or NO_TAG */
    bool load_is_balance;  /* it has no meter, and is the sum of all the others */
} PowerFlow;

/* Says that a device has turned out not to have a tag, so that no guess falls on it. */
typedef struct FlowFilter {
    bool (*lacks)(const void *context, TagId tag); /* may be NULL */
    const void *context;
} FlowFilter;

/* The role's key in `dashboard { ... }`. */
const char *flow_role_key(FlowRole role);

/* Fails for a fault in `dashboard { ... }`. Call flow_deinit in either case. */
bool flow_find(PowerFlow *found, const Site *site, FlowFilter filter, Error *error);
void flow_deinit(PowerFlow *flow);

/* What `planner { ... }` and the flexible loads declare. Texts are borrowed from the site. */
#pragma once

#include "wattloop/planner/policy.h"
#include "wattloop/site/power.h"

/* Only the rule library's `flexible` declares one: no site can write this as a word. */
#define FLEXIBLE_KEYWORD "flexible load"

typedef struct BatteryConfig {
    Storage storage;
    TagId soc;
    TagId min_soc, max_soc; /* NO_TAG if it is the number in `storage` */
    PowerSum power;
} BatteryConfig;

typedef struct GeneratorConfig {
    Generator model; /* without its windows; no power if the site has none */
    const char *quiet[MAX_QUIET];
    TagId state; /* the step of the rule library's `generator` */
    bool has_fuel;
} GeneratorConfig;

typedef struct FlexibleConfig {
    const char *name, *label, *during;
    Flexible model; /* without its window */
    TagId output;
    Value on;
    PowerSum meter;
    bool at_once; /* without a plan; else as late as is safe */
} FlexibleConfig;

typedef struct DispatchConfig {
    bool declared;   /* false if there are only flexible loads */
    Storage storage; /* the grid's part of it */
    BatteryConfig batteries[MAX_BATTERIES];
    size_t battery_count;
    PowerSum load, grid, other_batteries, pv, inverter;
    double inverter_kw;           /* rated; 0 if there is none to hold back */
    TagId held_back, grid_frozen; /* flags, or NO_TAG */
    bool has_peak;
    double peak_cost, peak_kw;
    GeneratorConfig generator;
    FlexibleConfig flexible[MAX_FLEXIBLE];
    size_t flexible_count;
    Duration smoothing;
} DispatchConfig;

/* `settings` are the planner's, or NULL. Leaves out the flexible loads. */
bool dispatch_config_read(DispatchConfig *config, const Site *site, const json_t *settings,
                          Error *error);
bool flexible_config_read(FlexibleConfig *config, const Site *site, const Declaration *declaration,
                          Error *error);
/* Only the numbers and the window, which need none of the site's tags. */
bool flexible_config_read_model(FlexibleConfig *config, const Declaration *declaration,
                                Error *error);
/* All of it, from a site that has been checked. */
bool dispatch_config_gather(DispatchConfig *config, const Site *site, Error *error);

static inline bool dispatch_is_island(const DispatchConfig *config)
{
    return config->generator.model.kw > 0;
}

typedef VECTOR(TagId) TagList;
/* All that it reads. The caller frees the items. */
TagList dispatch_config_inputs(const DispatchConfig *config);

/* What `planner { ... }` declares, and the measurements that it names. */
#pragma once

#include "wattloop/dispatch.h"
#include "wattloop/site.h"

#define MOST_SUMMED 8

/* Tags whose powers add up. */
typedef struct Sum {
    TagId tags[MOST_SUMMED];
    size_t count;
} Sum;

typedef struct PilotConfig {
    Storage storage;
    TagId soc, min_soc; /* `min_soc` is NO_TAG if it is the number in `storage` */
    Sum load, grid, battery_power, pv;
    Duration smoothing;
} PilotConfig;

bool pilot_config_read(PilotConfig *config, const Site *site, const json_t *settings, Error *error);

#define MOST_INPUTS (4 * MOST_SUMMED + 2)
/* Fills `tags` with all that it reads, and gives their number. */
size_t pilot_config_inputs(const PilotConfig *config, TagId tags[MOST_INPUTS]);
/* Without the time. What is not known is NaN. */
Present pilot_config_measure(const PilotConfig *config, const TagTable *tags);
/* The least SOC as it is set now, or NaN. */
double pilot_config_min_soc(const PilotConfig *config, const TagTable *tags);

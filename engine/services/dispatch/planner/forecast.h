/* Load and PV to come, as a set of courses that they may take. */
#pragma once

#include "wattloop/planner/policy.h"

#define MAX_SCENARIOS 56

typedef struct Scenario {
    Slot *slots; /* those of the horizon */
    double weight;
} Scenario;

/* At least one scenario. The weights add up to 1. */
typedef struct Forecast {
    Scenario scenarios[MAX_SCENARIOS];
    size_t count;
} Forecast;

/* Also gives the slots of `horizon`, which starts at the present, their expected load and PV. */
Forecast forecast_make(const Outlook *outlook, const Present *present, Series *horizon);
void forecast_deinit(Forecast *forecast);

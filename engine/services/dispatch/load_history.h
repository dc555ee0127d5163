/* The site's load and PV by quarter hour, kept in the store for the forecast to learn from. */
#pragma once

#include "wattloop/planner/plant.h"
#include "wattloop/store/store.h"

/* The quarter that is being added up. Starts zeroed but for the store. */
typedef struct LoadHistory {
    Store *store;
    WallTime quarter;
    Duration known;
    double load_sum, pv_sum; /* kW × microseconds */
} LoadHistory;

/* Load and PV were these, or NaN if unknown, for `length` up to `now`. */
void load_history_add(LoadHistory *load_history, WallTime now, Duration length, double load_kw,
                      double pv_kw);
/* The quarters that have ended, as far back as the forecast looks. The caller deinits it. */
Series load_history_read(const LoadHistory *load_history, WallTime now);

/* The site's load and PV by quarter hour, kept in the store for the forecast to learn from. */
#pragma once

#include "readings.h"
#include "wattloop/store/store.h"

/* The quarter that is being added up. Starts zeroed but for the store. */
typedef struct LoadHistory {
    Store *store;
    WallTime quarter;
    Duration known, held;
    double load_sum, pv_sum; /* kW × microseconds */
} LoadHistory;

/* The site was like this for `length` up to `now`. */
void load_history_add(LoadHistory *load_history, WallTime now, Duration length,
                      const Readings *readings);
/* Writes down that the site was like this for the whole of the last day. */
void load_history_fill_day(Store *store, const Readings *readings);
/*
 * The quarters that have ended, as far back as the forecast looks: the load without the flexible
 * ones, and the PV as if none had been held back. The caller deinits it.
 */
Series load_history_read(const LoadHistory *load_history, WallTime now);

/* The site as the planner's tags show it. */
#pragma once

#include <math.h>

#include "config.h"

/* What is not known is NaN. */
typedef struct Readings {
    WallTime time;
    Storage storage;    /* the pool of the batteries that can be read, with its levels as set now */
    unsigned batteries; /* a bit for each of those */
    double soc;
    double load_kw, base_kw; /* with the flexible loads, and without */
    double pv_kw, inverter_kw, grid_kw;
    bool held_back; /* there may be more PV than is taken */
} Readings;

#define NO_READINGS                                                                                \
    ((Readings){ .soc = NAN, .load_kw = NAN, .base_kw = NAN, .pv_kw = NAN, .grid_kw = NAN })

/* The grid meter's last new reading, and what else was measured at that moment. */
typedef struct GridSample {
    bool taken;
    double grid_kw, net_load_kw, pv_kw, flexible_kw;
} GridSample;

typedef struct BatterySample {
    double soc, kw;
    Instant time;
} BatterySample;

/* What is kept from one reading to the next. Starts zeroed. */
typedef struct Samples {
    GridSample grid;
    BatterySample batteries[MAX_BATTERIES];
} Samples;

/* `flexible_kw` is what the flexible loads draw now. */
Readings readings_take(const DispatchConfig *config, const Site *site, const Clock *clock,
                       double flexible_kw, Samples *samples);
bool readings_have_powers(const Readings *readings);

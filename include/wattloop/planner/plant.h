/* What the planner runs, and the state that it is in. Pure functions. Any thread. */
#pragma once

#include "wattloop/series/series.h"

#define MAX_BATTERIES 8
#define MAX_FLEXIBLE 8
#define MAX_QUIET 8

/* A battery behind a grid connection. Powers are on the AC side, and INFINITY is no limit. */
typedef struct Storage {
    double capacity_kwh;
    double charge_kw, discharge_kw;
    double efficiency;       /* each way, from 0.1 to 1 */
    double min_soc, max_soc; /* % */
    double import_kw, export_kw;
    double wear_cost; /* per kWh discharged */
    bool curtail;     /* PV may be curtailed */
} Storage;

/*
 * While on, it gives its full power, less only where the battery can take no more. It is on
 * whenever the load would otherwise go unserved, even in a rest or in quiet hours.
 */
typedef struct Generator {
    double kw;
    double fuel_idle, fuel_per_kwh, fuel_start; /* L per hour, per kWh and per start */
    Duration min_run, min_rest;
    const Window *quiet[MAX_QUIET]; /* NULL after the last */
    Duration full_every;            /* the battery is to reach `max_soc` this often, unless 0 */
} Generator;

/* A load that is on or off for whole slots, and must get its energy in each of its windows. */
typedef struct Flexible {
    double kw, kwh;
    const Window *window; /* NULL for each day */
    Duration min_run;
} Flexible;

/* What it points to is borrowed for the call only. */
typedef struct Plant {
    Storage storage; /* with several batteries, their pool */
    Storage batteries[MAX_BATTERIES];
    size_t battery_count; /* 0 if `storage` is the only one */
    Generator generator;  /* if it has power, this is an island, with no grid and no prices */
    Flexible flexible[MAX_FLEXIBLE];
    size_t flexible_count;
    double peak_cost; /* per kW of a month's highest quarter hour of import */
    const Calendar *calendar;
} Plant;

/* The generator, or a flexible load. Zeroed, it has been off for long. */
typedef struct Switch {
    bool on;
    WallTime since;
    double got_kwh; /* by a load, in the window that is open */
} Switch;

/* The site as it is measured. */
typedef struct Present {
    WallTime time;
    double soc, load_kw, pv_kw; /* the load is without the flexible ones */
    double socs[MAX_BATTERIES];
    Switch generator, flexible[MAX_FLEXIBLE];
    WallTime last_full; /* when the battery was last at `max_soc` */
    double peak_kw;     /* the highest quarter hour of this month that has ended */
    double quarter_kwh; /* imported so far in this quarter hour */
} Present;

typedef struct Span {
    WallTime start, end;
} Span;

static inline bool plant_is_island(const Plant *plant)
{
    return plant->generator.kw > 0;
}

/*
 * The load's window that holds `time`, or else the next; both ends are NEVER if there is none in
 * the coming week. One that stays open for more than a day is a new window at each midnight.
 */
Span flexible_window(const Flexible *load, const Calendar *calendar, WallTime time);
/* The month that holds `time`. */
Span month_span(const Zone *zone, WallTime time);

/* Makes the battery of `storage` the sum of `batteries`. The grid's part of it stays. */
void pool_gather(Plant *plant);
/* The pool's SOC, where the batteries have these. */
double pool_soc(const Plant *plant, const double *socs);
/* One of several batteries in one slot. */
typedef struct Share {
    double kw, soc; /* the SOC is that at its end */
} Share;

/*
 * Shares out the pool's power for that many hours, as far as the batteries can give or take it, and
 * moves `socs` on. None goes against another. The battery that would last longest is used first, so
 * that all of their power stays at hand for as long as it can.
 */
void pool_share(const Plant *plant, double *socs, double kw, double hours, Share *shares);

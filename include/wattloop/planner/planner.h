/* The cheapest way to run a site when prices, load and PV are known. Pure. Any thread. */
#pragma once

#include <jansson.h>

#include "wattloop/planner/plant.h"

/* Why the generator runs. */
typedef enum {
    RUN_NONE,
    RUN_RESERVE,     /* the battery is at its least SOC, or would get there */
    RUN_POWER,       /* the load is more than the battery can give */
    RUN_QUIET_HOURS, /* so that it need not run in those that come */
    RUN_FULL_CHARGE,
} RunReason;

/* "", "reserve", "power", "quiet_hours" and "full_charge". */
extern const char *const run_reason_names[];

/* What happens in one slot. Positive is discharge and import. */
typedef struct Move {
    Slot slot; /* its load is without the flexible ones */
    double battery_kw, grid_kw, curtailed_kw, generator_kw, flexible_kw;
    double soc;        /* at the end of the slot */
    double cost;       /* with wear; on an island it is the fuel */
    double breach_kwh; /* imported or exported beyond the limit; on an island, not served */
    bool generator, started;
    RunReason reason;  /* only in the moves of a whole plan */
    unsigned flexible; /* a bit for each load that is on */
} Move;

typedef enum {
    OBSTACLE_NONE,
    OBSTACLE_IMPORT,
    OBSTACLE_EXPORT,
    OBSTACLE_SOC_BAND,
    OBSTACLE_END_SOC,
    OBSTACLE_WINDOW,    /* too short for a flexible load's energy */
    OBSTACLE_GENERATOR, /* too small for the load */
} ObstacleKind;

/* Why no plan can keep all the limits. */
typedef struct Obstacle {
    ObstacleKind kind;
    size_t slot; /* the first by whose end every plan has broken one */
    size_t load; /* whose window it is */
    char text[200];
} Obstacle;

typedef struct Plan {
    VECTOR(Move) moves;
    VECTOR(Share) shares; /* for each move, one for each battery, where they are planned apart */
    double cost, breach_kwh;
    double peak_kw, peak_cost; /* the highest month's; and the part of `cost` that peaks add */
    size_t starts;
    double gap; /* no plan is cheaper by more than this; NaN where that is not proven */
    Obstacle obstacle;
} Plan;

/*
 * Plans slots that have all their values, from `start` to at least `end_soc`. With an obstacle it
 * is the nearest plan: the least energy beyond the grid limits, then the nearest to the SOC that
 * was asked for, then the cheapest. Of equally cheap moves it takes the nearest to
 * self-consumption.
 */
Plan plan_cheapest(const Plant *plant, const Series *series, const Present *start, double end_soc);

/* The SOCs at which a generator without a plan starts and stops. */
typedef struct Levels {
    double start_at, stop_at;
} Levels;

/*
 * What simple controls do. The battery takes the surplus and covers the load, as far as it can. A
 * flexible load runs as soon as its window opens, and the generator between its levels.
 */
Plan plan_simply(const Plant *plant, const Series *series, const Present *start, Levels levels);
Plan plan_without_battery(const Plant *plant, const Series *series, const Present *start);
void plan_deinit(Plan *plan);

/*
 * { "cost", "slots": [{ "start", "end", "battery_w", "grid_w", "curtailed_w", "soc", ... }] }, and
 * what only some plants have: "fuel", "starts", "unserved_kwh" and "peak_kw"; and in a slot,
 * "generator", "generator_w", "why", "flexible_w", "flexible" (true or false for each load) and
 * "batteries". Of the plant it reads only the numbers.
 */
json_t *plan_to_json(const Plan *plan, const Plant *plant);
/* { "cause", "slot", "start", "message" }, for a plan that has an obstacle. */
json_t *obstacle_to_json(const Plan *plan);
/* "2026-01-05T07:00:00Z" */
json_t *slot_time_to_json(WallTime time);

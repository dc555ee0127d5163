/*
 * One step of dynamic programming over the stored energy. A "future" is the curve of the least cost
 * still to come, for each energy in the SOC band. Nothing is put on a grid of energies.
 *
 * A slot's cost is a function of the one net flow out of the battery, so charging and discharging
 * at once, or importing and exporting, cannot be expressed. Limits that may be out of reach are
 * fines far above any price: the plan keeps them if any plan can, and else comes nearest.
 */
#pragma once

#include "curve.h"
#include "wattloop/planner/planner.h"

/* Less than this is rounding. */
#define SLACK_KWH 1e-7

typedef struct PlanningStep {
    Storage storage;
    Generator generator;
    double low_kwh, high_kwh;   /* the SOC band */
    double soc_fine, grid_fine; /* per kWh */
    double scale;               /* what a full battery costs at the highest price */
    double cap_kw, peak_cost;   /* import above the cap costs this per kW, */
    double peak_hours;          /* if it lasts at least this long */
    double blur_kw;             /* unless 0, the bends in the grid's cost are spread out */
    size_t max_corners;
    double tolerance;              /* by how much a future may always be simplified */
    double error;                  /* by how much simplifying has moved the futures, in all */
    Curve grid, spare, cost, wide; /* working space */
} PlanningStep;

/* A move, and what it costs with its fines and all that it leads to. */
typedef struct Outcome {
    Move move;
    double total;
    double fines; /* those that cannot be told from the move */
} Outcome;

static inline double clamp(double value, double least, double most)
{
    return MIN_OF(MAX_OF(value, least), most);
}

static inline double storage_kwh(const Storage *storage, double soc)
{
    return storage->capacity_kwh * soc / 100;
}

/* What leaves the store while the battery gives `battery_kw`; negative while it charges. */
static inline double storage_drawn_kwh(const Storage *storage, double battery_kw, double hours)
{
    return battery_kw * hours * (battery_kw > 0 ? 1 / storage->efficiency : storage->efficiency);
}

/* The power nearest to `battery_kw` that the battery can keep up for that long. */
double storage_possible_kw(const Storage *storage, double soc, double battery_kw, double hours);
double storage_soc_after(const Storage *storage, double soc, double battery_kw, double hours);

/* It is exact until its `tolerance` or `max_corners` is changed, and has no cap. */
PlanningStep planning_step_make(const Plant *plant, const Series *series);
/* The same with working space of its own. */
PlanningStep planning_step_copy(const PlanningStep *step);
void planning_step_deinit(PlanningStep *step);
/* Costs that differ by less than this are equal. */
double planning_step_tie(const PlanningStep *step);
/* Holds a future to the step's limit of corners. */
void planning_step_simplify(PlanningStep *step, Curve *future);

/* The future at the start of `slot`, from that at its end. The two may be the same curve. */
void planning_step_back(PlanningStep *step, const Slot *slot, const Curve *after, Curve *before);
/* The cheapest move in `slot`, given the future at its end. */
Outcome planning_step_choose(PlanningStep *step, const Slot *slot, double soc, const Curve *after);
/* The move with the battery at `battery_kw`, curtailing where that pays. */
Move planning_step_move(const PlanningStep *step, const Slot *slot, double soc, double battery_kw);
/* What the move pays for being above the cap. */
double planning_step_cap_fine(const PlanningStep *step, const Move *move);

/* island.c: the same without a grid, where the only choice is whether the generator is on. */

void island_step_back(PlanningStep *step, const Slot *slot, bool on, const Curve *after,
                      Curve *before);
Outcome island_step_take(const PlanningStep *step, const Slot *slot, double soc, bool on,
                         const Curve *after);
Move island_step_move(const PlanningStep *step, const Slot *slot, double soc, bool on);
/* Whether the slot would leave load unserved, or end below the SOC band, without the generator. */
bool island_needs_generator(const PlanningStep *step, const Slot *slot, double soc);
/* What an hour at full power burns. */
double generator_hourly_fuel(const Generator *generator);

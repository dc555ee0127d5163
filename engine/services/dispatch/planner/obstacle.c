#include "obstacle.h"

#include <math.h>
#include <stdio.h>

/* The stored energies that some plan within all limits can have reached. */
typedef struct EnergyRange {
    double least, most;
} EnergyRange;

#define obstacle_set(obstacle, what, ...)                                                          \
    ((obstacle)->kind = (what), snprintf((obstacle)->text, sizeof((obstacle)->text), __VA_ARGS__))

/* Moves `reach` to the end of the slot, or says what stands in the way. */
static void reach_through(const PlanningStep *step, const Slot *slot, EnergyRange *reach,
                          Obstacle *obstacle)
{
    const Storage *storage = &step->storage;
    double hours = slot_hours(slot), net = slot->load_kw - slot->pv_kw;
    double kept = storage->curtail ? fmax(net, slot->load_kw) : net;
    double least_kw = fmax(net - storage->import_kw, -storage->charge_kw);
    double most_kw = fmin(kept + storage->export_kw, storage->discharge_kw);
    bool weak = (least_kw - most_kw) * hours > SLACK_KWH;

    reach->most -= storage_drawn_kwh(storage, least_kw, hours);
    reach->least -= storage_drawn_kwh(storage, most_kw, hours);
    bool empty = reach->most < step->low_kwh - SLACK_KWH;
    bool full = reach->least > step->high_kwh + SLACK_KWH;
    if (least_kw > 0 && (weak || empty))
        obstacle_set(obstacle, OBSTACLE_IMPORT,
                     "the load needs %.4g kW, the import limit is %.4g kW, and the battery %s", net,
                     storage->import_kw, weak ? "has too little power" : "runs empty");
    else if (most_kw < 0 && (weak || full))
        obstacle_set(obstacle, OBSTACLE_EXPORT,
                     "the surplus is %.4g kW, the export limit is %.4g kW, and the battery %s%s",
                     -kept, storage->export_kw, weak ? "has too little power" : "is full",
                     storage->curtail ? "" : "; PV may not be curtailed");
    else if (empty || full)
        obstacle_set(obstacle, OBSTACLE_SOC_BAND,
                     "the SOC starts %s of %.4g %%, and cannot get there in one slot",
                     empty ? "below the minimum" : "above the maximum",
                     empty ? storage->min_soc : storage->max_soc);
    *reach = (EnergyRange){ fmax(reach->least, step->low_kwh), fmin(reach->most, step->high_kwh) };
}

/* The same where the generator runs all the time. */
static void reach_on_island(const PlanningStep *step, const Slot *slot, EnergyRange *reach,
                            Obstacle *obstacle)
{
    const Storage *storage = &step->storage;
    Move move = island_step_move(step, slot, 100 * reach->most / storage->capacity_kwh, true);

    reach->most = storage_kwh(storage, move.soc);
    if (move.breach_kwh > SLACK_KWH)
        obstacle_set(obstacle, OBSTACLE_GENERATOR,
                     "the generator is too small: the load needs %.4g kW, it gives %.4g kW, and "
                     "the battery %s",
                     slot->load_kw - slot->pv_kw, step->generator.kw,
                     move.battery_kw >= storage->discharge_kw ? "has too little power"
                                                              : "runs empty");
}

/* Batteries that would keep the limits as one may fail to do so apart. */
static Obstacle first_breach(const Plan *plan)
{
    Obstacle obstacle = { 0 };

    while (plan->moves.items[obstacle.slot].breach_kwh <= SLACK_KWH)
        obstacle.slot++;
    obstacle_set(&obstacle,
                 plan->moves.items[obstacle.slot].grid_kw > 0 ? OBSTACLE_IMPORT : OBSTACLE_EXPORT,
                 "the batteries that are not full or empty have too little power");
    return obstacle;
}

Obstacle obstacle_find(const Timetable *timetable, const Plan *plan, double soc, double end_soc)
{
    PlanningStep step = planning_step_make(timetable->plant, timetable->series);
    const Storage *storage = &step.storage;
    EnergyRange reach = { storage_kwh(storage, soc), storage_kwh(storage, soc) };
    Obstacle obstacle = { 0 };

    for (size_t i = 0; i < plan->moves.count && !obstacle.kind; i++) {
        Slot slot = plan->moves.items[i].slot;
        slot.load_kw += plan->moves.items[i].flexible_kw;
        obstacle.slot = i;
        (plant_is_island(timetable->plant) ? reach_on_island : reach_through)(&step, &slot, &reach,
                                                                              &obstacle);
    }
    if (timetable->obstacle.kind && (!obstacle.kind || timetable->obstacle.slot <= obstacle.slot))
        return timetable->obstacle;
    if (!obstacle.kind && plan->shares.count && plan->breach_kwh > 0)
        return first_breach(plan);
    if (!obstacle.kind && reach.most < storage_kwh(storage, end_soc) - SLACK_KWH)
        obstacle_set(&obstacle, OBSTACLE_END_SOC,
                     "the end SOC of %.4g %% is out of reach; the battery gets to %.4g %% at most",
                     end_soc, 100 * reach.most / storage->capacity_kwh);
    return obstacle;
}

/*
 * Without a grid the battery has no choice: it takes or gives what is left over. So a step back
 * only shifts the future, and that future is a staircase, whose risers are the fine for unserved
 * load.
 */
#include <math.h>

#include "step.h"

double generator_hourly_fuel(const Generator *generator)
{
    return generator->fuel_idle + generator->fuel_per_kwh * generator->kw;
}

/* What the battery is asked for. */
static double wanted_kw(const PlanningStep *step, const Slot *slot, bool on)
{
    return slot->load_kw - slot->pv_kw - (on ? step->generator.kw : 0);
}

/* What the battery cannot take comes off the generator first, and then off the PV. */
static inline void settle(const PlanningStep *step, const Slot *slot, double hours, Move *move)
{
    const Generator *generator = &step->generator;
    double rest = slot->load_kw - slot->pv_kw - move->battery_kw;

    move->generator_kw = move->generator ? clamp(rest, 0, generator->kw) : 0;
    move->curtailed_kw = MAX_OF(-rest, 0);
    move->breach_kwh = hours * MAX_OF(rest - move->generator_kw, 0);
    move->cost = move->generator
                     ? hours * (generator->fuel_idle + generator->fuel_per_kwh * move->generator_kw)
                     : 0;
}

Move island_step_move(const PlanningStep *step, const Slot *slot, double soc, bool on)
{
    double hours = slot_hours(slot);
    Move move = { .slot = *slot, .generator = on };

    move.battery_kw = storage_possible_kw(&step->storage, soc, wanted_kw(step, slot, on), hours);
    move.soc = storage_soc_after(&step->storage, soc, move.battery_kw, hours);
    settle(step, slot, hours, &move);
    return move;
}

bool island_needs_generator(const PlanningStep *step, const Slot *slot, double soc)
{
    Move move = island_step_move(step, slot, soc, false);

    return move.breach_kwh > SLACK_KWH ||
           storage_kwh(&step->storage, move.soc) < step->low_kwh - SLACK_KWH;
}

Outcome island_step_take(const PlanningStep *step, const Slot *slot, double soc, bool on,
                         const Curve *after)
{
    Outcome outcome = { .move = island_step_move(step, slot, soc, on) };

    outcome.total = outcome.move.cost + step->grid_fine * outcome.move.breach_kwh +
                    curve_at(after, storage_kwh(&step->storage, outcome.move.soc));
    return outcome;
}

static void add_corner(PlanningStep *step, const Slot *slot, bool on, const Curve *after,
                       double energy)
{
    double soc = 100 * energy / step->storage.capacity_kwh;

    curve_add(&step->wide, energy, island_step_take(step, slot, soc, on, after).total);
}

void island_step_back(PlanningStep *step, const Slot *slot, bool on, const Curve *after,
                      Curve *before)
{
    const Storage *storage = &step->storage;
    double hours = slot_hours(slot), net = slot->load_kw - slot->pv_kw;
    /* The move wherever it runs into neither end of the band. */
    Move open = { .generator = on,
                  .battery_kw = clamp(wanted_kw(step, slot, on), -storage->charge_kw,
                                      storage->discharge_kw) };
    double drawn = storage_drawn_kwh(storage, open.battery_kw, hours);

    settle(step, slot, hours, &open);
    step->wide.count = 0;
    add_corner(step, slot, on, after, step->low_kwh);
    double cost = open.cost + step->grid_fine * open.breach_kwh;
    for (size_t i = 0; i < after->count && after->items[i].x + drawn < step->high_kwh; i++)
        curve_add(&step->wide, after->items[i].x + drawn, after->items[i].y + cost);
    /* From here up, the PV alone fills the battery. */
    if (on && net < 0)
        add_corner(step, slot, on, after, step->high_kwh + storage_drawn_kwh(storage, net, hours));
    add_corner(step, slot, on, after, step->high_kwh);
    curve_swap(&step->wide, before);
}

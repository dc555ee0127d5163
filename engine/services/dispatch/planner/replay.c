#include "replay.h"

#include <math.h>

void replay_init(Replay *replay, const Plant *plant, const Series *series, const Present *start)
{
    *replay = (Replay){
        .timetable = timetable_make(plant, series, start),
        .step = planning_step_make(plant, series),
        .start = *start,
        .present = *start,
        .meter = peak_meter_make(plant->calendar->zone, series->items[0].start, start->peak_kw),
    };
    replay->mode = replay->timetable.first;
}

void replay_enter(Replay *replay, size_t slot, WallTime time)
{
    const Timetable *timetable = &replay->timetable;
    Present *present = &replay->present;

    present->time = time;
    present->load_kw = timetable->series->items[slot].load_kw;
    present->pv_kw = timetable->series->items[slot].pv_kw;
    peak_meter_turn(&replay->meter, time);
    present->peak_kw = replay->meter.peak_kw;
    present->quarter_kwh = replay->meter.quarter_kwh;
    for (size_t k = 0; k < timetable->plant->flexible_count; k++) {
        const Flexible *load = &timetable->plant->flexible[k];
        bool fresh = timetable->openings[k][slot].need >= 0;
        present->flexible[k].on &= !fresh;
        present->flexible[k].got_kwh =
            load->kwh - load->kw * timetable_left(timetable, slot, &replay->mode, k) / 3600;
    }
}

static void set_switch(Switch *state, bool on, WallTime time)
{
    state->since = on == state->on ? state->since : time;
    state->on = on;
}

static Move move_pool(Replay *replay, const Slot *slot, double battery_kw)
{
    const Plant *plant = replay->timetable.plant;
    double *socs = replay->present.socs;
    Share shares[MAX_BATTERIES];

    pool_share(plant, socs, battery_kw, slot_hours(slot), shares);
    battery_kw = 0;
    for (size_t k = 0; k < plant->battery_count; k++) {
        battery_kw += shares[k].kw;
        *VECTOR_PUSH(replay->plan.shares) = shares[k];
    }
    Move move = planning_step_move(&replay->step, slot, replay->present.soc, battery_kw);
    move.soc = pool_soc(plant, socs);
    return move;
}

static Move move_site(Replay *replay, const Slot *slot, const Move *wish, bool may_stop)
{
    const Plant *plant = replay->timetable.plant;
    const PlanningStep *step = &replay->step;
    double soc = replay->present.soc;

    if (plant_is_island(plant))
        return island_step_move(step, slot, soc,
                                wish->generator || !may_stop ||
                                    island_needs_generator(step, slot, soc));
    if (plant->battery_count)
        return move_pool(replay, slot, wish->battery_kw);
    return planning_step_move(
        step, slot, soc,
        storage_possible_kw(&plant->storage, soc, wish->battery_kw, slot_hours(slot)));
}

void replay_move(Replay *replay, size_t slot, const Move *wish)
{
    const Plant *plant = replay->timetable.plant;
    Present *present = &replay->present;
    Freedom freedom = timetable_freedom(&replay->timetable, slot, &replay->mode);
    Switching switching = { .flexible =
                                (uint8_t)((wish->flexible & freedom.may_run) | freedom.must_run) };
    Slot loaded = wish->slot;

    loaded.load_kw += plant_flexible_kw(plant, switching.flexible);
    replay->step.cap_kw = plant->peak_cost > 0 ? MAX_OF(present->peak_kw, wish->grid_kw) : INFINITY;
    Move move = move_site(replay, &loaded, wish, freedom.may_stop);
    switching.generator = move.generator;
    switching.fills = move_fills(&replay->step, &move);
    replay->mode = timetable_next(&replay->timetable, slot, &replay->mode, &switching);
    move_set_switching(&move, plant, &wish->slot, switching);
    plan_add(&replay->plan, move);
    if (plant->peak_cost > 0)
        peak_meter_add(&replay->meter, &move);
    present->soc = move.soc;
    present->last_full = switching.fills ? move.slot.end : present->last_full;
    set_switch(&present->generator, move.generator, move.slot.start);
    for (size_t k = 0; k < plant->flexible_count; k++)
        set_switch(&present->flexible[k], move.flexible >> k & 1, move.slot.start);
}

Plan replay_finish(Replay *replay)
{
    plan_finish(&replay->plan, &replay->timetable, &replay->start);
    timetable_deinit(&replay->timetable);
    planning_step_deinit(&replay->step);
    return replay->plan;
}

static bool levels_call(const Replay *replay, size_t slot, Levels levels)
{
    const Present *present = &replay->present;
    Duration every = replay->step.generator.full_every;

    if (!replay->timetable.quiet || replay->timetable.quiet[slot] ||
        (!replay->mode.running && replay->mode.wait > 0))
        return false;
    if (every && present->time >= present->last_full + every)
        return true;
    return replay->mode.running
               ? present->soc < MIN_OF(levels.stop_at, replay->step.storage.max_soc) - 1e-9
               : present->soc <= levels.start_at;
}

Plan plan_simply(const Plant *plant, const Series *series, const Present *start, Levels levels)
{
    Replay replay;

    replay_init(&replay, plant, series, start);
    for (size_t i = 0; i < series->count; i++) {
        const Slot *slot = &series->items[i];
        unsigned flexible = timetable_freedom(&replay.timetable, i, &replay.mode).may_run;
        replay_enter(&replay, i, slot->start);
        replay_move(
            &replay, i,
            &(Move){ .slot = *slot,
                     .battery_kw = slot->load_kw + plant_flexible_kw(plant, flexible) - slot->pv_kw,
                     .generator = levels_call(&replay, i, levels),
                     .flexible = flexible });
    }
    return replay_finish(&replay);
}

Plan plan_without_battery(const Plant *plant, const Series *series, const Present *start)
{
    Plant idle = *plant;

    idle.storage.charge_kw = idle.storage.discharge_kw = 0;
    idle.battery_count = 0;
    return plan_simply(&idle, series, start, (Levels){ 0 });
}

#include "bill.h"

#include "graph.h"

const char *const run_reason_names[] = { "", "reserve", "power", "quiet_hours", "full_charge" };

PeakMeter peak_meter_make(const Zone *zone, WallTime time, double peak_kw)
{
    return (PeakMeter){ .zone = zone,
                        .month_end = month_span(zone, time).end,
                        .peak_kw = peak_kw,
                        .highest_kw = peak_kw };
}

void peak_meter_turn(PeakMeter *meter, WallTime time)
{
    if (time >= meter->month_end) {
        meter->month_end = month_span(meter->zone, time).end;
        meter->peak_kw = 0;
    }
    if (time - time % QUARTER != meter->quarter)
        meter->quarter_kwh = 0;
    meter->quarter = time - time % QUARTER;
}

void peak_meter_add(PeakMeter *meter, const Move *move)
{
    for (Slot part = move->slot; part.start < move->slot.end; part.start = part.end) {
        peak_meter_turn(meter, part.start);
        part.end = MIN_OF(move->slot.end, meter->quarter + QUARTER);
        meter->quarter_kwh += MAX_OF(move->grid_kw, 0) * slot_hours(&part);
        double kw = MAX_OF(4 * meter->quarter_kwh, meter->peak_kw);
        meter->added_kw += kw - meter->peak_kw;
        meter->peak_kw = kw;
        meter->highest_kw = MAX_OF(meter->highest_kw, kw);
    }
}

void plan_add(Plan *plan, Move move)
{
    *VECTOR_PUSH(plan->moves) = move;
    plan->cost += move.cost;
    plan->breach_kwh += move.breach_kwh > SLACK_KWH ? move.breach_kwh : 0;
    plan->starts += move.started;
}

void plan_deinit(Plan *plan)
{
    free(plan->moves.items);
    free(plan->shares.items);
    *plan = (Plan){ 0 };
}

/* What would go wrong without the run from move `first` to before `end`. */
static RunReason reason_of_run(const Plan *plan, const Timetable *timetable,
                               const PlanningStep *step, size_t first, size_t end, double soc)
{
    const Move *moves = plan->moves.items;
    bool into_quiet = end < plan->moves.count && timetable->quiet[end] && !timetable->quiet[first];

    for (size_t i = first; i < plan->moves.count; i++) {
        Slot slot = moves[i].slot;
        slot.load_kw += moves[i].flexible_kw;
        if (i < end && slot.load_kw - slot.pv_kw > step->storage.discharge_kw)
            return RUN_POWER;
        if (island_needs_generator(step, &slot, soc))
            return into_quiet || (i > first && timetable->quiet[i]) ? RUN_QUIET_HOURS : RUN_RESERVE;
        soc = island_step_move(step, &slot, soc, false).soc;
        if (soc >= step->storage.max_soc || slot.start > moves[first].slot.start + 2 * DAY)
            break;
    }
    return into_quiet ? RUN_QUIET_HOURS : RUN_RESERVE;
}

static void explain_runs(Plan *plan, const Timetable *timetable, const Present *start)
{
    PlanningStep step = planning_step_make(timetable->plant, timetable->series);
    Duration every = step.generator.full_every;
    Move *moves = plan->moves.items;
    WallTime last_full = start->last_full;

    for (size_t first = 0, end = 1; first < plan->moves.count; first = end++) {
        while (moves[first].generator && end < plan->moves.count && moves[end].generator)
            end++;
        const Move *last = &moves[end - 1];
        bool due = every && last->slot.end + 2 * DAY >= last_full + every;
        RunReason reason = !last->generator ? RUN_NONE
                           : due && (move_fills(&step, last) || last->slot.end >= last_full + every)
                               ? RUN_FULL_CHARGE
                               : reason_of_run(plan, timetable, &step, first, end,
                                               first ? moves[first - 1].soc : start->soc);
        for (size_t i = first; i < end; i++) {
            moves[i].reason = reason;
            last_full = move_fills(&step, &moves[i]) ? moves[i].slot.end : last_full;
        }
    }
}

void plan_finish(Plan *plan, const Timetable *timetable, const Present *start)
{
    const Plant *plant = timetable->plant;

    if (plant_is_island(plant))
        explain_runs(plan, timetable, start);
    if (plant->peak_cost == 0)
        return;
    PeakMeter meter =
        peak_meter_make(plant->calendar->zone, plan->moves.items[0].slot.start, start->peak_kw);
    for (size_t i = 0; i < plan->moves.count; i++)
        peak_meter_add(&meter, &plan->moves.items[i]);
    plan->peak_kw = meter.highest_kw;
    plan->peak_cost = plant->peak_cost * meter.added_kw;
    plan->cost += plan->peak_cost;
}

/*
 * Replays a site's past, and hands the controller only what it would have known at the time. Short
 * slots on a grid share one policy for an hour, and the others have one each. A policy holds for
 * any SOC, so where the site has no other state, the policies of the coming days are made ahead, on
 * all cores.
 */
#include <math.h>
#include <stdatomic.h>

#include "policy.h"
#include "replay.h"

#define POLICY_LIFE HOUR
#define BATCH 256
#define MAX_THREADS 16

typedef struct PolicyRequest {
    size_t slot;
    WallTime time;
    Policy *policy;
} PolicyRequest;

typedef struct Backtesting {
    Outlook outlook;
    Series period;
    size_t first; /* the period's first slot in the history */
    Replay replay;
    PolicyRequest batch[BATCH];
    size_t batch_count, used;
    atomic_size_t taken;
} Backtesting;

static WallTime end_of_life(const Backtesting *run, size_t index, WallTime time)
{
    const Slot *slot = &run->period.items[index];
    WallTime end = time - time % POLICY_LIFE + POLICY_LIFE;

    return plant_is_island(&run->outlook.plant) || 2 * (slot->end - slot->start) >= POLICY_LIFE
               ? MIN_OF(slot->end, end)
               : end;
}

static Policy *make_policy(const Backtesting *run, size_t slot, WallTime time)
{
    Series past = { .items = run->outlook.history->items, .count = run->first + slot };
    Series prices = series_cut(&run->period, time, time + DISPATCH_HORIZON);
    Outlook outlook = run->outlook;
    Present present = run->replay.present;

    present.time = time;
    present.load_kw = run->period.items[slot].load_kw;
    present.pv_kw = run->period.items[slot].pv_kw;
    for (size_t i = 0; i < prices.count; i++)
        prices.items[i].load_kw = prices.items[i].pv_kw = NAN;
    outlook.history = &past;
    outlook.prices = &prices;
    Policy *policy = policy_new_until(&outlook, &present, end_of_life(run, slot, time));
    series_deinit(&prices);
    return policy;
}

static void make_batch(void *context)
{
    Backtesting *run = context;

    for (size_t i; (i = atomic_fetch_add(&run->taken, 1)) < run->batch_count;)
        run->batch[i].policy = make_policy(run, run->batch[i].slot, run->batch[i].time);
}

/* Makes the policies from `time` on that start with a slot. */
static void start_batch(Backtesting *run, size_t slot, WallTime time)
{
    uv_thread_t threads[MAX_THREADS];
    size_t count = 0;

    run->batch_count = run->used = 0;
    for (; slot < run->period.count && run->batch_count < BATCH; slot++) {
        if (run->period.items[slot].start < time)
            continue;
        run->batch[run->batch_count++] =
            (PolicyRequest){ slot, run->period.items[slot].start, NULL };
        time = end_of_life(run, slot, run->period.items[slot].start);
    }
    atomic_store(&run->taken, 0);
    while (count + 1 < MIN_OF(uv_available_parallelism(), MAX_THREADS) &&
           uv_thread_create(&threads[count], make_batch, run) == 0)
        count++;
    make_batch(run);
    while (count > 0)
        uv_thread_join(&threads[--count]);
}

/* What is switched is on or off for a whole slot. */
static bool is_switched(const Plant *plant)
{
    return plant_is_island(plant) || plant->flexible_count;
}

static bool depends_on_state(const Plant *plant)
{
    const Generator *generator = &plant->generator;

    return plant->flexible_count || plant->peak_cost > 0 || generator->min_run ||
           generator->min_rest || generator->full_every;
}

static Policy *next_policy(Backtesting *run, size_t slot, WallTime time)
{
    if (run->used == run->batch_count && !depends_on_state(&run->outlook.plant))
        start_batch(run, slot, time);
    if (run->used < run->batch_count && run->batch[run->used].time == time)
        return run->batch[run->used++].policy;
    return make_policy(run, slot, time);
}

/* A peak that is at stake is worth a fresh look. */
static bool is_pressed(const Policy *policy, const Move *move)
{
    return move->slot.load_kw + move->flexible_kw - move->slot.pv_kw > policy_cap_kw(policy);
}

static Plan run_planner(Backtesting *run, const Present *start, BacktestProgress *progress,
                        void *context)
{
    Replay *replay = &run->replay;
    Policy *policy = NULL;
    Move move;

    replay_init(replay, &run->outlook.plant, &run->period, start);
    for (size_t i = 0; i < run->period.count; i++) {
        const Slot *slot = &run->period.items[i];
        for (WallTime time = slot->start; time < slot->end; time = move.slot.end) {
            replay_enter(replay, i, time);
            if (!policy || !policy_follow(policy, &replay->present, &move) ||
                is_pressed(policy, &move) ||
                (run->used < run->batch_count && run->batch[run->used].time == time)) {
                policy_free(policy);
                policy = next_policy(run, i, time);
                policy_follow(policy, &replay->present, &move);
            }
            move.slot.start = time;
            move.slot.end = is_switched(&run->outlook.plant) ? slot->end : move.slot.end;
            replay_move(replay, i, &move);
        }
        if (progress)
            progress(context, i + 1, run->period.count);
    }
    policy_free(policy);
    return replay_finish(replay);
}

Backtest backtest_run(const Outlook *outlook, const Present *start, Levels levels,
                      BacktestProgress *progress, void *context)
{
    const Plant *plant = &outlook->plant;
    Backtesting run = { .outlook = *outlook,
                        .period = series_cut(outlook->history, start->time, outlook->end),
                        .first = series_find(outlook->history, start->time) };
    Backtest result = { .simple = plan_simply(plant, &run.period, start, levels),
                        .perfect = plan_cheapest(plant, &run.period, start, 0) };

    if (is_switched(plant))
        run.outlook.step = DISPATCH_MAX_HORIZON;
    if (!plant_is_island(plant))
        result.no_battery = plan_without_battery(plant, &run.period, start);
    result.planner = run_planner(&run, start, progress, context);
    series_deinit(&run.period);
    return result;
}

void backtest_deinit(Backtest *backtest)
{
    plan_deinit(&backtest->no_battery);
    plan_deinit(&backtest->simple);
    plan_deinit(&backtest->planner);
    plan_deinit(&backtest->perfect);
}

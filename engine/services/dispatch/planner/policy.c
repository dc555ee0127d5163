/*
 * What stored energy is worth when the future is not known: each scenario of the forecast is solved
 * exactly, and their futures are averaged. So a kWh that saves 0.20 on three days in four and is
 * spilled on the fourth is worth 0.15, which a plan for the mean day cannot see.
 *
 * The generator is switched within each scenario. The flexible loads' slots and the peak to defend
 * are chosen first, on the mean day, and are then the same in all scenarios.
 */
#include "policy.h"

#include <math.h>

#include "bill.h"
#include "course.h"
#include "forecast.h"
#include "horizon.h"
#include "obstacle.h"

#define MAX_CORNERS 48
#define MAX_MEAN_CORNERS 256
/* Near a slot's end a small gap in SOC would otherwise call for full power. */
#define MIN_MOVE (2 * MINUTE)
/* An excess in this quarter hour is made up over at least this long, and a margin is used up so. */
#define MIN_CATCH_UP (20 * SECOND)
#define MIN_SPEND (4 * MINUTE)
/* Import above the cap that is only feared counts as a part of one event of this many hours. */
#define PEAK_HOURS 8
/* This share of the battery is a reserve for peaks. A kWh of it earns this share of their price an
 * hour. */
#define SURPRISE_SHARE 0.15
#define SURPRISE_RATE 0.008
/* A higher peak must earn its price within this share of the days that the month has left. */
#define PAYBACK_SHARE 0.5
/* As a share of the step's scale: by how much the mean day's futures may be simplified. */
#define MEAN_DAY_TOLERANCE 1e-4
#define MAX_WORK ((size_t)200 * 1000)

typedef struct Manner {
    size_t scenarios; /* the most recent */
    double tolerance; /* how far a future may be off, as a share of the step's scale */
    double leftover;  /* what energy is worth past the horizon, as a share of its lowest price */
} Manner;

/* An island's plan follows the season more closely, and each of its kWh has the same price. */
static const Manner on_grid = { MAX_SCENARIOS, 0, 0.8 }, on_island = { 28, 3e-3, 1 };

struct Policy {
    const Manner *manner;
    Plant plant; /* without the flexible loads, and with no pointer that outlives the making */
    PlanningStep step;
    Series horizon;   /* with the expected load and PV */
    size_t priced;    /* the slots that it can follow */
    unsigned *loads;  /* the flexible loads that are on in each of those, */
    double *loads_kw; /* and their power in each slot of the horizon */
    Timetable timetable;
    Graph graph;
    Curve *futures; /* of each node at the end of those slots */
    Plan plan;
};

static void set_last_future(const Policy *policy, WallTime end, Curve *future)
{
    const PlanningStep *step = &policy->step;
    const Series *horizon = &policy->horizon;
    double price = step->scale / step->storage.capacity_kwh;

    for (size_t i = 0; !plant_is_island(&policy->plant) && i < horizon->count; i++)
        price = MIN_OF(price, horizon->items[i].buy);
    if (horizon->items[horizon->count - 1].end >= end)
        price = 0;
    double worth = policy->manner->leftover * fmax(price - step->storage.wear_cost, 0) *
                   step->storage.efficiency;
    future->count = 0;
    curve_add(future, step->low_kwh, worth * (step->high_kwh - step->low_kwh));
    curve_add(future, step->high_kwh, 0);
}

static Slot with_loads(const Policy *policy, Slot slot, size_t index)
{
    slot.load_kw += policy->loads_kw[index];
    return slot;
}

/* A scenario knows when its peaks come, and so sees no use in a reserve for one that surprises. */
static void value_reserve(PlanningStep *step, double hours, Curve *future)
{
    double kwh = SURPRISE_SHARE * (step->high_kwh - step->low_kwh);
    Point lack[] = { { step->low_kwh, kwh }, { step->low_kwh + kwh, 0 }, { step->high_kwh, 0 } };

    curve_sum(future, &(Curve){ lack, 3, 3 }, hours * step->peak_cost * SURPRISE_RATE, &step->wide);
    curve_swap(future, &step->wide);
}

static void step_layer_back(Policy *policy, size_t layer, const Slot *slots, const Curve *after,
                            Curve *before)
{
    Slot slot = with_loads(policy, slots[layer], layer);

    for (size_t i = 0; i < graph_layer_size(&policy->graph, layer); i++)
        graph_step_back(&policy->graph, &policy->step, graph_node(&policy->graph, layer, i), &slot,
                        after, &before[i]);
    if (policy->step.peak_cost > 0 && policy->step.high_kwh > policy->step.low_kwh)
        value_reserve(&policy->step, slot_hours(&slot), before);
}

static Curve *futures_of(const Policy *policy, size_t layer)
{
    return &policy->futures[policy->graph.layers.items[layer]];
}

static void add_to_mean(Policy *policy, size_t layer, const Curve *futures, double weight,
                        Curve *sum)
{
    for (size_t i = 0; i < graph_layer_size(&policy->graph, layer); i++) {
        Curve *mean = &futures_of(policy, layer)[i];
        curve_sum(mean, &futures[i], weight, sum);
        curve_swap(mean, sum);
        if (mean->count > 2 * MAX_CORNERS)
            curve_simplify(mean, policy->step.tolerance / 4);
    }
}

/* Adds the scenario to the futures of the layers from `first` to the last that is followed. */
static void add_scenario(Policy *policy, const Scenario *scenario, size_t first, WallTime end,
                         Curve *spare)
{
    Curve *after = spare, *before = spare + policy->graph.width,
          *sum = before + policy->graph.width;

    for (size_t i = 0; i < graph_layer_size(&policy->graph, policy->horizon.count); i++)
        set_last_future(policy, end, &after[i]);
    for (size_t layer = policy->horizon.count;; layer--) {
        if (layer <= policy->priced)
            add_to_mean(policy, layer, after, scenario->weight, sum);
        if (layer == first)
            return;
        step_layer_back(policy, layer - 1, scenario->slots, after, before);
        Curve *done = before;
        before = after;
        after = done;
    }
}

/* The layers before `first` are stepped back to from the mean, with the expected load and PV. */
static void average_futures(Policy *policy, const Forecast *forecast, size_t first, WallTime end,
                            uint64_t deadline)
{
    size_t spares = 2 * policy->graph.width + 1;
    Curve *spare = mem_array(spares, sizeof(Curve));
    double weight = 0;

    policy->futures = mem_array(policy->graph.layers.items[policy->priced + 1], sizeof(Curve));
    for (size_t i = 0; i < MIN_OF(forecast->count, policy->manner->scenarios); i++) {
        if (i > 0 && deadline && uv_hrtime() > deadline)
            break;
        add_scenario(policy, &forecast->scenarios[i], first, end, spare);
        weight += forecast->scenarios[i].weight;
    }
    policy->step.max_corners = MAX_MEAN_CORNERS;
    for (Curve *mean = futures_of(policy, first); mean < futures_of(policy, policy->priced + 1);
         mean++) {
        for (size_t i = 0; i < mean->count; i++)
            mean->items[i].y /= weight;
        planning_step_simplify(&policy->step, mean);
    }
    for (size_t layer = first - 1; layer > 0; layer--)
        step_layer_back(policy, layer, policy->horizon.items, futures_of(policy, layer + 1),
                        futures_of(policy, layer));
    for (size_t i = 0; i < spares; i++)
        curve_deinit(&spare[i]);
    free(spare);
}

/* A day's share of the peak's price. */
static double daily_peak_cost(const Outlook *outlook, WallTime now)
{
    WallTime end = MIN_OF(month_span(outlook->plant.calendar->zone, now).end, outlook->end);

    return outlook->plant.peak_cost / fmax(PAYBACK_SHARE * (double)(end - now) / (double)DAY, 1);
}

/* Plans the mean day in the slots of `fine`, which are not merged. */
static void plan_mean_day(Policy *policy, const Outlook *outlook, const Present *present,
                          Series *fine, uint64_t deadline)
{
    Plant plant = outlook->plant;

    plant.battery_count = 0;
    plant.peak_cost = daily_peak_cost(outlook, present->time);
    for (size_t i = 0; i < fine->count; i++) {
        const Slot *mean =
            &policy->horizon.items[series_find(&policy->horizon, fine->items[i].start)];
        fine->items[i].load_kw = mean->load_kw;
        fine->items[i].pv_kw = mean->pv_kw;
    }
    Timetable timetable = timetable_ahead(&plant, fine, present, outlook->end);
    Problem problem = { .passage = { &timetable, 0, fine->count, &timetable.first, 1 },
                        .step = planning_step_make(&plant, fine),
                        .soc = clamp(present->soc, plant.storage.min_soc, plant.storage.max_soc),
                        .months = { { fine->count, present->peak_kw, INFINITY } },
                        .month_count = 1,
                        .max_work = MAX_WORK,
                        .deadline = deadline };
    problem.step.tolerance = MEAN_DAY_TOLERANCE * problem.step.scale;
    Course course = course_search(&problem, 0);
    for (size_t i = 0; i < fine->count; i++) {
        const Move *move = &course.plan.moves.items[i];
        size_t merged = series_find(&policy->horizon, move->slot.start);
        policy->loads_kw[merged] += move->flexible_kw * slot_hours(&move->slot) /
                                    slot_hours(&policy->horizon.items[merged]);
        if (i < policy->priced)
            policy->loads[i] = move->flexible;
    }
    policy->step.cap_kw = plant.peak_cost > 0 ? course.peaks_kw[0] : INFINITY;
    policy->plan.obstacle = timetable.obstacle;
    policy->plan.obstacle.slot = MIN_OF(timetable.obstacle.slot, policy->priced - 1);
    plan_deinit(&course.plan);
    problem_deinit(&problem);
    timetable_deinit(&timetable);
}

/* The second root lets it be followed with the generator on or off. */
static void build_graph(Policy *policy, const Present *present)
{
    policy->timetable = timetable_ahead(&policy->plant, &policy->horizon, present, NEVER);
    /* A scenario knows how long a run must be, and so needs fewer starts than will be made. */
    policy->timetable.start_fine = policy->plant.generator.fuel_start;
    Mode roots[] = { policy->timetable.first, policy->timetable.first };
    roots[1].running = !roots[1].running;
    roots[1].wait = 0;
    graph_build(&policy->graph,
                &(Passage){ &policy->timetable, 0, policy->horizon.count, roots,
                            plant_is_island(&policy->plant) ? 2 : 1 },
                NULL, SIZE_MAX);
}

/* The node of the layer that is nearest to the generator as it is. */
static uint32_t find_node(const Policy *policy, size_t layer, const Present *present)
{
    Mode mode;
    uint32_t best = 0;
    double least = INFINITY;

    timetable_read_generator(&policy->timetable, present, &mode);
    for (uint32_t i = 0; i < graph_layer_size(&policy->graph, layer); i++) {
        const Mode *other = &graph_node(&policy->graph, layer, i)->mode;
        double distance = 1e12 * (other->running != mode.running) +
                          1e9 * (!other->due != !mode.due) + abs(other->wait - mode.wait);
        best = distance < least ? i : best;
        least = MIN_OF(least, distance);
    }
    return best;
}

static Move choose(const Policy *policy, PlanningStep *step, size_t index, const Slot *slot,
                   double soc, uint32_t *node)
{
    /* A battery that something else has filled past the band is not emptied for that. */
    double excess = fmax(soc - step->storage.max_soc, 0);
    Slot loaded = with_loads(policy, *slot, index);
    Move move = graph_choose(&policy->graph, step, graph_node(&policy->graph, index, *node),
                             &loaded, soc - excess, futures_of(policy, index + 1), node)
                    .move;

    move.slot = *slot;
    move.flexible = policy->loads[index];
    move.flexible_kw = policy->loads_kw[index];
    move.soc += excess;
    return move;
}

static void plan_ahead(Policy *policy, const Present *present)
{
    Plan *plan = &policy->plan;
    double soc = present->soc;
    uint32_t node = 0;

    for (size_t i = 0; i < policy->priced; i++) {
        plan_add(plan, choose(policy, &policy->step, i, &policy->horizon.items[i], soc, &node));
        soc = plan->moves.items[i].soc;
    }
    plan_finish(plan, &policy->timetable, present);
    plan->peak_kw = policy->plant.peak_cost > 0 ? policy->step.cap_kw : 0;
    plan->gap = NAN;
    if (!plan->obstacle.kind && plant_is_island(&policy->plant))
        plan->obstacle = obstacle_find(&policy->timetable, plan, present->soc, 0);
}

static void solve(Policy *policy, const Outlook *outlook, const Present *present, Series *fine,
                  bool shown)
{
    uint64_t now = uv_hrtime(), limit = (uint64_t)outlook->time_limit * (1000000000 / SECOND);
    Forecast forecast = forecast_make(outlook, present, &policy->horizon);
    const Plant *plant = &outlook->plant;

    policy->step = planning_step_make(plant, &policy->horizon);
    policy->step.max_corners = MAX_CORNERS;
    policy->step.tolerance += policy->manner->tolerance * policy->step.scale;
    policy->step.peak_hours = PEAK_HOURS;
    if (plant->peak_cost > 0 || plant->flexible_count)
        plan_mean_day(policy, outlook, present, fine, limit ? now + limit / 2 : 0);
    build_graph(policy, present);
    average_futures(policy, &forecast, shown ? 1 : policy->priced, outlook->end,
                    limit ? now + limit : 0);
    forecast_deinit(&forecast);
    /* From here on a slot's excess is certain. */
    policy->step.peak_hours = 0;
    if (shown)
        plan_ahead(policy, present);
}

Policy *policy_new_until(const Outlook *outlook, const Present *present, WallTime until)
{
    size_t priced;
    Series fine = horizon_make(outlook, present->time, &priced);

    if (fine.count == 0)
        return NULL;
    Policy *policy = MEM_NEW(Policy);
    policy->manner = plant_is_island(&outlook->plant) ? &on_island : &on_grid;
    policy->plant = outlook->plant;
    policy->plant.flexible_count = 0;
    policy->priced = MIN_OF(priced, series_find(&fine, until - 1) + 1);
    /* If later runs could only be whole hours, a generator would be started too soon. */
    bool merges = until != NEVER && !plant_is_island(&outlook->plant);
    policy->horizon = horizon_merged(&fine, merges ? policy->priced : fine.count);
    policy->loads = mem_array(policy->priced, sizeof(unsigned));
    policy->loads_kw = mem_array(policy->horizon.count, sizeof(double));
    solve(policy, outlook, present, &fine, until == NEVER);
    series_deinit(&fine);
    return policy;
}

Policy *policy_new(const Outlook *outlook, const Present *present)
{
    return policy_new_until(outlook, present, NEVER);
}

void policy_free(Policy *policy)
{
    if (!policy)
        return;
    for (size_t i = 0; i < policy->graph.layers.items[policy->priced + 1]; i++)
        curve_deinit(&policy->futures[i]);
    free(policy->futures);
    free(policy->loads);
    free(policy->loads_kw);
    graph_deinit(&policy->graph);
    timetable_deinit(&policy->timetable);
    series_deinit(&policy->horizon);
    planning_step_deinit(&policy->step);
    plan_deinit(&policy->plan);
    free(policy);
}

/* The import from now on that lets this quarter hour end at `cap_kw`. */
static double allowed_kw(const Present *present, double cap_kw)
{
    Duration passed = present->time % QUARTER;
    double margin_kwh = cap_kw * (double)passed / (double)HOUR - present->quarter_kwh;
    Duration over = MAX_OF(QUARTER - passed, margin_kwh > 0 ? MIN_SPEND : MIN_CATCH_UP);

    return fmax(cap_kw + margin_kwh * (double)HOUR / (double)over, 0);
}

bool policy_follow(const Policy *policy, const Present *present, Move *move)
{
    size_t index = series_find(&policy->horizon, present->time);

    if (index >= policy->priced || present->time < policy->horizon.items[0].start)
        return false;
    PlanningStep step = planning_step_copy(&policy->step); /* as threads may share the policy */
    Slot slot = policy->horizon.items[index];
    uint32_t node = find_node(policy, index, present);
    slot.start = MAX_OF(slot.start, MIN_OF(present->time, slot.end - MIN_MOVE));
    slot.load_kw = present->load_kw;
    slot.pv_kw = present->pv_kw;
    if (step.peak_cost > 0)
        step.cap_kw = allowed_kw(present, fmax(step.cap_kw, present->peak_kw));
    *move = choose(policy, &step, index, &slot, present->soc, &node);
    planning_step_deinit(&step);
    return true;
}

const Plan *policy_plan(const Policy *policy)
{
    return &policy->plan;
}

double policy_cap_kw(const Policy *policy)
{
    return policy->step.cap_kw;
}

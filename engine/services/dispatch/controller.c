/*
 * A policy is made on a worker thread at each slot, and whenever prices or the reserve change. It
 * covers all the slots that had prices, so the old one serves while the next is being made. Each
 * new measurement is put to the policy at once, on the loop.
 */
#include "controller.h"

#include <stdio.h>
#include <string.h>

#include "battery_plan.h"
#include "flexible_load.h"
#include "generator_plan.h"
#include "load_history.h"
#include "peak.h"
#include "planning.h"

#define TICK (10 * SECOND)
#define SETTLING_TICK SECOND
#define SETTLED_KW 0.005
/* The forecast is bent to a slower mean, so that a kettle does not change the day's plan. */
#define TREND_SMOOTHING (5 * MINUTE)
/* A plan that takes longer than this has failed. No other is begun until it has ended. */
#define WATCHDOG MINUTE
/* After a start or a reload, the loads stay as they are for this long while readings come in. */
#define FIRST_READINGS (30 * SECOND)
#define STOP_TIMEOUT (2 * SECOND)
/* Quarter hours of history, without which fixed levels run a generator better than a plan. */
#define LEAST_HISTORY (23 * HOUR / QUARTER)
/* In % of SOC, below an island's reserve. */
#define DRAINED 2
#define ALARM_NAME "plan.failing"
#define ALARM_OWNER SERVICE_OWNER("dispatch")

typedef struct InputWatch {
    TagWatch watch;
    DispatchController *controller;
} InputWatch;

struct DispatchController {
    Engine *engine;
    const EngineContext *context;
    Site *site;
    DispatchConfig config;
    const Feed *prices, *forecast;
    TagList inputs;
    InputWatch *watches;
    Timer timer;

    Instant configured, measured;
    Samples samples;
    Readings raw, smooth, trend;
    LoadHistory load_history;
    const bool *steady_past;
    bool learning; /* an island has too little of that */

    Planning *planning;
    Instant planning_since;
    WallTime planned, plan_due;
    Readings planned_for;
    Policy *policy;
    Plant plant; /* of the policy; only its numbers are valid */

    /* Each only if the site has it. */
    BatteryPlan battery;
    GeneratorPlan generator;
    Peak peak;
    FlexibleLoad loads[MAX_FLEXIBLE];
};

bool dispatch_controller_add_tags(Site *site, const json_t *settings, Error *error)
{
    if (json_object_get(settings, "generator"))
        return generator_plan_add_tags(site, error);
    return battery_plan_add_tags(site, json_object_get(settings, "inverter") != NULL, error) &&
           (!json_object_get(settings, "peak_cost") || peak_add_tags(site, error));
}

static bool is_island(const DispatchController *controller)
{
    return dispatch_is_island(&controller->config);
}

static bool has_battery_tags(const DispatchController *controller)
{
    return controller->config.declared && !is_island(controller);
}

static bool can_plan(const DispatchController *controller)
{
    return controller->prices || is_island(controller);
}

static double towards(double mean, double held, double now, double share)
{
    mean += share * (held - mean);
    return isnan(mean) || fabs(mean - now) < SETTLED_KW ? now : mean;
}

/* Moves a mean towards what held for `length`. It starts afresh after a time without values. */
static void smooth(Readings *mean, const Readings *held, Readings now, Duration length,
                   Duration smoothing)
{
    if (smoothing && readings_have_powers(held) && readings_have_powers(&now)) {
        double share = 1 - exp(-(double)length / (double)smoothing);
        now.load_kw = towards(mean->load_kw, held->load_kw, now.load_kw, share);
        now.base_kw = towards(mean->base_kw, held->base_kw, now.base_kw, share);
        now.pv_kw = towards(mean->pv_kw, held->pv_kw, now.pv_kw, share);
        if (!isnan(now.inverter_kw))
            now.inverter_kw = towards(mean->inverter_kw, held->inverter_kw, now.inverter_kw, share);
    }
    *mean = now;
}

/* Gives what they draw. */
static double observe_loads(DispatchController *controller, Duration length)
{
    WallTime now = clock_wall(controller->context->clock);
    double kw = 0;

    for (size_t i = 0; i < controller->config.flexible_count; i++) {
        if (flexible_load_observe(&controller->loads[i], now, length))
            controller->plan_due = 0;
        kw += controller->loads[i].kw;
    }
    return kw;
}

static void measure(DispatchController *controller)
{
    const DispatchConfig *config = &controller->config;
    Instant instant = clock_now(controller->context->clock);
    Duration length = instant - controller->measured;
    Readings held = controller->raw;
    Readings now = readings_take(config, controller->site, controller->context->clock,
                                 observe_loads(controller, length), &controller->samples);

    if (config->declared)
        load_history_add(&controller->load_history, now.time, length, &held);
    if (config->has_peak)
        peak_add(&controller->peak, now.time, length, held.grid_kw);
    if (is_island(controller))
        generator_plan_observe(&controller->generator, &held, &now, length);
    smooth(&controller->smooth, &held, now, length, config->smoothing);
    smooth(&controller->trend, &held, now, length, TREND_SMOOTHING);
    controller->raw = now;
    controller->measured = instant;
}

static Present present_of(const DispatchController *controller, const Readings *readings)
{
    Present present = { .time = readings->time,
                        .soc = readings->soc,
                        .load_kw = readings->base_kw,
                        .pv_kw = readings->pv_kw };

    for (size_t i = 0; i < controller->config.flexible_count; i++)
        present.flexible[i] = flexible_load_switch(&controller->loads[i]);
    if (controller->config.has_peak)
        peak_fill_in(&controller->peak, &present);
    return present;
}

static const Plan *plan_of(const DispatchController *controller)
{
    const Plan *plan = controller->policy ? policy_plan(controller->policy) : NULL;
    WallTime now = controller->raw.time;

    return plan && plan->moves.count && now >= plan->moves.items[0].slot.start &&
                   now < plan->moves.items[plan->moves.count - 1].slot.end
               ? plan
               : NULL;
}

static void on_planned(void *owner, const Planning *planning, Policy *policy)
{
    DispatchController *controller = owner;

    policy_free(controller->policy);
    controller->policy = policy;
    controller->plant = planning->outlook.plant;
    controller->planning = NULL;
    if (is_island(controller))
        generator_plan_take(&controller->generator, policy ? policy_plan(policy) : NULL,
                            planning->present.time);
    timer_start(&controller->timer, 0);
}

static WallTime next_quarter(WallTime now)
{
    return now - now % QUARTER + QUARTER;
}

/* The next quarter, or the next slot if that comes first. */
static WallTime next_boundary(const Series *prices, WallTime now)
{
    WallTime quarter = next_quarter(now);
    size_t index = series_find(prices, now);

    if (index == prices->count)
        return quarter;
    const Slot *slot = &prices->items[index];
    return MIN_OF(quarter, slot->start > now ? slot->start : slot->end);
}

/* While PV is held back, the estimate for the last quarter says more of the sky than a reading. */
static double present_pv_kw(const Readings *now, const Series *history)
{
    const Slot *last = history->count ? &history->items[history->count - 1] : NULL;

    return now->held_back && last && last->end > now->time - QUARTER ? fmax(now->pv_kw, last->pv_kw)
                                                                     : now->pv_kw;
}

static Series read_history(const DispatchController *controller)
{
    if (!controller->config.declared)
        return (Series){ 0 };
    Series history = load_history_read(&controller->load_history, controller->raw.time);
    if (!is_island(controller) || !*controller->steady_past || history.count >= LEAST_HISTORY)
        return history;
    series_deinit(&history);
    load_history_fill_day(controller->context->store, &controller->raw);
    return load_history_read(&controller->load_history, controller->raw.time);
}

static void start_planning(DispatchController *controller)
{
    WallTime now = controller->raw.time, far = now + DISPATCH_MAX_HORIZON;
    Series history = read_history(controller);

    controller->planned = now;
    controller->planned_for = controller->raw;
    controller->plan_due = next_quarter(now);
    controller->learning = is_island(controller) && history.count < LEAST_HISTORY;
    if (controller->learning) {
        series_deinit(&history);
        return;
    }
    Planning *planning = planning_new(&controller->config, &controller->site->calendar);
    planning->done = on_planned;
    planning->history = history;
    if (controller->forecast) {
        planning->forecast = feed_forecast(controller->forecast, now, far);
        planning->outlook.calibrate = feed_source(controller->forecast)->calibrate;
    }
    planning->outlook.plant.storage = controller->raw.storage;
    planning->present = present_of(controller, &controller->trend);
    planning->present.pv_kw = present_pv_kw(&controller->trend, &history);
    if (is_island(controller))
        generator_plan_fill_in(&controller->generator, &planning->outlook.plant,
                               &planning->present);
    else
        planning->prices = feed_between(controller->prices, now - DAY, far);
    controller->plan_due = next_boundary(&planning->prices, now);
    controller->planning = planning;
    controller->planning_since = controller->measured;
    planning_start(planning, controller->context->loop, controller);
}

static bool is_sound(const DispatchController *controller)
{
    return readings_have_powers(&controller->raw) && !isnan(controller->raw.soc);
}

static bool is_due(const DispatchController *controller)
{
    const Readings *now = &controller->raw, *then = &controller->planned_for;

    return now->time >= controller->plan_due || now->time < controller->planned ||
           now->batteries != then->batteries || now->storage.min_soc != then->storage.min_soc ||
           now->storage.max_soc != then->storage.max_soc;
}

static bool has_overrun(const DispatchController *controller)
{
    return controller->planning && controller->measured - controller->planning_since >= WATCHDOG;
}

static bool is_planning(const DispatchController *controller)
{
    return controller->planning && !has_overrun(controller);
}

/* Whether a value may yet come, just after a start or a reload. */
static bool is_starting(const DispatchController *controller)
{
    for (size_t i = 0; i < controller->inputs.count; i++) {
        if (tags_get(controller->site->tags, controller->inputs.items[i])->awaited)
            return true;
    }
    return is_planning(controller) || (controller->prices && feed_starting(controller->prices));
}

/* Why an island has no plan, and whether that is a fault. */
static bool find_problem(const DispatchController *controller, char *text, size_t size)
{
    const TagTable *tags = controller->site->tags;
    bool stalled = generator_plan_stalled(&controller->generator);

    for (size_t i = 0; !is_sound(controller) && i < controller->inputs.count; i++) {
        TagId input = controller->inputs.items[i];
        if (tags_get(tags, input)->quality != QUALITY_GOOD) {
            snprintf(text, size, "%.100s cannot be read", tags_name(tags, input).text);
            return false;
        }
    }
    text_copy(text, size,
              !is_sound(controller)     ? "a reading is out of its range"
              : stalled                 ? "the SOC does not rise while the generator runs"
              : controller->learning    ? "it takes a day to learn the load and the sun"
              : has_overrun(controller) ? "planning takes too long"
              : is_planning(controller) ? "it is still being made"
                                        : "planning has failed");
    return is_sound(controller) && (stalled || !(controller->learning || is_planning(controller)));
}

/* A lost input has its source's alarm. */
static void publish_generator(DispatchController *controller)
{
    char problem[VALUE_TEXT_SIZE] = "", message[2 * VALUE_TEXT_SIZE];
    bool fault = !generator_plan_in_force(&controller->generator, controller->raw.time) &&
                 find_problem(controller, problem, sizeof(problem));

    generator_plan_publish(&controller->generator, &controller->smooth, plan_of(controller),
                           problem);
    snprintf(message, sizeof(message), "The generator runs by its fixed levels, since %s", problem);
    alarms_set(engine_alarms(controller->engine), ALARM_NAME, ALARM_OWNER, SEVERITY_WARNING,
               fault ? message : NULL);
}

static void publish_battery(DispatchController *controller)
{
    const Readings *now = &controller->smooth;
    Present present = present_of(controller, now);

    present.load_kw = now->load_kw;
    battery_plan_publish(&controller->battery, is_sound(controller) ? controller->policy : NULL,
                         &present, now->inverter_kw, is_starting(controller));
}

/* Gives the time at which one is next switched. */
static WallTime publish_loads(DispatchController *controller)
{
    const Readings *now = &controller->raw;
    bool starting =
        is_starting(controller) ||
        (!is_sound(controller) && controller->measured - controller->configured < FIRST_READINGS);
    WallTime next = NEVER;
    FlexibleAdvice advice = {
        .plan = plan_of(controller),
        .coming = can_plan(controller) && (controller->policy ? is_planning(controller) : starting),
        .impossible = !can_plan(controller),
        .spare_bank = is_island(controller) && !controller->generator.loaded &&
                      now->soc <= now->storage.min_soc - DRAINED,
    };

    for (; advice.index < controller->config.flexible_count; advice.index++) {
        WallTime change =
            flexible_load_decide(&controller->loads[advice.index], now->time, &advice);
        next = change > now->time ? MIN_OF(next, change) : next;
    }
    return next;
}

/* Gives the time at which to do so again. */
static WallTime publish(DispatchController *controller)
{
    if (has_battery_tags(controller))
        publish_battery(controller);
    if (controller->config.has_peak)
        peak_publish(&controller->peak, plan_of(controller));
    if (is_island(controller))
        publish_generator(controller);
    else
        alarms_set(engine_alarms(controller->engine), ALARM_NAME, ALARM_OWNER, SEVERITY_WARNING,
                   has_overrun(controller) ? "Planning takes too long" : NULL);
    return publish_loads(controller);
}

static void run(void *context)
{
    DispatchController *controller = context;
    const Readings *raw = &controller->raw, *mean = &controller->smooth;

    measure(controller);
    if (can_plan(controller) && is_sound(controller) && !controller->planning && is_due(controller))
        start_planning(controller);
    Duration to_switch = publish(controller) - raw->time,
             to_plan = controller->plan_due - raw->time;
    bool settling = has_battery_tags(controller) && readings_have_powers(raw) &&
                    (mean->load_kw != raw->load_kw || mean->pv_kw != raw->pv_kw);
    Duration wait = MIN_OF(settling ? SETTLING_TICK : TICK, to_switch);
    timer_start(&controller->timer, to_plan > 0 ? MIN_OF(wait, to_plan) : wait);
}

static void on_input(TagWatch *watch, UNUSED TagId tag)
{
    timer_start(&CONTAINER_OF(watch, InputWatch, watch)->controller->timer, 0);
}

DispatchController *dispatch_controller_new(Engine *engine, const bool *steady_past)
{
    DispatchController *controller = MEM_NEW(DispatchController);
    const EngineContext *context = engine_context(engine);

    controller->engine = engine;
    controller->steady_past = steady_past;
    controller->context = context;
    controller->load_history.store = context->store;
    controller->measured = clock_now(context->clock);
    controller->raw = NO_READINGS;
    timer_init(&controller->timer, context->clock, run, controller);
    return controller;
}

/* All that must last goes through the store, so that a reload is like a restart. */
static void leave_site(DispatchController *controller, Duration timeout)
{
    if (!controller->site)
        return;
    measure(controller);
    for (size_t i = 0; i < controller->inputs.count; i++)
        tags_unwatch(controller->site->tags, controller->inputs.items[i],
                     &controller->watches[i].watch);
    free(controller->inputs.items);
    free(controller->watches);
    for (size_t i = 0; i < controller->config.flexible_count; i++)
        flexible_load_deinit(&controller->loads[i]);
    if (controller->config.has_peak)
        peak_save(&controller->peak, controller->raw.time);
    if (is_island(controller))
        generator_plan_save(&controller->generator);
    if (controller->planning)
        background_detach(&controller->planning->background, timeout);
    controller->planning = NULL;
    policy_free(controller->policy);
    controller->policy = NULL;
}

void dispatch_controller_free(DispatchController *controller)
{
    if (!controller)
        return;
    leave_site(controller, STOP_TIMEOUT);
    timer_stop(&controller->timer);
    free(controller);
}

static void watch_inputs(DispatchController *controller)
{
    TagTable *tags = controller->site->tags;

    controller->inputs = dispatch_config_inputs(&controller->config);
    controller->watches = mem_array(controller->inputs.count, sizeof(InputWatch));
    for (size_t i = 0; i < controller->inputs.count; i++) {
        controller->watches[i] = (InputWatch){ { .changed = on_input }, controller };
        tags_want(tags, controller->inputs.items[i]);
        tags_watch(tags, controller->inputs.items[i], &controller->watches[i].watch);
    }
}

void dispatch_controller_configure(DispatchController *controller, Site *site,
                                   const DispatchConfig *config, const Feed *prices,
                                   const Feed *forecast)
{
    Store *store = controller->context->store;

    leave_site(controller, 0);
    controller->site = site;
    controller->config = *config;
    config = &controller->config; /* which its parts borrow */
    controller->prices = prices;
    controller->forecast = forecast;
    controller->configured = clock_now(controller->context->clock);
    memset(controller->samples.batteries, 0, sizeof(controller->samples.batteries));
    watch_inputs(controller);
    if (has_battery_tags(controller))
        battery_plan_init(&controller->battery, site, config);
    if (config->has_peak)
        peak_init(&controller->peak, store, site, config->peak_kw);
    if (is_island(controller))
        generator_plan_init(&controller->generator, store, site, &config->generator,
                            clock_wall(controller->context->clock));
    for (size_t i = 0; i < config->flexible_count; i++)
        flexible_load_init(&controller->loads[i], controller->engine, site, &config->flexible[i]);
    dispatch_controller_hear(controller, true);
}

void dispatch_controller_clear_alarm(Engine *engine)
{
    alarms_set(engine_alarms(engine), ALARM_NAME, ALARM_OWNER, SEVERITY_WARNING, NULL);
}

void dispatch_controller_hear(DispatchController *controller, bool news)
{
    if (news)
        controller->plan_due = 0;
    timer_start(&controller->timer, 0);
}

static const Plan *plan_in_force(const DispatchController *controller)
{
    if (is_island(controller))
        return generator_plan_in_force(&controller->generator, controller->raw.time)
                   ? plan_of(controller)
                   : NULL;
    return !has_battery_tags(controller) || controller->battery.in_force ? plan_of(controller)
                                                                         : NULL;
}

json_t *dispatch_controller_describe(const DispatchController *controller)
{
    const DispatchConfig *config = &controller->config;
    const Plan *plan = plan_in_force(controller);

    if (!plan)
        return json_null();
    json_t *json = plan_to_json(plan, &controller->plant), *loads = json_array();
    json_t *site = json_pack("{sI sb so}", "batteries", (json_int_t)config->battery_count,
                             "curtails", config->inverter_kw > 0, "flexible", loads);
    for (size_t i = 0; i < config->flexible_count; i++)
        json_array_append_new(loads, flexible_load_describe(&controller->loads[i]));
    if (config->has_peak)
        json_object_set_new(site, "peak", peak_describe(&controller->peak, config->peak_cost));
    if (is_island(controller))
        json_object_set_new(site, "generator",
                            generator_plan_describe(&controller->generator, plan,
                                                    &controller->site->calendar,
                                                    controller->raw.time));
    json_object_set_new(json, "site", site);
    return json;
}

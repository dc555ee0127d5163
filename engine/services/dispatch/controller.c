/*
 * A policy is made on a worker thread at each slot, and whenever prices or the reserve change. It
 * covers all the slots that had prices, so the old one serves while the next is being made. Each
 * new measurement is put to the policy at once, on the loop.
 */
#include "controller.h"

#include <math.h>

#include "load_history.h"
#include "wattloop/base/background.h"

#define TICK (10 * SECOND)
#define SETTLING_TICK SECOND
#define SETTLED_KW 0.005
/* The forecast is bent to a slower mean, so that a kettle does not change the day's plan. */
#define TREND_SMOOTHING (5 * MINUTE)

enum { BATTERY_POWER, GRID_POWER, NET_LOAD, TARGET_SOC, PLAN_TAGS };

static const struct {
    const char *name, *unit, *description;
} plan_tags[PLAN_TAGS] = {
    { "plan.battery_power", "W", "What the battery should do now: positive discharges" },
    { "plan.grid_power", "W", "What the grid then gives: positive imports" },
    { "plan.net_load", "W", "Load less PV, smoothed" },
    { "plan.target_soc", "%", "The SOC that this leads to by the end of the slot" },
};

typedef struct Planning {
    BackgroundWork background;
    Outlook outlook;
    Calendar calendar;
    Series history, prices, forecast;
    Present present;
    Policy *policy;
} Planning;

typedef struct InputWatch {
    TagWatch watch;
    DispatchController *controller;
} InputWatch;

struct DispatchController {
    const EngineContext *context;
    Site *site;
    DispatchConfig config;
    const Feed *prices, *forecast;
    TagId tags[PLAN_TAGS], inputs[MAX_INPUTS];
    InputWatch watches[MAX_INPUTS];
    size_t input_count;
    Timer timer;
    LoadHistory load_history;
    Instant measured;
    GridSample sample;
    Present raw, smooth, trend;
    Policy *policy;
    Planning *planning;
    WallTime planned, plan_due;
    double planned_min_soc;
};

bool dispatch_controller_add_tags(Site *site, Error *error)
{
    for (size_t i = 0; i < PLAN_TAGS; i++) {
        TagSpec spec = { .unit = plan_tags[i].unit,
                         .description = plan_tags[i].description,
                         .kind = TAG_NUMBER,
                         .min = -INFINITY,
                         .max = INFINITY };
        if (tags_add(site->tags, plan_tags[i].name, &spec, error) == NO_TAG)
            return false;
    }
    return true;
}

static bool has_powers(Present present)
{
    return !isnan(present.load_kw) && !isnan(present.pv_kw);
}

/* Moves a mean towards what held for `length`. It starts afresh after a time without values. */
static void smooth(Present *mean, Present held, Present now, Duration length, Duration smoothing)
{
    double share = smoothing ? 1 - exp(-(double)length / (double)smoothing) : 1;

    if (smoothing && has_powers(held) && has_powers(now)) {
        double load = mean->load_kw + share * (held.load_kw - mean->load_kw);
        double pv = mean->pv_kw + share * (held.pv_kw - mean->pv_kw);
        now.load_kw = fabs(load - now.load_kw) < SETTLED_KW ? now.load_kw : load;
        now.pv_kw = fabs(pv - now.pv_kw) < SETTLED_KW ? now.pv_kw : pv;
    }
    *mean = now;
}

static void measure(DispatchController *controller)
{
    Present now = dispatch_config_measure(&controller->config, controller->site->tags,
                                          &controller->sample),
            held = controller->raw;
    Instant instant = clock_now(controller->context->clock);
    Duration length = instant - controller->measured;

    now.time = clock_wall(controller->context->clock);
    load_history_add(&controller->load_history, now.time, length, held.load_kw, held.pv_kw);
    smooth(&controller->smooth, held, now, length, controller->config.smoothing);
    smooth(&controller->trend, held, now, length, TREND_SMOOTHING);
    controller->raw = now;
    controller->measured = instant;
}

static void make_policy(BackgroundWork *background)
{
    Planning *planning = CONTAINER_OF(background, Planning, background);

    planning->policy = policy_new(&planning->outlook, &planning->present);
}

static void on_planned(BackgroundWork *background)
{
    Planning *planning = CONTAINER_OF(background, Planning, background);
    DispatchController *controller = background->owner;

    policy_free(controller ? controller->policy : planning->policy);
    if (controller) {
        controller->policy = planning->policy;
        controller->planning = NULL;
        timer_start(&controller->timer, 0);
    }
    series_deinit(&planning->history);
    series_deinit(&planning->prices);
    series_deinit(&planning->forecast);
    zone_free(planning->calendar.zone);
    free(planning);
}

/* The next quarter, or the next slot if that comes first. */
static WallTime next_boundary(const Series *prices, WallTime now)
{
    WallTime quarter = now - now % QUARTER + QUARTER;
    size_t index = series_find(prices, now);

    if (index == prices->count)
        return quarter;
    const Slot *slot = &prices->items[index];
    return MIN_OF(quarter, slot->start > now ? slot->start : slot->end);
}

static void start_planning(DispatchController *controller, double min_soc)
{
    WallTime now = controller->raw.time, far = now + DISPATCH_MAX_HORIZON;
    Planning *planning = controller->planning = MEM_NEW(Planning);

    *planning = (Planning){
        .background = { .work = make_policy, .finish = on_planned, .owner = controller },
        .calendar = { .zone = zone_copy(controller->site->calendar.zone) },
        .history = load_history_read(&controller->load_history, now),
        .prices = feed_between(controller->prices, now - DAY, far),
        .forecast =
            controller->forecast ? feed_forecast(controller->forecast, now, far) : (Series){ 0 },
        .present = controller->trend,
    };
    planning->outlook = (Outlook){ .plant = { .storage = controller->config.storage,
                                              .calendar = &planning->calendar },
                                   .history = &planning->history,
                                   .prices = &planning->prices,
                                   .forecast = &planning->forecast,
                                   .end = NEVER };
    planning->outlook.calibrate =
        controller->forecast && feed_source(controller->forecast)->calibrate;
    planning->outlook.plant.storage.min_soc = controller->planned_min_soc = min_soc;
    controller->planned = now;
    controller->plan_due = next_boundary(&planning->prices, now);
    background_start(&planning->background, controller->context->loop);
}

/* Whether a value may yet come, just after a start or a reload. */
static bool is_starting(const DispatchController *controller)
{
    for (size_t i = 0; i < controller->input_count; i++) {
        if (tags_get(controller->site->tags, controller->inputs[i])->awaited)
            return true;
    }
    return controller->planning || feed_starting(controller->prices);
}

static void publish(DispatchController *controller, int which, double number)
{
    TagTable *tags = controller->site->tags;
    TagId tag = controller->tags[which];

    if (!isnan(number))
        tags_set(tags, tag, QUALITY_GOOD, VALUE_OF_INTEGER(llround(number)), NEVER, NEVER);
    else if (!tags_get(tags, tag)->awaited || !is_starting(controller))
        tags_set(tags, tag, QUALITY_STALE, VALUE_NONE, 0, NEVER);
}

static void run(void *context)
{
    DispatchController *controller = context;
    double min_soc = dispatch_config_min_soc(&controller->config, controller->site->tags);
    Move move = { .battery_kw = NAN, .grid_kw = NAN, .soc = NAN };

    measure(controller);
    Present now = controller->smooth;
    bool sound = has_powers(now) && !isnan(now.soc) && !isnan(min_soc);
    if (sound && !controller->planning &&
        (now.time >= controller->plan_due || now.time < controller->planned ||
         min_soc != controller->planned_min_soc))
        start_planning(controller, min_soc);
    if (sound && controller->policy)
        policy_follow(controller->policy, &now, &move);
    publish(controller, BATTERY_POWER, move.battery_kw * 1000);
    publish(controller, GRID_POWER, move.grid_kw * 1000);
    publish(controller, TARGET_SOC, move.soc);
    publish(controller, NET_LOAD, (now.load_kw - now.pv_kw) * 1000);

    bool settling = has_powers(now) &&
                    (now.load_kw != controller->raw.load_kw || now.pv_kw != controller->raw.pv_kw);
    Duration wait = settling ? SETTLING_TICK : TICK, to_plan = controller->plan_due - now.time;
    timer_start(&controller->timer, to_plan > 0 ? MIN_OF(wait, to_plan) : wait);
}

static void on_input(TagWatch *watch, UNUSED TagId tag)
{
    timer_start(&CONTAINER_OF(watch, InputWatch, watch)->controller->timer, 0);
}

DispatchController *dispatch_controller_new(const EngineContext *context)
{
    DispatchController *controller = MEM_NEW(DispatchController);

    *controller = (DispatchController){ .context = context,
                                        .load_history = { .store = context->store },
                                        .measured = clock_now(context->clock),
                                        .raw = { .soc = NAN, .load_kw = NAN, .pv_kw = NAN } };
    timer_init(&controller->timer, context->clock, run, controller);
    return controller;
}

static void leave_site(DispatchController *controller)
{
    for (size_t i = 0; i < controller->input_count; i++)
        tags_unwatch(controller->site->tags, controller->inputs[i], &controller->watches[i].watch);
    if (controller->planning)
        controller->planning->background.owner = NULL;
    controller->planning = NULL;
    policy_free(controller->policy);
    controller->policy = NULL;
}

void dispatch_controller_free(DispatchController *controller)
{
    if (!controller)
        return;
    leave_site(controller);
    timer_stop(&controller->timer);
    free(controller);
}

/* The tags are awaited until the first plan, so that a reload does not let go of the battery. */
void dispatch_controller_configure(DispatchController *controller, Site *site,
                                   const DispatchConfig *config, const Feed *prices,
                                   const Feed *forecast)
{
    leave_site(controller);
    controller->site = site;
    controller->config = *config;
    controller->prices = prices;
    controller->forecast = forecast;
    controller->input_count = dispatch_config_inputs(config, controller->inputs);
    for (size_t i = 0; i < controller->input_count; i++) {
        controller->watches[i] = (InputWatch){ { .changed = on_input }, controller };
        tags_want(site->tags, controller->inputs[i]);
        tags_watch(site->tags, controller->inputs[i], &controller->watches[i].watch);
    }
    for (size_t i = 0; i < PLAN_TAGS; i++) {
        controller->tags[i] = tags_find(site->tags, plan_tags[i].name, NULL);
        tags_await(site->tags, controller->tags[i], true);
    }
    dispatch_controller_hear(controller, true);
}

void dispatch_controller_hear(DispatchController *controller, bool news)
{
    if (news)
        controller->plan_due = 0;
    timer_start(&controller->timer, 0);
}

json_t *dispatch_controller_describe(const DispatchController *controller)
{
    bool in_force =
        controller->policy &&
        tags_get(controller->site->tags, controller->tags[BATTERY_POWER])->quality == QUALITY_GOOD;

    return in_force ? plan_to_json(policy_plan(controller->policy), &(Plant){ 0 }) : json_null();
}

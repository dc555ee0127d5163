/*
 * A policy is made on a worker thread at each slot, and whenever prices or the reserve change. It
 * covers all the slots that had prices, so the old one serves while the next is being made. Each
 * new measurement is put to the policy at once, on the loop.
 */
#include "pilot.h"

#include <math.h>

#include "diary.h"
#include "job.h"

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
    Job job;
    Outlook outlook;
    Zone *zone;
    Series history, prices, forecast;
    Present present;
    Policy *policy;
} Planning;

typedef struct InputWatch {
    TagWatch watch;
    Pilot *pilot;
} InputWatch;

struct Pilot {
    const EngineContext *with;
    Site *site;
    PilotConfig config;
    const Feed *prices, *forecast;
    TagId tags[PLAN_TAGS], inputs[MOST_INPUTS];
    InputWatch watches[MOST_INPUTS];
    size_t input_count;
    Timer timer;
    Diary diary;
    Instant measured;
    Present raw, smooth, trend;
    Policy *policy;
    Planning *planning;
    WallTime planned, plan_due;
    double planned_min_soc;
};

bool pilot_add_tags(Site *site, Error *error)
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

static void measure(Pilot *pilot)
{
    Present now = pilot_config_measure(&pilot->config, pilot->site->tags), held = pilot->raw;
    Instant instant = clock_now(pilot->with->clock);
    Duration length = instant - pilot->measured;

    now.time = clock_wall(pilot->with->clock);
    diary_add(&pilot->diary, now.time, length, held.load_kw, held.pv_kw);
    smooth(&pilot->smooth, held, now, length, pilot->config.smoothing);
    smooth(&pilot->trend, held, now, length, TREND_SMOOTHING);
    pilot->raw = now;
    pilot->measured = instant;
}

static void make_policy(Job *job)
{
    Planning *planning = CONTAINER_OF(job, Planning, job);

    planning->policy = policy_new(&planning->outlook, planning->present);
}

static void on_planned(Job *job)
{
    Planning *planning = CONTAINER_OF(job, Planning, job);
    Pilot *pilot = job->owner;

    policy_free(pilot ? pilot->policy : planning->policy);
    if (pilot) {
        pilot->policy = planning->policy;
        pilot->planning = NULL;
        timer_start(&pilot->timer, 0);
    }
    series_deinit(&planning->history);
    series_deinit(&planning->prices);
    series_deinit(&planning->forecast);
    zone_free(planning->zone);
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

static void start_planning(Pilot *pilot, double min_soc)
{
    WallTime now = pilot->raw.time, far = now + DISPATCH_LONGEST_HORIZON;
    Planning *planning = pilot->planning = MEM_NEW(Planning);

    *planning = (Planning){
        .job = { .work = make_policy, .finish = on_planned, .owner = pilot },
        .zone = zone_copy(pilot->site->calendar.zone),
        .history = diary_read(&pilot->diary, now),
        .prices = feed_between(pilot->prices, now - DAY, far),
        .forecast = pilot->forecast ? feed_between(pilot->forecast, now, far) : (Series){ 0 },
        .present = pilot->trend,
    };
    planning->outlook = (Outlook){ pilot->config.storage, planning->zone,      &planning->history,
                                   &planning->prices,     &planning->forecast, NEVER };
    planning->outlook.storage.min_soc = pilot->planned_min_soc = min_soc;
    pilot->planned = now;
    pilot->plan_due = next_boundary(&planning->prices, now);
    job_start(&planning->job, pilot->with->loop);
}

/* Whether a value may yet come, just after a start or a reload. */
static bool is_starting(const Pilot *pilot)
{
    for (size_t i = 0; i < pilot->input_count; i++) {
        if (tags_get(pilot->site->tags, pilot->inputs[i])->awaited)
            return true;
    }
    return pilot->planning || feed_starting(pilot->prices);
}

static void publish(Pilot *pilot, int which, double number)
{
    TagTable *tags = pilot->site->tags;
    TagId tag = pilot->tags[which];

    if (!isnan(number))
        tags_set(tags, tag, QUALITY_GOOD, VALUE_OF_INTEGER(llround(number)), NEVER, NEVER);
    else if (!tags_get(tags, tag)->awaited || !is_starting(pilot))
        tags_set(tags, tag, QUALITY_STALE, VALUE_NONE, 0, NEVER);
}

static void run(void *context)
{
    Pilot *pilot = context;
    double min_soc = pilot_config_min_soc(&pilot->config, pilot->site->tags);
    Move move = { .battery_kw = NAN, .grid_kw = NAN, .soc = NAN };

    measure(pilot);
    Present now = pilot->smooth;
    bool sound = has_powers(now) && !isnan(now.soc) && !isnan(min_soc);
    if (sound && !pilot->planning &&
        (now.time >= pilot->plan_due || now.time < pilot->planned ||
         min_soc != pilot->planned_min_soc))
        start_planning(pilot, min_soc);
    if (sound && pilot->policy)
        policy_follow(pilot->policy, now, &move);
    publish(pilot, BATTERY_POWER, move.battery_kw * 1000);
    publish(pilot, GRID_POWER, move.grid_kw * 1000);
    publish(pilot, TARGET_SOC, move.soc);
    publish(pilot, NET_LOAD, (now.load_kw - now.pv_kw) * 1000);

    bool settling =
        has_powers(now) && (now.load_kw != pilot->raw.load_kw || now.pv_kw != pilot->raw.pv_kw);
    Duration wait = settling ? SETTLING_TICK : TICK, to_plan = pilot->plan_due - now.time;
    timer_start(&pilot->timer, to_plan > 0 ? MIN_OF(wait, to_plan) : wait);
}

static void on_input(TagWatch *watch, UNUSED TagId tag)
{
    timer_start(&CONTAINER_OF(watch, InputWatch, watch)->pilot->timer, 0);
}

Pilot *pilot_new(const EngineContext *with)
{
    Pilot *pilot = MEM_NEW(Pilot);

    *pilot = (Pilot){ .with = with,
                      .diary = { .store = with->store },
                      .measured = clock_now(with->clock),
                      .raw = { 0, NAN, NAN, NAN } };
    timer_init(&pilot->timer, with->clock, run, pilot);
    return pilot;
}

static void leave_site(Pilot *pilot)
{
    for (size_t i = 0; i < pilot->input_count; i++)
        tags_unwatch(pilot->site->tags, pilot->inputs[i], &pilot->watches[i].watch);
    if (pilot->planning)
        pilot->planning->job.owner = NULL;
    pilot->planning = NULL;
    policy_free(pilot->policy);
    pilot->policy = NULL;
}

void pilot_free(Pilot *pilot)
{
    if (!pilot)
        return;
    leave_site(pilot);
    timer_stop(&pilot->timer);
    free(pilot);
}

/* The tags are awaited until the first plan, so that a reload does not let go of the battery. */
void pilot_configure(Pilot *pilot, Site *site, const PilotConfig *config, const Feed *prices,
                     const Feed *forecast)
{
    leave_site(pilot);
    pilot->site = site;
    pilot->config = *config;
    pilot->prices = prices;
    pilot->forecast = forecast;
    pilot->input_count = pilot_config_inputs(config, pilot->inputs);
    for (size_t i = 0; i < pilot->input_count; i++) {
        pilot->watches[i] = (InputWatch){ { .changed = on_input }, pilot };
        tags_want(site->tags, pilot->inputs[i]);
        tags_watch(site->tags, pilot->inputs[i], &pilot->watches[i].watch);
    }
    for (size_t i = 0; i < PLAN_TAGS; i++) {
        pilot->tags[i] = tags_find(site->tags, plan_tags[i].name, NULL);
        tags_await(site->tags, pilot->tags[i], true);
    }
    pilot_hear(pilot, true);
}

void pilot_hear(Pilot *pilot, bool news)
{
    if (news)
        pilot->plan_due = 0;
    timer_start(&pilot->timer, 0);
}

json_t *pilot_describe(const Pilot *pilot)
{
    bool in_force =
        pilot->policy &&
        tags_get(pilot->site->tags, pilot->tags[BATTERY_POWER])->quality == QUALITY_GOOD;

    return in_force ? plan_to_json(policy_plan(pilot->policy)) : json_null();
}

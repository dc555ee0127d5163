/*
 * The plan only says when it is cheapest. That the load gets its energy is seen to here: what it
 * has had is counted from its output or its meter, and it is switched on when no more time can be
 * lost.
 */
#include "flexible_load.h"

#include <math.h>
#include <string.h>

#include "plan_tags.h"
#include "planning.h"
#include "record.h"

#define RECORD_KIND "flexible_load"
#define OWNER_NAME "flexible"
#define SAVE_EVERY (2 * MINUTE)
/* An output that cannot be read is taken to stay as it was for this long, and then to be off. */
#define MAX_UNSEEN (5 * MINUTE)
/* A relay closes a little late. What is then missing is made up at once, and is not worth a run. */
#define SLACK (30 * SECOND)
#define IDLE_SHARE 0.1 /* of its power */
#define IDLE_DELAY (5 * MINUTE)
/* Without a plan it starts this much early: a share of the time that it needs, and a fixed time. */
#define MARGIN_SHARE 0.1
#define MARGIN QUARTER
#define MISSED_SHARE 0.05
/* A clock that is set by more than this was wrong, and so was the window that it showed. */
#define SMALL_STEP (3 * HOUR)
#define CHECKED_DAYS 7

typedef enum {
    ON_BY_PLAN,
    ON_BY_DEADLINE,
    ON_WITHOUT_PLAN,
    ON_FOR_MIN_RUN,
    ON_BUT_IDLE,
    OFF_BY_PLAN,
    OFF_WITHOUT_PLAN,
    OFF_DONE,
    OFF_CLOSED,
    OFF_FOR_BANK,
} Reason;

static const char *const reason_names[] = { "plan",  "deadline",  "at_once", "min_run", "idle",
                                            "later", "unplanned", "done",    "closed",  "reserve" };

static const PlanTag flexible_tags[FLEXIBLE_TAGS + 1] = {
    { "on", TAG_BOOLEAN, "", "Whether the flexible load should be on" },
    { "reason", TAG_TEXT, "", "Why the flexible load is on or off" },
    { "energy", TAG_NUMBER, "kWh", "What the flexible load has had in this window" },
    { "next", TAG_NUMBER, "", "When the flexible load is next switched, in Unix seconds" },
};

static Duration time_for(const Flexible *model, double kwh)
{
    return (Duration)(fmin(kwh / model->kw, 366 * 24) * HOUR);
}

static Duration shortest_window(const Flexible *model, const Calendar *calendar)
{
    WallTime now = system_wall();
    Duration shortest = NEVER;

    for (Span span = flexible_window(model, calendar, now); span.start < now + CHECKED_DAYS * DAY;
         span = flexible_window(model, calendar, span.end)) {
        if (span.start >= now)
            shortest = MIN_OF(shortest, span.end - span.start);
    }
    return shortest;
}

/* A window that cannot be read is refused later, when the whole site is known. */
static void warn_of_short_window(Site *site, const Declaration *declaration, FlexibleConfig config)
{
    Error error;
    Calendar calendar = site->calendar;

    calendar.zone = calendar.zone ? zone_copy(calendar.zone) : zone_load("UTC", &error);
    Window *window =
        calendar.zone && config.during ? window_new(config.during, &calendar, &error) : NULL;
    config.model.window = window;
    Duration needed = time_for(&config.model, config.model.kwh);
    Duration open = window          ? shortest_window(&config.model, &calendar)
                    : config.during ? NEVER
                                    : DAY;
    if (open < needed - SECOND)
        *VECTOR_PUSH(site->warnings) = mem_format(
            "%s:%d: flexible \"%s\": its window is too short: %g kWh at %g W takes %s, and it is "
            "open for %s; it will be on throughout, and get %.3g kWh",
            declaration->file, declaration->line, config.name, config.model.kwh,
            config.model.kw * 1000, duration_text((needed + MINUTE - 1) / MINUTE * MINUTE).text,
            duration_text(open / MINUTE * MINUTE).text, config.model.kw * (double)open / HOUR);
    window_free(window);
    zone_free(calendar.zone);
}

bool flexible_load_declare(Site *site, const Declaration *declaration, Error *error)
{
    FlexibleConfig config;

    if (!flexible_config_read_model(&config, declaration, error))
        return false;
    warn_of_short_window(site, declaration, config);
    return plan_tags_add(site, declaration->name, flexible_tags, error);
}

/* The name ends at a NUL or a dot. */
static bool has_load(const Site *site, const char *name)
{
    const Declaration *load;
    size_t length = strcspn(name, ".");

    for (size_t i = 0; (load = site_declaration(site, FLEXIBLE_KEYWORD, i)); i++) {
        if (strlen(load->name) == length && strncmp(load->name, name, length) == 0)
            return true;
    }
    return false;
}

static bool keep_alarm(void *site, const char *name, AlarmOwner owner)
{
    return !alarm_owner_equal(owner, SERVICE_OWNER(OWNER_NAME)) || has_load(site, name);
}

void flexible_loads_sweep(Engine *engine, Site *site)
{
    Store *store = engine_context(engine)->store;
    json_t *records = store_list(store, RECORD_KIND), *record;
    const char *name;

    json_object_foreach (records, name, record) {
        if (!has_load(site, name))
            store_put(store, RECORD_KIND, name, NULL);
    }
    json_decref(records);
    alarms_sweep(engine_alarms(engine), keep_alarm, site);
}

static void save(FlexibleLoad *load)
{
    load->unsaved = 0;
    store_put(engine_context(load->engine)->store, RECORD_KIND, load->config->name,
              json_pack("{sI sI sb sb sI sf sI sb sb sI}", "start", (json_int_t)load->span.start,
                        "end", (json_int_t)load->span.end, "whole", load->whole, "on",
                        load->state.on, "since", (json_int_t)load->state.since, "got_kwh",
                        load->state.got_kwh, "offered", (json_int_t)load->offered, "wanted",
                        load->wanted, "idle", load->idle, "seen", (json_int_t)load->seen));
}

void flexible_load_init(FlexibleLoad *load, Engine *engine, const Site *site,
                        const FlexibleConfig *config)
{
    json_t *record = store_get(engine_context(engine)->store, RECORD_KIND, config->name);
    Error error;

    *load = (FlexibleLoad){
        .engine = engine,
        .site = site,
        .config = config,
        .window = config->during ? window_new(config->during, &site->calendar, &error) : NULL,
        .model = config->model,
        .span = { record_time(record, "start"), record_time(record, "end") },
        .whole = record_flag(record, "whole"),
        .state = { record_flag(record, "on"), record_time(record, "since"),
                   record_number(record, "got_kwh") },
        .offered = record_time(record, "offered"),
        .wanted = record_flag(record, "wanted"),
        .idle = record_flag(record, "idle"),
        .seen = record_time(record, "seen"),
    };
    load->model.window = load->window;
    /* What it was doing long ago is no guide while the first plan is being made. */
    if (clock_wall(engine_context(engine)->clock) - load->seen >= MAX_UNSEEN)
        load->wanted = false;
    plan_tags_find(site, config->name, flexible_tags, load->tags);
    /* So that its rule keeps the output as it is, until the first decision. */
    for (size_t i = 0; i < FLEXIBLE_TAGS; i++)
        tags_await(site->tags, load->tags[i], true);
    json_decref(record);
}

void flexible_load_deinit(FlexibleLoad *load)
{
    save(load);
    window_free(load->window);
}

static void set_alarm(const FlexibleLoad *load, const char *suffix, Severity severity,
                      const char *message)
{
    char *name = mem_format("%s.%s", load->config->name, suffix);

    alarms_set(engine_alarms(load->engine), name, SERVICE_OWNER(OWNER_NAME), severity, message);
    free(name);
}

static bool falls_short(const FlexibleLoad *load)
{
    return load->state.got_kwh < (1 - MISSED_SHARE) * load->model.kwh;
}

/* A boiler that is hot, or a car that is full, is no fault. One that takes nothing at all may be.
 */
static void report(const FlexibleLoad *load)
{
    double kwh = load->model.kwh, got = load->state.got_kwh;
    bool lacks = falls_short(load);
    bool had_time = load->offered >= time_for(&load->model, (1 - MISSED_SHARE) * kwh);
    char *message =
        mem_format("%s %s %.3g of its %g kWh in the window that ended at %s%s", load->config->label,
                   had_time ? "took" : "got", round(got * 100) / 100, kwh,
                   slot_time_text(load->site->calendar.zone, load->span.end / MINUTE * MINUTE).text,
                   had_time ? ", though it was switched on for long enough" : "");

    set_alarm(load, "missed", SEVERITY_WARNING, lacks && !had_time ? message : NULL);
    set_alarm(load, "not_taken", got < MISSED_SHARE * kwh ? SEVERITY_WARNING : SEVERITY_INFO,
              lacks && had_time ? message : NULL);
    free(message);
}

static void open_window(FlexibleLoad *load, Span span, bool whole)
{
    load->span = span;
    load->whole = whole;
    load->state.got_kwh = 0;
    load->offered = load->undrawn = 0;
    load->idle = false;
}

/* The window may also have been edited, or the clock set. */
static void find_window(FlexibleLoad *load, WallTime now)
{
    const Calendar *calendar = &load->site->calendar;
    Span span = flexible_window(&load->model, calendar, now);
    bool skipped = load->looked && now > load->looked + SMALL_STEP;

    if (load->span.end && now >= load->span.end && !skipped) {
        Span slept = flexible_window(&load->model, calendar, load->span.end);
        if (slept.end <= now)
            open_window(load, slept, true);
        if (load->whole)
            report(load);
        open_window(load, span, true);
    } else if (span.start < load->span.end && span.end > load->span.start) {
        load->span = span;
    } else {
        open_window(load, span, span.start >= now);
    }
    save(load);
}

static void count(FlexibleLoad *load, WallTime now, Duration length)
{
    Duration inside = MIN_OF(now, load->span.end) - MAX_OF(now - length, load->span.start);

    if (!load->state.on || inside <= 0)
        return;
    bool lacked = falls_short(load);
    load->state.got_kwh += load->kw * (double)inside / HOUR;
    load->offered += inside;
    load->undrawn += inside;
    load->unsaved += load->idle ? 0 : inside;
    if (lacked && !falls_short(load))
        report(load);
}

static bool is_on(FlexibleLoad *load, WallTime now)
{
    const FlexibleConfig *config = load->config;
    const Tag *output = tags_get(load->site->tags, config->output);
    bool unread = output->spec->write_only;

    if (!unread && output->quality != QUALITY_GOOD)
        return load->state.on && now >= load->seen && now - load->seen < MAX_UNSEEN;
    load->seen = now;
    return value_equal(unread ? engine_demand(load->engine, config->output) : output->value,
                       config->on);
}

/* Its meter counts only while it is on, so that a frozen one cannot fill the window by itself. */
static void read_draw(FlexibleLoad *load)
{
    const PowerSum *meter = &load->config->meter;
    double kw = meter->count ? power_sum_kw(meter, load->site->tags, SERIES_MAX_VALUE) : NAN;

    if (isnan(kw))
        kw = load->idle && meter->count ? 0 : load->model.kw;
    load->kw = load->state.on ? fmax(kw, 0) : 0;
    if (!load->state.on || load->kw >= IDLE_SHARE * load->model.kw) {
        load->undrawn = 0;
        load->idle = false;
    }
    load->idle = load->idle || load->undrawn >= IDLE_DELAY;
}

bool flexible_load_observe(FlexibleLoad *load, WallTime now, Duration length)
{
    bool was_on = load->state.on, was_idle = load->idle;

    count(load, now, length);
    if (now >= load->span.end || !load->looked || now < load->looked - SMALL_STEP ||
        (load->span.end == NEVER && now / DAY != load->looked / DAY))
        find_window(load, now);
    load->looked = now;
    load->state.on = is_on(load, now);
    if (load->state.on != was_on || load->state.since > now)
        load->state.since = now;
    read_draw(load);
    if (load->state.on != was_on || load->idle != was_idle || load->unsaved >= SAVE_EVERY)
        save(load);
    return load->idle != was_idle;
}

/* No generator is run, and no charge is kept, for a load that is not there. */
Switch flexible_load_switch(const FlexibleLoad *load)
{
    const Flexible *model = &load->model;
    double got = load->state.got_kwh;

    if (load->idle)
        return (Switch){ .got_kwh = model->kwh };
    return (Switch){ load->state.on, planning_since(load->state.since),
                     got > 0 ? got + model->kw * (double)SLACK / HOUR : 0 };
}

typedef struct Decision {
    Reason reason;
    WallTime until;
} Decision;

/* What the plan has for now. While the next is being made, the load stays as it is. */
static Decision by_plan(const FlexibleLoad *load, WallTime now, const FlexibleAdvice *advice)
{
    bool planned = load->wanted;

    for (size_t i = 0; advice->plan && i < advice->plan->moves.count; i++) {
        const Move *move = &advice->plan->moves.items[i];
        bool on = move->flexible >> advice->index & 1;
        if (move->slot.start > now && on != planned)
            return (Decision){ planned ? ON_BY_PLAN : OFF_BY_PLAN, move->slot.start };
        if (move->slot.start <= now && !advice->coming)
            planned = on;
    }
    return (Decision){ planned ? ON_BY_PLAN : OFF_BY_PLAN, NEVER };
}

/* While its window is open and it still needs that long. */
static Decision when_to_run(const FlexibleLoad *load, WallTime now, Duration needed,
                            const FlexibleAdvice *advice)
{
    WallTime done = MIN_OF(now + needed, load->span.end);
    WallTime latest = load->span.end - MAX_OF(needed, load->model.min_run);

    if (advice->plan || advice->coming) {
        Decision planned = by_plan(load, now, advice);
        if (planned.reason == ON_BY_PLAN)
            return (Decision){ ON_BY_PLAN, MIN_OF(planned.until, done) };
        if (needed <= SLACK)
            return (Decision){ ON_BY_PLAN, done };
        return now >= latest ? (Decision){ ON_BY_DEADLINE, done }
                             : (Decision){ OFF_BY_PLAN, MIN_OF(planned.until, latest) };
    }
    if (load->config->at_once || advice->impossible)
        return (Decision){ ON_WITHOUT_PLAN, done };
    latest -= MARGIN + (Duration)(MARGIN_SHARE * (double)time_for(&load->model, load->model.kwh));
    /* Once on, it does not stop for a moment that it has gained. */
    return now >= latest - (load->wanted ? MARGIN : 0) ? (Decision){ ON_BY_DEADLINE, done }
                                                       : (Decision){ OFF_WITHOUT_PLAN, latest };
}

static Decision decide(const FlexibleLoad *load, WallTime now, const FlexibleAdvice *advice)
{
    Duration needed = time_for(&load->model, load->model.kwh - load->state.got_kwh);
    WallTime run_end = MIN_OF(load->state.since + load->model.min_run, load->span.end);

    if (now < load->span.start)
        return (Decision){ OFF_CLOSED, by_plan(load, now, advice).until };
    Decision decision = needed <= (load->wanted ? 0 : SLACK) ? (Decision){ OFF_DONE, NEVER }
                        : load->idle ? (Decision){ ON_BUT_IDLE, load->span.end }
                                     : when_to_run(load, now, needed, advice);
    if (advice->spare_bank && decision.reason != OFF_DONE)
        return (Decision){ OFF_FOR_BANK, NEVER };
    if (decision.reason >= OFF_BY_PLAN && load->wanted && load->state.on && now < run_end)
        return (Decision){ ON_FOR_MIN_RUN, run_end };
    return decision;
}

WallTime flexible_load_decide(FlexibleLoad *load, WallTime now, const FlexibleAdvice *advice)
{
    TagTable *tags = load->site->tags;
    Decision decision = decide(load, now, advice);
    bool wanted = decision.reason < OFF_BY_PLAN;
    /* To the minute, so that the tag does not change with each reading. */
    WallTime shown =
        decision.until == NEVER ? NEVER : (decision.until + MINUTE / 2) / MINUTE * MINUTE;

    if (wanted != load->wanted) {
        load->wanted = wanted;
        save(load);
    }
    plan_tag_set(tags, load->tags[FLEXIBLE_ON], VALUE_OF_BOOLEAN(wanted));
    plan_tag_set(tags, load->tags[FLEXIBLE_REASON], VALUE_OF_TEXT(reason_names[decision.reason]));
    plan_tag_set(tags, load->tags[FLEXIBLE_ENERGY],
                 VALUE_OF_REAL(round(load->state.got_kwh * 100) / 100));
    plan_tag_set_time(tags, load->tags[FLEXIBLE_NEXT], shown);
    return MIN_OF(decision.until, now < load->span.start ? load->span.start : load->span.end);
}

static json_t *time_or_null(WallTime time)
{
    return time == NEVER ? json_null() : slot_time_to_json(time);
}

json_t *flexible_load_describe(const FlexibleLoad *load)
{
    return json_pack("{ss ss sf sf sf so so}", "name", load->config->name, "label",
                     load->config->label, "power_w", load->model.kw * 1000, "energy_kwh",
                     load->model.kwh, "got_kwh", round(load->state.got_kwh * 100) / 100, "start",
                     time_or_null(load->span.start), "end", time_or_null(load->span.end));
}

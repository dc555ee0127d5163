#include "generator_plan.h"

#include <string.h>

#include "plan_tags.h"
#include "planning.h"
#include "record.h"

#define RECORD_KIND "generator_plan"
#define RECORD_KEY "generator"
/* A call outlasts its quarter hour by this, which covers the next plan, a restart or a link drop.
 */
#define GRACE (5 * MINUTE)

/* In % of SOC. */
#define FULL_MARGIN 0.5
#define TAPER 10        /* this near to full, the bank sets the pace, and not the generator */
#define BELOW_RESERVE 2 /* this far down, it starts even while the sun covers the load */
#define LEAST_RISE 0.5
#define LARGEST_STEP 5 /* a larger one is the monitor correcting itself */
#define STALL_SOC 10   /* the bank should have risen by this, in at least STALL_HOURS */
#define STALL_HOURS 1.0

#define SAMPLE_HOURS 0.125
#define MEMORY_HOURS 3.0
/* Of the capacity an hour. Less is a charger that has failed, and not a small one. */
#define LEAST_RATE 0.02

static const PlanTag generator_tags[GENERATOR_TAGS + 1] = {
    { "generator", TAG_BOOLEAN, "", "Whether the plan calls for the generator" },
    { "generator_reason", TAG_TEXT, "", "Why the plan runs the generator, now or next" },
    { "generator_next", TAG_NUMBER, "", "When the plan next starts or stops it, in Unix seconds" },
    { "generator_soc", TAG_NUMBER, "%", "The SOC at the end of that run" },
    { "generator_power", TAG_NUMBER, "W", "What the generator gives, as learned" },
    { "problem", TAG_TEXT, "", "Why there is no plan for the generator" },
};

static const Charge no_charge = { .soc = NAN };

bool generator_plan_add_tags(Site *site, Error *error)
{
    return plan_tags_add(site, NULL, generator_tags, error);
}

void generator_plan_save(const GeneratorPlan *generator)
{
    store_put(generator->store, RECORD_KIND, RECORD_KEY,
              json_pack("{sb sI si sI sI sf sf sf sb}", "on", generator->engine.on, "since",
                        (json_int_t)generator->engine.since, "call", (int)generator->call,
                        "call_until", (json_int_t)generator->call_until, "last_full",
                        (json_int_t)generator->last_full, "kw", generator->kw, "measured_hours",
                        generator->measured_hours, "given_kw", generator->config->model.kw,
                        "topping", generator->topping));
}

void generator_plan_init(GeneratorPlan *generator, Store *store, Site *site,
                         const GeneratorConfig *config, WallTime now)
{
    json_t *record = store_get(store, RECORD_KIND, RECORD_KEY);
    int64_t call = record_time(record, "call");
    /* Another power in the site is taken for another generator. */
    bool learned = fabs(record_number(record, "given_kw") - config->model.kw) < 1e-6 &&
                   record_number(record, "kw") > 0;

    *generator = (GeneratorPlan){
        .store = store,
        .table = site->tags,
        .config = config,
        .engine = { .on = record_flag(record, "on"), .since = record_time(record, "since") },
        .call = call > RUN_NONE && call <= RUN_FULL_CHARGE ? (RunReason)call : RUN_NONE,
        .call_until = record_time(record, "call_until"),
        .last_full = record ? record_time(record, "last_full") : now,
        .kw = learned ? record_number(record, "kw") : config->model.kw,
        .measured_hours = learned ? record_number(record, "measured_hours") : 0,
        .topping = record_flag(record, "topping"),
        .sample = no_charge,
        .since_rise = no_charge,
        .stalled_soc = NAN,
    };
    plan_tags_find(site, NULL, generator_tags, generator->tags);
    json_decref(record);
    generator_plan_save(generator);
    /* Before any rule runs, so that a reload does not stop the engine for a moment. */
    if (generator_plan_in_force(generator, now))
        plan_tag_set(site->tags, generator->tags[GENERATOR_CALLED],
                     VALUE_OF_BOOLEAN(generator->call != RUN_NONE));
}

static void follow_engine(GeneratorPlan *generator, WallTime now)
{
    static const char *const steps[] = { "starting", "retrying", "warming_up", "running", NULL };
    const Tag *state = tags_get(generator->table, generator->config->state);

    if (state->quality != QUALITY_GOOD || state->value.type != VALUE_TEXT)
        return;
    bool on = text_index(steps, state->value.text) >= 0;
    generator->loaded = strcmp(state->value.text, "running") == 0;
    if (on == generator->engine.on)
        return;
    generator->engine = (Switch){ .on = on, .since = now };
    generator->topping = generator->topping && on;
    generator_plan_save(generator);
}

static void add_to(Charge *charge, const Readings *held, Duration length)
{
    double hours = duration_hours(length);

    charge->hours += hours;
    charge->net_load_kwh += (held->load_kw - held->pv_kw) * hours;
}

static bool is_tapering(const Readings *now)
{
    return now->soc >= now->storage.max_soc - TAPER;
}

/* From one change of the SOC to a later one, so that whole percents are exact enough. */
static void learn_power(GeneratorPlan *generator, const Readings *held, const Readings *now)
{
    const Storage *bank = &now->storage;
    Charge *sample = &generator->sample;

    if (is_tapering(now) || !(fabs(now->soc - held->soc) <= LARGEST_STEP))
        *sample = no_charge;
    else if (now->soc == held->soc || (!isnan(sample->soc) && sample->hours < SAMPLE_HOURS))
        return;
    else {
        double stored = (now->soc - sample->soc) / 100 * bank->capacity_kwh;
        double taken = stored > 0 ? stored / bank->efficiency : stored * bank->efficiency;
        double kw = (taken + sample->net_load_kwh) / sample->hours;
        if (kw >= LEAST_RATE * bank->capacity_kwh) {
            generator->measured_hours += sample->hours;
            generator->kw += (kw - generator->kw) * sample->hours / generator->measured_hours;
            generator->measured_hours = fmin(generator->measured_hours, MEMORY_HOURS);
        }
        *sample = (Charge){ .soc = now->soc };
    }
}

static void note_full(GeneratorPlan *generator, WallTime now)
{
    bool news = now - generator->last_full >= QUARTER || generator->call == RUN_FULL_CHARGE;

    generator->last_full = now;
    generator->topping = false;
    if (generator->call != RUN_POWER)
        generator->call = RUN_NONE;
    if (news)
        generator_plan_save(generator);
}

/* A bank that does not rise is full if it is nearly so. Else the charger or the monitor has failed.
 */
static void watch_rise(GeneratorPlan *generator, const Readings *now)
{
    Charge *charge = &generator->since_rise;
    double due_kwh = generator->kw * charge->hours - charge->net_load_kwh;

    if (isnan(charge->soc) || now->soc >= charge->soc + LEAST_RISE) {
        *charge = (Charge){ .soc = now->soc };
    } else if (charge->hours >= STALL_HOURS &&
               due_kwh >= now->storage.capacity_kwh * STALL_SOC / 100) {
        if (is_tapering(now))
            note_full(generator, now->time);
        else
            generator->stalled_soc = now->soc;
        *charge = no_charge;
    }
}

void generator_plan_observe(GeneratorPlan *generator, const Readings *held, const Readings *now,
                            Duration length)
{
    bool charging = generator->loaded;

    follow_engine(generator, now->time);
    /* The clock may have been set back. */
    generator->last_full = MIN_OF(generator->last_full, now->time);
    generator->engine.since = MIN_OF(generator->engine.since, now->time);
    if (!charging)
        generator->since_rise = no_charge;
    if (charging && readings_have_powers(held) && !isnan(now->soc)) {
        add_to(&generator->sample, held, length);
        add_to(&generator->since_rise, held, length);
        learn_power(generator, held, now);
        watch_rise(generator, now);
    } else {
        generator->sample = no_charge;
    }
    if (now->soc < generator->stalled_soc)
        generator->stalled_soc = now->soc;
    if (now->soc >= generator->stalled_soc + 2 * LEAST_RISE)
        generator->stalled_soc = NAN;
    if (generator->call == RUN_FULL_CHARGE && generator->loaded && is_tapering(now))
        generator->topping = true;
    if (now->soc >= now->storage.max_soc - FULL_MARGIN)
        note_full(generator, now->time);
}

void generator_plan_fill_in(const GeneratorPlan *generator, Plant *plant, Present *present)
{
    plant->generator.kw = generator->kw;
    present->generator =
        (Switch){ .on = generator->engine.on, .since = planning_since(generator->engine.since) };
    present->last_full = generator->last_full;
}

static RunReason reason_of(const Move *move)
{
    return !move->generator ? RUN_NONE : move->reason ? move->reason : RUN_RESERVE;
}

void generator_plan_take(GeneratorPlan *generator, const Plan *plan, WallTime time)
{
    bool made = plan && plan->moves.count;

    generator->call = !made                ? RUN_NONE
                      : generator->topping ? RUN_FULL_CHARGE
                                           : reason_of(plan->moves.items);
    generator->call_until = made ? time - time % QUARTER + QUARTER + GRACE : 0;
    generator_plan_save(generator);
}

bool generator_plan_stalled(const GeneratorPlan *generator)
{
    return !isnan(generator->stalled_soc);
}

bool generator_plan_in_force(const GeneratorPlan *generator, WallTime now)
{
    Duration left = generator->call_until - now;

    return left > 0 && left <= QUARTER + 2 * GRACE && !generator_plan_stalled(generator);
}

static bool is_at_reserve(const Readings *now)
{
    double reserve = now->storage.min_soc;

    return now->soc <= reserve - BELOW_RESERVE ||
           (now->soc <= reserve && now->load_kw > now->pv_kw);
}

typedef struct Run {
    RunReason reason;
    WallTime start, end;
    double soc;
} Run;

/* The first that ends after `time`; its reason is RUN_NONE if there is none. */
static Run run_after(const Plan *plan, WallTime time)
{
    Run run = { RUN_NONE, NEVER, NEVER, NAN };

    for (size_t i = 0; plan && i < plan->moves.count; i++) {
        const Move *move = &plan->moves.items[i];
        if (!move->generator && run.reason)
            break;
        if (move->generator && move->slot.end > time)
            run = (Run){ run.reason ? run.reason : reason_of(move),
                         MIN_OF(run.start, move->slot.start), move->slot.end, move->soc };
    }
    return run;
}

/* The run that is called for, or else the next. Between two plans, the call may differ from the
 * plan. */
static Run present_run(const GeneratorPlan *generator, const Plan *plan, WallTime now)
{
    Run run = run_after(plan, now);

    if (!generator->call)
        return run.start <= now ? run_after(plan, run.end) : run;
    if (run.start > now)
        run = (Run){ .start = now, .end = NEVER, .soc = NAN };
    run.reason = generator->call;
    return run;
}

void generator_plan_publish(GeneratorPlan *generator, const Readings *now, const Plan *plan,
                            const char *problem)
{
    TagTable *table = generator->table;
    const TagId *tags = generator->tags;
    bool in_force = generator_plan_in_force(generator, now->time);

    if (in_force && !generator->call && is_at_reserve(now)) {
        generator->call = RUN_RESERVE;
        generator_plan_save(generator);
    }
    bool called = generator->call != RUN_NONE;
    Run run = present_run(generator, in_force ? plan : NULL, now->time);
    plan_tag_set(table, tags[GENERATOR_CALLED], in_force ? VALUE_OF_BOOLEAN(called) : VALUE_NONE);
    plan_tag_set(table, tags[GENERATOR_REASON],
                 VALUE_OF_TEXT(in_force && run.reason ? run_reason_names[run.reason] : "none"));
    plan_tag_set_time(table, tags[GENERATOR_NEXT], called ? run.end : run.start);
    plan_tag_set_whole(table, tags[GENERATOR_SOC], run.soc);
    plan_tag_set_whole(table, tags[GENERATOR_POWER], generator->kw * 1000);
    plan_tag_set(table, tags[GENERATOR_PROBLEM], VALUE_OF_TEXT(in_force ? "none" : problem));
}

static bool is_quiet(const GeneratorConfig *config, const Calendar *calendar, WallTime time)
{
    bool quiet = false;
    WallTime until;
    Error error;

    for (size_t i = 0; config->quiet[i] && !quiet; i++) {
        Window *window = window_new(config->quiet[i], calendar, &error);
        quiet = window && window_contains(window, calendar, time, &until);
        window_free(window);
    }
    return quiet;
}

json_t *generator_plan_describe(const GeneratorPlan *generator, const Plan *plan,
                                const Calendar *calendar, WallTime now)
{
    const GeneratorConfig *config = generator->config;
    WallTime full_due = (generator->last_full + config->model.full_every) / SECOND * SECOND;
    json_t *runs = json_array();

    for (Run run = run_after(plan, now); run.reason; run = run_after(plan, run.end))
        json_array_append_new(
            runs, json_pack("{so so ss sf sb}", "start", slot_time_to_json(run.start), "end",
                            slot_time_to_json(run.end), "why", run_reason_names[run.reason], "soc",
                            round(run.soc), "quiet", is_quiet(config, calendar, run.start)));
    return json_pack("{sf sb sb so so}", "power_w", round(generator->kw * 1000), "measured",
                     generator->measured_hours > 0, "fuel_known", config->has_fuel, "full_due",
                     config->model.full_every ? slot_time_to_json(full_due) : json_null(), "runs",
                     runs);
}

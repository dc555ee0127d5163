#include "keeper.h"

#include "wattloop/base/value.h"
#include "wattloop/services/dispatch.h"

/* After a start, and after a counter's first reading. */
#define SAVE_SOON (2 * SECOND)
#define RETRY_SOON (250 * MILLISECOND)
#define MAX_HISTORY_FAILURES 3
/* For this long after a start, a clock that looks wrong may still be set, and saving waits. */
#define CLOCK_TIMEOUT HOUR

static void step(Energy *energy);

void keeper_alarm(Engine *engine, const char *problem)
{
    alarms_set(engine_alarms(engine), "wattloop.energy", SERVICE_OWNER("energy"), SEVERITY_WARNING,
               problem);
}

static void on_problem_changed(void *context)
{
    Energy *energy = context;

    keeper_alarm(energy->engine, storage_fault_text(&energy->storage));
}

static void step_within(Energy *energy, Duration delay)
{
    timer_start_by(&energy->timer, clock_now(energy->clock) + delay);
}

static void step_at_next_save(Energy *energy)
{
    step_within(energy, SETTLE_EVERY - live_now(energy->live) % SETTLE_EVERY);
}

static bool is_hurried(const Energy *energy)
{
    return energy->hurried || energy->closing;
}

static bool may_wait_for_clock(const Energy *energy)
{
    return clock_now(energy->clock) - energy->started < CLOCK_TIMEOUT;
}

static void submit(Energy *energy, void (*run)(WorkerJob *), void (*done)(WorkerJob *))
{
    energy->step.job = (WorkerJob){ .run = run, .done = done };
    energy->step.busy = true;
    energy->step.now = live_now(energy->live);
    worker_submit(energy->worker, &energy->step.job);
}

static Energy *energy_of(WorkerJob *job)
{
    return CONTAINER_OF(job, Energy, step.job);
}

static void take_outcome(Energy *energy)
{
    BooksResult *outcome = &energy->step.outcome;

    if (outcome->notice.text[0])
        storage_fault_notify(&energy->storage, &outcome->notice);
    storage_fault_set(&energy->storage, outcome->failed ? outcome->error.text : NULL);
    quarters_deinit(&energy->recent);
    energy->recent = outcome->recent;
    energy->totals = outcome->totals;
    energy->since = outcome->since;
    *outcome = (BooksResult){ 0 };
    energy->step.busy = false;
    storage_fault_publish(&energy->storage);
}

static void answer_flush(Energy *energy)
{
    energy->hurried = false;
    flush_listener_answer(energy->flush);
}

/* False while the site's prices are still being fetched. */
static bool add_prices(const Energy *energy, Quarters *quarters)
{
    Series prices = { 0 };
    WallTime from, to = 0;
    bool ready = !quarters_unpriced(quarters, &from, &to) ||
                 dispatch_prices(energy->engine, from, to, &prices);

    quarters_price(quarters, &prices);
    series_deinit(&prices);
    return ready;
}

Quarters keeper_unsaved(Energy *energy, WallTime now)
{
    Quarters quarters = integrator_preview(live_integrator(energy->live), now);

    if (energy->phase != PHASE_FILLING && !energy->step.busy)
        quarters_add_all(&quarters, &energy->step.quarters);
    add_prices(energy, &quarters);
    return quarters;
}

static void run_save(WorkerJob *job)
{
    Energy *energy = energy_of(job);
    KeeperJob *save = &energy->step;

    books_save(&energy->books, &save->quarters, &save->progress, save->now, &save->outcome);
}

static void go_live(Energy *energy, const json_t *state, WallTime time)
{
    live_resume(energy->live, state, time);
    energy->phase = PHASE_LIVE;
    step_within(energy, energy->hurried ? 0 : SAVE_SOON);
}

static void end_filling(Energy *energy)
{
    json_t *state = integrator_state(past_integrator(energy->past));

    go_live(energy, state, energy->step.progress.time);
    json_decref(state);
    past_free(energy->past);
    energy->past = NULL;
}

static void on_saved(WorkerJob *job)
{
    Energy *energy = energy_of(job);
    KeeperJob *save = &energy->step;

    free(save->progress.state);
    save->progress.state = NULL;
    quarters_deinit(&save->quarters);
    take_outcome(energy);
    if (energy->phase == PHASE_LIVE) {
        /* Whoever called during this save gets one of their own. */
        if (!energy->hurried)
            flush_listener_answer(energy->flush);
        step_at_next_save(energy);
    } else if (past_is_done(energy->past)) {
        end_filling(energy);
    }
    if (!energy->closing && (energy->phase == PHASE_FILLING || energy->hurried))
        step(energy);
}

/* Takes what the integrator has settled. */
static void prepare_save(Energy *energy, Integrator *integrator, WallTime time, bool filling)
{
    KeeperJob *save = &energy->step;
    json_t *state = live_state(energy->live, integrator);
    Quarters taken = integrator_take(integrator);

    quarters_add_all(&save->quarters, &taken);
    quarters_deinit(&taken);
    free(save->progress.state);
    save->progress = (Progress){ time, json_dumps(state, JSON_COMPACT), filling };
    json_decref(state);
}

static void save_when_priced(Energy *energy)
{
    if (!add_prices(energy, &energy->step.quarters) && !is_hurried(energy)) {
        step_within(energy, RETRY_SOON);
        return;
    }
    quarters_add_all(&energy->recent, &energy->step.quarters);
    if (energy->phase == PHASE_LIVE)
        energy->hurried = false;
    submit(energy, run_save, on_saved);
}

static void save_live(Energy *energy)
{
    live_review(energy->live);
    Integrator *integrator = live_integrator(energy->live);
    WallTime now = live_now(energy->live);

    if (!is_hurried(energy) && may_wait_for_clock(energy) &&
        (clock_wall(energy->clock) < FIRST_BELIEVABLE || integrator_doubts_clock(integrator))) {
        step_at_next_save(energy);
        return;
    }
    integrator_settle(integrator, now);
    prepare_save(energy, integrator, now, false);
    save_when_priced(energy);
}

static void run_replay(WorkerJob *job)
{
    Energy *energy = energy_of(job);

    energy->step.progress.time = past_replay_some(energy->past);
}

static void on_replayed(WorkerJob *job)
{
    Energy *energy = energy_of(job);

    energy->step.busy = false;
    prepare_save(energy, past_integrator(energy->past), energy->step.progress.time,
                 !past_is_done(energy->past));
    save_when_priced(energy);
}

static void run_load(WorkerJob *job)
{
    Energy *energy = energy_of(job);
    KeeperJob *load = &energy->step;
    Error error;

    books_load(&energy->books, load->now, &load->progress, &load->outcome);
    load->history_failed =
        !load->outcome.failed && !history_reader_open_saved(energy->folder, &load->history, &error);
    if (load->history && !load->progress.time)
        load->recorded = history_reader_tags(load->history);
}

typedef struct Recorded {
    const TagTable *tags;
    const json_t *names;
} Recorded;

static bool is_unrecorded(const void *context, TagId tag)
{
    const Recorded *recorded = context;

    return !json_object_get(recorded->names, tags_name(recorded->tags, tag).text);
}

/* The first time, history itself tells which tags the devices had. */
static Sources *sources_of_past(Energy *energy)
{
    const Site *site = engine_site(energy->engine);
    Recorded recorded = { site->tags, energy->step.recorded };

    return recorded.names ? sources_new(site, (FlowFilter){ is_unrecorded, &recorded })
                          : live_sources_new(energy->live);
}

static void begin(Energy *energy)
{
    KeeperJob *load = &energy->step;
    json_t *state = load->progress.state ? json_loads(load->progress.state, 0, NULL) : NULL;
    WallTime from = load->progress.time, to = integrator_origin(live_integrator(energy->live));

    live_recall(energy->live, state);
    if (load->history &&
        MIN_OF(history_reader_end(load->history), to) > MAX_OF(from, FIRST_BELIEVABLE) + SECOND) {
        energy->past = past_new(load->history, sources_of_past(energy), state, from, to);
        load->history = NULL;
        energy->phase = PHASE_FILLING;
    } else {
        go_live(energy, state, from);
    }
    json_decref(state);
}

/* The past is filled in only once, so that waits for a clock which is behind history's. */
static bool is_early(Energy *energy)
{
    const KeeperJob *load = &energy->step;

    return load->history && !load->progress.time && may_wait_for_clock(energy) &&
           history_reader_end(load->history) > live_now(energy->live) + MINUTE;
}

static void on_loaded(WorkerJob *job)
{
    Energy *energy = energy_of(job);
    KeeperJob *load = &energy->step;
    bool failed = load->outcome.failed;

    take_outcome(energy);
    if (failed || is_early(energy)) {
        answer_flush(energy);
        step_within(energy, MINUTE);
    } else if (load->history_failed && ++energy->history_failures < MAX_HISTORY_FAILURES) {
        step_within(energy, RETRY_SOON);
    } else {
        begin(energy);
    }
    if (load->history)
        history_reader_close(load->history, &(Error){ 0 });
    json_decref(load->recorded);
    free(load->progress.state);
    *load = (KeeperJob){ 0 };
    if (energy->phase == PHASE_FILLING && !energy->closing)
        step(energy);
}

static void step(Energy *energy)
{
    if (energy->step.busy)
        return;
    timer_stop(&energy->timer);
    if (energy->phase == PHASE_LOADING)
        submit(energy, run_load, on_loaded);
    else if (energy->phase == PHASE_LIVE)
        save_live(energy);
    else if (energy->step.progress.state)
        save_when_priced(energy);
    else
        submit(energy, run_replay, on_replayed);
}

static void on_timer(void *energy)
{
    step(energy);
}

static void on_flush(void *context)
{
    Energy *energy = context;

    energy->hurried = true;
    step(energy);
}

static void on_anchored(void *energy)
{
    step_within(energy, SAVE_SOON);
}

Energy *keeper_new(Engine *engine, const char *folder)
{
    const EngineContext *context = engine_context(engine);
    Energy *energy = MEM_NEW(Energy);

    energy->engine = engine;
    energy->clock = context->clock;
    energy->folder = mem_strdup(folder);
    energy->started = clock_now(context->clock);
    energy->since = NEVER;
    energy->live = live_new(engine, on_anchored, energy);
    energy->worker = worker_new(context->loop);
    energy->flush = flush_listener_new(context->loop, folder, energy_schema.file, on_flush, energy);
    books_init(&energy->books, folder);
    totals_init(&energy->totals);
    storage_fault_init(&energy->storage, context->clock, context->log, "the energy record");
    energy->storage.changed = on_problem_changed;
    energy->storage.context = energy;
    energy->storage.unreported = true;
    timer_init(&energy->timer, context->clock, on_timer, energy);
    timer_start(&energy->timer, 0);
    return energy;
}

void energy_wait(Energy *energy)
{
    if (energy->phase == PHASE_LOADING)
        step(energy);
    worker_drain(energy->worker);
}

static void run_close(WorkerJob *job)
{
    books_deinit(&energy_of(job)->books);
}

/* If the past is not filled in yet, the next start finds this run in history too. */
void keeper_free(Energy *energy)
{
    if (!energy)
        return;
    energy->closing = true;
    energy->storage.changed = NULL;
    worker_drain(energy->worker);
    if (energy->phase == PHASE_LIVE)
        save_live(energy);
    worker_drain(energy->worker);
    submit(energy, run_close, NULL);
    worker_free(energy->worker);
    flush_listener_free(energy->flush);
    timer_stop(&energy->timer);
    storage_fault_deinit(&energy->storage);
    past_free(energy->past);
    live_free(energy->live);
    quarters_deinit(&energy->recent);
    quarters_deinit(&energy->step.quarters);
    free(energy->step.progress.state);
    free(energy->folder);
    free(energy);
}

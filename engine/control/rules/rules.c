/*
 * The set of tasks, and the periodic scan.
 *
 * In virtual time most periodic runs repeat the one before, and a year has 31 million of them. So
 * when a scan has changed nothing (no block, no retained value, no Lua variable), the tasks that do
 * not look at the time rest until something happens. The result is the same as if they had run.
 */
#include "task.h"

#include <string.h>

#include "bind.h"

#define SAVE_EVERY (5 * MINUTE)
#define MIN_CLOCK_STEP (100 * MILLISECOND)

Rules *rules_new(Site *site)
{
    Rules *rules = MEM_NEW(Rules);

    rules->site = site;
    rules->retained = json_object();
    rules->sandbox = sandbox_new(SITE_MEMORY, rules);
    bind_all(sandbox_lua(rules->sandbox));
    return rules;
}

void rules_free(Rules *rules)
{
    if (!rules)
        return;
    for (size_t i = 0; i < rules->tasks.count; i++)
        task_free(rules->tasks.items[i]);
    for (size_t i = 0; i < rules->windows.count; i++) {
        window_free(rules->windows.items[i]->window);
        free(rules->windows.items[i]->text);
        free(rules->windows.items[i]);
    }
    actions_clear(&rules->run.actions);
    buffer_deinit(&rules->run.explanation.text);
    sandbox_free(rules->sandbox);
    json_decref(rules->retained);
    for (int kind = 0; kind < TASK_KINDS; kind++)
        names_deinit(&rules->by_name[kind]);
    free(rules->check);
    names_deinit(&rules->windows_by_text);
    free(rules->run.actions.items);
    free(rules->windows.items);
    free(rules->due_computed.items);
    free(rules->due_tasks.items);
    free(rules->tasks.items);
    free(rules);
}

Sandbox *rules_sandbox(const Rules *rules)
{
    return rules->sandbox;
}

bool rules_add(Rules *rules, const TaskConfig *config, Error *error)
{
    Task *task = task_new(rules, config);
    const Task *twin = names_get(&rules->by_name[task->kind], task->name);

    if (twin || rules->tasks.count >= MAX_TASKS) {
        task_free(task);
        return twin ? error_set(error, "this name is already used at %s:%d", twin->file, twin->line)
                    : error_set(error,
                                "the site has more than the limit of %d rules, schedules and "
                                "computed tags",
                                MAX_TASKS);
    }
    *VECTOR_PUSH(rules->tasks) = task;
    names_put(&rules->by_name[task->kind], task->name, task);
    return true;
}

size_t rules_count(const Rules *rules, TaskKind kind)
{
    size_t count = 0;

    for (size_t i = 0; i < rules->tasks.count; i++)
        count += rules->tasks.items[i]->kind == kind;
    return count;
}

static void start_scan_timer(Rules *rules)
{
    Duration scan = rules->site->scan;
    Instant now = clock_now(rules->host.context->clock);

    timer_start_at(&rules->scan_timer, now + scan - (now - rules->scan_origin) % scan);
}

void rules_stir(Rules *rules)
{
    if (rules->ticking)
        return;
    rules->resting = false;
    if (!timer_running(&rules->scan_timer))
        start_scan_timer(rules);
    rules->host.wake(rules->host.owner);
}

/* Whether any task was made due. */
static bool make_due(Rules *rules, bool only_timed)
{
    bool any = false;

    for (size_t i = 0; i < rules->tasks.count; i++) {
        Task *task = rules->tasks.items[i];
        if (!task->schedule && (task->timed || !only_timed)) {
            task_make_due(task);
            any = true;
        }
    }
    return any;
}

static void scan_in_virtual_time(Rules *rules)
{
    uint64_t changes = rules->changes;
    uint64_t before = rules->resting ? rules->fingerprint : rules_fingerprint(rules);

    rules->ticking = true;
    bool any = make_due(rules, rules->resting);
    rules_run_due(rules);
    rules->ticking = false;
    if (!any)
        return;
    rules->fingerprint = rules_fingerprint(rules);
    rules->resting = rules->changes == changes && rules->fingerprint == before;
    start_scan_timer(rules);
}

static void on_scan(void *context)
{
    Rules *rules = context;

    if (!rules->host.context->loop) {
        scan_in_virtual_time(rules);
    } else if (rules->tasks.count) {
        start_scan_timer(rules);
        make_due(rules, false);
        rules->host.wake(rules->host.owner);
    }
}

/* What the store holds as wall times must follow the clock, or a restart would misread it. */
static void notice_clock_step(Rules *rules)
{
    const EngineContext *context = rules->host.context;
    Duration offset = clock_wall(context->clock) - clock_now(context->clock);
    Duration step = offset - rules->wall_offset;

    rules->wall_offset = offset;
    if (llabs(step) < MIN_CLOCK_STEP)
        return;
    log_at(context->log, llabs(step) < SECOND ? LEVEL_DEBUG : LEVEL_INFO, "the clock was set by %s",
           duration_text(step / SECOND * SECOND).text);
    rules->changes++;
    make_due(rules, false);
    outputs_clock_stepped(rules->host.outputs);
    alarms_clock_stepped(rules->host.alarms);
    for (size_t i = 0; i < rules->tasks.count; i++) {
        Task *task = rules->tasks.items[i];
        if (task->schedule)
            schedule_clock_stepped(task->schedule);
        if (task->blocks.count)
            task_save_blocks(task);
    }
}

/* A site without rules has no periodic scan to notice a step. */
static void save_state(Rules *rules)
{
    notice_clock_step(rules);
    for (size_t i = 0; i < rules->tasks.count; i++)
        if (rules->tasks.items[i]->blocks.unsaved)
            task_save_blocks(rules->tasks.items[i]);
}

static void on_save(void *context)
{
    Rules *rules = context;

    save_state(rules);
    timer_start(&rules->save_timer, SAVE_EVERY);
}

/* Such as `rule:pump: latch "dry", on_delay "wait"`. */
static void note_dropped_blocks(Site *site, const char *key, const json_t *blocks)
{
    Buffer names = { 0 };
    const char *kind, *name;

    for (size_t i = 0; i < json_array_size(blocks) && names.length < 400; i++)
        if (json_unpack(json_array_get(blocks, i), "{ss ss}", "kind", &kind, "name", &name) == 0)
            buffer_printf(&names, "%s%s \"%s\"", i ? ", " : "", kind, name);
    if (names.length)
        site_note_dropped(site, "the blocks of %.*s \"%s\" (%s)", (int)strcspn(key, ":"), key,
                          key + strcspn(key, ":") + 1, names.data);
    buffer_deinit(&names);
}

static void forget_removed_tasks(const Rules *rules, const char *kind)
{
    Store *store = rules->host.context->store;
    json_t *records = store_list(store, kind), *record;
    const char *key;

    for (size_t i = 0; i < rules->tasks.count; i++)
        json_object_del(records, rules->tasks.items[i]->key);
    json_object_foreach (records, key, record) {
        note_dropped_blocks(rules->site, key, record);
        store_put(store, kind, key, NULL);
    }
    json_decref(records);
}

void rules_start(Rules *rules, const RulesHost *host)
{
    Clock *clock = host->context->clock;

    rules->host = *host;
    rules->started = true;
    rules->scan_origin = clock_now(clock);
    rules->wall_offset = clock_wall(clock) - rules->scan_origin;
    json_object_update_new(rules->retained, store_list(host->context->store, "retain"));
    timer_init(&rules->scan_timer, clock, on_scan, rules);
    timer_init(&rules->save_timer, clock, on_save, rules);
    timer_start(&rules->save_timer, SAVE_EVERY);
    start_scan_timer(rules);
    forget_removed_tasks(rules, "blocks");
    forget_removed_tasks(rules, "schedule");
    forget_removed_tasks(rules, "demands");
    for (size_t i = 0; i < rules->tasks.count; i++)
        task_start(rules->tasks.items[i]);
}

void rules_stop(Rules *rules)
{
    if (!rules->started)
        return;
    save_state(rules);
    rules->started = false;
    rules->starting = rules->interlocks_starting = rules->due_tasks.count =
        rules->due_computed.count = 0;
    timer_stop(&rules->scan_timer);
    timer_stop(&rules->save_timer);
    for (size_t i = 0; i < rules->tasks.count; i++) {
        task_save_demands(rules->tasks.items[i], true);
        timer_stop(&rules->tasks.items[i]->timer);
        if (rules->tasks.items[i]->schedule)
            schedule_stop(rules->tasks.items[i]->schedule);
    }
}

static int compare_order(const void *a, const void *b)
{
    return (int)(*(Task *const *)a)->order - (int)(*(Task *const *)b)->order;
}

void rules_run_due(Rules *rules)
{
    Tasks *due = &rules->due_tasks;

    if (!rules->started)
        return;
    notice_clock_step(rules);
    computed_run_due(rules);
    if (due->count > 1)
        qsort(due->items, due->count, sizeof(Task *), compare_order);
    for (size_t i = 0; i < due->count; i++)
        task_run(due->items[i]);
    due->count = 0;
}

Hold rules_hold(const Rules *rules)
{
    return rules->interlocks_starting ? HOLD_OVERRIDES
           : rules->starting          ? HOLD_RULES
                                      : HOLD_NOTHING;
}

bool rules_keep_alarm(Rules *rules, const char *name, AlarmOwner owner)
{
    Task *task = NULL;

    for (int kind = 0; !task && kind < TASK_KINDS; kind++)
        if (task_owner_kinds[kind] == owner.kind)
            task = names_get(&rules->by_name[kind], owner.name);

    return task && task_adopt_alarm(task, name);
}

bool rules_name_alarm(const Rules *rules, const char *name)
{
    for (size_t i = 0; i < rules->tasks.count; i++)
        if (names_get(&rules->tasks.items[i]->effects.alarms_by_name, name))
            return true;
    return false;
}

size_t rules_next_explained(const Rules *rules, size_t index)
{
    while (index < rules->tasks.count && !rules->tasks.items[index]->part &&
           !rules->tasks.items[index]->explanation.text.length)
        index++;
    return index;
}

json_t *rules_describe(const Rules *rules, size_t index)
{
    return index < rules->tasks.count ? task_describe(rules->tasks.items[index]) : NULL;
}

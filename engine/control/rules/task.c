/* One task, and one run of it. */
#include "task.h"

#include <stdio.h>
#include <string.h>

#include "wattloop/base/json_text.h"
#include "wattloop/base/moment.h"

#define FIRST_RETRY SECOND
#define MAX_RETRY_DELAY MINUTE
#define MAX_INPUTS_SHOWN 64

const char *const task_kind_names[] = { "rule", "schedule", "tag" };
const OwnerKind task_owner_kinds[] = { OWNER_RULE, OWNER_SCHEDULE, OWNER_TAG };

Task *task_new(Rules *rules, const TaskConfig *config)
{
    Task *task = MEM_NEW(Task);

    *task = (Task){ .rules = rules,
                    .kind = config->kind,
                    .name = mem_strdup(config->name),
                    .key = mem_format("%s:%s", task_kind_names[config->kind], config->name),
                    .file = config->file,
                    .line = config->line,
                    .function = config->function,
                    .lost = config->lost,
                    .priority = config->priority,
                    .interlock = config->interlock,
                    .ride_through = config->ride_through,
                    .order = (unsigned)rules->tasks.count,
                    .tag = config->tag,
                    .status.state = TASK_RUNNING };
    if (config->kind == TASK_SCHEDULE)
        task->schedule = schedule_new(task, config);
    return task;
}

void task_free(Task *task)
{
    timer_stop(&task->timer);
    schedule_free(task->schedule);
    task_free_blocks(task);
    task_free_effects(task);
    for (size_t i = 0; i < task->inputs.count; i++)
        free(task->inputs.items[i]);
    free(task->inputs.items);
    buffer_deinit(&task->explanation.text);
    free(task->status.failure);
    free(task->part);
    free(task->label);
    free(task->key);
    free(task->name);
    free(task);
}

const char *task_word(const Task *task)
{
    return task->interlock ? "interlock" : task_kind_names[task->kind];
}

Duration task_ride_through(const Task *task)
{
    return task->ride_through >= 0 ? task->ride_through : task->rules->site->ride_through;
}

static void enqueue(Task *task)
{
    Rules *rules = task->rules;
    Tasks *queue = task->kind == TASK_COMPUTED ? &rules->due_computed : &rules->due_tasks;

    if (task->due || !rules->started || (task->schedule && !schedule_is_pending(task->schedule)))
        return;
    task->due = true;
    *VECTOR_PUSH(*queue) = task;
    rules_stir(rules);
}

void task_make_due(Task *task)
{
    /* A failed task waits out its back-off, whatever its inputs do. */
    if (task->status.state != TASK_FAILED || task->schedule || task->lost != LUA_NOREF)
        enqueue(task);
}

static void on_timer(void *context)
{
    enqueue(context);
}

void task_start(Task *task)
{
    timer_init(&task->timer, task->rules->host.context->clock, on_timer, task);
    task_restore_blocks(task);
    task_restore_demands(task);
    if (task->schedule)
        schedule_start(task->schedule);
    if (task->kind == TASK_COMPUTED)
        tags_await(task->rules->site->tags, task->tag, true);
    enqueue(task);
}

static void on_input_changed(TagWatch *watch, UNUSED TagId tag)
{
    TaskInput *input = CONTAINER_OF(watch, TaskInput, watch);

    if (input->cycle == input->task->cycle)
        task_make_due(input->task);
}

static TaskInput *add_input(Task *task, TagId tag)
{
    const Rules *rules = task->rules;
    TagTable *tags = rules->site->tags;
    TaskInput *input = MEM_NEW(TaskInput);

    *input = (TaskInput){ .watch.changed = on_input_changed,
                          .task = task,
                          .tag = tag,
                          .producer = names_get(&rules->by_name[TASK_COMPUTED],
                                                tags_name(tags, tag).text) };
    *VECTOR_PUSH(task->inputs) = input;
    tags_watch(tags, tag, &input->watch);
    tags_want(tags, tag);
    return input;
}

/* Searches whichever is likely to be shorter: the task's inputs, or the tag's watches. */
static TaskInput *find_input(const Task *task, TagId tag)
{
    if (task->inputs.count <= 16) {
        for (size_t i = 0; i < task->inputs.count; i++)
            if (task->inputs.items[i]->tag == tag)
                return task->inputs.items[i];
        return NULL;
    }
    for (TagWatch *watch = tags_get(task->rules->site->tags, tag)->watches; watch;
         watch = watch->next)
        if (watch->changed == on_input_changed &&
            CONTAINER_OF(watch, TaskInput, watch)->task == task)
            return CONTAINER_OF(watch, TaskInput, watch);
    return NULL;
}

void task_read(Task *task, TagId tag)
{
    TaskInput *input = find_input(task, tag);

    (input ? input : add_input(task, tag))->cycle = task->cycle;
}

bool task_call(Task *task, int function, Error *error)
{
    Rules *rules = task->rules;
    TaskRun *run = &rules->run;
    lua_State *lua = sandbox_lua(rules->sandbox);

    task->run++;
    run->task = task;
    run->priority = task->priority;
    run->crossed = NULL;
    run->missing = NO_TAG;
    run->refusal.text[0] = '\0';
    actions_clear(&run->actions);
    explanation_clear(&run->explanation);
    sandbox_charge(rules->sandbox, task->order + 1, TASK_MEMORY);
    lua_rawgeti(lua, LUA_REGISTRYINDEX, function);
    bool ok = sandbox_call(rules->sandbox, 0, task->kind == TASK_COMPUTED, TASK_BUDGET, error);
    run->task = NULL;
    if (ok || run->missing != NO_TAG)
        return ok;

    if (run->refusal.text[0] && strstr(error->text, run->refusal.text))
        text_copy(error->word, sizeof(error->word), run->refusal.word);
    else
        rules_suggest_global(rules, error);
    task_place_error(task, error);
    return false;
}

AlarmOwner task_owner(const Task *task)
{
    return (AlarmOwner){ task_owner_kinds[task->kind], task->name };
}

static char *alarm_name(const Task *task, const char *suffix)
{
    return mem_format("%s.%s.%s", task_kind_names[task->kind], task->name, suffix);
}

/* The caller frees it. */
static char *own_alarm_name(const Task *task, OwnAlarm which)
{
    switch (which) {
    case OWN_FAILED:
        return alarm_name(task, "failed");
    case OWN_REPEATS:
        return alarm_name(task, "repeats");
    case OWN_WAITING:
        return alarm_name(task, "waiting");
    case OWN_CROSSED:
        return alarm_name(task, "crossed");
    default:
        return mem_format("interlock.%s.blind", task->name);
    }
}

void task_report(Task *task, OwnAlarm which, const char *message, Duration delay)
{
    if (!message && !task->status.alarmed[which])
        return;
    char *name = own_alarm_name(task, which);
    alarms_report(task->rules->host.alarms,
                  &(Condition){ .name = name,
                                .owner = task_owner(task),
                                .active = message != NULL,
                                .severity = which == OWN_FAILED || which == OWN_BLIND
                                                ? SEVERITY_CRITICAL
                                                : SEVERITY_WARNING,
                                .message = message,
                                .delay = message ? delay : 0,
                                .off_delay = message ? 0 : delay });
    task->status.alarmed[which] = message != NULL;
    free(name);
}

bool task_adopt_alarm(Task *task, const char *name)
{
    for (OwnAlarm which = 0; which < OWN_ALARMS; which++) {
        char *own = own_alarm_name(task, which);
        bool same = strcmp(own, name) == 0;
        free(own);
        /* The rule may have become an interlock, or ceased to be one. */
        if (same)
            return task->status.alarmed[which] =
                       which != (task->interlock ? OWN_WAITING : OWN_BLIND);
    }
    return task_alarm(task, name) != NULL;
}

static void set_state(Task *task, TaskState state)
{
    int change = (state == TASK_STARTING) - (task->status.state == TASK_STARTING);

    if (task->kind == TASK_RULE)
        task->rules->starting += change;
    if (task->interlock)
        task->rules->interlocks_starting += change;
    task->status.state = state;
}

/* What can still be wrong once a function has ended. If nothing is, `retain` is committed. */
static bool finish(Task *task, bool returned, Error *error)
{
    Rules *rules = task->rules;
    bool computed = task->kind == TASK_COMPUTED;
    bool sound = !computed || (!computed_find_cycle(task, error) &&
                               (!returned || computed_check_result(task, error)));
    bool ok = retain_finish(rules, returned && sound, error) && sound;

    if (ok && computed && returned)
        computed_take_result(task);
    lua_settop(sandbox_lua(rules->sandbox), 0);
    if (!ok)
        task_place_error(task, error);
    return ok;
}

/* TASK_RUNNING if it has returned normally. */
static TaskState attempt(Task *task, int function, Error *error)
{
    const TaskRun *run = &task->rules->run;
    bool returned = task_call(task, function, error);

    if (!finish(task, returned, error) || (!returned && run->missing == NO_TAG))
        return TASK_FAILED;
    if (returned)
        return TASK_RUNNING;
    return tags_get(task->rules->site->tags, run->missing)->awaited ? TASK_STARTING : TASK_WAITING;
}

bool task_run_lost(Task *task)
{
    TaskStatus *status = &task->status;
    TaskRun *run = &task->rules->run;
    Error error;

    if (run->now < status->lost_retry_at) {
        run->wake = status->lost_retry_at;
        return false;
    }
    TaskState end = attempt(task, task->lost, &error);
    if (end == TASK_FAILED) {
        task_report(task, OWN_FAILED, error.text, 0);
        run->wake = status->lost_retry_at =
            run->now + backoff(++status->lost_failures, FIRST_RETRY, MAX_RETRY_DELAY);
    } else if (end == TASK_RUNNING) {
        status->lost_failures = 0;
        task_commit_blocks(task);
        task_commit_effects(task, true);
    }
    /* A value that is about to come is no reason to let go of what it last asked for. */
    return end == TASK_RUNNING || end == TASK_STARTING;
}

static void fail(Task *task, const Error *error)
{
    TaskStatus *status = &task->status;

    set_state(task, TASK_FAILED);
    free(status->failure);
    status->failure = mem_strdup(error->text);
    task_report(task, OWN_FAILED, error->text, 0);
    if (task->kind == TASK_COMPUTED)
        computed_set_bad(task, QUALITY_INVALID);
    if (!task->schedule)
        status->retry_at =
            task->rules->run.now + backoff(++status->failures, FIRST_RETRY, MAX_RETRY_DELAY);
    task_fall_back(task, true);
}

/* Just after a start, a missing value is no outage: nothing lapses and nothing starts over. */
static void await(Task *task, TagId missing)
{
    set_state(task, TASK_STARTING);
    task->status.waiting_for = missing;
    task->rules->run.wake = NEVER;
    if (task->kind == TASK_COMPUTED)
        tags_await(task->rules->site->tags, task->tag, true);
}

static void wait_for(Task *task, TagId missing)
{
    bool news = task->status.state != TASK_WAITING || task->status.waiting_for != missing;

    set_state(task, TASK_WAITING);
    task->status.waiting_for = missing;
    if (task->kind == TASK_COMPUTED)
        computed_set_bad(task, tags_get(task->rules->site->tags, missing)->quality);
    task_fall_back(task, news);
}

static void succeed(Task *task)
{
    if (task->status.fallback && !task->status.failures && task->kind == TASK_RULE)
        log_info(task->rules->host.context->log, "%s \"%s\" is running again", task_word(task),
                 task->name);
    set_state(task, TASK_RUNNING);
    task->status.failures = 0;
    task_report(task, OWN_FAILED, NULL, 0);
    task_commit_blocks(task);
    task_commit_effects(task, false);
    task_see_again(task);
}

static void run_function(Task *task)
{
    const TaskRun *run = &task->rules->run;
    Error error;
    TaskState end = attempt(task, task->function, &error);

    if (end == TASK_RUNNING)
        succeed(task);
    else if (end == TASK_STARTING)
        await(task, run->missing);
    else if (end == TASK_WAITING)
        wait_for(task, run->missing);
    else
        fail(task, &error);
}

void task_run(Task *task)
{
    const TaskStatus *status = &task->status;
    TaskRun *run = &task->rules->run;
    const Clock *clock = task->rules->host.context->clock;

    task->due = task->timed = false;
    task->cycle++;
    task->last_run = run->now = clock_now(clock);
    run->wall = run->now + task->rules->wall_offset;
    run->wake = NEVER;
    if (status->state == TASK_FAILED && run->now < status->retry_at)
        task_fall_back(task, false);
    else
        run_function(task);
    task->run_time += clock_now(clock) - run->now;

    if (!task->schedule)
        timer_start_at(&task->timer, status->state == TASK_FAILED
                                         ? MIN_OF(run->wake, status->retry_at)
                                         : run->wake);
    else if (status->state == TASK_RUNNING || status->state == TASK_FAILED)
        schedule_done(task->schedule);
}

void task_add_inputs(const Task *task, Buffer *text)
{
    const TagTable *tags = task->rules->site->tags;

    for (size_t i = 0, shown = 0; i < task->inputs.count && shown < MAX_INPUTS_SHOWN; i++) {
        const TaskInput *input = task->inputs.items[i];
        const Tag *tag = tags_get(tags, input->tag);
        if (input->cycle != task->cycle)
            continue;
        json_text_add(text, tags_name(tags, input->tag).text,
                      tag->quality == QUALITY_GOOD ? tag->value : VALUE_NONE);
        shown++;
    }
}

json_t *task_inputs(const Task *task)
{
    Buffer text = { 0 };

    json_text_begin(&text, NULL, '{');
    task_add_inputs(task, &text);
    json_text_end(&text, '}');
    return json_text_to_tree(&text);
}

static json_t *forced_inputs(const Task *task)
{
    const TagTable *tags = task->rules->site->tags;
    json_t *names = json_array();

    for (size_t i = 0; i < task->inputs.count; i++) {
        const TaskInput *input = task->inputs.items[i];
        const Tag *tag = tags_get(tags, input->tag);
        if (input->cycle == task->cycle && tag->filter && tag->filter->forced_by)
            json_array_append_new(names, json_string(tags_name(tags, input->tag).text));
    }
    return names;
}

json_t *task_describe(const Task *task)
{
    static const char *const states[] = { "starting", "running", "waiting", "failed" };
    bool waits = task->status.state == TASK_STARTING || task->status.state == TASK_WAITING;
    TagName missing =
        waits ? tags_name(task->rules->site->tags, task->status.waiting_for) : (TagName){ "" };
    json_t *json =
        json_pack("{ss ss ss? si si ss ss? ss? sI sf so sn sn so so so}", "name", task->name,
                  "kind", task_kind_names[task->kind], "file",
                  utf8_valid(task->file, strlen(task->file)) ? task->file : NULL, "line",
                  task->line, "priority", task->priority, "state", states[task->status.state],
                  "waiting_for", waits ? missing.text : NULL, "error",
                  task->status.state == TASK_FAILED ? task->status.failure : NULL, "runs",
                  (json_int_t)task->cycle, "run_seconds", duration_seconds(task->run_time),
                  "last_run", moment_describe(task->rules->host.context->clock, task->last_run),
                  "when", "next_run", "inputs", task_inputs(task), "demands",
                  task_describe_demands(task, false), "blocks", task_describe_blocks(task));

    json_object_update_new(
        json, json_pack("{sb so ss? so}", "interlock", task->interlock, "limits",
                        task_describe_demands(task, true), "fallback",
                        fallback_names[task->status.fallback], "blind_since",
                        moment_describe(task->rules->host.context->clock,
                                        task->status.fallback ? task->status.blind_since : 0)));

    json_object_set_new(json, "forced", forced_inputs(task));
    json_object_update_new(json, task_describe_explanation(task));
    if (task->schedule)
        schedule_describe(task->schedule, json);
    return json;
}

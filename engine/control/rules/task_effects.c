/* What a task asks of the world: demands, alarms, writes, commands and notifications. */
#include "task.h"

#include <string.h>

#define MAX_TASK_ALARMS 2048
/* One line may notify in this many runs in a row, if it has something new to say each time. */
#define MAX_RUNS_IN_A_ROW 3
#define ACTION_BURST 60
#define ACTION_PERIOD (10 * SECOND)

static void demand_inputs(const Demand *demand, Buffer *text)
{
    task_add_inputs(CONTAINER_OF(demand, StagedDemand, demand)->task, text);
}

StagedDemand *task_demand(Task *task, TagId tag, bool is_limit, int priority)
{
    for (size_t i = 0; i < task->effects.demands.count; i++)
        if (task->effects.demands.items[i]->demand.tag == tag &&
            task->effects.demands.items[i]->demand.is_limit == is_limit &&
            task->effects.demands.items[i]->demand.priority == priority)
            return task->effects.demands.items[i];

    StagedDemand *staged = MEM_NEW(StagedDemand);
    staged->task = task;
    staged->demand = (Demand){ .tag = tag,
                               .rule = task->name,
                               .priority = priority,
                               .order = task->order,
                               .interlock = task->interlock,
                               .is_limit = is_limit,
                               .inputs = demand_inputs };
    *VECTOR_PUSH(task->effects.demands) = staged;
    tags_want(task->rules->site->tags, tag);
    return staged;
}

TaskAlarm *task_alarm(Task *task, const char *name)
{
    TaskAlarm *alarm = names_get(&task->effects.alarms_by_name, name);

    if (alarm || task->effects.alarms.count >= MAX_TASK_ALARMS)
        return alarm;
    alarm = MEM_NEW(TaskAlarm);
    alarm->name = mem_strdup(name);
    alarm->staged.severity = SEVERITY_WARNING;
    *VECTOR_PUSH(task->effects.alarms) = alarm;
    names_put(&task->effects.alarms_by_name, alarm->name, alarm);
    return alarm;
}

void actions_clear(Actions *actions)
{
    for (size_t i = 0; i < actions->count; i++) {
        value_keep(&actions->items[i].value, VALUE_NONE);
        json_decref(actions->items[i].data);
    }
    actions->count = 0;
}

/* Only a rule can repeat by accident. A schedule repeats because it was asked to. */
static bool is_repeated(Task *task, Action *action)
{
    if (task->kind != TASK_RULE)
        return false;
    for (size_t i = 0; i < task->effects.last_actions.count; i++) {
        const Action *last = &task->effects.last_actions.items[i];
        if (last->kind != action->kind || last->place.line != action->place.line ||
            last->place.file != action->place.file)
            continue;
        action->runs_here = last->runs_here + 1;
        action->repeated |= value_equal(last->value, action->value) &&
                            (last->data == action->data || json_equal(last->data, action->data));
    }
    return action->repeated || action->runs_here >= MAX_RUNS_IN_A_ROW ||
           !rate_take(&task->effects.actions_spent, task->rules->run.now, ACTION_BURST,
                      ACTION_PERIOD);
}

static void report_repeats(Task *task, const Action *held)
{
    char *message = NULL;
    if (held)
        message = mem_format("%s:%d: rule \"%s\" repeats a %s run after run, so it is held back; "
                             "put the call under `if rising(...)`",
                             held->place.file, held->place.line, task->name,
                             held->kind == ACTION_COMMAND ? "command" : "notification");
    task_report(task, OWN_REPEATS, message, 0);
    free(message);
}

static json_t *reason_of(const Task *task)
{
    return json_pack("{ss so}", "rule", task->name, "inputs", task_inputs(task));
}

static json_t *text_in(const json_t *data, const char *key)
{
    json_t *value = json_object_get(data, key);

    return json_is_string(value) ? value : NULL;
}

static void journal_test(const Task *task, const Action *action)
{
    const EngineContext *context = task->rules->host.context;

    store_append(context->store, STORE_JOURNAL, clock_wall(context->clock),
                 json_pack("{ss sO* ss sO* ss sO*}", "kind", "test", "tag",
                           text_in(action->data, "device"), "rule", task->name, "outcome",
                           text_in(action->data, "result"), "detail", action->value.text, "inputs",
                           action->data));
    store_commit_now(context->store);
}

static void perform(Task *task, const Action *action)
{
    const RulesHost *host = &task->rules->host;

    if (action->kind == ACTION_WRITE) {
        outputs_write(host->outputs, action->tag, action->value, reason_of(task));
    } else if (action->kind == ACTION_COMMAND) {
        json_t *entry = json_pack("{ss ss}", "kind", "command", "tag", action->value.text);
        json_object_update_new(entry, reason_of(task));
        site_devices_command(host->devices, action->value.text, action->data, entry);
    } else {
        if (action->is_test)
            journal_test(task, action);
        log_info(host->context->log, "notification from \"%s\": %s", task->name,
                 action->value.text);
        host->events.emit(host->events.context, &(Event){ .type = "notification",
                                                          .time = clock_wall(host->context->clock),
                                                          .rule = task->name,
                                                          .severity = SEVERITY_INFO,
                                                          .message = action->value.text,
                                                          .data = action->data });
    }
}

/* A write of what is there already does nothing, however often it is repeated. */
static bool is_idle(const Task *task, const Action *action)
{
    return action->kind == ACTION_WRITE &&
           value_equal(tags_get(task->rules->site->tags, action->tag)->value, action->value);
}

static void commit_actions(Task *task)
{
    Actions *actions = &task->rules->run.actions, last = task->effects.last_actions;
    const Action *held = NULL;

    if (!actions->count && !last.count && !task->status.alarmed[OWN_REPEATS])
        return;
    for (size_t i = 0; i < actions->count; i++) {
        Action *action = &actions->items[i];
        task->rules->changes += !is_idle(task, action);
        if (action->kind != ACTION_WRITE && is_repeated(task, action))
            held = action;
        else
            perform(task, action);
    }
    report_repeats(task, held);
    task->effects.last_actions = *actions;
    *actions = last;
}

/* Whether it has changed. */
static bool commit_demand(Task *task, StagedDemand *staged)
{
    Outputs *outputs = task->rules->host.outputs;
    Demand *demand = &staged->demand;
    bool stood = demand->value.type != VALUE_NIL;

    demand->restored = false;
    if (staged->run != task->run) {
        outputs_withdraw(demand, "stopped asking", false);
        return stood;
    }
    bool same = demand->is_limit ? stood && demand->min == staged->min && demand->max == staged->max
                                 : value_equal(demand->value, staged->value);
    if (demand->is_limit)
        outputs_limit(outputs, demand, staged->min, staged->max);
    else
        outputs_demand(outputs, demand, staged->value);
    /* That an interlock has tripped must outlive a power cut. Its every step need not. */
    if (task->interlock && !stood)
        store_commit_now(task->rules->host.context->store);
    return !same;
}

/* What `lost` does not mention is not known, and so keeps its state. */
static void commit_alarm(const Task *task, TaskAlarm *alarm, bool by_lost)
{
    Condition condition = alarm->staged;

    if (by_lost && alarm->run != task->run && !alarm->by_lost)
        return;
    alarm->by_lost = by_lost;
    condition.name = alarm->name;
    condition.owner = task_owner(task);
    condition.active &= alarm->run == task->run;
    condition.message = alarm->message.length ? alarm->message.data : NULL;
    alarms_report(task->rules->host.alarms, &condition);
}

static void report_crossed(Task *task, const char *block)
{
    char *message =
        !block ? NULL
               : mem_format("The two settings of hysteresis \"%s\" in \"%s\" are the wrong way "
                            "round, so each is used for the other",
                            block, task->name);

    task_report(task, OWN_CROSSED, message, 0);
    free(message);
}

void task_commit_effects(Task *task, bool by_lost)
{
    bool changed = false;

    for (size_t i = 0; i < task->effects.demands.count; i++)
        changed |= commit_demand(task, task->effects.demands.items[i]);
    task->status.has_seen = true;
    if (changed)
        task_save_demands(task, false);
    for (size_t i = 0; i < task->effects.alarms.count; i++)
        commit_alarm(task, task->effects.alarms.items[i], by_lost);
    report_crossed(task, task->rules->run.crossed);
    task_commit_explanation(task);
    commit_actions(task);
}

void task_hold_effects(Task *task)
{
    for (size_t i = 0; i < task->effects.demands.count; i++) {
        task->effects.demands.items[i]->demand.restored = false;
    }
    for (size_t i = 0; i < task->effects.alarms.count; i++)
        alarms_hold(task->rules->host.alarms, task->effects.alarms.items[i]->name,
                    task_owner(task));
}

void task_withdraw_demands(Task *task, const char *why)
{
    for (size_t i = 0; i < task->effects.demands.count; i++)
        outputs_withdraw(&task->effects.demands.items[i]->demand, why, true);
}

void task_free_effects(Task *task)
{
    for (size_t i = 0; i < task->effects.demands.count; i++) {
        value_keep(&task->effects.demands.items[i]->value, VALUE_NONE);
        value_keep(&task->effects.demands.items[i]->demand.value, VALUE_NONE);
        free(task->effects.demands.items[i]);
    }
    for (size_t i = 0; i < task->effects.alarms.count; i++) {
        buffer_deinit(&task->effects.alarms.items[i]->message);
        free(task->effects.alarms.items[i]->name);
        free(task->effects.alarms.items[i]);
    }
    actions_clear(&task->effects.last_actions);
    names_deinit(&task->effects.alarms_by_name);
    free(task->effects.last_actions.items);
    free(task->effects.alarms.items);
    free(task->effects.demands.items);
}

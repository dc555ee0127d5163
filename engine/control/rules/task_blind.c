/*
 * What becomes of a task that is blind: one whose function waits for a tag, or fails.
 *
 * For its ride-through it keeps what it has asked for, with its timers paused. Then its `lost`
 * takes over, if it has one. Otherwise an interlock goes on keeping, and a rule's demands lapse.
 *
 * Its alarm counts up while it is blind and down while it sees, so that a sensor which is good for
 * a moment now and then cannot hide it.
 */
#include "task.h"

#include <stdio.h>

#define BLIND_ALARM_DELAY MINUTE
#define WAITING_ALARM_DELAY (5 * MINUTE)
/* How often a waiting rule looks whether its source's offline alarm has come or gone. */
#define RECHECK_PERIOD (30 * SECOND)

const char *const fallback_names[] = { NULL, "riding_through", "keeping", "lost", "lapsed" };

/* The tag at the bottom of it, if the task waits for computed tags that wait in their turn. */
static TagId root_cause(const Task *task)
{
    const Rules *rules = task->rules;

    for (size_t depth = 0; depth < rules->tasks.count; depth++) {
        const Task *producer =
            names_get(&rules->by_name[TASK_COMPUTED],
                      tags_name(rules->site->tags, task->status.waiting_for).text);
        if (!producer || producer->status.state != TASK_WAITING)
            break;
        task = producer;
    }
    return task->status.waiting_for;
}

static void describe_cause(const Task *task, char *text, size_t size)
{
    const TagTable *tags = task->rules->site->tags;

    if (task->status.state == TASK_FAILED) {
        snprintf(text, size, "failed");
        return;
    }
    const Tag *tag = tags_get(tags, task->status.waiting_for);
    const char *problem = tag->filter ? tag->filter->problem : NULL;
    snprintf(text, size, "is waiting for %s, which is %s%s%s",
             tags_name(tags, task->status.waiting_for).text, quality_names[tag->quality],
             problem ? ": " : "", problem ? problem : "");
}

/* The owner has heard of a source that is offline. A tag that a scenario never sets is no fault. */
static bool waiting_is_news(const Task *task)
{
    const RulesHost *host = &task->rules->host;
    const TagTable *tags = task->rules->site->tags;
    TagName offline;

    if (task->status.state != TASK_WAITING)
        return false;
    TagId cause = root_cause(task);
    snprintf(offline.text, sizeof(offline.text), "%s.offline", tags_group_name(tags, cause));
    return !alarms_active(host->alarms, offline.text) &&
           (host->context->links->polls || tags_get(tags, cause)->quality != QUALITY_UNKNOWN);
}

static Duration alarm_delay(const Task *task)
{
    return task->interlock ? BLIND_ALARM_DELAY : WAITING_ALARM_DELAY;
}

/* Without a cause, the alarm clears after the delay. */
static void report_blindness(Task *task, const char *cause, Duration delay)
{
    static const char *const meanwhile[] = { [FALLBACK_RIDING] = "keeps what it last asked for",
                                             [FALLBACK_KEEPING] = "keeps what it last asked for",
                                             [FALLBACK_LOST] = "does what its `lost` says",
                                             [FALLBACK_LAPSED] = "asks for nothing" };
    char *message = NULL;

    if (task->kind != TASK_RULE)
        return;
    if (cause && (task->interlock || waiting_is_news(task)))
        message = mem_format("%s \"%s\" %s; it %s", task_word(task), task->name, cause,
                             meanwhile[task->status.fallback]);
    task_report(task, task->interlock ? OWN_BLIND : OWN_WAITING, message, delay);
    free(message);
}

static Fallback fallback_now(Task *task)
{
    const TaskStatus *status = &task->status;
    TaskRun *run = &task->rules->run;
    Instant ride_end = status->blind_since + task_ride_through(task);
    /* One that has never seen has nothing to ride on. */
    bool may_ride = status->state == TASK_WAITING && status->fallback <= FALLBACK_RIDING &&
                    (status->has_seen || task->lost == LUA_NOREF);

    if (may_ride && run->now < ride_end) {
        run->wake = ride_end;
        return FALLBACK_RIDING;
    }
    return task->lost != LUA_NOREF ? FALLBACK_LOST
           : task->interlock       ? FALLBACK_KEEPING
                                   : FALLBACK_LAPSED;
}

void task_fall_back(Task *task, bool news)
{
    TaskStatus *status = &task->status;
    TaskRun *run = &task->rules->run;
    Fallback before = status->fallback;
    char cause[sizeof(TagName) + 256];

    run->wake = NEVER;
    if (!status->blind_since) {
        status->blind_since = run->now;
        status->blind_before = MAX_OF(status->blind_before - (run->now - status->seen_since), 0);
    }
    status->fallback = fallback_now(task);
    describe_cause(task, cause, sizeof(cause));
    if (status->state == TASK_WAITING && (news || status->fallback != before))
        log_at(task->rules->host.context->log,
               task->kind == TASK_COMPUTED ? LEVEL_DEBUG : LEVEL_INFO, "%s \"%s\" %s%s",
               task_word(task), task->name, cause,
               status->fallback == FALLBACK_RIDING ? "; riding through" : "");
    if (before == FALLBACK_NONE) {
        task_hold_effects(task);
        task_pause_blocks(task);
    }
    if (before < FALLBACK_LOST && status->fallback >= FALLBACK_LOST)
        task_restart_blocks(task);
    bool answered = status->fallback == FALLBACK_LOST && task_run_lost(task);
    if (status->fallback >= FALLBACK_LOST && !answered && !task->interlock)
        task_withdraw_demands(task, cause);
    if (status->fallback != before)
        task_save_demands(task, false);
    report_blindness(task, cause, alarm_delay(task) - status->blind_before);
    if (task->kind == TASK_RULE && !task->interlock && status->state == TASK_WAITING)
        run->wake = MIN_OF(run->wake, run->now + RECHECK_PERIOD);
}

void task_see_again(Task *task)
{
    TaskStatus *status = &task->status;
    bool was_blind = status->blind_since != 0, flickers = false;

    if (was_blind) {
        Duration spell = task->rules->run.now - status->blind_since, most = alarm_delay(task);
        flickers = status->blind_before > 0 && spell < most;
        /* A spell that was long enough by itself has had its alarm, or its source has. */
        status->blind_before = spell < most ? MIN_OF(status->blind_before + spell, most) : 0;
        status->seen_since = task->rules->run.now;
    }
    status->blind_since = 0;
    status->fallback = FALLBACK_NONE;
    /* An alarm that short spells have raised waits for the next one. */
    report_blindness(task, NULL, flickers ? alarm_delay(task) : 0);
    if (was_blind)
        task_save_demands(task, false);
}

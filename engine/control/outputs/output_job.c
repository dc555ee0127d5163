/* One write or release of an output: its wear, its journal entry, and what its outcome leads to. */
#include "output_job.h"

#include <stdio.h>
#include <string.h>

#include "wattloop/base/json_text.h"

#define QUICK_TRIES 3
#define FIRST_RETRY (500 * MILLISECOND)
#define SLOW_RETRY MINUTE
#define SLOW_RETRY_STORED HOUR
#define BUSY_ALARM_DELAY MINUTE

void output_report(Output *output, const char *suffix, bool active, Duration delay)
{
    char name[sizeof(TagName) + 16];

    if (!active && !output->alarmed)
        return;
    snprintf(name, sizeof(name), "%s.%s", output->name, suffix);
    output->alarmed |= active;
    alarms_report(
        output->outputs->alarms,
        &(Condition){ .name = name,
                      .owner = { OWNER_OUTPUT, output->key },
                      .active = active,
                      .severity = strcmp(suffix, "wear") ? SEVERITY_CRITICAL : SEVERITY_WARNING,
                      .message = output->problem,
                      .delay = delay });
}

void output_set_problem(Output *output, const char *what, const char *detail)
{
    free(output->problem);
    output->problem = mem_format("%s %s: %s", output->name, what, detail);
}

void output_all_is_well(Output *output)
{
    output_report(output, "write_failed", false, 0);
    output_report(output, "release_owed", false, 0);
    output_report(output, "wear", false, 0);
    output->alarmed = false;
    output->attempt.failures = 0;
    output->attempt.retry_at = 0;
    free(output->problem);
    output->problem = NULL;
}

static void forget_old_wear(Output *output)
{
    OutputExtras *extras = output_extras(output);
    size_t old = 0;

    while (old < extras->wear.count && extras->wear.items[old] + DAY <= now_of(output))
        old++;
    extras->wear.count -= old;
    if (old)
        memmove(extras->wear.items, extras->wear.items + old, extras->wear.count * sizeof(Instant));
}

static bool is_interlocked(const Output *output)
{
    Choice choice = output_choice(output);

    return choice_interlock(&choice) != NULL;
}

bool output_wear_allows(Output *output)
{
    size_t budget = (size_t)output->limits.writes_per_day * (is_interlocked(output) ? 2 : 1);
    char detail[128];

    if (!output_spec(output)->stored)
        return true;
    forget_old_wear(output);
    const OutputExtras *extras = output->extras;
    if (extras->wear.count < budget ||
        output_reached(output, extras->wear.items[extras->wear.count - budget] + DAY))
        return true;
    snprintf(detail, sizeof(detail),
             "it is stored in flash, and its %zu writes a day are spent (see writes_per_day)",
             budget);
    output_set_problem(output, "is not written", detail);
    output_report(output, "wear", true, 0);
    return false;
}

bool output_wear_left(Output *output)
{
    if (!output_spec(output)->stored)
        return true;
    forget_old_wear(output);
    return output->extras->wear.count < (size_t)output->limits.writes_per_day;
}

void output_count_wear(Output *output)
{
    if (!output_spec(output)->stored)
        return;
    forget_old_wear(output);
    *VECTOR_PUSH(output->extras->wear) = now_of(output);
    output_save_history(output);
    store_commit_now(context_of(output)->store);
}

void output_drop_once(Output *output)
{
    value_keep(&output->extras->once, VALUE_NONE);
    json_decref(output->extras->once_reason);
    output->extras->once_reason = NULL;
}

void output_drop_claim(Output *output)
{
    log_info(context_of(output)->log, "%s is released: %s", output->name, output->release_reason);
    output->state = OUTPUT_RELEASED;
    output->announced = NULL;
    output->attempt.drifts = 0;
    output_save_claim(output);
    /* A claim left on disk would have the next start release what is no longer ours. */
    store_commit_now(context_of(output)->store);
}

Duration output_slow_retry(const Output *output)
{
    const TagSpec *spec = output_spec(output);

    if (spec->refresh)
        return MIN_OF(MAX_OF(spec->refresh, FIRST_RETRY), SLOW_RETRY);
    return spec->stored ? SLOW_RETRY_STORED : SLOW_RETRY;
}

/* The device did nothing, so it costs neither a try nor wear. The wait was in the job itself. */
static void job_put_off(Output *output, OutputState job, const char *message)
{
    bool releasing = job == OUTPUT_RELEASING;

    if (output_spec(output)->stored && output->extras->wear.count > 0) {
        output->extras->wear.count--;
        output_save_history(output);
    }
    output->attempt.retry_at = now_of(output) + FIRST_RETRY;
    output_set_problem(output, releasing ? "is not yet released" : "was not written", message);
    if (!output->attempt.busy)
        log_warning(context_of(output)->log, "%s", output->problem);
    output_report(output, releasing ? "release_owed" : "write_failed", true,
                  releasing ? OWED_ALARM_DELAY : BUSY_ALARM_DELAY);
}

static void job_failed(Output *output, OutputState job, Outcome outcome, const char *message)
{
    bool spent = ++output->attempt.failures >= QUICK_TRIES;
    /* A release that gets no answer wears nothing, and is too important to leave for long. */
    Duration slow = job == OUTPUT_RELEASING && outcome == OUTCOME_UNREACHABLE
                        ? 5 * SECOND
                        : output_slow_retry(output);

    /* A device that fails for a few seconds without going offline must not cost a minute. */
    bool passing =
        job != OUTPUT_RELEASING && outcome == OUTCOME_UNREACHABLE && !output_spec(output)->stored;

    output->attempt.retry_at =
        now_of(output) +
        (spent && !passing ? slow : backoff(output->attempt.failures, FIRST_RETRY, slow));
    output_set_problem(output, job == OUTPUT_RELEASING ? "is not yet released" : "was not written",
                       message);
    log_at(context_of(output)->log, output->attempt.failures == 1 ? LEVEL_WARNING : LEVEL_DEBUG,
           "%s", output->problem);
    if (job == OUTPUT_RELEASING)
        output_report(output, "release_owed", true,
                      spent && output->device->online ? 0 : OWED_ALARM_DELAY);
    else if (spent)
        output_report(output, "write_failed", true, 0);
}

static void job_succeeded(Output *output, OutputState job)
{
    /* A fifth is left for the wait on the line. */
    output->attempt.refresh_at = output->attempt.began_at + output_spec(output)->refresh / 5 * 4;
    if (output->dwell.stage == SWITCH_SENT)
        output_switch_done(output);
    if (job == OUTPUT_RELEASING)
        output_drop_claim(output);
    if (job == OUTPUT_WRITING_ONCE && value_equal(output->extras->once, output->attempt.value))
        output_drop_once(output);
    if (output->attempt.drifts < MAX_DRIFTS || output_reached(output, output->attempt.calm_at))
        output_all_is_well(output);
}

static void on_job_done(void *context, Outcome outcome, const char *message)
{
    Output *output = context;
    OutputState job = output->state;
    bool busy = outcome == OUTCOME_BUSY;

    output->state = output_claimed(output) ? OUTPUT_CLAIMED : OUTPUT_RELEASED;
    output->attempt.ended_at = now_of(output);
    output->attempt.confirmed = outcome == OUTCOME_DONE;
    if (output->attempt.entry.length && !(busy && output->attempt.busy))
        journal_outcome(context_of(output)->store, output->attempt.entry_time,
                        &output->attempt.entry, outcome_names[outcome], message);
    buffer_deinit(&output->attempt.entry);
    if (outcome == OUTCOME_DONE)
        job_succeeded(output, job);
    else if (busy && !output->outputs->stopping)
        job_put_off(output, job, message);
    else
        job_failed(output, job, outcome, message);
    output->attempt.busy = busy;
    output_mark_due(output);
}

Buffer output_begin_entry(const Output *output, OutputState job, Value value)
{
    const Tag *tag = tag_of(output);
    const char *reason = output->release_reason;
    Buffer entry = { 0 };

    json_text_begin(&entry, NULL, '{');
    json_text_add(&entry, "kind", VALUE_OF_TEXT(job == OUTPUT_RELEASING ? "release" : "write"));
    json_text_add(&entry, "tag", VALUE_OF_TEXT(output->name));
    json_text_add(&entry, "value", value);
    if (tag && tag->quality == QUALITY_GOOD)
        json_text_add(&entry, "was", tag->value);
    if (job == OUTPUT_RELEASING)
        json_text_add(&entry, "reason", reason ? VALUE_OF_TEXT(reason) : VALUE_NONE);
    else if (job == OUTPUT_WRITING_ONCE)
        json_text_merge(&entry, json_incref(output->extras->once_reason));
    else
        output_add_reason(output, &entry);
    return entry;
}

void output_send_job(Output *output, OutputState job, Value value, bool urgent)
{
    const SiteDevice *device = output->device;

    output->state = job;
    if (output->dwell.stage == SWITCH_UNSENT)
        output->dwell.stage = SWITCH_SENT;
    value_keep(&output->attempt.value, value);
    output->attempt.began_at = now_of(output);
    if (value.type == VALUE_NIL)
        device->links->release(device->link, output->index, on_job_done, output);
    else if (device->links->write_urgent && urgent)
        device->links->write_urgent(device->link, output->index, value, on_job_done, output);
    else
        device->links->write(device->link, output->index, value, on_job_done, output);
}

void output_start_job(Output *output, OutputState job, Value value)
{
    output_send_job(output, job, value, job == OUTPUT_RELEASING || is_interlocked(output));
    output_count_wear(output);
    output->attempt.entry = output_begin_entry(output, job, value);
    output->attempt.entry_time = clock_wall(context_of(output)->clock);
}

bool output_gave_up(const Output *output)
{
    return output->attempt.failures >= QUICK_TRIES;
}

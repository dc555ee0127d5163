/*
 * Brings the device to an output's target. There is no queue: each step compares the target with
 * what the device reports and starts at most one job, so a device that was away gets only the
 * latest demand. The order is always claim on disk, write, release, claim off disk.
 */
#include "output_job.h"

#include <math.h>

static bool reports(const Output *output, Value value)
{
    const Tag *tag = tag_of(output);

    return tag && tag->quality == QUALITY_GOOD && value_equal(tag->value, value);
}

/*
 * Zero is always written exactly, since it usually means "stop"; so is what a person or an
 * interlock asks for. Nor may a deadband leave the device outside a limit.
 */
static bool within_deadband(const Output *output, Value value)
{
    const Tag *tag = tag_of(output);
    const OutputLimits *limits = &output->limits;
    double reported = value_number(tag->value);

    if (tag->quality != QUALITY_GOOD || !value_is_number(value) || value_number(value) == 0 ||
        !(fabs(reported - value_number(value)) < limits->deadband))
        return false;
    Choice choice = output_choice(output);
    return !choice.override && !(choice.winner && choice.winner->interlock) &&
           reported >= fmax(limits->min, choice.min) && reported <= fmin(limits->max, choice.max);
}

/* A tag that cannot be read back is taken to hold what the device last accepted. */
static bool holds(const Output *output, Value value)
{
    if (tag_of(output)->quality != QUALITY_GOOD)
        return output->attempt.confirmed && value_equal(output->attempt.value, value);
    return reports(output, value);
}

bool output_in_place(const Output *output)
{
    return output_claimed(output) && output->device->online &&
           (holds(output, output->target) || within_deadband(output, output->target));
}

/* A stand-in has every tag. */
static bool is_lacking(const Output *output)
{
    return output->device->links->has_tag && site_device_lacks(output->device, output->tag);
}

/* The site itself says that the device lacks it. */
static bool is_unfitted(const Output *output)
{
    return is_lacking(output) && !site_check_fitted(output->outputs->site, output->tag, NULL);
}

/* Whether the device is there, and has had the time to tell what the tag holds. */
static bool ready(Output *output)
{
    const Tag *tag = tag_of(output);

    tags_want(output->outputs->site->tags, output->tag);
    if (!output->device->online)
        return false;
    if (tag->quality == QUALITY_GOOD || tag->quality == QUALITY_INVALID || tag->spec->write_only ||
        !output->device->links->polls || is_unfitted(output)) {
        output->unread_since = 0;
        return true;
    }
    if (!output->unread_since)
        output->unread_since = now_of(output);
    return output_reached(output, output->unread_since +
                                      site_stale_after(output->device->declared, POLL_FAST));
}

/* A value that has not failed yet is tried at once, however the last one fared. */
static bool may_try(Output *output, Value value)
{
    return !value_equal(output->attempt.value, value) ||
           output_reached(output, output->attempt.retry_at);
}

static void on_claim_stored(StoreSync *sync, UNUSED bool on_disk)
{
    Output *output = CONTAINER_OF(sync, Output, claim.sync);

    /* Without a disk, control goes on: the store has raised its own alarm. */
    output->state = OUTPUT_CLAIMED;
    output_mark_due(output);
}

/* What we ourselves wrote through a former address is no value to go back to. */
static void note_found_value(Output *output)
{
    OutputExtras *extras = output_extras(output);
    bool ours = extras->former_held.type != VALUE_NIL && reports(output, extras->former_held);

    value_keep(&output->claim.release_to, ours ? extras->former_found : tag_of(output)->value);
    value_keep(&extras->former_held, VALUE_NONE);
    value_keep(&extras->held, VALUE_NONE);
}

static void note_held_value(Output *output)
{
    if (!output->claim.restores || reports(output, output_extras(output)->held))
        return;
    value_keep(&output->extras->held, tag_of(output)->value);
    output_save_held(output);
}

static void claim(Output *output)
{
    /* A claim could never be released. */
    if (is_lacking(output)) {
        output_set_problem(output, "is not written", "this device does not have it");
        output_report(output, "write_failed", true, 0);
        return;
    }
    output->claim.restores = true;
    output_update_release(output);
    if (output->claim.restores && tag_of(output)->quality != QUALITY_GOOD &&
        output->device->links->polls) {
        output_set_problem(
            output, "is not written",
            "it cannot be read, so it could not be put back; give it a `safe` value");
        output_report(output, "write_failed", true, 0);
        return;
    }
    if (output->claim.restores)
        note_found_value(output);
    output->state = OUTPUT_CLAIMING;
    output_save_claim(output);
    output->claim.sync.done = on_claim_stored;
    store_sync(context_of(output)->store, &output->claim.sync);
}

/* The device took this very value, and now reports another. */
static void note_drift(Output *output)
{
    bool soon = now_of(output) < output->attempt.calm_at;

    output->attempt.confirmed = false;
    output->attempt.calm_at = now_of(output) + MINUTE;
    output->attempt.drifts = soon ? output->attempt.drifts + 1 : 1;
    log_at(context_of(output)->log,
           output->attempt.drifts <= MAX_DRIFTS ? LEVEL_WARNING : LEVEL_DEBUG,
           "%s: the device reports %s, not %s", output->name,
           value_text(tag_of(output)->value).text, value_text(output->target).text);
    if (output->attempt.drifts < MAX_DRIFTS)
        return;
    output->attempt.retry_at = now_of(output) + output_slow_retry(output);
    output->attempt.calm_at = output->attempt.retry_at + MINUTE;
    output_set_problem(output, "does not stay as written", "is something else writing it?");
    output_report(output, "write_failed", true, 0);
}

/* A regulator writes all the time, so a write gets a line only if it is `news` or changes hands. */
static void announce(Output *output, const char *prefix, bool news)
{
    Choice choice = output_choice(output);
    const Demand *decider = choice.limit ? choice.limit : choice.winner;
    Log *log = context_of(output)->log;
    LogLevel level = decider == output->announced && !news ? LEVEL_DEBUG : LEVEL_INFO;

    if (decider && level >= log->least)
        log_at(log, level, "%s%s = %s, %s %s \"%s\"", prefix, output->name,
               value_text(output->target).text, choice.limit ? "limited by" : "for",
               decider->interlock ? "interlock" : "rule", decider->rule);
    else if (!decider && choice.override)
        log_info(log, "%s%s = %s, by override", prefix, output->name,
                 value_text(output->target).text);
    output->announced = decider;
}

/* Gives whether it is due. It is urgent, since the device would let go during a long command. */
static bool refresh(Output *output)
{
    const WriteAttempt *attempt = &output->attempt;

    if (!output_spec(output)->refresh || !output->device->links->polls ||
        !output_reached(output, attempt->refresh_at))
        return false;
    /* Within a deadband, what the device holds is not the target. */
    bool as_written = attempt->confirmed && holds(output, attempt->value);
    if (output_reached(output, attempt->retry_at))
        output_send_job(output, OUTPUT_WRITING, as_written ? attempt->value : output->target, true);
    return true;
}

void output_refresh(Output *output)
{
    if (output->state == OUTPUT_CLAIMED && output->target.type != VALUE_NIL &&
        output->tag != NO_TAG && output_in_place(output))
        refresh(output);
}

static void hold(Output *output)
{
    if (!ready(output))
        return;
    if (!output_claimed(output)) {
        claim(output);
        return;
    }
    output_report(output, "release_owed", false, 0);
    if (output_in_place(output)) {
        note_held_value(output);
        output_switch_done(output);
        if (refresh(output))
            return;
        if (output->attempt.drifts < MAX_DRIFTS || output_reached(output, output->attempt.calm_at))
            output_all_is_well(output);
        return;
    }
    if (output->attempt.confirmed && value_equal(output->attempt.value, output->target))
        note_drift(output);
    if (!may_try(output, output->target) || !output_wear_allows(output))
        return;
    bool switches =
        !value_is_number(output->target) && !value_equal(output->attempt.value, output->target);
    output_start_job(output, OUTPUT_WRITING, output->target);
    announce(output, "", switches);
}

/* After a write that got no answer, only a later reading shows what the device holds. */
static bool already_released(const Output *output)
{
    /* Release 0.1.0 claimed relays that the board does not have. */
    if (is_unfitted(output))
        return true;
    if (output_spec(output)->output)
        return false;
    if (output->claim.release_to.type == VALUE_NIL)
        return true;
    return reports(output, output->claim.release_to) &&
           (output->attempt.confirmed || tag_of(output)->time > output->attempt.ended_at);
}

static void release(Output *output)
{
    const Tag *tag = tag_of(output);
    bool again = output->attempt.failures > 0 &&
                 value_equal(output->attempt.value, output->claim.release_to);

    /* Reading first spares a stored tag a write that changes nothing. */
    if (tag && tag->awaited && output_spec(output)->stored && !output->outputs->stopping) {
        tags_want(output->outputs->site->tags, output->tag);
        return;
    }
    if (already_released(output)) {
        output_switch_done(output);
        output_drop_claim(output);
        output_all_is_well(output);
        output_mark_due(output);
        return;
    }
    /* A try that cannot arrive would count as wear, and the rule may well be back with the device.
     */
    if (output_spec(output)->stored && !output->device->online && output->device->problem &&
        !output->outputs->stopping) {
        output_set_problem(output, "is not yet released", output->device->problem);
        output_report(output, "release_owed", true, OWED_ALARM_DELAY);
        return;
    }
    /* At a stop there is no time to wait until polling finds the device again. */
    bool worth_trying =
        output->device->online || (output->outputs->stopping && !output_gave_up(output));
    if (!again)
        output->attempt.failures = 0;
    else if (!worth_trying || !output_reached(output, output->attempt.retry_at))
        return;
    output_start_job(output, OUTPUT_RELEASING, output->claim.release_to);
}

/* While a demand holds the tag, a write() changes what a release will put back. */
static void defer_once(Output *output)
{
    if (output->claim.restores) {
        value_keep(&output->claim.release_to, output->extras->once);
        output_save_claim(output);
    }
    log_at(context_of(output)->log, LEVEL_DEBUG, "%s: a write is overruled by a demand",
           output->name);
    output_drop_once(output);
}

static void write_once(Output *output)
{
    OutputExtras *extras = output->extras;

    if (value_is_number(extras->once))
        extras->once = output_fit(output, extras->once);
    if (ready(output) && holds(output, extras->once)) {
        output_drop_once(output);
        output_all_is_well(output);
    } else if (output_reached(output, extras->once_expires)) {
        if (!output->problem)
            output_set_problem(output, "was not written", "its device did not answer in time");
        output_report(output, "write_failed", true, 0);
        output_drop_once(output);
    } else if (ready(output) && may_try(output, extras->once) && output_wear_allows(output)) {
        log_info(context_of(output)->log, "%s = %s, written once", output->name,
                 value_text(extras->once).text);
        output_start_job(output, OUTPUT_WRITING_ONCE, extras->once);
    }
}

static void journal_dry_run(Output *output, OutputState job, Value value)
{
    const EngineContext *context = context_of(output);
    Buffer entry = output_begin_entry(output, job, value);

    journal_outcome(context->store, clock_wall(context->clock), &entry, "dry-run", NULL);
    value_keep(&output->attempt.value, value);
}

/* A dry run takes each write as done, so the journal shows what would change, and once. */
static void rehearse(Output *output, bool once)
{
    Value last = output->attempt.value;

    if (once) {
        if (!value_equal(last, output->extras->once) && !reports(output, output->extras->once)) {
            journal_dry_run(output, OUTPUT_WRITING_ONCE, output->extras->once);
            log_info(context_of(output)->log, "dry run: %s = %s, written once", output->name,
                     value_text(output->extras->once).text);
        }
        output_drop_once(output);
    } else if (output->target.type != VALUE_NIL && !value_equal(last, output->target)) {
        journal_dry_run(output, OUTPUT_WRITING, output->target);
        announce(output, "dry run: ", true);
        output->state = OUTPUT_REHEARSING;
    } else if (output->target.type == VALUE_NIL && output->state == OUTPUT_REHEARSING) {
        journal_dry_run(output, OUTPUT_RELEASING, VALUE_NONE);
        log_info(context_of(output)->log, "dry run: %s would be released", output->name);
        output->state = OUTPUT_RELEASED;
        output->announced = NULL;
    }
}

/* With nothing asked, a failed demand is history; a failed write() stays until it is made good. */
static void rest(Output *output)
{
    bool write_is_missing = output->extras && output->extras->once_expires && output->problem &&
                            !reports(output, output->attempt.value);

    if (!write_is_missing)
        output_all_is_well(output);
}

void output_drive(Output *output)
{
    bool wanted = output->target.type != VALUE_NIL;
    bool once = output->extras && output->extras->once.type != VALUE_NIL;

    if (output_busy(output))
        return;
    if (context_of(output)->mode == ENGINE_DRY_RUN) {
        rehearse(output, once && !wanted);
        return;
    }
    if (once && wanted && output_claimed(output))
        defer_once(output);
    if (wanted)
        hold(output);
    else if (output_claimed(output))
        release(output);
    else if (once && !output->outputs->stopping)
        write_once(output);
    else
        rest(output);
}

/*
 * Walks a plan, one request at a time, and learns what the device will not give.
 *
 * A refused block is cut in two and asked for again, until the value that causes it stands alone;
 * that becomes an unreadable range, which plans then avoid. Silence may mean a bad block, a lost
 * reply or a dead device, so it is followed by a check: a read that the device has answered before.
 * A block that twice goes unanswered while the check is answered is treated like a refused one, and
 * so is one that fails with exception 4 again and again. Busy teaches nothing.
 */
#include "device_private.h"

#include <string.h>

/* Cuts may come from a bad minute on the line, so they are tried without now and then. */
#define CUT_LIFETIME HOUR
#define MAX_CHECKS 2
/* The factor, and then three times the value and the factor. */
#define MAX_SPLIT_READS 7

static void on_reply(Request *request, const Reply *reply);
static void read_next(PlanReader *reader);

static void on_pause_over(void *reader)
{
    read_next(reader);
}

void reader_init(PlanReader *reader, Device *device, ReadStyle style, Urgency urgency,
                 void (*done)(PlanReader *, Outcome, const char *))
{
    *reader = (PlanReader){ .device = device, .style = style, .done = done, .watched = -1 };
    device_init_request(device, &reader->request, urgency);
    reader->request.done = on_reply;
    timer_init(&reader->pause, device->clock, on_pause_over, reader);
}

static void drop_plan(PlanReader *reader)
{
    plan_release(reader->device->profile, reader->plan);
    reader->plan = NULL;
    reader->block = NULL;
}

void reader_stop(PlanReader *reader)
{
    if (!reader->active)
        return;
    line_cancel(reader->device->line, &reader->request);
    timer_stop(&reader->pause);
    reader->active = false;
    drop_plan(reader);
}

static void finish(PlanReader *reader, Outcome outcome, const char *problem)
{
    reader->active = false;
    drop_plan(reader);
    /* With the unreadable range known, the cuts that led to it only cost requests. */
    if (reader->found_unreadable)
        device_clear_marks(reader->device, MARK_CUT);
    reader->done(reader, outcome, problem);
}

static void refresh_plan(PlanReader *reader)
{
    Device *device = reader->device;

    if (reader->plan && reader->plan_version == device->map.version)
        return;
    drop_plan(reader);
    if (reader->style == READ_POLL)
        reader->plan = plan_hold(device_plan(device, reader->role));
    else if (reader->style == READ_ONCE)
        reader->plan = plan_hold(device_plan_for_tag(device, (size_t)reader->watched));
    else
        reader->plan = plan_new(device->profile, device->map.marks, reader->chosen);
    reader->plan_version = device->map.version;
}

static const uint16_t *entries_of(const PlanReader *reader)
{
    return &reader->plan->entries.items[reader->block->first_entry];
}

static const Layout *split_layout(const PlanReader *reader)
{
    return &reader->device->profile->tags.items[reader->block->split - 1].layout;
}

static bool set_read(PlanReader *reader, RegisterSpan span)
{
    return request_set_read(&reader->request, span, reader->device->config.unit,
                            reader->device->map.shift);
}

static void skip_block(PlanReader *reader)
{
    reader->rank = reader->block->last_rank + 1U;
}

static void read_next(PlanReader *reader)
{
    refresh_plan(reader);
    reader->checking = false;
    reader->split.reads = 0;
    while ((reader->block = plan_block_from(reader->plan, reader->rank))) {
        if (set_read(reader, reader->block->span) &&
            (!reader->block->split || set_read(reader, layout_factor_span(split_layout(reader))))) {
            reader->request.secret = reader->block->secret;
            line_submit(reader->device->line, &reader->request);
            return;
        }
        skip_block(reader);
        report_block(reader, NULL);
    }
    finish(reader, OUTCOME_DONE, "");
}

/* One value's registers, and another's each time, in case that one is what goes unanswered. */
static RegisterSpan any_span(const Device *device)
{
    const Profile *profile = device->profile;
    size_t count = profile->order.count, first = (size_t)(device->stats.errors * 10007 % count);
    const Layout *best = &profile->tags.items[profile->order.items[first]].layout;

    for (size_t i = 0; i < count; i++) {
        size_t index = profile->order.items[(first + i) % count];
        const Layout *layout = &profile->tags.items[index].layout;
        bool readable =
            !(device->map.marks[index] & (MARK_ABSENT | MARK_UNREADABLE)) && !layout->secret;
        if (readable)
            best = layout;
        if (readable && !layout->unit)
            break;
    }
    return best->has_factor ? layout_own_span(best) : layout_extent(best);
}

static void check_device(PlanReader *reader)
{
    Device *device = reader->device;
    unsigned failures = device->contact.failures;
    bool use_known_good =
        device->map.known_good.count > 0 && (failures % 2 == 1 || (!failures && reader->block));
    RegisterSpan span = use_known_good ? device->map.known_good : any_span(device);

    if (!set_read(reader, span))
        request_set_read(&reader->request, span, device->config.unit, 0);
    reader->check = span;
    reader->checking = true;
    reader->repeating = use_known_good && reader->block && !reader->block->split &&
                        memcmp(&reader->block->span, &span, sizeof(span)) == 0;
    line_submit(device->line, &reader->request);
}

/* A device with only slow tags has nothing to poll, yet must be asked before it can be online. */
static bool is_in_doubt(Device *device)
{
    return (device->contact.failures > 0 || (device->health != HEALTH_ONLINE &&
                                             device_plan(device, PLAN_FAST)->blocks.count == 0)) &&
           device->profile->order.count > 0;
}

void reader_start(PlanReader *reader)
{
    reader->active = true;
    reader->found_unreadable = reader->skipped = false;
    reader->rank = 0;
    reader->patience.pauses = 0;
    reader->began = reader->device->past.replies;
    if (reader->style == READ_POLL && is_in_doubt(reader->device))
        check_device(reader);
    else
        read_next(reader);
}

static TagMarks *marks_of(const PlanReader *reader)
{
    return &reader->device->map.marks[entries_of(reader)[0]];
}

static bool is_unreadable(const PlanReader *reader)
{
    return *marks_of(reader) & MARK_UNREADABLE;
}

static void set_unreadable(PlanReader *reader, bool unreadable, const char *why)
{
    Device *device = reader->device;
    RegisterSpan span = reader->block->span;

    for (size_t i = 0; i < reader->block->register_entries; i++) {
        TagMarks *marks = &device->map.marks[entries_of(reader)[i]];
        *marks = (TagMarks)((*marks & ~(MARK_UNREADABLE | MARK_STRIKE)) |
                            (unreadable ? MARK_UNREADABLE : 0));
    }
    log_at(device->log, device->started ? LEVEL_INFO : LEVEL_DEBUG, "%s: %s %d%s%.0d %s",
           device->name, area_names[span.area], span.address + device->map.shift,
           span.unit ? " of unit " : "", span.unit, why);
    device_replan(device);
    reader->found_unreadable |= unreadable;
    if (unreadable)
        device_retry_unreadable(device);
}

/* What is refused may lie between a value and its scale factor. */
static bool split_from_factors(PlanReader *reader)
{
    Device *device = reader->device;
    bool any = false;

    for (size_t i = 0; !reader->block->split && i < reader->block->register_entries; i++) {
        size_t index = entries_of(reader)[i];
        if (device->profile->tags.items[index].layout.has_factor) {
            any |= !(device->map.marks[index] & MARK_SPLIT);
            device->map.marks[index] |= MARK_SPLIT;
        }
    }
    return any;
}

/* Cuts the block up, so that it is read again; false if it holds only one value. */
static bool cut_block(PlanReader *reader, TagMarks also)
{
    Device *device = reader->device;
    int point = plan_cut_point(device->profile, reader->plan, reader->block);

    if (point >= 0)
        device->map.marks[point] |= MARK_CUT | also;
    else if (!split_from_factors(reader))
        return false;
    device->map.cuts_expire = clock_now(device->clock) + CUT_LIFETIME;
    device_replan(device);
    return true;
}

static void on_data(PlanReader *reader, const uint8_t *data)
{
    Device *device = reader->device;

    if (!reader->block->secret && !reader->block->span.unit)
        device->map.known_good = reader->block->span;
    *marks_of(reader) &= ~(MARK_STRIKE | MARK_FAILURES);
    if (is_unreadable(reader))
        set_unreadable(reader, false, "can be read again");
    skip_block(reader);
    reader->patience.pauses = 0;
    if (device->map.shift_in_doubt && reader->style == READ_POLL)
        reader->skipped = true;
    else
        report_block(reader, data);
}

/*
 * A value that cannot be read with its scale factor is read between two readings of that, until
 * they agree. Gives whether there is more to ask.
 */
static bool on_split_data(PlanReader *reader, const uint8_t *data)
{
    SplitRead *split = &reader->split;
    const Layout *layout = split_layout(reader);
    bool is_value = split->reads++ % 2 == 1;

    if (is_value) {
        memcpy(split->data, data, span_bytes(reader->block->span));
    } else if (split->reads > 1 && layout_factor(layout, data) == split->factor) {
        on_data(reader, split->data);
        return false;
    } else if (split->reads == MAX_SPLIT_READS) {
        reader->skipped = true;
        skip_block(reader);
        return false;
    } else {
        split->factor = layout_factor(layout, data);
    }
    set_read(reader, is_value ? layout_factor_span(layout) : reader->block->span);
    line_submit(reader->device->line, &reader->request);
    return true;
}

static void on_refusal(PlanReader *reader)
{
    if (!is_unreadable(reader)) {
        if (cut_block(reader, *marks_of(reader) & MARK_FAILURES))
            return;
        set_unreadable(reader, true, "is refused; reading around it");
    }
    skip_block(reader);
    report_block(reader, NULL);
}

/* Counts a failure of the block. False once there have been too many in a row to be chance. */
static bool may_be_chance(PlanReader *reader)
{
    if ((*marks_of(reader) & MARK_FAILURES) == MARK_FAILURES || is_unreadable(reader))
        return false;
    *marks_of(reader) += MARK_ONE_FAILURE;
    return true;
}

/* Gives whether to go on reading at once. */
static bool on_exception(PlanReader *reader, const Reply *reply)
{
    bool busy = reply_is_busy(reply), polls = reader->style == READ_POLL;

    if (busy && !polls && patience_pause(&reader->patience, &reader->pause, BUSY_PATIENCE))
        return false;
    if (busy ? polls : reply_is_failure(reply) && may_be_chance(reader)) {
        reader->skipped |= polls;
        if (polls)
            skip_block(reader);
    } else if (reader->style == READ_ONCE || busy) {
        finish(reader, reply_outcome(reply), reply->problem);
        return false;
    } else {
        on_refusal(reader);
    }
    return true;
}

/* The device answers, but did not answer this block. */
static void on_silence(PlanReader *reader)
{
    TagMarks *marks = marks_of(reader);
    bool again = reader->style == READ_THOROUGH;

    if (is_unreadable(reader)) {
        again = false;
    } else if (!(*marks & MARK_STRIKE)) {
        *marks |= MARK_STRIKE;
    } else if (!cut_block(reader, MARK_STRIKE)) {
        set_unreadable(reader, true, "goes unanswered; reading around it");
        again = false;
    }
    reader->skipped |= !is_unreadable(reader);
    if (!again)
        skip_block(reader);
}

static void on_no_answer(PlanReader *reader, const Reply *reply)
{
    bool may_check = reader->style == READ_THOROUGH
                         ? reader->device->contact.failures <= MAX_CHECKS
                         : reader->style == READ_POLL && !reader->checking;

    if (may_check && reply->status != REPLY_NO_LINE)
        check_device(reader);
    else
        finish(reader, OUTCOME_UNREACHABLE, reply->problem);
}

static void on_reply(Request *request, const Reply *reply)
{
    PlanReader *reader = CONTAINER_OF(request, PlanReader, request);
    Device *device = reader->device;
    bool answered =
        health_note_reply(device, reply, request->unit == device->config.unit || reader->checking);

    if (!reader->active)
        return;
    if (!answered) {
        on_no_answer(reader, reply);
        return;
    }
    if (reader->checking && !reader->repeating) {
        device->map.known_good = reader->check;
        if (reader->block)
            on_silence(reader);
    } else if (reply->status != REPLY_OK) {
        if (!on_exception(reader, reply))
            return;
    } else if (!reader->block->split) {
        on_data(reader, reply->pdu + 2);
    } else if (on_split_data(reader, reply->pdu + 2)) {
        return;
    }
    read_next(reader);
}

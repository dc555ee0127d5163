/*
 * A device and its timetable. While it is not online, the poll timer sends probes instead of polls.
 * The slow pass and the retries of unreadable ranges have timers of their own, and the line lets
 * their requests in between those of the polls.
 */
#include "device_private.h"

#define MAX_RETRY_DELAY (2 * SECOND)
#define MAX_SHORT_POLLS 3
/* Devices that poll at one moment: more save wake-ups, fewer shorten the wait for a reaction. */
#define POLL_BATCH 6
/* Where batches would come closer than this, they grow instead. */
#define LEAST_BATCH_GAP (5 * MILLISECOND / 2)

static void on_slow_timer(void *context);
static void on_retry_timer(void *context);
static void on_slow_pass(PlanReader *reader, Outcome outcome, const char *problem);
static void on_retry_pass(PlanReader *reader, Outcome outcome, const char *problem);

SlowWork *slow_work_of(Device *device)
{
    if (device->slow_work)
        return device->slow_work;
    SlowWork *slow_work = device->slow_work = MEM_NEW(SlowWork);
    reader_init(&slow_work->slow, device, READ_POLL, URGENCY_BACKGROUND, on_slow_pass);
    reader_init(&slow_work->retry, device, READ_POLL, URGENCY_BACKGROUND, on_retry_pass);
    slow_work->slow.role = PLAN_SLOW;
    slow_work->retry.role = PLAN_UNREADABLE;
    timer_init(&slow_work->slow_timer, device->clock, on_slow_timer, device);
    timer_init(&slow_work->retry_timer, device->clock, on_retry_timer, device);
    return slow_work;
}

void device_stop_polling(Device *device)
{
    reader_stop(&device->fast);
    timer_stop(&device->timetable.timer);
    device->timetable.overdue = false;
    if (!device->slow_work)
        return;
    device->slow_work->poll_waits = false;
    reader_stop(&device->slow_work->slow);
    reader_stop(&device->slow_work->retry);
    timer_stop(&device->slow_work->slow_timer);
    timer_stop(&device->slow_work->retry_timer);
}

/* The first moment of the device's timetable that is after `time`. */
static Instant next_due(const Device *device, Instant time)
{
    Duration poll = device->config.poll, since = (time - device->timetable.phase) % poll;

    return time + poll - (since < 0 ? since + poll : since);
}

static void start_poll(Device *device)
{
    Instant now = clock_now(device->clock);
    DeviceStats *stats = &device->stats;

    /* On a large site these have left the cache. So they are fetched together, not one by one. */
    __builtin_prefetch(device->line);
    __builtin_prefetch(device->map.marks);
    __builtin_prefetch(device->observer.context);
    if (device->map.cuts_expire && now >= device->map.cuts_expire) {
        device->map.cuts_expire = 0;
        device_clear_marks(device, MARK_CUT | MARK_SPLIT);
    }
    stats->polls++;
    stats->lateness = MAX_OF(now - device->timetable.due, 0);
    stats->worst_lateness = MAX_OF(stats->worst_lateness, stats->lateness);
    stats->polls_missed += (uint64_t)(stats->lateness / device->config.poll);
    device->timetable.overdue = false;
    device->timetable.due = next_due(device, MAX_OF(now, device->timetable.due));
    timer_start_at(&device->timetable.timer, device->timetable.due);
    reader_start(&device->fast);
}

bool device_shift_needs_confirming(const Device *device)
{
    return device->config.profile->shift_may_change && device->map.shift != 0;
}

static void confirm_before_poll(Device *device)
{
    device->slow_work->poll_waits = true;
    identification_confirm(device);
}

static void on_poll_timer(void *context)
{
    Device *device = context;

    if (device->health != HEALTH_ONLINE) {
        device->timetable.due = clock_now(device->clock);
        /* With nothing that can be read, only a write can show that it is not there. */
        if (device->identified && device->profile->order.count == 0)
            health_go_online(device);
    }
    if (!device->identified)
        identification_start(device);
    else if (device->fast.active)
        device->timetable.overdue = true;
    else if (device_shift_needs_confirming(device))
        confirm_before_poll(device);
    else
        start_poll(device);
}

static void on_poll(PlanReader *reader, Outcome outcome, UNUSED const char *problem)
{
    Device *device = reader->device;
    Timetable *timetable = &device->timetable;
    bool whole = outcome == OUTCOME_DONE && !reader->skipped;

    timetable->short_polls = whole ? 0 : timetable->short_polls + 1;
    if (timetable->overdue)
        timer_start(&timetable->timer, 0);
    else if (!whole && timetable->short_polls <= MAX_SHORT_POLLS)
        device_poll_again_soon(device);
    if (timetable->owes_first && device->health == HEALTH_ONLINE &&
        (whole || timetable->short_polls >= MAX_SHORT_POLLS)) {
        timetable->owes_first = false;
        if (device->observer.polled)
            device->observer.polled(device->observer.context);
    }
}

static void poll_at_once(Device *device)
{
    device->timetable.due = clock_now(device->clock);
    timer_start_at(&device->timetable.timer, device->timetable.due);
}

static void start_slow_pass(Device *device)
{
    SlowWork *slow_work = slow_work_of(device);

    slow_work->slow_began = clock_now(device->clock);
    timer_stop(&slow_work->slow_timer);
    if (!slow_work->slow.active)
        reader_start(&slow_work->slow);
}

static void on_slow_timer(void *context)
{
    Device *device = context;

    if (profile_identifies(device->config.profile))
        identification_start(device);
    else
        start_slow_pass(device);
}

static void on_slow_pass(PlanReader *reader, Outcome outcome, UNUSED const char *problem)
{
    Device *device = reader->device;
    SlowWork *slow_work = device->slow_work;
    Duration period = device_config_period(&device->config, POLL_SLOW);

    if (outcome != OUTCOME_DONE || reader->skipped)
        timer_start(&slow_work->slow_timer, MIN_OF(period, MAX_PROBE_DELAY));
    else
        timer_start_at(&slow_work->slow_timer, slow_work->slow_began + period);
}

void device_retry_unreadable(Device *device)
{
    if (!device->started || device->health != HEALTH_ONLINE)
        return;
    SlowWork *slow_work = slow_work_of(device);
    slow_work->retries = 0;
    timer_start_by(&slow_work->retry_timer, clock_now(device->clock) + SECOND);
}

static void on_retry_timer(void *context)
{
    Device *device = context;

    if (!device->slow_work->retry.active)
        reader_start(&device->slow_work->retry);
}

static void on_retry_pass(PlanReader *reader, UNUSED Outcome outcome, UNUSED const char *problem)
{
    Device *device = reader->device;
    SlowWork *slow_work = device->slow_work;

    if (device_plan(device, PLAN_UNREADABLE)->blocks.count > 0)
        timer_start(&slow_work->retry_timer,
                    backoff(++slow_work->retries + 1, SECOND,
                            device_config_period(&device->config, POLL_SLOW)));
}

void device_begin_polling(Device *device)
{
    device->timetable.owes_first = true;
    device->timetable.short_polls = 0;
    if (!device->started)
        return;
    if (!device->fast.active)
        poll_at_once(device);
    if (profile_identifies(device->config.profile) ||
        device_plan(device, PLAN_SLOW)->blocks.count > 0)
        start_slow_pass(device);
}

void device_change_profile(Device *device, Profile *variant)
{
    jobs_fail_running(device, "the device's registers have moved");
    device_stop_polling(device);
    device_use_profile(device, variant);
    if (device->started && device->health == HEALTH_ONLINE)
        poll_at_once(device);
}

/* With a long `poll`, finding out that a device is dead must not take three of them. */
void device_poll_again_soon(Device *device)
{
    if (!device->started)
        return;
    device->timetable.due =
        MIN_OF(device->timetable.due, clock_now(device->clock) + MAX_RETRY_DELAY);
    timer_start_by(&device->timetable.timer, device->timetable.due);
}

void device_unidentified(Device *device, Outcome outcome, const char *problem)
{
    bool silent = outcome == OUTCOME_UNREACHABLE || outcome == OUTCOME_BUSY;

    if (device->health == HEALTH_ONLINE && (silent || !device->slow_work->identification.refused)) {
        log_debug(device->log, "%s: %s", device->name, problem);
        if (device->started)
            start_slow_pass(device);
        return;
    }
    device->recognised = false;
    health_go_offline(device, silent ? HEALTH_SILENT : HEALTH_FOREIGN, problem);
    jobs_fail_waiting(device, outcome, problem);
}

void device_identified(Device *device)
{
    bool answered =
        device->slow_work->identification.steps > 0 || device->slow_work->identification.follows;

    device->identified = true;
    timer_start(&device->jobs.timer, 0);
    if (device->health != HEALTH_ONLINE && answered)
        health_go_online(device);
    else if (device->started && device->health == HEALTH_ONLINE)
        start_slow_pass(device);
    else if (device->started)
        poll_at_once(device);
}

void device_confirmed(Device *device, Outcome outcome, const char *problem)
{
    SlowWork *slow_work = device->slow_work;
    bool poll_waits = slow_work->poll_waits;

    slow_work->poll_waits = false;
    if (outcome != OUTCOME_DONE && slow_work->confirmation.refused)
        health_go_offline(device, HEALTH_FOREIGN, problem);
    else if (poll_waits && outcome == OUTCOME_DONE)
        start_poll(device);
    else if (poll_waits)
        timer_start_at(&device->timetable.timer, next_due(device, clock_now(device->clock)));
    jobs_confirmed(device, outcome, problem);
}

void device_init_request(const Device *device, Request *request, Urgency urgency)
{
    const DeviceConfig *config = &device->config;

    *request = (Request){ .unit = (uint8_t)config->unit,
                          .urgency = urgency,
                          .timeout = config->timeout,
                          .gap = config->gap,
                          .reopen_delay = config->profile->protocol.reopen_delay,
                          .swapped_crc = config->swapped_crc,
                          .loose_header = config->loose_header };
}

bool request_set_read(Request *request, RegisterSpan span, int own_unit, int shift)
{
    uint16_t address = (uint16_t)(span.address + shift);

    if (address + span.count - 1 > UINT16_MAX)
        return false;
    request->unit = (uint8_t)(span.unit ? span.unit : own_unit);
    request->pdu[0] = (uint8_t)(span.area + 1);
    word_put(request->pdu + 1, address);
    word_put(request->pdu + 3, span.count);
    request->size = 5;
    request->reply_size = 0;
    return true;
}

Device *device_new(LinePool *lines, Clock *clock, Log *log, const char *name,
                   const DeviceConfig *config, DeviceObserver observer)
{
    Device *device = MEM_NEW(Device);
    Profile *profile = profile_hold(config->profile);

    *device = (Device){ .config = *config,
                        .observer = observer,
                        .lines = lines,
                        .line = line_acquire(lines, &config->line),
                        .clock = clock,
                        .log = log,
                        .name = mem_strdup(name),
                        .jobs.writing = -1 };
    json_incref(config->settings);
    device->identified = !profile_identifies(device->config.profile);
    device_use_profile(device, profile_hold(profile));
    if (profile->counter_slots > 0)
        device->past.counters = mem_array(profile->counter_slots, sizeof(Counter));
    timer_init(&device->timetable.timer, clock, on_poll_timer, device);
    timer_init(&device->jobs.timer, clock, jobs_advance, device);
    reader_init(&device->fast, device, READ_POLL, URGENCY_POLL, on_poll);
    return device;
}

void device_free(Device *device)
{
    if (!device)
        return;
    Profile *profile = device->config.profile;
    jobs_drop(device);
    timer_stop(&device->jobs.timer);
    device_stop_polling(device);
    if (device->slow_work) {
        procedure_stop(&device->slow_work->identification);
        procedure_stop(&device->slow_work->confirmation);
    }
    device_use_profile(device, NULL);
    health_deinit(device);
    line_release(device->line);
    if (device->lua_reference)
        luaL_unref(sandbox_lua(profile->sandbox), LUA_REGISTRYINDEX, device->lua_reference);
    device_config_deinit(&device->config);
    free(device->slow_work);
    free(device->past.counters);
    free(device->name);
    free(device);
}

/*
 * Spreads a profile's devices over the period in batches, evenly however many there are. Those of
 * one batch follow each other in the site, and so in memory.
 */
static Instant choose_phase(Device *device)
{
    Profile *profile = device->config.profile;
    unsigned most_batches = 1;
    Duration offset = 0;

    for (Duration share = device->config.poll / 2; share >= LEAST_BATCH_GAP; share /= 2)
        most_batches *= 2;
    unsigned size = (profile->configured_count + most_batches - 1) / most_batches;
    unsigned batch = profile->started_count / MAX_OF(size, POLL_BATCH);

    if (profile->started_count++ == 0)
        profile->first_started = clock_now(device->clock);
    for (Duration share = device->config.poll / 2; share >= LEAST_BATCH_GAP; batch /= 2, share /= 2)
        offset += batch % 2 ? share : 0;
    return profile->first_started + offset - offset % MILLISECOND;
}

void device_start(Device *device)
{
    if (device->started)
        return;
    device->started = true;
    device->timetable.phase = choose_phase(device);
    poll_at_once(device);
    if (device->health == HEALTH_ONLINE)
        timer_start(&slow_work_of(device)->slow_timer, 0);
}

void device_want(Device *device, size_t tag)
{
    if (profile_tag(device->config.profile, tag)->poll == POLL_FAST ||
        (device->map.marks[tag] & MARK_WANTED))
        return;
    device->map.marks[tag] |= MARK_WANTED;
    device->fast.skipped = true; /* a poll that is under way may be past it */
    device_replan(device);
    if (device->started && device->health == HEALTH_ONLINE)
        poll_at_once(device);
}

bool device_recognised(const Device *device)
{
    return device->recognised;
}

void device_set_fence(Device *device, Fence *fence)
{
    device->fence = fence;
}

const DeviceConfig *device_config(const Device *device)
{
    return &device->config;
}

const DeviceStats *device_stats(const Device *device)
{
    return &device->stats;
}

const Line *device_line(const Device *device)
{
    return device->line;
}

/* One device: readings into tags, and the alarms that need no rule. */
#include "devices_private.h"

#include <stdio.h>
#include <string.h>

#include "wattloop/base/json_text.h"

#define OFFLINE_ALARM_DELAY (15 * SECOND)
/* A wait that goes on is looked at again no more often than this. */
#define LEAST_REPRIEVE (100 * MILLISECOND)

struct PendingCommand {
    SiteDevice *device;
    char *alarm;
    json_t *entry;
    WallTime time;
    PendingCommand *next;
};

static AlarmOwner owner_of(const SiteDevice *device)
{
    return (AlarmOwner){ OWNER_DEVICE, device->name };
}

static TagTable *tags_of(const SiteDevice *device)
{
    return device->devices->site->tags;
}

static void on_readings(void *context, const Reading *readings, size_t count)
{
    SiteDevice *device = context;
    const DeclaredDevice *declared = device->declared;
    Instant now = device->last_heard = clock_now(device->devices->context->clock);

    for (DeviceWatch *watch = device->watches; watch; watch = watch->next)
        watch->readings(watch, readings, count);
    if (!declared)
        return;
    TagTable *tags = tags_of(device);
    TagId first = declared->first_tag;
    const Tag *own = tags_get(tags, first);
    bool polls = device->links->polls;
    Instant soon = polls ? now + site_stale_after(declared, POLL_FAST) : NEVER;
    Instant later = polls ? now + site_stale_after(declared, POLL_SLOW) : NEVER;
    for (const Reading *reading = readings; reading < readings + count; reading++) {
        const Tag *tag = &own[reading->tag];
        if (tag->quality == QUALITY_STALE && tag->wanted && polls)
            dropouts_begin_return(device, false);
        tags_set(tags, first + reading->tag, reading->quality, reading->value, polls ? now : NEVER,
                 tag->wanted || tag->spec->poll == POLL_FAST ? soon : later);
    }
    if (polls && device->next_expiry < now + declared->config.poll * 3 / 2)
        device->next_expiry = MIN_OF(tags_put_off_expiry(tags, declared->first_tag), soon);
    device->devices->events.reported(device->devices->events.context);
}

/* While the line waits for a neighbour, the device has no chance to answer. */
Instant site_device_reprieve(const SiteDevice *device, TagId id)
{
    const Tag *tag = tags_get(tags_of(device), id);
    Instant now = clock_now(device->devices->context->clock);
    Instant since = tag->quality == QUALITY_GOOD ? tag->time : device->last_heard;

    if (!device->links->held_up || !device->online || device->declared->stale_after)
        return 0;
    Duration held_up = device->links->held_up(device->link, since);
    Instant stale_at =
        since + held_up +
        site_stale_after(device->declared, tag->wanted ? POLL_FAST : tag->spec->poll);
    return held_up > 0 && stale_at > now ? MAX_OF(stale_at, now + LEAST_REPRIEVE) : 0;
}

static void report_offline(const SiteDevice *device)
{
    /* Finding out that a device is silent takes a few timeouts, which count towards the delay. */
    Duration silence =
        clock_now(device->devices->context->clock) - device->last_heard - device->config->poll;
    char name[sizeof(TagName)], message[1024];

    if (!device->declared->alarms || (!device->online && !device->problem))
        return;
    snprintf(name, sizeof(name), "%s.offline", device->name);
    snprintf(message, sizeof(message), "%s is offline: %s", device->name,
             device->problem ? device->problem : "");
    alarms_report(device->devices->alarms,
                  &(Condition){ .name = name,
                                .owner = owner_of(device),
                                .active = !device->online,
                                .severity = SEVERITY_CRITICAL,
                                .message = message,
                                .delay = OFFLINE_ALARM_DELAY,
                                .elapsed = device->links->polls && !device->online
                                               ? MAX_OF(silence, 0)
                                               : 0 });
}

/* No first value is coming, and a stand-in's values begin to age. */
static void give_up_tags(const SiteDevice *device)
{
    TagTable *tags = tags_of(device);
    Instant now = clock_now(device->devices->context->clock);

    for (TagId id = device->declared->first_tag; id < device->declared->online_tag; id++) {
        Tag tag = tags_reading(tags, id);
        tags_await(tags, id, false);
        if (tag.time == NEVER)
            tags_set(tags, id, tag.quality, tag.value, now,
                     now + site_stale_after(device->declared, POLL_FAST));
    }
}

static void on_online(void *context, bool online, const char *problem)
{
    SiteDevice *device = context;
    SiteDevices *devices = device->devices;

    if (online)
        log_info(devices->context->log, "%s: online", device->name);
    else
        log_warning(devices->context->log, "%s: %s", device->name, problem);
    if (online && device->problem && device->declared)
        dropouts_begin_return(device, true);
    else if (!online)
        dropouts_end_return(device);
    device->online = online;
    device->ever_heard |= online;
    free(device->problem);
    device->problem = online ? NULL : mem_strdup(problem);
    if (device->declared) {
        tags_set(tags_of(device), device->declared->online_tag, QUALITY_GOOD,
                 VALUE_OF_BOOLEAN(online), NEVER, NEVER);
        if (!online)
            give_up_tags(device);
        report_offline(device);
    }
    if (device->event_log)
        event_log_set_online(device->event_log, online);
    devices->events.online_changed(devices->events.context, device);
}

/* No value is coming for a tag that the device has turned out not to have. */
static void on_polled(void *context)
{
    SiteDevice *device = context;
    const DeclaredDevice *declared = device->declared;

    dropouts_end_return(device);
    if (!declared || !device->links->has_tag)
        return;
    for (TagId id = declared->first_tag; id < declared->online_tag; id++)
        if (!device->links->has_tag(device->link, id - declared->first_tag))
            tags_await(tags_of(device), id, false);
}

void site_device_flag_changed(SiteDevice *device, TagId id)
{
    const Tag *tag = tags_get(tags_of(device), id);
    Alarms *alarms = device->devices->alarms;
    TagName name = tags_name(tags_of(device), id);

    if (!device->declared->alarms)
        return;
    if (tag->quality != QUALITY_GOOD) {
        alarms_hold(alarms, name.text, owner_of(device));
        return;
    }
    bool active = tag->value.type == VALUE_BOOLEAN && tag->value.boolean;
    if (active && device->event_log && !alarms_active(alarms, name.text))
        event_log_saw(device->event_log, tag->spec->name);
    alarms_report(
        alarms, &(Condition){ .name = name.text,
                              .owner = owner_of(device),
                              .active = active,
                              .severity = tag->spec->alarm,
                              .message = *tag->spec->description ? tag->spec->description : NULL });
}

static const TagSpec *find_flag(void *context, const char *name)
{
    const SiteDevice *device = context;
    int index = profile_find_tag(device->config->profile, name);
    const TagSpec *spec = index >= 0 ? profile_tag(device->config->profile, (size_t)index) : NULL;

    return spec && spec->alarm && device->declared->alarms ? spec : NULL;
}

static void follow_event_log(SiteDevice *device)
{
    const SiteDevices *devices = device->devices;
    const char *log_name = profile_event_log(device->config->profile);

    if (device->event_log || !log_name || !device->links->read_log || !device->declared->alarms)
        return;
    device->event_log = event_log_new(&(EventLogHost){
        .clock = devices->context->clock,
        .log = devices->context->log,
        .store = devices->context->store,
        .alarms = devices->alarms,
        .links = device->links,
        .link = device->link,
        .device = device->name,
        .log_name = log_name,
        .poll = device->config->poll,
        .find_flag = find_flag,
        .owner = device,
    });
    event_log_set_online(device->event_log, device->online);
}

void site_device_bind(SiteDevice *device, const TagTable *old_tags, const DeclaredDevice *before)
{
    const DeclaredDevice *declared = device->declared;
    TagTable *tags = tags_of(device);
    bool first_contact = device->links->polls && !device->online && !device->problem;

    tags_set(tags, declared->online_tag, QUALITY_GOOD, VALUE_OF_BOOLEAN(device->online), NEVER,
             NEVER);
    tags_await(tags, declared->online_tag, first_contact);
    for (TagId index = 0; declared->first_tag + index < declared->online_tag; index++) {
        TagId id = declared->first_tag + index;
        Tag old = before ? tags_reading(old_tags, before->first_tag + index)
                         : (Tag){ .awaited = first_contact };
        if (old.quality != QUALITY_UNKNOWN)
            tags_set(tags, id, old.quality, old.value, old.time, old.expires);
        tags_await(tags, id, old.awaited && !tags_get(tags, id)->spec->write_only);
        if (tags_get(tags, id)->wanted)
            device->links->want(device->link, index);
    }
    report_offline(device);
    follow_event_log(device);
}

SiteDevice *site_device_new(SiteDevices *devices, const char *name, const DeclaredDevice *declared,
                            DeviceConfig *own_config)
{
    SiteDevice *device = MEM_NEW(SiteDevice);

    *device = (SiteDevice){ .devices = devices,
                            .name = mem_strdup(name),
                            .declared = declared,
                            .config = declared ? &declared->config : own_config,
                            .own_config = own_config,
                            .links = devices->context->links,
                            .last_heard = clock_now(devices->context->clock) };
    dropouts_init(device);
    device->link = device->links->open(
        device->links, name, device->config,
        (DeviceObserver){
            .readings = on_readings, .online = on_online, .polled = on_polled, .context = device });
    counters_init(device);
    return device;
}

void journal_outcome(Store *store, WallTime time, Buffer *entry, const char *outcome,
                     const char *message)
{
    json_text_add(entry, "outcome", VALUE_OF_TEXT(outcome));
    if (message && *message)
        json_text_add(entry, "detail", VALUE_OF_TEXT(message));
    json_text_end(entry, '}');
    store_append_text(store, STORE_JOURNAL, time, entry->data);
    buffer_deinit(entry);
}

static void end_command(PendingCommand *command, Outcome outcome, const char *message)
{
    PendingCommand **link = &command->device->commands;
    Buffer entry = { 0 };

    while (*link != command)
        link = &(*link)->next;
    *link = command->next;
    json_text_begin(&entry, NULL, '{');
    json_text_merge(&entry, command->entry);
    journal_outcome(command->device->devices->context->store, command->time, &entry,
                    outcome_names[outcome], message);
    free(command->alarm);
    free(command);
}

static void on_command_done(void *context, Outcome outcome, const char *message)
{
    PendingCommand *command = context;
    const SiteDevice *device = command->device;
    const char *name = json_string_value(json_object_get(command->entry, "tag"));
    char *text = mem_format("%s %s%s%s", name, outcome == OUTCOME_DONE ? "is done" : "failed",
                            *message ? ": " : "", message);

    log_info(device->devices->context->log, "%s", text);
    alarms_set(device->devices->alarms, command->alarm, owner_of(device), SEVERITY_WARNING,
               outcome == OUTCOME_DONE ? NULL : text);
    free(text);
    end_command(command, outcome, message);
    device->devices->events.command_ended(device->devices->events.context);
}

void site_device_command(SiteDevice *device, const char *name, const json_t *arguments,
                         json_t *entry)
{
    PendingCommand *command = MEM_NEW(PendingCommand);

    *command = (PendingCommand){ .device = device,
                                 .alarm = mem_format("%s.%s.failed", device->name, name),
                                 .entry = entry,
                                 .time = clock_wall(device->devices->context->clock),
                                 .next = device->commands };
    device->commands = command;
    device->links->command(device->link, name, arguments, on_command_done, command);
}

void site_device_watch(SiteDevice *device, DeviceWatch *watch)
{
    watch->next = device->watches;
    device->watches = watch;
}

void site_device_unwatch(SiteDevice *device, DeviceWatch *watch)
{
    DeviceWatch **link = &device->watches;

    while (*link != watch)
        link = &(*link)->next;
    *link = watch->next;
}

void site_device_free(SiteDevice *device)
{
    if (!device)
        return;
    device->links->close(device->link);
    device->devices->events.closing(device->devices->events.context, device);
    for (PendingCommand *command = device->commands, *next; command; command = next) {
        next = command->next;
        end_command(command, OUTCOME_UNREACHABLE, "the device was closed before it answered");
    }
    while (device->watches)
        device->watches->closed(device->watches);
    timer_stop(&device->dropouts.return_timeout);
    timer_stop(&device->dropouts.calm);
    counters_deinit(device);
    event_log_free(device->event_log);
    if (device->own_config)
        device_config_deinit(device->own_config);
    free(device->own_config);
    free(device->problem);
    free(device->name);
    free(device);
}

/* One station: readings into tags, and the alarms that need no rule. */
#include "stations_private.h"

#include <stdio.h>
#include <string.h>

#define OFFLINE_ALARM_DELAY (15 * SECOND)

struct PendingCommand {
    Station *station;
    char *alarm;
    json_t *entry;
    WallTime time;
    PendingCommand *next;
};

static TagTable *tags_of(const Station *station)
{
    return station->stations->site->tags;
}

static void on_readings(void *context, const Reading *readings, size_t count)
{
    Station *station = context;
    const SiteDevice *declared = station->declared;
    Instant now = station->last_heard = clock_now(station->stations->with->clock);

    if (!declared)
        return;
    TagTable *tags = tags_of(station);
    bool polls = station->links->polls;
    Instant soon = polls ? now + site_stale_after(declared, POLL_FAST) : NEVER;
    Instant later = polls ? now + site_stale_after(declared, POLL_SLOW) : NEVER;
    for (const Reading *reading = readings; reading < readings + count; reading++) {
        TagId id = declared->first_tag + reading->tag;
        const Tag *tag = tags_get(tags, id);
        tags_set(tags, id, reading->quality, reading->value, polls ? now : NEVER,
                 tag->wanted || tag->spec->poll == POLL_FAST ? soon : later);
    }
    station->stations->events.reported(station->stations->events.context);
}

static void report_offline(const Station *station)
{
    /* Finding out that a device is silent takes a few timeouts, which count towards the delay. */
    Duration silence =
        clock_now(station->stations->with->clock) - station->last_heard - station->config->poll;
    char name[sizeof(TagName)], message[1024];

    if (!station->declared->alarms || (!station->online && !station->problem))
        return;
    snprintf(name, sizeof(name), "%s.offline", station->name);
    snprintf(message, sizeof(message), "%s is offline: %s", station->name,
             station->problem ? station->problem : "");
    alarms_report(station->stations->alarms,
                  &(Condition){ .name = name,
                                .source = station->source,
                                .active = !station->online,
                                .severity = SEVERITY_CRITICAL,
                                .message = message,
                                .delay = OFFLINE_ALARM_DELAY,
                                .elapsed = station->links->polls ? MAX_OF(silence, 0) : 0 });
}

/* No first value is coming, and a stand-in's values begin to age. */
static void give_up_tags(const Station *station)
{
    TagTable *tags = tags_of(station);
    Instant now = clock_now(station->stations->with->clock);

    for (TagId id = station->declared->first_tag; id < station->declared->online_tag; id++) {
        const Tag *tag = tags_get(tags, id);
        tags_await(tags, id, false);
        if (tag->time == NEVER)
            tags_set(tags, id, tag->quality, tag->value, now,
                     now + site_stale_after(station->declared, POLL_FAST));
    }
}

static void on_online(void *context, bool online, const char *problem)
{
    Station *station = context;
    Stations *stations = station->stations;

    if (online)
        log_info(stations->with->log, "%s: online", station->name);
    else
        log_warning(stations->with->log, "%s: %s", station->name, problem);
    station->online = online;
    station->ever_heard |= online;
    free(station->problem);
    station->problem = online ? NULL : mem_strdup(problem);
    if (station->declared) {
        tags_set(tags_of(station), station->declared->online_tag, QUALITY_GOOD,
                 VALUE_OF_BOOLEAN(online), NEVER, NEVER);
        if (!online)
            give_up_tags(station);
        report_offline(station);
    }
    if (station->event_log)
        event_log_set_online(station->event_log, online);
    stations->events.online_changed(stations->events.context, station);
}

void station_flag_changed(Station *station, TagId id)
{
    const Tag *tag = tags_get(tags_of(station), id);
    Alarms *alarms = station->stations->alarms;
    TagName name = tags_name(tags_of(station), id);

    if (!station->declared->alarms)
        return;
    if (tag->quality != QUALITY_GOOD) {
        alarms_hold(alarms, name.text, station->source);
        return;
    }
    bool active = tag->value.type == VALUE_BOOLEAN && tag->value.boolean;
    if (active && station->event_log && !alarms_active(alarms, name.text))
        event_log_saw(station->event_log, tag->spec->name);
    alarms_report(
        alarms, &(Condition){ .name = name.text,
                              .source = station->source,
                              .active = active,
                              .severity = tag->spec->alarm,
                              .message = *tag->spec->description ? tag->spec->description : NULL });
}

static const TagSpec *find_flag(void *context, const char *name)
{
    const Station *station = context;
    int index = profile_find_tag(station->config->profile, name);
    const TagSpec *spec = index >= 0 ? profile_tag(station->config->profile, (size_t)index) : NULL;

    return spec && spec->alarm && station->declared->alarms ? spec : NULL;
}

static void follow_event_log(Station *station)
{
    const Stations *stations = station->stations;
    const char *log_name = profile_event_log(station->config->profile);

    if (station->event_log || !log_name || !station->links->read_log || !station->declared->alarms)
        return;
    station->event_log = event_log_new(&(EventLogContext){
        .clock = stations->with->clock,
        .log = stations->with->log,
        .store = stations->with->store,
        .alarms = stations->alarms,
        .links = station->links,
        .link = station->link,
        .device = station->name,
        .source = station->source,
        .log_name = log_name,
        .poll = station->config->poll,
        .find_flag = find_flag,
        .context = station,
    });
    event_log_set_online(station->event_log, station->online);
}

void station_bind(Station *station, const TagTable *old_tags, const SiteDevice *before)
{
    const SiteDevice *declared = station->declared;
    TagTable *tags = tags_of(station);
    bool first_contact = station->links->polls && !station->online && !station->problem;

    tags_set(tags, declared->online_tag, QUALITY_GOOD, VALUE_OF_BOOLEAN(station->online), NEVER,
             NEVER);
    tags_await(tags, declared->online_tag, first_contact);
    for (TagId index = 0; declared->first_tag + index < declared->online_tag; index++) {
        TagId id = declared->first_tag + index;
        const Tag *old = before ? tags_get(old_tags, before->first_tag + index) : NULL;
        if (old && old->quality != QUALITY_UNKNOWN)
            tags_set(tags, id, old->quality, old->value, old->time, old->expires);
        else
            tags_await(tags, id, old ? old->awaited : first_contact);
        if (tags_get(tags, id)->wanted)
            station->links->want(station->link, index);
    }
    report_offline(station);
    follow_event_log(station);
}

Station *station_new(Stations *stations, const char *name, const SiteDevice *declared,
                     DeviceConfig *own_config)
{
    Station *station = MEM_NEW(Station);

    *station = (Station){ .stations = stations,
                          .name = mem_strdup(name),
                          .source = mem_format(STATION_SOURCE "%s", name),
                          .declared = declared,
                          .config = declared ? &declared->config : own_config,
                          .own_config = own_config,
                          .links = stations->with->links,
                          .last_heard = clock_now(stations->with->clock) };
    station->link = station->links->open(
        station->links, name, station->config,
        (DeviceObserver){ .readings = on_readings, .online = on_online, .context = station });
    return station;
}

void journal_outcome(Store *store, WallTime time, json_t *entry, Outcome outcome,
                     const char *message)
{
    static const char *const outcomes[] = { "done", "unreachable", "refused", "ignored" };

    json_object_set_new(entry, "outcome", json_string(outcomes[outcome]));
    if (message && *message)
        json_object_set_new(entry, "detail", json_string(message));
    store_append(store, STORE_JOURNAL, time, entry);
}

static void end_command(PendingCommand *command, Outcome outcome, const char *message)
{
    PendingCommand **link = &command->station->commands;

    while (*link != command)
        link = &(*link)->next;
    *link = command->next;
    journal_outcome(command->station->stations->with->store, command->time, command->entry, outcome,
                    message);
    free(command->alarm);
    free(command);
}

static void on_command_done(void *context, Outcome outcome, const char *message)
{
    PendingCommand *command = context;
    const Station *station = command->station;
    const char *name = json_string_value(json_object_get(command->entry, "tag"));
    char *text = mem_format("%s %s%s%s", name, outcome == OUTCOME_DONE ? "is done" : "failed",
                            *message ? ": " : "", message);

    log_info(station->stations->with->log, "%s", text);
    alarms_set(station->stations->alarms, command->alarm, station->source, SEVERITY_WARNING,
               outcome == OUTCOME_DONE ? NULL : text);
    free(text);
    end_command(command, outcome, message);
}

void station_command(Station *station, const char *name, const json_t *arguments, json_t *entry)
{
    PendingCommand *command = MEM_NEW(PendingCommand);

    *command = (PendingCommand){ .station = station,
                                 .alarm = mem_format("%s.%s.failed", station->name, name),
                                 .entry = entry,
                                 .time = clock_wall(station->stations->with->clock),
                                 .next = station->commands };
    station->commands = command;
    station->links->command(station->link, name, arguments, on_command_done, command);
}

void station_free(Station *station)
{
    if (!station)
        return;
    station->links->close(station->link);
    station->stations->events.closing(station->stations->events.context, station);
    for (PendingCommand *command = station->commands, *next; command; command = next) {
        next = command->next;
        end_command(command, OUTCOME_UNREACHABLE, "the device was closed before it answered");
    }
    event_log_free(station->event_log);
    if (station->own_config)
        device_config_deinit(station->own_config);
    free(station->own_config);
    free(station->problem);
    free(station->source);
    free(station->name);
    free(station);
}

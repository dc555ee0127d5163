/* The set of stations, and how it follows the site through reloads. */
#include "stations_private.h"

#include <stdio.h>
#include <string.h>

#include "wattloop/moment.h"

static void on_tag_changed(TagWatch *watch, TagId tag)
{
    Stations *stations = CONTAINER_OF(watch, Stations, flag_watch);
    Station *station;

    if (tags_get(stations->site->tags, tag)->spec->alarm &&
        (station = stations_find(stations, tag)))
        station_flag_changed(station, tag);
}

static void on_tag_wanted(void *context, TagId tag)
{
    const Station *station = stations_find(context, tag);

    if (station && tag != station->declared->online_tag)
        station->links->want(station->link, tag - station->declared->first_tag);
}

Stations *stations_new(const EngineContext *context, Alarms *alarms, StationEvents events)
{
    Stations *stations = MEM_NEW(Stations);

    *stations = (Stations){
        .with = context, .alarms = alarms, .events = events, .flag_watch.changed = on_tag_changed
    };
    return stations;
}

static void close_all(Station **list, size_t count)
{
    for (size_t i = 0; i < count; i++)
        station_free(list[i]);
    free(list);
}

void stations_free(Stations *stations)
{
    if (!stations)
        return;
    close_all(stations->declared, stations->declared_count);
    close_all(stations->retired.items, stations->retired.count);
    free(stations);
}

/* Takes the station out of the old list if its device is unchanged. */
static Station *take_unchanged(Stations *old, const SiteDevice *device)
{
    const SiteDevice *before =
        old->declared_count ? site_device_named(old->site, device->name) : NULL;

    if (!before || !device_config_equal(&before->config, &device->config))
        return NULL;
    Station **slot = &old->declared[before - old->site->devices.items], *station = *slot;
    *slot = NULL;
    return station;
}

void stations_configure(Stations *stations, Site *site)
{
    Stations old = *stations;

    stations->site = site;
    stations->declared_count =
        stations->with->mode == ENGINE_RELEASE_ONLY ? 0 : site->devices.count;
    stations->declared = mem_array(stations->declared_count, sizeof(Station *));
    memset(&stations->retired, 0, sizeof(stations->retired));
    tags_watch(site->tags, NO_TAG, &stations->flag_watch);
    tags_on_want(site->tags, on_tag_wanted, stations);

    for (size_t i = 0; i < stations->declared_count; i++) {
        const SiteDevice *device = &site->devices.items[i];
        Station *station = take_unchanged(&old, device);
        const SiteDevice *before = station ? station->declared : NULL;
        if (!station)
            station = station_new(stations, device->name, device, NULL);
        station->declared = device;
        station->config = &device->config;
        stations->declared[i] = station;
        station_bind(station, before ? old.site->tags : NULL, before);
    }
    /* Last, so that a line which a new station shares with an old one stays connected. */
    close_all(old.declared, old.declared_count);
    close_all(old.retired.items, old.retired.count);
}

static Station *station_of(const Stations *stations, const SiteDevice *device)
{
    return device && stations->declared_count
               ? stations->declared[device - stations->site->devices.items]
               : NULL;
}

Station *stations_find(const Stations *stations, TagId tag)
{
    return station_of(stations, site_device_of(stations->site, tag));
}

bool stations_keep_alarm(const Stations *stations, const char *name, const char *source)
{
    const Site *site = stations->site;
    const char *rest = strchr(name, '.');
    char command[sizeof(TagName)];

    if (strncmp(source, STATION_SOURCE, strlen(STATION_SOURCE)) != 0 || !rest)
        return false;
    const SiteDevice *device = site_device_named(site, name);
    if (!device)
        return false;
    snprintf(command, sizeof(command), "%.*s", (int)strcspn(rest + 1, "."), rest + 1);
    if (profile_has_command(device->config.profile, command))
        return true;
    TagId tag = tags_find(site->tags, name, NULL);
    return device->alarms && (strcmp(rest, ".offline") == 0 ||
                              (tag != NO_TAG && tags_get(site->tags, tag)->spec->alarm));
}

/* A line has one set of settings, and those of the site's own devices must win. */
static void adopt_line_settings(const Stations *stations, LineConfig *line)
{
    for (size_t i = 0; i < stations->declared_count; i++) {
        const LineConfig *other = &stations->declared[i]->config->line;
        const char *address = line->address;
        if (line_config_same_line(line, other)) {
            *line = *other;
            line->address = address;
        }
    }
}

Station *stations_retired(Stations *stations, const char *name, const json_t *settings,
                          Error *error)
{
    for (size_t i = 0; i < stations->retired.count; i++) {
        Station *station = stations->retired.items[i];
        if (strcmp(station->name, name) == 0 && json_equal(station->config->settings, settings))
            return station;
    }
    DeviceConfig *config = MEM_NEW(DeviceConfig);
    ProfileSet *profiles = profile_set_new();
    bool ok = device_config_init(config, profiles, settings, (const char *[]){ NULL },
                                 stations->site->path, error);
    profile_set_free(profiles);
    if (!ok) {
        free(config);
        return NULL;
    }
    adopt_line_settings(stations, &config->line);
    Station *station = station_new(stations, name, NULL, config);
    *VECTOR_PUSH(stations->retired) = station;
    return station;
}

void stations_close_retired(Stations *stations, Station *station)
{
    for (size_t i = 0; i < stations->retired.count; i++)
        if (stations->retired.items[i] == station)
            stations->retired.items[i] = stations->retired.items[--stations->retired.count];
    station_free(station);
}

void stations_command(Stations *stations, const char *command, const json_t *arguments,
                      json_t *entry)
{
    const EngineContext *with = stations->with;

    if (with->mode == ENGINE_DRY_RUN) {
        log_info(with->log, "dry run: would run %s", command);
        json_object_set_new(entry, "outcome", json_string("dry-run"));
        store_append(with->store, STORE_JOURNAL, clock_wall(with->clock), entry);
        return;
    }
    station_command(station_of(stations, site_device_named(stations->site, command)),
                    strchr(command, '.') + 1, arguments, entry);
}

static json_t *describe(const Station *station)
{
    const DeviceConfig *config = station->config;
    json_t *device =
        json_pack("{ss ss ss si sf sb ss? so}", "name", station->name, "driver",
                  profile_name(config->profile), "line", line_config_text(&config->line).text,
                  "unit", config->unit, "poll_seconds", duration_seconds(config->poll), "online",
                  station->online, "problem", station->problem, "last_heard",
                  moment_describe(station->stations->with->clock,
                                  station->ever_heard ? station->last_heard : 0));

    if (station->links->describe)
        station->links->describe(station->link, device);
    return device;
}

json_t *stations_describe(const Stations *stations, size_t index)
{
    return index < stations->declared_count ? describe(stations->declared[index]) : NULL;
}

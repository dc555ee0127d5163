/* The set of devices, and how it follows the site through reloads. */
#include "devices_private.h"

#include <stdio.h>
#include <string.h>

#include "wattloop/base/moment.h"

static void on_tag_changed(TagWatch *watch, TagId tag)
{
    SiteDevices *devices = CONTAINER_OF(watch, SiteDevices, flag_watch);
    const TagSpec *spec = tags_get(devices->site->tags, tag)->spec;
    SiteDevice *device = spec->alarm || spec->counter ? site_devices_find(devices, tag) : NULL;

    if (device)
        (spec->alarm ? site_device_flag_changed : counters_note)(device, tag);
}

static Instant on_tag_expiring(void *context, TagId tag)
{
    const SiteDevice *device = site_devices_find(context, tag);

    return device ? site_device_reprieve(device, tag) : 0;
}

static void on_tag_wanted(void *context, TagId tag)
{
    const SiteDevice *device = site_devices_find(context, tag);

    if (device && tag != device->declared->online_tag)
        device->links->want(device->link, tag - device->declared->first_tag);
}

SiteDevices *site_devices_new(const EngineContext *context, Alarms *alarms, SiteDeviceEvents events)
{
    SiteDevices *devices = MEM_NEW(SiteDevices);

    *devices = (SiteDevices){
        .context = context, .alarms = alarms, .events = events, .flag_watch.changed = on_tag_changed
    };
    return devices;
}

static void close_all(SiteDevice **list, size_t count)
{
    for (size_t i = 0; i < count; i++)
        site_device_free(list[i]);
    free(list);
}

void site_devices_free(SiteDevices *devices)
{
    if (!devices)
        return;
    close_all(devices->declared, devices->declared_count);
    close_all(devices->retired.items, devices->retired.count);
    free(devices);
}

/* Takes the device out of the old list if its device is unchanged. */
static SiteDevice *take_unchanged(SiteDevices *old, const DeclaredDevice *declared)
{
    const DeclaredDevice *before =
        old->declared_count ? declared_device_named(old->site, declared->name) : NULL;

    if (!before || !device_config_equal(&before->config, &declared->config))
        return NULL;
    SiteDevice **slot = &old->declared[before - old->site->devices.items], *device = *slot;
    *slot = NULL;
    return device;
}

void site_devices_configure(SiteDevices *devices, Site *site)
{
    SiteDevices old = *devices;

    devices->site = site;
    devices->declared_count =
        devices->context->mode == ENGINE_RELEASE_ONLY ? 0 : site->devices.count;
    devices->declared = mem_array(devices->declared_count, sizeof(SiteDevice *));
    memset(&devices->retired, 0, sizeof(devices->retired));
    tags_watch(site->tags, NO_TAG, &devices->flag_watch);
    tags_on_want(site->tags, on_tag_wanted, devices);
    tags_on_expiry(site->tags, on_tag_expiring, devices);

    for (size_t i = 0; i < devices->declared_count; i++) {
        const DeclaredDevice *declared = &site->devices.items[i];
        SiteDevice *device = take_unchanged(&old, declared);
        const DeclaredDevice *before = device ? device->declared : NULL;
        if (!device)
            device = site_device_new(devices, declared->name, declared, NULL);
        device->declared = declared;
        device->config = &declared->config;
        devices->declared[i] = device;
        site_device_bind(device, before ? old.site->tags : NULL, before);
    }
    /* Last, so that a line which a new device shares with an old one stays connected. */
    close_all(old.declared, old.declared_count);
    close_all(old.retired.items, old.retired.count);
}

static SiteDevice *device_of(const SiteDevices *devices, const DeclaredDevice *declared)
{
    return declared && devices->declared_count
               ? devices->declared[declared - devices->site->devices.items]
               : NULL;
}

bool site_device_lacks(const SiteDevice *device, TagId tag)
{
    const DeclaredDevice *declared = device->declared;

    if (!declared || tag >= declared->online_tag)
        return false;
    if (device->ever_heard && device->links->has_tag)
        return !device->links->has_tag(device->link, tag - declared->first_tag);
    return !device_config_check_fitted(&declared->config, tag - declared->first_tag, NULL);
}

SiteDevice *site_devices_find(const SiteDevices *devices, TagId tag)
{
    return device_of(devices, declared_device_of(devices->site, tag));
}

bool site_devices_keep_alarm(const SiteDevices *devices, const char *name)
{
    const Site *site = devices->site;
    const char *rest = strchr(name, '.');
    char command[sizeof(TagName)];

    if (!rest)
        return false;
    const DeclaredDevice *declared = declared_device_named(site, name);
    if (!declared)
        return false;
    snprintf(command, sizeof(command), "%.*s", (int)strcspn(rest + 1, "."), rest + 1);
    if (profile_has_command(declared->config.profile, command))
        return true;
    if (declared->alarms && strcmp(rest, ".poor_link") == 0) {
        dropouts_keep_alarm(device_of(devices, declared));
        return true;
    }
    TagId tag = tags_find(site->tags, name, NULL);
    return declared->alarms && (strcmp(rest, ".offline") == 0 ||
                                (tag != NO_TAG && tags_get(site->tags, tag)->spec->alarm));
}

/* A line has one set of settings, and those of the site's own devices must win. */
static void adopt_line_settings(const SiteDevices *devices, LineConfig *line)
{
    for (size_t i = 0; i < devices->declared_count; i++) {
        const LineConfig *other = &devices->declared[i]->config->line;
        const char *address = line->address;
        if (line_config_same_line(line, other)) {
            *line = *other;
            line->address = address;
        }
    }
}

SiteDevice *site_devices_retired(SiteDevices *devices, const char *name, const json_t *settings,
                                 Error *error)
{
    for (size_t i = 0; i < devices->retired.count; i++) {
        SiteDevice *device = devices->retired.items[i];
        if (strcmp(device->name, name) == 0 && json_equal(device->config->settings, settings))
            return device;
    }
    DeviceConfig *config = MEM_NEW(DeviceConfig);
    ProfileSet *profiles = profile_set_new();
    bool ok = device_config_init(config, profiles, settings, (const char *[]){ NULL },
                                 devices->site->path, error);
    profile_set_free(profiles);
    if (!ok) {
        free(config);
        return NULL;
    }
    adopt_line_settings(devices, &config->line);
    SiteDevice *device = site_device_new(devices, name, NULL, config);
    *VECTOR_PUSH(devices->retired) = device;
    return device;
}

void site_devices_close_retired(SiteDevices *devices, SiteDevice *device)
{
    for (size_t i = 0; i < devices->retired.count; i++)
        if (devices->retired.items[i] == device)
            devices->retired.items[i] = devices->retired.items[--devices->retired.count];
    site_device_free(device);
}

void site_devices_command(SiteDevices *devices, const char *command, const json_t *arguments,
                          json_t *entry)
{
    const EngineContext *context = devices->context;

    if (context->mode == ENGINE_DRY_RUN) {
        log_info(context->log, "dry run: would run %s", command);
        json_object_set_new(entry, "outcome", json_string("dry-run"));
        store_append(context->store, STORE_JOURNAL, clock_wall(context->clock), entry);
        return;
    }
    site_device_command(device_of(devices, declared_device_named(devices->site, command)),
                        strchr(command, '.') + 1, arguments, entry);
}

void site_devices_cancel_commands(SiteDevices *devices)
{
    for (size_t i = 0; i < devices->declared_count; i++)
        if (devices->declared[i]->links->cancel_commands)
            devices->declared[i]->links->cancel_commands(devices->declared[i]->link);
}

bool site_devices_idle(const SiteDevices *devices)
{
    for (size_t i = 0; i < devices->declared_count; i++)
        if (devices->declared[i]->commands)
            return false;
    return true;
}

static json_t *describe(const SiteDevice *device)
{
    const DeviceConfig *config = device->config;
    json_t *json =
        json_pack("{ss ss ss si sf sb ss? so}", "name", device->name, "driver",
                  profile_name(config->profile), "line", line_config_text(&config->line).text,
                  "unit", config->unit, "poll_seconds", duration_seconds(config->poll), "online",
                  device->online, "problem", device->problem, "last_heard",
                  moment_describe(device->devices->context->clock,
                                  device->ever_heard ? device->last_heard : 0));

    if (device->links->describe)
        device->links->describe(device->link, json);
    return json;
}

json_t *site_devices_describe(const SiteDevices *devices, size_t index)
{
    return index < devices->declared_count ? describe(devices->declared[index]) : NULL;
}

/* What the engine's own declarations mean. */
#include "loader.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#include "wattloop/base/fields.h"
#include "wattloop/base/text.h"

#define MAX_DEVICES 10000
#define MAX_RIDE_THROUGH DAY
#define MAX_DURATION (3660 * DAY)

static bool read_history(Site *site, const json_t *settings, Error *error)
{
    const json_t *history = json_object_get(settings, "history");

    if (json_is_false(history))
        site->history = 0;
    return json_is_boolean(history) ||
           field_duration(settings, "history", MINUTE, MAX_DURATION, &site->history, error);
}

static bool read_currency(Site *site, const json_t *settings, Error *error)
{
    const char *currency = "";

    if (!field_text(settings, "currency", &currency, error))
        return false;
    text_copy(site->currency, sizeof(site->currency), currency);
    text_flatten(site->currency);
    return strcmp(site->currency, currency) == 0 ||
           error_about(error, "currency",
                       "currency takes a name of up to %zu bytes, such as \"EUR\"",
                       sizeof(site->currency) - 1);
}

static bool read_place(Calendar *calendar, const json_t *settings, Error *error)
{
    const char *zone = NULL;

    calendar->has_position = json_object_get(settings, "latitude") != NULL;
    if (calendar->has_position != (json_object_get(settings, "longitude") != NULL))
        return error_set(error, "give both latitude and longitude");
    if (!field_number(settings, "latitude", -90, 90, &calendar->latitude, error) ||
        !field_number(settings, "longitude", -180, 180, &calendar->longitude, error) ||
        !field_text(settings, "timezone", &zone, error))
        return false;
    return !zone || (calendar->zone = zone_load(zone, error)) ||
           error_about(error, "timezone", "%s", error->text);
}

static bool declare_site(Loader *loader, const Statement *statement, Error *error)
{
    const json_t *settings = statement->declaration.settings;
    Site *site = loader->site;
    const char *name = site->name;

    if (loader->has_site)
        return error_set(error, "it is already declared");
    loader->has_site = true;
    loader->has_ride_through = json_object_get(settings, "ride_through") != NULL;
    if (!fields_known(settings,
                      KEYS("name", "timezone", "latitude", "longitude", "scan", "history",
                           "ride_through", "currency"),
                      error) ||
        !field_duration(settings, "ride_through", 0, MAX_RIDE_THROUGH, &site->ride_through,
                        error) ||
        !field_text(settings, "name", &name, error) ||
        !read_place(&site->calendar, settings, error) ||
        !field_duration(settings, "scan", 10 * MILLISECOND, HOUR, &site->scan, error) ||
        !read_history(site, settings, error) || !read_currency(site, settings, error))
        return false;
    if (!*name || strlen(name) > 128)
        return error_about(error, "name", "name must be from 1 to 128 bytes long");
    char *copy = mem_strdup(name);
    free(site->name);
    site->name = copy;
    return true;
}

static bool agrees(const DeclaredDevice *device, const DeclaredDevice *other, Error *error)
{
    return line_config_agree(&other->config.line, &device->config.line, error) ||
           error_prefix(error, "it shares its line with \"%s\": ", other->name);
}

/* The first device on its line. A serial port may go by several names, so those are compared. */
static const DeclaredDevice *first_on_line(Loader *loader, const DeclaredDevice *device)
{
    const LineConfig *line = &device->config.line;
    const char *name = names_get(&loader->lines_by_address, line->address);
    const DeclaredDevice *first = line->kind == LINE_SERIAL ? loader->site->devices.items : device;

    if (name)
        return declared_device_named(loader->site, name);
    while (first < device && !(first->config.line.kind == LINE_SERIAL &&
                               line_config_same_line(line, &first->config.line)))
        first++;
    names_put(&loader->lines_by_address, line->address, first->name);
    return first;
}

static bool has_own_driver(const DeclaredDevice *device)
{
    return strchr(json_string_value(json_object_get(device->config.settings, "driver")), '.');
}

/* A profile of the owner's may add registers to a device that has a driver already. */
static void check_unit(Loader *loader, const Declaration *declaration, const DeclaredDevice *device,
                       const DeclaredDevice *first)
{
    char key[sizeof(TagName)];
    Error warning;

    snprintf(key, sizeof(key), "%s/%d", first->name, device->config.unit);
    if (!loader->units)
        loader->units = json_object();
    const char *name = json_string_value(json_object_get(loader->units, key));
    const DeclaredDevice *twin = name ? declared_device_named(loader->site, name) : NULL;
    if (!twin) {
        json_object_set_new(loader->units, key, json_string(device->name));
        return;
    }
    if (twin->config.profile != device->config.profile &&
        (has_own_driver(twin) || has_own_driver(device)) &&
        (device->config.line.kind == LINE_TCP || json_object_get(declaration->settings, "unit")))
        return;
    error_format(&warning, "unit",
                 "\"%s\" is unit %d on this line too; give each device its own unit", twin->name,
                 device->config.unit);
    loader_warn(loader, declaration, &warning);
}

static bool check_line(Loader *loader, const Declaration *declaration, const DeclaredDevice *device,
                       Error *error)
{
    /* All unset variables read alike, though they may stand for different lines. */
    if (strstr(device->config.line.address, UNSET_VARIABLE))
        return true;
    const DeclaredDevice *first = first_on_line(loader, device);
    check_unit(loader, declaration, device, first);
    return first == device || agrees(device, first, error);
}

/* An owner's driver may have options that are called label and location, and those come first. */
static bool configure_device(Loader *loader, const Declaration *declaration, DeviceConfig *config,
                             Error *error)
{
    const char *const *keys = KEYS("label", "location", "stale_after", "alarms");
    const json_t *settings = declaration->settings;
    bool labelled = json_object_get(settings, "label") || json_object_get(settings, "location");

    return (labelled && device_config_init(config, loader->profiles, settings, keys + 2,
                                           declaration->file, error)) ||
           device_config_init(config, loader->profiles, settings, keys, declaration->file, error);
}

static bool declare_device(Loader *loader, const Statement *statement, Error *error)
{
    const Declaration *declaration = &statement->declaration;
    const json_t *settings = declaration->settings;
    Site *site = loader->site;
    DeclaredDevice device = { .alarms = true };

    if (site->devices.count >= MAX_DEVICES)
        return error_set(error, "the site has more than the limit of %d devices", MAX_DEVICES);
    if (declared_device_named(site, declaration->name) ||
        strcmp(declaration->name, "settings") == 0)
        return error_set(error, "this name is already used");
    if (!configure_device(loader, declaration, &device.config, error))
        return false;
    if (!loader_label_device(site, declaration, &device.config, error) ||
        !field_boolean(settings, "alarms", &device.alarms, error) ||
        !field_duration(settings, "stale_after", device.config.poll, MAX_DURATION,
                        &device.stale_after, error) ||
        (device.first_tag = tags_add_device(site->tags, declaration->name, device.config.profile,
                                            error)) == NO_TAG) {
        device_config_deinit(&device.config);
        return false;
    }
    device.name = mem_strdup(declaration->name);
    device.online_tag = (TagId)tags_count(site->tags) - 1;
    DeclaredDevice *added = VECTOR_PUSH(site->devices);
    *added = device;
    return check_line(loader, declaration, added, error);
}

static TaskConfig task_of(const Statement *statement, TaskKind kind)
{
    return (TaskConfig){ .kind = kind,
                         .name = statement->declaration.name,
                         .file = statement->declaration.file,
                         .line = statement->declaration.line,
                         .function = statement->function,
                         .lost = statement->lost,
                         .ride_through = kind == TASK_SCHEDULE ? 0 : -1,
                         .tag = NO_TAG };
}

static bool has_function(const Statement *statement, const char *key, Error *error)
{
    return statement->function != LUA_NOREF ||
           error_about(error, key, "it needs %s = function() ... end", key);
}

static bool declare_rule(Loader *loader, const Statement *statement, Error *error)
{
    const json_t *settings = statement->declaration.settings;
    TaskConfig task = task_of(statement, TASK_RULE);

    task.interlock = strcmp(statement->declaration.keyword, "interlock") == 0;
    if (json_object_get(settings, "lost") && statement->lost == LUA_NOREF)
        return error_about(error, "lost", "write lost = function() ... end");
    return fields_known(settings, KEYS("run", "priority", "needs", "ride_through", "lost"),
                        error) &&
           field_duration(settings, "ride_through", 0, MAX_RIDE_THROUGH, &task.ride_through,
                          error) &&
           has_function(statement, "run", error) &&
           field_integer(settings, "priority", -1000000, 1000000, &task.priority, error) &&
           rules_add(loader->site->rules, &task, error);
}

static bool declare_schedule(UNUSED Loader *loader, const Statement *statement, Error *error)
{
    const json_t *settings = statement->declaration.settings;

    if (!fields_known(settings, KEYS("run", "cron", "every", "at", "needs", "catch_up"), error) ||
        !has_function(statement, "run", error))
        return false;
    return !json_object_get(settings, "cron") + !json_object_get(settings, "every") +
                   !json_object_get(settings, "at") ==
               2 ||
           error_set(error, "give exactly one of cron, every and at");
}

/* Late, since `at = "sunset"` needs the site's position, which may be declared after it. */
static bool resolve_schedule(Loader *loader, const Statement *statement, Error *error)
{
    const json_t *settings = statement->declaration.settings;
    TaskConfig task = task_of(statement, TASK_SCHEDULE);
    const char *cron = NULL, *at = NULL;

    if (!field_text(settings, "cron", &cron, error) || !field_text(settings, "at", &at, error) ||
        !field_duration(settings, "every", 10 * MILLISECOND, MAX_DURATION, &task.every, error) ||
        !field_boolean(settings, "catch_up", &task.catch_up, error) ||
        !resolve_needs(loader, statement, error))
        return false;
    if (cron || at) {
        task.trigger = cron ? trigger_new_cron(cron, error)
                            : trigger_new_at(at, &loader->site->calendar, error);
        if (!task.trigger)
            return error_about(error, cron ? "cron" : "at", "%s", error->text);
    }
    char *when = mem_format("%s %s",
                            cron ? "cron"
                            : at ? "at"
                                 : "every",
                            cron ? cron
                            : at ? at
                                 : duration_text(task.every).text);
    task.when = when;
    bool ok = rules_add(loader->site->rules, &task, error);
    free(when);
    return ok;
}

static bool read_labels(const json_t *settings, TagSpec *spec, Error *error)
{
    *spec = (TagSpec){ .min = -INFINITY, .max = INFINITY };
    return field_text(settings, "unit", &spec->unit, error) &&
           field_text(settings, "description", &spec->description, error);
}

static bool declare_tag(Loader *loader, const Statement *statement, Error *error)
{
    const json_t *settings = statement->declaration.settings;
    TaskConfig task = task_of(statement, TASK_COMPUTED);
    int kind = TAG_NUMBER;
    TagSpec spec;

    if (strncmp(task.name, "settings.", 9) == 0)
        return error_set(error, "settings.* is for `setting`");
    if (!fields_known(
            settings,
            KEYS("value", "unit", "description", "type", "counter", "needs", "ride_through"),
            error) ||
        !field_duration(settings, "ride_through", 0, MAX_RIDE_THROUGH, &task.ride_through, error) ||
        !has_function(statement, "value", error) || !read_labels(settings, &spec, error) ||
        !field_choice(settings, "type", tag_kind_names, &kind, error) ||
        !field_boolean(settings, "counter", &spec.counter, error))
        return false;
    spec.kind = (TagKind)kind;
    task.tag = tags_add(loader->site->tags, task.name, &spec, error);
    return task.tag != NO_TAG && rules_add(loader->site->rules, &task, error);
}

#define MAX_CHOICES 64

static bool read_choices(const json_t *settings, const char **choices, Error *error)
{
    const json_t *list = json_object_get(settings, "choices");
    size_t count = json_array_size(list);
    bool ok = !list || (count > 0 && count <= MAX_CHOICES);

    for (size_t i = 0; ok && i < count; i++)
        ok = (choices[i] = json_string_value(json_array_get(list, i))) != NULL;
    return ok ||
           error_about(error, "choices", "choices must be a list of 1 to %d texts", MAX_CHOICES);
}

static bool declare_setting(Loader *loader, const Statement *statement, Error *error)
{
    const json_t *settings = statement->declaration.settings;
    Value fallback = value_from_json(json_object_get(settings, "default"));
    const char *choices[MAX_CHOICES + 1] = { NULL };
    Site *site = loader->site;
    TagSpec spec;

    if (!text_is_snake_case(statement->declaration.name))
        return error_set(error, "a setting's name is in snake_case, such as \"night_reserve\"");
    if (!fields_known(settings, KEYS("default", "min", "max", "choices", "unit", "description"),
                      error) ||
        !field_required(settings, "default", error) || !read_labels(settings, &spec, error) ||
        !field_number(settings, "min", -INFINITY, INFINITY, &spec.min, error) ||
        !field_number(settings, "max", spec.min, INFINITY, &spec.max, error) ||
        !read_choices(settings, choices, error))
        return false;
    spec.kind = fallback.type == VALUE_BOOLEAN ? TAG_BOOLEAN
                : fallback.type == VALUE_TEXT  ? TAG_TEXT
                                               : TAG_NUMBER;
    spec.choices = choices[0] ? choices : NULL;
    if (spec.choices && spec.kind != TAG_TEXT)
        return error_about(error, "choices", "with choices, the default must be one of them");

    char *name = mem_format("settings.%s", statement->declaration.name);
    TagId tag = tags_add(site->tags, name, &spec, error);
    free(name);
    if (tag == NO_TAG)
        return false;
    if (!site_check_value(site, tag, fallback, error))
        return error_about(error, "default", "default: %s", error->text);
    Setting *setting = VECTOR_PUSH(site->settings);
    setting->tag = tag;
    value_keep(&setting->fallback, fallback);
    return true;
}

static bool read_safe(const Site *site, const json_t *settings, OutputLimits *limits, Error *error)
{
    const DeclaredDevice *device = declared_device_of(site, limits->tag);
    Value safe = value_from_json(json_object_get(settings, "safe"));

    if (!json_object_get(settings, "safe"))
        return true;
    if (tags_get(site->tags, limits->tag)->spec->output)
        return error_about(error, "safe",
                           "its driver has its own way to release it, so safe is not used");
    if (!profile_check_write(device->config.profile, limits->tag - device->first_tag, safe, &safe,
                             error))
        return error_about(error, "safe", "safe: %s", error->text);
    value_keep(&limits->safe, safe);
    return true;
}

static bool resolve_output(Loader *loader, const Statement *statement, Error *error)
{
    const json_t *settings = statement->declaration.settings;
    Site *site = loader->site;
    TagId tag = tags_find(site->tags, statement->declaration.name, error);

    if (tag == NO_TAG || !site_check_writable(site, tag, error))
        return false;
    const TagSpec *spec = tags_get(site->tags, tag)->spec;
    OutputLimits limits = site_output_limits(site, NO_TAG);
    limits.tag = tag;
    if (site_output_limits(site, tag).tag != NO_TAG)
        return error_set(error, "it is already declared");
    if (!fields_known(
            settings,
            spec->kind == TAG_NUMBER
                ? KEYS("min", "max", "deadband", "min_on", "min_off", "writes_per_day", "safe")
                : KEYS("min_on", "min_off", "writes_per_day", "safe"),
            error) ||
        !field_number(settings, "min", spec->min, spec->max, &limits.min, error) ||
        !field_number(settings, "max", fmax(spec->min, limits.min), spec->max, &limits.max,
                      error) ||
        !field_number(settings, "deadband", 0, INFINITY, &limits.deadband, error) ||
        !field_duration(settings, "min_on", 0, DAY, &limits.min_on, error) ||
        !field_duration(settings, "min_off", 0, DAY, &limits.min_off, error) ||
        !field_integer(settings, "writes_per_day", 1, 2000, &limits.writes_per_day, error) ||
        !read_safe(site, settings, &limits, error))
        return false;

    /* Kept in order of tag, for a quick search at each demand. */
    OutputLimits *slot = VECTOR_PUSH(site->outputs);
    for (; slot > site->outputs.items && slot[-1].tag > tag; slot--)
        *slot = slot[-1];
    *slot = limits;
    return true;
}

static bool read_valid(json_t *range, SensorLimits *limits, Error *error)
{
    return !range ||
           (json_unpack(range, "[FF!]", &limits->min, &limits->max) == 0 &&
            limits->min < limits->max) ||
           error_about(error, "valid",
                       "valid takes the lowest and the highest reading, such as { -40, 90 }");
}

static bool resolve_sensor(Loader *loader, const Statement *statement, Error *error)
{
    const json_t *settings = statement->declaration.settings;
    Site *site = loader->site;
    SensorLimits limits = { tags_find(site->tags, statement->declaration.name, error),
                            .min = -INFINITY, .max = INFINITY };

    if (limits.tag == NO_TAG || !fields_known(settings, KEYS("frozen_after", "valid"), error) ||
        !field_duration(settings, "frozen_after", SECOND, 30 * DAY, &limits.frozen_after, error) ||
        !read_valid(json_object_get(settings, "valid"), &limits, error))
        return false;
    const TagSpec *spec = tags_get(site->tags, limits.tag)->spec;
    if (spec->kind != TAG_NUMBER || spec->writable || site_setting(site, limits.tag))
        return error_set(error, "a sensor is a number that is only read");
    if (!json_object_size(settings))
        return error_set(error, "give frozen_after, valid or both");
    for (size_t i = 0; i < site->sensors.count; i++)
        if (site->sensors.items[i].tag == limits.tag)
            return error_set(error, "it is already declared");
    tags_want(site->tags, limits.tag);
    *VECTOR_PUSH(site->sensors) = limits;
    return true;
}

static bool resolve_alarms(Loader *loader, const Statement *statement, Error *error)
{
    const json_t *settings = statement->declaration.settings;
    AlarmPolicy policy = { .severity = -1, .delay = -1, .off_delay = -1, .remind = -1 };

    if (json_is_false(json_object_get(settings, "remind")))
        policy.remind = 0;
    if (!fields_known(settings, KEYS("severity", "delay", "off_delay", "remind"), error) ||
        !field_choice(settings, "severity", severity_names, &policy.severity, error) ||
        !field_duration(settings, "delay", 0, 30 * DAY, &policy.delay, error) ||
        !field_duration(settings, "off_delay", 0, 30 * DAY, &policy.off_delay, error) ||
        (policy.remind &&
         !field_duration(settings, "remind", SECOND, 30 * DAY, &policy.remind, error)))
        return false;
    policy.pattern = mem_strdup(statement->declaration.name);
    *VECTOR_PUSH(loader->site->alarm_policies) = policy;
    return true;
}

const CoreKeyword core_keywords[] = {
    { { "site", false }, NULL, declare_site, NULL },
    { { "device", true }, NULL, declare_device, NULL },
    { { "rule", true }, "run", declare_rule, resolve_needs },
    { { "interlock", true }, "run", declare_rule, resolve_needs },
    { { "sensor", true }, NULL, NULL, resolve_sensor },
    { { "schedule", true }, "run", declare_schedule, resolve_schedule },
    { { "tag", true }, "value", declare_tag, resolve_needs },
    { { "setting", true }, NULL, declare_setting, NULL },
    { { "output", true }, NULL, NULL, resolve_output },
    { { "alarms", true }, NULL, NULL, resolve_alarms },
    { { "label", true }, LABEL_KEY, NULL, resolve_label },
    { { NULL, false }, NULL, NULL, NULL },
};

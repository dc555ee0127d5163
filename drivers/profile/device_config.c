/* A device's settings, and what follows from them before the device is touched. */
#include "device_private.h"

#include <string.h>
#include <unistd.h>

#include "wattloop/base/fields.h"

#define SLOW_PERIOD (30 * SECOND)

/* Symbolic links stay as they are: /dev/serial/by-id must be looked up again at each reopening. */
static void make_absolute(json_t *settings, const char *key, const char *file)
{
    const char *given = json_string_value(json_object_get(settings, key));

    if (!given || !*given || *given == '/')
        return;
    char *path = path_beside(file ? file : "", given), *folder = getcwd(NULL, 0);
    json_t *absolute =
        *path == '/' || !folder ? json_string(path) : json_sprintf("%s/%s", folder, path);
    if (absolute)
        json_object_set_new(settings, key, absolute);
    free(folder);
    free(path);
}

static bool read_driver(DeviceConfig *config, ProfileSet *profiles, const char *file, Error *error)
{
    const char *driver = "";

    if (!field_required(config->settings, "driver", error) ||
        !field_text(config->settings, "driver", &driver, error))
        return false;
    if (is_lua_file(driver))
        make_absolute(config->settings, "driver", file);
    driver = json_string_value(json_object_get(config->settings, "driver"));
    Profile *profile = profile_set_get(profiles, driver, error);
    if (!profile)
        return false;
    config->profile = profile_hold(profile);
    profile->configured_count++;
    return true;
}

static bool check_keys(DeviceConfig *config, const char *const *other_keys, Error *error)
{
    VECTOR(const char *) keys = { 0 };

    for (const char *const *key = device_keys; *key; key++)
        *VECTOR_PUSH(keys) = *key;
    for (; other_keys && *other_keys; other_keys++)
        *VECTOR_PUSH(keys) = *other_keys;
    *VECTOR_PUSH(keys) = NULL;
    bool known = names_known(config->settings, config->profile->options, keys.items, "key", error);
    free(keys.items);
    if (!known)
        return false;
    json_t *options = parameters_resolve(config->profile->options, config->settings, error);
    known = options != NULL;
    config->read_only =
        config->profile->needs_control && !json_is_true(json_object_get(options, "control"));
    json_decref(options);
    return known;
}

static bool read_address(DeviceConfig *config, const json_t *settings, Error *error)
{
    int found = 0;

    for (size_t kind = 0; line_kind_keys[kind]; kind++) {
        if (!json_object_get(settings, line_kind_keys[kind]))
            continue;
        if (!field_text(settings, line_kind_keys[kind], &config->line.address, error))
            return false;
        config->line.kind = (LineKind)kind;
        found++;
    }
    return found == 1 ||
           error_set(error, "needs exactly one of serial, tcp, rtu_over_tcp, udp and rtu_over_udp");
}

static bool read_line(DeviceConfig *config, const json_t *settings, Error *error)
{
    Protocol protocol = config->profile->protocol;
    bool has_header = line_kind_framing(config->line.kind) == FRAMING_TCP;

    config->poll = SECOND;
    if (!protocol_read_line(&protocol, settings, error) ||
        !field_duration(settings, "poll", 10 * MILLISECOND, DAY, &config->poll, error) ||
        !field_boolean(settings, "echo", &config->line.echo, error) ||
        !field_boolean(settings, "rs485", &config->line.rs485, error) ||
        !field_boolean(settings, "swapped_crc", &config->swapped_crc, error) ||
        !field_boolean(settings, "loose_header", &config->loose_header, error))
        return false;
    if (protocol.unit == 0 && !has_header)
        return error_about(error, "unit", "unit 0 is a broadcast, which every device would obey");
    if (config->loose_header && !has_header)
        return error_about(error, "loose_header", "loose_header is for tcp and udp lines");
    config->unit = protocol.unit;
    config->gap = protocol.gap;
    config->timeout = protocol.timeout;
    config->line.baud = protocol.baud;
    config->line.parity = protocol.parity;
    config->line.stop_bits = protocol.stop_bits;
    config->line.connect_delay = protocol.connect_delay;
    if (line_config_check(&config->line, error))
        return true;
    if (!*error->word)
        text_copy(error->word, sizeof(error->word), line_kind_keys[config->line.kind]);
    return false;
}

/* A driver's own option may have the name of one of the newer keys. */
static bool read_own_keys(DeviceConfig *config, const char *file, Error *error)
{
    const char *name;
    json_t *option;

    make_absolute(config->settings, "serial", file);
    json_t *settings = json_copy(config->settings);
    json_object_foreach (config->profile->options, name, option)
        json_object_del(settings, name);
    bool read = read_address(config, settings, error) && read_line(config, settings, error);
    json_decref(settings);
    return read;
}

bool device_config_init(DeviceConfig *config, ProfileSet *profiles, const json_t *settings,
                        const char *const *other_keys, const char *file, Error *error)
{
    *config = (DeviceConfig){ 0 };
    if (!json_is_object(settings))
        return error_set(error, "expected a table of key = value");
    config->settings = json_deep_copy(settings);
    for (const char *const *key = other_keys; key && *key; key++)
        json_object_del(config->settings, *key);
    if (read_driver(config, profiles, file, error) && check_keys(config, other_keys, error) &&
        read_own_keys(config, file, error))
        return true;
    device_config_deinit(config);
    return false;
}

void device_config_deinit(DeviceConfig *config)
{
    profile_release(config->profile);
    json_decref(config->settings);
    *config = (DeviceConfig){ 0 };
}

bool device_config_equal(const DeviceConfig *a, const DeviceConfig *b)
{
    return json_equal(a->settings, b->settings) &&
           strcmp(buffer_text(&a->profile->source), buffer_text(&b->profile->source)) == 0;
}

bool device_config_check_control(const DeviceConfig *config, Error *error)
{
    return !config->read_only || error_set(error,
                                           "%s writes nothing unless the device has control = true "
                                           "(on the command line: --option control=true)",
                                           config->profile->name);
}

bool device_config_check_fitted(const DeviceConfig *config, size_t tag, Error *error)
{
    const ProfileTag *declared = &config->profile->tags.items[tag];
    const char *option = declared->needed_option;

    if (!option)
        return true;
    const json_t *value = json_object_get(config->settings, option);
    if (!value)
        value = json_object_get(json_object_get(config->profile->options, option), "default");
    if (!json_is_number(value) || json_number_value(value) >= declared->needed_value)
        return true;
    return error && error_set(error, "its device has %s = %g", option, json_number_value(value));
}

Duration device_config_period(const DeviceConfig *config, PollClass poll)
{
    /* A device that needs long gaps cannot be read as often as `poll` may ask. */
    Duration fast = MAX_OF(config->poll, config->gap * (Duration)config->profile->fast_reads);

    return poll == POLL_FAST ? fast : MAX_OF(fast, SLOW_PERIOD);
}

static double plan_time(const DeviceConfig *config, const ReadPlan *plan)
{
    Duration total = 0;

    for (size_t i = 0; i < plan->blocks.count; i++)
        total += config->gap + line_config_wire_time(&config->line, 5,
                                                     2 + span_bytes(plan->blocks.items[i].span));
    return (double)total;
}

/* Parts that may not be fitted count only where they are wanted. */
double device_config_load(const DeviceConfig *config, const bool *wanted)
{
    Error checked_at_load;
    Profile *profile = profile_typical(config->profile, &checked_at_load);
    TagMarks *marks = marks_new(profile);
    ReadPlan *plans[PLAN_COUNT];

    for (size_t i = 0; wanted && i < profile->named_count; i++) {
        const ProfileTag *tag = &profile->tags.items[i];
        if (!wanted[i] || tag->absent)
            continue;
        marks[i] = MARK_WANTED;
        for (size_t k = 0; k < tag->source_count; k++)
            marks[tag->sources[k]] &= ~MARK_ABSENT;
    }
    plan_polling(profile, marks, plans);
    double load =
        plan_time(config, plans[PLAN_FAST]) / (double)config->poll +
        plan_time(config, plans[PLAN_SLOW]) / (double)device_config_period(config, POLL_SLOW);
    for (size_t role = 0; role < PLAN_COUNT; role++)
        plan_release(profile, plans[role]);
    free(marks);
    profile_release(profile);
    return load;
}

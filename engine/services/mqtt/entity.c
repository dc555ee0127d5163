#include "entity.h"

#include <assert.h>
#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "wattloop/base/text.h"
#include "wattloop/runtime/remote.h"
#include "wattloop/site/labels.h"

/* Home Assistant ignores an empty state, and would go on showing the last value. */
#define EMPTY_IS_UNKNOWN "{{ value if value != '' else 'None' }}"
/* A number's range is 1 to 100 there unless it is given. */
#define OPEN_END 1e9

typedef enum {
    ROLE_TAG,
    ROLE_RELEASE,
    ROLE_STATUS,
    ROLE_ALARM_COUNT,
    ROLE_PROBLEM,
    ROLE_TOTAL
} Role;

typedef struct Entity {
    Role role;
    TagId id;
    const TagSpec *spec; /* NULL for the controller's own */
    size_t own;          /* which of those */
} Entity;

typedef struct Identifier {
    char text[700];
} Identifier;

/* In the order of their roles. */
static const struct {
    const char *name;
    const char *total, *unit; /* no unit for money */
} own[] = {
    { "connected", NULL, NULL },
    { "active_alarms", NULL, NULL },
    { "problem", NULL, NULL },
    { "solar_energy", "pv_kwh", "kWh" },
    { "load_energy", "load_kwh", "kWh" },
    { "grid_import", "import_kwh", "kWh" },
    { "grid_export", "export_kwh", "kWh" },
    { "battery_charge", "charge_kwh", "kWh" },
    { "battery_discharge", "discharge_kwh", "kWh" },
    { "generator_energy", "generator_kwh", "kWh" },
    { "generator_time", "generator_hours", "h" },
    { "generator_fuel", "fuel_l", "L" },
    { "grid_cost", "cost", NULL },
    { "battery_saving", "saving", NULL },
};

/* Home Assistant complains of a class with a unit that it does not list for it. */
static const struct {
    const char *unit, *device_class;
} classes[] = {
    { "V", "voltage" },
    { "mV", "voltage" },
    { "A", "current" },
    { "mA", "current" },
    { "W", "power" },
    { "kW", "power" },
    { "Wh", "energy" },
    { "kWh", "energy" },
    { "MWh", "energy" },
    { "VA", "apparent_power" },
    { "var", "reactive_power" },
    { "Hz", "frequency" },
    { "°C", "temperature" },
    { "°F", "temperature" },
    { "s", "duration" },
    { "min", "duration" },
    { "h", "duration" },
    { "d", "duration" },
};

static Entity entity_at(const MqttConfig *config, size_t entity)
{
    size_t count = tags_count(config->site->tags);

    if (entity >= 2 * count) {
        size_t which = entity - 2 * count;
        return (Entity){ (Role)MIN_OF(ROLE_STATUS + which, ROLE_TOTAL), NO_TAG, NULL, which };
    }
    TagId tag = (TagId)(entity < count ? entity : entity - count);
    return (Entity){ entity < count ? ROLE_TAG : ROLE_RELEASE, tag,
                     tags_get(config->site->tags, tag)->spec, 0 };
}

size_t entity_count(const MqttConfig *config)
{
    return 2 * tags_count(config->site->tags) + COUNT_OF(own);
}

bool entity_exists(const MqttConfig *config, size_t number)
{
    Entity entity = entity_at(config, number);

    if (!config->discovery || !entity.spec)
        return config->discovery && (entity.role != ROLE_TOTAL || config->energy);
    if (entity.role == ROLE_TAG)
        return config->uses[entity.id] != 0;
    return config->uses[entity.id] & USE_COMMAND && !site_setting(config->site, entity.id);
}

bool entity_is_premature(const MqttConfig *config, size_t number)
{
    Entity entity = entity_at(config, number);

    if (entity.role == ROLE_TOTAL)
        return true;
    return entity.spec && entity.role == ROLE_TAG && entity.spec->poll == POLL_SLOW &&
           !(config->uses[entity.id] & USE_COMMAND) &&
           tags_time(config->site->tags, entity.id) == 0;
}

const char *entity_total(const MqttConfig *config, size_t number)
{
    Entity entity = entity_at(config, number);

    return entity.role == ROLE_TOTAL ? own[entity.own].total : NULL;
}

static bool takes_commands(const MqttConfig *config, Entity entity)
{
    return entity.spec && config->uses[entity.id] & USE_COMMAND;
}

static const char *component_of(const MqttConfig *config, Entity entity)
{
    bool command = takes_commands(config, entity);

    if (!entity.spec)
        return entity.role == ROLE_ALARM_COUNT || entity.role == ROLE_TOTAL ? "sensor"
                                                                            : "binary_sensor";
    if (entity.role == ROLE_RELEASE)
        return "button";
    if (entity.spec->kind == TAG_BOOLEAN)
        return command ? "switch" : "binary_sensor";
    if (!command)
        return "sensor";
    return entity.spec->kind == TAG_NUMBER ? "number" : entity.spec->choices ? "select" : "text";
}

/* Only letters, digits, _ and - are allowed. "--" separates, so no two names give one result. */
static Identifier identifier_add(Identifier identifier, const char *name)
{
    char *end = strchr(identifier.text, '\0');
    const char *limit = identifier.text + sizeof(identifier.text) - 4;

    if (end < limit)
        end = stpcpy(end, "--");
    for (const unsigned char *c = (const unsigned char *)name; *c && end < limit; c++)
        if (*c < 0x80 && (isalnum(*c) || *c == '_'))
            *end++ = (char)*c;
        else
            end += snprintf(end, 4, "-%02X", *c);
    *end = '\0';
    return identifier;
}

static Identifier site_identifier(const MqttConfig *config)
{
    return identifier_add((Identifier){ "wattloop" }, config->site->name);
}

static Identifier identifier_of(const MqttConfig *config, Entity entity)
{
    Identifier site = site_identifier(config);

    assert(entity.spec || entity.role >= ROLE_STATUS);
    if (!entity.spec)
        return identifier_add(site, own[entity.own].name);
    Identifier group = identifier_add(site, tags_group_name(config->site->tags, entity.id));
    return identifier_add(group, entity.spec->name);
}

Topic entity_topic(const MqttConfig *config, size_t number)
{
    Entity entity = entity_at(config, number);
    Topic topic;

    snprintf(topic.text, sizeof(topic.text), "%s/%s/%s/config", config->discovery,
             component_of(config, entity), identifier_of(config, entity).text);
    return topic;
}

static void set_text(json_t *object, const char *key, const char *text)
{
    if (text && *text)
        json_object_set_new(object, key, json_string(text));
}

static void set_name(json_t *object, const Site *site, Entity entity)
{
    const char *label =
        entity.spec ? site_label(site, tags_name(site->tags, entity.id).text) : NULL;
    char *name = mem_format("%s%s", entity.role == ROLE_RELEASE ? "end override of " : "",
                            label         ? label
                            : entity.spec ? entity.spec->name
                                          : own[entity.own].name);

    for (char *underscore = name; !label && (underscore = strchr(underscore, '_'));)
        *underscore = ' ';
    if (!label || entity.role == ROLE_RELEASE)
        name[0] = (char)toupper((unsigned char)name[0]);
    set_text(object, "name", name);
    free(name);
}

/* A tag that belongs to no device is shown under its group's name. */
static json_t *describe_device(const MqttConfig *config, Entity entity)
{
    const Site *site = config->site;
    Identifier controller = site_identifier(config);

    if (!entity.spec)
        return json_pack("{s[s] ss ss ss}", "identifiers", controller.text, "name", site->name,
                         "model", "wattloop", "sw_version", WATTLOOP_VERSION);
    const DeclaredDevice *device = declared_device_of(site, entity.id);
    const char *group = tags_group_name(site->tags, entity.id);
    const char *label = site_label(site, group);
    return json_pack("{s[s] so ss* ss ss*}", "identifiers", identifier_add(controller, group).text,
                     "name", label ? json_string(label) : json_sprintf("%s %s", site->name, group),
                     "model", device ? profile_name(device->config.profile) : NULL, "via_device",
                     controller.text, "suggested_area", site_location(site, group));
}

static void set_availability(json_t *object, const MqttConfig *config, Entity entity)
{
    const DeclaredDevice *device = entity.spec ? declared_device_of(config->site, entity.id) : NULL;
    json_t *list = json_pack("[{ss}]", "topic", config->broker.status_topic);

    if (device && device->online_tag != entity.id)
        json_array_append_new(list, json_pack("{ss ss ss}", "topic",
                                              topic_of_tag(config, device->online_tag, "").text,
                                              "payload_available", "true", "payload_not_available",
                                              "false"));
    json_object_set_new(object, "availability", list);
    set_text(object, "availability_mode", "all");
}

static const char *class_of_number(const TagSpec *spec)
{
    if (!*spec->unit)
        return strstr(spec->name, "power_factor") ? "power_factor" : NULL;
    if (strcmp(spec->unit, "%") == 0)
        return strcmp(spec->name, "soc") == 0 ? "battery" : NULL;
    if (strcmp(spec->unit, "m³") == 0 && spec->counter)
        return strstr(spec->name, "gas") ? "gas" : strstr(spec->name, "water") ? "water" : NULL;
    for (size_t i = 0; i < COUNT_OF(classes); i++)
        if (strcmp(classes[i].unit, spec->unit) == 0)
            return classes[i].device_class;
    return NULL;
}

/* Energy that is not a counter must get no sums: it may be a day's total, or what is stored. */
static void describe_measurement(json_t *object, const TagSpec *spec, bool is_setting)
{
    const char *device_class = class_of_number(spec);
    bool energy = device_class && strcmp(device_class, "energy") == 0;

    set_text(object, "device_class", device_class);
    if (spec->counter)
        set_text(object, "state_class", "total_increasing");
    else if ((*spec->unit || device_class) && !energy && !is_setting)
        set_text(object, "state_class", "measurement");
}

static void describe_range(json_t *object, const Site *site, Entity entity)
{
    OutputLimits limits = site_output_limits(site, entity.id);

    json_object_update_new(object,
                           json_pack("{sf sf sf ss}", "min",
                                     fmax(fmax(entity.spec->min, limits.min), -OPEN_END), "max",
                                     fmin(fmin(entity.spec->max, limits.max), OPEN_END), "step",
                                     0.001, "mode", "box"));
}

static void describe_flag(json_t *object, const TagSpec *spec, bool command)
{
    set_text(object, "payload_on", "true");
    set_text(object, "payload_off", "false");
    if (!command && (spec->alarm || strcmp(spec->name, "online") == 0))
        set_text(object, "device_class", spec->alarm ? "problem" : "connectivity");
}

/* Home Assistant takes these for "no state", so they are shown in brackets there. */
static bool is_reserved(const char *choice, bool in_select)
{
    if (!in_select)
        return strcmp(choice, "None") == 0;
    return strcasecmp(choice, "none") == 0 || strcmp(choice, "unknown") == 0 ||
           strcmp(choice, "unavailable") == 0;
}

/* A JSON object of texts is also a table in a template. */
static void set_translation(json_t *object, const char *key, const json_t *words)
{
    char *table = json_dumps(words, 0);

    json_object_set_new(object, key, json_sprintf("{{ %s.get(value, value) }}", table));
    free(table);
}

static void describe_choices(json_t *object, const TagSpec *spec, bool in_select)
{
    json_t *options = json_array(), *shown = json_pack("{ss}", "", "None"), *meant = json_object();

    for (const char *const *choice = spec->choices; *choice; choice++) {
        bool reserved = is_reserved(*choice, in_select);
        json_t *option = json_sprintf(reserved ? "(%s)" : "%s", *choice);
        if (reserved) {
            json_object_set(shown, *choice, option);
            json_object_set_new(meant, json_string_value(option), json_string(*choice));
        }
        json_array_append_new(options, option);
    }
    if (json_object_size(meant))
        set_translation(object, "value_template", shown);
    if (json_object_size(meant) && in_select)
        set_translation(object, "command_template", meant);
    if (in_select)
        json_object_set(object, "options", options);
    json_decref(options);
    json_decref(shown);
    json_decref(meant);
}

static void describe_tag(json_t *object, const MqttConfig *config, Entity entity)
{
    const TagSpec *spec = entity.spec;
    bool command = takes_commands(config, entity);
    bool is_setting = spec->stored || site_setting(config->site, entity.id);

    set_text(object, "state_topic", topic_of_tag(config, entity.id, "").text);
    if (strcmp(component_of(config, entity), "text") != 0)
        set_text(object, "value_template", EMPTY_IS_UNKNOWN);
    if (command)
        set_text(object, "command_topic", topic_of_tag(config, entity.id, "/set").text);
    if (spec->kind == TAG_NUMBER)
        set_text(object, "unit_of_measurement", spec->unit);
    if (spec->kind == TAG_BOOLEAN)
        describe_flag(object, spec, command);
    else if (spec->kind == TAG_NUMBER && command)
        describe_range(object, config->site, entity);
    else if (spec->kind == TAG_NUMBER)
        describe_measurement(object, spec, is_setting);
    else if (spec->choices)
        describe_choices(object, spec, command);
    if (!command && (is_setting || (spec->poll == POLL_SLOW && !spec->counter && !spec->alarm)))
        json_object_set_new(object, "enabled_by_default", json_false());
    if (!command && (is_setting || spec->alarm))
        set_text(object, "entity_category", "diagnostic");
}

static void describe_own(json_t *object, const MqttConfig *config, Role role)
{
    Topic alarms = topic_of_alarms(config);

    set_text(object, "state_topic",
             role == ROLE_STATUS ? config->broker.status_topic : alarms.text);
    if (role == ROLE_STATUS) {
        set_text(object, "device_class", "connectivity");
        set_text(object, "payload_on", "online");
        set_text(object, "payload_off", "offline");
    } else if (role == ROLE_PROBLEM) {
        set_text(object, "device_class", "problem");
        set_text(object, "value_template", "{{ 'ON' if value_json.active else 'OFF' }}");
    } else {
        set_text(object, "value_template", "{{ value_json.active }}");
        set_text(object, "json_attributes_topic", alarms.text);
    }
}

/* Money can fall, and its class takes only a code of ISO 4217. */
static void describe_total(json_t *object, const MqttConfig *config, Entity entity)
{
    const char *unit = own[entity.own].unit, *currency = config->site->currency;
    bool is_code = strlen(currency) == 3 && strspn(currency, "ABCDEFGHIJKLMNOPQRSTUVWXYZ") == 3;

    set_text(object, "state_topic", topic_of_energy(config).text);
    json_object_set_new(object, "value_template",
                        json_sprintf("{{ value_json.%s }}", own[entity.own].total));
    json_object_set_new(object, "suggested_display_precision", json_integer(2));
    set_text(object, "unit_of_measurement", unit ? unit : currency);
    if (unit) {
        describe_measurement(object, &(TagSpec){ .name = "", .unit = unit, .counter = true },
                             false);
    } else {
        set_text(object, "device_class", is_code ? "monetary" : NULL);
        set_text(object, "state_class", "total");
    }
}

json_t *entity_describe(const MqttConfig *config, size_t number)
{
    Entity entity = entity_at(config, number);
    json_t *object = json_pack("{ss so s{ss ss}}", "unique_id", identifier_of(config, entity).text,
                               "device", describe_device(config, entity), "origin", "name",
                               "wattloop", "sw_version", WATTLOOP_VERSION);

    set_name(object, config->site, entity);
    if (entity.role != ROLE_STATUS)
        set_availability(object, config, entity);
    if (entity.role == ROLE_TOTAL)
        describe_total(object, config, entity);
    else if (!entity.spec)
        describe_own(object, config, entity.role);
    else if (entity.role == ROLE_TAG)
        describe_tag(object, config, entity);
    else
        set_text(object, "command_topic", topic_of_tag(config, entity.id, "/release").text);
    return object;
}

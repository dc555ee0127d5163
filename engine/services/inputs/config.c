#include "config.h"

#include <math.h>
#include <string.h>

#include "wattloop/base/fields.h"
#include "wattloop/base/text.h"
#include "wattloop/services/mqtt.h"

#define DEFAULT_POLL (5 * SECOND)
#define DEFAULT_TIMEOUT (5 * SECOND)
#define DEFAULT_TOPIC_STALE_AFTER MINUTE
#define DEFAULT_REQUEST_EVERY (30 * SECOND)
#define MAX_REQUEST_BYTES 4096
#define MIN_STALE_AFTER (100 * MILLISECOND)
#define MAX_STALE_AFTER (3660 * DAY)

static const TagSpec online_spec = {
    .name = "online",
    .description = "The input's source is heard",
    .kind = TAG_BOOLEAN,
    .min = -INFINITY,
    .max = INFINITY,
};

static bool read_path(InputField *field, const json_t *settings, Error *error)
{
    json_t *path = json_object_get(settings, "path"), *step;
    bool sound = !path || json_string_length(path) > 0 || json_array_size(path) > 0;
    size_t index;

    json_array_foreach (path, index, step)
        sound &= json_is_string(step) || (json_is_integer(step) && json_integer_value(step) >= 0);
    field->path = path;
    return sound || error_about(error, "path",
                                "path must be text such as \"meters.0.power\", or a list of steps");
}

static bool read_number(InputField *field, const json_t *settings, Error *error)
{
    json_t *valid = json_object_get(settings, "valid");
    double scale = 1, offset = 0;

    field->least = -INFINITY;
    field->most = INFINITY;
    if (!field_number(settings, "scale", -1e12, 1e12, &scale, error) ||
        !field_number(settings, "offset", -1e12, 1e12, &offset, error) ||
        !field_boolean(settings, "counter", &field->spec.counter, error) ||
        !field_text(settings, "counts", &field->spec.counts, error))
        return false;
    field->scale = scale_from(scale, offset);
    if (valid && (json_unpack(valid, "[FF!]", &field->least, &field->most) != 0 ||
                  field->least > field->most))
        return error_about(error, "valid", "valid must be { LEAST, MOST }");
    return scale != 0 || error_about(error, "scale", "scale must not be 0");
}

#define ANY_KIND_KEYS "type", "path", "topic", "description", "stale_after"

static bool read_field(InputField *field, const json_t *settings, Error *error)
{
    static const char *const types[] = { "number", "boolean", "text", NULL };
    int kind = TAG_NUMBER;

    if (!field_choice(settings, "type", types, &kind, error))
        return false;
    field->spec.kind = (TagKind)kind;
    return fields_known(settings,
                        kind == TAG_NUMBER ? KEYS(ANY_KIND_KEYS, "unit", "scale", "offset", "valid",
                                                  "counter", "counts")
                                           : KEYS(ANY_KIND_KEYS),
                        error) &&
           field_text(settings, "unit", &field->spec.unit, error) &&
           field_text(settings, "description", &field->spec.description, error) &&
           field_text(settings, "topic", &field->topic, error) &&
           field_duration(settings, "stale_after", MIN_STALE_AFTER, MAX_STALE_AFTER,
                          &field->stale_after, error) &&
           read_path(field, settings, error) && read_number(field, settings, error);
}

static bool refuse_field(const char *name, Error *error)
{
    return error_about(error, name, "tag \"%s\": %s", name, error->text);
}

static bool check_counts(const InputConfig *config, const TagSpec *spec, Error *error)
{
    const TagSpec *power = NULL;

    for (size_t i = 0; i < config->fields.count; i++)
        if (strcmp(config->fields.items[i].spec.name, spec->counts + (*spec->counts == '-')) == 0)
            power = &config->fields.items[i].spec;
    return tag_spec_check_counts(spec, power, error);
}

static bool read_fields(InputConfig *config, const json_t *settings, Error *error)
{
    json_t *tags = json_object_get(settings, "tags"), *table;
    const char *name;

    if (!fields_known(settings,
                      KEYS(FETCH_TARGET_KEYS, "poll", "topic", "retained", "request", "partial",
                           "stale_after", "alarms", "tags"),
                      error))
        return false;
    if (json_object_size(tags) == 0 || json_object_size(tags) > MAX_INPUT_TAGS)
        return error_about(error, "tags",
                           "it needs 1 to %d tags, as in tags = { power = { path = \"power_w\" } }",
                           MAX_INPUT_TAGS);
    json_object_foreach (tags, name, table) {
        InputField *field = VECTOR_PUSH(config->fields);
        field->spec = (TagSpec){ .name = name, .min = -INFINITY, .max = INFINITY };
        if (!read_field(field, table, error))
            return refuse_field(name, error);
    }
    for (size_t i = 0; i < config->fields.count; i++) {
        const TagSpec *spec = &config->fields.items[i].spec;
        if (spec->counts && !check_counts(config, spec, error))
            return refuse_field(spec->name, error);
    }
    return true;
}

static bool add_tag(Site *site, const char *input, const TagSpec *spec, Error *error)
{
    char *name = mem_format("%s.%s", input, spec->name);
    TagId tag = tags_add(site->tags, name, spec, error);

    free(name);
    return tag != NO_TAG || error_about(error, spec->name, "%s", error->text);
}

bool input_declare(Site *site, const Declaration *declaration, Error *error)
{
    InputConfig config = { 0 };

    if (site_any_declaration(site, "input", MAX_INPUTS - 1))
        return error_set(error, "a site has at most %d inputs", MAX_INPUTS);
    if (declared_device_named(site, declaration->name) ||
        strcmp(declaration->name, "settings") == 0)
        return error_set(error, "this name is already used");
    bool sound = read_fields(&config, declaration->settings, error) &&
                 add_tag(site, declaration->name, &online_spec, error);
    for (size_t i = 0; sound && i < config.fields.count; i++)
        sound = add_tag(site, declaration->name, &config.fields.items[i].spec, error);
    input_config_deinit(&config);
    return sound;
}

static bool none_of(const json_t *settings, const char *const *keys, const char *source,
                    Error *error)
{
    for (; *keys; keys++)
        if (json_object_get(settings, *keys))
            return error_about(error, *keys, "%s does not go with a %s", *keys, source);
    return true;
}

static bool read_polling(InputConfig *config, const json_t *settings, Error *error)
{
    config->poll = DEFAULT_POLL;
    config->timeout = DEFAULT_TIMEOUT;
    if (!none_of(settings, KEYS("topic", "retained", "request"), "url", error) ||
        !field_duration(settings, "timeout", 100 * MILLISECOND, 5 * MINUTE, &config->timeout,
                        error) ||
        !field_duration(settings, "poll", 50 * MILLISECOND, DAY, &config->poll, error))
        return false;
    config->stale_after = 3 * config->poll + config->timeout;
    for (size_t i = 0; i < config->fields.count; i++)
        if (config->fields.items[i].topic)
            return error_about(error, "topic", "topic does not go with a url");
    return true;
}

static bool read_request(InputConfig *config, const json_t *table, Error *error)
{
    InputRequest *request = &config->request;

    *request = (InputRequest){ .payload = "", .every = DEFAULT_REQUEST_EVERY };
    if (!json_is_object(table))
        return error_about(
            error, "request",
            "write it as { topic = \"TOPIC\", payload = \"TEXT\", every = \"30s\" }");
    if (!fields_known(table, KEYS("topic", "payload", "every"), error) ||
        !field_required(table, "topic", error) ||
        !field_text(table, "topic", &request->topic, error) ||
        !field_text(table, "payload", &request->payload, error) ||
        !field_duration(table, "every", 100 * MILLISECOND, DAY, &request->every, error))
        return false;
    for (size_t i = 0; i < config->fields.count; i++)
        if (strcmp(config->fields.items[i].topic, request->topic) == 0)
            return error_about(error, "request", "its topic must differ from those that are read");
    config->stale_after = 3 * request->every + DEFAULT_TIMEOUT;
    return strlen(request->payload) <= MAX_REQUEST_BYTES ||
           error_about(error, "payload", "payload has at most %d bytes", MAX_REQUEST_BYTES);
}

static bool read_topics(InputConfig *config, const json_t *settings, Error *error)
{
    const json_t *request = json_object_get(settings, "request");
    const char *topic = NULL;

    config->stale_after = DEFAULT_TOPIC_STALE_AFTER;
    if (!field_text(settings, "topic", &topic, error))
        return false;
    for (size_t i = 0; i < config->fields.count; i++) {
        InputField *field = &config->fields.items[i];
        if (!field->topic && !(field->topic = topic))
            return error_set(error, "it needs a url or a topic");
    }
    return none_of(settings, KEYS(FETCH_TARGET_KEYS, "poll"), "topic", error) &&
           (!request || read_request(config, request, error) || error_prefix(error, "request: ")) &&
           field_boolean(settings, "retained", &config->retained, error);
}

bool input_config_read(InputConfig *config, const Site *site, const Declaration *declaration,
                       Error *error)
{
    const json_t *settings = declaration->settings;

    *config = (InputConfig){ .name = declaration->name, .alarms = true };
    if (!read_fields(config, settings, error) ||
        !(json_object_get(settings, "url") ? read_polling(config, settings, error)
                                           : read_topics(config, settings, error)) ||
        !field_boolean(settings, "partial", &config->partial, error) ||
        !field_boolean(settings, "alarms", &config->alarms, error) ||
        !field_duration(settings, "stale_after", MAX_OF(config->poll, MIN_STALE_AFTER),
                        MAX_STALE_AFTER, &config->stale_after, error))
        return false;
    config->online_tag = tags_find_in(site->tags, config->name, online_spec.name);
    for (size_t i = 0; i < config->fields.count; i++) {
        InputField *field = &config->fields.items[i];
        field->tag = tags_find_in(site->tags, config->name, field->spec.name);
        if (!field->stale_after)
            field->stale_after = config->stale_after;
        if (field->stale_after < config->poll)
            return error_about(error, field->spec.name,
                               "tag \"%s\": stale_after must be at least poll", field->spec.name);
    }
    return true;
}

bool input_config_read_source(InputConfig *config, const Declaration *declaration, Error *error)
{
    if (config->poll) {
        bool sound =
            fetch_target_read(&config->target, declaration->settings, declaration->file, error);
        config->target.timeout = config->timeout;
        return sound;
    }
    for (size_t i = 0; i < config->fields.count; i++)
        if (!mqtt_check_topic("topic", config->fields.items[i].topic, error))
            return false;
    return !config->request.topic || mqtt_check_topic("request", config->request.topic, error);
}

void input_config_deinit(InputConfig *config)
{
    fetch_target_deinit(&config->target);
    free(config->fields.items);
}

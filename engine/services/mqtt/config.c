#include "config.h"

#include <fnmatch.h>
#include <stdio.h>
#include <string.h>

#include "topics.h"
#include "wattloop/base/fields.h"
#include "wattloop/base/text.h"
#include "wattloop/runtime/remote.h"
#include "wattloop/services/mqtt.h"

#define MAX_PREFIX_LENGTH 200
/* So many can be sent twice over within the default `refresh`. */
#define MAX_PUBLISHED 50000
#define MAX_PEM_FILE_SIZE ((size_t)1 << 20)

static bool fill(char *to, size_t size, const char *key, const char *text, Error *error)
{
    if (strlen(text) >= size)
        return error_about(error, key, "%s is longer than %zu bytes", key, size - 1);
    if (!topic_text_is_clean(text))
        return error_about(error, key, "%s holds a line break or another control character", key);
    strncpy(to, text, size);
    return true;
}

static bool read_text(const json_t *settings, const char *key, char *to, size_t size, Error *error)
{
    const char *text = NULL;

    return field_text(settings, key, &text, error) && (!text || fill(to, size, key, text, error));
}

static bool read_path(const Declaration *declaration, const char *key, char *to, size_t size,
                      Error *error)
{
    const char *given = NULL;

    if (!field_text(declaration->settings, key, &given, error))
        return false;
    char *path = given ? path_beside(declaration->file, given) : NULL;
    bool sound = !path || fill(to, size, key, path, error);
    free(path);
    return sound;
}

static bool check_file(const char *key, const char *path, Error *error)
{
    Buffer text = { 0 };
    bool sound =
        !*path || (text_read_file(path, MAX_PEM_FILE_SIZE, &text, error) &&
                   (strstr(buffer_text(&text), "-----BEGIN ") ||
                    error_set(error, "%s is not a PEM file", path)) &&
                   (!strstr(buffer_text(&text), "ENCRYPTED") ||
                    error_set(error, "%s needs a pass phrase (`openssl pkey` removes it)", path)));

    buffer_deinit(&text);
    return sound || error_about(error, key, "%s: %s", key, error->text);
}

bool mqtt_config_check_files(const MqttConfig *config, Error *error)
{
    return check_file("ca", config->broker.ca, error) &&
           check_file("certificate", config->broker.certificate, error) &&
           check_file("key", config->broker.key, error);
}

static bool read_tls(Broker *broker, const Declaration *declaration, Error *error)
{
    if (!read_path(declaration, "ca", broker->ca, sizeof(broker->ca), error) ||
        !read_path(declaration, "certificate", broker->certificate, sizeof(broker->certificate),
                   error) ||
        !read_path(declaration, "key", broker->key, sizeof(broker->key), error))
        return false;
    if (!*broker->certificate != !*broker->key)
        return error_set(error, "give both certificate and key");
    bool implied = *broker->ca || *broker->certificate;
    broker->tls = implied || broker->endpoint.port == 8883;
    return field_boolean(declaration->settings, "tls", &broker->tls, error) &&
           (broker->tls || !implied ||
            error_about(error, "tls", "tls cannot be false with ca or certificate"));
}

/* The text is not quoted, since it may be a URL with a password. */
static bool read_address(MqttConfig *config, const json_t *settings, Error *error)
{
    Endpoint *endpoint = &config->broker.endpoint;

    return field_required(settings, "broker", error) &&
           field_text(settings, "broker", &config->address, error) &&
           ((endpoint_parse(config->address, endpoint, error) && endpoint->port != 0) ||
            error_about(error, "broker",
                        "broker must be HOST:PORT or [IPV6]:PORT, without mqtt:// or a password "
                        "(the port is usually 1883, or 8883 with TLS)"));
}

static bool read_session(Broker *broker, const json_t *settings, Error *error)
{
    static const char *const versions[] = { "5", "3.1.1", NULL };
    Duration keepalive = 30 * SECOND;
    int version = 0;

    if (!read_text(settings, "client_id", broker->client_id, sizeof(broker->client_id), error) ||
        !read_text(settings, "username", broker->username, sizeof(broker->username), error) ||
        !read_text(settings, "password", broker->password, sizeof(broker->password), error) ||
        !field_choice(settings, "version", versions, &version, error) ||
        !field_duration(settings, "keepalive", 5 * SECOND, HOUR, &keepalive, error))
        return false;
    broker->version_5 = version == 0;
    broker->keepalive_s = (int)(keepalive / SECOND);
    return !*broker->password || *broker->username ||
           error_about(error, "password", "a password needs a username");
}

static bool read_prefix(const json_t *settings, const char *key, const char **prefix, Error *error)
{
    if (!field_text(settings, key, prefix, error) || !mqtt_check_topic(key, *prefix, error))
        return false;
    size_t length = strlen(*prefix);
    return (length <= MAX_PREFIX_LENGTH && (*prefix)[length - 1] != '/') ||
           error_about(error, key, "%s has at most %d bytes, and no / at its end", key,
                       MAX_PREFIX_LENGTH);
}

static bool read_topics(MqttConfig *config, const json_t *settings, Error *error)
{
    const char *prefix = "wattloop";
    bool discovery = true;
    Broker *broker = &config->broker;

    config->discovery = "homeassistant";
    if (!read_prefix(settings, "prefix", &prefix, error) ||
        !read_prefix(settings, "discovery_prefix", &config->discovery, error) ||
        !field_boolean(settings, "discovery", &discovery, error))
        return false;
    if (!discovery)
        config->discovery = NULL;
    config->root = topic_root(prefix, config->site->name);
    snprintf(broker->status_topic, sizeof(broker->status_topic), "%s/status", config->root);
    snprintf(broker->client_id, sizeof(broker->client_id), "wattloop-%s",
             strrchr(config->root, '/') + 1);
    return true;
}

static bool select_named(MqttConfig *config, const char *name, uint8_t use, Error *error)
{
    TagId tag = tags_find(config->site->tags, name, error);

    if (tag == NO_TAG || (use == USE_COMMAND && !remote_check_tag(config->site, tag, error)))
        return false;
    config->uses[tag] |= use;
    return true;
}

/* A tag that wears flash takes commands only if it is named in full. */
static bool select_matching(MqttConfig *config, const char *pattern, uint8_t use)
{
    const Site *site = config->site;
    bool any = false;

    for (TagId tag = 0; tag < tags_count(site->tags); tag++) {
        const TagSpec *spec = tags_get(site->tags, tag)->spec;
        bool eligible =
            use == USE_PUBLISH || (spec->writable && !spec->stored) || site_setting(site, tag);
        if (eligible && fnmatch(pattern, tags_name(site->tags, tag).text, 0) == 0) {
            config->uses[tag] |= site_check_fitted(site, tag, NULL) ? use : 0;
            any = true;
        }
    }
    return any;
}

static bool select_pattern(MqttConfig *config, const char *pattern, uint8_t use, Error *error)
{
    return select_matching(config, pattern, use) ||
           error_about(error, pattern, "\"%s\" matches no %s", pattern,
                       use == USE_PUBLISH
                           ? "tag"
                           : "output or setting (a tag that wears flash must be named in full)");
}

static bool select_tags(MqttConfig *config, const json_t *settings, const char *key, uint8_t use,
                        Error *error)
{
    json_t *list = json_object_get(settings, key), *item;
    size_t index;

    if (list ? json_is_true(list) : use == USE_PUBLISH)
        select_matching(config, "*", use);
    if (json_is_string(list) || json_is_number(list) || json_object_size(list))
        return error_about(error, key, "%s must be true, false or a list of tags", key);
    json_array_foreach (list, index, item) {
        const char *name = json_string_value(item);
        if (!name)
            return error_about(error, key, "%s must list the names of tags, in quotes", key);
        if (!strpbrk(name, "*?[") ? !select_named(config, name, use, error)
                                  : !select_pattern(config, name, use, error))
            return error_prefix(error, "%s: ", key);
    }
    return true;
}

/* What takes commands is published too, and so is whether a published device is online. */
static bool complete_selection(MqttConfig *config, Error *error)
{
    size_t count = 0;

    for (TagId tag = 0; tag < tags_count(config->site->tags); tag++) {
        const DeclaredDevice *device =
            config->uses[tag] ? declared_device_of(config->site, tag) : NULL;
        if (config->uses[tag] & USE_COMMAND) {
            config->uses[tag] |= USE_PUBLISH;
            config->has_commands = true;
        }
        if (device)
            config->uses[device->online_tag] |= USE_PUBLISH;
        count += config->uses[tag] != 0;
    }
    return count <= MAX_PUBLISHED ||
           error_about(error, "publish", "%zu tags are too many; choose up to %d with `publish`",
                       count, MAX_PUBLISHED);
}

MqttConfig *mqtt_config_new(const Site *site, const Declaration *declaration, Error *error)
{
    static const char *const keys[] = {
        "broker", "username",  "password", "tls",          "ca",        "certificate",
        "key",    "client_id", "version",  "keepalive",    "prefix",    "publish",
        "every",  "refresh",   "commands", "override_for", "discovery", "discovery_prefix",
        "energy", NULL,
    };
    const json_t *settings = declaration->settings;
    MqttConfig *config = MEM_NEW(MqttConfig);

    config->site = site;
    config->every = SECOND;
    config->refresh = MINUTE;
    config->energy =
        !json_object_get(settings, "publish") || json_is_true(json_object_get(settings, "publish"));
    config->uses = mem_array(tags_count(site->tags) + 1, 1);
    if (fields_known(settings, keys, error) && read_address(config, settings, error) &&
        read_tls(&config->broker, declaration, error) && read_topics(config, settings, error) &&
        read_session(&config->broker, settings, error) &&
        field_duration(settings, "every", 50 * MILLISECOND, HOUR, &config->every, error) &&
        field_duration(settings, "refresh", SECOND, DAY, &config->refresh, error) &&
        field_boolean(settings, "energy", &config->energy, error) &&
        remote_read_length(settings, &config->override_for, error) &&
        select_tags(config, settings, "publish", USE_PUBLISH, error) &&
        select_tags(config, settings, "commands", USE_COMMAND, error) &&
        complete_selection(config, error))
        return config;
    mqtt_config_free(config);
    return NULL;
}

void mqtt_config_free(MqttConfig *config)
{
    if (!config)
        return;
    free(config->uses);
    free(config->root);
    free(config);
}

/* What an operator can do to a running site: overrides, forces, settings and the care of alarms. */
#include "engine_private.h"

#include <stdio.h>

#include "wattloop/runtime/device_access.h"

void engine_journal(Engine *engine, const char *kind, const char *tag, const char *who,
                    json_t *more)
{
    json_t *entry = json_pack("{ss ss* ss}", "kind", kind, "tag", tag, "who", who);

    if (more)
        json_object_update_new(entry, more);
    store_append(engine->context.store, STORE_JOURNAL, clock_wall(engine->context.clock), entry);
    store_commit_now(engine->context.store);
}

static bool check_present(const Engine *engine, TagId tag, Error *error)
{
    TagName name = tags_name(engine->site->tags, tag);

    return !engine_lacks_tag(engine, tag) ||
           (site_check_fitted(engine->site, tag, error) &&
            error_set(error, "there is no %s: this device does not have it", name.text));
}

/* A rule's demand is brought within the site's limits. A person is told of them instead. */
static bool check_override(const Engine *engine, TagId tag, Value *value, Error *error)
{
    const Site *site = engine->site;
    OutputLimits limits = site_output_limits(site, tag);
    double number = value_number(*value);

    if (!site_check_writable(site, tag, error) || !check_present(engine, tag, error))
        return false;
    if (value_is_number(*value) && (number < limits.min || number > limits.max))
        return error_set(error, "the site keeps %s at %.15g or %s", tags_name(site->tags, tag).text,
                         number < limits.min ? limits.min : limits.max,
                         number < limits.min ? "above" : "below");
    return site_check_write(site, tag, *value, value, error);
}

bool engine_check_override(const Engine *engine, TagId tag, Value *value, Error *error)
{
    return check_override(engine, tag, value, error) &&
           outputs_check_override(engine->outputs, tag, *value, error);
}

static bool override(Engine *engine, const char *name, Value value, Duration length, bool bypass,
                     const char *who, Error *error)
{
    TagId tag = tags_find(engine->site->tags, name, error);

    if (tag == NO_TAG || !(bypass ? check_override(engine, tag, &value, error)
                                  : engine_check_override(engine, tag, &value, error)))
        return false;
    if (length <= 0 || length > MAX_OVERRIDE)
        return error_set(error, "an override must end: give it a time of up to %s",
                         duration_text(MAX_OVERRIDE).text);
    if (engine->stopping)
        return error_set(error, "the controller is stopping");
    engine_journal(engine, "override", name, who,
                   json_pack("{so sf ss*}", "value", value_to_json(value), "seconds",
                             duration_seconds(length), "detail",
                             bypass ? "it bypasses the interlocks" : NULL));
    outputs_override(engine->outputs, tag, value, length, bypass, who);
    return true;
}

bool engine_override(Engine *engine, const char *name, Value value, Duration length,
                     const char *who, Error *error)
{
    return override(engine, name, value, length, false, who, error);
}

bool engine_bypass(Engine *engine, const char *name, Value value, Duration length, const char *who,
                   Error *error)
{
    return override(engine, name, value, length, true, who, error);
}

const char *engine_overrider(const Engine *engine, TagId tag)
{
    return outputs_overrider(engine->outputs, tag);
}

bool engine_end_override(Engine *engine, const char *name, const char *who, Error *error)
{
    TagId tag = tags_find(engine->site->tags, name, error);

    if (tag == NO_TAG)
        return false;
    if (!outputs_end_override(engine->outputs, tag))
        return error_set(error, "%s has no override", name);
    engine_journal(engine, "override_ended", name, who, NULL);
    return true;
}

bool engine_force(Engine *engine, const char *name, Value value, Duration length, const char *who,
                  Error *error)
{
    TagId tag = tags_find(engine->site->tags, name, error);

    if (tag == NO_TAG || !sensors_check_force(engine->site, tag, value, error))
        return false;
    if (length <= 0 || length > MAX_FORCE)
        return error_set(error, "a force must end: give it a time of up to %s",
                         duration_text(MAX_FORCE).text);
    engine_journal(
        engine, "force", name, who,
        json_pack("{so sf}", "value", value_to_json(value), "seconds", duration_seconds(length)));
    sensors_force(engine->sensors, tag, value, length, who);
    return true;
}

bool engine_end_force(Engine *engine, const char *name, const char *who, Error *error)
{
    TagId tag = tags_find(engine->site->tags, name, error);

    if (tag == NO_TAG)
        return false;
    if (!sensors_end_force(engine->sensors, tag))
        return error_set(error, "%s is not forced", name);
    engine_journal(engine, "force_ended", name, who, NULL);
    return true;
}

static void on_restart_decided(void *context, const Error *error)
{
    Engine *engine = context;

    engine_journal(engine, "restart", NULL, engine->restart.who,
                   json_pack("{ss ss*}", "outcome", error ? "refused" : "done", "detail",
                             error ? error->text : NULL));
    engine->restart.done(engine->restart.context, error);
}

bool engine_restart(Engine *engine, const char *who,
                    void (*done)(void *context, const Error *error), void *context, Error *error)
{
    Restarter *restarter = engine->context.restarter;

    if (!restarter || engine->stopping)
        return error_set(error, restarter ? "the controller is stopping"
                                          : "only `wattloop run` can restart");
    /* The next program knows what is held only from the disk. */
    if (store_failing(engine->context.store))
        return error_set(error, "the state cannot be saved, so what is held would be forgotten");
    if (!restarter->begin(restarter, on_restart_decided, engine, error))
        return false;
    engine->restart = (RestartRequest){ who, done, context };
    return true;
}

static void note_dropped_settings(Engine *engine, const Site *old)
{
    for (size_t i = 0; old && i < old->settings.count; i++) {
        const Setting *setting = &old->settings.items[i];
        Value value = tags_get(old->tags, setting->tag)->value;
        TagName name = tags_name(old->tags, setting->tag);
        if (!value_equal(value, setting->fallback) &&
            tags_find(engine->site->tags, name.text, NULL) == NO_TAG)
            site_note_dropped(engine->site, "%s = %s", name.text, value_text(value).text);
    }
}

void settings_start(Engine *engine, const Site *old)
{
    Site *site = engine->site;
    Error error;

    note_dropped_settings(engine, old);

    for (size_t i = 0; i < site->settings.count; i++) {
        const Setting *setting = &site->settings.items[i];
        const char *name = tags_get(site->tags, setting->tag)->spec->name;
        json_t *stored = store_get(engine->context.store, "setting", name);
        bool fits = stored && site_check_value(site, setting->tag, value_from_json(stored), &error);
        if (stored && !fits)
            site_note_dropped(site, "a stored setting (%s; its default is used)", error.text);
        tags_set(site->tags, setting->tag, QUALITY_GOOD,
                 fits ? value_from_json(stored) : setting->fallback, NEVER, NEVER);
        json_decref(stored);
    }
}

bool engine_change_setting(Engine *engine, const char *name, Value value, const char *who,
                           Error *error)
{
    Site *site = engine->site;
    char full_name[2 * sizeof(TagName)];

    snprintf(full_name, sizeof(full_name), "settings.%s", name);
    if (!site->settings.count)
        return error_set(error, "no setting \"%s\": the site declares none", name);
    TagId tag = tags_find(site->tags, full_name, error);
    if (tag == NO_TAG || !site_check_value(site, tag, value, error))
        return false;
    log_info(engine->context.log, "%s = %s (%s)", full_name, value_text(value).text, who);
    store_put(engine->context.store, "setting", name, value_to_json(value));
    engine_journal(engine, "setting", full_name, who,
                   json_pack("{so so}", "value", value_to_json(value), "was",
                             value_to_json(tags_get(site->tags, tag)->value)));
    tags_set(site->tags, tag, QUALITY_GOOD, value, NEVER, NEVER);
    return true;
}

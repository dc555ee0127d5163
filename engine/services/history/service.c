/* History as a part of the controller: `history { ... }`, `record "PATTERN" { ... }`, its alarm. */
#include "wattloop/runtime/engine.h"

#include <fnmatch.h>
#include <string.h>

#include "archive.h"
#include "wattloop/base/fields.h"
#include "wattloop/services/history.h"

#define MEGABYTE 1000000

typedef struct HistoryService {
    Engine *engine;
    History *history; /* NULL while it is off */
} HistoryService;

static bool read_limits(const json_t *table, HistorySettings *settings, Error *error)
{
    int megabytes = (int)(settings->max_bytes / MEGABYTE);

    if (json_object_get(table, "keep"))
        return error_about(error, "keep",
                           "how long history is kept is set with site { history = \"400d\" }");
    bool sound = fields_known(table, (const char *[]){ "max_mb", "save_every", NULL }, error) &&
                 field_integer(table, "max_mb", 5, 1000000, &megabytes, error) &&
                 field_duration(table, "save_every", SECOND, HOUR, &settings->save_every, error);
    settings->max_bytes = (int64_t)megabytes * MEGABYTE;
    return sound;
}

static bool read_policy(const Declaration *declaration, RecordPolicy *policy, Error *error)
{
    const json_t *table = declaration->settings;
    bool enabled = true;

    *policy = (RecordPolicy){ .pattern = declaration->name, .deadband = -1 };
    bool sound = fields_known(table, (const char *[]){ "deadband", "enabled", NULL }, error) &&
                 field_number(table, "deadband", 0, 1e12, &policy->deadband, error) &&
                 field_boolean(table, "enabled", &enabled, error);
    policy->enabled = json_object_get(table, "enabled") ? enabled : -1;
    return sound;
}

static bool check_pattern(const TagTable *tags, const char *pattern, Error *error)
{
    if (!strpbrk(pattern, "*?["))
        return tags_find(tags, pattern, error) != NO_TAG;
    for (TagId tag = 0; tag < tags_count(tags); tag++)
        if (fnmatch(pattern, tags_name(tags, tag).text, 0) == 0)
            return true;
    return error_set(error, "no tag matches \"%s\"", pattern);
}

static bool check(const Site *site, const Declaration *declaration, Error *error)
{
    HistorySettings settings = HISTORY_DEFAULTS;
    RecordPolicy policy;

    if (strcmp(declaration->keyword, "history") == 0)
        return read_limits(declaration->settings, &settings, error);
    return read_policy(declaration, &policy, error) &&
           check_pattern(site->tags, policy.pattern, error);
}

static void report(void *context)
{
    const HistoryService *self = context;

    alarms_set(engine_alarms(self->engine), "wattloop.history", SERVICE_OWNER("history"),
               SEVERITY_WARNING, self->history ? history_problem(self->history) : NULL);
}

static void *create(Engine *engine)
{
    HistoryService *self = MEM_NEW(HistoryService);

    self->engine = engine;
    return self;
}

static bool follow(History *history, Site *site, Error *error)
{
    const Declaration *limits = site_declaration(site, "history", 0), *record;
    HistorySettings settings = HISTORY_DEFAULTS;
    VECTOR(RecordPolicy) policies = { 0 };
    bool sound = !limits || read_limits(limits->settings, &settings, error);

    while ((record = site_declaration(site, "record", policies.count)))
        sound = read_policy(record, VECTOR_PUSH(policies), error) && sound;
    settings.keep = site->history;
    settings.policies = policies.items;
    settings.policy_count = policies.count;
    history_follow(history, site->tags, &settings);
    free(policies.items);
    return sound;
}

static void turn_off(HistoryService *self)
{
    History *history = self->history;

    self->history = NULL;
    history_free(history);
}

static bool configure(void *context, Site *site, Error *error)
{
    HistoryService *self = context;
    const EngineContext *engine = engine_context(self->engine);
    const char *folder = store_folder(engine->store);

    if (!site->history || !folder) {
        turn_off(self);
        report(self);
        return true;
    }
    if (!self->history)
        self->history = history_new(engine->loop, engine->clock, engine->log, folder, report, self);
    return follow(self->history, site, error);
}

static void describe(void *context, json_t *status)
{
    const HistoryService *self = context;

    json_object_set_new(status, "history",
                        self->history ? history_describe(self->history) : json_null());
}

static void destroy(void *context)
{
    turn_off(context);
    free(context);
}

const Service service_history = {
    .keywords = (const Keyword[]){ { "history", false }, { "record", true }, { NULL, false } },
    .schema = &history_schema,
    .check = check,
    .create = create,
    .configure = configure,
    .describe = describe,
    .destroy = destroy,
};

History *engine_history(const Engine *engine)
{
    const HistoryService *self = engine_service(engine, &service_history);

    return self ? self->history : NULL;
}

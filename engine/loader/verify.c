/*
 * Finds mistakes inside rules before any device is touched. Two checks can refuse a site: a search
 * of its text for the tags that it names, and trial runs. Those use made-up values, so their
 * failures refuse the site only when the word at fault is written in the site's own files. The
 * review sees far more, and only warns: a site that has been running must go on loading.
 */
#include "loader.h"

#include <string.h>

#include "wattloop/rules/load_check.h"
/* Each takes a whole time budget, and a loop may have declared thousands of such rules. */
#define MAX_RUNAWAYS 20

typedef struct Verification {
    Loader *loader;
    const SourceFile *source;
    int runaways;
    Error *error;
} Verification;

static bool check_mention(const Site *site, const Mention *mention, Error *error)
{
    if (strcmp(mention->call, "command") == 0)
        return site_check_command(site, mention->name, NULL, error);
    TagId tag = tags_find(site->tags, mention->name, error);
    if (tag == NO_TAG)
        return false;
    tags_want(site->tags, tag);
    return (strcmp(mention->call, "demand") != 0 && strcmp(mention->call, "write") != 0 &&
            strcmp(mention->call, "limit") != 0) ||
           site_check_writable(site, tag, error);
}

static bool on_mention(void *context, const Mention *mention)
{
    const Verification *v = context;
    const Site *site = v->loader->site;

    if (check_mention(site, mention, v->error))
        return true;
    rules_place_error(site->rules, v->source->path, mention->line, v->error);
    return false;
}

static bool is_written(const Loader *loader, const char *word)
{
    const char *dot = strchr(word, '.');

    return *word &&
           (loader_count_word(loader, word) || (dot && loader_count_word(loader, dot + 1)));
}

static bool on_check_failed(void *context, const char *task, const Error *failure, bool certain)
{
    Verification *v = context;
    Site *site = v->loader->site;

    if (failure->code == ERROR_CYCLE || is_written(v->loader, failure->word))
        return error_set(v->error, "%s", failure->text);
    if (failure->code == ERROR_TIME_BUDGET && ++v->runaways > MAX_RUNAWAYS)
        return error_set(v->error, "%s, as did %d trial runs before it", failure->text,
                         MAX_RUNAWAYS);
    if (certain && site->warnings.count < MAX_WARNINGS &&
        !names_get(&v->loader->warned_tasks, task))
        *VECTOR_PUSH(site->warnings) = mem_strdup(failure->text);
    return true;
}

/* Where the rules put names together, only one that is all but a fault flag's is suspect. */
static void warn_of_near_flag(const Loader *loader, const Declaration *declaration,
                              const DeclaredDevice *device)
{
    Suggestion near = { .wrong = strchr(declaration->name, '.') + 1 };
    Error warning;

    for (TagId tag = device->first_tag; tag < device->online_tag; tag++)
        if (tags_get(loader->site->tags, tag)->spec->alarm)
            suggestion_offer(&near, tags_get(loader->site->tags, tag)->spec->name);
    if (!near.text[0] || near.distance > 2)
        return;
    error_format(&warning, "", "%s has no such flag%s", device->name, near.text);
    loader_warn(loader, declaration, &warning);
}

/* A rule may raise any name, so only what is plainly a device's flag misspelt can be refused. */
static bool check_alarm_name(const Loader *loader, const Declaration *declaration, Error *error)
{
    const Site *site = loader->site;
    const char *name = declaration->name, *dot = strchr(name, '.');
    const DeclaredDevice *device = declared_device_named(site, name);

    if (strpbrk(name, "*?[") || !dot || strchr(dot + 1, '.') || strcmp(dot, ".offline") == 0 ||
        strcmp(dot, ".poor_link") == 0 || !device || tags_find(site->tags, name, NULL) != NO_TAG ||
        json_object_get(loader->raised_alarms, name) || rules_name_alarm(site->rules, name) ||
        loader_count_word(loader, name) != 1)
        return true;
    if (!loader->raised_alarms) {
        warn_of_near_flag(loader, declaration, device);
        return true;
    }
    tags_find(site->tags, name, error);
    return error->code != ERROR_MISSPELT || loader_place(loader, declaration, error);
}

static bool check_alarm_names(const Loader *loader, Error *error)
{
    for (size_t i = 0; i < loader->unresolved.count; i++) {
        const Declaration *declaration = &loader->unresolved.items[i].declaration;
        if (strcmp(declaration->keyword, "alarms") == 0 &&
            !check_alarm_name(loader, declaration, error))
            return false;
    }
    return true;
}

/* Leaving it out is no mistake, and was the only way at first. */
static void note_ride_through(const Loader *loader)
{
    TaskOutline task;

    for (size_t i = 0; !loader->has_ride_through && rules_outline(loader->site->rules, i, &task);
         i++) {
        if (task.kind == TASK_RULE && !task.sets_ride_through) {
            loader_note(
                loader,
                "the site sets no ride_through, so a rule lets go as soon as one of its readings "
                "is "
                "lost; site { ride_through = \"30s\" } bridges short gaps, and 0 keeps it so");
            return;
        }
    }
}

bool loader_verify(Loader *loader, Error *error)
{
    Verification v = { .loader = loader, .error = error };

    lua_State *lua = sandbox_lua(rules_sandbox(loader->site->rules));

    lua_pushglobaltable(lua);
    lua_pushliteral(lua, "limit");
    lua_rawget(lua, -2);
    bool own_limit = !lua_iscfunction(lua, -1);
    lua_pop(lua, 2);
    for (size_t i = 0; i < loader->sources.count; i++) {
        v.source = &loader->sources.items[i];
        if (!source_mentions(v.source, own_limit, on_mention, &v))
            return false;
    }
    loader_review(loader);
    note_ride_through(loader);
    return rules_check(loader->site->rules, on_check_failed, &v) &&
           check_alarm_names(loader, error);
}

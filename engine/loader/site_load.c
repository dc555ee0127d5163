/* The steps of loading a site, and the way from a declaration to whoever gives it meaning. */
#include "loader.h"

#include "tree.h"
#include "wattloop/net/fetch.h"
#include <string.h>

#define DEFAULT_HISTORY (400 * DAY)
#define MAX_DECLARATIONS 10000
#define MAX_DECLARED_BYTES ((size_t)64 << 20)

void declaration_deinit(Declaration *declaration)
{
    free(declaration->name);
    json_decref(declaration->settings);
    declaration->name = NULL;
    declaration->settings = NULL;
}

size_t loader_count_word(const Loader *loader, const char *word)
{
    size_t count = 0;

    for (size_t i = 0; i < loader->sources.count; i++)
        count += source_count(&loader->sources.items[i], word);
    return count;
}

int loader_blame(const Loader *loader, const Declaration *declaration, Error *error)
{
    for (size_t i = 0; i < loader->sources.count; i++) {
        const SourceFile *source = &loader->sources.items[i];
        if (source->path != declaration->file)
            continue;
        int line = source_line_of_comma(source, declaration->line);
        if (line)
            error_format(error, "", COMMA_IN_NUMBER);
        return line ? line : source_line_of(source, declaration->line, error->word);
    }
    return declaration->line;
}

/* Many errors do not quote the value, which may be a secret. */
static void explain_unset(const Declaration *declaration, Error *error)
{
    const char *value = json_string_value(json_object_get(declaration->settings, error->word));

    if (value && strstr(value, UNSET_VARIABLE))
        error_reword(error, "%s; %s comes from an environment variable that is unset", error->text,
                     error->word);
}

bool loader_place(const Loader *loader, const Declaration *declaration, Error *error)
{
    const char *name = declaration->name;
    int line = loader_blame(loader, declaration, error);

    explain_unset(declaration, error);
    if (!*declaration->keyword)
        return error_prefix(error, "%s:%d: ", declaration->file, line);
    return error_prefix(error, "%s:%d: %s%s%s%s: ", declaration->file, line, declaration->keyword,
                        name ? " \"" : "", name ? name : "", name ? "\"" : "");
}

void loader_warn(const Loader *loader, const Declaration *declaration, Error *warning)
{
    Site *site = loader->site;

    if (site->warnings.count >= MAX_WARNINGS)
        return;
    loader_place(loader, declaration, warning);
    for (size_t i = 0; i < site->warnings.count; i++)
        if (strcmp(site->warnings.items[i], warning->text) == 0)
            return;
    *VECTOR_PUSH(site->warnings) = mem_strdup(warning->text);
}

void loader_note(const Loader *loader, const char *text)
{
    if (loader->options.notes)
        buffer_printf(loader->options.notes, "%s\n", text);
}

static const CoreKeyword *core_keyword(const char *word)
{
    for (const CoreKeyword *core = core_keywords; core->keyword.word; core++)
        if (strcmp(core->keyword.word, word) == 0)
            return core;
    return NULL;
}

static const Service *service_of(const Site *site, const char *word)
{
    for (const Service *const *service = site->services; *service; service++)
        for (const Keyword *keyword = (*service)->keywords; keyword && keyword->word; keyword++)
            if (strcmp(keyword->word, word) == 0)
                return *service;
    abort();
}

static bool needs_unset_variable(const Declaration *declaration)
{
    char *text = json_dumps(declaration->settings, JSON_COMPACT);
    bool found = text && strstr(text, UNSET_VARIABLE);

    free(text);
    return found;
}

/* Whatever the site has built around an unset variable, as in env "HOST" .. ":502". */
static void mend_unset_address(json_t *settings)
{
    for (const char *const *key = line_kind_keys; *key; key++) {
        const char *address = json_string_value(json_object_get(settings, *key));
        if (address && strstr(address, UNSET_VARIABLE))
            json_object_set_new(settings, *key, json_string("address" UNSET_VARIABLE));
    }
}

static bool declare_for_service(Loader *loader, Declaration *declaration, Error *error)
{
    const Service *service = service_of(loader->site, declaration->keyword);
    Site *site = loader->site;

    if (site->declarations.count + site->left_out.count >= MAX_DECLARATIONS)
        return error_set(error, "the site has more than the limit of %d such declarations",
                         MAX_DECLARATIONS);
    for (size_t i = 0; i < site->declarations.count; i++) {
        const Declaration *twin = &site->declarations.items[i];
        if (twin->keyword == declaration->keyword &&
            (!twin->name || strcmp(twin->name, declaration->name) == 0))
            return error_set(error, "it is already declared at %s:%d", twin->file, twin->line);
    }
    /* Without its variable it cannot be checked; but the tags that it declares are still needed. */
    bool unchecked = loader->options.without_secrets && needs_unset_variable(declaration);
    if (service->declare && !service->declare(site, declaration, error))
        return unchecked;
    *(unchecked ? VECTOR_PUSH(site->left_out) : VECTOR_PUSH(site->declarations)) = *declaration;
    *declaration = (Declaration){ 0 };
    return true;
}

static bool declare_core(Loader *loader, const CoreKeyword *core, Statement *statement,
                         Error *error)
{
    Declaration *declaration = &statement->declaration;

    if (core->declare && !core->declare(loader, statement, error))
        return false;
    if (core->resolve) {
        *VECTOR_PUSH(loader->unresolved) = *statement;
        *declaration = (Declaration){ 0 };
    }
    return true;
}

bool loader_declare(Loader *loader, Statement *statement, Error *error)
{
    Declaration *declaration = &statement->declaration;
    const CoreKeyword *core = core_keyword(declaration->keyword);

    /* All else would take time, and could fail. */
    if (loader->options.salvage && strcmp(declaration->keyword, "site") != 0 &&
        strcmp(declaration->keyword, loader->options.salvage) != 0)
        return true;
    if (strcmp(declaration->keyword, "device") == 0)
        mend_unset_address(declaration->settings);
    if (!json_is_object(declaration->settings))
        error_format(error, "", "each setting needs its name: { key = value, ... }");
    else if ((loader->declared_bytes += json_footprint(declaration->settings)) > MAX_DECLARED_BYTES)
        error_format(error, "", "the site's declarations take more than the limit of %zu MiB",
                     MAX_DECLARED_BYTES >> 20);
    else if (core ? declare_core(loader, core, statement, error)
                  : declare_for_service(loader, declaration, error))
        return true;
    return loader_place(loader, declaration, error);
}

static bool check_files(Loader *loader, const Service *service, const Declaration *declaration,
                        Error *error)
{
    if (fetch_target_check_files(declaration->settings, declaration->file, error) &&
        (!service->check_files || service->check_files(loader->site, declaration, error)))
        return true;
    if (!loader->options.starting)
        return loader_place(loader, declaration, error);
    loader_warn(loader, declaration, error);
    return true;
}

static bool resolve(Loader *loader, Error *error)
{
    Site *site = loader->site;

    if (!site->calendar.zone && !(site->calendar.zone = zone_load(NULL, error)))
        return error_prefix(error, "%s: ", site->path);
    for (size_t i = 0; i < loader->unresolved.count; i++) {
        const Statement *statement = &loader->unresolved.items[i];
        if (!core_keyword(statement->declaration.keyword)->resolve(loader, statement, error))
            return loader_place(loader, &statement->declaration, error);
    }
    for (size_t i = 0; i < site->declarations.count; i++) {
        const Declaration *declaration = &site->declarations.items[i];
        const Service *service = service_of(site, declaration->keyword);
        if (service->check && !service->check(site, declaration, error))
            return loader_place(loader, declaration, error);
        if (!check_files(loader, service, declaration, error))
            return false;
    }
    return true;
}

static void loader_deinit(Loader *loader)
{
    for (size_t i = 0; i < loader->sources.count; i++)
        buffer_deinit(&loader->sources.items[i].text);
    for (size_t i = 0; i < loader->unresolved.count; i++)
        declaration_deinit(&loader->unresolved.items[i].declaration);
    for (size_t i = 0; i < loader->unfinished.count; i++)
        declaration_deinit(&loader->unfinished.items[i]);
    names_deinit(&loader->lines_by_address);
    names_deinit(&loader->warned_tasks);
    json_decref(loader->units);
    json_decref(loader->raised_alarms);
    free(loader->sources.items);
    free(loader->unresolved.items);
    free(loader->unfinished.items);
    free(loader->open_files.items);
}

static Site *site_new(const char *path, const Service *const *services)
{
    Site *site = MEM_NEW(Site);
    const char *file = strrchr(path, '/') ? strrchr(path, '/') + 1 : path;
    char name[129];

    text_copy(name, sizeof(name), file);
    name[strcspn(name, ".")] = '\0';
    *site = (Site){ .path = mem_strdup(path),
                    .name = mem_strdup(*name ? name : "site"),
                    .services = services,
                    .scan = SECOND,
                    .history = DEFAULT_HISTORY,
                    .labels = json_object(),
                    .tags = tags_new() };
    site->rules = rules_new(site);
    return site;
}

static void free_texts(char **texts, size_t count)
{
    for (size_t i = 0; i < count; i++)
        free(texts[i]);
    free(texts);
}

void site_free(Site *site)
{
    if (!site)
        return;
    rules_free(site->rules);
    tags_free(site->tags);
    for (size_t i = 0; i < site->devices.count; i++) {
        device_config_deinit(&site->devices.items[i].config);
        free(site->devices.items[i].name);
    }
    for (size_t i = 0; i < site->outputs.count; i++)
        value_keep(&site->outputs.items[i].safe, VALUE_NONE);
    for (size_t i = 0; i < site->settings.count; i++)
        value_keep(&site->settings.items[i].fallback, VALUE_NONE);
    for (size_t i = 0; i < site->alarm_policies.count; i++)
        free(site->alarm_policies.items[i].pattern);
    for (size_t i = 0; i < site->declarations.count; i++)
        declaration_deinit(&site->declarations.items[i]);
    for (size_t i = 0; i < site->left_out.count; i++)
        declaration_deinit(&site->left_out.items[i]);
    free_texts(site->files.items, site->files.count);
    free_texts(site->warnings.items, site->warnings.count);
    free_texts(site->dropped.items, site->dropped.count);
    free(site->sensors.items);
    json_decref(site->labels);
    zone_free(site->calendar.zone);
    free(site->devices.items);
    free(site->outputs.items);
    free(site->settings.items);
    free(site->alarm_policies.items);
    free(site->declarations.items);
    free(site->left_out.items);
    free(site->name);
    free(site->path);
    free(site);
}

/* Takes the site. */
static Site *load(Site *site, SiteOptions options, ProfileSet *profiles, bool verify, Error *error)
{
    Loader loader = { .site = site, .options = options, .profiles = profiles };
    if (verify)
        rules_prepare_check(site->rules);
    bool ok = loader_run_files(&loader, error) && resolve(&loader, error);

    if (!ok)
        loader_review_failure(&loader, error);
    ok = ok && (!verify || loader_verify(&loader, error));

    loader_deinit(&loader);
    if (!ok)
        site_free(site);
    return ok ? site : NULL;
}

/* The checks spoil the rules' Lua variables, so the site is loaded again after them. */
static Site *load_again(Site *checked, SiteOptions options, ProfileSet *profiles, Error *error)
{
    Site *site = site_new(checked->path, checked->services);
    size_t count = tags_count(checked->tags);
    bool *wanted = mem_array(count, sizeof(bool));

    for (TagId tag = 0; tag < count; tag++)
        wanted[tag] = tags_get(checked->tags, tag)->wanted;
    Site first = { .warnings = checked->warnings };
    memset(&checked->warnings, 0, sizeof(checked->warnings));
    site_free(checked);

    /* It would only repeat some of the warnings. */
    site = load(site, options, profiles, false, error);
    Site *unused = site ? site : &first;
    free_texts(unused->warnings.items, unused->warnings.count);
    if (site)
        site->warnings = first.warnings;
    for (TagId tag = 0; site && count == tags_count(site->tags) && tag < count; tag++)
        if (wanted[tag])
            tags_want(site->tags, tag);
    free(wanted);
    return site;
}

Site *site_salvage(const char *path, const Service *const *services, const char *keyword)
{
    Loader loader = { .site = site_new(path, services), .options.salvage = keyword };
    Calendar *calendar = &loader.site->calendar;
    Error unused;

    loader_run_files(&loader, &unused);
    loader_deinit(&loader);
    if (!calendar->zone && !(calendar->zone = zone_load(NULL, &unused)))
        calendar->zone = zone_load("UTC", &unused);
    return loader.site;
}

Site *site_load(const char *path, const Service *const *services, SiteOptions options, Error *error)
{
    ProfileSet *profiles = profile_set_new();
    Site *site = load(site_new(path, services), options, profiles, true, error);

    if (site)
        site = load_again(site, options, profiles, error);
    profile_set_free(profiles);
    return site;
}

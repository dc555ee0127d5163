/*
 * A task's `needs`. A rule that is given its tags by others, as the library's are, may use them
 * only in some rare state that no run at load reaches. This has them checked all the same.
 */
#include "loader.h"

#include "wattloop/base/fields.h"

const char *const tag_kind_names[] = { "number", "boolean", "text", NULL };

static bool need_tag(Site *site, const char *name, const json_t *need, Error *error)
{
    TagId tag = tags_find(site->tags, name, error);
    const json_t *demand = json_object_get(need, "demand");
    int kind = -1;
    Value exact;

    if (tag == NO_TAG || !field_choice(need, "type", tag_kind_names, &kind, error))
        return false;
    tags_want(site->tags, tag);
    TagKind found = tags_get(site->tags, tag)->spec->kind;
    /* A computed tag need not declare its type. */
    if (kind >= 0 && kind != (int)found && !rules_compute(site->rules, name))
        return error_about(error, name, "%s is of type %s, where %s is needed", name,
                           tag_kind_names[found], tag_kind_names[kind]);
    return !demand ||
           (site_check_writable(site, tag, error) &&
            site_check_write(site, tag, value_from_json(demand), &exact, error)) ||
           error_about(error, name, "%s", error->text);
}

static bool need_window(const Site *site, const char *text, Error *error)
{
    Window *window = window_new(text, &site->calendar, error);

    if (!window)
        return error_about(error, text, "%s", error->text);
    window_free(window);
    return true;
}

static bool check_need(Site *site, const json_t *need, Error *error)
{
    const char *tag = json_string_value(need), *command = NULL, *window = NULL;

    if (!tag &&
        !(fields_known(need, KEYS("tag", "type", "demand", "command", "window"), error) &&
          field_text(need, "tag", &tag, error) && field_text(need, "command", &command, error) &&
          field_text(need, "window", &window, error)))
        return error_prefix(error, "needs: ");
    if (command && !site_check_command(site, command, NULL, error))
        return error_about(error, command, "%s", error->text);
    return (!tag || need_tag(site, tag, need, error)) &&
           (!window || need_window(site, window, error));
}

static void warn_if_not_fitted(const Loader *loader, const Declaration *declaration,
                               const json_t *need)
{
    const char *name =
        json_string_value(json_is_object(need) ? json_object_get(need, "tag") : need);
    Error warning;

    if (name &&
        !site_check_fitted(loader->site, tags_find(loader->site->tags, name, NULL), &warning))
        loader_warn(loader, declaration, &warning);
}

bool resolve_needs(Loader *loader, const Statement *statement, Error *error)
{
    const json_t *needs = json_object_get(statement->declaration.settings, "needs");
    size_t index;
    json_t *need;

    if (needs && !json_is_array(needs) && !(json_is_object(needs) && !json_object_size(needs)))
        return error_about(error, "needs", "needs must be a list, such as { \"solar.soc\" }");
    json_array_foreach (needs, index, need) {
        if (!check_need(loader->site, need, error))
            return false;
        warn_if_not_fitted(loader, &statement->declaration, need);
    }
    return true;
}

/* Reads a profile's `tags`, one by one. */
#include "profile_private.h"

#include <math.h>
#include <string.h>

#include "wattloop/base/fields.h"

#define MAX_NAME_LENGTH 63
#define MAX_SOURCES 1000
#define MAX_SETTLE (30 * SECOND)

#define TAG_KEYS                                                                                   \
    "unit", "description", "poll", "alarm", "when", "writable", "stored", "safe", "min", "max",    \
        "hint", "choices", "counter", "max_rise", "kind", "step", "refresh", "write_only",         \
        "settle", "needs", "counts"

static bool read_text(Profile *profile, const json_t *table, const char *key, const char **kept,
                      Error *error)
{
    const char *text = NULL;

    if (!field_text(table, key, &text, error))
        return false;
    if (text)
        *kept = profile_intern(profile, text);
    return true;
}

static bool read_needs(Profile *profile, json_t *needs, ProfileTag *tag, Error *error)
{
    const char *option = json_object_iter_key(json_object_iter(needs));

    if (!needs)
        return true;
    if (json_object_size(needs) != 1)
        return error_about(error, "needs",
                           "needs takes one option and its least value, such as { relays = 7 }");
    tag->needed_option = profile_intern(profile, option);
    return field_integer(needs, option, 1, 1000000, &tag->needed_value, error);
}

static bool read_description(Profile *profile, const json_t *table, ProfileTag *tag, Error *error)
{
    static const char *const classes[] = { "fast", "slow", NULL };
    int poll = POLL_FAST, alarm = SEVERITY_NONE;

    if (!read_text(profile, table, "unit", &tag->spec.unit, error) ||
        !read_text(profile, table, "description", &tag->spec.description, error) ||
        !read_text(profile, table, "when", &tag->when, error) ||
        !read_needs(profile, json_object_get(table, "needs"), tag, error) ||
        !read_text(profile, table, "counts", &tag->spec.counts, error) ||
        !field_choice(table, "poll", classes, &poll, error) ||
        !field_choice(table, "alarm", severity_names, &alarm, error) ||
        !field_boolean(table, "counter", &tag->spec.counter, error) ||
        !field_number(table, "max_rise", 0, INFINITY, &tag->rise, error))
        return false;
    tag->spec.poll = (PollClass)poll;
    tag->spec.alarm = (Severity)alarm;
    if (alarm && tag->spec.kind != TAG_BOOLEAN)
        return error_set(error, "only a flag can be an alarm: give it a bit");
    if (alarm && !*tag->spec.description)
        tag->spec.description = tag->spec.name;
    if (poll == POLL_SLOW && (alarm || tag->release))
        return error_set(error, "alarms and outputs cannot be polled slowly");
    if (tag->spec.counter && tag->spec.kind != TAG_NUMBER)
        return error_set(error, "only a number can be a counter");
    if (tag->rise > 0 && !tag->spec.counter)
        return error_set(error, "max_rise needs counter = true");
    return !tag->when || profile->detect || error_set(error, "when needs a detect function");
}

static bool read_write_limits(Profile *profile, const json_t *table, ProfileTag *tag, Error *error)
{
    TagSpec *spec = &tag->spec;

    if (tag_has_registers(tag) && spec->kind == TAG_NUMBER && tag->layout.type < TYPE_F32 &&
        !tag->layout.has_factor)
        layout_span(&tag->layout, &spec->min, &spec->max);
    double least = spec->min, most = spec->max;
    spec->min = fmax(least, tag->layout.least);
    spec->max = fmin(most, tag->layout.most);
    spec->safe = value_from_json(json_object_get(table, "safe"));
    if (spec->safe.type == VALUE_TEXT)
        spec->safe.text = profile_intern(profile, spec->safe.text);
    if (json_object_get(table, "safe") && spec->safe.type == VALUE_NIL)
        return error_set(error, "safe must be a number, text, true or false");
    return field_number(table, "min", least, most, &spec->min, error) &&
           field_number(table, "max", spec->min, most, &spec->max, error) &&
           field_number(table, "step", 0, INFINITY, &tag->step, error) &&
           field_boolean(table, "stored", &spec->stored, error) &&
           read_text(profile, table, "hint", &tag->hint, error);
}

static bool check_write_only(const ProfileTag *tag, Error *error)
{
    if (tag->value || tag->settle || tag->spec.alarm || tag->spec.counter)
        return error_set(error, "a write_only tag is never read, so it takes no value function, "
                                "settle, alarm or counter");
    return tag->write || !(tag->layout.shared || tag->layout.block_count) ||
           error_set(error, "a write_only tag cannot have a bit, a mask or a block, since the rest "
                            "would have to be read");
}

static bool read_write_timing(const json_t *table, ProfileTag *tag, Error *error)
{
    if (!field_duration(table, "refresh", 100 * MILLISECOND, DAY, &tag->spec.refresh, error) ||
        !field_duration(table, "settle", 0, MAX_SETTLE, &tag->settle, error))
        return false;
    if (tag->spec.refresh && tag->spec.stored)
        return error_set(error, "refresh would wear out a stored tag; leave out one of the two");
    if (tag->spec.refresh && tag->settle >= tag->spec.refresh)
        return error_set(error, "refresh must be longer than settle");
    return !tag->spec.write_only || check_write_only(tag, error);
}

static bool read_writing(Profile *profile, const json_t *table, ProfileTag *tag, Error *error)
{
    static const char *const keys[] = { "stored", "safe",    "min",    "max", "step",
                                        "hint",   "refresh", "settle", NULL };
    TagSpec *spec = &tag->spec;

    spec->writable = tag->write || spec->write_only;
    spec->output = tag->release;
    if (!field_boolean(table, "writable", &spec->writable, error))
        return false;
    if (spec->write_only && !spec->writable)
        return error_set(error, "write_only is for a writable tag");
    if (!tag->write && (tag->release || (tag->value && spec->writable)))
        return error_set(error, "needs a write function");
    if (tag->release && !((tag->value || spec->write_only) && spec->writable))
        return error_set(error, "an output is writable, and its value function gives nil while "
                                "it is released");
    if (!spec->writable) {
        for (const char *const *key = keys; *key; key++)
            if (json_object_get(table, *key))
                return error_set(error, "%s is for a writable tag%s", *key,
                                 **key == 'm' ? " (valid = { LEAST, MOST } bounds readings)" : "");
        return true;
    }
    if (!tag->write && !tag->placeless &&
        (tag->layout.area == AREA_INPUT || tag->layout.area == AREA_DISCRETE))
        return error_set(error, "only holding registers and coils can be written");
    if (!tag->write && tag->layout.count > profile->protocol.registers_per_write)
        return error_set(error, "has more registers than one write may have");
    return read_write_limits(profile, table, tag, error) && read_write_timing(table, tag, error);
}

static bool read_register_tag(Profile *profile, const json_t *table, ProfileTag *tag, Error *error)
{
    static const char *const keys[] = { LAYOUT_KEYS, TAG_KEYS, "apart", "overlaps", "from", NULL };

    if (!fields_known(table, keys, error))
        return false;
    if (json_object_get(table, "from") || json_object_get(table, "kind") ||
        json_object_get(table, "step"))
        return error_set(error, "from, kind and step need a value function");
    if (!layout_read(profile, table, &tag->layout, error) ||
        !layout_read_choices(profile, table, &tag->layout, error))
        return false;
    tag->spec.kind = layout_kind(&tag->layout);
    tag->spec.choices = tag->layout.choices;
    return field_boolean(table, "apart", &tag->apart, error) &&
           field_boolean(table, "overlaps", &tag->overlaps, error);
}

static bool read_choice_names(Profile *profile, const json_t *list, ProfileTag *tag, Error *error)
{
    const char **names = profile_allocate(profile, json_array_size(list) + 1, sizeof(char *));
    size_t count = 0;

    for (; json_is_string(json_array_get(list, count)); count++)
        names[count] = profile_intern(profile, json_string_value(json_array_get(list, count)));
    tag->spec.choices = names;
    tag->spec.kind = TAG_TEXT;
    return (count > 0 && count == json_array_size(list)) ||
           error_set(error, "the choices of a computed tag must be a list of names");
}

static bool read_computed_tag(Profile *profile, const json_t *table, TagDraft *draft, Error *error)
{
    static const char *const keys[] = { TAG_KEYS, "from", "partial", NULL };
    static const char *const kinds[] = { "number", "boolean", "text", NULL };
    const json_t *choices = json_object_get(table, "choices");
    int kind = TAG_NUMBER;

    if (layout_given(table))
        return error_set(error, "a tag with a value function lists its registers in from");
    draft->from = json_incref(json_object_get(table, "from"));
    if (!fields_known(table, keys, error) || !field_choice(table, "kind", kinds, &kind, error) ||
        !field_boolean(table, "partial", &draft->tag.partial, error))
        return false;
    if (!draft->tag.placeless &&
        (json_array_size(draft->from) == 0 || json_array_size(draft->from) > MAX_SOURCES))
        return error_set(error, "from must list 1 to %d tag names or registers", MAX_SOURCES);
    draft->tag.spec.kind = (TagKind)kind;
    draft->tag.layout = layout_plain(AREA_INPUT, UINT16_MAX, TYPE_U16, 1);
    return !choices || read_choice_names(profile, choices, &draft->tag, error);
}

ProfileTag tag_blank(const char *name)
{
    return (ProfileTag){
        .spec = { .name = name, .unit = "", .description = "", .min = -INFINITY, .max = INFINITY },
        .source_slot = -1,
        .counter_slot = -1,
    };
}

bool tag_read(Profile *profile, const json_t *table, TagDraft *draft, Error *error)
{
    ProfileTag *tag = &draft->tag;

    if (!field_boolean(table, "write_only", &tag->spec.write_only, error))
        return false;
    bool only_function = tag->spec.write_only && tag->write;
    tag->placeless = !layout_given(table) && !json_object_get(table, "from") &&
                     (profile->explore || only_function);
    tag->absent = tag->placeless && !only_function;
    return (tag->value || tag->placeless ? read_computed_tag(profile, table, draft, error)
                                         : read_register_tag(profile, table, tag, error)) &&
           read_description(profile, table, tag, error) && read_writing(profile, table, tag, error);
}

/* From the table on top of the stack. */
static bool read_tag(Profile *profile, TagDraft *draft, Error *error)
{
    static const char *const keys[] = { "value", "write", "release", NULL };
    Function functions[3] = { 0 };
    ProfileTag *tag = &draft->tag;

    if (!text_is_snake_case(tag->spec.name) || strlen(tag->spec.name) > MAX_NAME_LENGTH)
        return error_set(error, "a name has up to %d lower-case letters, digits and underscores",
                         MAX_NAME_LENGTH);
    if (strcmp(tag->spec.name, "online") == 0 || strcmp(tag->spec.name, "offline") == 0)
        return error_set(error, "every device has this name already");
    json_t *table = profile_split_table(profile, keys, functions, error);
    tag->value = functions[0];
    tag->write = functions[1];
    tag->release = functions[2];
    bool read = table && tag_read(profile, table, draft, error);
    if (read && profile->declared)
        json_object_set(profile->declared, tag->spec.name, table);
    json_decref(table);
    return read;
}

static bool read_drafts(Profile *profile, TagDrafts *drafts, Error *error)
{
    lua_State *lua = sandbox_lua(profile->sandbox);

    for (lua_pushnil(lua); lua_next(lua, -2); lua_pop(lua, 1)) {
        if (lua_type(lua, -2) != LUA_TSTRING)
            return error_set(error, "tags must be a table of NAME = { ... }");
        if (drafts->count == MAX_TAGS)
            return error_set(error, "more than the limit of %d tags", MAX_TAGS);
        TagDraft *draft = VECTOR_PUSH(*drafts);
        draft->tag = tag_blank(profile_intern(profile, lua_tostring(lua, -2)));
        if (!read_tag(profile, draft, error))
            return error_within(error, "tag", draft->tag.spec.name);
    }
    return true;
}

void tag_drafts_deinit(TagDrafts *drafts)
{
    for (size_t i = 0; i < drafts->count; i++)
        json_decref(drafts->items[i].from);
    free(drafts->items);
}

bool tags_load(Profile *profile, Error *error)
{
    TagDrafts drafts = { 0 };
    bool loaded = read_drafts(profile, &drafts, error) &&
                  (drafts.count > 0 || error_set(error, "tags is empty"));

    if (loaded) {
        tag_drafts_sort(profile, &drafts);
        loaded = tags_link(profile, &drafts, error);
    }
    tag_drafts_deinit(&drafts);
    return loaded;
}

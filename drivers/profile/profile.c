/* Finding and keeping profiles, and the questions that they answer. */
#include "read_plan.h"

#include <math.h>
#include <string.h>

#include "wattloop/base/embedded.h"

#define BUILTIN_FOLDER "drivers/devices/"
#define MAX_PROFILES 1000
#define MAX_FILE_SIZE ((size_t)1 << 20)

struct ProfileSet {
    VECTOR(Profile *) profiles;
};

ProfileSet *profile_set_new(void)
{
    return MEM_NEW(ProfileSet);
}

void profile_set_free(ProfileSet *set)
{
    if (!set)
        return;
    for (size_t i = 0; i < set->profiles.count; i++)
        profile_release(set->profiles.items[i]);
    free(set->profiles.items);
    free(set);
}

Profile *profile_hold(Profile *profile)
{
    profile->holders++;
    return profile;
}

void profile_release(Profile *profile)
{
    if (!profile || --profile->holders > 0)
        return;
    sandbox_free(profile->sandbox);
    for (size_t i = 0; i < profile->blocks.count; i++)
        free(profile->blocks.items[i]);
    free(profile->blocks.items);
    free(profile->command_actions.items);
    free(profile->log_actions.items);
    json_decref(profile->options);
    json_decref(profile->commands);
    json_decref(profile->logs);
    json_decref(profile->key_tags);
    json_decref(profile->declared);
    json_decref(profile->typical);
    json_decref(profile->found);
    free(profile->order.items);
    names_deinit(&profile->by_name);
    free(profile->tags.items);
    free(profile->readable.items);
    buffer_deinit(&profile->source);
    free(profile->driver);
    free(profile->name);
    free(profile->file);
    free(profile);
}

void *profile_allocate(Profile *profile, size_t count, size_t size)
{
    void *block = mem_array(count, size);

    *VECTOR_PUSH(profile->blocks) = block;
    return block;
}

const char *profile_intern(Profile *profile, const char *text)
{
    size_t size = strlen(text) + 1;

    return memcpy(profile_allocate(profile, size, 1), text, size);
}

bool is_lua_file(const char *path)
{
    size_t length = strlen(path);

    return length > 4 && strcasecmp(path + length - 4, ".lua") == 0;
}

json_t *profile_builtin_names(void)
{
    json_t *names = json_array();
    size_t folder = strlen(BUILTIN_FOLDER);

    for (const EmbeddedFile *file = embedded_files; file->path; file++)
        if (strncmp(file->path, BUILTIN_FOLDER, folder) == 0 && !strchr(file->path + folder, '/'))
            json_array_append_new(
                names, json_stringn(file->path + folder, strlen(file->path) - folder - 4));
    return names;
}

static bool refuse_driver(const char *driver, Error *error)
{
    json_t *names = profile_builtin_names(), *name;
    const char **list = mem_array(json_array_size(names) + 1, sizeof(char *));
    size_t index;

    json_array_foreach (names, index, name)
        list[index] = json_string_value(name);
    error_format(error, "driver", "unknown driver \"%s\"%s%s", driver,
                 suggestion_from(driver, list).text,
                 strpbrk(driver, "./") ? "; the path of a profile must end in .lua" : "");
    free(list);
    json_decref(names);
    return false;
}

static bool read_source(Profile *profile, const char *driver, Error *error)
{
    if (is_lua_file(driver)) {
        const char *base = strrchr(driver, '/') ? strrchr(driver, '/') + 1 : driver;
        profile->name = mem_format("%.*s", (int)strlen(base) - 4, base);
        profile->file = mem_strdup(driver);
        return text_read_file(driver, MAX_FILE_SIZE, &profile->source, error);
    }
    profile->name = mem_strdup(driver);
    profile->file = mem_format(BUILTIN_FOLDER "%s.lua", driver);
    const EmbeddedFile *file = strchr(driver, '/') ? NULL : embedded_find(profile->file);
    if (!file)
        return refuse_driver(driver, error);
    buffer_add(&profile->source, file->data, file->size);
    return true;
}

static bool count_fast_reads(Profile *profile, Error *error)
{
    Profile *typical = profile_typical(profile, error);

    if (!typical)
        return false;
    profile->fast_reads = plan_count_fast_reads(typical);
    profile_release(typical);
    return true;
}

Profile *profile_set_get(ProfileSet *set, const char *driver, Error *error)
{
    for (size_t i = 0; i < set->profiles.count; i++)
        if (strcmp(set->profiles.items[i]->driver, driver) == 0)
            return set->profiles.items[i];
    if (set->profiles.count == MAX_PROFILES) {
        error_format(error, "driver", "more than the limit of %d different drivers", MAX_PROFILES);
        return NULL;
    }

    Profile *profile = profile_hold(MEM_NEW(Profile));
    profile->driver = mem_strdup(driver);
    if (!read_source(profile, driver, error) || !profile_compile(profile, error) ||
        !count_fast_reads(profile, error)) {
        text_copy(error->word, sizeof(error->word), "driver");
        profile_release(profile);
        return NULL;
    }
    *VECTOR_PUSH(set->profiles) = profile;
    return profile;
}

const char *profile_name(const Profile *profile)
{
    return profile->name;
}

const char *profile_description(const Profile *profile)
{
    return profile->description;
}

size_t profile_tag_count(const Profile *profile)
{
    return profile->named_count;
}

const TagSpec *profile_tag(const Profile *profile, size_t tag)
{
    return &profile->tags.items[tag].spec;
}

int profile_find_tag(const Profile *profile, const char *name)
{
    const ProfileTag *tag = names_get(&profile->by_name, name);

    return tag ? (int)(tag - profile->tags.items) : -1;
}

int profile_need_tag(const Profile *profile, const char *name, Error *error)
{
    Suggestion suggestion = { .wrong = name };
    int tag = profile_find_tag(profile, name);

    if (tag >= 0)
        return tag;
    for (size_t i = 0; i < profile->named_count; i++)
        suggestion_offer(&suggestion, profile->tags.items[i].spec.name);
    error_format(error, name, "%s has no tag \"%s\"%s", profile->name, name, suggestion.text);
    return -1;
}

const Layout *profile_layout(const Profile *profile, size_t tag)
{
    return tag_has_registers(&profile->tags.items[tag]) ? &profile->tags.items[tag].layout : NULL;
}

const Layout *profile_source(const Profile *profile, size_t tag, size_t index)
{
    const ProfileTag *found = &profile->tags.items[tag];

    if (tag_has_registers(found))
        return index == 0 ? &found->layout : NULL;
    return index < found->source_count ? profile_layout(profile, found->sources[index]) : NULL;
}

const Layout *profile_register(const Profile *profile, size_t index)
{
    return index < profile->order.count ? &profile->tags.items[profile->order.items[index]].layout
                                        : NULL;
}

bool profile_readable(const Profile *profile, size_t index, Area *area, int *address, int *count)
{
    if (index >= profile->readable.count)
        return false;
    *area = (Area)profile->readable.items[index].area;
    *address = profile->readable.items[index].address;
    *count = profile->readable.items[index].count;
    return true;
}

const Protocol *profile_protocol(const Profile *profile)
{
    return &profile->protocol;
}

const json_t *profile_options(const Profile *profile)
{
    return profile->options;
}

const json_t *profile_commands(const Profile *profile)
{
    return profile->commands;
}

const json_t *profile_logs(const Profile *profile)
{
    return profile->logs;
}

static bool check_kind(const TagSpec *spec, Value value, Error *error)
{
    static const char *const wanted[] = { "a number", "true or false", "text" };
    if (spec->choices && (value.type != VALUE_TEXT || text_index(spec->choices, value.text) < 0)) {
        ValueText given = value_text(value);
        return error_set(error, "cannot be \"%s\"%s", given.text,
                         suggestion_from(given.text, spec->choices).text);
    }
    return tag_accepts(spec, value) ||
           error_set(error, "takes %s, not \"%s\"", wanted[spec->kind], value_text(value).text);
}

bool tag_accepts(const TagSpec *spec, Value value)
{
    if (spec->kind == TAG_NUMBER)
        return value_is_number(value) && isfinite(value_number(value));
    return value.type == (spec->kind == TAG_TEXT ? VALUE_TEXT : VALUE_BOOLEAN);
}

static bool check_range(const ProfileTag *tag, Value value, Error *error)
{
    const TagSpec *spec = &tag->spec;
    double number = value_number(value);

    if (spec->kind != TAG_NUMBER || (number >= spec->min && number <= spec->max))
        return true;
    return error_set(error, "must be from %.15g to %.15g%s%s, not %s%s%s", spec->min, spec->max,
                     *spec->unit ? " " : "", spec->unit, value_text(value).text,
                     tag->hint ? "; " : "", tag->hint ? tag->hint : "");
}

static Value round_to_step(Value value, double step)
{
    Scale scale = scale_from(step, 0);
    double rounded = round(value_number(value) / step) * scale.factor / scale.divisor + 0.0;

    return step == floor(step) && fabs(rounded) < 0x1p53 ? VALUE_OF_INTEGER((int64_t)rounded)
                                                         : VALUE_OF_REAL(rounded);
}

static bool make_exact(const ProfileTag *tag, Value value, Value *exact, Error *error)
{
    uint8_t bytes[2 * MAX_READ_REGISTERS] = { 0 };
    ValueText text;

    *exact = value;
    if (!tag_has_registers(tag) || tag->layout.has_factor) {
        if (tag->step > 0 && tag->spec.kind == TAG_NUMBER)
            *exact = round_to_step(value, tag->step);
        return true;
    }
    if (!layout_encode(&tag->layout, value, bytes, error))
        return false;
    if (layout_decode(&tag->layout, bytes, exact, &text) != QUALITY_GOOD)
        return error_set(error, "cannot be %s, which would read back as invalid",
                         value_text(value).text);
    if (value.type != VALUE_TEXT)
        return true;
    bool same = value_equal(*exact, value);
    *exact = value;
    return same || error_set(error, "takes no control characters, and no spaces at either end");
}

bool profile_check_write(const Profile *profile, size_t tag, Value value, Value *exact,
                         Error *error)
{
    const ProfileTag *found = &profile->tags.items[tag];

    if (!found->spec.writable)
        return error_set(error, "%s is read-only", found->spec.name);
    return (check_kind(&found->spec, value, error) && check_range(found, value, error) &&
            make_exact(found, value, exact, error) && check_range(found, *exact, error)) ||
           error_prefix(error, "%s ", found->spec.name);
}

const ProfileAction *action_find(const ProfileActions *actions, const char *name)
{
    for (size_t i = 0; i < actions->count; i++)
        if (strcmp(actions->items[i].name, name) == 0)
            return &actions->items[i];
    return NULL;
}

/* A `check` function gives the problem, or nothing. */
static bool run_check(const Profile *profile, Function check, const json_t *arguments, Error *error)
{
    lua_State *lua = sandbox_lua(profile->sandbox);

    lua_rawgeti(lua, LUA_REGISTRYINDEX, check);
    sandbox_push_json(lua, arguments);
    if (!sandbox_call(profile->sandbox, 1, 1, PROCEDURE_BUDGET, error))
        return false;
    bool passed = lua_type(lua, -1) != LUA_TSTRING || error_set(error, "%s", lua_tostring(lua, -1));
    lua_pop(lua, 1);
    return passed;
}

json_t *profile_command_arguments(const Profile *profile, const char *name, const json_t *given,
                                  Error *error)
{
    if (!name_known(name, profile->commands, NULL, "command", error))
        return NULL;
    const json_t *declared = json_object_get(json_object_get(profile->commands, name), "arguments");
    Function check = action_find(&profile->command_actions, name)->check;
    json_t *arguments = names_known(given, declared, NULL, "argument", error)
                            ? parameters_resolve(declared, given, error)
                            : NULL;

    if (arguments && (!check || run_check(profile, check, arguments, error)))
        return arguments;
    json_decref(arguments);
    error_prepend(error, "%s: ", name);
    return NULL;
}

bool profile_check_command(const Profile *profile, const char *name, const json_t *arguments,
                           Error *error)
{
    json_t *resolved = profile_command_arguments(profile, name, arguments, error);
    bool accepted = resolved != NULL;

    json_decref(resolved);
    return accepted;
}

bool profile_has_command(const Profile *profile, const char *name)
{
    return action_find(&profile->command_actions, name) != NULL;
}

bool profile_command_for_rules(const Profile *profile, const char *name)
{
    const json_t *command = json_object_get(profile->commands, name);

    return command && !json_is_true(json_object_get(command, "stored")) &&
           !json_is_true(json_object_get(command, "commissioning"));
}

bool profile_check_log(const Profile *profile, const char *name, Error *error)
{
    return name_known(name, profile->logs, NULL, "log", error);
}

const char *profile_event_log(const Profile *profile)
{
    const char *name;
    json_t *log;

    json_object_foreach (profile->logs, name, log)
        if (json_is_true(json_object_get(log, "faults")))
            return name;
    return NULL;
}

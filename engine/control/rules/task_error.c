/* The wording of errors in a site's Lua code. */
#include "task.h"

#include <stdio.h>
#include <string.h>

#include "wattloop/base/embedded.h"
#include "wattloop/base/fields.h"

/* The ": " after a leading FILE:LINE, or NULL. */
static const char *place_end(const Error *error)
{
    const char *end = strstr(error->text, ": ");

    return end && end > error->text && end[-1] >= '0' && end[-1] <= '9' &&
                   memchr(error->text, ':', (size_t)(end - error->text))
               ? end
               : NULL;
}

bool rules_is_library_part(const char *name)
{
    char path[128];

    snprintf(path, sizeof(path), "rules/%s.lua", name);
    const EmbeddedFile *module = embedded_find(path);
    return module && strstr(module->data, "\nreturn options.part(");
}

static Suggestion nearest_function(const Rules *rules, const char *name)
{
    lua_State *lua = sandbox_lua(rules->sandbox);
    Suggestion suggestion = { .wrong = name };

    lua_pushglobaltable(lua);
    for (lua_pushnil(lua); lua_next(lua, -2); lua_pop(lua, 1))
        if (lua_type(lua, -2) == LUA_TSTRING &&
            (lua_iscfunction(lua, -1) || lua_isuserdata(lua, -1)))
            suggestion_offer(&suggestion, lua_tostring(lua, -2));
    lua_pop(lua, 1);
    return suggestion;
}

bool rules_explain_global(const Rules *rules, const char *name, Error *error)
{
    Suggestion near = nearest_function(rules, name);

    if (text_index(KEYS("io", "os", "debug", "load", "loadfile", "dofile", "package", "coroutine",
                        "collectgarbage"),
                   name) >= 0 &&
        !tags_has_group(rules->site->tags, name))
        error_format(error, "", "; rules have no `%s`", name);
    else if (tags_has_group(rules->site->tags, name) &&
             !(rules_is_library_part(name) && declared_device_named(rules->site, name)))
        error_format(error, "", "; a tag is read as tags.%s.NAME, and named as \"%s.NAME\"", name,
                     name);
    else if (rules_is_library_part(name))
        error_format(error, "", "; put this line above it: local %s = require \"wattloop.%s\"",
                     name, name);
    else if (strcmp(name, "scenario") == 0)
        error_format(error, "", " in a site; run scenarios with `wattloop test SITE FILE`");
    else if (near.text[0] && near.distance <= 2)
        error_format(error, name, "%s", near.text);
    else
        error_format(error, "", "%s", "");
    bool explained = error->text[0];
    error_prepend(error, "`%s` is not defined", name);
    return explained;
}

/* Lua names the variable only in its message, so that is read, here and nowhere else. */
void rules_suggest_global(const Rules *rules, Error *error)
{
    static const char mark[] = "a nil value (global '";
    const char *start = strstr(error->text, mark), *end = place_end(error);
    char name[64];
    Error cause;

    if (!start || !end || !strchr(start, ')') || strchr(start, ')')[1])
        return;
    start += strlen(mark);
    snprintf(name, sizeof(name), "%.*s", (int)strcspn(start, "'"), start);
    if (rules_explain_global(rules, name, &cause))
        error_format(error, cause.word, "%.*s: %s", (int)(end - error->text), error->text,
                     cause.text);
}

void task_place_error(const Task *task, Error *error)
{
    const char *cause = place_end(error), *kind = task_word(task);

    if (cause)
        error_reword(error, "%.*s: %s \"%s\"%s", (int)(cause - error->text), error->text, kind,
                     task->name, cause);
    else
        error_prepend(error, "%s:%d: %s \"%s\": ", task->file, task->line, kind, task->name);
}

void rules_place_error(const Rules *rules, const char *file, int line, Error *error)
{
    lua_State *lua = sandbox_lua(rules->sandbox);

    error_prepend(error, "%s:%d: ", file, line);
    for (size_t i = 0; i < rules->tasks.count; i++) {
        const Task *task = rules->tasks.items[i];
        lua_Debug function;
        lua_rawgeti(lua, LUA_REGISTRYINDEX, task->function);
        lua_getinfo(lua, ">S", &function);
        if (strcmp(function.source + 1, file) == 0 && line >= function.linedefined &&
            line <= function.lastlinedefined) {
            task_place_error(task, error);
            return;
        }
    }
}

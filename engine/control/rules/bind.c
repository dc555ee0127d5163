/* Argument checks for all bindings, and the calls about time and the log. */
#include "bind.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "wattloop/base/fields.h"

#define MAX_WINDOWS 1024
#define PRINT_BURST 100

void bind_raise(lua_State *lua, const Error *error)
{
    Rules *rules = sandbox_context(lua);

    rules->run.refusal = *error;
    /* Without a place: the sandbox adds the line of the owner's code. */
    lua_pushstring(lua, error->text);
    lua_error(lua);
    abort();
}

void bind_refuse(lua_State *lua, const char *call, const char *word, const char *format, ...)
{
    Error error;
    char cause[sizeof(error.text)];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(cause, sizeof(cause), format, arguments);
    va_end(arguments);
    error_format(&error, word, "%s: %s", call, cause);
    bind_raise(lua, &error);
}

Task *bind_task(lua_State *lua, const char *call)
{
    Rules *rules = sandbox_context(lua);

    if (!rules->run.task)
        bind_refuse(lua, call, "",
                    "this works only inside the function of a rule, a schedule or a tag");
    return rules->run.task;
}

const char *bind_name(lua_State *lua, int index, const char *call, const char *what)
{
    size_t length;

    if (lua_type(lua, index) != LUA_TSTRING)
        bind_refuse(lua, call, "", "%s must be text in quotes, not %s", what,
                    luaL_typename(lua, index));
    const char *name = lua_tolstring(lua, index, &length);
    if (length == 0 || length > MAX_ALARM_NAME_LENGTH || strlen(name) != length ||
        !utf8_valid(name, length))
        bind_refuse(lua, call, "", "%s must be from 1 to %d bytes of UTF-8", what,
                    MAX_ALARM_NAME_LENGTH);
    return name;
}

/* To Lua, 0 and "off" are both true, which is never what a rule's author means. */
bool bind_flag(lua_State *lua, int index, const char *call, const char *what)
{
    if (!lua_isboolean(lua, index) && !lua_isnoneornil(lua, index))
        bind_refuse(lua, call, "", "%s must be true or false, not a %s; compare it with something",
                    what, luaL_typename(lua, index));
    return lua_toboolean(lua, index);
}

double bind_number(lua_State *lua, int index, const char *call, const char *what)
{
    if (lua_type(lua, index) != LUA_TNUMBER)
        bind_refuse(lua, call, "", "%s must be a number, not %s", what, luaL_typename(lua, index));
    if (!isfinite(lua_tonumber(lua, index)))
        bind_refuse(lua, call, "", "%s is infinite or not a number (a division by zero?)", what);
    return lua_tonumber(lua, index);
}

double bind_optional(lua_State *lua, int index, const char *call, const char *what, double fallback)
{
    return lua_isnoneornil(lua, index) ? fallback : bind_number(lua, index, call, what);
}

Duration bind_duration(lua_State *lua, int index, const char *call)
{
    int type = lua_type(lua, index);
    Duration duration;
    Error error;

    if (type == LUA_TSTRING
            ? duration_parse(lua_tostring(lua, index), &duration)
            : type == LUA_TNUMBER && duration_from_seconds(lua_tonumber(lua, index), &duration))
        return duration;
    duration_refuse(type == LUA_TNONE ? "nil" : luaL_tolstring(lua, index, NULL), &error);
    bind_refuse(lua, call, type == LUA_TSTRING ? error.word : "", "%s", error.text);
}

void bind_options(lua_State *lua, int index, const char *call, const char *const *keys)
{
    int count = 0;

    while (keys[count])
        count++;
    if (!lua_isnoneornil(lua, index) && !lua_istable(lua, index))
        bind_refuse(lua, call, "", "the last argument must be a table, not a %s",
                    luaL_typename(lua, index));
    lua_settop(lua, index);
    lua_settop(lua, index + count);
    if (lua_istable(lua, index)) {
        for (lua_pushnil(lua); lua_next(lua, index);) {
            if (lua_type(lua, -2) != LUA_TSTRING)
                bind_refuse(lua, call, "", "each option needs its name: { %s = ... }", keys[0]);
            const char *key = lua_tostring(lua, -2);
            int position = text_index(keys, key);
            if (position < 0)
                bind_refuse(lua, call, key, "unknown key \"%s\"%s", key,
                            suggestion_from(key, keys).text);
            lua_replace(lua, index + 1 + position);
        }
    }
    lua_remove(lua, index);
}

static int call_now(lua_State *lua)
{
    Task *task = bind_task(lua, "now()");

    task->timed = true;
    lua_pushinteger(lua, task->rules->run.wall / SECOND);
    return 1;
}

static int call_duration(lua_State *lua)
{
    Duration duration = bind_duration(lua, 1, "duration(text)");

    sandbox_push_value(lua, duration % SECOND ? VALUE_OF_REAL(duration_seconds(duration))
                                              : VALUE_OF_INTEGER(duration / SECOND));
    return 1;
}

LocalWindow *rules_window(Rules *rules, const char *text, Error *error)
{
    LocalWindow *local = names_get(&rules->windows_by_text, text);

    if (local)
        return local;
    if (rules->windows.count >= MAX_WINDOWS) {
        error_format(error, "", "the site uses more than %d different windows", MAX_WINDOWS);
        return NULL;
    }
    Window *window = window_new(text, &rules->site->calendar, error);
    if (!window) {
        error_format(error, text, "%s", error->text);
        return NULL;
    }
    local = MEM_NEW(LocalWindow);
    *local = (LocalWindow){ .text = mem_strdup(text), .window = window };
    *VECTOR_PUSH(rules->windows) = local;
    names_put(&rules->windows_by_text, local->text, local);
    return local;
}

static int call_during(lua_State *lua)
{
    Rules *rules = bind_task(lua, "during")->rules;
    Error error;
    LocalWindow *local = rules_window(rules, bind_name(lua, 1, "during", "the window"), &error);
    TaskRun *run = &rules->run;

    if (!local)
        bind_refuse(lua, "during", error.word, "%s", error.text);

    if (run->wall < local->from || run->wall >= local->until) {
        local->from = run->wall;
        local->inside =
            window_contains(local->window, &rules->site->calendar, run->wall, &local->until);
    }
    if (local->until != NEVER)
        run->wake = MIN_OF(run->wake, run->now + (local->until - run->wall));
    lua_pushboolean(lua, local->inside);
    return 1;
}

static int call_print(lua_State *lua)
{
    Rules *rules = sandbox_context(lua);
    int count = lua_gettop(lua);
    luaL_Buffer line;

    if (!rules->started || !rules->run.task)
        return 0;
    /* One that prints at every run is not resting, even if nothing else changes. */
    rules->changes++;
    if (!rate_take(&rules->prints_spent, rules->run.now, PRINT_BURST, SECOND))
        return 0;
    luaL_buffinit(lua, &line);
    for (int i = 1; i <= count; i++) {
        luaL_addchar(&line, ' ');
        luaL_tolstring(lua, i, NULL);
        luaL_addvalue(&line);
    }
    luaL_pushresult(&line);
    log_info(rules->host.context->log, "%s \"%s\":%s", task_word(rules->run.task),
             rules->run.task->name, lua_tostring(lua, -1));
    return 0;
}

static int call_random(lua_State *lua)
{
    Rules *rules = sandbox_context(lua);

    if (rules->run.task)
        rules->run.task->timed = true;
    lua_pushvalue(lua, lua_upvalueindex(1));
    lua_insert(lua, 1);
    lua_call(lua, lua_gettop(lua) - 1, 1);
    return 1;
}

void bind_all(lua_State *lua)
{
    lua_register(lua, "now", call_now);
    lua_register(lua, "duration", call_duration);
    lua_register(lua, "during", call_during);
    lua_register(lua, "print", call_print);
    lua_getglobal(lua, "math");
    lua_getfield(lua, -1, "random");
    lua_pushcclosure(lua, call_random, 1);
    lua_setfield(lua, -2, "random");
    lua_pop(lua, 1);
    bind_tags(lua);
    bind_actions(lua);
    bind_blocks(lua);
    bind_explain(lua);
    retain_bind(lua);
}

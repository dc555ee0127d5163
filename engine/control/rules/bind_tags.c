/*
 * `tags`, `good` and `age`. A name is looked up in the tag table once; after that a Lua table gives
 * its index. `tags` and each `tags.GROUP` are userdata that hold such a table, and the group's
 * name.
 */
#include "bind.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#include "wattloop/rules/load_check.h"

enum { PROXY_CACHE = 1, PROXY_GROUP = 2 };

#define GROUP_PROXY "wattloop.tags.group"
/* Its address is the registry key of the cache of full names. */
static const char full_names = 0;

/* The index for the name at `key`, by way of the table at `cache`. */
static TagId look_up(lua_State *lua, int cache, int key, const char *group)
{
    const Rules *rules = sandbox_context(lua);
    char name[2 * sizeof(TagName)];
    Error error;

    lua_pushvalue(lua, key);
    if (lua_rawget(lua, cache) == LUA_TNUMBER)
        return (TagId)lua_tointeger(lua, -1);
    snprintf(name, sizeof(name), "%s%s%s", group, *group ? "." : "", lua_tostring(lua, key));
    TagId tag = tags_find(rules->site->tags, name, &error);
    if (tag == NO_TAG)
        bind_raise(lua, &error);
    lua_pushvalue(lua, key);
    lua_pushinteger(lua, tag);
    lua_rawset(lua, cache);
    return tag;
}

TagId bind_tag(lua_State *lua, int index, const char *call)
{
    int top = lua_gettop(lua);

    if (lua_type(lua, index) != LUA_TSTRING)
        bind_refuse(lua, call, "",
                    "give the tag's name in quotes, such as \"solar.soc\", not its value");
    lua_rawgetp(lua, LUA_REGISTRYINDEX, &full_names);
    TagId tag = look_up(lua, top + 1, index, "");
    lua_settop(lua, top);
    return tag;
}

static void end_run(lua_State *lua, Task *task, TagId missing)
{
    task->rules->run.missing = missing;
    sandbox_abort(lua, ERROR_OTHER, "waiting");
}

/* Until a tag has had its chance after a start, not even `good` can say what became of it. */
static const Tag *read_tag(lua_State *lua, Task *task, TagId id)
{
    const Tag *tag = tags_get(task->rules->site->tags, id);

    task_read(task, id);
    if (tag->awaited)
        end_run(lua, task, id);
    return tag;
}

static int push_value(lua_State *lua, Task *task, TagId id)
{
    const Tag *tag = read_tag(lua, task, id);

    if (tag->quality == QUALITY_GOOD)
        sandbox_push_value(lua, tag->value);
    else
        end_run(lua, task, id);
    return 1;
}

static int index_group(lua_State *lua)
{
    Task *task = bind_task(lua, "reading a tag");

    luaL_checktype(lua, 2, LUA_TSTRING);
    lua_getiuservalue(lua, 1, PROXY_CACHE);
    lua_getiuservalue(lua, 1, PROXY_GROUP);
    return push_value(lua, task, look_up(lua, 3, 2, lua_tostring(lua, 4)));
}

/* While the site loads, `local solar = tags.solar` may come before the device. */
static int index_tags(lua_State *lua)
{
    if (strchr(luaL_checkstring(lua, 2), '.')) {
        Task *task = bind_task(lua, "reading a tag");
        return push_value(lua, task, bind_tag(lua, 2, "tags[name]"));
    }
    lua_getiuservalue(lua, 1, PROXY_CACHE);
    lua_pushvalue(lua, 2);
    if (lua_rawget(lua, 3) != LUA_TNIL)
        return 1;

    const Rules *rules = sandbox_context(lua);
    Error error;
    if (rules->run.task && !tags_has_group(rules->site->tags, lua_tostring(lua, 2))) {
        Suggestion suggestion = { .wrong = lua_tostring(lua, 2) };
        for (TagId tag = 0; tag < tags_count(rules->site->tags); tag++)
            suggestion_offer(&suggestion, tags_group_name(rules->site->tags, tag));
        error_format(&error, suggestion.wrong, "no device \"%s\"%s", suggestion.wrong,
                     suggestion.text);
        bind_raise(lua, &error);
    }
    lua_newuserdatauv(lua, 0, 2);
    luaL_setmetatable(lua, GROUP_PROXY);
    lua_newtable(lua);
    lua_setiuservalue(lua, -2, PROXY_CACHE);
    lua_pushvalue(lua, 2);
    lua_setiuservalue(lua, -2, PROXY_GROUP);
    lua_pushvalue(lua, 2);
    lua_pushvalue(lua, -2);
    lua_rawset(lua, 3);
    return 1;
}

const char *rules_tag_group(lua_State *lua, int index)
{
    int top = lua_gettop(lua);
    const char *name = NULL;

    if (luaL_testudata(lua, index, GROUP_PROXY) && lua_getiuservalue(lua, index, PROXY_GROUP))
        name = lua_tostring(lua, -1);
    else if (lua_isuserdata(lua, index) && luaL_getmetafield(lua, index, "__index") &&
             lua_tocfunction(lua, -1) == index_tags)
        name = "";
    lua_settop(lua, top);
    return name;
}

static int refuse_assignment(lua_State *lua)
{
    return luaL_error(lua, "a tag cannot be assigned to; use demand(\"DEVICE.tag\", value)");
}

static int call_good(lua_State *lua)
{
    Task *task = bind_task(lua, "good(tag)");
    const Tag *tag = read_tag(lua, task, bind_tag(lua, 1, "good(tag)"));

    lua_pushboolean(lua, tag->quality == QUALITY_GOOD);
    return 1;
}

static int call_age(lua_State *lua)
{
    Task *task = bind_task(lua, "age(tag)");
    Instant time = read_tag(lua, task, bind_tag(lua, 1, "age(tag)"))->time;
    Rules *rules = task->rules;

    task->timed |= time != 0 && time != NEVER;
    lua_pushnumber(lua, time ? duration_seconds(MAX_OF(rules->run.now - time, 0)) : HUGE_VAL);
    return 1;
}

static void fill_metatable(lua_State *lua, lua_CFunction index)
{
    luaL_setfuncs(
        lua,
        (luaL_Reg[]){ { "__index", index }, { "__newindex", refuse_assignment }, { NULL, NULL } },
        0);
    lua_pushboolean(lua, false);
    lua_setfield(lua, -2, "__metatable");
}

void bind_tags(lua_State *lua)
{
    lua_newtable(lua);
    lua_rawsetp(lua, LUA_REGISTRYINDEX, &full_names);
    luaL_newmetatable(lua, GROUP_PROXY);
    fill_metatable(lua, index_group);
    lua_pop(lua, 1);

    lua_newuserdatauv(lua, 0, 1);
    lua_newtable(lua);
    lua_setiuservalue(lua, -2, PROXY_CACHE);
    lua_newtable(lua);
    fill_metatable(lua, index_tags);
    lua_setmetatable(lua, -2);
    lua_setglobal(lua, "tags");
    lua_register(lua, "good", call_good);
    lua_register(lua, "age", call_age);
}

/* What the rule library may ask of the engine while it runs. No part of the owner's language. */
#include "bind.h"

#include "wattloop/site/labels.h"
#include "wattloop/site/power.h"

/* Whether it would beat a demand of the running task. */
static bool outranks(const Demand *demand, const Task *task)
{
    if (demand->interlock || demand->priority != task->priority)
        return demand->interlock || demand->priority > task->priority;
    return demand->order < task->order;
}

/*
 * holder(tag): nothing, or "rule", "interlock" or "override", and the value within all limits. But
 * for an override, then the winner's name and priority, and whether it outranks the running rule.
 */
static int call_holder(lua_State *lua)
{
    const Task *task = bind_task(lua, "holder(tag)");
    const Outputs *outputs = task->rules->host.outputs;
    TagId tag = bind_tag(lua, 1, "holder(tag)");
    const Demand *winner = NULL;
    Value value = task->rules->started ? outputs_choice(outputs, tag, &winner) : VALUE_NONE;

    if (value.type == VALUE_NIL)
        return 0;
    lua_pushstring(lua, !winner ? "override" : winner->interlock ? "interlock" : "rule");
    sandbox_push_value(lua, value);
    if (!winner)
        return 2;
    lua_pushstring(lua, winner->rule);
    lua_pushinteger(lua, winner->priority);
    lua_pushboolean(lua, outranks(winner, task));
    return 5;
}

/* rank(priority): of the demands and limits that follow in this run. Without one, the rule's own.
 */
static int call_rank(lua_State *lua)
{
    Task *task = bind_task(lua, "rank(priority)");

    task->rules->run.priority = (int)luaL_optinteger(lua, 1, task->priority);
    return 0;
}

/* ride_through(): that of the running rule, in seconds. */
static int call_ride_through(lua_State *lua)
{
    lua_pushnumber(lua, duration_seconds(task_ride_through(bind_task(lua, "ride_through()"))));
    return 1;
}

/* watts(tag): 1000 for a tag in kW, 1 for any other, and nothing if the site has no such tag. */
static int call_watts(lua_State *lua)
{
    const Rules *rules = sandbox_context(lua);
    TagId tag = tags_find(rules->site->tags, luaL_checkstring(lua, 1), NULL);

    if (tag == NO_TAG)
        return 0;
    lua_pushinteger(lua, power_scale(rules->site, tag) > 1 ? 1000 : 1);
    return 1;
}

/* discharges(tag): whether the site has such a tag, and a positive value of it discharges. */
static int call_discharges(lua_State *lua)
{
    const Site *site = ((const Rules *)sandbox_context(lua))->site;
    TagId tag = tags_find(site->tags, luaL_checkstring(lua, 1), NULL);

    lua_pushboolean(lua, power_discharges(site, tag));
    return 1;
}

/* label(name): what the site calls that device or tag, or nil. */
static int call_label(lua_State *lua)
{
    const Rules *rules = sandbox_context(lua);

    lua_pushstring(lua, site_label(rules->site, luaL_checkstring(lua, 1)));
    return 1;
}

static int call_unit(lua_State *lua)
{
    const Rules *rules = sandbox_context(lua);

    lua_pushstring(lua, tags_get(rules->site->tags, bind_tag(lua, 1, "unit(tag)"))->spec->unit);
    return 1;
}

/*
 * present(name, word, label, settings): that rule is a part of the kind `word`. It counts as a
 * reader of those settings from the start, though it may read them only in some rare state.
 */
static int call_present(lua_State *lua)
{
    const Rules *rules = sandbox_context(lua);
    Task *task = names_get(&rules->by_name[TASK_RULE], luaL_checkstring(lua, 1));
    const char *word = luaL_checkstring(lua, 2), *label = luaL_optstring(lua, 3, "");

    luaL_argcheck(lua, task && !task->part, 1, "no such rule");
    task->part = mem_strdup(word);
    task->label = mem_strdup(label);
    for (int i = 1; lua_geti(lua, 4, i) == LUA_TSTRING; i++, lua_pop(lua, 1)) {
        TagId tag = tags_find(rules->site->tags, lua_tostring(lua, -1), NULL);
        if (tag != NO_TAG)
            task_read(task, tag);
    }
    return 0;
}

void rules_add_library_tools(lua_State *lua)
{
    static const luaL_Reg tools[] = { { "discharges", call_discharges },
                                      { "holder", call_holder },
                                      { "rank", call_rank },
                                      { "ride_through", call_ride_through },
                                      { "watts", call_watts },
                                      { "label", call_label },
                                      { "unit", call_unit },
                                      { "present", call_present },
                                      { NULL, NULL } };

    luaL_setfuncs(lua, tools, 0);
}

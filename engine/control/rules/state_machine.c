/* The state machine block. Its steps are a Lua table, which the rule gives anew at each call. */
#include "bind.h"

#include <string.h>

#include "wattloop/base/fields.h"

enum { START = 2, STEPS, WAYS, TO, WHEN, AFTER }; /* on the Lua stack */

typedef struct Machine {
    char step[64]; /* first, since it is the block's result */
    bool checked;
} Machine;

static bool has_step(lua_State *lua, const char *step)
{
    bool found = lua_getfield(lua, STEPS, step) == LUA_TTABLE;

    lua_pop(lua, 1);
    return found;
}

static const char *known_step(const BlockCall *call, int index, const char *what)
{
    lua_State *lua = call->lua;
    Suggestion suggestion = { .wrong = bind_name(lua, index, call->form, what) };

    if (strlen(suggestion.wrong) >= sizeof(((Machine *)NULL)->step))
        bind_refuse(lua, call->form, suggestion.wrong, "a step's name has at most 63 bytes");
    if (has_step(lua, suggestion.wrong))
        return suggestion.wrong;
    for (lua_pushnil(lua); lua_next(lua, STEPS); lua_pop(lua, 1))
        if (lua_type(lua, -2) == LUA_TSTRING)
            suggestion_offer(&suggestion, lua_tostring(lua, -2));
    bind_refuse(lua, call->form, suggestion.wrong, "there is no step \"%s\"%s", suggestion.wrong,
                suggestion.text);
}

/* Puts transition number `index` of the step at WAYS on the stack. False past the last. */
static bool take_transition(const BlockCall *call, int index)
{
    lua_settop(call->lua, WAYS);
    if (lua_rawgeti(call->lua, WAYS, index) == LUA_TNIL)
        return false;
    bind_options(call->lua, TO, call->form, KEYS("to", "when", "after"));
    return true;
}

static void take_step(const BlockCall *call, const char *step)
{
    lua_settop(call->lua, STEPS);
    if (lua_getfield(call->lua, STEPS, step) != LUA_TTABLE ||
        lua_getfield(call->lua, WAYS, "to") != LUA_TNIL)
        bind_refuse(call->lua, call->form, step,
                    "write each step as a list of transitions: %s = { { to = ..., when = ... } }",
                    step);
}

/* A wrong name in a step that is seldom reached must not wait for that night. */
static void check_steps(const BlockCall *call)
{
    lua_State *lua = call->lua;

    for (lua_pushnil(lua); lua_next(lua, STEPS);) {
        const char *step = bind_name(lua, -2, call->form, "a step's name");
        take_step(call, step);
        for (int i = 1; take_transition(call, i); i++) {
            known_step(call, TO, "to");
            if (!lua_isnil(lua, AFTER))
                bind_duration(lua, AFTER, call->form);
        }
        lua_settop(lua, STEPS);
        lua_pushstring(lua, step);
    }
}

static bool is_due(BlockCall *call)
{
    lua_State *lua = call->lua;

    if (lua_isnil(lua, AFTER))
        return !lua_isnil(lua, WHEN);
    Instant due = call->state->since + bind_duration(lua, AFTER, call->form);
    if (due > call->now)
        call->wake = MIN_OF(call->wake, due);
    return due <= call->now;
}

static bool is_met(const BlockCall *call)
{
    lua_State *lua = call->lua;

    if (lua_isnil(lua, WHEN))
        return true;
    if (lua_isfunction(lua, WHEN)) {
        lua_pushvalue(lua, WHEN);
        lua_call(lua, 0, 1);
        lua_replace(lua, WHEN);
    }
    return bind_flag(lua, WHEN, call->form, "when");
}

static void enter(BlockCall *call, const char *step)
{
    Machine *machine = call->extra;

    text_copy(machine->step, sizeof(machine->step), step);
    call->state->since = call->now;
    call->state->value++;
}

/* The new step's times count from now, so the rule must be woken for them. */
static void look_ahead(BlockCall *call)
{
    call->wake = NEVER;
    take_step(call, ((Machine *)call->extra)->step);
    for (int i = 1; take_transition(call, i); i++)
        is_due(call);
}

void state_machine(BlockCall *call)
{
    lua_State *lua = call->lua;
    Machine *machine = call->extra, before = *machine;

    /* The name stays at 1. */
    bind_options(lua, START, call->form, KEYS("start", "steps"));
    if (!lua_istable(lua, STEPS))
        bind_refuse(lua, call->form, "steps", "steps must be a table, with a list for each step");
    const char *start = known_step(call, START, "start");
    if (!machine->checked)
        check_steps(call);
    machine->checked = true;
    if (!has_step(lua, machine->step)) {
        enter(call, start);
        before = *machine;
    }
    take_step(call, machine->step);
    for (int i = 1; take_transition(call, i); i++) {
        if (is_due(call) && is_met(call)) {
            enter(call, known_step(call, TO, "to"));
            look_ahead(call);
            lua_pushstring(lua, before.step);
            call->more_results = 1;
            return;
        }
    }
}

static json_t *save_step(const void *extra, UNUSED const Clock *clock)
{
    return json_pack("{ss}", "step", ((const Machine *)extra)->step);
}

static void restore_step(void *extra, const json_t *record, UNUSED const Clock *clock)
{
    const char *step = json_string_value(json_object_get(record, "step"));
    Machine *machine = extra;

    text_copy(machine->step, sizeof(machine->step), step ? step : "");
}

const BlockExtra state_machine_extra = { sizeof(Machine), save_step, restore_step, NULL };

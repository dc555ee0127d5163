/* What the Lua bindings share. Those that take a lua_State raise a Lua error on misuse. */
#pragma once

#include "task.h"

void bind_all(lua_State *lua);
void bind_tags(lua_State *lua);
void bind_actions(lua_State *lua);
void bind_blocks(lua_State *lua);
void bind_explain(lua_State *lua);

/* The running task. `call` is how the function is written: "good(tag)". */
Task *bind_task(lua_State *lua, const char *call);
/* Raises the error, and remembers the word at fault for the check at load. */
_Noreturn void bind_raise(lua_State *lua, const Error *error);
/* Raises "CALL: ...". `word` is for a mistake that no value of a tag could mend; else "". */
_Noreturn void bind_refuse(lua_State *lua, const char *call, const char *word, const char *format,
                           ...) PRINTF_LIKE(4, 5);

/* Each checks the value at `index`, which errors call `what`. */
const char *bind_name(lua_State *lua, int index, const char *call, const char *what);
bool bind_flag(lua_State *lua, int index, const char *call, const char *what);
double bind_number(lua_State *lua, int index, const char *call, const char *what);
Duration bind_duration(lua_State *lua, int index, const char *call);
TagId bind_tag(lua_State *lua, int index, const char *call);

/*
 * Replaces the table of options at `index`, which must be the last argument and may be absent, with
 * the values of `keys` in their order.
 */
void bind_options(lua_State *lua, int index, const char *call, const char *const *keys);
/* A number, or `fallback` for nil. */
double bind_optional(lua_State *lua, int index, const char *call, const char *what,
                     double fallback);

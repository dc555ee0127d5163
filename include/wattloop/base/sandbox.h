/*
 * A Lua state for code that we do not trust to end or to stay small. It has no files, processes,
 * bytecode, coroutines, finalisers or debug library. Loop thread only.
 *
 * A Lua error unwinds with longjmp, so C code that Lua calls must not hold memory across a call
 * that can raise one. Touch the state only from within sandbox_call or sandbox_protect, except to
 * push and read values that need no memory.
 */
#pragma once

#include <jansson.h>
#include <lauxlib.h>
#include <lua.h>

#include "wattloop/base/clock.h"
#include "wattloop/base/error.h"
#include "wattloop/base/value.h"

typedef struct Sandbox Sandbox;

/* `context` is for the bindings; see sandbox_context. */
Sandbox *sandbox_new(size_t memory_limit, void *context);
void sandbox_free(Sandbox *sandbox);
lua_State *sandbox_lua(const Sandbox *sandbox);
void *sandbox_context(lua_State *lua);

/*
 * Charges what is allocated from now on to `account` (below 65,536), which may hold `limit` bytes,
 * so that one rule's leak cannot starve another. Account 0 is bound by the sandbox's limit alone.
 */
void sandbox_charge(Sandbox *sandbox, unsigned account, size_t limit);

/* Compiles source text and pushes it as a function. Errors start with "NAME:LINE: ". */
bool sandbox_load(Sandbox *sandbox, const char *name, const char *source, size_t length,
                  Error *error);

/*
 * Like lua_pcall, with `budget` of processor time. On failure nothing is left on the stack, and the
 * error starts with "FILE:LINE: ". A nested call shares the outer budget.
 */
bool sandbox_call(Sandbox *sandbox, int arguments, int results, Duration budget, Error *error);
/* Runs a C function under the same protection. It finds `data` as light userdata at index 1. */
bool sandbox_protect(Sandbox *sandbox, lua_CFunction function, void *data, Duration budget,
                     Error *error);

typedef enum { RESUME_RETURNED, RESUME_YIELDED, RESUME_FAILED } Resumed;

/*
 * Like lua_resume on a thread from lua_newthread, with `budget` until it next stops. Only a binding
 * can yield. What the thread returns is all that is left on its stack.
 */
Resumed sandbox_resume(Sandbox *sandbox, lua_State *thread, int arguments, Duration budget,
                       Error *error);

/* From a binding: ends the outermost call with this message. `pcall` cannot catch it. */
int sandbox_abort(lua_State *lua, ErrorCode code, const char *message);

/* Aborts if the budget is spent. For C functions, in which Lua's hook does not run. */
void sandbox_check_budget(lua_State *lua);

typedef struct SourcePlace {
    const char *file; /* the name given to sandbox_load; valid while that code is alive */
    int line;
} SourcePlace;

/* Code loaded under a name with this prefix is ours; errors in it are placed at its caller. */
#define SANDBOX_LIBRARY_PREFIX "wattloop."
/* The innermost running line of the owner's code, else of any Lua code, else "?" and 0. */
SourcePlace sandbox_place(lua_State *lua);

/* Conversions. A value's text is borrowed from the Lua stack. */
void sandbox_push_value(lua_State *lua, Value value);
/* False for a table, a function, NaN, an infinity, or text that is too long or not UTF-8. */
bool sandbox_to_value(lua_State *lua, int index, Value *value);
void sandbox_push_json(lua_State *lua, const json_t *json);
/*
 * A new reference; raises no Lua error. A table is a list or has text keys, which come out sorted;
 * an empty one is an object. At most 16 levels, 20,000 values and 1 MiB of text.
 */
json_t *sandbox_to_json(lua_State *lua, int index, Error *error);

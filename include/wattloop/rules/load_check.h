/* What the loader's review needs of the rules, in a site that is loaded only to be checked. */
#pragma once

#include "wattloop/rules/rules.h"

typedef struct TaskOutline {
    TaskKind kind;
    const char *word, *name; /* as in: interlock "rest a hot battery" */
    int function, lost;
    bool interlock;
    bool sets_ride_through;
    TagId tag; /* of a computed tag */
} TaskOutline;

/* False past the last task. */
bool rules_outline(const Rules *rules, size_t index, TaskOutline *outline);
/* How a function block is written, and the Lua type of its result. NULL past the last. */
const char *rules_block_form(size_t index, int *type);
/* "" if the value is `tags`, the name if it is `tags.NAME`, else NULL. */
const char *rules_tag_group(lua_State *lua, int index);
/*
 * Like sandbox_call with one result, for a binding that reads no tag: as if a new task of that kind
 * had called it. The error has no place.
 */
bool rules_try_call(Rules *rules, TaskKind kind, int arguments, Error *error);

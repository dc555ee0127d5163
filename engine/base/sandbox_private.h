#pragma once

#include "wattloop/base/sandbox.h"

/* Fills the globals with the part of Lua's library that is allowed. */
int sandbox_open_library(lua_State *lua);

/* Raises again an abort that `pcall` has just caught; otherwise returns. */
void sandbox_check_aborted(lua_State *lua);
bool sandbox_aborted(lua_State *lua);

typedef enum { SEARCH_FIRST, SEARCH_ALL, SEARCH_ALL_UNANCHORED } SearchKind;

/* Whether Lua's matcher would finish this search within `steps`. */
bool pattern_affordable(const char *subject, size_t subject_length, size_t start,
                        const char *pattern, size_t pattern_length, SearchKind kind, long steps);

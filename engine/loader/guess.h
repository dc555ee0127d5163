/*
 * What a review knows of a value. On the Lua stack a value that is known stands for itself, and any
 * other is a Guess. Tables may hold both.
 */
#pragma once

#include "tree.h"
#include "wattloop/base/sandbox.h"
#include "wattloop/tags/tags.h"

enum {
    MAY_NIL = 1 << 0,
    MAY_FALSE = 1 << 1,
    MAY_TRUE = 1 << 2,
    MAY_NUMBER = 1 << 3,
    MAY_TEXT = 1 << 4,
    MAY_TABLE = 1 << 5,
    MAY_FUNCTION = 1 << 6,
    MAY_USERDATA = 1 << 7,
    MAY_FLAG = MAY_FALSE | MAY_TRUE,
    MAY_FAIL = MAY_NIL | MAY_FALSE,
    MAY_ANY = 0xFF,
};

/* Longer texts are not computed with. */
#define MAX_KNOWN_TEXT 256

/* Its user values: the set of words that it can be; a function's frame, or a device's name. */
enum { GUESS_WORDS = 1, GUESS_CONTEXT };

typedef struct Guess {
    unsigned types;
    /* It may be fixed by the site's constants, in a way that was not followed. */
    bool opaque;
    bool is_choice; /* its words are a tag's or a state machine's */
    Node *function; /* if it is this one of the owner's */
    size_t file;
} Guess;

Guess *guess_push(lua_State *lua, unsigned types, bool opaque);
/* Puts a guess in place of all from `base` up. It is opaque if one of those is. */
Guess *guess_replace(lua_State *lua, int base, unsigned types);
/* NULL if the value is known. */
Guess *guess_at(lua_State *lua, int index);
unsigned guess_types(lua_State *lua, int index);
bool guess_is_opaque(lua_State *lua, int index);
/* Replaces the value on top with what is left of it among these types. */
void guess_narrow(lua_State *lua, unsigned types);
/* Replaces the two values on top with one that may be either. */
void guess_join(lua_State *lua, bool opaque);
/* Pushes a value of one of these types. */
void guess_push_sample(lua_State *lua, unsigned types);

unsigned types_of_tag(const TagSpec *spec);
/* "a number", "text", "true or false". */
const char *types_name(unsigned types);

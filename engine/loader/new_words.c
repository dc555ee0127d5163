/*
 * Words that the language has gained since its first release. A site may already use one for a
 * variable of its own, and count on that being nil at first. So a word is withheld once a file has
 * used it as a variable, until a file calls it. The library always has them.
 */
#include "loader.h"

#define NEW_WORDS_KEY "wattloop.new_words"

static const char *const new_words[] = { "interlock",    "limit", "sensor",   "state_machine",
                                         "time_in_step", "label", "flexible", "explain" };

/* Declarations that only the library makes. */
static const char *const library_words[] = { "flexible load" };

/* `flexible` is a part of the library that needs no `require`. That function is the upvalue. */
static int call_flexible(lua_State *lua)
{
    lua_pushvalue(lua, lua_upvalueindex(1));
    lua_pushliteral(lua, SANDBOX_LIBRARY_PREFIX "flexible");
    lua_call(lua, 1, 1);
    lua_insert(lua, 1);
    lua_call(lua, lua_gettop(lua) - 1, LUA_MULTRET);
    return lua_gettop(lua);
}

void new_words_keep(lua_State *lua)
{
    lua_getglobal(lua, "require");
    lua_pushcclosure(lua, call_flexible, 1);
    lua_setglobal(lua, "flexible");
    lua_newtable(lua);
    for (size_t i = 0; i < COUNT_OF(library_words); i++) {
        lua_getglobal(lua, library_words[i]);
        lua_setfield(lua, -2, library_words[i]);
        lua_pushnil(lua);
        lua_setglobal(lua, library_words[i]);
    }
    for (size_t i = 0; i < COUNT_OF(new_words); i++) {
        lua_getglobal(lua, new_words[i]);
        lua_setfield(lua, -2, new_words[i]);
    }
    lua_newtable(lua);
    lua_pushglobaltable(lua);
    lua_setfield(lua, -2, "__index");
    lua_setmetatable(lua, -2);
    lua_setfield(lua, LUA_REGISTRYINDEX, NEW_WORDS_KEY);
}

void new_words_give_to_library(lua_State *lua)
{
    lua_getfield(lua, LUA_REGISTRYINDEX, NEW_WORDS_KEY);
    lua_setupvalue(lua, -2, 1);
}

/* With the globals and the table of new words on top of the stack. */
static void offer(lua_State *lua, const char *word, bool called)
{
    lua_pushstring(lua, word);
    lua_pushvalue(lua, -1);
    lua_rawget(lua, -4);
    lua_getfield(lua, -3, word);
    bool change = called ? lua_isnil(lua, -2) : lua_rawequal(lua, -1, -2);
    lua_remove(lua, -2);
    if (!change) {
        lua_pop(lua, 2);
        return;
    }
    if (!called) {
        lua_pop(lua, 1);
        lua_pushnil(lua);
    }
    lua_rawset(lua, -4);
}

void new_words_follow(Loader *loader, const SourceFile *source)
{
    lua_State *lua = sandbox_lua(rules_sandbox(loader->site->rules));

    lua_pushglobaltable(lua);
    lua_getfield(lua, LUA_REGISTRYINDEX, NEW_WORDS_KEY);
    for (size_t i = 0; i < COUNT_OF(new_words); i++) {
        WordUse use = source_use_of(source, new_words[i]);
        if (use && !(loader->words_called >> i & 1))
            offer(lua, new_words[i], use == WORD_CALLED);
        loader->words_called |= (unsigned)(use == WORD_CALLED) << i;
    }
    lua_pop(lua, 2);
}

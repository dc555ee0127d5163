#include "guess.h"

#define MAX_WORDS 64

/* Its address tells a guess from other userdata, faster than a metatable would. */
static const char guess_mark = 0;

typedef struct MarkedGuess {
    const char *mark;
    Guess guess;
} MarkedGuess;

Guess *guess_push(lua_State *lua, unsigned types, bool opaque)
{
    MarkedGuess *marked = lua_newuserdatauv(lua, sizeof(MarkedGuess), GUESS_CONTEXT);

    *marked = (MarkedGuess){ &guess_mark, { .types = types, .opaque = opaque } };
    return &marked->guess;
}

Guess *guess_replace(lua_State *lua, int base, unsigned types)
{
    bool opaque = false;

    for (int i = base; i <= lua_gettop(lua); i++)
        opaque |= guess_is_opaque(lua, i);
    lua_settop(lua, base - 1);
    return guess_push(lua, types, opaque);
}

Guess *guess_at(lua_State *lua, int index)
{
    MarkedGuess *marked = lua_touserdata(lua, index);

    return marked && lua_rawlen(lua, index) == sizeof(MarkedGuess) && marked->mark == &guess_mark
               ? &marked->guess
               : NULL;
}

unsigned guess_types(lua_State *lua, int index)
{
    static const unsigned by_type[LUA_NUMTYPES] = {
        [LUA_TNIL] = MAY_NIL,     [LUA_TNUMBER] = MAY_NUMBER,     [LUA_TSTRING] = MAY_TEXT,
        [LUA_TTABLE] = MAY_TABLE, [LUA_TFUNCTION] = MAY_FUNCTION, [LUA_TUSERDATA] = MAY_USERDATA,
    };
    const Guess *guess = guess_at(lua, index);

    if (lua_isboolean(lua, index))
        return lua_toboolean(lua, index) ? MAY_TRUE : MAY_FALSE;
    return guess ? guess->types : lua_isnone(lua, index) ? MAY_NIL : by_type[lua_type(lua, index)];
}

bool guess_is_opaque(lua_State *lua, int index)
{
    const Guess *guess = guess_at(lua, index);

    return guess && guess->opaque;
}

void guess_narrow(lua_State *lua, unsigned types)
{
    const Guess *wide = guess_at(lua, -1);

    if (!wide || !(wide->types & ~types))
        return;
    guess_push(lua, wide->types & types, wide->opaque);
    lua_getiuservalue(lua, -2, GUESS_WORDS);
    lua_setiuservalue(lua, -2, GUESS_WORDS);
    lua_remove(lua, -2);
}

/* To the set on top of the stack. False if the value may be any text. */
static bool add_words(lua_State *lua, int index)
{
    int set = lua_gettop(lua), count = 0;

    if (!(guess_types(lua, index) & MAY_TEXT))
        return true;
    if (!guess_at(lua, index)) {
        lua_pushvalue(lua, index);
        lua_pushboolean(lua, true);
        lua_rawset(lua, set);
        return true;
    }
    bool closed = lua_getiuservalue(lua, index, GUESS_WORDS) == LUA_TTABLE;
    for (lua_pushnil(lua); closed && lua_next(lua, set + 1); closed = ++count < MAX_WORDS) {
        lua_pushvalue(lua, -2);
        lua_insert(lua, -2);
        lua_rawset(lua, set);
    }
    lua_settop(lua, set);
    return closed;
}

void guess_join(lua_State *lua, bool opaque)
{
    int a = lua_gettop(lua) - 1, b = a + 1;
    unsigned types = guess_types(lua, a) | guess_types(lua, b);

    if (!lua_rawequal(lua, a, b)) {
        guess_push(lua, types, opaque || guess_is_opaque(lua, a) || guess_is_opaque(lua, b));
        if (types & MAY_TEXT) {
            lua_newtable(lua);
            if (add_words(lua, a) && add_words(lua, b))
                lua_setiuservalue(lua, b + 1, GUESS_WORDS);
        }
        lua_copy(lua, b + 1, a);
    }
    lua_settop(lua, a);
}

static int do_nothing(UNUSED lua_State *lua)
{
    return 0;
}

void guess_push_sample(lua_State *lua, unsigned types)
{
    if (types & MAY_NUMBER)
        lua_pushinteger(lua, 2);
    else if (types & MAY_TEXT)
        lua_pushliteral(lua, "2");
    else if (types & MAY_FLAG)
        lua_pushboolean(lua, false);
    else if (types & (MAY_TABLE | MAY_USERDATA))
        lua_newtable(lua);
    else if (types & MAY_FUNCTION)
        lua_pushcfunction(lua, do_nothing);
    else
        lua_pushnil(lua);
}

unsigned types_of_tag(const TagSpec *spec)
{
    return spec->kind == TAG_NUMBER ? MAY_NUMBER : spec->kind == TAG_TEXT ? MAY_TEXT : MAY_FLAG;
}

const char *types_name(unsigned types)
{
    return types & MAY_NUMBER     ? "a number"
           : types & MAY_TEXT     ? "text"
           : types & MAY_FLAG     ? "true or false"
           : types & MAY_TABLE    ? "a table"
           : types & MAY_FUNCTION ? "a function"
           : types & MAY_USERDATA ? "a group of tags"
                                  : "nil";
}

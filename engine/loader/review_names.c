/* What a name stands for in a review: a variable, a global, a field or a tag. */
#include "review.h"

#include <stdio.h>
#include <string.h>

bool is_global(const Node *node, const char *names)
{
    return node->kind == NODE_NAME && !node->a && token_among(node->token, names);
}

bool is_spelt_tag(const Node *node)
{
    if (!node || node->kind != NODE_INDEX || node->b->kind != NODE_LITERAL)
        return false;
    if (is_global(node->a, "tags"))
        return memchr(node->b->token.text, '.', node->b->token.length) != NULL;
    return node->a->kind == NODE_INDEX && node->a->b->kind == NODE_LITERAL &&
           is_global(node->a->a, "tags");
}

static void forget(lua_State *lua, unsigned types, bool opaque)
{
    lua_pop(lua, 1);
    guess_push(lua, types, opaque);
}

/* Of the value on top, which goes by that name. */
static void forget_if_unsure(Review *review, Token name, bool doubt)
{
    lua_State *lua = review->lua;

    if (doubt && (guess_types(lua, -1) & ~(MAY_FUNCTION | MAY_USERDATA)))
        forget(lua, MAY_ANY, true);
    else if (lua_istable(lua, -1) && review_has(review, AT_FILLED, name))
        forget(lua, MAY_TABLE, true);
}

/* Replaces the function on top with its variable of that name. */
static void read_upvalue(Review *review, Node *variable)
{
    lua_State *lua = review->lua;
    int closure = lua_gettop(lua);
    const char *name = NULL;

    for (int i = 1; lua_isfunction(lua, closure) && (name = lua_getupvalue(lua, closure, i)) &&
                    !token_spells(variable->token, name);
         i++)
        lua_pop(lua, 1);
    /* Lua compiles a <const> away. */
    if (!name && lua_isfunction(lua, closure) && variable->b && variable->b->kind == NODE_LITERAL)
        review_value(review, variable->b);
    else if (!name)
        guess_push(lua, MAY_ANY, true);
    lua_replace(lua, closure);
}

static void read_variable(Review *review, Node *variable)
{
    lua_State *lua = review->lua;
    const Activation *call = review->call;

    for (lua_pushvalue(lua, call->frame); lua_istable(lua, -1); lua_remove(lua, -2)) {
        bool found = lua_rawgeti(lua, -1, FRAME_FUNCTION) && lua_touserdata(lua, -1) == variable->a;
        lua_pop(lua, 1);
        if (found)
            break;
        lua_rawgeti(lua, -1, FRAME_OUTER);
    }
    if (variable->set_inside) {
        forget(lua, MAY_ANY, variable->a == call->function);
    } else if (!lua_istable(lua, -1)) {
        read_upvalue(review, variable);
    } else if (variable->set_in_loop || (variable->assigned && variable->a != call->function)) {
        forget(lua, MAY_ANY, true);
    } else {
        lua_rawgetp(lua, -1, variable);
        lua_remove(lua, -2);
    }
    bool outside = variable->a != call->function || variable->start < call->doubt_from;
    forget_if_unsure(review, variable->token,
                     review->doubt && outside && !is_spelt_tag(variable->b));
}

/* The variable of this file whose name is nearest. */
static Suggestion nearest_variable(Review *review, const char *wrong, bool globals_too)
{
    const Tree *tree = &review->trees.items[review->call->file];
    Suggestion suggestion = { .wrong = wrong };
    char name[64];

    for (size_t i = 0; i < tree->nodes.count; i++) {
        const Node *node = tree->nodes.items[i];
        if (node->kind != NODE_VARIABLE &&
            !(globals_too && node->kind == NODE_NAME && node->target))
            continue;
        review_spend(review, 1);
        snprintf(name, sizeof(name), "%.*s", TOKEN_TEXT(node->token));
        suggestion_offer(&suggestion, name);
        if (strcmp(name, wrong) == 0)
            return (Suggestion){ .text = " here; a `local` holds only below its line, up to the "
                                         "`end` of its block" };
    }
    return suggestion.distance <= 2 && suggestion.distance * 2 < strlen(wrong) ? suggestion
                                                                               : (Suggestion){ 0 };
}

/* What a newcomer may have meant by a name that Lua lacks, or NULL. */
static const char *advice_on(const Node *node)
{
    static const char *const advice[][2] = {
        { "True TRUE On ON on Yes yes HIGH", "write true, or text in quotes" },
        { "False FALSE Off OFF off No no LOW", "write false, or text in quotes" },
        { "Nil NIL null NULL None none", "write nil" },
        { "sleep wait delay", "a rule never waits: use on_delay, off_delay or pulse" },
        { "set turn_on turn_off", "use demand(\"DEVICE.tag\", value)" },
        { "min max abs floor ceil sqrt", "put `math.` before it" },
        { "round", "write math.floor(x + 0.5)" },
    };
    enum { FIRST_FUNCTION = 3 };

    for (size_t i = 0; i < COUNT_OF(advice); i++)
        if (token_among(node->token, advice[i][0]) && node->called == (i >= FIRST_FUNCTION))
            return advice[i][1];
    return NULL;
}

/* One that is only asked for, as in `if DEBUG then`, may be a switch that another file can set. */
static void check_undefined(Review *review, Node *node, bool tested)
{
    Quote name = quote(node);
    Suggestion near = nearest_variable(review, name.text, true);
    Error error;

    if (advice_on(node) && !near.text[0])
        review_warn(review, node, "`%s` is not defined; %s", name.text, advice_on(node));
    else if (near.text[0])
        review_warn(review, node, "`%s` is not defined%s", name.text, near.text);
    else if (tested)
        review_add(review, AT_DEFINED, node->token);
    else if (rules_explain_global(review->site->rules, name.text, &error) || node->called)
        review_warn(review, node, "%s", error.text);
    else
        review_warn(review, node, "%s; if it is text, put it in quotes", error.text);
}

static bool is_undefined(const Review *review, const Node *node)
{
    return node->kind == NODE_NAME && !node->a && !review->reaches_global &&
           !review_has(review, AT_GLOBALS, node->token) &&
           !review_has(review, AT_DEFINED, node->token);
}

static bool mentions(const char *text, Token word)
{
    for (size_t length; *text; text += length ? length : 1) {
        length = strspn(text, "abcdefghijklmnopqrstuvwxyz0123456789_");
        if (length == word.length && memcmp(text, word.text, length) == 0)
            return true;
    }
    return false;
}

/* To Lua, `parity = even` is no setting at all. The name is not quoted, as it may be a secret. */
void review_setting(Review *review, Node *field)
{
    if (!is_undefined(review, field->b))
        return;
    Token key = field->a->token;
    Suggestion near = nearest_variable(review, quote(field->b).text, true);
    const char *advice = advice_on(field->b) ? advice_on(field->b) : "put text in quotes";
    Error cause;

    error_format(&cause, "", "`%.*s` is given a name that is not defined%s%s", TOKEN_TEXT(key),
                 near.text[0] ? "" : "; ", near.text[0] ? near.text : advice);
    if (!review->failure) {
        review_warn(review, field->b, "%s", cause.text);
    } else if (mentions(review->failure->text, key)) {
        error_reword(review->failure, "%s (line %d: %s)", review->failure->text,
                     field->b->token.line, cause.text);
        luaL_error(review->lua, "enough");
    }
}

static void read_global(Review *review, Node *node, bool tested)
{
    lua_State *lua = review->lua;

    lua_pushlstring(lua, node->token.text, node->token.length);
    bool absent = lua_rawget(lua, AT_GLOBALS) == LUA_TNIL;
    if (absent && !node->warned && !review->reaches_global &&
        !review_has(review, AT_DEFINED, node->token))
        check_undefined(review, node, tested);
    if (review_has(review, AT_CHANGED, node->token) ||
        (absent && (node->warned || review->reaches_global)))
        forget(lua, MAY_ANY, false);
    else if (!is_global(node, "math string table utf8"))
        forget_if_unsure(review, node->token, review->doubt);
}

void review_name(Review *review, Node *node, bool tested)
{
    if (node->a)
        read_variable(review, node->a);
    else
        read_global(review, node, tested);
}

TagId review_find_tag(Review *review, Node *node, const char *name, bool is_meant)
{
    bool quiet = review->doubt || node->warned;
    Error error;
    TagId tag = tags_find(review->site->tags, name, quiet ? NULL : &error);

    if (!quiet && (tag == NO_TAG || (is_meant && !site_check_fitted(review->site, tag, &error))))
        review_warn(review, node, "%s", error.text);
    return tag;
}

static void push_reading(Review *review, Node *node, const char *name)
{
    lua_State *lua = review->lua;
    TagId tag = review_find_tag(review, node, name, is_spelt_tag(node));

    if (lua_rawgeti(lua, AT_TAGS, tag) != LUA_TNIL)
        return;
    const TagSpec *spec = tag == NO_TAG ? NULL : tags_get(review->site->tags, tag)->spec;
    /* A computed tag need not declare its type. */
    if (!spec || rules_compute(review->site->rules, name)) {
        forget(lua, spec && spec->kind != TAG_NUMBER ? types_of_tag(spec) : MAY_ANY, false);
        return;
    }
    forget(lua, types_of_tag(spec) | (spec->output ? MAY_NIL : 0), false);
    if (spec->choices) {
        guess_at(lua, -1)->is_choice = true;
        lua_newtable(lua);
        for (const char *const *choice = spec->choices; *choice; choice++)
            review_add(review, lua_gettop(lua),
                       (Token){ .text = *choice, .length = strlen(*choice) });
        lua_setiuservalue(lua, -2, GUESS_WORDS);
    }
    lua_pushvalue(lua, -1);
    lua_rawseti(lua, AT_TAGS, tag);
}

/* "" for `tags`, a name for `tags.NAME`, and NULL for any other value. */
static const char *group_at(lua_State *lua, int index)
{
    if (!guess_at(lua, index))
        return rules_tag_group(lua, index);
    lua_getiuservalue(lua, index, GUESS_CONTEXT);
    const char *name = lua_type(lua, -1) == LUA_TSTRING ? lua_tostring(lua, -1) : NULL;
    lua_pop(lua, 1);
    return name;
}

static void push_from_group(Review *review, Node *node, const char *group, const char *key)
{
    lua_State *lua = review->lua;
    char name[2 * sizeof(TagName)];

    if (!key) {
        guess_push(lua, MAY_ANY, false);
    } else if (!*group && !strchr(key, '.')) {
        guess_push(lua, MAY_USERDATA, false);
        lua_pushstring(lua, key);
        lua_setiuservalue(lua, -2, GUESS_CONTEXT);
    } else {
        snprintf(name, sizeof(name), "%s%s%s", group, *group ? "." : "", key);
        push_reading(review, node, name);
    }
}

static bool is_filled(lua_State *lua, int table)
{
    lua_pushvalue(lua, table);
    bool filled = lua_rawget(lua, AT_FILLED) != LUA_TNIL;

    lua_pop(lua, 1);
    return filled;
}

bool review_is_plain_table(const Review *review, int index)
{
    bool inherits = lua_istable(review->lua, index) && lua_getmetatable(review->lua, index);

    lua_pop(review->lua, inherits);
    return lua_istable(review->lua, index) && !inherits && !is_filled(review->lua, index);
}

void review_may_fill(const Review *review, int index)
{
    if (!lua_istable(review->lua, index))
        return;
    lua_pushvalue(review->lua, index);
    lua_pushboolean(review->lua, true);
    lua_rawset(review->lua, AT_FILLED);
}

/* The key follows the table on the stack. */
static void push_from_table(Review *review, const Node *node, int table)
{
    lua_State *lua = review->lua;
    Token key = { .text = "" };

    if (lua_type(lua, table + 1) == LUA_TSTRING)
        key.text = lua_tolstring(lua, table + 1, &key.length);
    lua_pushvalue(lua, table + 1);
    bool absent = lua_rawget(lua, table) == LUA_TNIL;
    bool inherits = !review_is_plain_table(review, table);
    if (guess_at(lua, table + 1) || is_filled(lua, table) ||
        (absent &&
         (inherits || (review->stores_by_key && !is_global(node->a, "math string table")))))
        forget(lua, MAY_ANY, true);
    else if (review_has(review, AT_CHANGED, key) || (absent && is_global(node->a, "_G _ENV")))
        forget(lua, MAY_ANY, false);
    else
        forget_if_unsure(review, key, false);
}

void review_field(Review *review, Node *node)
{
    lua_State *lua = review->lua;
    int base = lua_gettop(lua) - 1;
    const char *group = group_at(lua, base);
    unsigned types = guess_types(lua, base);

    if (types == MAY_TEXT) {
        lua_pushliteral(lua, "string");
        lua_rawget(lua, AT_GLOBALS);
        lua_replace(lua, base);
    }
    if (group) {
        push_from_group(review, node, group,
                        lua_type(lua, base + 1) == LUA_TSTRING ? lua_tostring(lua, base + 1)
                                                               : NULL);
    } else if (lua_istable(lua, base)) {
        push_from_table(review, node, base);
    } else {
        if (!(types & (MAY_TABLE | MAY_USERDATA | MAY_TEXT)))
            review_warn(review, node, "`%s` is %s, which has no fields or methods",
                        quote(node->a).text, types_name(types));
        guess_push(lua, MAY_ANY, types != MAY_USERDATA);
    }
    lua_copy(lua, -1, base);
    lua_settop(lua, base);
}

void review_index(Review *review, Node *node)
{
    review_value(review, node->a);
    review_value(review, node->b);
    review_field(review, node);
}

static void store(Review *review, Node *target)
{
    lua_State *lua = review->lua;

    review_value(review, target->a);
    review_value(review, target->b);
    bool by_device = target->a->kind == NODE_INDEX && is_global(target->a->a, "tags") &&
                     guess_types(lua, -2) == MAY_ANY &&
                     !review_has(review, AT_DEFINED, target->a->a->token);
    if (group_at(lua, -2) || by_device)
        review_warn(review, target,
                    "a tag cannot be assigned to; use demand(\"DEVICE.tag\", value)");
    review_may_fill(review, -2);
}

/* A global that nothing reads may have been meant for a variable, or for an output. */
static void check_unread(Review *review, Node *target)
{
    Quote name = quote(target);
    Suggestion near = nearest_variable(review, name.text, false);

    for (size_t i = 0; !near.text[0] && i < review->site->devices.count; i++) {
        const char *device = review->site->devices.items[i].name;
        TagId tag = tags_find_in(review->site->tags, device, name.text);
        review_spend(review, 1);
        if (tag != NO_TAG && tags_get(review->site->tags, tag)->spec->writable) {
            snprintf(near.text, sizeof(near.text),
                     "; to switch the output, use demand(\"%s\", value)",
                     tags_name(review->site->tags, tag).text);
        }
    }
    if (near.text[0])
        review_warn(review, target, "nothing reads `%s`%s", name.text, near.text);
    review_add(review, AT_READ, target->token);
}

void review_assign(Review *review, Node *target)
{
    lua_State *lua = review->lua;
    const Activation *call = review->call;
    int value = lua_gettop(lua);

    if (target->kind == NODE_INDEX) {
        store(review, target);
    } else if (!target->a) {
        if (!review->reaches_global && !review_has(review, AT_READ, target->token))
            check_unread(review, target);
    } else if (target->a->a == call->function) {
        lua_rawgetp(lua, call->frame, target->a);
        guess_join(lua, review->doubt || !call->branches);
        lua_rawsetp(lua, call->frame, target->a);
    }
    lua_settop(lua, value - 1);
}

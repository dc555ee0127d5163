/* Expressions in a review: what each gives, and whether its operands can be of the right kind. */
#include "review.h"

#include <stdio.h>
#include <string.h>

/* A table may have a metatable that gives any operator a meaning. */
#define MAY_OVERLOAD MAY_TABLE
#define ALWAYS_TRUE                                                                                \
    "`%s` by itself is always true; write each comparison in full, as in `x == 1 or x == 2`"

static void push_literal(lua_State *lua, Token token)
{
    char number[64];

    if (token.kind == TOKEN_STRING) {
        if (token.length > MAX_KNOWN_TEXT || memchr(token.text, '\\', token.length) ||
            memchr(token.text, '\n', token.length))
            guess_push(lua, MAY_TEXT, true);
        else
            lua_pushlstring(lua, token.text, token.length);
    } else if (token.kind == TOKEN_NUMBER) {
        snprintf(number, sizeof(number), "%.*s", TOKEN_TEXT(token));
        if (token.length >= sizeof(number) || !lua_stringtonumber(lua, number))
            guess_push(lua, MAY_NUMBER, true);
    } else if (token_is(token, "nil")) {
        lua_pushnil(lua);
    } else {
        lua_pushboolean(lua, token_is(token, "true"));
    }
}

static void push_table(Review *review, Node *node)
{
    lua_State *lua = review->lua;
    int table = lua_gettop(lua) + 1, count = 0;
    bool whole = true;

    lua_newtable(lua);
    for (Node *field = node->a; field; field = field->next) {
        if (field->a)
            review_value(review, field->a);
        else
            lua_pushinteger(lua, ++count);
        bool open = review_values(review, field->b) && !field->a && !field->next;
        if (!open && (lua_isinteger(lua, -2) || lua_type(lua, -2) == LUA_TSTRING))
            lua_rawset(lua, table);
        else
            whole = false;
        lua_settop(lua, table);
    }
    if (!whole) {
        lua_pop(lua, 1);
        guess_push(lua, MAY_TABLE, true);
    }
}

static void push_function(Review *review, Node *node)
{
    lua_State *lua = review->lua;
    Guess *guess = guess_push(lua, MAY_FUNCTION, false);

    guess->function = node;
    guess->file = review->call->file;
    lua_pushvalue(lua, review->call->frame);
    lua_setiuservalue(lua, -2, GUESS_CONTEXT);
    review_unseen(review);
}

/* As review_value, where an absent global is fair. */
static void push_tested(Review *review, Node *node)
{
    if (node->kind == NODE_NAME)
        review_name(review, node, true);
    else
        review_value(review, node);
}

static Truth truth_at(lua_State *lua, int index)
{
    unsigned types = guess_types(lua, index);

    return !(types & ~MAY_FAIL)          ? TRUTH_NEVER
           : !(types & MAY_FAIL)         ? TRUTH_ALWAYS
           : guess_is_opaque(lua, index) ? TRUTH_OPAQUE
                                         : TRUTH_LIVE;
}

/* Of the value on top, which is about to be taken as true or false. */
static void check_tested(Review *review, Node *node)
{
    const Node *last = node;
    bool is_cautious =
        is_operation(node, "and") && node->a->kind == NODE_CALL && is_global(node->a->a, "good");

    while (last->kind == NODE_GROUP || is_operation(last, "and or"))
        last = last->kind == NODE_GROUP ? last->a : last->b;
    if (last->kind == NODE_LITERAL && last->token.kind != TOKEN_NAME && last != node &&
        truth_at(review->lua, -1) == TRUTH_ALWAYS)
        review_warn(review, node, ALWAYS_TRUE, quote(last).text);
    else if (node->kind == NODE_LITERAL && node->token.kind == TOKEN_STRING)
        review_warn(review, node, "text is always true; a tag is read as tags.DEVICE.name");
    else if (is_spelt_tag(last) && !is_cautious &&
             !(guess_types(review->lua, -1) & (MAY_TRUE | MAY_NIL)) &&
             guess_types(review->lua, -1) & (MAY_NUMBER | MAY_TEXT))
        review_warn(review, node,
                    "`%s` is %s, which is always true, even 0; compare it with something",
                    quote(last).text, types_name(guess_types(review->lua, -1)));
    else if (node->kind == NODE_NAME && node->a && node->a->b && !node->a->assigned &&
             node->a->b->kind == NODE_FUNCTION)
        review_warn(review, node, "`%s` is a function, which is always true; call it: %s()",
                    quote(node).text, quote(node).text);
}

Truth review_condition(Review *review, Node *node)
{
    push_tested(review, node);
    check_tested(review, node);
    Truth truth = truth_at(review->lua, -1);
    lua_pop(review->lua, 1);
    return truth;
}

/* Of the value on top: `tags.a.soc and tags.b.soc < 20`. One tag on both sides is only caution. */
static void check_left_side(Review *review, Node *node)
{
    const Node *right = node->b;

    if (is_spelt_tag(node->a) && guess_types(review->lua, -1) == MAY_NUMBER &&
        is_operation(right, "< > <= >= == ~=") && is_spelt_tag(right->a) &&
        !same_source(node->a, right->a))
        review_warn(review, node, ALWAYS_TRUE, quote(node->a).text);
}

static void push_logical(Review *review, Node *node)
{
    lua_State *lua = review->lua;
    bool is_and = token_is(node->token, "and");

    push_tested(review, node->a);
    check_left_side(review, node);
    Truth left = truth_at(lua, -1);
    Truth goes_on = is_and ? left : truth_negated(left);
    Branch branch = review_branch(review, goes_on, node->a->end);
    if (goes_on == TRUTH_LIVE || goes_on == TRUTH_OPAQUE)
        guess_narrow(lua, is_and ? MAY_FAIL : ~MAY_FAIL);
    (is_and ? push_tested : review_value)(review, node->b);
    review_branch_end(review, branch);
    review->chose |= goes_on != TRUTH_LIVE;
    if (goes_on == TRUTH_NEVER)
        lua_pop(lua, 1);
    else if (goes_on == TRUTH_ALWAYS)
        lua_remove(lua, -2);
    else
        guess_join(lua, false);
}

static unsigned kinds_at(lua_State *lua, int index)
{
    unsigned types = guess_types(lua, index);

    return types & MAY_FLAG ? types | MAY_FLAG : types;
}

static const char *advice_for(lua_State *lua, const Node *node, int base)
{
    unsigned both = kinds_at(lua, base) | kinds_at(lua, base + 1);

    if (is_operation(node->a, "not"))
        return "`not` goes first, so write `not (a < b)` with brackets";
    if (is_operation(node->a, "< > <= >= == ~="))
        return is_operation(node->a->b, "& |")
                   ? "write `and` and `or`, not `&` and `|`"
                   : "comparisons do not chain; write `20 < x and x < 30`";
    for (int i = base; i <= base + 1; i++) {
        const Node *side = i == base ? node->a : node->b;
        if (guess_at(lua, i) && guess_at(lua, i)->is_choice && guess_types(lua, i) == MAY_TEXT)
            return "compare it with one of its words, in quotes";
        if (lua_isnil(lua, i))
            return side->kind == NODE_CALL ? "the function lacks a `return`"
                   : side->kind == NODE_INDEX && side->b->token.kind == TOKEN_NUMBER
                       ? "a list begins at 1"
                       : "check the name";
        if (lua_type(lua, i) != LUA_TSTRING)
            continue;
        if (both & MAY_NUMBER && lua_isnumber(lua, i))
            return side->kind == NODE_LITERAL ? "leave out the quotes"
                                              : "leave out its quotes, or put it in tonumber( )";
        if (strchr(lua_tostring(lua, i), '.'))
            return "a tag is read as tags.DEVICE.name, with no quotes";
    }
    if (node->a->kind == NODE_CALL && is_global(node->a->a, "now"))
        return "for a time of day, ask during \"22:00-06:00\"";
    if (both & MAY_FUNCTION)
        return "call the function, with ( )";
    if (both & MAY_FLAG)
        return "write `if flag then` or `if not flag then`";
    return (both & (MAY_TEXT | MAY_NUMBER)) == (MAY_TEXT | MAY_NUMBER)
               ? "tonumber(text) and duration(text) give a number"
               : "check its name";
}

static Warning *warn_of_kinds(Review *review, Node *node, int base, const char *outcome)
{
    lua_State *lua = review->lua;
    const char *left = types_name(guess_types(lua, base));
    const char *right = types_name(guess_types(lua, base + 1));

    return review_warn(review, node, "`%s` compares %s with %s, %s; %s", quote(node).text,
                       guess_types(lua, base) & MAY_FLAG ? "a flag" : left,
                       guess_types(lua, base + 1) & MAY_FLAG ? "a flag" : right, outcome,
                       advice_for(lua, node, base));
}

static void order(Review *review, Node *node, int base)
{
    lua_State *lua = review->lua;
    unsigned left = guess_types(lua, base), right = guess_types(lua, base + 1);
    bool known = lua_isstring(lua, base) && lua_type(lua, base) == lua_type(lua, base + 1);
    int lower = base + (node->token.text[0] == '>');

    if (!(left & right & (MAY_NUMBER | MAY_TEXT)) && !((left == MAY_ANY    ? right
                                                        : right == MAY_ANY ? left
                                                                           : left | right) &
                                                       MAY_OVERLOAD))
        warn_of_kinds(review, node, base, "which fails");
    if (known)
        lua_pushboolean(lua, lua_compare(lua, lower, 2 * base + 1 - lower,
                                         node->token.length == 1 ? LUA_OPLT : LUA_OPLE));
    else
        guess_replace(lua, base, MAY_FLAG);
}

static int compare_words(const void *a, const void *b)
{
    return strcmp(*(const char *const *)a, *(const char *const *)b);
}

/* Whether the choice at one index lacks the word at the other. */
static bool lacks_word(Review *review, Node *node, const Node *side, int choice, int word)
{
    lua_State *lua = review->lua;
    const Guess *guess = guess_at(lua, choice);
    const char *words[256] = { NULL };
    size_t count = 0;

    if (!guess || !guess->is_choice || lua_type(lua, word) != LUA_TSTRING ||
        lua_getiuservalue(lua, choice, GUESS_WORDS) != LUA_TTABLE)
        return false;
    int set = lua_gettop(lua);
    lua_pushvalue(lua, word);
    if (lua_rawget(lua, set) != LUA_TNIL)
        return false;
    for (; !node->warned && count < COUNT_OF(words) - 1 && lua_next(lua, set); lua_pop(lua, 1))
        if (lua_type(lua, -2) == LUA_TSTRING)
            words[count++] = lua_tostring(lua, -2);
    qsort(words, count, sizeof(*words), compare_words);
    Warning *warning = review_warn(review, node, "`%s` is never %s%s", quote(side).text,
                                   quote(side == node->a ? node->b : node->a).text,
                                   suggestion_from(lua_tostring(lua, word), words).text);
    if (warning)
        warning->unless_fitted = node;
    return true;
}

/* `value == true`, where the value is a parameter or the like, is how one asks for a flag. */
static bool asks_for_kind(const Node *node)
{
    return node->a->kind == NODE_NAME && node->a->a && !node->a->a->b &&
           token_among(node->b->token, "true false");
}

/* A helper may be given tags of several kinds, so a comparison that fits one of them is sound. */
static void equality(Review *review, Node *node, int base)
{
    lua_State *lua = review->lua;
    unsigned left = kinds_at(lua, base), right = kinds_at(lua, base + 1);
    bool known = !guess_at(lua, base) && !guess_at(lua, base + 1);
    bool equal = token_is(node->token, "==");

    if (left & right) {
        if (!lacks_word(review, node, node->a, base, base + 1) &&
            !lacks_word(review, node, node->b, base + 1, base) && left != MAY_ANY &&
            right != MAY_ANY)
            node->fitted = true;
    } else if (right == MAY_NIL && equal && is_spelt_tag(node->a) &&
               node->b->kind == NODE_LITERAL) {
        review_warn(review, node,
                    "`%s` is never nil: a rule waits for a tag that is not good; ask good(\"...\")",
                    quote(node->a).text);
    } else if (left != MAY_NIL && right != MAY_NIL && !asks_for_kind(node) &&
               (!known || is_operation(node->a, "not") ||
                (node->a->kind == NODE_LITERAL && node->b->kind == NODE_LITERAL))) {
        Warning *warning = warn_of_kinds(review, node, base, "which are never equal");
        if (warning)
            warning->unless_fitted = node;
    }
    lua_settop(lua, base + 1);
    if ((known && !((left | right) & MAY_OVERLOAD)) || (!(left & right) && !node->warned))
        lua_pushboolean(lua, lua_rawequal(lua, base, base + 1) == equal);
    else
        guess_replace(lua, base, MAY_FLAG);
}

static void concatenation(Review *review, Node *node, int base)
{
    lua_State *lua = review->lua;
    bool known = true, fixed = lua_isstring(lua, base) && lua_isstring(lua, base + 1);

    for (int i = 0; i < 2; i++) {
        unsigned types = guess_types(lua, base + i);
        if (!(types & (MAY_NUMBER | MAY_TEXT | MAY_OVERLOAD)))
            review_warn(review, node, "`%s` is %s, which `..` cannot join%s",
                        quote(i ? node->b : node->a).text, types_name(types),
                        types & MAY_FLAG ? "; put it in tostring( )" : "");
        known &= lua_isstring(lua, base + i) && lua_rawlen(lua, base + i) <= MAX_KNOWN_TEXT / 2;
    }
    if (known)
        lua_concat(lua, 2);
    else
        guess_replace(lua, base, MAY_TEXT)->opaque |= fixed;
}

/* Lua takes "30" for a number here. */
static bool may_be_number(lua_State *lua, int index)
{
    const Guess *guess = guess_at(lua, index);
    int top = lua_gettop(lua);

    if (!guess)
        return lua_isnumber(lua, index) || lua_istable(lua, index);
    bool may = guess->types & (MAY_NUMBER | MAY_OVERLOAD);
    if (!may && guess->types & MAY_TEXT)
        may = lua_getiuservalue(lua, index, GUESS_WORDS) != LUA_TTABLE;
    for (lua_pushnil(lua); !may && lua_istable(lua, top + 1) && lua_next(lua, top + 1);
         lua_pop(lua, 1))
        may = lua_isnumber(lua, -2);
    lua_settop(lua, top);
    return may;
}

static void arithmetic(Review *review, Node *node, int base)
{
    static const char *const symbols[] = {
        [LUA_OPADD] = "+", [LUA_OPSUB] = "-", [LUA_OPMUL] = "*",  [LUA_OPMOD] = "%",
        [LUA_OPPOW] = "^", [LUA_OPDIV] = "/", [LUA_OPIDIV] = "//"
    };
    lua_State *lua = review->lua;
    bool known = true, fixed = true;
    int operation = node->b ? -1 : token_is(node->token, "-") ? LUA_OPUNM : -1;

    for (int i = base; i <= lua_gettop(lua); i++) {
        const Node *operand = i == base ? node->a : node->b;
        unsigned types = guess_types(lua, i);
        if (!may_be_number(lua, i))
            review_warn(review, node, "`%.*s` needs numbers, and `%s` is %s%s",
                        TOKEN_TEXT(node->token), quote(operand).text, types_name(types),
                        types & MAY_TEXT && token_among(node->token, "+ &")
                            ? "; join texts with `..`"
                        : types & MAY_FLAG && token_among(node->token, "& | ~")
                            ? "; write `and`, `or`, `not` or `~=`"
                        : types & MAY_FLAG ? "; write (flag and 1 or 0)"
                                           : "");
        known &= lua_type(lua, i) == LUA_TNUMBER;
        fixed &= !guess_at(lua, i);
    }
    for (size_t i = 0; node->b && i < COUNT_OF(symbols); i++)
        operation = token_is(node->token, symbols[i]) ? (int)i : operation;
    if (known && operation >= 0 &&
        !(token_among(node->token, "% //") && lua_tonumber(lua, -1) == 0))
        lua_arith(lua, operation);
    else
        guess_replace(lua, base, node->warned ? MAY_ANY : MAY_NUMBER)->opaque |= fixed;
}

static void length(Review *review, Node *node, int base)
{
    lua_State *lua = review->lua;
    unsigned types = guess_types(lua, base);

    if (!(types & (MAY_TEXT | MAY_TABLE)))
        review_warn(review, node, "`#` gives a length, and `%s` is %s; a comment starts with `--`",
                    quote(node->a).text, types_name(types));
    if (lua_type(lua, base) == LUA_TSTRING || review_is_plain_table(review, base))
        lua_pushinteger(lua, (lua_Integer)lua_rawlen(lua, base));
    else
        guess_replace(lua, base, MAY_NUMBER)->opaque |= types == MAY_TABLE;
}

static void negation(Review *review, Node *node, int base)
{
    lua_State *lua = review->lua;
    Truth truth = truth_at(lua, base);

    if (!node->compared)
        check_tested(review, node->a);
    if (!guess_at(lua, base) || (truth != TRUTH_LIVE && truth != TRUTH_OPAQUE))
        lua_pushboolean(lua, truth == TRUTH_NEVER);
    else
        guess_replace(lua, base, MAY_FLAG);
}

static void push_operation(Review *review, Node *node)
{
    lua_State *lua = review->lua;
    int base = lua_gettop(lua) + 1;
    bool asks_for_nil = token_among(node->token, "== ~=") && token_is(node->b->token, "nil");

    node->a->compared = token_among(node->token, "< > <= >= == ~=");
    (asks_for_nil || token_is(node->token, "not") ? push_tested : review_value)(review, node->a);
    if (node->b)
        review_value(review, node->b);
    bool overloaded = guess_types(lua, base) == MAY_TABLE || guess_types(lua, -1) == MAY_TABLE;
    if (token_is(node->token, "not")) {
        negation(review, node, base);
    } else if (token_is(node->token, "#")) {
        length(review, node, base);
    } else if (node->a->compared) {
        (token_among(node->token, "== ~=") ? equality : order)(review, node, base);
    } else if (overloaded && review->has_metatables) {
        guess_replace(lua, base, MAY_ANY);
    } else {
        bool unsure = (guess_types(lua, base) | guess_types(lua, -1)) & MAY_OVERLOAD;
        (token_is(node->token, "..") ? concatenation : arithmetic)(review, node, base);
        if (unsure && review->has_metatables)
            guess_replace(lua, base, MAY_ANY);
    }
    lua_copy(lua, -1, base);
    lua_settop(lua, base);
}

void review_value(Review *review, Node *node)
{
    review_spend(review, 1);
    if (++review->depth > MAX_REVIEW_DEPTH || node->kind == NODE_VARARG)
        guess_push(review->lua, MAY_ANY, true);
    else if (node->kind == NODE_LITERAL)
        push_literal(review->lua, node->token);
    else if (node->kind == NODE_NAME)
        review_name(review, node, false);
    else if (node->kind == NODE_INDEX)
        review_index(review, node);
    else if (node->kind == NODE_CALL)
        review_call(review, node);
    else if (node->kind == NODE_FUNCTION)
        push_function(review, node);
    else if (node->kind == NODE_TABLE)
        push_table(review, node);
    else if (node->kind == NODE_GROUP)
        review_value(review, node->a);
    else if (is_operation(node, "and or"))
        push_logical(review, node);
    else
        push_operation(review, node);
    review->any_alarm |= review->depth-- > MAX_REVIEW_DEPTH;
}

bool review_values(Review *review, Node *list)
{
    bool open = false;

    for (; list; list = list->next) {
        review->many_results = true;
        review_value(review, list);
        open = list->kind == NODE_VARARG || (list->kind == NODE_CALL && review->many_results);
    }
    return open;
}

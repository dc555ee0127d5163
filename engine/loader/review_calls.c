/*
 * Calls in a review. One of our functions is really called, on a task that is thrown away, with a
 * sample for each argument that is not known. So the bindings alone say what is right.
 */
#include "review.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#define MAX_SAMPLE_DEPTH 5
#define CALL_STEPS 10
#define ANY_NUMBER_OF 1000

typedef struct Call {
    Node *node;
    const char *form;
    int base; /* of the function; the arguments follow it */
    int count;
    bool open; /* the last argument may bring more */
} Call;

typedef struct Signature {
    const char *form; /* its name, then its parameters */
    unsigned gives;
    /* Gives whether to go on and try the call. */
    bool (*check)(Review *review, const Call *call);
    bool is_pure; /* it is Lua's, and gives the same for the same arguments */
} Signature;

/* A value that each parameter or option of that name takes, beside those of any other. */
typedef struct Sample {
    const char *names;
    unsigned takes;
    double number;
} Sample;

static const Sample samples[] = {
    { "name message", MAY_TEXT | MAY_NUMBER, NAN },
    { "input set reset condition pause active", MAY_FLAG | MAY_NIL, NAN },
    { "when", MAY_FLAG | MAY_NIL | MAY_FUNCTION, NAN },
    { "duration window per delay off_delay after", MAY_NUMBER | MAY_TEXT, 60 },
    { "value target setpoint kp ki kd rate up down on", MAY_NUMBER, 0.1234 },
    { "off", MAY_NUMBER, 0.4321 },
    { "min", MAY_NUMBER, -1e15 },
    { "max", MAY_NUMBER, 1e15 },
};

/* Parameter number `index` of "f(a, b, { c, d })", or one of no length. */
static Token parameter_of(const char *form, int index)
{
    const char *at = strchr(form, '(') + 1;

    for (; index > 0 && *at != ')'; index--) {
        at = *at == '{' ? strchr(at, '}') + 1 : at + strcspn(at, ",)");
        at += strspn(at, ", ");
    }
    return (Token){ .kind = TOKEN_NAME, .text = at, .length = strcspn(at, ",)") };
}

static int arity_of(const char *form)
{
    int count = 0;

    while (parameter_of(form, count).length)
        count++;
    return strstr(form, "...") ? ANY_NUMBER_OF : count;
}

static Node *argument_of(const Call *call, int index)
{
    Node *node = call->node->b;

    for (; node && index > 0; index--)
        node = node->next;
    return node ? node : call->node;
}

/* A function that tasks of several kinds share may keep a branch for each. */
static bool sure_task(const Review *review)
{
    return review->task && !review->doubt;
}

static bool push_sample_table(Review *review, int table, int depth);

/* Pushes a stand-in for the value, if there is a fair one. */
static bool push_sample(Review *review, int index, Token name, int depth)
{
    lua_State *lua = review->lua;
    unsigned types = guess_types(lua, index);

    review_spend(review, 1);
    if (lua_istable(lua, index))
        return depth < MAX_SAMPLE_DEPTH && review_is_plain_table(review, index) &&
               push_sample_table(review, index, depth + 1);
    if (!guess_at(lua, index) && !(types & (MAY_FUNCTION | MAY_USERDATA))) {
        lua_pushvalue(lua, index);
        return true;
    }
    for (size_t i = 0; name.length && i < COUNT_OF(samples); i++) {
        if (!token_among(name, samples[i].names))
            continue;
        unsigned fitting = types & samples[i].takes;
        if (fitting && !isnan(samples[i].number))
            lua_pushnumber(lua, samples[i].number);
        else
            guess_push_sample(lua, fitting & MAY_TEXT     ? MAY_TEXT
                                   : fitting & MAY_NUMBER ? MAY_NUMBER
                                   : fitting              ? MAY_FLAG
                                                          : types);
        return true;
    }
    /* Options that are a number, as in hysteresis("h", x, 20, 30) with a tag for the 20. */
    if (!(name.length && name.text[0] == '{' && !(types & (MAY_TABLE | MAY_NIL))))
        return false;
    guess_push_sample(lua, types);
    return true;
}

static bool push_sample_table(Review *review, int table, int depth)
{
    lua_State *lua = review->lua;
    int copy = lua_gettop(lua) + 1;

    lua_newtable(lua);
    for (lua_pushnil(lua); lua_next(lua, table); lua_settop(lua, copy + 1)) {
        Token key = { .kind = TOKEN_NAME, .text = "" };
        if (lua_type(lua, -2) == LUA_TSTRING)
            key.text = lua_tolstring(lua, -2, &key.length);
        if (key.length && review_has(review, AT_CHANGED, key)) {
            guess_push(lua, MAY_ANY, true);
            lua_replace(lua, copy + 2);
        }
        lua_pushvalue(lua, copy + 1);
        if (!push_sample(review, copy + 2, key, depth))
            return false;
        lua_rawset(lua, copy);
    }
    return true;
}

/* On the line of the word at fault, if the call runs over several. */
static void warn_of_refusal(Review *review, const Call *call, const Error *error)
{
    if (review_comma(review, call->node->b))
        return;
    Warning *warning = review_warn(review, call->node, "%s", error->text);
    Lexer lexer = lexer_of(call->node->start);

    while (warning && error->word[0] && lexer.at < call->node->end) {
        Token token = lexer_next(&lexer);
        if (token_spells(token, error->word)) {
            warning->line = call->node->a->token.line + token.line - 1;
            break;
        }
    }
}

/* The function and its samples are on the stack from `top` up. Leaves its result there. */
static bool try_call(Review *review, const Call *call, int top)
{
    lua_State *lua = review->lua;
    Error error;

    review_spend(review, CALL_STEPS);
    if (rules_try_call(review->site->rules, sure_task(review) ? review->task->kind : TASK_RULE,
                       lua_gettop(lua) - top, &error))
        return true;
    sandbox_check_budget(lua);
    warn_of_refusal(review, call, &error);
    return false;
}

static void try_with_samples(Review *review, const Call *call)
{
    lua_State *lua = review->lua;
    int top = lua_gettop(lua) + 1, arity = arity_of(call->form);
    bool fair = !call->open || call->count >= arity;

    lua_pushvalue(lua, call->base);
    for (int i = 0; fair && i < MIN_OF(call->count, arity); i++)
        fair = push_sample(review, call->base + 1 + i, parameter_of(call->form, i), 0);
    if (fair)
        try_call(review, call, top);
    lua_settop(lua, top - 1);
}

static const char *text_argument(const Review *review, const Call *call, int index)
{
    return index < call->count && lua_type(review->lua, call->base + 1 + index) == LUA_TSTRING
               ? lua_tostring(review->lua, call->base + 1 + index)
               : NULL;
}

static TagId tag_argument(Review *review, const Call *call, bool drives)
{
    const char *name = text_argument(review, call, 0);
    Node *argument = argument_of(call, 0);

    if (!name && (!(guess_types(review->lua, call->base + 1) & MAY_TEXT) ||
                  (is_spelt_tag(argument) && guess_at(review->lua, call->base + 1)->is_choice)))
        review_warn(review, call->node,
                    "%s: give the tag's name in quotes, such as \"solar.soc\", not its value",
                    call->form);
    return name ? review_find_tag(review, call->node, name, drives) : NO_TAG;
}

static bool check_reading(Review *review, const Call *call)
{
    tag_argument(review, call, false);
    return false;
}

/* The owner's bound on an output holds against an interlock too. */
static void check_reach(Review *review, const Call *call, TagId tag, double low, double high)
{
    OutputLimits limits = site_output_limits(review->site, tag);
    bool raised = limits.min > high && limits.min > 0, lowered = limits.max < low && limits.max < 0;

    if (sure_task(review) && review->task->interlock && (raised || lowered))
        review_warn(review, call->node,
                    "it asks for %.15g, but output \"%s\" has %s = %.15g, and stays there",
                    raised ? high : low, tags_name(review->site->tags, tag).text,
                    raised ? "min" : "max", raised ? limits.min : limits.max);
}

static bool check_limit(Review *review, const Call *call)
{
    lua_State *lua = review->lua;
    TagId tag = tag_argument(review, call, true);

    if (tag != NO_TAG && review_is_plain_table(review, call->base + 2)) {
        lua_getfield(lua, call->base + 2, "min");
        lua_getfield(lua, call->base + 2, "max");
        check_reach(review, call, tag, lua_isnumber(lua, -2) ? lua_tonumber(lua, -2) : -INFINITY,
                    lua_isnumber(lua, -1) ? lua_tonumber(lua, -1) : INFINITY);
        lua_pop(lua, 2);
    }
    return tag != NO_TAG;
}

/* Each constant that `c and x or y` may give is tried as the value. */
static void try_alternatives(Review *review, const Call *call, Node *node, int depth)
{
    lua_State *lua = review->lua;
    int top = lua_gettop(lua) + 1;

    if (node->kind == NODE_BINARY && token_among(node->token, "and or") &&
        depth < MAX_SAMPLE_DEPTH) {
        if (token_is(node->token, "or"))
            try_alternatives(review, call, node->a, depth + 1);
        try_alternatives(review, call, node->b, depth + 1);
    } else if (node->kind == NODE_LITERAL && node->token.kind != TOKEN_NAME) {
        lua_pushvalue(lua, call->base);
        lua_pushvalue(lua, call->base + 1);
        review_value(review, node);
        if (!guess_at(lua, -1))
            try_call(review, call, top);
        lua_settop(lua, top - 1);
    }
}

static bool has_point_for_thousands(const Node *node)
{
    Token number = is_operation(node, "-") && !node->b ? node->a->token : node->token;

    return number.kind == TOKEN_NUMBER && number.length > 4 && number.text[0] != '0' &&
           number.text[number.length - 4] == '.';
}

/* Replaces the value with one that the tag takes, so that only the tag or the task is left to
 * refuse. */
static bool put_writable_sample(Review *review, int value, TagId tag)
{
    const TagSpec *spec = tags_get(review->site->tags, tag)->spec;
    Value sample = spec->choices ? VALUE_OF_TEXT(spec->choices[0]) : VALUE_OF_BOOLEAN(false), exact;
    Error unused;

    if (spec->kind == TAG_NUMBER)
        sample = VALUE_OF_REAL(site_writable_bound(review->site, tag, 0, true));
    if (spec->writable && !site_check_write(review->site, tag, sample, &exact, &unused))
        return false;
    sandbox_push_value(review->lua, sample);
    lua_replace(review->lua, value);
    return true;
}

/* No sample suits every tag's range, so a value that is not known is judged by its kind. */
static bool check_writing(Review *review, const Call *call)
{
    lua_State *lua = review->lua;
    TagId tag = tag_argument(review, call, true);
    int value = call->base + 2;
    unsigned types = guess_types(lua, value);
    Node *given = argument_of(call, 1);

    if (tag == NO_TAG || types == MAY_NIL)
        return tag != NO_TAG;
    const TagSpec *spec = tags_get(review->site->tags, tag)->spec;
    if (!(types & types_of_tag(spec))) {
        bool in_quotes = spec->kind == TAG_NUMBER && lua_isnumber(lua, value);
        review_warn(review, call->node, "%s: %s takes %s, and `%s` is %s%s", call->form,
                    lua_tostring(lua, call->base + 1), types_name(types_of_tag(spec)),
                    quote(given).text, types_name(types),
                    in_quotes ? "; leave out the quotes" : "");
        return false;
    }
    if (strcmp(spec->unit, "W") == 0 && has_point_for_thousands(given))
        review_warn(review, call->node, "`%s` is less than 1000 W; write thousands without a point",
                    quote(given).text);
    if (lua_type(lua, value) == LUA_TNUMBER && is_global(call->node->a, "demand"))
        check_reach(review, call, tag, lua_tonumber(lua, value), lua_tonumber(lua, value));
    if (!guess_at(lua, value))
        return true;
    if (argument_of(call, 0)->kind == NODE_LITERAL)
        try_alternatives(review, call, given, 0);
    return put_writable_sample(review, value, tag);
}

static bool check_alarm(Review *review, const Call *call)
{
    const char *name = text_argument(review, call, 0);

    if (name)
        review_add(review, AT_ALARMS, (Token){ .text = name, .length = strlen(name) });
    review->any_alarm |= !name;
    return true;
}

/* An argument's name may be a sample's, with another range. */
static bool check_command(Review *review, const Call *call)
{
    lua_State *lua = review->lua;
    int top = lua_gettop(lua);
    bool known = text_argument(review, call, 0) && !review->doubt;

    if (lua_istable(lua, call->base + 2))
        for (lua_pushnil(lua); known && lua_next(lua, call->base + 2); lua_pop(lua, 1))
            known = !guess_at(lua, -1) && !lua_istable(lua, -1);
    lua_settop(lua, top);
    return known;
}

/* Two calls under one name are one block, whose input flips twice in each run. */
static bool check_block(Review *review, const Call *call)
{
    lua_State *lua = review->lua;
    const char *name = text_argument(review, call, 0);

    if (!name || review->conditions || !review->task || call->count < 2)
        return true;
    lua_pushfstring(lua, "%s %s", call->form, name);
    lua_pushvalue(lua, -1);
    lua_rawget(lua, AT_BLOCKS);
    const Node *first = lua_touserdata(lua, -1);
    if (first && !same_source(first, call->node))
        review_warn(review, call->node, "line %d has a block \"%s\" too; give each its own name",
                    first->token.line, name);
    lua_pop(lua, 1);
    lua_pushlightuserdata(lua, call->node);
    lua_rawset(lua, AT_BLOCKS);
    return true;
}

/* `ends` may name a block, which a task that has just been made lacks. */
static bool check_explain(Review *review, const Call *call)
{
    int top = lua_gettop(review->lua);
    bool has_end = review_is_plain_table(review, call->base + 2) &&
                   lua_getfield(review->lua, call->base + 2, "ends") != LUA_TNIL;

    lua_settop(review->lua, top);
    return !has_end;
}

static bool only_count(UNUSED Review *review, UNUSED const Call *call)
{
    return false;
}

static bool check_at_load(Review *review, const Call *call)
{
    if (sure_task(review))
        review_warn(review, call->node, "`%s` belongs at the top of a file, not inside a rule",
                    quote(call->node->a).text);
    return false;
}

static const Signature signatures[] = {
    { "good(tag)", MAY_FLAG, check_reading, false },
    { "age(tag)", MAY_NUMBER, check_reading, false },
    { "now()", MAY_NUMBER, only_count, false },
    { "during(times)", MAY_FLAG, NULL, false },
    { "time_in_step(name)", MAY_NUMBER, only_count, false },
    { "demand(tag, value)", MAY_NIL, check_writing, false },
    { "write(tag, value)", MAY_NIL, check_writing, false },
    { "limit(tag, { min, max })", MAY_NIL, check_limit, false },
    { "command(name, arguments)", MAY_NIL, check_command, false },
    { "alarm(name, condition, { severity, message, delay, off_delay })", MAY_NIL, check_alarm,
      false },
    { "notify(message, { data }, { record })", MAY_NIL, NULL, false },
    { "explain(message, { state, active, ends })", MAY_NIL, check_explain, false },
    { "print(...)", MAY_NIL, only_count, false },
    { "math.random(...)", MAY_NUMBER, only_count, false },
    { "duration(text)", MAY_NUMBER, NULL, true },
    { "tonumber(text, base)", MAY_NUMBER | MAY_NIL, NULL, true },
    { "tostring(value)", MAY_TEXT, NULL, true },
    { "type(value)", MAY_TEXT, NULL, true },
    { "math.abs(x)", MAY_NUMBER, NULL, true },
    { "math.ceil(x)", MAY_NUMBER, NULL, true },
    { "math.floor(x)", MAY_NUMBER, NULL, true },
    { "math.sqrt(x)", MAY_NUMBER, NULL, true },
    { "math.max(...)", MAY_NUMBER, NULL, true },
    { "math.min(...)", MAY_NUMBER, NULL, true },
    { "string.format(...)", MAY_TEXT, NULL, true },
    { "string.lower(text)", MAY_TEXT, NULL, true },
    { "string.upper(text)", MAY_TEXT, NULL, true },
    { "string.sub(text, from, to)", MAY_TEXT, NULL, true },
};

/* If the owner has not put something else under its name. */
static void learn(Review *review, Signature signature)
{
    lua_State *lua = review->lua;

    lua_pushvalue(lua, AT_GLOBALS);
    for (const char *at = signature.form; lua_istable(lua, -1); lua_remove(lua, -2)) {
        size_t length = strcspn(at, ".(");
        lua_pushlstring(lua, at, length);
        lua_rawget(lua, -2);
        at += length + (at[length] == '.');
        if (*at == '(' || !*at) {
            lua_remove(lua, -2);
            break;
        }
    }
    if (!lua_iscfunction(lua, -1) ||
        review_has(review, AT_DEFINED,
                   (Token){ .text = signature.form, .length = strcspn(signature.form, ".(") })) {
        lua_pop(lua, 1);
        return;
    }
    *(Signature *)lua_newuserdatauv(lua, sizeof(Signature), 0) = signature;
    lua_rawset(lua, AT_SIGNATURES);
}

void review_learn_signatures(Review *review)
{
    static const unsigned results[] = {
        [LUA_TBOOLEAN] = MAY_FLAG, [LUA_TNUMBER] = MAY_NUMBER, [LUA_TSTRING] = MAY_TEXT
    };
    const char *form;
    int type;

    for (size_t i = 0; i < COUNT_OF(signatures); i++)
        learn(review, signatures[i]);
    for (size_t i = 0; (form = rules_block_form(i, &type)); i++)
        learn(review, (Signature){ form, results[type], check_block, false });
    for (const CoreKeyword *core = core_keywords; core->keyword.word; core++)
        learn(review, (Signature){ core->keyword.word, MAY_ANY, check_at_load, false });
    for (const char *const *word = KEYS("env", "include"); *word; word++)
        learn(review, (Signature){ *word, MAY_ANY, check_at_load, false });
}

/* Pushes its result, if all its arguments are known. */
static bool push_pure_result(Review *review, const Call *call)
{
    lua_State *lua = review->lua;
    int top = lua_gettop(lua) + 1;
    bool known = !call->open, fair = !call->open;

    lua_pushvalue(lua, call->base);
    for (int i = call->base + 1; fair && i < top; i++) {
        unsigned types = guess_types(lua, i);
        review_spend(review, 1);
        fair = types == MAY_NUMBER || types == MAY_NIL || !(types & ~MAY_FLAG) ||
               (types == MAY_TEXT && (guess_at(lua, i) || lua_rawlen(lua, i) <= MAX_KNOWN_TEXT));
        known &= !guess_at(lua, i);
        if (guess_at(lua, i))
            guess_push_sample(lua, types);
        else
            lua_pushvalue(lua, i);
    }
    if (fair && try_call(review, call, top) && (known || strcmp(call->form, "type(value)") == 0))
        return true;
    lua_settop(lua, top - 1);
    return false;
}

/* Whether a pure function's result follows the readings, and nothing else that is not known. */
static bool is_live(lua_State *lua, const Call *call)
{
    bool varies = false;

    for (int i = call->base + 1; i <= call->base + call->count; i++) {
        if (guess_is_opaque(lua, i))
            return false;
        varies |= guess_at(lua, i) != NULL;
    }
    return varies && strcmp(call->form, "type(value)") != 0;
}

/* A state machine gives the name of one of its steps. */
static void add_steps(Review *review, const Call *call)
{
    lua_State *lua = review->lua;
    int result = lua_gettop(lua);

    if (call->count > 1 && review_is_plain_table(review, call->base + 2) &&
        lua_getfield(lua, call->base + 2, "steps") && review_is_plain_table(review, -1)) {
        guess_at(lua, result)->is_choice = true;
        lua_setiuservalue(lua, result, GUESS_WORDS);
    }
    lua_settop(lua, result);
}

static void push_result(Review *review, const Signature *signature, const Call *call)
{
    lua_State *lua = review->lua;
    int arity = strchr(call->form, '(') ? arity_of(call->form) : ANY_NUMBER_OF;

    /* on_delay passes over options that are no table. */
    if (arity && call->count == arity && parameter_of(call->form, arity - 1).text[0] == '{' &&
        !(guess_types(lua, call->base + arity) & (MAY_TABLE | MAY_NIL)))
        arity--;
    if (call->count > arity && review_comma(review, call->node->b))
        call->node->warned = true;
    if (signature->is_pure && push_pure_result(review, call))
        return;
    if (!signature->is_pure && !call->node->warned &&
        (!signature->check || signature->check(review, call)))
        try_with_samples(review, call);
    if (call->count > arity)
        review_warn(review, call->node, "%s has no place for `%s`, and ignores it", call->form,
                    quote(argument_of(call, arity)).text);
    guess_push(lua, signature->gives, signature->is_pure && !is_live(lua, call));
    if (signature->check == check_block && signature->gives == MAY_TEXT)
        add_steps(review, call);
}

static void check_callable(Review *review, const Call *call)
{
    unsigned types = guess_types(review->lua, call->base);
    const Node *node = call->node;

    if (types == MAY_NIL && node->c)
        review_warn(review, call->node, "`%s` has no method `%.*s`", quote(node->a).text,
                    TOKEN_TEXT(node->c->token));
    else if (types == MAY_NIL)
        review_warn(review, call->node, "there is no function `%s`", quote(node->a).text);
    else if (!(types & (MAY_FUNCTION | MAY_TABLE)))
        review_warn(review, call->node,
                    "`%s` is %s, not a function; leave out the ( ), or put an operator before them",
                    quote(node->a).text, types_name(types));
}

/* The owner's function takes any number of arguments, so only a comma in a number is told of. */
static void check_surplus(Review *review, const Call *call)
{
    const Guess *guess = guess_at(review->lua, call->base);
    lua_Debug info = { .isvararg = true };

    if (lua_isfunction(review->lua, call->base)) {
        lua_pushvalue(review->lua, call->base);
        lua_getinfo(review->lua, ">u", &info);
    } else if (guess && guess->function) {
        info.isvararg = (char)guess->function->has_vararg;
        for (const Node *parameter = guess->function->a; parameter; parameter = parameter->next)
            info.nparams++;
    }
    if (!info.isvararg && call->count > info.nparams)
        review_comma(review, call->node->b);
}

void review_call(Review *review, Node *node)
{
    lua_State *lua = review->lua;
    Call call = { .node = node, .base = lua_gettop(lua) + 1 };

    review_value(review, node->a);
    if (node->c) {
        lua_pushvalue(lua, call.base);
        review_value(review, node->c);
        review_field(review, node);
        lua_insert(lua, call.base);
    }
    if (token_is(node->a->token, "type") && node->b && node->b->kind == NODE_NAME && !node->b->next)
        review_name(review, node->b, true);
    else
        call.open = review_values(review, node->b);
    call.count = lua_gettop(lua) - call.base;
    lua_pushvalue(lua, call.base);
    lua_rawget(lua, AT_SIGNATURES);
    const Signature *signature = lua_touserdata(lua, -1);
    lua_pop(lua, 1);
    if (!signature) {
        check_callable(review, &call);
        check_surplus(review, &call);
        review_enter(review, call.base, call.open, NULL);
        return;
    }
    call.form = signature->form;
    push_result(review, signature, &call);
    lua_copy(lua, -1, call.base);
    lua_settop(lua, call.base);
    review->many_results = signature->check == check_block && signature->gives == MAY_TEXT;
}

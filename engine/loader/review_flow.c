/* Statements in a review: branches, loops, and calls of the owner's functions. */
#include "review.h"

/* A loop over known values is read for the first so many, and then once for any. */
#define MAX_ROUNDS 32

typedef enum {
    FLOW_ON,
    FLOW_LEAVES, /* by `return`, `break` or `goto` */
    FLOW_GUARDS, /* it may leave because of the site's constants, so what follows is in doubt */
} Flow;

static Flow read_block(Review *review, Node *list);

Branch review_branch(Review *review, Truth truth, const char *from)
{
    Activation *call = review->call;
    Branch before = { review->doubt, call->doubt_from, call->branches, review->conditions };

    review->conditions += truth != TRUTH_ALWAYS;
    call->branches += truth == TRUTH_LIVE;
    if (truth == TRUTH_NEVER || truth == TRUTH_OPAQUE) {
        review->doubt = true;
        call->doubt_from = from;
    }
    return before;
}

void review_branch_end(Review *review, Branch branch)
{
    review->doubt = branch.doubt;
    review->conditions = branch.conditions;
    review->call->doubt_from = branch.doubt_from;
    review->call->branches = branch.branches;
}

static Flow read_branch(Review *review, Truth truth, const char *from, Node *list)
{
    Branch branch = review_branch(review, truth, from);
    Flow flow = read_block(review, list);

    review_branch_end(review, branch);
    return flow == FLOW_ON || truth == TRUTH_NEVER ? FLOW_ON
           : truth == TRUTH_LIVE                   ? flow
                                                   : FLOW_GUARDS;
}

static Flow read_if(Review *review, Node *node)
{
    Truth truth = review_condition(review, node->a);
    Flow first = read_branch(review, truth, node->a->end, node->b);
    Flow second = read_branch(review, truth_negated(truth), node->a->end, node->c);

    return MAX_OF(first, second);
}

/* Gives the variables the values from `base` up, and takes those off the stack. */
static void bind_variables(Review *review, Node *variables, int base, bool open)
{
    lua_State *lua = review->lua;

    for (int i = base; variables; variables = variables->next, i++) {
        if (i <= lua_gettop(lua))
            lua_pushvalue(lua, i);
        else if (open)
            guess_push(lua, MAY_ANY, true);
        else
            lua_pushnil(lua);
        lua_rawsetp(lua, review->call->frame, variables);
    }
    lua_settop(lua, base - 1);
}

/* One round, with its values from `base` up. */
static Flow read_round(Review *review, Node *loop, int base, Truth runs)
{
    bind_variables(review, loop->a, base, true);
    return read_branch(review, runs, loop->start, loop->b);
}

static Flow read_count(Review *review, Node *node)
{
    lua_State *lua = review->lua;
    int base = lua_gettop(lua) + 1, rounds = 0;
    bool known = !review_values(review, node->c);
    Flow flow = FLOW_ON;

    for (int i = base; i <= lua_gettop(lua); i++)
        known &= lua_isinteger(lua, i) && llabs(lua_tointeger(lua, i) / 2) < INT32_MAX;
    lua_Integer at = lua_tointeger(lua, base), last = lua_tointeger(lua, base + 1);
    lua_Integer step = lua_gettop(lua) > base + 1 ? lua_tointeger(lua, base + 2) : 1;
    lua_settop(lua, base - 1);
    for (; known && (step > 0 ? at <= last : at >= last); at += step) {
        if (!(known = flow != FLOW_GUARDS && rounds++ < MAX_ROUNDS))
            break;
        lua_pushinteger(lua, at);
        flow = read_round(review, node, base, TRUTH_LIVE);
    }
    if (known && rounds)
        return flow;
    guess_push(lua, MAY_NUMBER, true);
    Flow rest = read_round(review, node, base, known ? TRUTH_NEVER : TRUTH_LIVE);
    return MAX_OF(flow, rest);
}

/* Pushes what `for ... in` goes over, and gives whether that is a table with known fields. */
static bool push_sequence(Review *review, Node *node)
{
    lua_State *lua = review->lua;
    Node *call = node->c;
    int base = lua_gettop(lua) + 1;

    if (call->kind == NODE_CALL && call->a->kind == NODE_NAME && !call->a->a && call->b &&
        token_among(call->a->token, "pairs ipairs") &&
        !review_has(review, AT_DEFINED, call->a->token)) {
        review_value(review, call->b);
        if (!(guess_types(lua, base) & MAY_TABLE) && token_is(call->a->token, "pairs"))
            review_warn(review, call, "`pairs` needs a table, and `%s` is %s", quote(call->b).text,
                        types_name(guess_types(lua, base)));
        return review_is_plain_table(review, base);
    }
    review_values(review, call);
    lua_settop(lua, base);
    if (review_is_plain_table(review, base))
        review_warn(review, call, "a list is gone through with `for _, item in ipairs(%s) do`",
                    quote(call).text);
    return false;
}

/* Replaces the key on top with the next, or takes it off. The table is below it. */
static bool next_key(lua_State *lua, bool in_order)
{
    lua_Integer index = lua_tointeger(lua, -1) + 1;

    if (!in_order)
        return lua_next(lua, -2) && (lua_pop(lua, 1), true);
    bool more = lua_rawgeti(lua, -2, index) != LUA_TNIL;
    lua_pop(lua, 2);
    if (more)
        lua_pushinteger(lua, index);
    return more;
}

static Flow read_each(Review *review, Node *node)
{
    lua_State *lua = review->lua;
    int table = lua_gettop(lua) + 1, rounds = 0;
    bool known = push_sequence(review, node);
    Flow flow = FLOW_ON;

    for (lua_pushnil(lua); known && next_key(lua, token_is(node->c->a->token, "ipairs"));) {
        if (!(known = flow != FLOW_GUARDS && rounds++ < MAX_ROUNDS))
            break;
        lua_pushvalue(lua, table + 1);
        lua_pushvalue(lua, table);
        lua_pushvalue(lua, table + 1);
        review_field(review, node->c);
        flow = read_round(review, node, table + 2, TRUTH_LIVE);
    }
    lua_settop(lua, table - 1);
    if (known && rounds)
        return flow;
    Flow rest = read_round(review, node, table, known ? TRUTH_NEVER : TRUTH_LIVE);
    return MAX_OF(flow, rest);
}

static Flow read_loop(Review *review, Node *node)
{
    Flow flow;

    review->call->loops++;
    if (node->kind == NODE_COUNT) {
        flow = read_count(review, node);
    } else if (node->kind == NODE_EACH) {
        flow = read_each(review, node);
    } else if (token_is(node->token, "while")) {
        flow = read_branch(review, review_condition(review, node->a), node->a->end, node->b);
    } else {
        flow = read_branch(review, TRUTH_LIVE, node->start, node->b);
        review_condition(review, node->a);
    }
    review->call->loops--;
    return flow;
}

static void read_assignment(Review *review, Node *node)
{
    lua_State *lua = review->lua;
    int base = lua_gettop(lua) + 1, index = base;

    if (node->kind == NODE_LOCAL) {
        /* A `local function` may call itself. */
        bind_variables(review, node->a, base, true);
        bind_variables(review, node->a, base, review_values(review, node->b));
        return;
    }
    const Node *name = retained_from_itself(node);
    if (name && !review->retains_by_key && !review_has(review, AT_RETAINED, name->token))
        review_warn(review, node, "`%s` is nil at first, and nothing else sets it; write (%s or 0)",
                    quote(node->a).text, quote(node->a).text);
    review_values(review, node->b);
    for (Node *target = node->a; target; target = target->next, index++) {
        if (index <= lua_gettop(lua))
            lua_pushvalue(lua, index);
        else
            guess_push(lua, MAY_ANY, true);
        review_assign(review, target);
    }
    lua_settop(lua, base - 1);
}

/* Adds the value on top to what the function may give. */
static void add_result(Review *review)
{
    Activation *call = review->call;

    call->guarded |= review->doubt || call->loops;
    if (call->returned) {
        lua_pushvalue(review->lua, call->result);
        guess_join(review->lua, call->guarded);
    }
    call->returned = true;
    lua_replace(review->lua, call->result);
}

static void read_return(Review *review, Node *node)
{
    int base = lua_gettop(review->lua) + 1;
    bool several = node->a && node->a->next;

    if (several && review->task && review->task->kind == TASK_COMPUTED && !review->call->caller)
        review_comma(review, node->a);
    review->call->many_results |= review_values(review, node->a) || several;
    lua_settop(review->lua, base);
    add_result(review);
}

static Flow read_statement(Review *review, Node *node)
{
    switch (node->kind) {
    case NODE_IF:
        return read_if(review, node);
    case NODE_LOOP:
    case NODE_COUNT:
    case NODE_EACH:
        return read_loop(review, node);
    case NODE_DO:
        return read_block(review, node->b);
    case NODE_LOCAL:
    case NODE_ASSIGN:
        read_assignment(review, node);
        return FLOW_ON;
    case NODE_CALL:
        review_value(review, node);
        lua_pop(review->lua, 1);
        return is_global(node->a, "error") ? FLOW_LEAVES : FLOW_ON;
    case NODE_RETURN:
        read_return(review, node);
        return FLOW_LEAVES;
    default:
        return node->kind == NODE_JUMP ? FLOW_LEAVES : FLOW_ON;
    }
}

static Flow read_block(Review *review, Node *list)
{
    Branch start = review_branch(review, TRUTH_ALWAYS, NULL);
    Flow flow = FLOW_ON;

    review_spend(review, 1);
    if (++review->depth > MAX_REVIEW_DEPTH) {
        review->any_alarm = true;
        guess_push(review->lua, MAY_ANY, true);
        add_result(review);
        list = NULL;
    }
    for (; list; list = list->next) {
        review_spend(review, 1);
        Flow next = read_statement(review, list);
        if (next != FLOW_ON && list->next)
            review_branch(review, next == FLOW_GUARDS ? TRUTH_OPAQUE : TRUTH_LIVE,
                          list->next->start);
        flow = MAX_OF(flow, next);
    }
    review->depth--;
    review_branch_end(review, start);
    return flow;
}

static bool ends_with_return(const Node *list)
{
    while (list && list->next)
        list = list->next;
    return list && list->kind == NODE_RETURN;
}

/* Pushes a frame for the function at `base`. NULL if it is not the owner's, or is being read. */
static const Guess *push_frame(Review *review, int base, const char *key)
{
    lua_State *lua = review->lua;
    const Guess *function = guess_at(lua, base);

    if (lua_isfunction(lua, base)) {
        review_find_function(review, base, key);
        function = guess_at(lua, -1);
        lua_pop(lua, 1);
    }
    if (!function || !function->function || function->function->entered)
        return NULL;
    lua_createtable(lua, FRAME_OUTER, 4);
    lua_pushlightuserdata(lua, function->function);
    lua_rawseti(lua, -2, FRAME_FUNCTION);
    if (lua_isfunction(lua, base))
        lua_pushvalue(lua, base);
    else
        lua_getiuservalue(lua, base, GUESS_CONTEXT);
    lua_rawseti(lua, -2, FRAME_OUTER);
    return function;
}

void review_enter(Review *review, int base, bool open, const char *key)
{
    lua_State *lua = review->lua;
    const Guess *function = push_frame(review, base, key);

    if (!function) {
        for (int i = base + 1; i <= lua_gettop(lua); i++)
            review_may_fill(review, i);
        guess_replace(lua, base, MAY_ANY)->opaque = true;
        review->many_results = true;
        return;
    }
    Activation call = { .caller = review->call,
                        .function = function->function,
                        .file = function->file,
                        .result = base,
                        .frame = base + 1,
                        .doubt_from = function->function->token.text };
    lua_insert(lua, call.frame);
    review->call = &call;
    call.function->entered = call.function->seen = true;
    bind_variables(review, call.function->a, call.frame + 1, open);
    call.guarded |= read_block(review, call.function->b) == FLOW_GUARDS;
    if (!ends_with_return(call.function->b)) {
        lua_pushnil(lua);
        add_result(review);
    }
    call.function->entered = false;
    review->call = call.caller;
    review->many_results = call.many_results;
    lua_settop(lua, base);
}

void review_unseen(Review *review)
{
    bool doubt = review->doubt;

    if (guess_at(review->lua, -1)->function->seen)
        return;
    review->doubt = true;
    review->conditions++;
    lua_pushvalue(review->lua, -1);
    review_enter(review, lua_gettop(review->lua), true, NULL);
    lua_pop(review->lua, 1);
    review->conditions--;
    review->doubt = doubt;
}

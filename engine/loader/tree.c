/*
 * A recursive descent over the grammar in section 9 of Lua's manual. After a fault every token
 * reads as the end of the file, so each function still returns a node, and none need look for
 * failure.
 */
#include "tree.h"

#include <string.h>

/* Lua allows 200 levels, and 200 variables in each function. */
#define MAX_DEPTH 220
#define MAX_VARIABLES_IN_SCOPE 1000
#define UNARY_PRIORITY 12

typedef struct Opening {
    Token token;
    bool indents; /* what it holds has begun on its own line, or further in */
    struct Opening *outer;
} Opening;

typedef struct Parser {
    Tree *tree;
    size_t max_nodes;
    Lexer lexer;
    Token token, last;
    const char *last_end;
    SyntaxFault clues;
    Opening *opening;
    Node *function;
    VECTOR(Node *) scope;
    int depth, loops;
} Parser;

typedef struct NodeList {
    Node *first, *last;
} NodeList;

static Node *expression(Parser *p);
static Node *statements(Parser *p);

static void stop(Parser *p, TreeState state, const char *expected)
{
    if (p->tree->state != TREE_WHOLE)
        return;
    p->clues.at = p->token;
    p->clues.before = p->last;
    p->clues.expected = expected;
    p->clues.opener = p->opening ? p->opening->token : (Token){ 0 };
    p->tree->fault = p->clues;
    p->tree->state = state;
    p->token.kind = TOKEN_END;
}

static void advance(Parser *p)
{
    if (p->tree->state != TREE_WHOLE)
        return;
    p->last = p->token;
    p->last_end = p->lexer.at;
    p->token = lexer_next(&p->lexer);
}

static bool take(Parser *p, const char *word)
{
    if (!token_is(p->token, word))
        return false;
    advance(p);
    return true;
}

static void expect(Parser *p, const char *word)
{
    if (!take(p, word))
        stop(p, TREE_FAULTY, word);
}

static void descend(Parser *p)
{
    if (++p->depth > MAX_DEPTH)
        stop(p, TREE_TOO_LARGE, "");
}

/* At the present token. */
static Node *node_new(Parser *p, NodeKind kind)
{
    Node *node = MEM_NEW(Node);

    *node = (Node){ .kind = kind,
                    .token = p->token,
                    .start = p->lexer.start,
                    .end = p->lexer.at,
                    .nested = p->function && p->function->c };
    *VECTOR_PUSH(p->tree->nodes) = node;
    if (p->tree->nodes.count > p->max_nodes)
        stop(p, TREE_TOO_LARGE, "");
    return node;
}

static Node *take_node(Parser *p, NodeKind kind)
{
    Node *node = node_new(p, kind);

    advance(p);
    return node;
}

static Node *take_name(Parser *p, NodeKind kind)
{
    if (!token_is_name(p->token))
        stop(p, TREE_FAULTY, EXPECTED_NAME);
    Node *node = take_node(p, kind);
    if (kind == NODE_LITERAL)
        node->token.kind = TOKEN_STRING;
    return node;
}

static void append(NodeList *list, Node *node)
{
    *(list->last ? &list->last->next : &list->first) = node;
    list->last = node;
}

static void begin(Parser *p, Opening *opening, Token token)
{
    *opening = (Opening){ .token = token, .outer = p->opening };
    p->opening = opening;
}

static void suspect_unclosed(Parser *p)
{
    if (p->clues.unclosed.kind)
        return;
    p->clues.unclosed = p->opening->token;
    p->clues.close_after_line = p->last.line;
}

/* Before each statement or field: one that stands no further in than its opener is out of place. */
static void note_member(Parser *p)
{
    Opening *opening = p->opening;

    if (!p->token.leads || p->token.indent > opening->token.indent)
        opening->indents = true;
    else if (opening->indents || p->token.indent < opening->token.indent)
        suspect_unclosed(p);
}

static void note_closer(Parser *p)
{
    int indent = p->opening->token.indent;

    if (p->token.leads && p->token.indent < indent)
        suspect_unclosed(p);
    if (p->token.leads && p->token.indent > indent && token_is(p->token, "end") &&
        !p->clues.surplus.kind)
        p->clues.surplus = p->token;
}

static void finish(Parser *p, const char *closer)
{
    if (*closer != ')')
        note_closer(p);
    expect(p, closer);
    p->opening = p->opening->outer;
}

static void declare(Parser *p, Node *variables)
{
    for (Node *variable = variables; variable; variable = variable->next) {
        variable->a = p->function;
        variable->loops = p->loops;
        *VECTOR_PUSH(p->scope) = variable;
    }
    if (p->scope.count > MAX_VARIABLES_IN_SCOPE)
        stop(p, TREE_TOO_LARGE, "");
}

static Node *name(Parser *p)
{
    Node *node = take_name(p, NODE_NAME);

    for (size_t i = p->scope.count; i > 0 && !node->a; i--)
        if (token_same(p->scope.items[i - 1]->token, node->token))
            node->a = p->scope.items[i - 1];
    return node;
}

static Node *expressions(Parser *p)
{
    NodeList list = { 0 };

    do
        append(&list, expression(p));
    while (take(p, ","));
    return list.first;
}

static Node *parameters(Parser *p, bool is_method)
{
    NodeList list = { 0 };

    if (is_method) {
        append(&list, node_new(p, NODE_VARIABLE));
        list.last->token = (Token){ .kind = TOKEN_NAME, .text = "self", .length = 4 };
    }
    expect(p, "(");
    for (bool more = !token_is(p->token, ")"); more; more = take(p, ",")) {
        if ((p->function->has_vararg = take(p, "...")))
            break;
        append(&list, take_name(p, NODE_VARIABLE));
    }
    expect(p, ")");
    return list.first;
}

static Node *function_body(Parser *p, Token word, int first_line, bool is_method)
{
    Node *node = node_new(p, NODE_FUNCTION);
    size_t outer_scope = p->scope.count;
    Opening opening;

    node->token = word;
    node->first_line = first_line;
    node->c = p->function;
    p->function = node;
    begin(p, &opening, word);
    declare(p, node->a = parameters(p, is_method));
    node->b = statements(p);
    node->last_line = p->token.line;
    finish(p, "end");
    p->scope.count = outer_scope;
    p->function = node->c;
    return node;
}

static Node *field(Parser *p)
{
    Node *node = node_new(p, NODE_FIELD);

    note_member(p);
    if (take(p, "[")) {
        node->a = expression(p);
        expect(p, "]");
        expect(p, "=");
    } else if (p->token.kind == TOKEN_NAME && token_is(lexer_peek(p->lexer), "=")) {
        node->a = take_name(p, NODE_LITERAL);
        advance(p);
    }
    node->b = expression(p);
    return node;
}

static Node *table(Parser *p)
{
    Node *node = take_node(p, NODE_TABLE);
    NodeList fields = { 0 };
    Opening opening;

    begin(p, &opening, node->token);
    for (bool more = true; more && !token_is(p->token, "}"); more = take(p, ",") || take(p, ";"))
        append(&fields, field(p));
    if (!token_is(p->token, "}") && !token_is(lexer_peek(p->lexer), "="))
        note_member(p);
    finish(p, "}");
    node->a = fields.first;
    node->end = p->last_end;
    return node;
}

static Node *in_brackets(Parser *p, Node *(*contents)(Parser *p), const char *closer)
{
    Opening opening;

    begin(p, &opening, p->token);
    advance(p);
    Node *node = contents == expressions && token_is(p->token, closer) ? NULL : contents(p);
    finish(p, closer);
    return node;
}

static Node *arguments(Parser *p)
{
    if (p->token.kind == TOKEN_STRING)
        return take_node(p, NODE_LITERAL);
    if (token_is(p->token, "{"))
        return table(p);
    if (!token_is(p->token, "("))
        stop(p, TREE_FAULTY, "(");
    return in_brackets(p, expressions, ")");
}

static Node *suffix(Parser *p, Node *base)
{
    Node *node = node_new(p, token_among(p->token, ". [") ? NODE_INDEX : NODE_CALL);

    if (take(p, ".")) {
        node->b = take_name(p, NODE_LITERAL);
    } else if (node->kind == NODE_INDEX) {
        node->b = in_brackets(p, expression, "]");
    } else {
        node->c = take(p, ":") ? take_name(p, NODE_LITERAL) : NULL;
        node->b = arguments(p);
        base->called = !node->c;
    }
    node->a = base;
    node->start = base->start;
    node->end = p->last_end;
    return node;
}

static Node *suffixed(Parser *p, const char *expected)
{
    Node *node;

    if (token_is(p->token, "(")) {
        node = node_new(p, NODE_GROUP);
        node->a = in_brackets(p, expression, ")");
        node->end = p->last_end;
    } else {
        if (!token_is_name(p->token))
            stop(p, TREE_FAULTY, expected);
        node = name(p);
    }
    while (p->token.kind == TOKEN_STRING || token_among(p->token, ". [ : ( {"))
        node = suffix(p, node);
    return node;
}

/* Lua has compiled whatever is walked, so this need only notice a unit, as in 5m or 800W. */
static bool is_number(Token token)
{
    char *end;

    return token.kind == TOKEN_NUMBER &&
           ((void)strtod(token.text, &end), end == token.text + token.length);
}

static Node *simple(Parser *p)
{
    if (is_number(p->token) || p->token.kind == TOKEN_STRING ||
        token_among(p->token, "nil true false"))
        return take_node(p, NODE_LITERAL);
    if (token_is(p->token, "..."))
        return take_node(p, NODE_VARARG);
    if (token_is(p->token, "{"))
        return table(p);
    if (take(p, "function"))
        return function_body(p, p->last, p->token.line, false);
    return suffixed(p, EXPECTED_VALUE);
}

/* 0 if it is no binary operator. */
static int priority_of(Token token)
{
    static const char *const levels[] = {
        "",      "or", "and", "< > <= >= ~= ==", "|", "~", "&",
        "<< >>", "..", "+ -", "* / // %",        "",  "",  "^",
    };

    for (size_t i = 1; i < COUNT_OF(levels); i++)
        if (token_among(token, levels[i]))
            return (int)i;
    return 0;
}

static Node *operation(Parser *p, int above)
{
    Node *node;

    descend(p);
    if (token_among(p->token, "not - # ~")) {
        node = take_node(p, NODE_UNARY);
        node->a = operation(p, UNARY_PRIORITY);
        node->end = p->last_end;
    } else {
        node = simple(p);
    }
    for (int priority; (priority = priority_of(p->token)) > above;) {
        Node *left = node;
        node = take_node(p, NODE_BINARY);
        node->a = left;
        node->b = operation(p, priority - token_among(node->token, ".. ^"));
        node->start = left->start;
        node->end = p->last_end;
    }
    p->depth--;
    return node;
}

static Node *expression(Parser *p)
{
    return operation(p, 0);
}

static Node *block(Parser *p)
{
    size_t outer_scope = p->scope.count;
    Node *list = statements(p);

    p->scope.count = outer_scope;
    return list;
}

/* What stands between the node's word and `then` or `do`. */
static Node *header(Parser *p, const Node *node, Node *(*contents)(Parser *p), const char *word)
{
    p->clues.header = node->token;
    Node *list = contents(p);
    expect(p, word);
    p->clues.header = (Token){ 0 };
    p->opening->indents = false;
    return list;
}

static void branches(Parser *p, Node *node)
{
    for (;; node = node->c = take_node(p, NODE_IF)) {
        node->a = header(p, node, expression, "then");
        node->b = block(p);
        note_closer(p);
        if (!token_is(p->token, "elseif"))
            break;
    }
    if (!take(p, "else"))
        return;
    if (token_is(p->token, "if") && !p->token.leads && !p->clues.else_if.kind)
        p->clues.else_if = p->last;
    node->c = block(p);
}

static Node *variables(Parser *p)
{
    NodeList list = { 0 };

    do {
        append(&list, take_name(p, NODE_VARIABLE));
        if (take(p, "<")) {
            take_name(p, NODE_LITERAL);
            expect(p, ">");
        }
    } while (take(p, ","));
    return list.first;
}

static void loop(Parser *p, Node *node)
{
    p->loops++;
    if (token_is(node->token, "for")) {
        node->a = variables(p);
        node->kind = take(p, "=") ? NODE_COUNT : NODE_EACH;
        if (node->kind == NODE_EACH)
            expect(p, "in");
        node->c = header(p, node, expressions, "do");
        declare(p, node->a);
    } else if (token_is(node->token, "while")) {
        node->a = header(p, node, expression, "do");
    }
    node->b = statements(p);
    p->loops--;
}

/* One that has statements of its own. */
static Node *compound(Parser *p)
{
    Node *node = take_node(p, NODE_LOOP);
    size_t outer_scope = p->scope.count;
    bool repeats = token_is(node->token, "repeat");
    Opening opening;

    begin(p, &opening, node->token);
    if (token_is(node->token, "if")) {
        node->kind = NODE_IF;
        branches(p, node);
    } else if (token_is(node->token, "do")) {
        node->kind = NODE_DO;
        node->b = statements(p);
    } else {
        loop(p, node);
    }
    finish(p, repeats ? "until" : "end");
    if (repeats)
        node->a = expression(p);
    p->scope.count = outer_scope;
    return node;
}

static Node *as_target(Parser *p, Node *node)
{
    Node *variable = node->kind == NODE_NAME ? node->a : NULL;

    if (node->kind != NODE_NAME && node->kind != NODE_INDEX)
        stop(p, TREE_FAULTY, EXPECTED_STATEMENT);
    node->target = true;
    if (variable)
        variable->assigned = true;
    if (variable && variable->a != p->function)
        variable->set_inside = true;
    else if (variable && (p->loops > variable->loops || p->function->has_label))
        variable->set_in_loop = true;
    return node;
}

static Node *function_statement(Parser *p)
{
    Node *node = take_node(p, NODE_ASSIGN), *target = name(p);
    bool is_method = false;

    while (!is_method && token_among(p->token, ". :")) {
        Node *index = take_node(p, NODE_INDEX);
        is_method = token_is(index->token, ":");
        index->a = target;
        index->b = take_name(p, NODE_LITERAL);
        index->start = target->start;
        index->end = p->last_end;
        target = index;
    }
    node->a = as_target(p, target);
    node->b = function_body(p, node->token, node->token.line, is_method);
    return node;
}

static Node *local(Parser *p)
{
    Node *node = take_node(p, NODE_LOCAL);

    if (take(p, "function")) {
        Token word = p->last;
        declare(p, node->a = take_name(p, NODE_VARIABLE));
        node->b = node->a->b = function_body(p, word, p->token.line, false);
        return node;
    }
    node->a = variables(p);
    node->b = node->a->b = take(p, "=") ? expressions(p) : NULL;
    declare(p, node->a);
    return node;
}

static Node *assignment_or_call(Parser *p)
{
    Node *first = suffixed(p, EXPECTED_STATEMENT);
    NodeList targets = { 0 };

    if (first->kind == NODE_CALL && !token_is(p->token, "="))
        return first;
    if (!token_among(p->token, "= ,"))
        stop(p, TREE_FAULTY, EXPECTED_ACTION);
    Node *node = node_new(p, NODE_ASSIGN);
    for (append(&targets, as_target(p, first)); take(p, ",");)
        append(&targets, as_target(p, suffixed(p, EXPECTED_NAME)));
    expect(p, "=");
    node->a = targets.first;
    node->b = expressions(p);
    return node;
}

static bool ends_block(Token token)
{
    return token.kind == TOKEN_END || token_among(token, "end else elseif until");
}

static Node *statement(Parser *p)
{
    Node *node;

    if (token_among(p->token, "if while for repeat do"))
        return compound(p);
    if (token_is(p->token, "function"))
        return function_statement(p);
    if (token_is(p->token, "local"))
        return local(p);
    if (token_is(p->token, "return")) {
        node = take_node(p, NODE_RETURN);
        p->function->returns = true;
        node->a = ends_block(p->token) || token_is(p->token, ";") ? NULL : expressions(p);
        take(p, ";");
        if (token_is_name(p->token) && p->token.indent >= node->token.indent) {
            p->clues.statement = node->token;
            stop(p, TREE_FAULTY, EXPECTED_LAST);
        }
        return node;
    }
    if (!token_among(p->token, "break goto ::"))
        return assignment_or_call(p);
    node = take_node(p, token_is(p->token, "::") ? NODE_LABEL : NODE_JUMP);
    if (!token_is(node->token, "break"))
        take_name(p, NODE_LITERAL);
    if (node->kind == NODE_LABEL) {
        p->function->has_label = true;
        expect(p, "::");
    }
    return node;
}

static Node *statements(Parser *p)
{
    Token outer = p->clues.statement;
    NodeList list = { 0 };

    descend(p);
    while (!ends_block(p->token)) {
        if (take(p, ";"))
            continue;
        if (p->opening)
            note_member(p);
        else if (p->token.kind == TOKEN_NAME && p->token.leads && !p->token.indent)
            p->clues = (SyntaxFault){ 0 };
        p->clues.statement = p->token;
        append(&list, statement(p));
    }
    p->clues.statement = outer;
    p->depth--;
    return list.first;
}

void tree_init(Tree *tree, const char *text, size_t max_nodes)
{
    Parser parser = { .tree = tree, .max_nodes = max_nodes, .lexer = lexer_of(text) };

    *tree = (Tree){ 0 };
    advance(&parser);
    parser.function = node_new(&parser, NODE_FUNCTION);
    parser.function->b = statements(&parser);
    if (parser.token.kind != TOKEN_END)
        stop(&parser, TREE_FAULTY, EXPECTED_STATEMENT);
    free(parser.scope.items);
}

void tree_deinit(Tree *tree)
{
    for (size_t i = 0; i < tree->nodes.count; i++)
        free(tree->nodes.items[i]);
    free(tree->nodes.items);
    *tree = (Tree){ 0 };
}

bool same_source(const Node *a, const Node *b)
{
    return a->end - a->start == b->end - b->start &&
           memcmp(a->start, b->start, (size_t)(a->end - a->start)) == 0;
}

/* Mistakes that show in the text alone, also at the top of a file. */
#include "review.h"

#include <ctype.h>

bool is_operation(const Node *node, const char *operators)
{
    return (node->kind == NODE_BINARY || node->kind == NODE_UNARY) &&
           token_among(node->token, operators);
}

const Node *retained_from_itself(const Node *statement)
{
    const Node *target = statement->a, *operand = statement->b;

    if (target->kind != NODE_INDEX || !is_global(target->a, "retain") || target->next)
        return NULL;
    while (is_operation(operand, "+ - * / .."))
        operand = operand->a;
    return operand != statement->b && operand->kind == NODE_INDEX && same_source(operand, target)
               ? target->b
               : NULL;
}

static const Node *last_operand(const Node *node)
{
    while (node->kind == NODE_FIELD || node->kind == NODE_BINARY || node->kind == NODE_UNARY)
        node = node->kind == NODE_UNARY ? node->a : node->b;
    return node;
}

/* Digits, a comma and digits, with no space. Gives how many follow the comma, or 0. */
static size_t digits_after_comma(const Node *node)
{
    const Node *last = last_operand(node);
    size_t digits = 0;

    if (last->kind != NODE_LITERAL || last->token.kind != TOKEN_NUMBER || *last->end != ',')
        return 0;
    while (node->next && isdigit((unsigned char)last->end[1 + digits]))
        digits++;
    return digits;
}

bool review_comma(Review *review, Node *list)
{
    for (; list; list = list->next) {
        if (digits_after_comma(list)) {
            review_warn(review, list->next, COMMA_IN_NUMBER);
            return true;
        }
    }
    return false;
}

static size_t length_of(const Node *list)
{
    size_t length = 0;

    for (; list; list = list->next)
        length++;
    return length;
}

static bool is_min_or_max(const Node *call)
{
    const Node *key = call->a->kind == NODE_INDEX ? call->a->b : NULL;

    return key && (token_spells(key->token, "min") || token_spells(key->token, "max"));
}

/* Where any number of values may stand, only the spelling tells: 1,000 and math.min(x, 1,500). */
static void check_list(Review *review, Node *list, bool spaced_commas_tell)
{
    bool spaced = false;

    for (const Node *node = list; spaced_commas_tell && node->next; node = node->next)
        spaced |= node->end[0] == ',' && node->end[1] == ' ';
    for (Node *node = list; node; node = node->next) {
        size_t digits = digits_after_comma(node);
        const Node *last = last_operand(node);
        bool keyed = node->kind == NODE_FIELD && node->a;
        bool thousands = digits == 3 && !token_spells(last->token, "0") && last->token.length <= 3;
        if (digits && (keyed || (thousands && last->end[1] == '0' && last->start[-1] != ',') ||
                       (spaced && last->token.length <= 2 && (thousands || digits == 1))))
            review_warn(review, node->next, COMMA_IN_NUMBER);
    }
}

static void check_keys(Review *review, Node *fields)
{
    int seen = lua_gettop(review->lua) + 1;

    lua_newtable(review->lua);
    for (Node *field = fields; field; field = field->next) {
        if (!field->a || field->a->kind != NODE_LITERAL || field->a->token.kind != TOKEN_STRING)
            continue;
        if (review_has(review, seen, field->a->token))
            review_warn(review, field, "`%.*s` is given twice, and only the last counts",
                        TOKEN_TEXT(field->a->token));
        review_add(review, seen, field->a->token);
    }
    lua_pop(review->lua, 1);
}

static const Node *ungrouped(const Node *node)
{
    while (node->kind == NODE_GROUP)
        node = node->a;
    return node;
}

static bool compares_with_literal(const Node *node)
{
    return is_operation(node, "== ~= < > <= >=") && node->b->kind == NODE_LITERAL &&
           (node->a->kind == NODE_NAME || node->a->kind == NODE_INDEX);
}

/* Whether `x < a and x > b`, or the other way round, leaves no number. */
static bool exclude_each_other(const Node *left, const Node *right)
{
    double a = strtod(left->b->token.text, NULL), b = strtod(right->b->token.text, NULL);
    char first = left->token.text[0], second = right->token.text[0];

    return left->b->token.kind == TOKEN_NUMBER && right->b->token.kind == TOKEN_NUMBER &&
           ((first == '<' && second == '>' && a < b) || (first == '>' && second == '<' && a > b));
}

/* Two comparisons of one value, joined by `and` or `or`. */
static void check_pair(Review *review, Node *node)
{
    bool is_and = token_is(node->token, "and");
    Node *left =
        (Node *)ungrouped(is_operation(node->a, is_and ? "and" : "or") ? node->a->b : node->a);
    Node *right = (Node *)ungrouped(node->b);

    if (!compares_with_literal(left) || !compares_with_literal(right) ||
        !same_source(left->a, right->a))
        return;
    const char *excluding = is_and ? "==" : "~=";
    Token a = left->b->token, b = right->b->token;
    /* `x == true or x == 1` is written to take either. */
    if (a.kind != b.kind)
        left->fitted = right->fitted = true;
    else if ((token_is(left->token, excluding) && token_is(right->token, excluding) &&
              !token_same(a, b)) ||
             (is_and && exclude_each_other(left, right)))
        review_warn(review, node,
                    "`%s` is %s true; write `%s` in place of `%s`, or look at the values",
                    quote(node).text, is_and ? "never" : "always", is_and ? "or" : "and",
                    is_and ? "and" : "or");
}

void review_text(Review *review, const Tree *tree)
{
    for (size_t i = 0; i < tree->nodes.count; i++) {
        Node *node = tree->nodes.items[i];
        if (node->kind == NODE_TABLE && node->a && node->a->next) {
            check_list(review, node->a, false);
            check_keys(review, node->a);
        } else if (is_operation(node, "and or")) {
            check_pair(review, node);
        } else if (node->kind == NODE_CALL && node->b) {
            check_list(review, node->b, is_min_or_max(node));
        } else if ((node->kind == NODE_LOCAL || node->kind == NODE_ASSIGN) &&
                   length_of(node->b) > length_of(node->a) && !review_comma(review, node->b)) {
            review_warn(review, node, "there are more values than names; a list goes in { }");
        }
    }
}

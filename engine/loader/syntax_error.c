/*
 * Says what was probably meant where a file does not compile. Each explanation gives the line that
 * it blames, or 0 to pass. None quotes a string, which may be a password.
 */
#include <ctype.h>
#include <string.h>
#include <strings.h>

#include "tree.h"
#include "wattloop/base/text.h"
#include "wattloop/loader/loader.h"

typedef struct Diagnosis {
    const char *text;
    SyntaxFault fault;
    Token after; /* the token that follows the one at fault */
    Error *error;
} Diagnosis;

#define BLAME(d, line, ...) (error_format((d)->error, "", __VA_ARGS__), (line))

typedef struct Spelling {
    const char *foreign, *ours;
} Spelling;

static const Spelling spellings[] = {
    { "&&", "`and`" },
    { "||", "`or`" },
    { "!", "`not`" },
    { "!= !== <> ≠", "`~=`" },
    { "=== is equals", "`==`" },
    { "=> ≥", "`>=`" },
    { "=< ≤", "`<=`" },
    { "**", "`^`" },
    { "× ·", "`*`" },
    { "– — −", "a plain `-`" },
    { "+= ++", "it out, as in `count = count + 1`" },
    { "-=", "it out, as in `count = count - 1`" },
    { "*=", "it out, as in `x = x * 2`" },
    { "/=", "it out, as in `x = x / 2`" },
    { "..=", "it out, as in `text = text .. more`" },
    { "?", "`condition and this or that`" },
    { "elif elsif", "`elseif`" },
    { "endif end_if endfor endwhile endfunction fi", "`end`" },
    { "var let const", "`local`" },
    { "def func", "`function`" },
    { "import", "`local name = require \"file\"`" },
};

static const char *const reserved_words[] = { "and",   "do",   "else",  "elseif", "end",
                                              "for",   "if",   "not",   "or",     "function",
                                              "local", "then", "while", "return", NULL };

static bool expects(const Diagnosis *d, const char *what)
{
    return strcmp(d->fault.expected, what) == 0;
}

static bool starts_value(Token token)
{
    return token.kind == TOKEN_STRING || token.kind == TOKEN_NUMBER || token_is_name(token) ||
           token_among(token, "{ [ function true false nil not");
}

static int foreign_spelling(const Diagnosis *d, Token token)
{
    for (size_t i = 0; i < COUNT_OF(spellings); i++)
        if (token_among(token, spellings[i].foreign))
            return BLAME(d, token.line, "Lua has no `%.*s`; write %s", TOKEN_TEXT(token),
                         spellings[i].ours);
    return 0;
}

/* `stands_out` if the parser has stumbled on this very word, so that a near miss counts. */
static int misspelt_word(const Diagnosis *d, Token token, bool stands_out)
{
    char word[16] = "";

    if (!token_is_name(token) || token.length >= sizeof(word))
        return 0;
    memcpy(word, token.text, token.length);
    for (const char *const *reserved = reserved_words; *reserved; reserved++) {
        Suggestion near = { .wrong = word };
        if (strcasecmp(word, *reserved) == 0)
            return BLAME(d, token.line, "write `%s` in small letters: `%s`", word, *reserved);
        if (strlen(*reserved) >= (stands_out ? 4 : 6))
            suggestion_offer(&near, *reserved);
        if (near.text[0] && near.distance == 1)
            return BLAME(d, token.line, "Lua has no `%s`%s", word, near.text);
    }
    return 0;
}

/* Both `//` and `#` are operators in Lua, so the parser may have gone some way into the comment. */
static bool starts_comment(const Diagnosis *d, Token token, Lexer rest)
{
    Token first = lexer_next(&rest), second = lexer_next(&rest);
    bool words = first.kind == TOKEN_NAME && second.kind && !second.leads &&
                 (token_is_name(second) || second.text == d->fault.at.text) &&
                 !token_among(second, "} ) ,");

    return token_among(token, "// # /*") &&
           (token.text == d->fault.at.text || token.leads || words);
}

/* A word of another language is a good name to Lua, which stumbles only on what follows it. */
static int foreign_line(Diagnosis *d)
{
    const SyntaxFault *fault = &d->fault;
    Lexer lexer = lexer_of(d->text);
    int line = 0;

    for (Token token, last = { 0 }; !line && last.text != fault->at.text; last = token) {
        if (!(token = lexer_next(&lexer)).kind)
            break;
        if (token.line < fault->before.line)
            continue;
        d->after = lexer_peek(lexer);
        bool stands_out = (token.text == fault->at.text && !token.leads) ||
                          (token.text == fault->statement.text && expects(d, EXPECTED_ACTION));
        if (starts_comment(d, token, lexer))
            return BLAME(d, token.line, "a comment starts with `--`, not with `%.*s`",
                         TOKEN_TEXT(token));
        if (token.kind == TOKEN_OTHER)
            line = foreign_spelling(d, token);
        else if (!token_among(last, ". : local") && !token_among(d->after, "= . ,"))
            line = (stands_out || token.leads) && foreign_spelling(d, token)
                       ? token.line
                       : misspelt_word(d, token, stands_out);
    }
    return line;
}

static int wrong_token(Diagnosis *d)
{
    Token at = d->fault.at, before = d->fault.before;

    if (at.kind == TOKEN_UNCLOSED)
        return BLAME(d, at.line, "%s",
                     at.text[-1] == '[' ? "the `[[` on this line has no `]]`"
                                        : "a text on this line lacks its closing quote");
    if (token_is(at, "|") && at.leads)
        return BLAME(d, at.line, "to use an example, take away all of its `--|`, the bar too");
    if (token_is(at, "$") && at.leads && expects(d, EXPECTED_STATEMENT))
        return BLAME(d, at.line, "a line with `$` is a command for the terminal, not for the file");
    if (token_among(at, "“ ” „ ‘ ’ ‚ « » ` ´"))
        return BLAME(d, at.line, "curly quotes do not work in Lua; write a plain \" at both ends");
    if (before.kind == TOKEN_NUMBER && token_is(at, ",") && d->after.kind == TOKEN_NUMBER &&
        d->after.text == at.text + 1)
        return BLAME(d, at.line, COMMA_IN_NUMBER);
    if (at.kind == TOKEN_NUMBER && !expects(d, EXPECTED_VALUE) && before.kind == TOKEN_NUMBER &&
        at.length == 3 && !at.leads)
        return BLAME(d, at.line, "a number has no spaces in it; or else a comma is missing");
    if ((at.kind == TOKEN_NUMBER && expects(d, EXPECTED_VALUE)) ||
        (before.kind == TOKEN_NUMBER && token_among(at, "° W kW Wh kWh V A Hz s m h min")) ||
        (token_is(before, "%") && expects(d, EXPECTED_VALUE)))
        return BLAME(
            d, at.kind == TOKEN_NUMBER ? at.line : before.line,
            "a number takes no unit; a duration or an address goes in quotes, as in \"5m\"");
    if (at.kind == TOKEN_OTHER && (at.text[0] & 0x80))
        return BLAME(d, at.line,
                     "a special space, a sign or an accent stands outside quotes; type the line "
                     "again in plain letters");
    if (at.kind == TOKEN_NAME && expects(d, EXPECTED_NAME) &&
        (token_is(d->after, "=") || (token_is(before, ".") && !at.leads)))
        return BLAME(d, at.line, "`%.*s` is one of Lua's own words, and cannot be a name",
                     TOKEN_TEXT(at));
    return 0;
}

static bool line_has(const Diagnosis *d, int line, const char *words)
{
    Lexer lexer = lexer_of(d->text);

    for (Token token; (token = lexer_next(&lexer)).kind && token.line <= line;)
        if (token.line == line &&
            (words ? token_among(token, words) : token.kind == TOKEN_UNCLOSED))
            return true;
    return false;
}

static Token last_on_line(const Diagnosis *d, int line)
{
    Lexer lexer = lexer_of(d->text);
    Token last = { 0 };

    for (Token token; (token = lexer_next(&lexer)).kind && token.line <= line;)
        last = token;
    return last;
}

static int wrong_punctuation(Diagnosis *d)
{
    const SyntaxFault *fault = &d->fault;
    Token at = fault->at, before = fault->before;
    bool in_table = token_is(fault->opener, "{");

    if ((fault->header.kind && token_among(last_on_line(d, fault->header.line), "{ :")) ||
        (token_among(at, "{ :") && (fault->header.kind || expects(d, EXPECTED_STATEMENT)) &&
         (fault->header.kind || token_among(before, ") else then do"))))
        return BLAME(d, fault->header.kind ? fault->header.line : at.line,
                     "a block takes no `{` or `:`; write `if ... then ... end`, `for ... do ... "
                     "end` or `function() ... end`");
    if (in_table && token_is(at, ":") && before.kind == TOKEN_NUMBER)
        return BLAME(d, at.line, "a time goes in quotes, as in \"07:00\"");
    if (in_table && (token_is(at, ":") || token_is(before, ":") || expects(d, "(") ||
                     (token_is(at, "=") && before.kind == TOKEN_STRING && fault->before.leads)))
        return BLAME(d, before.line, "write each key as `key = value`, with no quotes or colon");
    if (token_is(at, "=") && token_among(before, "< > ~ ="))
        return BLAME(d, at.line, "write `%.*s=` without a space", TOKEN_TEXT(before));
    if (token_is(at, "=") && before.kind == TOKEN_NAME && token_is(fault->opener, "("))
        return BLAME(
            d, at.line,
            "to compare, write `==`, not `=`; options go in braces, as in { key = value }");
    if (token_is(at, "=") && (fault->header.kind || expects(d, ")")))
        return BLAME(d, at.line, "to compare, write `==`, not `=`");
    if (token_is(at, "=") && (in_table || expects(d, EXPECTED_STATEMENT)))
        return BLAME(d, at.line, "`=` cannot stand here; to compare, write `==`");
    if (token_is(at, "==") && (expects(d, EXPECTED_ACTION) || expects(d, EXPECTED_STATEMENT)))
        return BLAME(d, at.line, "`==` compares; to give a value, write `=`");
    if (in_table && token_among(at, "if local for while return") && !expects(d, "}"))
        return BLAME(d, at.line,
                     "`%.*s` belongs inside a function, as in `run = function() ... end`",
                     TOKEN_TEXT(at));
    return 0;
}

/* Whole lines, as they are written in other languages. */
static int foreign_form(Diagnosis *d)
{
    const SyntaxFault *fault = &d->fault;
    Token at = fault->at, before = fault->before;
    bool at_statement = expects(d, EXPECTED_STATEMENT);

    if (expects(d, EXPECTED_LAST) && at.leads)
        return BLAME(d, fault->statement.line,
                     "nothing may follow `return` in its block; put it last, or under an `if`");
    if (line_has(d, at.line, NULL) && !at.leads)
        return BLAME(d, at.line,
                     "a text on this line lacks a quote, or holds the kind that it is in");
    if (!fault->header.kind && line_has(d, before.line, "else") &&
        line_has(d, before.line, "then") && !line_has(d, before.line, "if"))
        return BLAME(d, before.line, "`else` takes no condition; write `elseif`");
    if (fault->header.kind && !fault->header.leads &&
        token_same(last_on_line(d, fault->header.line), fault->header))
        return BLAME(d, fault->header.line, "write only `end`, without the `%.*s`",
                     TOKEN_TEXT(fault->header));
    if (token_is(at, "[") && expects(d, EXPECTED_VALUE))
        return BLAME(d, at.line, "a list goes in braces, as in { 1, 2, 3 }");
    if (token_is(at, "-") && at.leads && at_statement)
        return BLAME(d, at.line, "a comment starts with two dashes: `--`");
    if (token_among(at, ", =") && at_statement && before.kind == TOKEN_STRING &&
        d->after.line == at.line)
        return BLAME(d, at.line,
                     "a call with two values needs brackets, as in demand(\"io.relay1\", true)");
    if (expects(d, EXPECTED_ACTION) && token_is_name(at) && !at.leads && token_is(d->after, "{") &&
        before.leads)
        return BLAME(d, at.line, "a name goes in quotes: %.*s \"%.*s\" { ... }", TOKEN_TEXT(before),
                     TOKEN_TEXT(at));
    return 0;
}

static int missing_word(Diagnosis *d)
{
    Token at = d->fault.at, before = d->fault.before;

    if (!expects(d, "then") && !expects(d, "do"))
        return 0;
    if (token_among(at, "then do"))
        return BLAME(d, at.line, "write `%s`, not `%.*s`", d->fault.expected, TOKEN_TEXT(at));
    if (token_is(at, ")"))
        return BLAME(d, at.line, "this line has one `)` too many");
    if (line_has(d, at.line, d->fault.expected) && !token_among(at, "if for while"))
        return BLAME(d, before.line, "%s",
                     token_is(d->fault.header, "for")
                         ? "write `for i = 1, 4 do`, or `for _, item in ipairs(list) do`"
                         : "`and`, `or` or a comparison is missing in the condition");
    return BLAME(d, before.line, "`%s` is missing after the `%.*s`", d->fault.expected,
                 TOKEN_TEXT(d->fault.header.kind ? d->fault.header : d->fault.opener));
}

static int blame_opener(const Diagnosis *d, Token opener, int after_line)
{
    const char *closer = token_is(opener, "{")        ? "}"
                         : token_is(opener, "(")      ? ")"
                         : token_is(opener, "[")      ? "]"
                         : token_is(opener, "repeat") ? "until"
                                                      : "end";

    if (token_is(opener, "if") && d->fault.else_if.line >= opener.line)
        return BLAME(d, d->fault.else_if.line,
                     "write `elseif` as one word; `else if` needs an `end` of its own");
    if (after_line == opener.line)
        return BLAME(d, opener.line, "the `%.*s` on this line lacks its `%s`", TOKEN_TEXT(opener),
                     closer);
    if (!after_line)
        return BLAME(d, opener.line, "the `%.*s` on this line, or something in it, lacks its `%s`",
                     TOKEN_TEXT(opener), closer);
    return BLAME(d, opener.line, "the `%.*s` on this line lacks its `%s`, probably after line %d",
                 TOKEN_TEXT(opener), closer, after_line);
}

static int wrong_nesting(Diagnosis *d)
{
    const SyntaxFault *fault = &d->fault;
    Token at = fault->at, opener = fault->opener;
    bool in_block = opener.kind == TOKEN_NAME;
    bool closes = !at.kind || token_among(at, "} ) ] end else elseif until");

    if (token_is(at, ",") && in_block && !token_is(fault->before, "end") && !at.leads &&
        !token_is(d->after, "}") && expects(d, EXPECTED_STATEMENT))
        return BLAME(d, at.line, "no comma follows a statement");
    if (token_is(at, ")") && expects(d, EXPECTED_STATEMENT) && token_among(fault->before, ") ;"))
        return BLAME(d, at.line, "this line has one `)` too many");
    if (!in_block && fault->surplus.kind && (at.kind == TOKEN_NAME || !opener.kind))
        return BLAME(d, fault->surplus.line, "this `end` is probably one too many");
    if (!in_block && !token_is(opener, "(") && token_is(at, "end") && !fault->unclosed.kind &&
        at.indent >= opener.indent)
        return BLAME(d, at.line, "this `end` is probably one too many");
    if (!opener.kind && closes && expects(d, EXPECTED_STATEMENT))
        return BLAME(d, at.line, "this `%.*s` has nothing to close", TOKEN_TEXT(at));
    if (!opener.kind && token_is(at, ","))
        return BLAME(d, at.line, "no comma follows a declaration");
    if (in_block && (expects(d, ")") || token_is(fault->before, "(")) &&
        token_is(opener, "function") && at.leads)
        return BLAME(d, fault->before.line, "the `(` on this line lacks its `)`");
    if (expects(d, ")") || expects(d, "]"))
        return closes || !starts_value(at) || (at.leads && at.indent <= opener.indent)
                   ? blame_opener(d, opener, fault->before.line)
                   : 0;
    if (!opener.kind || expects(d, EXPECTED_NAME) || expects(d, EXPECTED_ACTION) ||
        (expects(d, EXPECTED_VALUE) && (in_block || !closes || !token_among(fault->before, ", {"))))
        return 0;
    if (in_block && !closes && !token_is(at, ","))
        return 0;
    if (fault->unclosed.kind && (in_block || token_is(fault->unclosed, "{")))
        return blame_opener(d, fault->unclosed, fault->close_after_line);
    if (in_block && token_among(at, "else elseif"))
        return BLAME(d, at.line, "this `%.*s` has no `if`; an `end` or `else` came too early",
                     TOKEN_TEXT(at));
    if (in_block && fault->else_if.kind)
        return blame_opener(d, (Token){ .kind = TOKEN_NAME, .text = "if", .length = 2 }, 0);
    return in_block || closes ? blame_opener(d, opener, in_block ? 0 : fault->before.line) : 0;
}

static int missing_piece(Diagnosis *d)
{
    Token at = d->fault.at, before = d->fault.before;
    bool in_list = expects(d, "}") || expects(d, ")");

    if (in_list && starts_value(at) && at.leads)
        return BLAME(d, before.line, "a comma is missing at the end of this line");
    if (in_list && token_is_name(at) && token_is(d->after, "="))
        return BLAME(d, at.line, "a comma is missing before `%.*s`", TOKEN_TEXT(at));
    if (in_list && starts_value(at))
        return BLAME(d, at.line, "two values stand side by side; a comma, `..` or `=` is missing");
    if (expects(d, EXPECTED_ACTION) && token_is(d->fault.statement, "(") &&
        !d->fault.statement.leads)
        return BLAME(d, before.line, "an operator is missing before `(`, as in 2 * (a + b)");
    if (expects(d, EXPECTED_ACTION) && token_among(at, "< > <= >= ~= + - * / .. and or"))
        return BLAME(d, at.line,
                     "nothing is done with this value; `return`, `if` or `name =` is missing");
    if (expects(d, EXPECTED_ACTION))
        return BLAME(d, before.line,
                     "`%.*s` does nothing by itself; a call needs ( ), a name needs quotes, and a "
                     "comment starts with `--`",
                     TOKEN_TEXT(d->fault.statement));
    if (expects(d, EXPECTED_VALUE) && token_among(before, "and or") &&
        token_among(at, "< > <= >= == ~="))
        return BLAME(d, at.line, "name the value again after `%.*s`, as in `x > 20 and x < 30`",
                     TOKEN_TEXT(before));
    if (expects(d, EXPECTED_VALUE) && token_among(at, "/ $"))
        return BLAME(d, at.line, "a text, such as a path, goes in quotes");
    if (expects(d, EXPECTED_VALUE) && at.kind)
        return BLAME(d, at.leads ? before.line : at.line, "a value is missing near '%.*s'",
                     TOKEN_TEXT(at));
    if (expects(d, "(") && token_is(d->fault.opener, "function"))
        return BLAME(d, before.line, "write `function()`, with the brackets and no name");
    return 0;
}

void syntax_error_explain(const char *path, const char *text, Error *error)
{
    static int (*const explanations[])(Diagnosis *) = {
        foreign_line, wrong_token,   foreign_form,  wrong_punctuation,
        missing_word, wrong_nesting, missing_piece,
    };
    Tree tree;
    int line = 0;

    tree_init(&tree, text, MAX_TREE_NODES);
    Diagnosis diagnosis = { .text = text, .fault = tree.fault, .error = error };
    for (size_t i = 0; tree.state == TREE_FAULTY && !line && i < COUNT_OF(explanations); i++)
        line = explanations[i](&diagnosis);
    if (line)
        error_prepend(error, "%s:%d: ", path, line);
    tree_deinit(&tree);
}

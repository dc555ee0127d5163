#include "source.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>

#include "lexer.h"

int source_line_of(const SourceFile *source, int line, const char *word)
{
    Lexer lexer = lexer_of(buffer_text(&source->text));
    int depth = 0;

    for (Token token; *word && (token = lexer_next(&lexer)).kind;) {
        if (token.line < line)
            continue;
        if (token_spells(token, word))
            return token.line;
        depth += token_is(token, "{");
        if (token_is(token, "}") && --depth <= 0)
            break;
    }
    return line;
}

int source_line_of_comma(const SourceFile *source, int line)
{
    Lexer lexer = lexer_of(buffer_text(&source->text));
    int depth = 0;

    for (Token token, last = { 0 }; (token = lexer_next(&lexer)).kind;
         last = token_is(token, "-") ? last : token) {
        if (token.line < line)
            continue;
        if (depth && token_is(last, "=") && token.kind == TOKEN_NUMBER && lexer.at[0] == ',' &&
            isdigit((unsigned char)lexer.at[1]))
            return token.line;
        depth += token_is(token, "{");
        if (token_is(token, "function") || (token_is(token, "}") && --depth <= 0))
            break;
    }
    return 0;
}

size_t source_count(const SourceFile *source, const char *word)
{
    Lexer lexer = lexer_of(buffer_text(&source->text));
    size_t count = 0;

    for (Token token; (token = lexer_next(&lexer)).kind;)
        count += token_spells(token, word);
    return count;
}

WordUse source_use_of(const SourceFile *source, const char *name)
{
    Lexer lexer = lexer_of(buffer_text(&source->text));
    WordUse use = WORD_UNUSED;

    if (!strstr(lexer.at, name))
        return use;
    for (Token token, last = { 0 }; (token = lexer_next(&lexer)).kind; last = token) {
        if (!token_is(token, name) || token_is(last, ".") || token_is(last, ":"))
            continue;
        Token next = lexer_peek(lexer);
        if (!token_is(last, "function") &&
            (next.kind == TOKEN_STRING || token_is(next, "(") || token_is(next, "{")))
            return WORD_CALLED;
        if (token_is(last, "not") || token_among(next, "= == ~ ~= or and then"))
            use = WORD_VARIABLE;
    }
    return use;
}

/* Whether the file has a variable or a function of its own by that name. */
static bool is_redefined(const SourceFile *source, const char *name)
{
    Lexer lexer = lexer_of(buffer_text(&source->text));
    bool declaring = false;

    if (!strstr(lexer.at, name))
        return false;
    for (Token token, last = { 0 }; (token = lexer_next(&lexer)).kind; last = token) {
        if (token_is(token, "local") || token_is(token, "function") || token_is(token, "for"))
            declaring = true;
        else if (token_is(token, "=") || token_is(token, ")") || token_is(token, "in") ||
                 (token.kind == TOKEN_NAME && last.kind == TOKEN_NAME && !token_is(last, "local") &&
                  !token_is(last, "function") && !token_is(last, "for")))
            declaring = false;
        else if (declaring && token_is(token, name))
            return true;
    }
    return false;
}

/* `.name` or `["name"]`. Leaves the lexer alone if neither follows. */
static bool take_index(Lexer *lexer, Token *name)
{
    Lexer ahead = *lexer;
    Token opening = lexer_next(&ahead);

    *name = lexer_next(&ahead);
    if (!(token_is(opening, ".") && name->kind == TOKEN_NAME) &&
        !(token_is(opening, "[") && name->kind == TOKEN_STRING &&
          token_is(lexer_next(&ahead), "]")))
        return false;
    *lexer = ahead;
    return true;
}

static bool name_after_tags(Lexer lexer, char *name, size_t size)
{
    Token first, second;

    if (!take_index(&lexer, &first))
        return false;
    if (memchr(first.text, '.', first.length))
        snprintf(name, size, "%.*s", (int)first.length, first.text);
    else if (take_index(&lexer, &second))
        snprintf(name, size, "%.*s.%.*s", (int)first.length, first.text, (int)second.length,
                 second.text);
    else
        return false;
    return true;
}

static bool name_after_call(Lexer lexer, char *name, size_t size)
{
    Token argument = lexer_next(&lexer);

    if (token_is(argument, "(")) {
        argument = lexer_next(&lexer);
        Token after = lexer_next(&lexer);
        if (!token_is(after, ",") && !token_is(after, ")"))
            return false;
    }
    snprintf(name, size, "%.*s", (int)argument.length, argument.text);
    return argument.kind == TOKEN_STRING;
}

bool source_mentions(const SourceFile *source, bool own_limit,
                     bool (*found)(void *context, const Mention *mention), void *context)
{
    static const char *const calls[] = { "tags",  "good",    "age",  "demand",
                                         "write", "command", "limit" };
    bool redefined[COUNT_OF(calls)];
    Lexer lexer = lexer_of(buffer_text(&source->text));
    char name[256];

    for (size_t i = 0; i < COUNT_OF(calls); i++)
        redefined[i] =
            is_redefined(source, calls[i]) || (own_limit && strcmp(calls[i], "limit") == 0);
    for (Token token, last = { 0 }; (token = lexer_next(&lexer)).kind; last = token) {
        for (size_t i = 0; i < COUNT_OF(calls); i++) {
            if (!token_is(token, calls[i]) || redefined[i] || token_is(last, ".") ||
                token_is(last, ":"))
                continue;
            if ((i == 0 ? name_after_tags : name_after_call)(lexer, name, sizeof(name)) &&
                !strchr(name, '\\') && !found(context, &(Mention){ calls[i], name, token.line }))
                return false;
        }
    }
    return true;
}

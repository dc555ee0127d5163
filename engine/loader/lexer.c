#include "lexer.h"

#include <ctype.h>
#include <string.h>

#define TAB_WIDTH 4

Lexer lexer_of(const char *text)
{
    return (Lexer){ .at = text, .line = 1 };
}

static void move_to(Lexer *lexer, const char *to)
{
    for (; lexer->at < to; lexer->at++)
        lexer->line += *lexer->at == '\n';
}

/* [[text]], [=[text]=] and so on. */
static bool take_long_string(Lexer *lexer, Token *token)
{
    const char *at = lexer->at;
    size_t level = at[0] == '[' ? strspn(at + 1, "=") : 0;

    if (at[0] != '[' || at[1 + level] != '[')
        return false;
    const char *end = token->text = at + level + 2;
    while (*end && !(*end == ']' && strspn(end + 1, "=") == level && end[1 + level] == ']'))
        end++;
    token->length = (size_t)(end - token->text);
    token->kind = *end ? TOKEN_STRING : TOKEN_UNCLOSED;
    move_to(lexer, *end ? end + level + 2 : end);
    return true;
}

static void take_quoted(Lexer *lexer, Token *token)
{
    const char *end = token->text = lexer->at + 1;

    while (*end && *end != *lexer->at && *end != '\n') {
        if (end[0] == '\\' && end[1] == 'z')
            end += 2 + strspn(end + 2, " \t\n\v\f\r");
        else
            end += *end == '\\' && end[1] ? 2 : 1;
    }
    token->length = (size_t)(end - token->text);
    token->kind = *end == *lexer->at ? TOKEN_STRING : TOKEN_UNCLOSED;
    move_to(lexer, end + (token->kind == TOKEN_STRING));
}

/* Leaves in `token` where the next one stands, or a comment that has no end. */
static void skip_blanks(Lexer *lexer, Token *token)
{
    int line = lexer->start ? lexer->line : 0;

    for (int column = 0; token->kind != TOKEN_UNCLOSED;) {
        for (; isspace((unsigned char)*lexer->at); move_to(lexer, lexer->at + 1))
            column = *lexer->at == '\n' ? 0 : column + (*lexer->at == '\t' ? TAB_WIDTH : 1);
        *token = (Token){ .text = lexer->at, .line = lexer->line, .leads = lexer->line > line };
        token->indent = lexer->indent = token->leads ? column : lexer->indent;
        if (lexer->at[0] != '-' || lexer->at[1] != '-')
            return;
        lexer->at += 2;
        if (!take_long_string(lexer, token))
            lexer->at += strcspn(lexer->at, "\n");
    }
}

static bool is_word_character(char c)
{
    return isalnum((unsigned char)c) || c == '_';
}

/* As Lua does, it takes in the letters that follow: 5m is one wrong number. */
static size_t number_length(const char *at)
{
    char exponent = tolower((unsigned char)at[1]) == 'x' ? 'p' : 'e';
    size_t length = 1;

    while (is_word_character(at[length]) || at[length] == '.' ||
           ((at[length] == '+' || at[length] == '-') &&
            tolower((unsigned char)at[length - 1]) == exponent))
        length++;
    return length;
}

static size_t symbol_length(const char *at)
{
    /* The longest first. Those of other languages cannot occur in a file that compiles. */
    static const char *const symbols[] = {
        "===", "!==", "..=", "...", "..", "==", "~=", "<=", ">=", "<<", ">>", "//", "::", "&&",
        "||",  "!=",  "<>",  "=>",  "=<", "+=", "-=", "*=", "/=", "++", "**", "/*", NULL
    };
    size_t length = 1;

    for (const char *const *symbol = symbols; *symbol; symbol++)
        if (at[0] == (*symbol)[0] && strncmp(at, *symbol, strlen(*symbol)) == 0)
            return strlen(*symbol);
    while (length < 4 && (at[length] & 0xC0) == 0x80 && (at[0] & 0x80))
        length++;
    return length;
}

Token lexer_next(Lexer *lexer)
{
    Token token = { 0 };

    skip_blanks(lexer, &token);
    const char *at = lexer->start = lexer->at;
    if (!*at || take_long_string(lexer, &token))
        return token;
    if (*at == '"' || *at == '\'') {
        take_quoted(lexer, &token);
        return token;
    }
    if (isdigit((unsigned char)at[*at == '.'])) {
        token.kind = TOKEN_NUMBER;
        token.length = number_length(at);
    } else if (is_word_character(*at)) {
        token.kind = TOKEN_NAME;
        while (is_word_character(at[token.length]))
            token.length++;
    } else {
        token.kind = TOKEN_OTHER;
        token.length = symbol_length(at);
    }
    lexer->at += token.length;
    return token;
}

Token lexer_peek(Lexer lexer)
{
    return lexer_next(&lexer);
}

bool token_spells(Token token, const char *text)
{
    return (token.length ? token.text[0] == text[0] : !text[0]) && token.length == strlen(text) &&
           (!token.length || memcmp(token.text, text, token.length) == 0);
}

static bool is_code(Token token)
{
    return token.kind == TOKEN_NAME || token.kind == TOKEN_OTHER;
}

bool token_is(Token token, const char *text)
{
    return is_code(token) && token_spells(token, text);
}

bool token_among(Token token, const char *words)
{
    for (const char *at = words; is_code(token) && (at = strchr(at, token.text[0])); at++)
        if ((at == words || at[-1] == ' ') && strncmp(at, token.text, token.length) == 0 &&
            (at[token.length] == ' ' || !at[token.length]))
            return true;
    return false;
}

bool token_same(Token a, Token b)
{
    return a.length == b.length && (!a.length || memcmp(a.text, b.text, a.length) == 0);
}

bool token_is_name(Token token)
{
    return token.kind == TOKEN_NAME &&
           !token_among(token, "and break do else elseif end false for function goto if in local "
                               "nil not or repeat return then true until while");
}

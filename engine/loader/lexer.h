/* Lua source as tokens. It takes any text, and knows some spellings of other languages. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

typedef enum {
    TOKEN_END,
    TOKEN_NAME, /* or a reserved word */
    TOKEN_NUMBER,
    TOKEN_STRING,
    TOKEN_UNCLOSED, /* a string or a long comment */
    TOKEN_OTHER,
} TokenKind;

typedef struct Token {
    const char *text; /* of a string: between its quotes */
    size_t length;
    TokenKind kind;
    int line;
    int indent; /* of its line */
    bool leads; /* it is the first on its line */
} Token;

typedef struct Lexer {
    const char *at;
    const char *start; /* of the last token, with its quotes */
    int line, indent;
} Lexer;

/* The text ends with a NUL, and must outlive the tokens. */
Lexer lexer_of(const char *text);
Token lexer_next(Lexer *lexer);
Token lexer_peek(Lexer lexer);

bool token_spells(Token token, const char *text);
/* As code, not as the contents of a string. */
bool token_is(Token token, const char *text);
/* Whether it is one of `words`, which are parted by spaces. */
bool token_among(Token token, const char *words);
bool token_same(Token a, Token b);
/* A name that is not reserved. */
bool token_is_name(Token token);

/* For "%.*s". */
#define TOKEN_TEXT(token) (int)((token).length < 64 ? (token).length : 64), (token).text

/*
 * An error is a sentence for a person. A function that can fail returns false or NULL and fills in
 * the caller's Error; each caller that knows more of the place puts that in front. Any thread.
 */
#pragma once

#include <stdbool.h>

#include "wattloop/base/memory.h"

/* For the few errors that a caller tells apart. Nothing may depend on an error's wording. */
typedef enum {
    ERROR_OTHER,
    ERROR_MISSPELT,
    ERROR_TIME_BUDGET,
    ERROR_CYCLE,
    ERROR_UNIT_UNKNOWN,
    ERROR_IN_INCLUDE
} ErrorCode;

typedef struct Error {
    ErrorCode code;
    char text[640];
    char word[96]; /* the key or name at fault, or empty: lets the site loader find its line */
} Error;

void error_with_code(Error *error, ErrorCode code, const char *word, const char *format, ...)
    PRINTF_LIKE(4, 5);
#define error_format(error, ...) error_with_code(error, ERROR_OTHER, __VA_ARGS__)
/* These two keep the code and the word. */
#define error_reword(error, ...) error_with_code(error, (error)->code, (error)->word, __VA_ARGS__)
void error_prepend(Error *error, const char *format, ...) PRINTF_LIKE(2, 3);

static inline bool error_result(void)
{
    return false;
}

/* These give false, so that `return error_set(...)` reads well. */
#define error_set(error, ...) (error_format(error, "", __VA_ARGS__), error_result())
#define error_about(error, word, ...) (error_format(error, word, __VA_ARGS__), error_result())
#define error_prefix(error, ...) (error_prepend(error, __VA_ARGS__), error_result())

/* Text: building it, cleaning it, reading it from files, and guessing what was meant. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "wattloop/base/error.h"

/* Empty when zeroed. `data` is NULL until something is added, and then always ends in a NUL. */
typedef struct Buffer {
    char *data;
    size_t length, capacity;
} Buffer;

/* Makes it longer, and gives the new bytes to be filled. */
char *buffer_extend(Buffer *buffer, size_t length);
void buffer_add(Buffer *buffer, const void *bytes, size_t length);
void buffer_printf(Buffer *buffer, const char *format, ...) PRINTF_LIKE(2, 3);
/* "" while empty. */
const char *buffer_text(const Buffer *buffer);
void buffer_deinit(Buffer *buffer);

/* Bytes in the UTF-8 character at `text`, or 0 if it is malformed or cut short. */
size_t utf8_length(const char *text, size_t available);
bool utf8_valid(const char *text, size_t length);
/* Copies what fits, ending on a whole character. Malformed bytes become '?'. */
void text_copy(char *to, size_t size, const char *from);
/* Replaces control characters with spaces, in place. */
void text_flatten(char *text);
/* The position of `text` in a list that ends with NULL, or -1. */
int text_index(const char *const *list, const char *text);
/* Lower-case letters, digits and underscores, starting with a letter. */
bool text_is_snake_case(const char *text);

/*
 * Reads a file of at most `limit` bytes as people save it: UTF-8 or UTF-16, with or without a BOM,
 * else Windows-1252; any line ends. `text` gets UTF-8 with \n. Errors start with the path.
 */
bool text_read_file(const char *path, size_t limit, Buffer *text, Error *error);
/* The same for bytes that came another way. */
bool text_decode(const char *bytes, size_t length, Buffer *text, Error *error);

/* `path` as seen from the folder that holds `file`. The caller frees it. */
char *path_beside(const char *file, const char *path);

/* Finds the known name nearest to a wrong one. Start with `Suggestion s = { .wrong = name }`. */
typedef struct Suggestion {
    const char *wrong;
    size_t distance;
    char text[160]; /* ` (did you mean "soc"?)`, or empty while nothing is near */
} Suggestion;

void suggestion_offer(Suggestion *suggestion, const char *name);
/* For a short list that ends with NULL: the nearest name, or else all of them. */
Suggestion suggestion_from(const char *wrong, const char *const *names);

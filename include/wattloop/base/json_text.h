/*
 * JSON written straight into a buffer, for what is made at every write to a device: a tree that is
 * built only to be printed takes several times as long. Any thread.
 *
 * `key` is NULL for the outermost value, and within a list.
 */
#pragma once

#include "wattloop/base/text.h"
#include "wattloop/base/value.h"

/* Reals keep every bit, and what is printed can be read again. */
#define JSON_PRINT_EXACTLY (JSON_COMPACT | JSON_ENCODE_ANY | JSON_REAL_PRECISION(17))
#define JSON_READ_ALL (JSON_DECODE_ANY | JSON_ALLOW_NUL)

/* Appends a tree with jansson's `flags`, and nothing before it. Takes it; NULL gives null. */
void json_text_print(Buffer *text, json_t *value, size_t flags);

/* `bracket` is '{' or '['; and then '}' or ']'. */
void json_text_begin(Buffer *text, const char *key, char bracket);
void json_text_end(Buffer *text, char bracket);
void json_text_add(Buffer *text, const char *key, Value value);
/* Takes the reference. NULL gives null. */
void json_text_add_tree(Buffer *text, const char *key, json_t *value);
/* Adds each member of an object, which may be NULL, and takes the reference. */
void json_text_merge(Buffer *text, json_t *object);
/* Gives a finished text as a tree, and frees the buffer. */
json_t *json_text_to_tree(Buffer *text);

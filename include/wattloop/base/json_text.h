/*
 * JSON written straight into a buffer, for what is made at every write to a device: a tree that is
 * built only to be printed takes several times as long. Any thread.
 *
 * `key` is NULL for the outermost value, and within a list.
 */
#pragma once

#include "wattloop/base/text.h"
#include "wattloop/base/value.h"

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

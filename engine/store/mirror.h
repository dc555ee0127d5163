/* The records in memory, as JSON text. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>

#include "wattloop/base/names.h"
#include "wattloop/base/value.h"

/* Its texts never change, so the store's thread can read one that a commit holds. */
typedef struct Record {
    uint32_t references;
    uint32_t pending;  /* its place in the list of changes, from 1; else 0 */
    char *key, *value; /* `value` is NULL for a deletion */
    char kind[];
} Record;

typedef struct Records {
    Record **items;
    size_t count, capacity;
} Records;

Record *record_new(const char *kind, const char *key, const char *value);
Record *record_hold(Record *record);
void record_drop(Record *record);
void records_clear(Records *records);

/* Empty when zeroed. */
typedef struct Mirror {
    Names kinds;
} Mirror;

void mirror_deinit(Mirror *mirror);
/* May give a deletion that is not yet swept away. */
Record *mirror_find(const Mirror *mirror, const char *kind, const char *key);
/* Takes the reference. */
void mirror_put(Mirror *mirror, Record *record);
/* Adds a reference to each record of a kind, or of all kinds for NULL. */
void mirror_collect(const Mirror *mirror, const char *kind, Records *records);

/* The stored form of a value, in which reals keep every bit. Both give NULL on failure. */
char *stored_text(const json_t *value);
/* With another value for its last member. NULL unless that has this name, and holds no text. */
char *stored_text_amended(const char *text, const char *member, Value value);
json_t *stored_value(const char *text);

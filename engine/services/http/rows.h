/* The engine's long lists, an item at a time. */
#pragma once

#include "wattloop/runtime/engine.h"

typedef enum { ROWS_DEVICES, ROWS_OUTPUTS, ROWS_RULES, ROWS_ALARMS, ROW_KINDS } RowKind;

/* Start with `RowReply rows = { .kind = ROWS_RULES }`. */
typedef struct RowReply {
    RowKind kind;
    bool every_kind;       /* at the end of one kind, go on with the next */
    bool only_explained;   /* of the rules */
    size_t count, skipped; /* so far */
    json_t *alarms;
} RowReply;

/* A new reference, or NULL at the end. */
json_t *rows_next(RowReply *rows, const Engine *engine);
void rows_deinit(RowReply *rows);

/* A text member of a row; "" if it is null or absent. */
const char *row_text(const json_t *row, const char *key);

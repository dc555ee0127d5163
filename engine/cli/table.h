/* Rows of text, printed in aligned columns or as Markdown. */
#pragma once

#include <stdbool.h>

#include "wattloop/base/memory.h"

/* Start with `TextTable table = { .columns = 3 }`. */
typedef struct TextTable {
    size_t columns;
    unsigned right_aligned; /* one bit for each column */
    VECTOR(char *) cells;
} TextTable;

/* Appends one cell; rows fill from left to right. */
void table_add(TextTable *table, const char *format, ...) PRINTF_LIKE(2, 3);
void table_clear(TextTable *table);
/* Prints it and frees its cells. In Markdown the first row is the heading. */
void table_flush(TextTable *table, bool markdown);

/* Prints objects one at a time, as the rows of a CSV file or the items of a JSON array. */
#pragma once

#include <jansson.h>

#include "wattloop/text.h"

typedef struct Table {
    const char *const *columns; /* ends with NULL; JSON has every key */
    bool json;
    bool started;
    Buffer line;
} Table;

/* Borrows the row. False once the output fails. */
bool table_add_row(Table *table, const json_t *row);
/* Prints an empty table too, unless something has `failed` before the first row. */
bool table_finish(Table *table, bool failed, Error *error);

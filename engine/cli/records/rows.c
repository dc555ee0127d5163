#include "table.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "wattloop/csv.h"
#include "wattloop/value.h"

static void add_cell(Buffer *line, const json_t *cell)
{
    if (json_is_string(cell)) {
        csv_add_text(line, json_string_value(cell));
    } else if (json_is_object(cell) || json_is_array(cell)) {
        char *text = json_dumps(cell, JSON_FLAGS | JSON_COMPACT);
        csv_add_text(line, text ? text : "");
        free(text);
    } else if (cell && !json_is_null(cell)) {
        buffer_printf(line, "%s", value_text(value_from_json(cell)).text);
    }
}

static void start(Table *table)
{
    if (table->json)
        fputs("[", stdout);
    for (size_t i = 0; !table->json && table->columns[i]; i++)
        printf("%s%c", table->columns[i], table->columns[i + 1] ? ',' : '\n');
    table->started = true;
}

static void print_csv(Table *table, const json_t *row)
{
    table->line.length = 0;
    for (size_t i = 0; table->columns[i]; i++) {
        add_cell(&table->line, json_object_get(row, table->columns[i]));
        buffer_add(&table->line, table->columns[i + 1] ? "," : "\n", 1);
    }
    fwrite(table->line.data, 1, table->line.length, stdout);
}

bool table_add_row(Table *table, const json_t *row)
{
    bool first = !table->started;

    if (first)
        start(table);
    if (table->json) {
        fputs(first ? "\n" : ",\n", stdout);
        json_dumpf(row, stdout, JSON_FLAGS);
    } else {
        print_csv(table, row);
    }
    return !ferror(stdout);
}

bool table_finish(Table *table, bool failed, Error *error)
{
    buffer_deinit(&table->line);
    if (!table->started && !failed)
        start(table);
    if (table->started && table->json)
        fputs("\n]\n", stdout);
    if (fflush(stdout) == 0 && !ferror(stdout))
        return !failed;
    return error_set(error, "the output cannot be written: %s", strerror(errno));
}

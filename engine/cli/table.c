#include "table.h"

#include <stdarg.h>
#include <stdio.h>

#include "wattloop/base/text.h"

void table_add(TextTable *table, const char *format, ...)
{
    char text[1024];
    va_list list;

    va_start(list, format);
    vsnprintf(text, sizeof(text), format, list);
    va_end(list);
    text_flatten(text);
    *VECTOR_PUSH(table->cells) = mem_strdup(text);
}

static int width_of(const char *text)
{
    int width = 0;

    for (; *text; text++)
        width += ((unsigned char)*text & 0xC0) != 0x80;
    return width;
}

static void print_aligned(const TextTable *table)
{
    int *widths = mem_array(table->columns, sizeof(int)), owed = 0;

    for (size_t i = 0; i < table->cells.count; i++)
        widths[i % table->columns] =
            MAX_OF(widths[i % table->columns], width_of(table->cells.items[i]));
    for (size_t i = 0; i < table->cells.count; i++) {
        size_t column = i % table->columns;
        const char *cell = table->cells.items[i];
        int padding = widths[column] - width_of(cell);
        bool right = table->right_aligned >> column & 1;
        owed += right ? padding : 0;
        if (*cell) {
            printf("%*s%s", owed, "", cell);
            owed = 0;
        }
        owed += (right ? 0 : padding) + (widths[column] ? 2 : 0);
        if (column + 1 == table->columns) {
            putchar('\n');
            owed = 0;
        }
    }
    free(widths);
}

static void print_markdown(const TextTable *table)
{
    for (size_t row = 0; row < table->cells.count; row += table->columns) {
        for (size_t column = 0; column < table->columns; column++) {
            const char *cell = table->cells.items[row + column];
            printf(row > 0 && column == 0 && *cell ? "| `%s` " : "| %s ", cell);
        }
        puts("|");
        for (size_t column = 0; row == 0 && column < table->columns; column++)
            fputs(column + 1 < table->columns ? "|---" : "|---|\n", stdout);
    }
}

void table_clear(TextTable *table)
{
    for (size_t i = 0; i < table->cells.count; i++)
        free(table->cells.items[i]);
    free(table->cells.items);
    *table = (TextTable){ .columns = table->columns, .right_aligned = table->right_aligned };
}

void table_flush(TextTable *table, bool markdown)
{
    if (markdown)
        print_markdown(table);
    else
        print_aligned(table);
    table_clear(table);
}

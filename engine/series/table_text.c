/* Finds the table in a CSV file: the rows with times, under whatever stands above them. */
#include "series_private.h"

#include <ctype.h>
#include <string.h>

#define MAX_PREAMBLE_ROWS 300
#define MAX_PREAMBLE_BYTES 4096
#define COLUMNS_SEARCHED 32

/* With `bare`, also Unix time and a spreadsheet's count of days. */
static bool looks_like_time(const char *cell, bool bare)
{
    size_t digits = strspn(cell, "0123456789");

    return cell_is_time(cell) ||
           (bare && (digits == 5 || (digits >= 9 && digits <= 13)) && csv_is_number(cell));
}

static size_t count_numbers(const Csv *csv, size_t row, size_t except)
{
    size_t count = 0;

    for (size_t column = 0; column < csv_row_width(csv, row); column++)
        count += column != except && csv_is_number(csv_cell(csv, row, column));
    return count;
}

/* The column in which most of the first rows have a time, or NONE. */
static size_t find_time_column(const Csv *csv, size_t rows, bool bare, size_t *most)
{
    size_t best = NONE;

    *most = 0;
    for (size_t column = 0; column < MIN_OF(csv_column_count(csv), COLUMNS_SEARCHED); column++) {
        size_t count = 0;
        for (size_t row = 0; row < rows; row++)
            count +=
                csv_row_width(csv, row) > 1 && looks_like_time(csv_cell(csv, row, column), bare);
        best = count > *most ? column : best;
        *most = MAX_OF(*most, count);
    }
    return best;
}

static bool could_be_headings(const Csv *csv, size_t row, size_t column)
{
    return csv_row_width(csv, row) > MAX_OF(column, 1) && count_numbers(csv, row, NONE) == 0 &&
           !isdigit((unsigned char)*csv_cell(csv, row, column));
}

/* A preamble may have times too: without numbers, or in a row or two right above the headings. */
static size_t find_first_row(const Csv *csv, size_t rows, size_t column, bool bare)
{
    size_t first = NONE, count = 0, numbers = 0;

    for (size_t row = 0; row < rows && (count <= 2 || numbers == 0); row++) {
        if (csv_row_width(csv, row) > 1 && looks_like_time(csv_cell(csv, row, column), bare)) {
            first = count++ ? first : row;
            numbers += count_numbers(csv, row, column);
        } else if (count && could_be_headings(csv, row, column) &&
                   (numbers == 0 || first == 0 ||
                    !heading_names_time(csv_cell(csv, first - 1, column))) &&
                   heading_names_time(csv_cell(csv, row, column))) {
            count = numbers = 0;
        }
    }
    return first;
}

/*
 * The nearest row above the data that could be headings: rows with a faulty time may lie between.
 * Headings may also be numbers, such as those of meters.
 */
static size_t find_headings(const Csv *csv, size_t first, size_t column)
{
    size_t nearest = NONE;

    for (size_t row = first; row-- > 0;) {
        const char *cell = csv_cell(csv, row, column);
        if (csv_row_width(csv, row) < 2)
            continue;
        if (heading_names_time(cell) || (could_be_headings(csv, row, column) && nearest == NONE))
            return row;
        nearest = nearest == NONE ? row : nearest;
    }
    return nearest;
}

static bool is_kind_of_value(const char *cell)
{
    return text_index((const char *[]){ "Analog", "Counter", "Status", NULL }, cell) >= 0;
}

/* A row of units, or of SMA's kinds of value, adds to the row above it. */
static bool adds_to_headings(const Csv *csv, size_t row, size_t time_column)
{
    size_t filled = 0, units = 0;

    for (size_t column = 0; column < csv_row_width(csv, row); column++) {
        const char *cell = csv_cell(csv, row, column);
        filled += column != time_column && *cell;
        units += column != time_column && (heading_is_unit(cell) || is_kind_of_value(cell) ||
                                           (*cell && cell_is_blank(cell)));
    }
    if (row == 0 || csv_row_width(csv, row - 1) < MAX_OF(2, csv_row_width(csv, row)))
        return false;
    const char *above = csv_cell(csv, row - 1, time_column);
    bool names_time = heading_names_time(csv_cell(csv, row, time_column));
    if (heading_names_time(above) && !names_time && count_numbers(csv, row - 1, NONE) == 0 &&
        (csv_row_width(csv, row - 1) > 2 || !*csv_cell(csv, row, time_column)))
        return true;
    /* "Name,value" above "time,kWh" is a preamble. */
    return (csv_row_width(csv, row - 1) > 2 || !names_time || !*above ||
            heading_names_time(above)) &&
           units > 0 && 2 * units >= filled;
}

static char *join_heading(const Csv *csv, size_t top, size_t bottom, size_t column)
{
    Buffer heading = { 0 };

    buffer_printf(&heading, "%.300s", csv_cell(csv, top, column));
    for (size_t row = top + 1; row <= bottom; row++) {
        const char *cell = csv_cell(csv, row, column);
        if (!cell_is_blank(cell) && (!is_kind_of_value(cell) || *cell == 'C'))
            buffer_printf(&heading, *cell == '[' ? " %.60s" : " [%.60s]", cell);
    }
    return heading.data;
}

static void keep_preamble(Reader *reader, const Csv *csv, size_t rows)
{
    for (size_t row = 0; row < rows; row++) {
        for (size_t column = 0;
             column < csv_row_width(csv, row) && reader->preamble.length < MAX_PREAMBLE_BYTES;
             column++)
            buffer_printf(&reader->preamble, "%.200s\n", csv_cell(csv, row, column));
    }
}

static void set_headings(Reader *reader, Csv *csv, size_t bottom, size_t time_column)
{
    size_t top = bottom;

    while (bottom - top < 3 && adds_to_headings(csv, top, time_column))
        top--;
    size_t count = csv_row_width(csv, top);
    char **headings = mem_array(count, sizeof(char *));
    for (size_t column = 0; column < count; column++)
        headings[column] = join_heading(csv, top, bottom, column);
    keep_preamble(reader, csv, top);
    csv_set_headings(csv, bottom + 1, (const char *const *)headings, count);
    for (size_t column = 0; column < count; column++)
        free(headings[column]);
    free(headings);
}

static void find_table(Reader *reader, Csv *csv)
{
    size_t rows = MIN_OF(csv_row_count(csv), MAX_PREAMBLE_ROWS), written, any;
    size_t column = find_time_column(csv, rows, false, &written);
    size_t bare_column = find_time_column(csv, rows, true, &any);
    bool bare = any > 2 * written;

    column = bare ? bare_column : column;
    if (column == NONE) {
        set_headings(reader, csv, 0, 0);
        return;
    }
    size_t first = find_first_row(csv, rows, column, bare);
    size_t headings = find_headings(csv, first, column);
    if (headings == NONE)
        csv_set_headings(csv, first, NULL, 0);
    else
        set_headings(reader, csv, headings, column);
}

Csv *table_from_text(Reader *reader, const char *text, size_t length)
{
    Csv *csv = csv_split(reader->name, text, length, reader->error), *table = NULL;

    if (!csv)
        return NULL;
    if (table_from_open_meteo_csv(reader, csv, &table) && !table &&
        table_from_layout(reader, csv, &table) && !table) {
        find_table(reader, csv);
        return csv;
    }
    csv_free(csv);
    return table;
}

/*
 * Open-Meteo's replies. One has a section for each length of row, and one offset from UTC for all
 * its times, even across a change of the clocks. The JSON is first laid out as the CSV is.
 */
#include "series_private.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#define OFFSET_KEY "utc_offset_seconds"
#define MAX_OFFSET_SECONDS (18 * 3600)
#define ROWS_SEARCHED 10
#define SEVERAL_PLACES "it is for several places; ask Open-Meteo for one"

/* A column of irradiance, under the headings in row `top`. */
typedef struct Section {
    size_t top, end, time, column;
    int rank;
    Duration covered;
} Section;

/* The column in which `row` has that text, or NONE. */
static size_t find_cell(const Csv *rows, size_t row, const char *text)
{
    for (size_t column = 0; column < csv_row_width(rows, row); column++) {
        if (strcasecmp(csv_cell(rows, row, column), text) == 0)
            return column;
    }
    return NONE;
}

/* Between its first two rows. In a form that a spreadsheet has changed, it is taken as an hour. */
static Duration step_of(const Csv *rows, const Section *section)
{
    Entry times[2] = { 0 };

    for (size_t i = 0; i < COUNT_OF(times); i++) {
        if (section->top + 1 + i >= section->end)
            return 0;
        if (!times_parse(csv_cell(rows, section->top + 1 + i, section->time), DATE_YEAR_FIRST,
                         &times[i]))
            return HOUR;
    }
    return MIN_OF(llabs(times[1].start.local - times[0].start.local), DAY);
}

static Duration time_covered(const Csv *rows, const Section *section)
{
    Duration step = step_of(rows, section), covered = 0;

    for (size_t row = section->top + 1; step < DAY && row < section->end; row++)
        covered += cell_is_blank(csv_cell(rows, row, section->column)) ? 0 : step;
    return covered;
}

/* The best kind of irradiance; of those the first, unless another reaches much further. */
static Section find_section(const Csv *rows)
{
    Section best = { 0 }, next = { 0 };

    for (; next.top < csv_row_count(rows); next.top = next.end) {
        for (next.end = next.top + 1;
             next.end < csv_row_count(rows) && find_cell(rows, next.end, "time") == NONE;)
            next.end++;
        next.time = find_cell(rows, next.top, "time");
        for (next.column = 0; next.time != NONE && next.column < csv_row_width(rows, next.top);
             next.column++) {
            next.rank = irradiance_rank(csv_cell(rows, next.top, next.column));
            next.covered = next.rank && next.rank >= best.rank ? time_covered(rows, &next) : 0;
            if (next.covered > (next.rank > best.rank ? 0 : best.covered + best.covered / 4))
                best = next;
        }
    }
    return best;
}

/* Open-Meteo never writes them so, but replies that were joined or converted may. */
static bool follows_summer_time(const Csv *rows, const Section *section, const Zone *zone)
{
    Entry before = { 0 }, after = { 0 };
    Duration usual = step_of(rows, section);

    for (size_t row = section->top + 1; zone && row < section->end; row++, before = after) {
        if (!times_parse(csv_cell(rows, row, section->time), DATE_YEAR_FIRST, &after))
            return false;
        LocalTime time = after.start.local;
        Duration leap = time - before.start.local - usual;
        if (leap && leap == zone_offset(zone, time + DAY) - zone_offset(zone, time - DAY))
            return true;
    }
    return false;
}

static bool is_offset(double seconds)
{
    return fabs(seconds) <= MAX_OFFSET_SECONDS && fmod(seconds, 60) == 0;
}

/* `seconds` is NaN, and `name` is "", if the reply does not give them. */
static bool take_clock(Reader *reader, const Csv *rows, const Section *section, double seconds,
                       const char *name)
{
    Zone *zone = *name ? zone_load(name, &(Error){ 0 }) : NULL;
    bool by_zone = zone && (isnan(seconds) || follows_summer_time(rows, section, zone));

    zone_free(zone);
    if (by_zone)
        return reader_imply_zone(reader, name, false);
    reader->has_offset = !isnan(seconds);
    reader->offset = reader->has_offset ? llround(seconds) * SECOND : 0;
    return true;
}

static bool read_rows(Reader *reader, const Csv *rows, double offset, const char *zone, Csv **table)
{
    Section section = find_section(rows);

    if (!section.rank)
        return reader_fail(reader, 0,
                           "it has no irradiance to use; ask Open-Meteo for "
                           "hourly=global_tilted_irradiance or hourly=shortwave_radiation");
    Csv *csv = csv_new(reader->name, rows);
    bool ok = take_clock(reader, rows, &section, offset, zone);
    size_t width = csv_row_width(rows, section.top);
    for (size_t row = section.top + 1; ok && row < section.end; row++) {
        const char *cells[] = { csv_cell(rows, row, section.time),
                                csv_cell(rows, row, section.column) };
        ok = csv_row_width(rows, row) <= width
                 ? csv_add_row(csv, csv_line(rows, row), cells, COUNT_OF(cells), reader->error)
                 : reader_fail(reader, csv_line(rows, row), "it has more cells than its headings");
    }
    csv_set_headings(csv, 0,
                     (const char *[]){ "time", csv_cell(rows, section.top, section.column) }, 2);
    if (ok)
        *table = csv;
    else
        csv_free(csv);
    return ok;
}

bool table_from_open_meteo_csv(Reader *reader, const Csv *rows, Csv **table)
{
    for (size_t row = 0;
         reader->kind == SERIES_FORECAST && row < ROWS_SEARCHED && row + 1 < csv_row_count(rows);
         row++) {
        size_t offset = find_cell(rows, row, OFFSET_KEY), zone = find_cell(rows, row, "timezone");
        if (offset == NONE || find_cell(rows, row, "time") != NONE)
            continue;
        if (find_cell(rows, row, "location_id") != NONE)
            return reader_fail(reader, 0, SEVERAL_PLACES);
        const char *text = csv_cell(rows, row + 1, offset);
        double seconds = strtod(text, NULL);
        if (!csv_is_number(text) || !is_offset(seconds))
            return reader_fail(reader, csv_line(rows, row + 1),
                               OFFSET_KEY " is \"%.40s\", which no zone has", text);
        return read_rows(reader, rows, seconds, zone == NONE ? "" : csv_cell(rows, row + 1, zone),
                         table);
    }
    return true;
}

static const char *cell_of(const json_t *json, char *buffer, size_t size)
{
    if (json_is_string(json))
        return json_string_value(json);
    if (!json_is_number(json))
        return !json || json_is_null(json) ? "" : "no number";
    snprintf(buffer, size, "%.17g", json_number_value(json));
    return buffer;
}

static bool add_json_column(Reader *reader, Csv *rows, const json_t *times, const char *key,
                            const json_t *values)
{
    bool ok = csv_add_row(rows, 0, (const char *[]){ "time", key }, 2, reader->error);

    if (json_array_size(values) != json_array_size(times))
        return reader_fail(reader, 0, "there are %zu times, but %zu values of %.60s",
                           json_array_size(times), json_array_size(values), key);
    for (size_t i = 0; ok && i < json_array_size(times); i++) {
        char time[32], value[32];
        const char *cells[] = { cell_of(json_array_get(times, i), time, sizeof(time)),
                                cell_of(json_array_get(values, i), value, sizeof(value)) };
        ok = csv_add_row(rows, 0, cells, COUNT_OF(cells), reader->error);
    }
    return ok;
}

static const json_t *times_of(const json_t *root, const char *section)
{
    const json_t *times = json_object_get(json_object_get(root, section), "time");

    return json_is_array(times) ? times : NULL;
}

static bool is_reply(const json_t *root)
{
    return times_of(root, "minutely_15") || times_of(root, "hourly") ||
           (json_object_get(root, OFFSET_KEY) && json_object_get(root, "generationtime_ms"));
}

bool table_from_open_meteo_json(Reader *reader, json_t *root, Csv **table)
{
    static const char *const sections[] = { "minutely_15", "hourly" };
    const char *zone = json_string_value(json_object_get(root, "timezone")), *key;
    const char *reason = json_string_value(json_object_get(root, "reason"));
    json_t *offset = json_object_get(root, OFFSET_KEY), *values;

    if (reason && json_is_true(json_object_get(root, "error")))
        return reader_fail(reader, 0, "the service refused: %.200s", reason);
    if (is_reply(json_array_get(root, 0)))
        return reader_fail(reader, 0, SEVERAL_PLACES);
    if (!is_reply(root))
        return true;
    if (offset && (!json_is_number(offset) || !is_offset(json_number_value(offset))))
        return reader_fail(reader, 0, OFFSET_KEY " is not the number of seconds of any zone");
    Csv *rows = csv_new(reader->name, NULL);
    bool ok = true;
    for (size_t i = 0; i < COUNT_OF(sections); i++) {
        json_object_foreach (json_object_get(root, sections[i]), key, values) {
            if (ok && irradiance_rank(key))
                ok = add_json_column(reader, rows, times_of(root, sections[i]), key, values);
        }
    }
    ok = ok &&
         read_rows(reader, rows, offset ? json_number_value(offset) : NAN, zone ? zone : "", table);
    csv_free(rows);
    return ok;
}

/* The way into the readers, and how they speak to the user. */
#include "series_private.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

/* Parsed JSON takes many times its size. */
#define JSON_MAX_BYTES ((size_t)16 * 1024 * 1024)
#define MAX_METER_ROWS 2000000
#define MAX_DOUBTS 16384

const char *const price_unit_names[] = { "auto", "kwh", "mwh", "cents", NULL };
const char *const value_kind_names[] = { "auto", "kw", "w", "kwh", "wh", "counter", NULL };
const char *const stamp_kind_names[] = { "auto", "start", "end", NULL };
const char *const date_order_names[] = { "auto", "dmy", "mdy", NULL };
const char *const read_setting_names[READ_SETTINGS] = {
    "load-column", "pv-column", "import-column", "export-column", "values",
    "stamps",      "column",    "sell-column",   "unit",          "date-order"
};

void read_report_deinit(ReadReport *report)
{
    buffer_deinit(&report->taken);
    buffer_deinit(&report->doubts);
}

void reader_format(Reader *reader, int line, const char *format, ...)
{
    char text[sizeof(reader->error->text)];
    va_list list;

    va_start(list, format);
    vsnprintf(text, sizeof(text), format, list);
    va_end(list);
    text_flatten(text);
    if (line)
        error_format(reader->error, "", "%s:%d: %s", reader->name, line, text);
    else
        error_format(reader->error, "", "%s: %s", reader->name, text);
}

void reader_doubt(Reader *reader, const char *format, ...)
{
    Buffer *doubts = &reader->report->doubts;
    char text[sizeof(reader->error->text)];
    va_list list;

    va_start(list, format);
    vsnprintf(text, sizeof(text), format, list);
    va_end(list);
    text_flatten(text);
    char *line = mem_format("%s: %s\n", reader->name, text);
    if (doubts->length < MAX_DOUBTS && !strstr(buffer_text(doubts), line))
        buffer_add(doubts, line, strlen(line));
    free(line);
}

SettingHint reader_setting(const Reader *reader, const char *flag, const char *value)
{
    bool in_site = reader->options.in_site;
    SettingHint setting;

    snprintf(setting.text, sizeof(setting.text), in_site ? "%s = \"%s\"" : "--%s %s", flag, value);
    for (size_t i = 0; in_site && flag[i]; i++)
        setting.text[i] = flag[i] == '-' ? '_' : flag[i];
    return setting;
}

bool reader_is_for_prices(const Reader *reader)
{
    return reader->kind == SERIES_PRICES || reader->kind == SERIES_SELLING;
}

Entry *reader_add(Reader *reader, int line)
{
    size_t most = reader->kind == SERIES_FULL || reader->kind == SERIES_POWERS ? MAX_METER_ROWS
                                                                               : SERIES_MAX_SLOTS;

    if (reader->rows.count == most) {
        reader_format(reader, line, "more than the limit of %zu rows", most);
        return NULL;
    }
    Entry *entry = VECTOR_PUSH(reader->rows);
    *entry = (Entry){ .line = line, .span.value = NAN };
    return entry;
}

bool reader_imply_zone(Reader *reader, const char *name, bool is_guess)
{
    if (is_guess && (reader->options.zone || reader->file_zone))
        return true;
    zone_free(reader->file_zone);
    reader->file_zone = zone_load(name, reader->error);
    reader->zone_is_guess = is_guess;
    return reader->file_zone || error_prefix(reader->error, "%s: ", reader->name);
}

static void doubt_times(Reader *reader, const char *zone, const char *marks)
{
    if (reader->uses_zone && reader->zone_is_guess)
        reader_doubt(reader,
                     "guessed the zone: the times have no offset, and are taken as %s; %s "
                     "settles it",
                     zone, reader_setting(reader, "timezone", "ZONE").text);
    else if (reader->uses_zone && reader->file_zone && reader->options.zone &&
             zone_offset(reader->file_zone, 0) != zone_offset(reader->options.zone, 0) &&
             !reader->options.in_site)
        reader_doubt(reader, "warning: the file keeps %s time, so --timezone does not apply to it",
                     zone);
    if (!marks && reader->marks_are_guess && !reader->options.in_site)
        reader_doubt(reader,
                     "guessed that a row's time is its %s; --stamps start or --stamps end "
                     "settles it",
                     reader->marks_end ? "end" : "start");
}

void reader_describe_times(Reader *reader, const char *marks, Buffer *out)
{
    const Zone *zone = reader->file_zone ? reader->file_zone : reader->options.zone;

    buffer_printf(out, "times are %s, %s%s",
                  marks               ? marks
                  : reader->marks_end ? "ends"
                                      : "starts",
                  reader->uses_zone ? "in " : "in UTC or with an offset",
                  reader->uses_zone ? zone_name(zone) : "");
    doubt_times(reader, reader->uses_zone ? zone_name(zone) : "", marks);
}

/* Takes the table, which may be NULL. Prices go to `series`, and all else to `meter`. */
static bool read_table(Reader *reader, Csv *csv, Meter *meter, Series *series)
{
    if (!csv)
        return false;
    bool *is_time = mem_array(csv_column_count(csv) + 1, sizeof(bool));
    bool ok = table_read_times(reader, csv, is_time);
    if (ok && reader_is_for_prices(reader)) {
        PriceSource source = { .csv = csv, .is_time = is_time };
        price_table_offer(reader, &source);
        ok = prices_read(reader, &source, series);
        free(source.offers.items);
    } else if (ok) {
        ok = meter_add_table(meter, reader, csv, is_time);
    }
    free(is_time);
    csv_free(csv);
    return ok;
}

/* Records of a known market come first, unless an option asks for a key that it does not have. */
static bool read_json_prices(Reader *reader, json_t *root, Series *series)
{
    PriceSource source = { .feed = root };

    price_feed_offer(reader, &source);
    bool is_known = source.offers.count > 0;
    bool ok = is_known && prices_read(reader, &source, series);
    if (!ok && (!offers_include(&source.offers, reader->options.column) ||
                !offers_include(&source.offers, reader->options.sell_column))) {
        Error first = is_known ? *reader->error : (Error){ 0 };
        reader->rows.count = 0;
        ok = read_table(reader, table_from_json(reader, root), NULL, series);
        if (!ok && is_known && reader->error->code != ERROR_UNIT_UNKNOWN)
            *reader->error = first;
    }
    free(source.offers.items);
    return ok;
}

static bool read_json(Reader *reader, const Buffer *text, Meter *meter, Series *series)
{
    json_error_t problem;
    Csv *table = NULL;

    if (text->length > JSON_MAX_BYTES)
        return reader_fail(reader, 0, "JSON is limited to %zu KiB", JSON_MAX_BYTES / 1024);
    json_t *root = json_loadb(text->data, text->length, JSON_DECODE_INT_AS_REAL, &problem);
    if (!root)
        return reader_fail(reader, problem.line, "this is not valid JSON: %s", problem.text);
    bool ok =
        reader_is_for_prices(reader)
            ? read_json_prices(reader, root, series)
            : table_from_forecast(reader, root, &table) &&
                  read_table(reader, table ? table : table_from_json(reader, root), meter, series);
    json_decref(root);
    return ok;
}

static bool read_once(Reader *reader, const Buffer *buffer, Meter *meter, Series *series)
{
    const char *text = buffer_text(buffer), *first = text + strspn(text, " \t\n");
    bool is_title = *first == '[' && strspn(first + 1, " \t\n{[\"]0123456789-") == 0;

    if (*first == '<')
        return read_table(reader, table_from_xml(reader, first, strlen(first)), meter, series);
    if (*first == '{' || (*first == '[' && !is_title))
        return read_json(reader, buffer, meter, series);
    return read_table(reader, table_from_text(reader, text, buffer->length), meter, series);
}

static void reader_deinit(Reader *reader)
{
    zone_free(reader->file_zone);
    buffer_deinit(&reader->preamble);
    free(reader->rows.items);
}

/* A meter file whose hour repeats when Europe's clocks go back is read again in that zone. */
static bool read_text(Reader fresh, const Buffer *text, Meter *meter, Series *series)
{
    Reader reader = fresh;
    Buffer *doubts = &fresh.report->doubts;
    size_t before = doubts->length;
    bool ok = read_once(&reader, text, meter, series);

    if (!ok && reader.zone_is_guess && reader.better_zone &&
        strncmp(reader.better_zone, "Europe/", strlen("Europe/")) == 0) {
        if (doubts->data)
            doubts->data[doubts->length = before] = '\0';
        ok = reader_imply_zone(&fresh, reader.better_zone, true) &&
             read_once(&fresh, text, meter, series);
        reader_deinit(&fresh);
    }
    reader_deinit(&reader);
    return ok;
}

/* Names a file that is no text by its first bytes. Gives true if it is none of these. */
static bool refuse_binary(Reader *reader, const char *bytes, size_t length)
{
    bool is_zip = length >= 4 && memcmp(bytes, "PK\3\4", 4) == 0;

    if ((is_zip &&
         (memmem(bytes, length, "xl/", 3) || memmem(bytes, length, "mimetype", 8) ||
          memmem(bytes, length, "[Content_Types]", 15) || memmem(bytes, length, "docProps/", 9))) ||
        (length >= 4 && memcmp(bytes, "\xD0\xCF\x11\xE0", 4) == 0))
        return reader_fail(reader, 0, "this is a spreadsheet workbook; open it and save it as CSV");
    if (is_zip || (length >= 2 && memcmp(bytes, "\x1F\x8B", 2) == 0))
        return reader_fail(reader, 0, "this is a zip or gzip archive; unpack it first");
    if (length >= 4 && memcmp(bytes, "%PDF", 4) == 0)
        return reader_fail(reader, 0, "this is a PDF; download the figures as CSV");
    return true;
}

static bool read_path(Reader reader, Meter *meter, Series *series)
{
    char head[2048];
    Buffer text = { 0 };
    struct stat status;
    /* A pipe can be read only once. */
    FILE *file = stat(reader.name, &status) == 0 && S_ISREG(status.st_mode)
                     ? fopen(reader.name, "rbe")
                     : NULL;
    size_t length = file ? fread(head, 1, sizeof(head), file) : 0;

    if (file)
        fclose(file);
    bool ok = refuse_binary(&reader, head, length) &&
              text_read_file(reader.name, SERIES_MAX_BYTES, &text, reader.error) &&
              read_text(reader, &text, meter, series);
    buffer_deinit(&text);
    return ok;
}

bool series_parse(SeriesKind kind, const char *name, const char *bytes, size_t length,
                  const ReadOptions *options, Series *series, ReadReport *report, Error *error)
{
    ReadReport unwanted = { 0 };
    Reader reader = { kind, name, *options, .report = report ? report : &unwanted, .error = error };
    Meter meter = { 0 };
    Buffer text = { 0 };

    if (length > SERIES_MAX_BYTES)
        return reader_fail(&reader, 0, "larger than the limit of %zu KiB", SERIES_MAX_BYTES / 1024);
    bool ok = refuse_binary(&reader, bytes, MIN_OF(length, 2048)) &&
              (text_decode(bytes, length, &text, error) || error_prefix(error, "%s: ", name)) &&
              read_text(reader, &text, &meter, series) &&
              (reader_is_for_prices(&reader) || meter_finish(&meter, &reader, series));
    meter_deinit(&meter);
    buffer_deinit(&text);
    read_report_deinit(&unwanted);
    return ok;
}

bool meter_read_files(SeriesKind kind, const MeterFile *files, size_t count,
                      const ReadOptions *options, Series *series, ReadReport *report, Error *error)
{
    ReadReport unwanted = { 0 };
    Reader reader = { kind, "", *options, .report = report ? report : &unwanted, .error = error };
    Meter meter = { 0 };
    bool ok = count <= METER_MAX_FILES || error_set(error, "at most %d files", METER_MAX_FILES);

    for (size_t i = 0; ok && i < count; i++) {
        reader.name = files[i].path;
        reader.is_pv = files[i].is_pv;
        ok = read_path(reader, &meter, series);
    }
    reader.name = count > 1 ? "all files" : reader.name;
    ok = ok && (reader_is_for_prices(&reader) || meter_finish(&meter, &reader, series));
    meter_deinit(&meter);
    read_report_deinit(&unwanted);
    return ok;
}

bool series_read_file(SeriesKind kind, const char *path, const ReadOptions *options, Series *series,
                      ReadReport *report, Error *error)
{
    return meter_read_files(kind, &(MeterFile){ path, false }, 1, options, series, report, error);
}

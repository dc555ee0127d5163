/* Finds the columns of a table that hold its times, and reads them. */
#include "series_private.h"

#include <ctype.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#define ROWS_SAMPLED 5
#define ROWS_COMPARED 200
#define COLUMNS_SEARCHED 64

typedef struct TimeColumn {
    size_t column; /* or NONE */
    size_t clock;  /* the column with the time of day, if `column` has the date alone; or NONE */
    bool is_utc, may_be_serial;
    size_t changes; /* in the first rows */
    /* If `clock` numbers the rows of a day, as 1 to 24: their length, and the first number. */
    Duration period;
    long first_number;
} TimeColumn;

static const TimeColumn no_column = { .column = NONE, .clock = NONE };

static bool read_cell(const Csv *csv, size_t row, TimeColumn where, DateOrder order, Entry *entry)
{
    const char *text = csv_cell(csv, row, where.column);
    const char *clock = where.clock == NONE ? NULL : csv_cell(csv, row, where.clock);
    TimeText serial;
    Stamp stamp;
    double days;
    char *end;

    if (where.may_be_serial && strspn(text, "0123456789") == 5 &&
        csv_number(csv, row, where.column, &days, &(Error){ 0 }) &&
        stamp_from_serial(days, &stamp)) {
        serial = stamp_text(stamp);
        serial.text[days == floor(days) ? strlen("2026-01-05") : sizeof(serial.text) - 1] = '\0';
        text = serial.text;
    }
    if (clock && !where.period ? !times_parse_apart(text, clock, order, entry)
                               : !times_parse(text, order, entry))
        return false;
    if (clock && where.period) {
        long number = strtol(clock, &end, 10);
        if (end == clock || *end || number < where.first_number || number > 100)
            return false;
        entry->after = (number - where.first_number) * where.period;
    }
    entry->start.has_offset |= where.is_utc;
    entry->end.has_offset |= where.is_utc;
    return true;
}

static bool read_any_order(const Csv *csv, size_t row, TimeColumn where, Entry *entry)
{
    return read_cell(csv, row, where, DATE_DAY_FIRST, entry) ||
           read_cell(csv, row, where, DATE_MONTH_FIRST, entry);
}

static bool holds_times(const Csv *csv, TimeColumn where)
{
    for (size_t row = 0; row < MIN_OF(csv_row_count(csv), ROWS_SAMPLED); row++) {
        if (read_any_order(csv, row, where, &(Entry){ 0 }))
            return true;
    }
    return false;
}

static size_t count_changes(const Csv *csv, TimeColumn where)
{
    Entry entry = { 0 };
    LocalTime previous = 0;
    size_t changes = 0;

    for (size_t row = 0; row < MIN_OF(csv_row_count(csv), ROWS_COMPARED); row++) {
        if (!read_any_order(csv, row, where, &entry))
            continue;
        changes += entry.start.local + entry.after != previous;
        previous = entry.start.local + entry.after;
    }
    return changes;
}

/* Hours from 1 to 24, or half hours or quarters, beside a date. */
static bool take_numbering(const Csv *csv, TimeColumn *where)
{
    long least = 1, most = 0;

    if (!text_has(
            csv_heading(csv, where->clock),
            " hour | hora | heure | stunde | uur | ora | time | period | periodo | interval ") ||
        text_has(csv_heading(csv, where->clock), "price|kw|tarif|length|min") ||
        strchr(csv_cell(csv, 0, where->column), ':'))
        return false;
    for (size_t row = 0; row < csv_row_count(csv); row++) {
        const char *cell = csv_cell(csv, row, where->clock);
        if (*cell && !cell[strspn(cell, "0123456789")]) {
            least = MIN_OF(least, strtol(cell, NULL, 10));
            most = MAX_OF(most, strtol(cell, NULL, 10));
        }
    }
    where->first_number = least;
    where->period = most > 50 ? QUARTER : most > 25 ? 30 * MINUTE : HOUR;
    return holds_times(csv, *where) && count_changes(csv, *where) > 1;
}

/* A long number is a time only if its heading says so, or it rises in the first column. */
static bool is_other_number(const Csv *csv, TimeColumn where)
{
    const char *heading = csv_heading(csv, where.column);

    if (!csv_is_number(csv_cell(csv, 0, where.column)) || !*heading || heading_names_time(heading))
        return false;
    return heading_role(heading) != ROLE_UNKNOWN || heading_unit(heading).measure ||
           (csv_row_count(csv) > 1 && count_changes(csv, where) < 2);
}

/* The column's times, with those of day from another column if it has only dates. */
static TimeColumn time_column(const Csv *csv, size_t column, bool for_end)
{
    const char *heading = csv_heading(csv, column), *utc = strcasestr(heading, "utc");
    TimeColumn where = { column, NONE, utc && !strpbrk(utc, "+-"),
                         text_has(heading, " time | timestamp | date | start | end | datum "),
                         .changes = 0 };
    size_t columns = MIN_OF(csv_column_count(csv), COLUMNS_SEARCHED);

    if (!holds_times(csv, where) || is_other_number(csv, where))
        return no_column;
    for (where.clock = 0; where.clock < columns; where.clock++) {
        if (heading_names_end(csv_heading(csv, where.clock)) == for_end && holds_times(csv, where))
            return where;
    }
    for (where.clock = 0; !for_end && where.clock < columns; where.clock++) {
        if (where.clock != column && take_numbering(csv, &where))
            return where;
    }
    where.clock = NONE;
    where.period = 0;
    return heading_names_end(heading) == for_end ? where : no_column;
}

/* Not the date of the whole export; then one in UTC; then one whose own heading fits. */
static bool is_better(const Csv *csv, TimeColumn where, TimeColumn best, bool for_end)
{
    if (best.column == NONE || where.changes > 2 * best.changes || best.changes > 2 * where.changes)
        return best.column == NONE || where.changes > best.changes;
    if (where.is_utc != best.is_utc)
        return where.is_utc;
    return heading_names_end(csv_heading(csv, where.column)) == for_end &&
           heading_names_end(csv_heading(csv, best.column)) != for_end;
}

/* The column of starts, or of ends. */
static TimeColumn find_column(const Csv *csv, bool for_end, bool *is_time)
{
    TimeColumn best = no_column;

    for (size_t column = 0, found = 0; column < csv_column_count(csv) && found < 8; column++) {
        TimeColumn where = time_column(csv, column, for_end);
        if (where.column == NONE)
            continue;
        found++;
        where.changes = count_changes(csv, where);
        is_time[column] = true;
        if (where.clock != NONE)
            is_time[where.clock] = true;
        if (is_better(csv, where, best, for_end))
            best = where;
    }
    return best;
}

/* How the rows read in one order of day and month. */
typedef struct OrderFit {
    size_t read;
    Duration longest_step;
    LocalTime checksum;
} OrderFit;

static OrderFit try_order(const Csv *csv, TimeColumn where, DateOrder order)
{
    OrderFit fit = { 0 };
    Entry entry = { 0 };
    LocalTime previous = 0;

    for (size_t row = 0; row < csv_row_count(csv); row++) {
        if (!read_cell(csv, row, where, order, &entry))
            continue;
        if (fit.read++)
            fit.longest_step = MAX_OF(fit.longest_step, llabs(entry.start.local - previous));
        previous = entry.start.local;
        fit.checksum += previous / DAY;
    }
    return fit;
}

/* Dots put the day first. Else a day above 12 tells, or one order runs on where the other leaps. */
static bool find_order(Reader *reader, const Csv *csv, TimeColumn where, bool is_european)
{
    const char *sample = csv_cell(csv, csv_row_count(csv) / 2, where.column);
    DateOrder *order = &reader->options.date_order;

    if (strspn(sample, "0123456789") >= 4)
        return true;
    reader->report->used[READ_DATE_ORDER] = true;
    if (*order)
        return true;
    OrderFit day = try_order(csv, where, DATE_DAY_FIRST);
    OrderFit month = try_order(csv, where, DATE_MONTH_FIRST);
    bool day_leaps = day.longest_step > 20 * DAY, month_leaps = month.longest_step > 20 * DAY;
    *order = DATE_DAY_FIRST;
    if (day.read != month.read)
        *order = day.read > month.read ? DATE_DAY_FIRST : DATE_MONTH_FIRST;
    else if (sample[strspn(sample, "0123456789")] == '.' || is_european ||
             strncasecmp(csv_heading(csv, where.column), "MTU", 3) == 0)
        return true;
    else if (day_leaps != month_leaps)
        *order = day_leaps ? DATE_MONTH_FIRST : DATE_DAY_FIRST;
    else if (day.checksum != month.checksum)
        return reader_fail(reader, csv_line(csv, csv_row_count(csv) / 2),
                           "in \"%.40s\" the day or the month may come first; give %s or %s",
                           sample, reader_setting(reader, "date-order", "dmy").text,
                           reader_setting(reader, "date-order", "mdy").text);
    return true;
}

/* A zone's own name, as portals write it in the heading of the times or above the table. */
static bool take_named_zone(Reader *reader, const char *text)
{
    static const char *const regions[] = { "Africa/",    "America/", "Asia/",   "Atlantic/",
                                           "Australia/", "Europe/",  "Indian/", "Pacific/" };
    char name[64];

    for (size_t i = 0; i < COUNT_OF(regions); i++) {
        const char *at = strstr(text, regions[i]);
        if (!at)
            continue;
        snprintf(name, sizeof(name), "%.*s", (int)strcspn(at, " ()[].,\n"), at);
        Zone *zone = zone_load(name, &(Error){ 0 });
        bool exists = zone != NULL;
        zone_free(zone);
        return !exists || reader_imply_zone(reader, name, false);
    }
    return true;
}

/* What a heading gives away of the file's clock. */
typedef struct ClockSign {
    const char *patterns, *zone;
    bool is_certain, marks_end;
} ClockSign;

static const ClockSign *find_clock_sign(const Csv *csv)
{
    static const ClockSign signs[] = {
        { " cet / cest ", "Europe/Berlin", true, false },
        { " eet / eest ", "Europe/Helsinki", true, false },
        { " wet / west ", "Europe/Lisbon", true, false },
        { " mwh original| mwh berechnete| mwh calculated", "Europe/Berlin", true,
          false },                                   /* SMARD */
        { " mprn ", "Europe/Dublin", false, false }, /* ESB Networks */
        { " validatiestatus | ean code | code ean ", "Europe/Brussels", false,
          false },                                                    /* Fluvius */
        { " import t 1 kwh ", "Europe/Amsterdam", false, false },     /* HomeWizard */
        { " horodate | measure type ", "Europe/Paris", false, true }, /* Enedis */
        { " cups ", "Europe/Madrid", false, true },
    };

    for (size_t i = 0; i < COUNT_OF(signs); i++) {
        for (size_t column = 0; column < MIN_OF(csv_column_count(csv), COLUMNS_SEARCHED);
             column++) {
            if (text_has(csv_heading(csv, column), signs[i].patterns))
                return &signs[i];
        }
    }
    return NULL;
}

static bool refuse_cell(Reader *reader, const Csv *csv, size_t row, TimeColumn where)
{
    return reader_fail(reader, csv_line(csv, row),
                       "\"%.60s%s%.20s\" is not a date and time, such as 2026-01-05 07:00",
                       csv_cell(csv, row, where.column), where.clock == NONE ? "" : " ",
                       where.clock == NONE ? "" : csv_cell(csv, row, where.clock));
}

/* Headings that repeat, remarks and totals. */
static bool is_remark(const Csv *csv, size_t row, TimeColumn start)
{
    bool has_number = false;

    if (isdigit((unsigned char)*csv_cell(csv, row, start.column)) &&
        csv_row_width(csv, row) >= csv_column_count(csv))
        return false;
    for (size_t column = 0; column < csv_row_width(csv, row); column++)
        has_number |= csv_is_number(csv_cell(csv, row, column));
    return !has_number || text_has(csv_cell(csv, row, 0), "total|totaal|summe| sum | som |gesamt"
                                                          "|average|mittel| mean | max| min");
}

static bool read_row(Reader *reader, const Csv *csv, size_t row, TimeColumn start, TimeColumn end)
{
    DateOrder order = reader->options.date_order;
    Entry *entry = reader_add(reader, csv_line(csv, row)), last = { 0 };

    if (!entry)
        return false;
    if (!read_cell(csv, row, start, order, entry)) {
        entry->is_skipped = true;
        return is_remark(csv, row, start) || refuse_cell(reader, csv, row, start);
    }
    if (reader->has_offset && !entry->start.has_offset)
        entry->start = (Stamp){ entry->start.local, true, reader->offset };
    if (csv_is_number(csv_cell(csv, row, csv_column_count(csv))))
        return csv_refuse_width(csv, row, reader->error);
    if (end.column == NONE || (entry->is_open = cell_is_blank(csv_cell(csv, row, end.column))))
        return true;
    if (!read_cell(csv, row, end, order, &last))
        return refuse_cell(reader, csv, row, end);
    entry->has_end = true;
    entry->end = last.start;
    if (end.column == start.column && entry->end.local == day_of_time(entry->start.local) * DAY)
        entry->end.local += DAY;
    return true;
}

/* An export starts at midnight, so a first row one step later is marked by its end. */
static bool starts_after_midnight(const Entries *rows)
{
    LocalTime first = NEVER, last = INT64_MIN;
    Duration step = entries_usual_step(rows);

    for (size_t i = 0; i < rows->count; i++) {
        first = rows->items[i].is_skipped ? first : MIN_OF(first, rows->items[i].start.local);
        last = rows->items[i].is_skipped ? last : MAX_OF(last, rows->items[i].start.local);
    }
    return step > 0 && step <= HOUR && first % DAY == step && (step < HOUR || last % DAY == 0);
}

/* Starts leap from 01:45 to 03:00 in spring, and ends from 02:00 to 03:15; likewise in autumn. */
static bool clocks_change_after_the_hour(const Entries *rows)
{
    Duration step = entries_usual_step(rows);

    for (size_t i = 1; step < HOUR && i < rows->count; i++) {
        const Entry *a = &rows->items[i - 1], *b = &rows->items[i];
        LocalTime time = a->start.local % DAY;
        Date date = date_of_day(day_of_time(a->start.local));
        Duration leap = b->start.local - a->start.local - step;
        if (!a->start.has_offset && !a->is_skipped && !b->is_skipped && time % HOUR == 0 &&
            time <= 4 * HOUR && weekday_of_day(day_of_time(a->start.local)) == 0 &&
            (leap == -HOUR || (leap == HOUR && date.month == 3 && date.day >= 25)))
            return true;
    }
    return false;
}

bool table_has_own_layout(const Reader *reader, const Csv *csv)
{
    for (size_t column = 0; column < csv_column_count(csv); column++) {
        Role role = heading_own_role(csv_heading(csv, column));
        if (role == ROLE_LOAD || (role == ROLE_PV && reader->kind == SERIES_FORECAST))
            return true;
    }
    return false;
}

/* For rows with one time, under a heading that does not name it as an end. */
static void guess_marks(Reader *reader, const Csv *csv, TimeColumn where, const ClockSign *sign)
{
    const char *heading = csv_heading(csv, where.clock == NONE ? where.column : where.clock);

    if (where.period || reader_is_for_prices(reader) ||
        text_has(heading, "start|begin| from | van | von | ab |debut|inicio|inizio| fra "))
        return;
    bool looks_like_ends =
        starts_after_midnight(&reader->rows) || clocks_change_after_the_hour(&reader->rows);
    bool is_own = table_has_own_layout(reader, csv);
    reader->marks_end = !is_own && (looks_like_ends || (sign && sign->marks_end));
    reader->marks_are_guess = !is_own || looks_like_ends;
}

static void settle_marks(Reader *reader, const Csv *csv, TimeColumn where, const ClockSign *sign)
{
    for (size_t i = 0; i < reader->rows.count; i++) {
        if (reader->rows.items[i].has_end)
            return;
    }
    if (reader->options.stamps && !reader_is_for_prices(reader) && !where.period) {
        reader->marks_end = reader->options.stamps == STAMPS_END;
        reader->takes_stamps = true;
    } else if (!reader->marks_end) {
        guess_marks(reader, csv, where, sign);
    }
}

bool table_read_times(Reader *reader, const Csv *csv, bool *is_time)
{
    if (csv_row_count(csv) == 0)
        return reader_fail(reader, 0, "there are headings but no rows");

    TimeColumn start = find_column(csv, false, is_time), end = find_column(csv, true, is_time);
    const ClockSign *sign = find_clock_sign(csv);
    if (end.column != NONE && (start.column == NONE || end.changes > 2 * start.changes)) {
        reader->marks_end = true;
        start = end;
    }
    if (reader->marks_end || start.changes > 2 * end.changes + 1)
        end = no_column;
    if (start.column == NONE)
        return reader_fail(reader, csv_line(csv, 0),
                           "no column has a date and time, such as 2026-01-05 07:00; the first has "
                           "\"%.60s\"",
                           csv_cell(csv, 0, 0));
    if (!find_order(reader, csv, start, sign && !sign->is_certain) ||
        (!reader_is_for_prices(reader) &&
         !take_named_zone(reader, buffer_text(&reader->preamble))) ||
        !take_named_zone(reader, csv_heading(csv, start.column)) ||
        (sign && (sign->is_certain || !reader_is_for_prices(reader)) &&
         !reader_imply_zone(reader, sign->zone, !sign->is_certain)))
        return false;
    for (size_t row = 0; row < csv_row_count(csv); row++) {
        if (!read_row(reader, csv, row, start, end))
            return false;
    }
    settle_marks(reader, csv, start, sign);
    return true;
}

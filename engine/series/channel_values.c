/* From the cells of the channels that are taken to kW, added up for each role. */
#include "series_private.h"

#include <math.h>
#include <string.h>

/* No home's usual power is this many kW, and none's is fewer W. */
#define LARGE_KW 40
#define LONGEST_HOLD (6 * HOUR)

typedef struct Column {
    const Channel *channel;
    Entries entries;
    Unit unit;
    bool is_held; /* each value holds until the next */
    Track track;
} Column;

typedef struct ValueReader {
    MeterTable *table;
    Reader *reader;
    VECTOR(Column) columns;
    Duration step;
    bool has_thousands;
    WallTime last; /* the latest time in any of them */
} ValueReader;

static bool is_price(const Channel *channel)
{
    return channel->taken >> ROLE_BUY;
}

/* Fluvius leaves the cell empty, and says beside it that nothing was used. */
static bool says_none_used(const Csv *csv, size_t row)
{
    static const char *const remarks[] = { "Geen verbruik", "No consumption", "Pas de consommation",
                                           "Aucune consommation", NULL };

    for (size_t column = 0; column < csv_row_width(csv, row); column++) {
        if (text_index(remarks, csv_cell(csv, row, column)) >= 0)
            return true;
    }
    return false;
}

/* Whether a cell such as "1.234" or "1,234" could have a mark between thousands. */
static bool could_be_grouped(const char *cell)
{
    const char *digits = cell + (*cell == '-');
    size_t leading = strspn(digits, "0123456789");

    return leading >= 1 && leading <= 3 && *digits != '0' && strlen(digits) == leading + 4 &&
           strchr(".,", digits[leading]);
}

/* In W or Wh, "850" and "1.234" with no other kind of number in the file are whole numbers. */
static bool has_thousands(const MeterTable *table)
{
    bool whole = false, grouped = false;

    for (size_t i = 0; i < table->channels.count; i++) {
        const Channel *channel = &table->channels.items[i];
        for (size_t row = 0;
             channel->taken && channel->unit.per_kilo == 1000 && row < csv_row_count(table->csv);
             row++) {
            if (table->reader->rows.items[row].is_skipped || table->labels[row] != channel->label)
                continue;
            const char *cell = csv_cell(table->csv, row, channel->column);
            if (strpbrk(cell, ".,") ? !could_be_grouped(cell) : strspn(cell, "0123456789") > 3)
                return false;
            grouped |= strpbrk(cell, ".,") != NULL;
            whole |= !strpbrk(cell, ".,") && strspn(cell, "0123456789") >= 2;
        }
    }
    return whole && grouped;
}

/* Infinity for a row in another quantity, such as reactive power. */
static bool read_value(const MeterTable *table, const Channel *channel, size_t row, double *value)
{
    const Csv *csv = table->csv;
    CellQuantity cell = cell_quantity(csv_cell(csv, row, channel->column));

    if (!*cell.unit && cell_is_blank(cell.number)) {
        *value = !table->is_own && (table->has_flows || says_none_used(csv, row)) ? 0 : NAN;
        return true;
    }
    if (!csv_number_in(csv, row, channel->column, cell.number, value, table->reader->error))
        return false;
    if (!*cell.unit && table->unit_column != NONE && !is_price(channel))
        cell.unit = csv_cell(csv, row, table->unit_column);
    if (cell_is_blank(cell.unit) || strcmp(cell.unit, channel->unit_cell) == 0)
        return true;
    Unit unit = heading_unit(cell.unit);
    if (unit.per_kilo && unit.measure == channel->unit.measure && channel->unit.per_kilo)
        *value *= channel->unit.per_kilo / unit.per_kilo;
    else
        *value = INFINITY;
    return true;
}

static bool read_column(ValueReader *reading, Column *column)
{
    const MeterTable *table = reading->table;
    const Channel *channel = column->channel;
    bool grouped = reading->has_thousands && channel->unit.per_kilo == 1000;

    for (size_t row = 0; row < csv_row_count(table->csv); row++) {
        Entry entry = reading->reader->rows.items[row];
        if (entry.is_skipped || table->labels[row] != channel->label)
            continue;
        if (!read_value(table, channel, row, &entry.span.value))
            return false;
        if (grouped && fabs(entry.span.value) < 1000 &&
            could_be_grouped(csv_cell(table->csv, row, channel->column))) {
            entry.span.value = round(entry.span.value * 1000);
            reader_doubt(reading->reader, "guessed that a mark before three digits is one between "
                                          "thousands, as the other values in W or Wh are whole; "
                                          "--values w or wh reads it as a decimal mark");
        }
        if (!isinf(entry.span.value))
            *VECTOR_PUSH(column->entries) = entry;
    }
    if (!timeline_resolve(reading->reader, &column->entries,
                          table->logs_changes ? SPACING_CHANGES : SPACING_ROWS))
        return false;
    if (column->entries.count > 0)
        reading->last =
            MAX_OF(reading->last, column->entries.items[column->entries.count - 1].span.start);
    return true;
}

static bool is_on_minutes(const Entries *entries)
{
    for (size_t i = 0; i < entries->count; i++) {
        if (entries->items[i].span.start % MINUTE != 0)
            return false;
    }
    return true;
}

static bool is_constant(const Entries *entries)
{
    double least = INFINITY, most = -INFINITY;

    for (size_t i = 0; i < entries->count; i++) {
        least = fmin(least, entries->items[i].span.value);
        most = fmax(most, entries->items[i].span.value);
    }
    return least >= most;
}

static bool says_counter(const char *name)
{
    return text_has(name, "counter|cumul|kumul|stand |standen |lifetime| index |register reading"
                          "|meter reading|tot wh| 1 8 | 2 8 |total yield|gesamtertrag");
}

static void find_counters(ValueReader *reading)
{
    bool any = false;

    for (int pass = 0; pass < 2; pass++) {
        for (size_t i = 0; i < reading->columns.count; i++) {
            Column *column = &reading->columns.items[i];
            const Channel *channel = column->channel;
            if (is_price(channel) || column->unit.measure == MEASURE_COUNTER ||
                column->unit.measure == MEASURE_POWER || (pass == 1 && !any))
                continue;
            /* A register that hardly moves is a counter if those beside it are. */
            bool is_likely =
                pass == 1 || says_counter(channel->name) ||
                (reading->table->logs_changes && text_has(channel->name, "energ|kwh|total|today"));
            if (!values_are_counter(&column->entries, column->unit, is_likely) &&
                !(is_likely && is_constant(&column->entries) &&
                  (pass == 1 || reading->table->logs_changes)))
                continue;
            column->unit.measure = MEASURE_COUNTER;
            any = true;
            if (!says_counter(channel->name))
                reader_doubt(reading->reader, "guessed that the values are counters, as they keep "
                                              "rising; --values settles it");
        }
    }
}

/* The middle of its powers that are not 0, if the values are in kW or kWh. */
static double usual_kw(const ValueReader *reading, const Column *column)
{
    const Entry *items = column->entries.items;
    double *sizes = mem_array(column->entries.count + 1, sizeof(double));
    size_t count = 0;

    for (size_t i = column->unit.measure == MEASURE_COUNTER; i < column->entries.count; i++) {
        double size = fabs(items[i].span.value);
        if (column->unit.measure == MEASURE_COUNTER)
            size = (items[i].span.value - items[i - 1].span.value) * (double)HOUR /
                   (double)(items[i].span.start - items[i - 1].span.start);
        else if (column->unit.measure == MEASURE_ENERGY && reading->step)
            size *= (double)HOUR / (double)reading->step;
        if (size > 0)
            sizes[count++] = size;
    }
    double usual = median_of(sizes, count);
    free(sizes);
    return usual;
}

/* For a column that does not say: a log of changes has powers, and for hours it is all the same. */
static bool guess_measure(ValueReader *reading, Column *column)
{
    for (size_t i = 0; i < reading->columns.count && !column->unit.measure; i++) {
        if (!is_price(reading->columns.items[i].channel) && !reading->table->logs_changes &&
            reading->columns.items[i].unit.measure != MEASURE_COUNTER)
            column->unit = reading->columns.items[i].unit;
    }
    if (!column->unit.measure && (column->is_held || reading->step == HOUR))
        column->unit.measure = MEASURE_POWER;
    if (column->unit.measure)
        return true;
    if (reading->reader->options.in_site)
        return reader_fail(reading->reader, 0, "\"%s\" has no unit; name it load_kw or pv_kw",
                           column->channel->name);
    return reader_fail(
        reading->reader, 0,
        "it does not say whether \"%s\" is power or energy; give --values kw or w "
        "for mean power, kwh or wh for energy per row, or counter for a rising total",
        column->channel->name);
}

static const char *unit_text(Unit unit)
{
    static const char *const texts[][3] = {
        [MEASURE_POWER] = { "kW", "W", "MW" },
        [MEASURE_ENERGY] = { "kWh per row", "Wh per row", "MWh per row" },
        [MEASURE_COUNTER] = { "kWh counter", "Wh counter", "MWh counter" },
    };

    return texts[unit.measure][unit.per_kilo == 1 ? 0 : unit.per_kilo > 1 ? 1 : 2];
}

static void take_option(ValueReader *reading)
{
    static const Unit units[] = { [VALUES_KW] = { MEASURE_POWER, 1 },
                                  [VALUES_W] = { MEASURE_POWER, 1000 },
                                  [VALUES_KWH] = { MEASURE_ENERGY, 1 },
                                  [VALUES_WH] = { MEASURE_ENERGY, 1000 },
                                  [VALUES_COUNTER] = { MEASURE_COUNTER, 1 } };
    ValueKind given = reading->reader->options.values;

    for (size_t i = 0; i < reading->columns.count; i++) {
        Unit *unit = &reading->columns.items[i].unit;
        bool keeps_size =
            given == VALUES_COUNTER && unit->measure == MEASURE_ENERGY && unit->per_kilo;
        *unit = (Unit){ units[given].measure, keeps_size ? unit->per_kilo : units[given].per_kilo };
    }
    reading->reader->report->used[READ_VALUES] = true;
}

static bool guess_units(ValueReader *reading)
{
    double largest[MEASURE_COUNTER + 1] = { 0 };

    find_counters(reading);
    for (size_t i = 0; i < reading->columns.count; i++) {
        Column *column = &reading->columns.items[i];
        if (is_price(column->channel))
            continue;
        /* A log of changes has powers and counters, whatever else a name suggests. */
        if (reading->table->logs_changes && column->unit.measure == MEASURE_ENERGY)
            column->unit.measure = column->unit.per_kilo ? MEASURE_COUNTER : MEASURE_POWER;
        if (!column->unit.measure && !guess_measure(reading, column))
            return false;
        if (!column->unit.per_kilo)
            largest[column->unit.measure] =
                fmax(largest[column->unit.measure], usual_kw(reading, column));
        if (column->channel->unit.measure == MEASURE_POWER && column->unit.per_kilo == 1 &&
            !is_constant(&column->entries) && usual_kw(reading, column) > LARGE_KW &&
            values_are_counter(&column->entries, column->unit, false))
            reader_doubt(reading->reader,
                         "warning: \"%s\" is large and only rises, so it may be a counter and no "
                         "power; if so, give --values counter",
                         column->channel->name);
    }
    for (size_t i = 0; i < reading->columns.count; i++) {
        Column *column = &reading->columns.items[i];
        if (is_price(column->channel))
            continue;
        if (!column->unit.per_kilo)
            column->unit.per_kilo = largest[column->unit.measure] > LARGE_KW ? 1000 : 1;
        if (!column->channel->unit.per_kilo)
            reader_doubt(reading->reader,
                         "guessed the unit, %s, from the values; --values settles it",
                         unit_text(column->unit));
    }
    return true;
}

static PriceUnit price_unit_of(const ValueReader *reading, const Column *column)
{
    PriceUnit unit = reading->reader->options.unit;

    unit = unit ? unit : heading_price_unit(column->channel->name);
    return unit ? unit : PRICE_UNIT_KWH;
}

static bool make_track(ValueReader *reading, Column *column)
{
    const MeterTable *table = reading->table;
    Entries *entries = &column->entries;
    bool price = is_price(column->channel);
    double divisor = price ? price_divisor(price_unit_of(reading, column)) : column->unit.per_kilo;
    Spacing spacing = table->label_count > 1 ? SPACING_REGISTER : SPACING_EXPORT;

    if (table->is_own)
        spacing = table->has_buy ? SPACING_FREE : SPACING_ROWS;

    for (size_t i = 0; i < entries->count; i++)
        entries->items[i].span.value /= divisor;
    if (!price && column->unit.measure == MEASURE_COUNTER)
        counter_to_powers(reading->reader, column->channel->name, entries,
                          column->channel->taken == 1U << ROLE_GRID,
                          table->logs_changes ? reading->last : 0);
    else if (column->is_held && (price || column->unit.measure == MEASURE_POWER))
        entries_hold(entries, reading->last,
                     table->is_own_export  ? NEVER
                     : table->logs_changes ? LONGEST_HOLD
                                           : MAX_OF(HOUR, 4 * reading->step));
    else
        entries_set_spans(reading->reader, entries, spacing, reading->step);
    for (size_t i = 0; !price && column->unit.measure == MEASURE_ENERGY && i < entries->count;
         i++) {
        Span *span = &entries->items[i].span;
        span->value /= (double)(span->end - span->start) / (double)HOUR;
    }
    return timeline_track(reading->reader, entries, &column->track);
}

static double sum_of_all(double a, double b)
{
    return a + b;
}

static double sum_of_any(double a, double b)
{
    return isnan(a) ? b : isnan(b) ? a : a + b;
}

static double size_of(double a, UNUSED double b)
{
    return fabs(a);
}

/* A column that holds the sum of the others, as "Import" beside "Import T1" and "Import T2". */
static const Column *find_sum(const ValueReader *reading, Role role)
{
    const Column *sum = NULL;
    double parts = 0;

    for (size_t i = 0; i < reading->columns.count; i++) {
        const Column *column = &reading->columns.items[i];
        if (!(column->channel->taken >> role & 1))
            continue;
        if (heading_names_part(column->channel->name))
            parts += track_total(&column->track);
        else if (sum)
            return NULL;
        else
            sum = column;
    }
    return sum && parts != 0 && fabs(track_total(&sum->track) - parts) <= 0.02 * fabs(parts) ? sum
                                                                                             : NULL;
}

/* The same values again under the same name, but for longer rows. */
static bool is_coarse_copy(const ValueReader *reading, const Column *column)
{
    for (size_t i = 0; i < reading->columns.count; i++) {
        const Column *other = &reading->columns.items[i];
        if (strcmp(other->channel->name, column->channel->name) == 0 &&
            2 * other->track.count > 3 * column->track.count &&
            fabs(track_total(&other->track) / track_total(&column->track) - 1) < 0.05)
            return true;
    }
    return false;
}

/* Tariff registers take turns, so one is enough. Counters and phases must all be there. */
static void add_up(const ValueReader *reading, Role role, MeterFlow *flow, Buffer *out)
{
    const Column *sum = find_sum(reading, role), *last = NULL;

    for (size_t i = 0; i < reading->columns.count; i++) {
        const Column *column = &reading->columns.items[i];
        if (!(column->channel->taken >> role & 1) || (sum && column != sum) ||
            is_coarse_copy(reading, column))
            continue;
        bool needs_all = last && (column->is_held || (column->unit.measure == MEASURE_COUNTER));
        track_apply(&flow->track, needs_all ? sum_of_all : sum_of_any, &column->track);
        buffer_printf(&flow->name, "%s\"%s\"", last ? " + " : "", column->channel->name);
        if (last && role == ROLE_LOAD && !column->channel->is_asked && !reading->table->has_flows)
            reader_doubt(reading->reader,
                         "guessed that the columns of load add up; --load-column settles it");
        last = column;
    }
    if (!last)
        return;
    if (last->channel == reading->table->irradiance) {
        irradiance_settle(reading->table, &flow->track);
        buffer_printf(out, "irradiance %s as %s/m²; ", flow->name.data, unit_text(last->unit));
        return;
    }
    /* Some write what leaves the site, or the panels, as negative. */
    if (!last->channel->is_own && role != ROLE_GRID && role < ROLE_BATTERY && role != ROLE_LOAD &&
        role != ROLE_IMPORT && track_total(&flow->track) < 0)
        track_apply(&flow->track, size_of, NULL);
    buffer_printf(out, "%s %s as %s; ", role_names[role], flow->name.data,
                  role >= ROLE_BUY ? price_unit_texts[price_unit_of(reading, last)]
                                   : unit_text(last->unit));
}

static void describe(ValueReader *reading, Meter *file)
{
    Reader *reader = reading->reader;
    Buffer *out = &reader->report->taken;
    bool has_spans = false;

    buffer_printf(out, "%s: read ", reader->name);
    for (Role role = 0; role < ROLES; role++)
        add_up(reading, role, &file->flows[role], out);
    for (size_t i = 0; i < reading->columns.count; i++) {
        const Column *column = &reading->columns.items[i];
        has_spans |=
            !column->is_held && column->unit.measure != MEASURE_COUNTER &&
            !(column->channel == reading->table->irradiance && reading->table->has_moments);
    }
    reader->report->used[READ_STAMPS] |= has_spans && reader->takes_stamps;
    reader_describe_times(reader, has_spans ? NULL : "moments of reading", out);
    buffer_add(out, "\n", 1);
}

static bool read_columns(ValueReader *reading, Meter *file)
{
    MeterTable *table = reading->table;

    for (size_t i = 0; i < table->channels.count; i++) {
        if (!table->channels.items[i].taken)
            continue;
        Column *column = VECTOR_PUSH(reading->columns);
        *column =
            (Column){ .channel = &table->channels.items[i], .unit = table->channels.items[i].unit };
        if (!read_column(reading, column))
            return false;
        bool on_minutes = is_on_minutes(&column->entries);
        column->is_held =
            table->logs_changes || (!table->is_own && !on_minutes && !reading->reader->marks_end &&
                                    !entries_are_regular(&column->entries));
        file->is_uneven |= !table->is_own && (column->is_held || !on_minutes);
    }
    return true;
}

bool channels_read(MeterTable *table, Meter *file)
{
    Reader *reader = table->reader;
    ValueReader reading = { table, reader, .step = entries_usual_step(&reader->rows),
                            .last = INT64_MIN };
    reading.has_thousands = !reader->options.values && has_thousands(table);
    bool ok = read_columns(&reading, file);

    if (ok && reader->options.values)
        take_option(&reading);
    ok = ok && (reader->options.values || guess_units(&reading));
    for (size_t i = 0; ok && i < reading.columns.count; i++)
        ok = make_track(&reading, &reading.columns.items[i]);
    if (ok)
        describe(&reading, file);
    for (size_t i = 0; i < reading.columns.count; i++) {
        free(reading.columns.items[i].entries.items);
        track_deinit(&reading.columns.items[i].track);
    }
    free(reading.columns.items);
    return ok;
}

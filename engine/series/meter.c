/* Puts the flows of one or more meter files together as the site's load and PV. */
#include "series_private.h"

#include <math.h>
#include <string.h>

#define LONGEST_NIGHT (20 * HOUR)
/* As a share of the peak: PV below this may be the last or the first of a day. */
#define DIM_PV 0.1
#define LARGE_KW 100

static double first_known(double a, double b)
{
    return isnan(a) ? b : a;
}

static double plus(double a, double b)
{
    return a + b;
}

static double minus(double a, double b)
{
    return a - b;
}

static double one_where_both(double a, double b)
{
    return isnan(a + b) ? NAN : 1;
}

static double difference(double a, double b)
{
    return fabs(a - b) > 0.001 + 0.01 * fabs(a) ? 1 : NAN;
}

/* The hours for which `operation` gives 1. */
static double hours_of(const Track *a, TrackOperation *operation, const Track *b)
{
    Track copy = { 0 };

    track_apply(&copy, first_known, a);
    track_apply(&copy, operation, b);
    double hours = track_total(&copy);
    track_deinit(&copy);
    return hours;
}

static bool has(const Meter *meter, Role role)
{
    return meter->flows[role].name.data != NULL;
}

static void flow_deinit(MeterFlow *flow)
{
    track_deinit(&flow->track);
    buffer_deinit(&flow->name);
}

void meter_deinit(Meter *meter)
{
    for (Role role = 0; role < ROLES; role++)
        flow_deinit(&meter->flows[role]);
    free(meter->choices);
}

/* Files follow each other in time, or else they are parts, such as phases, under other names. */
static bool merge_flow(Reader *reader, MeterFlow *flow, const MeterFlow *more, Role role)
{
    double shared = hours_of(&flow->track, one_where_both, &more->track);
    bool is_same = strstr(buffer_text(&flow->name), more->name.data) != NULL;

    if (is_same && hours_of(&flow->track, difference, &more->track) > 0.25 * shared + 1)
        return reader_fail(reader, 0,
                           "an earlier file has other values of %s for the same times; if this one "
                           "holds PV or export, give it with --pv-series",
                           more->name.data);
    bool adds = !is_same && role < ROLE_BUY &&
                2 * shared > fmin(hours_of(&more->track, one_where_both, &more->track),
                                  hours_of(&flow->track, one_where_both, &flow->track));
    if (adds)
        reader_doubt(reader, "guessed that its %s adds to that of the file before",
                     role_names[role]);
    track_apply(&flow->track, adds ? plus : first_known, &more->track);
    if (!is_same)
        buffer_printf(&flow->name, "%s", more->name.data);
    return true;
}

/* Whether six hours of each day, in a row, have next to none of it. */
static bool follows_the_sun(const Track *track)
{
    double by_hour[24] = { 0 }, total = 0;

    if (track->count < 6 || track->items[0].end - track->items[0].start > 2 * HOUR ||
        track->items[track->count - 1].end - track->items[0].start < 23 * HOUR)
        return false;
    for (size_t i = 0; i < track->count; i++) {
        size_t hour = (size_t)((track->items[i].start % DAY + DAY) % DAY / HOUR);
        by_hour[hour] += fabs(track->items[i].value);
        total += fabs(track->items[i].value);
    }
    for (size_t first = 0; total > 0 && first < 24; first++) {
        double night = 0;
        for (size_t hour = first; hour < first + 6; hour++)
            night += by_hour[hour % 24];
        if (night < 0.004 * total)
            return true;
    }
    return false;
}

static void name_the_unnamed(Reader *reader, Meter *file)
{
    bool is_pv = follows_the_sun(&file->flows[ROLE_LOAD].track);

    reader_doubt(reader,
                 "guessed that %s is %s; --load-column, --pv-column or --import-column "
                 "settles it",
                 buffer_text(&file->flows[ROLE_LOAD].name),
                 is_pv ? "PV after all, as it is 0 at night" : "the load");
    if (is_pv) {
        file->flows[ROLE_PV] = file->flows[ROLE_LOAD];
        file->flows[ROLE_LOAD] = (MeterFlow){ 0 };
    }
}

/* An inverter without a meter still has the meter's columns. */
static void drop_idle_grid(Reader *reader, Meter *file)
{
    if (track_total(&file->flows[ROLE_IMPORT].track) != 0 ||
        track_total(&file->flows[ROLE_EXPORT].track) != 0 ||
        hours_of(&file->flows[ROLE_PV].track, one_where_both, &file->flows[ROLE_PV].track) < 24)
        return;
    reader_doubt(reader, "warning: import and export are always 0, and are left out");
    flow_deinit(&file->flows[ROLE_IMPORT]);
    flow_deinit(&file->flows[ROLE_EXPORT]);
}

bool meter_add_table(Meter *meter, Reader *reader, const Csv *csv, const bool *is_time)
{
    MeterTable table = { reader, csv, is_time,
                         .labels = mem_array(csv_row_count(csv), sizeof(uint16_t)) };
    Meter file = { 0 };
    bool ok = channels_find(&table) && channels_choose(&table) && channels_read(&table, &file);

    if (ok && has(&file, ROLE_PV) && has(&file, ROLE_IMPORT))
        drop_idle_grid(reader, &file);
    if (ok && table.is_unnamed)
        name_the_unnamed(reader, &file);
    for (Role role = 0; ok && role < ROLES; role++)
        ok = !file.flows[role].name.data ||
             merge_flow(reader, &meter->flows[role], &file.flows[role], role);
    meter->is_uneven |= file.is_uneven;
    meter->is_export |= !table.is_own;
    meter->is_irradiance |= table.irradiance != NULL;
    free(meter->choices);
    meter->choices = channels_list(&table);
    meter_deinit(&file);
    free(table.channels.items);
    free(table.labels);
    return ok;
}

/* Inverters log nothing at night. `around` is the time in which PV is wanted. */
static void fill_nights(Reader *reader, Track *pv, Span around, const Track *load)
{
    Track nights = { 0 };
    double peak = 0;

    for (size_t i = 0; i < pv->count; i++)
        peak = fmax(peak, pv->items[i].value);
    for (size_t i = 0; pv->count > 0 && i <= pv->count; i++) {
        Span before = i > 0 ? pv->items[i - 1] : (Span){ 0, around.start, 0 };
        Span after = i < pv->count ? pv->items[i] : (Span){ around.end, 0, 0 };
        Duration length = after.start - before.end;
        if (length > 0 && length <= LONGEST_NIGHT &&
            fmax(before.value, after.value) <= DIM_PV * peak)
            *VECTOR_PUSH(nights) = (Span){ before.end, after.start, 0 };
    }
    if (hours_of(&nights, one_where_both, load->count ? load : &nights) > 0)
        reader_doubt(reader,
                     "guessed that PV is 0 in %zu %s without values, between times with "
                     "next to none",
                     nights.count, nights.count == 1 ? "stretch" : "stretches");
    track_apply(pv, first_known, &nights);
    track_deinit(&nights);
}

static double zero_where_known(double a, double b)
{
    return !isnan(a) ? a : isnan(b) ? NAN : 0;
}

static double zero_where_positive(double a, double b)
{
    return !isnan(a) ? a : b > 0 ? 0 : NAN;
}

/* Many exports have no row, or an empty cell, for the direction in which nothing went. */
static void fill_directions(Reader *reader, Track *import, Track *export)
{
    size_t before = import->count + export->count;
    double lacking =
        hours_of(import, one_where_both, import) - hours_of(import, one_where_both, export);

    track_apply(import, zero_where_positive, export);
    track_apply(export, zero_where_known, import);
    if (lacking > 1e-6 && before != import->count + export->count)
        reader_doubt(reader, "guessed that nothing was exported in %.6g h that have only an import",
                     round(lacking * 100) / 100);
}

static double positive_part(double a, UNUSED double b)
{
    return isnan(a) ? NAN : fmax(a, 0);
}

static double plus_negative_part(double a, double b)
{
    return isnan(b) ? NAN : (isnan(a) ? 0 : a) + fmax(-b, 0);
}

static void add_flow(Track *sum, const Meter *meter, Role role, TrackOperation *operation)
{
    if (has(meter, role))
        track_apply(sum, operation, &meter->flows[role].track);
}

/* What the site would take from the grid without its battery: load less PV. */
static Track net_of(Reader *reader, const Meter *meter)
{
    Track net = { 0 };

    add_flow(&net, meter, has(meter, ROLE_IMPORT) ? ROLE_IMPORT : ROLE_GRID, first_known);
    if (has(meter, ROLE_IMPORT))
        add_flow(&net, meter, ROLE_EXPORT, minus);
    add_flow(&net, meter, ROLE_DISCHARGE, plus);
    add_flow(&net, meter, ROLE_CHARGE, minus);
    add_flow(&net, meter, ROLE_BATTERY, plus);
    if (has(meter, ROLE_GRID) && !has(meter, ROLE_IMPORT))
        reader_doubt(reader, "guessed that %s is positive for import",
                     meter->flows[ROLE_GRID].name.data);
    if (has(meter, ROLE_BATTERY))
        reader_doubt(reader,
                     "guessed that %s is positive for discharge; --import-column leaves it out",
                     meter->flows[ROLE_BATTERY].name.data);
    return net;
}

static Span extent_of(const Meter *meter)
{
    Span extent = { NEVER, INT64_MIN, 0 };

    for (Role role = 0; role < ROLE_BUY; role++) {
        const Track *track = &meter->flows[role].track;
        if (track->count > 0)
            extent = (Span){ MIN_OF(extent.start, track->items[0].start),
                             MAX_OF(extent.end, track->items[track->count - 1].end), 0 };
    }
    return extent;
}

/* A meter that cannot see PV gives one signed flow, whose negative part is PV that was exported. */
static void split_by_sign(Track *load, Track *pv)
{
    track_apply(pv, plus_negative_part, load);
    track_apply(load, positive_part, NULL);
}

/* Leaves the site's load and PV in the flows of those names. */
static void derive(Meter *meter, Reader *reader)
{
    Track *load = &meter->flows[ROLE_LOAD].track, *pv = &meter->flows[ROLE_PV].track;
    Track *import = &meter->flows[ROLE_IMPORT].track, *export = &meter->flows[ROLE_EXPORT].track;
    bool has_grid = has(meter, ROLE_IMPORT) || has(meter, ROLE_GRID);
    bool has_battery = has(meter, ROLE_CHARGE) || has(meter, ROLE_BATTERY);

    if (meter->is_export)
        fill_nights(reader, pv, extent_of(meter), load->count ? load : import);
    if (has(meter, ROLE_LOAD) && has(meter, ROLE_PV))
        return;
    /* Beside an export, "consumption" is what the meter saw of it. */
    if (has(meter, ROLE_EXPORT) && (has(meter, ROLE_IMPORT) || !has_grid))
        fill_directions(reader, has_grid ? import : load, export);
    Track net = has_grid ? net_of(reader, meter) : (Track){ 0 };
    if (has_grid && has(meter, ROLE_PV)) {
        track_apply(load, first_known, pv);
        track_apply(load, plus, &net);
        if (!has(meter, ROLE_EXPORT) && !has(meter, ROLE_GRID))
            reader_doubt(reader,
                         "warning: there is no export, so all PV counts as used on the site; "
                         "if the import is the whole load, give it with --load-column");
    } else if (has_grid && has(meter, ROLE_LOAD)) {
        track_apply(pv, first_known, load);
        track_apply(pv, minus, &net);
    } else if (has(meter, ROLE_EXPORT) && !has(meter, ROLE_PV) && !has(meter, ROLE_GRID) &&
               !has_battery) {
        track_apply(load, first_known, import);
        track_apply(pv, first_known, export);
    } else if (has_grid || (has(meter, ROLE_LOAD) && meter->is_export)) {
        track_apply(load, first_known, &net);
        split_by_sign(load, pv);
    }
    track_deinit(&net);
}

static void check_plausible(Reader *reader, const Series *series, double load_kwh, double pv_kwh,
                            double hours)
{
    double negative = 0;

    for (size_t i = 0; i < series->count; i++)
        negative -= fmin(series->items[i].load_kw, 0) * slot_hours(&series->items[i]);
    if (fmax(load_kwh, pv_kwh) / hours > LARGE_KW)
        reader_doubt(reader,
                     "warning: a mean of %.0f kW is far more than a home has; if the values "
                     "are W or a counter, give --values",
                     fmax(load_kwh, pv_kwh) / hours);
    else if (fmax(load_kwh, pv_kwh) > 0 && fmax(load_kwh, pv_kwh) / hours < 0.005 && hours >= 24)
        reader_doubt(reader, "warning: a mean of %.1f W is far less than a home has; see --values",
                     1000 * fmax(load_kwh, pv_kwh) / hours);
    if (reader->report->is_export && negative > 0.05 * (load_kwh + negative))
        reader_doubt(reader,
                     "warning: the load comes out negative by %.1f kWh; check the columns, "
                     "and that all files keep the same time",
                     negative);
    if (reader->report->is_export && hours / (double)series->count > 12)
        reader_doubt(reader, "warning: rows of a day or more hide what a battery does; export "
                             "hours or quarter hours");
}

static bool describe(Reader *reader, const Series *series)
{
    const Zone *zone = reader->options.zone;
    Series known = { 0 };
    double load_kwh = 0, pv_kwh = 0, hours = 0;

    for (size_t i = 0; i < series->count; i++) {
        Slot slot = series->items[i];
        if (reader->kind == SERIES_FORECAST ? isnan(slot.load_kw) && isnan(slot.pv_kw)
                                            : isnan(slot.load_kw + slot.pv_kw))
            continue;
        *VECTOR_PUSH(known) = slot;
        load_kwh += first_known(slot.load_kw, 0) * slot_hours(&slot);
        pv_kwh += first_known(slot.pv_kw, 0) * slot_hours(&slot);
        hours += slot_hours(&slot);
    }
    if (known.count == 0)
        return reader_fail(reader, 0,
                           series->count ? "no time has values of both load and PV"
                                         : "there are no values in it");
    WallTime from = series->items[0].start, to = series->items[series->count - 1].end;
    Holes holes = series_holes(&known, from, to, zone);
    buffer_printf(
        &reader->report->taken, "%s: %s to %s (%s) in %zu slots; load %.*f kWh, %s %.*f %s; %s%s\n",
        reader->name, slot_time_text(zone, from).text, slot_time_text(zone, to).text,
        zone ? zone_name(zone) : "UTC", known.count, load_kwh < 100 ? 2 : 1, load_kwh,
        series->is_irradiance ? "irradiance" : "PV", pv_kwh < 100 ? 2 : 1, pv_kwh,
        series->is_irradiance ? "kWh/m²" : "kWh",
        holes.count ? "missing are " : "nothing is missing", holes.count ? holes.text : "");
    if (reader->kind != SERIES_FORECAST)
        check_plausible(reader, &known, load_kwh, pv_kwh, hours);
    series_deinit(&known);
    return true;
}

static bool check_options(const Meter *meter, Reader *reader)
{
    for (Role role = 0; role < READ_FLOWS; role++) {
        if (reader->options.flow_columns[role] && !reader->report->used[role])
            return reader_fail(
                reader, 0, "no column or register is named \"%.60s\"; for --%s, there are %s",
                reader->options.flow_columns[role], read_setting_names[role], meter->choices);
    }
    if (reader->kind == SERIES_FULL && !has(meter, ROLE_BUY))
        return reader_fail(reader, 0,
                           "there is no column buy; give the prices with --prices FILE or "
                           "--tariff, or name their column with --column");
    return true;
}

bool meter_finish(Meter *meter, Reader *reader, Series *series)
{
    Track *load = &meter->flows[ROLE_LOAD].track, *pv = &meter->flows[ROLE_PV].track;
    Track *buy = &meter->flows[ROLE_BUY].track;

    if (!check_options(meter, reader))
        return false;
    reader->report->is_export |= meter->is_export && reader->kind != SERIES_FORECAST;
    if (reader->kind != SERIES_FORECAST) {
        derive(meter, reader);
        if (!has(meter, ROLE_PV) && pv->count == 0)
            track_apply(pv, zero_where_known, load);
        if (!has(meter, ROLE_LOAD) && !has(meter, ROLE_IMPORT) && !has(meter, ROLE_GRID)) {
            track_apply(load, zero_where_known, pv);
            reader_doubt(reader,
                         "warning: there is no load, only PV or export; add the meter's file");
        }
    }
    if (has(meter, ROLE_BUY)) {
        prices_check_size(reader, buy);
        reader->report->used[READ_UNIT] = true;
        reader->report->has_own_sell |= has(meter, ROLE_SELL);
    }
    Series result = tracks_to_series(
        buy, has(meter, ROLE_SELL) ? &meter->flows[ROLE_SELL].track : buy, load, pv);
    Span extent = extent_of(meter);
    result.is_irradiance = meter->is_irradiance;
    if (meter->is_uneven && result.count > 0 && extent.start < extent.end) {
        if ((extent.end - extent.start) / QUARTER > SERIES_MAX_SLOTS) {
            series_deinit(&result);
            return reader_fail(reader, 0, "it spans more than the limit of %d quarter hours",
                               SERIES_MAX_SLOTS);
        }
        Series fine = result;
        result = series_resampled(&fine, QUARTER);
        series_deinit(&fine);
    }
    if (describe(reader, &result)) {
        *series = result;
        return true;
    }
    series_deinit(&result);
    return false;
}

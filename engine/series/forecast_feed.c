/* The replies of forecast services, whose times are not those of a row. */
#include "series_private.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

static bool add_slot(Reader *reader, Csv *table, Stamp start, Stamp end, double pv_kw)
{
    TimeText from = stamp_text(start), to = stamp_text(end);
    char value[32];

    snprintf(value, sizeof(value), "%.17g", pv_kw);
    const char *cells[] = { from.text, to.text, isnan(pv_kw) ? "" : value };
    return csv_add_row(table, 0, cells, COUNT_OF(cells), reader->error);
}

/* Mean kW over the `period`, such as "PT30M", up to `period_end`. */
static bool read_solcast(Reader *reader, const json_t *list, Csv *table)
{
    for (size_t i = 0; i < json_array_size(list); i++) {
        const json_t *record = json_array_get(list, i);
        const char *period = json_string_value(json_object_get(record, "period"));
        Duration length = period ? period_length(period) : 0;
        Stamp start, end;
        double pv_kw;
        if (!feed_stamp(reader, i + 1, json_object_get(record, "period_end"), "period_end", &end) ||
            !feed_number(reader, i + 1, json_object_get(record, "pv_estimate"), "pv_estimate",
                         &pv_kw))
            return false;
        if (!length)
            return reader_fail(reader, 0, "entry %zu: \"period\" is not such as PT30M", i + 1);
        start = end;
        start.local -= length;
        if (!add_slot(reader, table, start, end, pv_kw))
            return false;
    }
    return true;
}

/* Watts at moments, from sunrise to sunset: a slot lies between two, and has their mean. */
static bool read_forecast_solar(Reader *reader, json_t *watts, Csv *table)
{
    Entry last = { 0 }, next = { 0 };
    const char *key;
    json_t *value;
    size_t count = 0;

    json_object_foreach (watts, key, value) {
        if (!times_parse(key, DATE_YEAR_FIRST, &next))
            return reader_fail(reader, 0, "\"%.60s\" is not a time", key);
        if (!feed_number(reader, ++count, value, key, &next.span.value) ||
            (count > 1 && !add_slot(reader, table, last.start, next.start,
                                    (last.span.value + next.span.value) / 2000)))
            return false;
        last = next;
    }
    return true;
}

bool table_from_forecast(Reader *reader, json_t *root, Csv **table)
{
    json_t *watts = json_object_get(json_object_get(root, "result"), "watts");
    json_t *solcast = json_object_get(root, "forecasts");
    const char *zone = json_string_value(
        json_object_get(json_object_get(json_object_get(root, "message"), "info"), "timezone"));

    if (reader->kind != SERIES_FORECAST)
        return true;
    if (!watts && !solcast)
        return table_from_open_meteo_json(reader, root, table);
    Csv *csv = csv_new(reader->name, NULL);
    bool ok = solcast ? read_solcast(reader, solcast, csv)
                      : (!zone || reader_imply_zone(reader, zone, false)) &&
                            read_forecast_solar(reader, watts, csv);
    csv_set_headings(csv, 0, (const char *[]){ "start", "end", "pv_kw" }, 3);
    if (ok)
        *table = csv;
    else
        csv_free(csv);
    return ok;
}

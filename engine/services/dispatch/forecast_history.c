/*
 * A plan rests on a forecast that looks hours ahead, so the errors to learn are those of one as
 * old. A quarter hour is therefore kept once, well before it comes, and is never revised.
 *
 * One record a UTC day, in a ring: { source, irradiance, day, pv: [10 mW, ...] }, with null for
 * unknown. The unit is small, since that of an irradiance may be any.
 */
#include "forecast_history.h"

#include <math.h>
#include <stdio.h>

#include "wattloop/base/value.h"
#include "wattloop/planner/policy.h"

#define RECORD_KIND "forecast_pv"
#define DAYS_KEPT (DISPATCH_HISTORY / DAY + 3)
#define PER_KW 1e5
#define LEAD (12 * HOUR)
/* So much is added at a time, to spare the disk. */
#define BATCH (6 * HOUR)
/* The plan compares the present with the newest forecast, which may know of its clouds. */
#define PRESENT HOUR

typedef struct RingKey {
    char text[24];
} RingKey;

static RingKey key_of(int64_t day)
{
    RingKey key;

    snprintf(key.text, sizeof(key.text), "%02d", (int)(day % DAYS_KEPT));
    return key;
}

/* A copy of the day's values, which may be none. */
static json_t *values_of(const ForecastHistory *history, int64_t day, bool is_irradiance)
{
    json_t *record = store_get(history->store, RECORD_KIND, key_of(day).text), *values;
    json_int_t source, its_day;
    int irradiance;
    bool fits = json_unpack(record, "{sI sb sI so}", "source", &source, "irradiance", &irradiance,
                            "day", &its_day, "pv", &values) == 0 &&
                source == history->source && irradiance == is_irradiance && its_day == day &&
                json_is_array(values);

    values = fits ? json_copy(values) : json_array();
    json_decref(record);
    return values;
}

static double kw_at(const json_t *values, size_t index)
{
    return value_number(value_from_json(json_array_get(values, index))) / PER_KW;
}

static void add_to_day(const ForecastHistory *history, int64_t day, WallTime from, WallTime to,
                       const Series *forecast)
{
    json_t *values = values_of(history, day, forecast->is_irradiance);
    bool changed = false;

    for (size_t i = 0; i < DAY / QUARTER; i++) {
        WallTime start = day * DAY + (Duration)i * QUARTER;
        double kw = series_mean(forecast, start, start + QUARTER).pv_kw;
        if (start + QUARTER <= from || start >= to || isnan(kw) || !isnan(kw_at(values, i)))
            continue;
        while (json_array_size(values) <= i)
            json_array_append_new(values, json_null());
        json_array_set_new(values, i, json_integer(llround(kw * PER_KW)));
        changed = true;
    }
    if (changed)
        store_put(history->store, RECORD_KIND, key_of(day).text,
                  json_pack("{sI sb sI sO}", "source", (json_int_t)history->source, "irradiance",
                            forecast->is_irradiance, "day", (json_int_t)day, "pv", values));
    json_decref(values);
}

void forecast_history_add(const ForecastHistory *history, WallTime now, const Series *forecast)
{
    WallTime to = now - now % BATCH + BATCH + LEAD;

    for (int64_t day = day_of_time(now); day * DAY < to; day++)
        add_to_day(history, day, now, to, forecast);
}

Series forecast_history_read(const ForecastHistory *history, WallTime now, const Series *forecast,
                             WallTime to)
{
    WallTime join = now - now % QUARTER - PRESENT;
    Series newest = series_cut(forecast, join, to);
    Series all = { .is_irradiance = forecast->is_irradiance };

    for (int64_t day = day_of_time(now - DISPATCH_HISTORY); day * DAY < join; day++) {
        json_t *values = values_of(history, day, all.is_irradiance);
        for (size_t i = 0; i < MIN_OF(json_array_size(values), (size_t)(DAY / QUARTER)); i++) {
            WallTime start = day * DAY + (Duration)i * QUARTER;
            if (start < join && !isnan(kw_at(values, i)))
                *VECTOR_PUSH(all) =
                    (Slot){ start, start + QUARTER, NAN, NAN, NAN, kw_at(values, i) };
        }
        json_decref(values);
    }
    for (size_t i = 0; i < newest.count; i++)
        *VECTOR_PUSH(all) = newest.items[i];
    series_deinit(&newest);
    return all;
}

/*
 * One record a UTC day, under its date: { load: [W, ...], pv: [W, ...] }, with null for unknown. If
 * PV was held back, `held` has true for those quarters.
 */
#include "load_history.h"

#include <math.h>

#include "held_pv.h"

#define RECORD_KIND "load_and_pv"
#define DAYS_KEPT (DISPATCH_HISTORY / DAY + 2)
#define LEAST_HELD (3 * MINUTE)

static TimeText key_of(int64_t day)
{
    TimeText key = wall_text(day * DAY);

    key.text[10] = '\0';
    return key;
}

/* By count and not by age, so that a wrong clock cannot wipe what was learned. */
static void drop_oldest(Store *store)
{
    json_t *records = store_list(store, RECORD_KIND), *record;
    size_t count = json_object_size(records);
    const char *key;

    json_object_foreach (records, key, record) {
        if (count-- > DAYS_KEPT)
            store_put(store, RECORD_KIND, key, NULL);
    }
    json_decref(records);
}

/* Takes the value. */
static void set_item(json_t *record, const char *key, size_t index, json_t *value)
{
    if (!json_is_array(json_object_get(record, key)))
        json_object_set_new(record, key, json_array());
    json_t *list = json_object_get(record, key);
    while (json_array_size(list) <= index)
        json_array_append_new(list, json_null());
    json_array_set_new(list, index, value);
}

static void write_quarter(const LoadHistory *load_history)
{
    int64_t day = day_of_time(load_history->quarter);
    size_t index = (size_t)((load_history->quarter - day * DAY) / QUARTER);
    json_t *old = store_get(load_history->store, RECORD_KIND, key_of(day).text);
    json_t *record = json_is_object(old) ? json_deep_copy(old) : json_object();
    double to_watts = 1000 / (double)load_history->known;
    bool held = load_history->held >= LEAST_HELD;

    set_item(record, "load", index, json_integer(llround(load_history->load_sum * to_watts)));
    set_item(record, "pv", index, json_integer(llround(load_history->pv_sum * to_watts)));
    if (held || json_object_get(record, "held"))
        set_item(record, "held", index, json_boolean(held));
    store_put(load_history->store, RECORD_KIND, key_of(day).text, record);
    if (!old)
        drop_oldest(load_history->store);
    json_decref(old);
}

static void add_part(LoadHistory *load_history, Duration length, const Readings *readings)
{
    if (!readings_have_powers(readings))
        return;
    load_history->known += length;
    load_history->held += readings->held_back ? length : 0;
    load_history->load_sum += readings->base_kw * (double)length;
    load_history->pv_sum += readings->pv_kw * (double)length;
}

void load_history_add(LoadHistory *load_history, WallTime now, Duration length,
                      const Readings *readings)
{
    WallTime quarter = now - now % QUARTER;
    Duration in_this = MIN_OF(length, now - quarter);

    if (quarter != load_history->quarter) {
        add_part(load_history, length - in_this, readings);
        if (load_history->quarter > 0 && load_history->known >= QUARTER / 3)
            write_quarter(load_history);
        *load_history = (LoadHistory){ .store = load_history->store, .quarter = quarter };
    }
    add_part(load_history, in_this, readings);
}

void load_history_fill_day(Store *store, const Readings *readings)
{
    LoadHistory past = { .store = store };
    WallTime end = readings->time - readings->time % QUARTER;

    for (WallTime time = end - DAY; time <= end; time += QUARTER)
        load_history_add(&past, time, QUARTER, readings);
}

static double kw_at(const json_t *record, const char *key, size_t index)
{
    return value_number(value_from_json(json_array_get(json_object_get(record, key), index))) /
           1000;
}

Series load_history_read(const LoadHistory *load_history, WallTime now)
{
    Series history = { 0 };
    VECTOR(bool) held = { 0 };

    for (int64_t day = day_of_time(now - DISPATCH_HISTORY); day <= day_of_time(now); day++) {
        json_t *record = store_get(load_history->store, RECORD_KIND, key_of(day).text);
        for (size_t i = 0; record && i < DAY / QUARTER; i++) {
            WallTime start = day * DAY + (Duration)i * QUARTER;
            Slot slot = { start, start + QUARTER,          NAN,
                          NAN,   kw_at(record, "load", i), kw_at(record, "pv", i) };
            if (slot.end > now || isnan(slot.load_kw))
                continue;
            *VECTOR_PUSH(history) = slot;
            *VECTOR_PUSH(held) = json_is_true(json_array_get(json_object_get(record, "held"), i));
        }
        json_decref(record);
    }
    held_pv_restore(&history, held.items);
    free(held.items);
    return history;
}

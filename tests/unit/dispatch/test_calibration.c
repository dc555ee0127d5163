#include "../unit.h"

#include <math.h>

#include "../../../engine/services/dispatch/forecast_history.h"
#include "../../../engine/services/dispatch/planner/forecast.h"

#define MONDAY (INT64_C(1767571200) * SECOND) /* 2026-01-05 00:00 UTC */

static void add_hour(Series *series, WallTime start, double load_kw, double pv_kw)
{
    *VECTOR_PUSH(*series) = (Slot){ start, start + HOUR, NAN, NAN, load_kw, pv_kw };
}

/* For the day from `now`, in Amsterdam. Gives the expected values in `horizon`. */
static Forecast forecast_day(const Series *history, const Series *outside, WallTime now,
                             Series *horizon)
{
    Calendar calendar = { .zone = zone_load("Europe/Amsterdam", &(Error){ 0 }) };
    Outlook outlook = { .plant.calendar = &calendar,
                        .history = history,
                        .forecast = outside,
                        .end = NEVER,
                        .calibrate = true };

    for (int hour = 0; hour < 24; hour++)
        add_hour(horizon, now + hour * HOUR, NAN, NAN);
    Forecast forecast = forecast_make(&outlook, &(Present){ .time = now }, horizon);
    zone_free(calendar.zone);
    return forecast;
}

/*
 * The site gives 4 kW per kW/m², but 1 before 10:00 UTC. The clocks change on 29 March. Nothing is
 * known of sunny afternoons, when the PV was held back; and what is measured later is absurd.
 */
TEST(shade_follows_the_sun_and_what_is_not_known_teaches_nothing)
{
    WallTime now = MONDAY + 85 * DAY;
    Series history = { 0 }, sun = { .is_irradiance = true }, horizon = { 0 };
    uint64_t seed = 1;

    for (WallTime day = now - 20 * DAY; day <= now; day += DAY) {
        double sky = day == now ? 0.9 : 0.1 * (1 + random_below(&seed, 9));
        for (int hour = 0; hour < 24; hour++) {
            double light = hour >= 8 && hour < 16 ? sky : 0, pv = light * (hour < 10 ? 1 : 4);
            add_hour(&sun, day + hour * HOUR, NAN, light);
            add_hour(&history, day + hour * HOUR, 0,
                     day == now                   ? 99
                     : hour >= 13 && light > 0.45 ? NAN
                                                  : pv);
        }
    }
    Forecast forecast = forecast_day(&history, &sun, now, &horizon);
    for (int hour = 0; hour < 24; hour++) {
        double expected = hour < 8 || hour >= 16 ? 0 : hour < 10 ? 0.9 : 3.6;
        assert_true(fabs(horizon.items[hour].pv_kw - expected) <= 0.03 * expected);
    }
    forecast_deinit(&forecast);
    series_deinit(&history);
    series_deinit(&sun);
    series_deinit(&horizon);
}

static double odd_value(uint64_t *seed, unsigned kinds)
{
    static const double values[] = { 0, NAN, 1, 1e-9, 3, -0.02, 1e6 };

    return values[random_below(seed, kinds)];
}

TEST(every_scenario_has_a_number_whatever_the_past_was)
{
    for (uint64_t seed = 0, round = 0; round < 300; round++) {
        Series history = { 0 }, outside = { .is_irradiance = round % 2 }, horizon = { 0 };
        unsigned hours = random_below(&seed, 120), kinds = 1 + random_below(&seed, 7);
        unsigned outside_kinds = 1 + random_below(&seed, 7);
        for (unsigned hour = 0; hour < hours + 24; hour++) {
            add_hour(&history, MONDAY + hour * HOUR, 1, odd_value(&seed, kinds));
            add_hour(&outside, MONDAY + hour * HOUR, NAN, odd_value(&seed, outside_kinds));
        }
        Forecast forecast = forecast_day(&history, &outside, MONDAY + hours * HOUR, &horizon);
        for (size_t i = 0; i < forecast.count * horizon.count; i++) {
            double pv_kw = forecast.scenarios[i / horizon.count].slots[i % horizon.count].pv_kw;
            assert_true(isfinite(pv_kw) && pv_kw > -0.1);
        }
        forecast_deinit(&forecast);
        series_deinit(&history);
        series_deinit(&outside);
        series_deinit(&horizon);
    }
}

/* Each hour's forecast gives, as its PV, how many hours ahead it looks. */
TEST(a_site_keeps_what_was_said_half_a_day_ahead_in_few_small_writes)
{
    Clock *clock = clock_new_virtual(MONDAY);
    ForecastHistory history = { store_new_volatile(clock), 7 };
    WallTime now = MONDAY, end = MONDAY + 64 * DAY;
    Series said = { 0 };
    json_t *kept = NULL;
    int writes = 0;

    for (; now < end; now += HOUR) {
        said.count = 0;
        for (int hour = -24; hour < 24; hour++)
            add_hour(&said, now + hour * HOUR, NAN, hour);
        forecast_history_add(&history, now, &said);
        json_t *records = store_list(history.store, "forecast_pv");
        writes += !json_equal(records, kept);
        json_decref(kept);
        kept = records;
    }
    assert_int_equal(writes, 4 * 64);
    assert_int_equal(json_object_size(kept), 60);

    Series all = forecast_history_read(&history, now, &said, now + 2 * HOUR);
    assert_int_equal(series_covered_until(&all, now - DISPATCH_HISTORY), now + 2 * HOUR);
    for (size_t i = 0; all.items[i].end < now; i++)
        assert_true(all.items[i].pv_kw >= 12 && all.items[i].pv_kw < 18);
    assert_true(series_mean(&all, now, now + HOUR).pv_kw == 1);
    series_deinit(&all);

    said.is_irradiance = true;
    all = forecast_history_read(&history, now, &said, now + 2 * HOUR);
    assert_true(all.is_irradiance && all.items[0].start == now - HOUR);
    series_deinit(&all);
    series_deinit(&said);
    json_decref(kept);
    store_close(history.store);
    clock_free(clock);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(shade_follows_the_sun_and_what_is_not_known_teaches_nothing),
        cmocka_unit_test(every_scenario_has_a_number_whatever_the_past_was),
        cmocka_unit_test(a_site_keeps_what_was_said_half_a_day_ahead_in_few_small_writes),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

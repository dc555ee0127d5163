#include "../../../engine/services/dispatch/held_pv.h"

#include <math.h>

#include "../unit.h"

#define STEP (15 * MINUTE)
#define SLOTS_A_DAY 96

static bool held[3 * SLOTS_A_DAY];

/* From the cosine of the sun's height at 50 degrees north, at the equinox, through clear air. */
static double clear_kw(size_t slot)
{
    double height = cos(50 * M_PI / 180) * cos(((double)(slot % SLOTS_A_DAY) - 47.5) * M_PI / 48);

    return height > 0 ? 8 * height * pow(0.7, pow(1 / height, 0.678)) : 0;
}

/* From `full` to the end of each day, the PV is held to the load. */
static Series measure(size_t count, const double *skies, size_t full, double load_kw)
{
    Series history = { 0 };

    for (size_t i = 0; i < count; i++) {
        double kw = skies[i / SLOTS_A_DAY] * clear_kw(i);
        held[i] = i % SLOTS_A_DAY >= full && kw > load_kw;
        *VECTOR_PUSH(history) = (Slot){ .start = (WallTime)i * STEP,
                                        .end = (WallTime)(i + 1) * STEP,
                                        .pv_kw = held[i] ? load_kw : kw };
    }
    return history;
}

static void assert_restored(const Series *history, size_t day, double sky)
{
    double found = 0, truth = 0;

    for (size_t i = day * SLOTS_A_DAY; i < MIN_OF(history->count, (day + 1) * SLOTS_A_DAY); i++) {
        found += history->items[i].pv_kw;
        truth += sky * clear_kw(i);
    }
    assert_float_equal(found / truth, 1, 0.15);
}

TEST(a_day_that_is_throttled_from_the_morning_gets_its_sun_back_and_a_dull_one_stays_dull)
{
    const double skies[] = { 1, 0.3, 1 };
    Series history = measure(2 * SLOTS_A_DAY + 52, skies, 40, 0.3);

    held_pv_restore(&history, held);
    for (size_t day = 0; day < COUNT_OF(skies); day++)
        assert_restored(&history, day, skies[day]);
    series_deinit(&history);
}

TEST(pv_that_is_held_to_nothing_for_hours_does_not_split_the_day)
{
    Series history = measure(SLOTS_A_DAY, (double[]){ 1 }, SLOTS_A_DAY, 0);

    for (size_t i = 40; i < 60; i++) {
        held[i] = true;
        history.items[i].pv_kw = 0;
    }
    held_pv_restore(&history, held);
    assert_restored(&history, 0, 1);
    assert_true(history.items[90].pv_kw == 0);
    series_deinit(&history);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(
            a_day_that_is_throttled_from_the_morning_gets_its_sun_back_and_a_dull_one_stays_dull),
        cmocka_unit_test(pv_that_is_held_to_nothing_for_hours_does_not_split_the_day),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

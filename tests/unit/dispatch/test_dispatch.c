#include "../unit.h"

#include <math.h>

#include "../../../engine/services/dispatch/planner/curve.h"
#include "wattloop/planner/policy.h"
#include "wattloop/series/reader.h"

#define MONDAY (INT64_C(1767571200) * SECOND) /* 2026-01-05 00:00 UTC */
#define assert_near(a, b) assert_true(fabs((a) - (b)) < 1e-6)

#define PRESENT(when, percent, load, pv)                                                           \
    (&(Present){ .time = (when), .soc = (percent), .load_kw = (load), .pv_kw = (pv) })

static Error error;

static Curve random_curve(uint64_t *seed)
{
    Curve curve = { 0 };
    double x = random_below(seed, 5);

    /* Whole numbers, so that corners and slopes often coincide. */
    for (unsigned count = 1 + random_below(seed, 12); count > 0; count--)
        curve_add(&curve, x += 1 + random_below(seed, 3), random_below(seed, 6));
    return curve;
}

/* The least a(u) + b(x - u) with u at a corner of `a`. */
static double least_at_corners(const Curve *a, const Curve *b, double x)
{
    double least = INFINITY;

    for (size_t i = 0; i < a->count; i++) {
        double rest = x - a->items[i].x;
        if (rest >= b->items[0].x && rest <= b->items[b->count - 1].x)
            least = fmin(least, a->items[i].y + curve_at(b, rest));
    }
    return least;
}

TEST(convolution_agrees_with_trying_every_corner)
{
    for (uint64_t seed = 0, round = 0; round < 500; round++) {
        Curve a = random_curve(&seed), b = random_curve(&seed), both = { 0 };
        curve_convolve(&a, &b, &both);
        int last = (int)(8 * (a.items[a.count - 1].x + b.items[b.count - 1].x));
        for (int i = (int)(8 * (a.items[0].x + b.items[0].x)); i <= last; i++)
            assert_near(curve_at(&both, i / 8.0),
                        fmin(least_at_corners(&a, &b, i / 8.0), least_at_corners(&b, &a, i / 8.0)));
        curve_deinit(&a);
        curve_deinit(&b);
        curve_deinit(&both);
    }
}

TEST(simplifying_keeps_its_tolerance)
{
    Curve curve = { 0 };

    for (int i = 0; i <= 1000; i++)
        curve_add(&curve, i, sin(i / 50.0));
    curve_simplify(&curve, 0.01);
    assert_in_range(curve.count, 10, 80);
    for (int i = 0; i <= 1000; i++)
        assert_true(fabs(curve_at(&curve, i) - sin(i / 50.0)) <= 0.01);
    curve_deinit(&curve);
}

/* Hours of 0.10 until 06:00 UTC and 0.30 after, with 2 kW of load from 18:00 local for an hour. */
typedef struct Home {
    Calendar calendar;
    Series series;
    Outlook outlook;
} Home;

static void home_init(Home *home, const char *zone, WallTime start, int hours)
{
    *home = (Home){ .calendar = { .zone = zone_load(zone, &error) } };
    for (WallTime time = start; time < start + hours * HOUR; time += HOUR)
        *VECTOR_PUSH(home->series) =
            (Slot){ time,
                    time + HOUR,
                    time % DAY < 6 * HOUR ? 0.1 : 0.3,
                    0,
                    zone_local(home->calendar.zone, time) % DAY == 18 * HOUR ? 2 : 0,
                    0 };
    home->outlook =
        (Outlook){ .plant = { .storage = { 10, 3, 3, 1, 20, 90, INFINITY, INFINITY, 0, false },
                              .calendar = &home->calendar },
                   .history = &home->series,
                   .prices = &home->series,
                   .end = NEVER };
}

static void home_deinit(Home *home)
{
    series_deinit(&home->series);
    zone_free(home->calendar.zone);
}

static double power_at(const Policy *policy, const Present *present)
{
    Move move;

    assert_true(policy_follow(policy, present, &move));
    return move.battery_kw;
}

TEST(a_policy_follows_the_real_load_and_keeps_the_reserve)
{
    WallTime noon = MONDAY + 7 * DAY + 12 * HOUR + 10 * MINUTE;
    Home home;
    Move move;

    home_init(&home, "UTC", MONDAY, 8 * 24);
    Policy *policy = policy_new(&home.outlook, PRESENT(noon, 60, 0, 0));
    assert_near(power_at(policy, PRESENT(noon + MINUTE, 60, 0.7, 0)), 0.7);
    assert_near(power_at(policy, PRESENT(noon + MINUTE, 60, 0.2, 1.5)), -1.3);
    assert_near(power_at(policy, PRESENT(noon + 49 * MINUTE, 60, 5, 0)), 3);
    assert_near(power_at(policy, PRESENT(noon + 6 * HOUR, 20, 2, 0)), 0);
    assert_near(power_at(policy, PRESENT(noon + 20 * MINUTE, 15, 0, 0)), -1);
    assert_near(power_at(policy, PRESENT(noon, 100, 0, 2)), 0);

    /* It plans on with yesterday's prices, but acts only on real ones. */
    assert_int_equal(policy_plan(policy)->moves.count, 12);
    assert_false(policy_follow(policy, PRESENT(noon + 12 * HOUR, 60, 0, 0), &move));
    assert_false(policy_follow(policy, PRESENT(noon - HOUR, 60, 0, 0), &move));
    assert_null(policy_new(&home.outlook, PRESENT(noon + DAY, 60, 0, 0)));
    policy_free(policy);
    home_deinit(&home);
}

TEST(habits_follow_the_wall_clock_across_a_change)
{
    WallTime sunday = MONDAY + 83 * DAY + 10 * HOUR; /* 29 March, in summer time */
    Home home;

    home_init(&home, "Europe/Amsterdam", sunday - 7 * DAY, 8 * 24);
    Policy *policy = policy_new(&home.outlook, PRESENT(sunday, 60, 0, 0));
    assert_near(policy_plan(policy)->moves.items[6].slot.load_kw, 2);
    assert_near(policy_plan(policy)->moves.items[7].slot.load_kw, 0);
    policy_free(policy);
    home_deinit(&home);
}

TEST(history_is_not_read_past_the_present_and_may_have_holes)
{
    WallTime now = MONDAY + 5 * DAY;
    Home home;

    home_init(&home, "UTC", MONDAY, 8 * 24);
    for (size_t i = 0; i < home.series.count; i++)
        home.series.items[i].load_kw += i >= 5 * 24 ? 9 : i % 7 == 0 || i / 24 == 2 ? NAN : 0;
    Policy *policy = policy_new(&home.outlook, PRESENT(now, 20, 0, 0));
    const Plan *plan = policy_plan(policy);
    assert_int_equal(plan->moves.count, 48);
    for (size_t i = 0; i < plan->moves.count; i++)
        assert_near(plan->moves.items[i].slot.load_kw, i % 24 == 18 ? 2 : 0);
    assert_near(plan->moves.items[5].soc, 40);
    policy_free(policy);
    home_deinit(&home);
}

TEST(forecasts_are_read_from_memory)
{
    static const char *const replies[] = {
        "time;pv_kw\n2026-01-05T10:00Z;1,5\n2026-01-05T10:30Z;2\n",
        "[{\"time\": 1767607200, \"pv_kw\": 1.5}, {\"time\": 1767609000, \"pv_kw\": 2}]",
        "{\"forecasts\": [{\"pv_estimate\": 1.5, \"period\": \"PT30M\","
        " \"period_end\": \"2026-01-05T10:30:00.0000000Z\"}]}",
        "{\"result\": {\"watts\": {\"2026-01-05 11:00:00\": 1000, \"2026-01-05 11:30:00\": 2000}},"
        " \"message\": {\"info\": {\"timezone\": \"Europe/Berlin\"}}}",
    };
    Series series;

    for (size_t i = 0; i < COUNT_OF(replies); i++) {
        assert_true(series_parse(SERIES_FORECAST, "reply", replies[i], strlen(replies[i]),
                                 &(ReadOptions){ 0 }, &series, NULL, &error));
        assert_int_equal(series.items[0].start, MONDAY + 10 * HOUR);
        assert_int_equal(series.items[0].end, MONDAY + 10 * HOUR + 30 * MINUTE);
        assert_true(series.items[0].pv_kw == 1.5 && isnan(series.items[0].load_kw));
        series_deinit(&series);
    }
}

TEST(a_site_is_told_of_keys_and_not_of_flags)
{
    const char *text = "time,price\n01/02/2026 00:00Z,0.1\n";
    Series series;

    assert_false(series_parse(SERIES_PRICES, "feed", text, strlen(text),
                              &(ReadOptions){ .in_site = true }, &series, NULL, &error));
    assert_contains(error.text, "date_order = \"dmy\"");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(convolution_agrees_with_trying_every_corner),
        cmocka_unit_test(simplifying_keeps_its_tolerance),
        cmocka_unit_test(a_policy_follows_the_real_load_and_keeps_the_reserve),
        cmocka_unit_test(habits_follow_the_wall_clock_across_a_change),
        cmocka_unit_test(history_is_not_read_past_the_present_and_may_have_holes),
        cmocka_unit_test(forecasts_are_read_from_memory),
        cmocka_unit_test(a_site_is_told_of_keys_and_not_of_flags),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

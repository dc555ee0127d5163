/* Each expected amount is a power times a time, or the difference of two readings. */
#include "plant.h"

#include "wattloop/services/history.h"

#define NO_HISTORY "site { timezone = 'UTC', history = false }\n"
#define UTC "site { timezone = 'UTC' }\n"
#define AT(hours) (MONDAY + (Duration)((hours) * (double)HOUR))

static void show_meter(double watts, double imported, double exported)
{
    set("meter.power", watts);
    set("meter.import_energy", imported);
    set("meter.export_energy", exported);
}

/* An hour at 1.2 kW, after which the meter shows `imported`. */
static void run_an_hour(const char *site, double imported)
{
    plant_start(WITH_BY_HAND, site);
    for (int minute = 0; minute < 60; minute++) {
        show_meter(1200, imported - 1.2 + minute * 0.02, 50);
        pass(MINUTE);
    }
    show_meter(1200, imported, 50);
}

static void come_back(const char *site, double imported, double exported)
{
    plant_start(WITH_BY_HAND, site);
    show_meter(0, imported, exported);
}

static double total(const char *key)
{
    json_t *totals = energy_totals(engine_energy(engine));
    double number = value_number(value_from_json(json_object_get(totals, key)));

    json_decref(totals);
    return number;
}

TEST(both_ways_within_a_quarter_are_kept_apart_and_priced_at_the_time)
{
    plant_start(WITH_BY_HAND, NO_HISTORY METER SOLAR "prices {}");
    set("solar.power", 1200);
    set("prices.sell", 0.1);
    set("prices.buy", 0.3);
    set("meter.power", 6000);
    pass(2 * MINUTE);
    set("prices.buy", -0.5);
    pass(MINUTE);
    set("meter.power", -600);
    pass(10 * MINUTE);
    assert_near(ever(ACCOUNT_IMPORT), 0.3, 1e-6);
    assert_near(ever(ACCOUNT_EXPORT), 0.1, 1e-6);
    assert_near(ever(ACCOUNT_LOAD), 0.26 + 0.3 - 0.1, 1e-6);
    assert_near(ever(ACCOUNT_COST), 0.2 * 0.3 - 0.1 * 0.5 - 0.1 * 0.1, 1e-6);
    assert_near(ever(ACCOUNT_COVERAGE), 1, 1e-5);
    assert_true(isnan(ever(ACCOUNT_CHARGE)) && isnan(ever(ACCOUNT_SAVING)));
}

TEST(energy_without_a_price_is_named_and_not_free)
{
    plant_start(WITH_BY_HAND, NO_HISTORY METER "prices {}");
    set("meter.power", 2000);
    pass(HOUR);
    assert_true(isnan(ever(ACCOUNT_COST)));
    set("prices.buy", 0.25);
    set("prices.sell", 0);
    pass(HOUR);
    assert_near(ever(ACCOUNT_COST), 0.5, 1e-5);
    assert_near(ever(ACCOUNT_UNPRICED), 2, 1e-5);
}

TEST(forced_and_absurd_readings_are_gaps)
{
    Error error;

    plant_start(WITH_BY_HAND, NO_HISTORY METER);
    set("meter.power", 1000);
    pass(HOUR);
    assert_true(engine_force(engine, "meter.power", VALUE_OF_REAL(9000), HOUR, "test", &error));
    pass(HOUR);
    set("meter.power", 4294967295.0);
    pass(2 * HOUR);
    assert_near(ever(ACCOUNT_IMPORT), 1, 1e-5);
    assert_near(ever(ACCOUNT_COVERAGE), 0.25, 1e-5);
}

TEST(a_counter_that_wraps_in_an_outage_loses_nothing)
{
    run_an_hour(NO_HISTORY METER, 99998);
    plant_stop();
    pass(4 * HOUR);
    come_back(NO_HISTORY METER, 1.5, 50);
    assert_near(amount(ACCOUNT_IMPORT, AT(1), AT(5)), 3.5, 1e-4);
    assert_near(ever(ACCOUNT_ESTIMATED), 3.5, 1e-4);
    assert_near(ever(ACCOUNT_COVERAGE), 1, 1e-4);
}

TEST(a_counter_that_is_reset_in_an_outage_gives_what_it_shows)
{
    run_an_hour(NO_HISTORY METER, 4000);
    plant_stop();
    pass(4 * HOUR);
    come_back(NO_HISTORY METER, 2, 0);
    pass(3 * HOUR);
    assert_near(ever(ACCOUNT_IMPORT), 1.2 + 2, 1e-4);
    assert_near(ever(ACCOUNT_EXPORT), 0, 0);
    assert_near(ever(ACCOUNT_COVERAGE), 0.5, 1e-4);
}

TEST(another_meter_in_its_place_adds_nothing)
{
    run_an_hour(NO_HISTORY METER, 4000);
    plant_stop();
    pass(4 * HOUR);
    come_back(NO_HISTORY METER, 9000, 3000);
    pass(3 * HOUR);
    assert_near(ever(ACCOUNT_IMPORT) + ever(ACCOUNT_EXPORT), 1.2, 1e-4);
    assert_near(ever(ACCOUNT_COVERAGE), 0.5, 1e-4);
    plant_stop();
    pass(HOUR);
    come_back(NO_HISTORY METER, 9001, 3000);
    assert_near(ever(ACCOUNT_IMPORT), 2.2, 1e-4);
}

TEST(a_leap_or_a_drop_under_our_eyes_is_not_energy)
{
    static const double readings[] = { 0, 40, 40, 540, 40, 90, 90, 90, 90, 90, 90 };

    run_an_hour(NO_HISTORY METER, 40);
    for (size_t i = 0; i < COUNT_OF(readings); i++) {
        show_meter(0, readings[i], 50);
        pass(20 * MINUTE);
    }
    assert_near(ever(ACCOUNT_IMPORT), 1.2, 1e-4);
}

TEST(a_counter_that_never_moves_covers_no_outage)
{
    come_back(NO_HISTORY METER, 0, 0);
    set("meter.power", 500);
    pass(HOUR);
    plant_stop();
    pass(HOUR);
    come_back(NO_HISTORY METER, 0, 0);
    assert_near(ever(ACCOUNT_IMPORT), 0.5, 1e-5);
    assert_near(ever(ACCOUNT_COVERAGE), 0.5, 1e-4);
}

TEST(the_sums_follow_a_counter_that_disagrees_with_the_power)
{
    double last = 0;

    plant_start(WITH_BY_HAND, NO_HISTORY METER);
    /* The power reads 5 % low for ten hours, and then 10 % high. The counter has whole kWh. */
    for (int minute = 0; minute <= 1200; minute++) {
        show_meter(minute < 600 ? 2850 : 3300, 100 + floor(minute / 20.0), 0);
        if (minute % 600 == 0 && minute)
            assert_near(ever(ACCOUNT_IMPORT), minute / 20.0, 0.25);
        pass(MINUTE);
        assert_true(total("import_kwh") >= last);
        last = total("import_kwh");
    }
    assert_near(ever(ACCOUNT_EXPORT), 0, 0);
}

TEST(one_phase_feeding_another_is_no_trade_with_the_grid)
{
    plant_start(WITH_BY_HAND, NO_HISTORY METER);
    for (int minute = 0; minute < 300; minute++) {
        show_meter(600, 100 + minute * 0.02, 50 + minute * 0.01);
        pass(MINUTE);
    }
    assert_near(ever(ACCOUNT_IMPORT), 3, 0.05);
    assert_near(ever(ACCOUNT_EXPORT), 0, 0.05);
}

TEST(a_meter_that_is_wired_backwards_has_its_counters_swapped)
{
    const char *site = NO_HISTORY METER "dashboard { grid = '-meter.power' }";

    run_an_hour(site, 100);
    plant_stop();
    pass(HOUR);
    come_back(site, 101, 50.25);
    assert_near(ever(ACCOUNT_EXPORT), 2.2, 1e-4);
    assert_near(ever(ACCOUNT_IMPORT), 0.25, 1e-4);
}

/* 1 kW from 8:00 to 16:00, and silence at night. */
static void run_sunny_hours(int from, int to, double *made)
{
    for (int hour = from; hour < to; hour++) {
        bool awake = hour % 24 >= 8 && hour % 24 < 16;
        if (engine) {
            set("meter.power", awake ? -600 : 400);
            set("solar.power", awake ? 1000 : NAN);
            set("solar.import_energy", awake ? *made : NAN);
        }
        pass(HOUR);
        *made += awake;
        if (engine && awake)
            set("solar.import_energy", *made);
    }
}

TEST(an_inverter_may_sleep_and_its_outage_is_not_spread_over_the_night)
{
    double made = 500;

    plant_start(WITH_BY_HAND, NO_HISTORY METER SOLAR);
    run_sunny_hours(0, 58, &made);
    assert_near(amount(ACCOUNT_LOAD, AT(24), AT(48)), 9.6, 1e-4);
    assert_near(amount(ACCOUNT_COVERAGE, AT(24), AT(48)), 1, 1e-4);
    plant_stop();
    run_sunny_hours(58, 82, &made);
    plant_start(WITH_BY_HAND, NO_HISTORY METER SOLAR);
    run_sunny_hours(82, 83, &made);
    assert_near(ever(ACCOUNT_PV), 27, 1e-4);
    assert_near(amount(ACCOUNT_PV, AT(64), AT(80)), 0, 0.01);
}

/* The board starts with the time at which it stopped, and hears the true time later. */
static void boot_with_clock_behind(Duration behind)
{
    run_an_hour(NO_HISTORY METER, 100);
    plant_stop();
    pass(30 * HOUR);
    clock_step_wall(rig.clock, -behind);
    plant_start(WITH_BY_HAND, NO_HISTORY METER);
    show_meter(600, 130, 50);
    pass(20 * MINUTE);
    clock_step_wall(rig.clock, behind);
    pass(40 * MINUTE);
    assert_near(ever(ACCOUNT_IMPORT), 1.2 + 30 + 0.6, 1e-3);
    assert_near(amount(ACCOUNT_IMPORT, AT(0), AT(24)), 1.2 + 23, 0.01);
    assert_near(amount(ACCOUNT_IMPORT, AT(31), AT(32)), 0.6, 0.01);
    assert_near(ever(ACCOUNT_COVERAGE), 1, 1e-3);
    assert_near(total("import_kwh"), 31.8, 0.06);
}

TEST(a_board_without_a_clock_books_an_outage_where_it_was)
{
    boot_with_clock_behind(30 * HOUR - 20 * SECOND);
}

TEST(so_does_one_that_starts_in_1970)
{
    boot_with_clock_behind(AT(31) - 15 * MINUTE);
}

TEST(a_clock_that_is_set_back_loses_nothing_and_covers_no_more_than_all)
{
    plant_start(WITH_BY_HAND, NO_HISTORY METER);
    set("meter.power", 1000);
    pass(3 * HOUR);
    clock_step_wall(rig.clock, -2 * HOUR);
    pass(3 * HOUR);
    assert_near(ever(ACCOUNT_IMPORT), 6, 1e-4);
    assert_near(ever(ACCOUNT_COVERAGE), 1, 1e-4);
}

/* Two days at 1.2 kW and 0.25 a kWh, with an outage from 10:00 to 16:00 on the first. */
static void run_without_accounts(const char *site)
{
    for (int minute = 0; minute < 48 * 60; minute += 10) {
        if (minute == 600)
            plant_stop();
        if (minute == 0 || minute == 960)
            plant_start(WITH_NO_ACCOUNTS, site);
        if (engine) {
            show_meter(1200, 100 + minute * 0.02, 50);
            set("prices.buy", 0.25);
            set("prices.sell", 0.1);
        }
        clock_advance(rig.clock, 10 * MINUTE);
        plant_wait();
    }
    show_meter(1200, 157.6, 50);
    pass(2 * SECOND);
    plant_stop();
    pass(HOUR - 2 * SECOND);
}

#define PRICED UTC METER "history { save_every = '10m' }\nprices {}"

TEST(the_past_is_filled_in_from_history_once_however_often_that_is_cut_short)
{
    run_without_accounts(PRICED);
    for (int attempt = 0; attempt < 2; attempt++) {
        plant_begin(WITH_BY_HAND, PRICED);
        clock_advance(rig.clock, 0);
        while (!energy_is_filling(rig.folder.text) && attempt)
            uv_run(&rig.loop, UV_RUN_ONCE);
        assert_true(isnan(total("import_kwh")));
        plant_stop();
    }
    for (int start = 0; start < 2; start++) {
        come_back(PRICED, 158.8, 50);
        assert_near(amount(ACCOUNT_IMPORT, AT(0), AT(24)), 28.8, 0.21);
        assert_near(amount(ACCOUNT_COST, AT(24), AT(48)), 7.2, 1e-3);
        assert_near(ever(ACCOUNT_IMPORT), 58.8, 1e-3);
        assert_near(ever(ACCOUNT_COVERAGE), 1, 1e-3);
        plant_stop();
    }
}

TEST(where_history_has_only_summaries_those_are_used)
{
    run_without_accounts(PRICED);
    plant_start(WITH_NO_ACCOUNTS, PRICED);
    plant_stop();
    /* As the size cap does: no single values, and for the first day only hours. */
    assert_true(sql(path_in(rig.folder, "history.db"),
                    "DELETE FROM chunks WHERE tier = 0 OR tier = 2 AND start < 1767657600000;"
                    "SELECT changes()") > 0);
    come_back(PRICED, 158.8, 50);
    assert_near(amount(ACCOUNT_IMPORT, AT(0), AT(10)), 12, 0.21);
    assert_near(amount(ACCOUNT_IMPORT, AT(30), AT(31)), 1.2, 0.05);
    assert_near(ever(ACCOUNT_IMPORT), 58.8, 0.21);
}

TEST(a_past_without_prices_takes_the_tariff_that_the_site_has_now)
{
    run_without_accounts(PRICED "\nrecord 'prices.*' { enabled = false }");
    plant_start(WITH_DISPATCH, UTC METER "prices { tariff = { { buy = 0.5, sell = 0 } } }");
    assert_near(amount(ACCOUNT_COST, AT(24), AT(48)), 14.4, 1e-3);
}

TEST(a_battery_is_not_missed_in_the_time_before_it_was_installed)
{
    run_without_accounts(PRICED);
    plant_start(WITH_NO_ACCOUNTS, PRICED BATTERY);
    set("battery.soc", 50);
    set("battery.ac_power", 300);
    pass(HOUR);
    plant_stop();
    plant_start(WITH_BY_HAND, PRICED BATTERY);
    assert_near(ever(ACCOUNT_DISCHARGE), 0.3, 1e-5);
    assert_near(amount(ACCOUNT_COVERAGE, AT(24), AT(48)), 1, 1e-4);
    assert_true(isnan(amount(ACCOUNT_DISCHARGE, AT(24), AT(48))));
}

/* More than a replay sorts at once: 3 kW in and 1 kW out by turns, four times a second. */
TEST(a_busy_history_is_read_in_pieces)
{
    enum { PER_BATCH = 86400, BATCHES = 8 };
    Sample *samples = mem_array(PER_BATCH, sizeof(Sample));
    Error error;

    pass(2 * DAY);
    plant_start(WITH_NO_ACCOUNTS, UTC METER);
    for (int batch = 0; batch < BATCHES; batch++) {
        for (int i = 0; i < PER_BATCH; i++)
            samples[i] =
                (Sample){ AT(6 * batch) + i * SECOND / 4, VALUE_OF_INTEGER(i % 2 ? -1000 : 3000) };
        assert_true(history_insert(engine_history(engine), "meter.power", "W", samples, PER_BATCH,
                                   AT(6 * batch + 6), &error));
    }
    free(samples);
    plant_stop();
    plant_start(WITH_BY_HAND, UTC METER);
    assert_near(amount(ACCOUNT_IMPORT, AT(24), AT(48)), 36, 1e-3);
    assert_near(ever(ACCOUNT_IMPORT), 72, 1e-3);
    assert_near(ever(ACCOUNT_EXPORT), 24, 1e-3);
    assert_near(ever(ACCOUNT_COVERAGE), 1, 1e-4);
}

TEST(history_gives_back_the_minutes_that_a_kill_took)
{
    plant_start(WITH_BY_HAND, UTC METER);
    set("meter.power", 6000);
    pass(14 * MINUTE);
    assert_near(total("import_kwh"), 1, 1e-5);
    plant_kill();
    pass(HOUR);
    plant_start(WITH_BY_HAND, UTC METER);
    assert_near(ever(ACCOUNT_IMPORT), 1.4, 1e-5);
    assert_near(total("import_kwh"), 1.4, 1e-5);
}

TEST(a_battery_of_unknown_size_is_learned)
{
    double soc = 10;

    plant_start(WITH_BY_HAND, NO_HISTORY METER BATTERY "prices {}");
    set("prices.buy", 0.3);
    set("prices.sell", 0.1);
    /* 10 kWh without losses, which takes 2 kW of surplus for four hours and then gives it back. */
    for (int minute = 0; minute < 24 * 60; minute += 3) {
        double kw = minute % 480 < 240 ? -2 : 2;
        set("battery.soc", round(soc));
        set("battery.ac_power", kw * 1000);
        set("meter.power", 0);
        pass(3 * MINUTE);
        soc -= kw / 2;
    }
    /* Then it stands idle, while 12 kWh are sold and as much is bought. */
    set("battery.soc", 10);
    set("battery.ac_power", 0);
    set("meter.power", -2000);
    pass(6 * HOUR);
    set("meter.power", 2000);
    pass(6 * HOUR);
    assert_true(isnan(amount(ACCOUNT_GAIN, AT(0), AT(0.75))));
    assert_near(amount(ACCOUNT_GAIN, AT(16), AT(24)), 0, 0.02);
    assert_near(amount(ACCOUNT_GAIN, AT(24), AT(36)), -8 * (0.3 - 0.1), 0.03);
    assert_near(amount(ACCOUNT_SAVING, AT(0), AT(24)), 24 * (0.3 - 0.1), 1e-3);
}

TEST(a_generator_has_hours_and_fuel)
{
    Error error;

    plant_start(
        WITH_BY_HAND, NO_HISTORY
        "device 'io' { driver = 'relay_board', tcp = 'a.invalid:502' }\n"
        "require 'wattloop.generator' 'set' { output = 'io.relay1', power = 2000,"
        " warm_up = 0, cool_down = 0, fuel = { idle = 0.5, per_kwh = 0.25, start = 0.1 } }");
    tags_set(engine_site(engine)->tags, tag_named("io.relay1"), QUALITY_GOOD,
             VALUE_OF_BOOLEAN(false), NEVER, NEVER);
    pass(10 * MINUTE);
    assert_true(engine_change_setting(engine, "set_mode", VALUE_OF_TEXT("on"), "test", &error));
    pass(90 * MINUTE);
    assert_true(engine_change_setting(engine, "set_mode", VALUE_OF_TEXT("off"), "test", &error));
    pass(20 * MINUTE);
    assert_near(ever(ACCOUNT_HOURS), 1.5, 0.02);
    assert_near(ever(ACCOUNT_FUEL), 0.1 + 1.5 * (0.5 + 2 * 0.25), 0.03);
    assert_true(isnan(ever(ACCOUNT_GENERATOR)));
}

TEST(a_metered_generator_runs_while_it_gives_power)
{
    plant_start(WITH_BY_HAND,
                NO_HISTORY "device 'genset' { driver = 'deepsea', tcp = 'a.invalid:502' }");
    set("genset.power", 3000);
    pass(30 * MINUTE);
    set("genset.power", 0);
    pass(30 * MINUTE);
    assert_near(ever(ACCOUNT_GENERATOR), 1.5, 1e-5);
    assert_near(ever(ACCOUNT_HOURS), 0.5, 1e-5);
    assert_true(isnan(ever(ACCOUNT_FUEL)));
}

TEST(a_full_disk_is_reported_and_loses_nothing)
{
    plant_start(WITH_BY_HAND, NO_HISTORY METER);
    set("meter.power", 1000);
    pass(HOUR);
    limit_files(0);
    pass(2 * HOUR);
    bool alarmed = alarms_active(engine_alarms(engine), "wattloop.energy");
    double shown = ever(ACCOUNT_IMPORT), on_disk = total("import_kwh");
    limit_files(RLIM_INFINITY);
    assert_true(alarmed);
    assert_near(shown, 3, 1e-5);
    assert_near(on_disk, 1, 1e-5);
    pass(HOUR);
    assert_false(alarms_active(engine_alarms(engine), "wattloop.energy"));
    assert_near(total("import_kwh"), 4, 1e-5);
}

TEST(a_damaged_file_is_set_aside_and_history_is_not_counted_twice)
{
    plant_start(WITH_BY_HAND, UTC METER);
    set("meter.power", 1000);
    pass(2 * HOUR);
    plant_stop();
    Path file = path_in(rig.folder, "energy.db");
    scribble(file,
             4096 * (sql(file, "SELECT rootpage FROM sqlite_master WHERE name = 'progress'") - 1),
             4096);
    plant_start(WITH_BY_HAND, UTC METER);
    assert_true(alarms_active(engine_alarms(engine), "wattloop.energy"));
    assert_true(count_files(&rig, "energy.db.corrupt-*") > 0);
    assert_near(ever(ACCOUNT_IMPORT), 2, 1e-5);
    assert_near(total("import_kwh"), 2, 1e-5);
}

TEST(a_site_without_a_power_flow_has_no_file)
{
    plant_start(WITH_BY_HAND,
                NO_HISTORY "device 'io' { driver = 'relay_board', tcp = 'a.invalid:1' }");
    pass(10 * MINUTE);
    assert_null(engine_energy(engine));
    assert_false(energy_is_kept(rig.folder.text));
    plant_start(WITH_BY_HAND, NO_HISTORY METER);
    set("meter.power", 6000);
    pass(2 * MINUTE);
    plant_start(WITH_BY_HAND, NO_HISTORY);
    assert_null(engine_energy(engine));
    plant_start(WITH_BY_HAND, NO_HISTORY METER);
    assert_near(ever(ACCOUNT_IMPORT), 0.2, 1e-5);
}

#define CASE(name) cmocka_unit_test_setup_teardown(name, plant_set_up, plant_tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        CASE(both_ways_within_a_quarter_are_kept_apart_and_priced_at_the_time),
        CASE(energy_without_a_price_is_named_and_not_free),
        CASE(forced_and_absurd_readings_are_gaps),
        CASE(a_counter_that_wraps_in_an_outage_loses_nothing),
        CASE(a_counter_that_is_reset_in_an_outage_gives_what_it_shows),
        CASE(another_meter_in_its_place_adds_nothing),
        CASE(a_leap_or_a_drop_under_our_eyes_is_not_energy),
        CASE(a_counter_that_never_moves_covers_no_outage),
        CASE(the_sums_follow_a_counter_that_disagrees_with_the_power),
        CASE(one_phase_feeding_another_is_no_trade_with_the_grid),
        CASE(a_meter_that_is_wired_backwards_has_its_counters_swapped),
        CASE(an_inverter_may_sleep_and_its_outage_is_not_spread_over_the_night),
        CASE(a_board_without_a_clock_books_an_outage_where_it_was),
        CASE(so_does_one_that_starts_in_1970),
        CASE(a_clock_that_is_set_back_loses_nothing_and_covers_no_more_than_all),
        CASE(the_past_is_filled_in_from_history_once_however_often_that_is_cut_short),
        CASE(where_history_has_only_summaries_those_are_used),
        CASE(a_past_without_prices_takes_the_tariff_that_the_site_has_now),
        CASE(a_battery_is_not_missed_in_the_time_before_it_was_installed),
        CASE(a_busy_history_is_read_in_pieces),
        CASE(history_gives_back_the_minutes_that_a_kill_took),
        CASE(a_battery_of_unknown_size_is_learned),
        CASE(a_generator_has_hours_and_fuel),
        CASE(a_metered_generator_runs_while_it_gives_power),
        CASE(a_full_disk_is_reported_and_loses_nothing),
        CASE(a_damaged_file_is_set_aside_and_history_is_not_counted_twice),
        CASE(a_site_without_a_power_flow_has_no_file),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

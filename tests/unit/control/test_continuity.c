/* What a reload, a stop or a stepped clock must not lose or repeat. */
#include "../unit.h"

#include "rig.h"

#define BOARD "device 'io' { driver = 'relay_board', tcp = 'a.example:1', unit = 1 }\n"
#define BATTERY_AT(address) "device 'b' { driver = 'duravolt', tcp = '" address "', unit = 2 }\n"
#define BATTERY BATTERY_AT("a.example:1")
#define LIMIT "rule 'limit' { run = function() demand('b.max_charge_power', 100) end }\n"
#define FOUND_LIMIT 2500

static Rig rig;

static int set_up(UNUSED void **state)
{
    rig_init(&rig, BOARD BATTERY, 1);
    *fake_tag(&rig.fakes[2], "max_charge_power") = VALUE_OF_INTEGER(FOUND_LIMIT);
    return 0;
}

static int tear_down(UNUSED void **state)
{
    rig_deinit(&rig);
    return 0;
}

static void run(const char *site, Duration length)
{
    rig_load(&rig, site);
    clock_advance(rig.clock, length);
}

static int limit(void)
{
    return (int)value_number(*fake_tag(&rig.fakes[2], "max_charge_power"));
}

TEST(a_device_at_a_new_address_gets_back_what_was_found_at_the_old)
{
    run(BATTERY LIMIT, MINUTE);
    rig.dead_address = "a.example:1";
    run(BATTERY_AT("b.example:1") LIMIT, MINUTE);
    assert_int_equal(limit(), 100);
    rig_stop(&rig);
    assert_int_equal(limit(), FOUND_LIMIT);
}

TEST(so_does_one_that_answers_at_both)
{
    run(BATTERY LIMIT, MINUTE);
    for (int step = 0; step < 6; step++) {
        run(step % 2 ? BATTERY LIMIT : BATTERY_AT("b.example:1") LIMIT, 2 * MINUTE);
        assert_int_equal(limit(), 100);
    }
    rig_stop(&rig);
    assert_int_equal(limit(), FOUND_LIMIT);
}

TEST(another_device_under_the_same_name_keeps_its_own_value)
{
    run(BATTERY LIMIT, MINUTE);
    rig.dead_address = "a.example:1";
    *fake_tag(&rig.fakes[2], "max_charge_power") = VALUE_OF_INTEGER(1200);
    run(BATTERY_AT("b.example:1") LIMIT, MINUTE);
    rig_stop(&rig);
    assert_int_equal(limit(), 1200);
}

TEST(a_release_writes_the_safe_value_of_today)
{
    run(BATTERY LIMIT "output 'b.max_charge_power' { safe = 2000 }", MINUTE);
    run(BATTERY LIMIT "output 'b.max_charge_power' { safe = 500 }", MINUTE);
    rig_kill(&rig);
    run("", MINUTE);
    assert_int_equal(limit(), 500);
}

TEST(the_release_command_prefers_the_sites_safe_value_to_the_drivers)
{
    static const char site[] =
        BOARD "output 'io.relay1' { safe = true }\n"
              "rule 'off' { run = function() demand('io.relay1', false) end }";

    *fake_tag(&rig.fakes[1], "relay1") = VALUE_OF_BOOLEAN(true);
    run(site, MINUTE);
    assert_false(fake_tag(&rig.fakes[1], "relay1")->boolean);
    rig_kill(&rig);
    rig.mode = ENGINE_RELEASE_ONLY;
    rig_load(&rig, site);
    rig_stop(&rig);
    assert_true(fake_tag(&rig.fakes[1], "relay1")->boolean);
}

TEST(a_stop_outlasts_a_lost_reply)
{
    run(BATTERY "rule 'r' { run = function() demand('b.setpoint', 800) end }", MINUTE);
    rig_kill(&rig);
    rig.mode = ENGINE_RELEASE_ONLY;
    rig.fakes[2].silent = true;
    rig_load(&rig, BATTERY);
    clock_advance(rig.clock, 400 * MILLISECOND);
    rig.fakes[2].loses = 1;
    rig.fakes[2].silent = false;
    rig_stop(&rig);
    assert_int_equal(fake_tag(&rig.fakes[2], "setpoint")->type, VALUE_NIL);
}

TEST(an_override_that_ran_out_in_a_power_cut_ends_once_the_clock_is_right)
{
    Error error;

    run(BATTERY, MINUTE);
    assert_true(engine_override(rig.engine, "b.max_charge_power", VALUE_OF_INTEGER(0), 8 * HOUR, "",
                                &error));
    clock_advance(rig.clock, MINUTE);
    rig_kill(&rig);
    clock_advance(rig.clock, DAY);
    clock_step_wall(rig.clock, -1000 * DAY);
    run(BATTERY, MINUTE);
    run(BATTERY, MINUTE);
    assert_int_equal(limit(), 0);
    clock_step_wall(rig.clock, 1000 * DAY);
    clock_advance(rig.clock, 6 * MINUTE);
    assert_int_equal(limit(), FOUND_LIMIT);
}

#define RIG_TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        RIG_TEST(a_device_at_a_new_address_gets_back_what_was_found_at_the_old),
        RIG_TEST(so_does_one_that_answers_at_both),
        RIG_TEST(another_device_under_the_same_name_keeps_its_own_value),
        RIG_TEST(a_release_writes_the_safe_value_of_today),
        RIG_TEST(the_release_command_prefers_the_sites_safe_value_to_the_drivers),
        RIG_TEST(a_stop_outlasts_a_lost_reply),
        RIG_TEST(an_override_that_ran_out_in_a_power_cut_ends_once_the_clock_is_right),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* Faults that only the power supply's own log has seen. */
#include "../unit.h"

#include "rig.h"

#define SITE                                                                                       \
    "device 'fire' { driver = 'en54c', tcp = 'a.example:1', unit = 1 }\n"                          \
    "alarms 'fire.offline' { severity = 'off' } alarms '*' { remind = false }"
#define FLAG "f01_ac_power_fail"

static Rig rig;
static Fake *const fire = &rig.fakes[1];

static void set_fault(bool on)
{
    *fake_tag(fire, FLAG) = VALUE_OF_BOOLEAN(on);
    json_array_insert_new(fire->log, 0,
                          json_pack("{ss ss ss*}", "time", wall_text(clock_wall(rig.clock)).text,
                                    "code", on ? "F01" : "I01", "tag", on ? FLAG : NULL));
}

static void fault_for(Duration length)
{
    set_fault(true);
    clock_advance(rig.clock, length);
    set_fault(false);
}

static void expect_faults(size_t count)
{
    clock_advance(rig.clock, 20 * MINUTE);
    assert_int_equal(json_array_size(rig.events), 2 * count);
    for (size_t i = 0; i < 2 * count; i++)
        assert_string_equal(json_string_value(json_array_get(rig.events, i)),
                            i % 2 ? "alarm.cleared fire." FLAG : "alarm.raised fire." FLAG);
}

static int start_with_an_old_fault(UNUSED void **state)
{
    rig_init(&rig, SITE, 1);
    fault_for(HOUR);
    rig_load(&rig, SITE);
    expect_faults(0);
    return 0;
}

static int end(UNUSED void **state)
{
    rig_deinit(&rig);
    return 0;
}

TEST(a_fault_during_an_outage_is_reported_once)
{
    for (int outage = 0; outage < 2; outage++) {
        fire->silent = true;
        if (outage == 0)
            fault_for(MINUTE);
        clock_advance(rig.clock, MINUTE);
        fire->silent = false;
        expect_faults(1);
    }
}

TEST(a_fault_while_the_controller_was_down_is_reported_once)
{
    rig_kill(&rig);
    fault_for(MINUTE);
    for (int start = 0; start < 2; start++) {
        rig_load(&rig, SITE);
        expect_faults(1);
        rig_kill(&rig);
    }
}

TEST(a_fault_that_polling_saw_is_not_reported_again_whenever_a_kill_comes)
{
    for (size_t step = 0; step < 12; step++) {
        fault_for(1100 * MILLISECOND + (Duration)step * 500 * MILLISECOND);
        rig_kill(&rig);
        rig_load(&rig, SITE);
        expect_faults(step + 1);
    }
}

TEST(a_fault_that_outlasts_the_outage_is_one_alarm)
{
    fire->silent = true;
    set_fault(true);
    clock_advance(rig.clock, MINUTE);
    fire->silent = false;
    clock_advance(rig.clock, HOUR);
    set_fault(false);
    expect_faults(1);
}

TEST(a_fault_shorter_than_a_poll_is_reported)
{
    fault_for(0);
    expect_faults(1);
}

TEST(a_replaced_unit_does_not_replay_its_past)
{
    json_array_clear(fire->log);
    json_array_append_new(fire->log, json_pack("{ss ss ss}", "time", "2020-01-01T00:00:00", "code",
                                               "F01", "tag", FLAG));
    fault_for(0);
    expect_faults(1);
}

int main(void)
{
#define CASE(test) cmocka_unit_test_setup_teardown(test, start_with_an_old_fault, end)
    const struct CMUnitTest tests[] = {
        CASE(a_fault_during_an_outage_is_reported_once),
        CASE(a_fault_while_the_controller_was_down_is_reported_once),
        CASE(a_fault_that_polling_saw_is_not_reported_again_whenever_a_kill_comes),
        CASE(a_fault_that_outlasts_the_outage_is_one_alarm),
        CASE(a_fault_shorter_than_a_poll_is_reported),
        CASE(a_replaced_unit_does_not_replay_its_past),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

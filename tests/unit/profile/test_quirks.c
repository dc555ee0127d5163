/* What the built-in profiles do over time. What one reading shows is in tests/system. */
#include "bench.h"

static void start(const char *driver, const char *settings)
{
    bench_open(driver, settings);
    device_start(bench.device);
    bench_run(500 * MILLISECOND);
}

/* Sets a register, and gives the tag after the next poll. */
static const char *after(int address, unsigned raw, const char *name)
{
    bench.registers[address] = (uint16_t)raw;
    bench_run(SECOND);
    return shown(name);
}

TEST(soc_in_tenths_is_settled_by_three_readings_in_a_row)
{
    start("duravolt", NULL);
    assert_string_equal(after(32104, 55, "soc"), "55");
    assert_string_equal(after(32104, 505, "soc"), "50.5");
    assert_string_equal(after(32104, 505, "soc"), "50.5");
    assert_string_equal(after(32104, 100, "soc"), "100");
    assert_string_equal(after(32104, 1001, "soc"), "invalid");
    assert_string_equal(after(32104, 1000, "soc"), "100");
    assert_string_equal(after(32104, 101, "soc"), "10.1");
    assert_string_equal(after(32104, 101, "soc"), "10.1");
    assert_string_equal(after(32104, 100, "soc"), "10");
}

TEST(the_soc_scale_can_be_fixed)
{
    start("duravolt", "{ \"soc_scale\": 1 }");
    assert_string_equal(after(32104, 500, "soc"), "invalid");
    bench_close(NULL);
    start("duravolt", "{ \"soc_scale\": 0.1 }");
    assert_string_equal(after(32104, 55, "soc"), "5.5");
}

TEST(a_sudden_soc_of_zero_must_last_a_minute)
{
    for (int i = 0; i < 2; i++) {
        start(i ? "venus3" : "duravolt", NULL);
        assert_string_equal(shown("soc"), "invalid");
        assert_string_equal(after(32104, 55, "soc"), "55");
        assert_string_equal(after(32104, 0, "soc"), "invalid");
        bench_run(58 * SECOND);
        assert_string_equal(shown("soc"), "invalid");
        bench_run(3 * SECOND);
        assert_string_equal(shown("soc"), "0");
        assert_string_equal(after(32104, 1, "soc"), "1");
        assert_string_equal(after(32104, 0, "soc"), "0");
        bench_close(NULL);
    }
}

TEST(an_energy_counter_ignores_drops_and_spikes)
{
    bench.registers[33001] = 49100;
    start("duravolt", NULL);
    device_want(bench.device, tag_of("total_charged"));
    assert_string_equal(after(33001, 49100, "total_charged"), "491");
    assert_string_equal(after(33001, 5000, "total_charged"), "invalid");
    assert_string_equal(after(33001, 49101, "total_charged"), "491.01");
    assert_string_equal(after(33000, 900, "total_charged"), "invalid");
    assert_string_equal(after(33000, 0, "total_charged"), "491.01");
    /* A spike that lasts is believed, and so is the way back. */
    after(33000, 900, "total_charged");
    bench_run(5 * SECOND);
    assert_string_equal(after(33000, 0, "total_charged"), "491.01");
    /* A drop that lasts is a new battery. */
    after(33001, 0, "total_charged");
    bench_run(9 * MINUTE);
    assert_string_equal(shown("total_charged"), "invalid");
    bench_run(2 * MINUTE);
    assert_string_equal(after(33001, 1, "total_charged"), "0.01");
}

TEST(a_bms_version_that_goes_unanswered_does_not_keep_it_offline)
{
    bench.behaviour[31102] = SILENT;
    bench.registers[35010] = 250;
    start("duravolt", NULL);
    bench_run(10 * MINUTE);
    assert_string_equal(buffer_text(&bench.health), "+");
    assert_string_equal(shown("max_cell_temperature"), "invalid");
    assert_int_equal(device_stats(bench.device)->errors, 2);
}

TEST(the_setpoint_shows_what_the_battery_does)
{
    start("duravolt", NULL);
    bench.registers[42020] = 300;
    bench.registers[42021] = 800;
    assert_string_equal(after(42010, 2, "setpoint"), "nil");
    assert_string_equal(after(42000, 0x55AA, "setpoint"), "800");
    assert_string_equal(after(42010, 1, "setpoint"), "-300");
    assert_string_equal(after(42020, 0, "setpoint"), "0");
    assert_string_equal(after(42010, 0, "setpoint"), "0");
    assert_string_equal(after(42010, 7, "setpoint"), "invalid");
    assert_string_equal(after(42000, 0x55BB, "setpoint"), "nil");
    assert_int_equal(seen("setpoint")->times, 8);
    assert_string_equal(writes(), "");
}

TEST(forcing_writes_control_then_power_then_direction)
{
    start("duravolt", NULL);
    assert_int_equal(bench_write("setpoint", VALUE_OF_REAL(799.6)), OUTCOME_DONE);
    assert_string_equal(writes(), "6:42000=21930 6:42021=800 6:42010=2");
    assert_int_equal(bench_write("setpoint", VALUE_OF_INTEGER(-500)), OUTCOME_DONE);
    assert_string_equal(writes(), "6:42000=21930 6:42020=500 6:42010=1");
    assert_int_equal(bench_write("setpoint", VALUE_OF_INTEGER(0)), OUTCOME_DONE);
    assert_string_equal(writes(), "6:42000=21930 6:42010=0");
    device_release(bench.device, tag_of("setpoint"), bench_done, NULL);
    assert_int_equal(bench_wait(), OUTCOME_DONE);
    assert_string_equal(writes(), "6:42010=0 6:42000=21947");
    assert_string_equal(shown("setpoint"), "nil");
}

static void refuse_old_setpoint(const Reading *readings, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (readings[i].tag == tag_of("setpoint") && bench.done_count > 0)
            assert_int_equal(readings[i].value.integer, -500);
}

TEST(no_reading_from_before_a_write_is_reported_after_it)
{
    for (Duration moment = 0; moment < 12 * EXCHANGE; moment += EXCHANGE) {
        start("duravolt", NULL);
        bench.on_readings = refuse_old_setpoint;
        bench_run(500 * MILLISECOND + moment);
        assert_int_equal(bench_write("setpoint", VALUE_OF_INTEGER(-500)), OUTCOME_DONE);
        bench_run(2 * SECOND);
        bench_close(NULL);
    }
}

static void end_control_by_work_mode(int address)
{
    if (address == 43000)
        bench.registers[42000] = 0x55BB;
}

TEST(a_release_that_is_ignored_falls_back_on_the_earlier_work_mode)
{
    start("duravolt", NULL);
    bench_write("setpoint", VALUE_OF_INTEGER(800));
    bench.registers[43000] = 1;
    bench.behaviour[42000] = IGNORES_WRITES;
    bench_run(MINUTE);
    requests();
    device_release(bench.device, tag_of("setpoint"), bench_done, NULL);
    assert_int_equal(bench_wait(), OUTCOME_IGNORED);
    assert_string_equal(writes(), "6:42010=0 6:42000=21947 6:43000=0");
    bench.after_write = end_control_by_work_mode;
    device_release(bench.device, tag_of("setpoint"), bench_done, NULL);
    assert_int_equal(bench_wait(), OUTCOME_DONE);
    assert_contains(bench.message.text, "its work mode was written");
    assert_contains(buffer_text(&bench.logged), bench.message.text);
}

TEST(a_device_of_another_kind_gives_no_readings_and_gets_no_writes)
{
    memcpy(bench.registers + 31000, (uint16_t[]){ 'V' << 8 | 'N', 'S' << 8 | 'E' }, 4);
    start("duravolt", NULL);
    assert_int_equal(bench_write("setpoint", VALUE_OF_INTEGER(800)), OUTCOME_REFUSED);
    bench_run(MINUTE);
    assert_string_equal(buffer_text(&bench.health), "-");
    assert_contains(bench.problem.text, "\"venus3\"");
    assert_string_equal(shown("battery_voltage"), "unknown");
    assert_string_equal(writes(), "");
    bench.registers[31000] = 0;
    bench_run(6 * SECOND);
    assert_string_equal(buffer_text(&bench.health), "-+");
}

TEST(a_device_that_is_swapped_while_online_is_noticed)
{
    bench.registers[3100] = 2;
    start("en54c", NULL);
    bench.registers[3100] = 24;
    bench_run(31 * SECOND);
    assert_string_equal(buffer_text(&bench.health), "+-");
    assert_contains(bench.problem.text, "\"hpsg3\"");
}

TEST(a_dead_device_is_probed_by_one_request_of_its_identity_check)
{
    bench.dead = true;
    start("duravolt", NULL);
    assert_int_equal(bench_write("setpoint", VALUE_OF_INTEGER(800)), OUTCOME_UNREACHABLE);
    bench_run(MINUTE);
    requests();
    bench_run(12 * SECOND);
    assert_string_equal(requests(), "3:31000x10 3:31000x10");
}

TEST(cells_come_and_go)
{
    bench.registers[30] = 0x3749;
    bench.registers[4390] = 2;
    start("m3749", NULL);
    assert_string_equal(shown("cell2_voltage"), "0");
    assert_false(device_has_tag(bench.device, tag_of("cell3_voltage")));
    bench.registers[4390] = 3;
    bench_run(31 * SECOND);
    assert_string_equal(shown("cell3_voltage"), "0");
    assert_string_equal(shown("cell4_voltage"), "unknown");
}

/* The battery voltage is 2, between floats that are 4. */
static void place_monitor(int offset)
{
    memset(bench.registers, 0, sizeof(bench.registers));
    bench.registers[0] = (uint16_t)offset;
    bench.registers[30 + offset] = 0x3749;
    bench.registers[4392 + offset] = 0x4000;
    bench.registers[4394 + offset] = bench.registers[4396 + offset] = 0x4080;
}

static void refuse_wrong_voltage(UNUSED const Reading *readings, UNUSED size_t count)
{
    if (seen("battery_voltage")->times > 0)
        assert_string_equal(shown("battery_voltage"), "2");
}

TEST(an_offset_that_is_lost_gives_no_wrong_value)
{
    /* A restart in the middle of a poll costs a reply; one between polls need not. */
    for (Duration moment = 0; moment <= 10 * EXCHANGE; moment += EXCHANGE) {
        place_monitor(2);
        start("m3749", NULL);
        bench.on_readings = refuse_wrong_voltage;
        bench_run(500 * MILLISECOND + moment);
        place_monitor(0);
        bench.lose = moment < 10 * EXCHANGE;
        bench_run(5 * SECOND);
        assert_true(clock_now(bench.clock) - seen("battery_voltage")->time <= SECOND);
        assert_string_equal(buffer_text(&bench.health), "+");
        bench_close(NULL);
    }
}

TEST(a_write_follows_an_offset_that_has_just_changed)
{
    place_monitor(0);
    start("m3749", NULL);
    place_monitor(2);
    assert_int_equal(bench_write("k1_delay", VALUE_OF_INTEGER(9)), OUTCOME_DONE);
    assert_string_equal(writes(), "6:375=9");
    bench.dead = true;
    assert_int_equal(bench_write("k1_delay", VALUE_OF_INTEGER(8)), OUTCOME_UNREACHABLE);
    bench_run(10 * SECOND);
    bench.dead = false;
    bench_run(10 * SECOND);
    assert_string_equal(writes(), "");
    assert_string_equal(buffer_text(&bench.health), "+-+");
    assert_true(clock_now(bench.clock) - seen("battery_voltage")->time <= SECOND);
}

TEST(all_540_cells_delay_a_poll_by_one_request_at_most)
{
    bench.registers[30] = 0x3749;
    bench.registers[48] = 0xFF;
    for (int unit = 0; unit <= 8; unit++)
        bench.registers[4390 + 12 * unit] = 60;
    start("m3749", "{ \"poll\": \"200ms\" }");
    bench_run(MINUTE);
    assert_int_equal(seen("cell540_impedance")->times, 2);
    assert_int_equal(device_stats(bench.device)->polls_missed, 0);
    assert_in_range(seen("battery_voltage")->times, 300, 303);
}

TEST(only_harmless_commands_are_for_rules)
{
    bench_open("m3749", NULL);
    assert_true(profile_command_for_rules(bench.profile, "reset_statistics"));
    assert_false(profile_command_for_rules(bench.profile, "unlock_eeprom"));
    assert_false(profile_command_for_rules(bench.profile, "set_line"));
    assert_false(profile_command_for_rules(bench.profile, "set_offset"));
    assert_false(profile_command_for_rules(bench.profile, "set_password"));
    assert_false(profile_command_for_rules(bench.profile, "no_such_command"));
}

TEST(faults_are_alarms_and_states_are_not)
{
    bench_open("en54c", NULL);
    const TagSpec *fault = profile_tag(bench.profile, tag_of("f01_ac_power_fail"));
    assert_int_equal(fault->alarm, SEVERITY_CRITICAL);
    assert_string_equal(fault->description, "F01 AC power fail");
    assert_int_equal(profile_tag(bench.profile, tag_of("charging"))->alarm, SEVERITY_NONE);
    assert_string_equal(profile_event_log(bench.profile), "events");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        BENCH_TEST(soc_in_tenths_is_settled_by_three_readings_in_a_row),
        BENCH_TEST(the_soc_scale_can_be_fixed),
        BENCH_TEST(a_sudden_soc_of_zero_must_last_a_minute),
        BENCH_TEST(an_energy_counter_ignores_drops_and_spikes),
        BENCH_TEST(a_bms_version_that_goes_unanswered_does_not_keep_it_offline),
        BENCH_TEST(the_setpoint_shows_what_the_battery_does),
        BENCH_TEST(forcing_writes_control_then_power_then_direction),
        BENCH_TEST(no_reading_from_before_a_write_is_reported_after_it),
        BENCH_TEST(a_release_that_is_ignored_falls_back_on_the_earlier_work_mode),
        BENCH_TEST(a_device_of_another_kind_gives_no_readings_and_gets_no_writes),
        BENCH_TEST(a_device_that_is_swapped_while_online_is_noticed),
        BENCH_TEST(a_dead_device_is_probed_by_one_request_of_its_identity_check),
        BENCH_TEST(cells_come_and_go),
        BENCH_TEST(an_offset_that_is_lost_gives_no_wrong_value),
        BENCH_TEST(a_write_follows_an_offset_that_has_just_changed),
        BENCH_TEST(all_540_cells_delay_a_poll_by_one_request_at_most),
        BENCH_TEST(only_harmless_commands_are_for_rules),
        BENCH_TEST(faults_are_alarms_and_states_are_not),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

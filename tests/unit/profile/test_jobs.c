/* Writes, commands and logs. */
#include "bench.h"

static const char box[] =
    "local function command(run) return { run = run } end\n"
    "return { tags = {\n"
    "  limit = { holding = 40, type = 's16', scale = 0.1, writable = true },\n"
    "  wide = { holding = 42, type = 'u32', word_order = 'little', writable = true },\n"
    "  high = { holding = 50, mask = 0xFF00, writable = true },\n"
    "  mode = { holding = 60, choices = { eco = 0, boost = 2 }, writable = true },\n"
    "  level = { holding = 0 },\n"
    "  relay = { coil = 3, writable = true } },\n"
    "commands = {\n"
    "  nap = command(function(d) d:sleep '10s'; return 'rested ' .. d:read 'level' end),\n"
    "  spin = command(function(d) d:read 'level'; while true do pcall(function() end) end end),\n"
    "  chatter = command(function(d) while true do d:read 'level' end end),\n"
    "  crash = command(function(d) d:read 'level'; d:read { holdnig = 1 } end),\n"
    "  guarded = command(function(d) pcall(d.refuse, d, 'no'); d:write('limit', 1) end),\n"
    "  rewire = command(function(d) d:use_line { unit = 2 } end),\n"
    "  echo = { arguments = { n = { kind = 'integer', min = 1, max = 9, default = 5 } },\n"
    "    run = function(_, given) return 'n is ' .. given.n end } },\n"
    "logs = {\n"
    "  numbers = { columns = { 'n' }, read = function(d)\n"
    "    for i = 1, 1000 do d:emit({ n = i + d:read 'level' }, 1000) end end },\n"
    "  meddling = { columns = { 'n' }, read = function(d) d:write('limit', 1) end } } }";

TEST(a_write_is_read_back_and_reported_before_it_is_done)
{
    bench_open(box, NULL);
    assert_int_equal(bench_write("limit", VALUE_OF_REAL(5.14)), OUTCOME_DONE);
    assert_string_equal(requests(), "6:40=51 3:40x1");
    assert_string_equal(shown("limit"), "5.1");
    assert_int_equal(bench_write("wide", VALUE_OF_INTEGER(0x12345)), OUTCOME_DONE);
    assert_string_equal(requests(), "16:42x2 3:42x2");
    assert_int_equal(bench.registers[42], 0x2345);
    assert_int_equal(bench_write("relay", VALUE_OF_BOOLEAN(true)), OUTCOME_DONE);
    assert_int_equal(bench_write("mode", VALUE_OF_TEXT("boost")), OUTCOME_DONE);
    assert_string_equal(requests(), "5:3=65280 1:3x1 6:60=2 3:60x1");
}

TEST(a_shared_register_is_read_first)
{
    bench_open(box, NULL);
    bench.registers[50] = 0x1234;
    assert_int_equal(bench_write("high", VALUE_OF_INTEGER(0xAB)), OUTCOME_DONE);
    assert_int_equal(bench.registers[50], 0xAB34);
}

TEST(a_bad_write_sends_nothing_and_is_not_answered_from_within_the_call)
{
    bench_open(box, NULL);
    device_write(bench.device, tag_of("limit"), VALUE_OF_INTEGER(4000), bench_done, NULL);
    assert_int_equal(bench.done_count, 0);
    assert_int_equal(bench_wait(), OUTCOME_REFUSED);
    assert_string_equal(bench.message.text, "limit must be from -3276.8 to 3276.7, not 4000");
    assert_int_equal(bench_write("level", VALUE_OF_INTEGER(1)), OUTCOME_REFUSED);
    assert_int_equal(bench_write("limit", VALUE_NONE), OUTCOME_REFUSED);
    assert_int_equal(bench_write("mode", VALUE_OF_TEXT("bost")), OUTCOME_REFUSED);
    assert_contains(bench.message.text, "did you mean \"boost\"");
    device_release(bench.device, tag_of("limit"), bench_done, NULL);
    assert_int_equal(bench_wait(), OUTCOME_REFUSED);
    assert_string_equal(requests(), "");
}

TEST(each_way_a_write_can_fail_has_its_outcome_and_no_retry)
{
    static const struct {
        Behaviour behaviour;
        Outcome outcome;
    } cases[] = { { IGNORES_WRITES, OUTCOME_IGNORED },
                  { REFUSED, OUTCOME_REFUSED },
                  { SILENT, OUTCOME_UNREACHABLE } };

    bench_open(box, NULL);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        bench.behaviour[40] = (uint8_t)cases[i].behaviour;
        assert_int_equal(bench_write("limit", VALUE_OF_INTEGER(1)), cases[i].outcome);
        bench_run(MINUTE);
        assert_string_equal(writes(), "6:40=10");
    }
}

static void write_once(UNUSED const Reading *readings, UNUSED size_t count)
{
    bench.on_readings = NULL;
    device_write(bench.device, tag_of("limit"), VALUE_OF_INTEGER(2), bench_done, NULL);
}

TEST(a_write_from_a_callback_goes_ahead_of_the_rest_of_the_poll)
{
    bench_open(box, NULL);
    bench.on_readings = write_once;
    device_start(bench.device);
    bench_run(500 * MILLISECOND);
    assert_string_equal(requests(), "3:0x1 3:40x1 6:40=20 3:40x1 3:42x2 3:50x1 3:60x1 1:3x1");
}

TEST(jobs_run_in_order_up_to_a_limit)
{
    bench_open(box, NULL);
    for (int i = 1; i <= 70; i++)
        device_write(bench.device, tag_of("limit"), VALUE_OF_INTEGER(i), bench_done, NULL);
    assert_int_equal(bench_wait(), OUTCOME_REFUSED);
    assert_int_equal(bench.done_count, 5);
    bench_run(SECOND);
    assert_int_equal(bench.done_count, 70);
    assert_string_equal(shown("limit"), "65");
}

TEST(polling_goes_on_while_a_command_sleeps)
{
    bench_open(box, NULL);
    device_start(bench.device);
    assert_int_equal(bench_command("nap", NULL), OUTCOME_DONE);
    assert_string_equal(bench.message.text, "rested 0");
    assert_in_range(seen("level")->times, 10, 11);
}

TEST(a_faulty_procedure_is_ended_with_its_place_and_harms_nothing)
{
    static const char *const cases[][2] = {
        { "spin", ".lua:11: ran for longer than its time budget" },
        { "chatter", "does not end" },
        { "crash", ".lua:13: unknown key \"holdnig\" (did you mean \"holding\"?)" },
        { "guarded", "no" },
        { "rewire", "commissioning = true" },
    };

    bench_open(box, NULL);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_int_equal(bench_command(cases[i][0], NULL), OUTCOME_REFUSED);
        assert_contains(bench.message.text, cases[i][1]);
        assert_int_equal(bench_command("echo", NULL), OUTCOME_DONE);
    }
    assert_string_equal(writes(), "");
}

TEST(arguments_are_checked)
{
    bench_open(box, NULL);
    assert_int_equal(bench_command("echo", "{ \"n\": 7.0 }"), OUTCOME_DONE);
    assert_string_equal(bench.message.text, "n is 7");
    assert_int_equal(bench_command("echo", "{ \"n\": 10 }"), OUTCOME_REFUSED);
    assert_string_equal(bench.message.text, "echo: n must be from 1 to 9, not 10");
    assert_int_equal(bench_command("echo", "{ \"m\": 1 }"), OUTCOME_REFUSED);
    assert_int_equal(bench_command("ecko", NULL), OUTCOME_REFUSED);
    assert_contains(bench.message.text, "did you mean \"echo\"");
}

static bool count_record(void *context, const json_t *record, size_t total)
{
    int *count = context;

    assert_int_equal(json_integer_value(json_object_get(record, "n")), ++*count);
    assert_int_equal(total, 1000);
    bench.lose = *count == 500;
    return *count < 900;
}

TEST(a_log_holds_up_neither_polls_nor_writes_and_survives_a_lost_reply)
{
    int count = 0;

    bench_open(box, "{ \"timeout\": \"50ms\" }");
    device_start(bench.device);
    device_read_log(bench.device, "numbers", count_record, bench_done, &count);
    bench_run(SECOND);
    assert_int_equal(bench_write("limit", VALUE_OF_INTEGER(1)), OUTCOME_DONE);
    assert_in_range(count, 100, 400);
    assert_int_equal(bench_wait(), OUTCOME_DONE);
    assert_int_equal(count, 900);
    assert_int_equal(device_stats(bench.device)->polls_missed, 0);
}

TEST(a_log_cannot_write)
{
    bench_open(box, NULL);
    device_read_log(bench.device, "meddling", count_record, bench_done, NULL);
    assert_int_equal(bench_wait(), OUTCOME_REFUSED);
    assert_string_equal(requests(), "");
}

TEST(a_device_can_be_freed_at_any_moment)
{
    for (Duration moment = 0; moment < 60 * MILLISECOND; moment += 2 * MILLISECOND) {
        int count = 0;
        bench_open(box, NULL);
        device_start(bench.device);
        device_write(bench.device, tag_of("high"), VALUE_OF_INTEGER(1), bench_done, NULL);
        device_command(bench.device, "nap", NULL, bench_done, NULL);
        device_read_log(bench.device, "numbers", count_record, bench_done, &count);
        bench_run(moment);
        unsigned done = bench.done_count;
        device_free(bench.device);
        bench.device = NULL;
        requests();
        bench_run(MINUTE);
        assert_string_equal(requests(), "");
        assert_int_equal(bench.done_count, done);
        assert_int_equal(bench_close(NULL), 0);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        BENCH_TEST(a_write_is_read_back_and_reported_before_it_is_done),
        BENCH_TEST(a_shared_register_is_read_first),
        BENCH_TEST(a_bad_write_sends_nothing_and_is_not_answered_from_within_the_call),
        BENCH_TEST(each_way_a_write_can_fail_has_its_outcome_and_no_retry),
        BENCH_TEST(a_write_from_a_callback_goes_ahead_of_the_rest_of_the_poll),
        BENCH_TEST(jobs_run_in_order_up_to_a_limit),
        BENCH_TEST(polling_goes_on_while_a_command_sleeps),
        BENCH_TEST(a_faulty_procedure_is_ended_with_its_place_and_harms_nothing),
        BENCH_TEST(arguments_are_checked),
        BENCH_TEST(a_log_holds_up_neither_polls_nor_writes_and_survives_a_lost_reply),
        BENCH_TEST(a_log_cannot_write),
        BENCH_TEST(a_device_can_be_freed_at_any_moment),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* Tags whose places and limits are found in the device, and devices that must be allowed writes. */
#include "bench.h"

static const char inverter[] =
    "return { needs_control = true, explore = function(d)\n"
    "    local at, rated, float = table.unpack(d:read { holding = 0, count = 3 })\n"
    "    d.state.limit = { holding = at + 4 }\n"
    "    return { limits = { readable = { { holding = at, count = 8 } } }, tags = {\n"
    "      power = float == 1 and { holding = at, type = 'f16' } or float == 2 and { holding = at, "
    "bit = 0 }\n"
    "        or { holding = at, type = 's16', scale_factor = { holding = at + 1 } },\n"
    "      state = { holding = at + 2, choices = { off = 0, on = 1 } },\n"
    "      limit = rated > 0 and { from = { d.state.limit }, max = rated, step = 40 } } }\n"
    "  end,\n"
    "  tags = { power = {}, state = { choices = { 'off', 'on' }, poll = 'slow' }, soc = {},\n"
    "    limit = { min = 0, max = 9000, value = function(_, w) return w > 0 and w or nil end,\n"
    "      write = function(d, w) d:write(d.state.limit, w) end,\n"
    "      release = function(d) d:write(d.state.limit, 0) end } },\n"
    "  commands = { look = { run = function(d) return 'it is ' .. d:read 'state' end },\n"
    "    nap = { run = function(d) for _ = 1, 3 do d:sleep '30s' end end },\n"
    "    poke = { run = function(d) pcall(d.write, d, { holding = 9 }, 1); d:request '\\x41' end } "
    "} }";

static void place(int at, int rated, int coding)
{
    memset(bench.registers, 0, sizeof(bench.registers));
    memcpy(bench.registers, (uint16_t[]){ (uint16_t)at, (uint16_t)rated, (uint16_t)coding }, 6);
    memcpy(bench.registers + at, (uint16_t[]){ coding ? 0x4248 : 123, 1, 1 }, 6);
}

static void start(const char *driver, const char *settings)
{
    bench_open(driver, settings);
    device_start(bench.device);
    bench_run(500 * MILLISECOND);
}

TEST(tags_are_where_they_are_found_and_the_rest_are_absent)
{
    place(100, 0, 0);
    start(inverter, "{ \"control\": true }");
    assert_string_equal(shown("power"), "1230");
    assert_string_equal(shown("state"), "on");
    assert_false(device_has_tag(bench.device, tag_of("soc")));
    assert_int_equal(bench_write("limit", VALUE_OF_INTEGER(5)), OUTCOME_REFUSED);
    assert_string_equal(bench.message.text, "this device does not have limit");
    assert_int_equal(bench.polled, 1);
}

TEST(a_write_is_brought_within_the_limits_of_the_device)
{
    place(100, 1500, 0);
    start(inverter, "{ \"control\": true }");
    assert_int_equal(bench_write("limit", VALUE_OF_INTEGER(2500)), OUTCOME_DONE);
    assert_int_equal(bench_write("limit", VALUE_OF_INTEGER(101)), OUTCOME_DONE);
    assert_int_equal(bench_write("limit", VALUE_OF_INTEGER(9001)), OUTCOME_REFUSED);
    assert_string_equal(writes(), "6:104=1480 6:104=120");
}

TEST(a_map_that_moves_is_followed_and_ends_what_runs)
{
    place(100, 1500, 0);
    start(inverter, "{ \"control\": true }");
    device_want(bench.device, tag_of("state"));
    device_command(bench.device, "nap", NULL, bench_done, NULL);
    bench_run(40 * SECOND);
    assert_int_equal(bench.done_count, 0);
    place(200, 1500, 1);
    assert_int_equal(bench_wait(), OUTCOME_UNREACHABLE);
    bench_run(2 * SECOND);
    assert_string_equal(shown("power"), "3.140625");
    requests();
    bench_run(SECOND);
    assert_string_equal(requests(), "3:200x5");
    assert_string_equal(buffer_text(&bench.health), "+");
}

TEST(a_write_is_read_back_from_where_the_map_has_moved)
{
    place(100, 1500, 0);
    start(inverter, "{ \"control\": true }");
    assert_int_equal(bench_write("limit", VALUE_OF_INTEGER(80)), OUTCOME_DONE);
    place(200, 1500, 0);
    bench_run(40 * SECOND);
    requests();
    assert_int_equal(bench_write("limit", VALUE_OF_INTEGER(120)), OUTCOME_DONE);
    assert_contains(requests(), "6:204=120 3:204x1");
}

TEST(a_mistake_in_what_is_found_names_the_tag_and_keeps_the_device_offline)
{
    place(100, 0, 2);
    start(inverter, NULL);
    assert_string_equal(buffer_text(&bench.health), "-");
    assert_contains(bench.problem.text,
                    ".lua: what explore found: tag \"power\": was found as another kind");
}

TEST(without_control_nothing_is_written)
{
    place(100, 1500, 0);
    start(inverter, NULL);
    assert_int_equal(bench_write("limit", VALUE_OF_INTEGER(40)), OUTCOME_REFUSED);
    assert_contains(bench.message.text, "control = true");
    device_release(bench.device, tag_of("limit"), bench_done, NULL);
    assert_int_equal(bench_wait(), OUTCOME_REFUSED);
    assert_int_equal(bench_command("poke", NULL), OUTCOME_REFUSED);
    assert_contains(bench.message.text, "control = true");
    assert_string_equal(writes(), "");
    assert_int_equal(bench_command("look", NULL), OUTCOME_DONE);
    assert_string_equal(bench.message.text, "it is on");
}

TEST(an_option_may_have_the_name_of_a_newer_key)
{
    start("return { options = { udp = { kind = 'boolean' }, connect_delay = { kind = 'text' } },\n"
          "  tags = { a = { holding = 0 } } }",
          "{ \"udp\": true, \"connect_delay\": \"long\" }");
    assert_int_equal(device_config(bench.device)->line.kind, LINE_SERIAL);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        BENCH_TEST(tags_are_where_they_are_found_and_the_rest_are_absent),
        BENCH_TEST(a_write_is_brought_within_the_limits_of_the_device),
        BENCH_TEST(a_map_that_moves_is_followed_and_ends_what_runs),
        BENCH_TEST(a_write_is_read_back_from_where_the_map_has_moved),
        BENCH_TEST(a_mistake_in_what_is_found_names_the_tag_and_keeps_the_device_offline),
        BENCH_TEST(without_control_nothing_is_written),
        BENCH_TEST(an_option_may_have_the_name_of_a_newer_key),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

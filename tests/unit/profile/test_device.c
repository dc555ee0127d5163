/* Polling, health, and learning what a device will not give. */
#include "bench.h"

/* Three blocks: 0 to 7, 100, and the slow 200. */
static const char box[] = "local tags = { far = { holding = 100 },"
                          "  setting = { holding = 200, poll = 'slow' },"
                          "  wide = { holding = 6, type = 'u32' } }\n"
                          "for i = 0, 5 do tags['t' .. i] = { holding = i } end\n"
                          "return { tags = tags, line = { timeout = '200ms' } }";

static void start_box(void)
{
    bench_open(box, NULL);
    device_start(bench.device);
    bench_run(500 * MILLISECOND);
}

static Duration age(const char *name)
{
    return clock_now(bench.clock) - seen(name)->time;
}

static const char *next_poll(void)
{
    requests();
    bench_run(SECOND);
    return requests();
}

TEST(nothing_is_sent_until_it_is_started)
{
    bench_open(box, NULL);
    bench_run(MINUTE);
    assert_string_equal(requests(), "");
}

TEST(polls_do_not_drift)
{
    bench_open(box, "{ \"poll\": \"100ms\" }");
    Instant start = clock_now(bench.clock);
    device_start(bench.device);
    bench_run(10 * MINUTE + 50 * MILLISECOND);
    assert_int_equal(seen("t0")->times, 6001);
    assert_int_equal(seen("t0")->time - start, 10 * MINUTE + EXCHANGE);
    assert_int_equal(seen("setting")->times, 21);
    assert_int_equal(device_stats(bench.device)->polls_missed, 0);
}

TEST(polls_that_cannot_be_kept_are_counted_and_not_made_up)
{
    bench_open("return { tags = { a = { holding = 0 }, b = { holding = 2 }, c = { holding = 4 },"
               "d = { holding = 6 } } }",
               "{ \"poll\": \"10ms\" }");
    device_start(bench.device);
    bench_run(SECOND);
    assert_in_range(device_stats(bench.device)->polls, 50, 51);
    assert_in_range(device_stats(bench.device)->polls_missed, 49, 50);
}

TEST(many_devices_are_spread_over_the_period)
{
    Device *others[47];
    unsigned together = 1, most_together = 0;

    bench_open("return { tags = { a = { holding = 0 } } }", NULL);
    device_start(bench.device);
    for (size_t i = 0; i < COUNT_OF(others); i++)
        device_start(others[i] = bench_neighbour((int)i + 2));
    bench_run(2900 * MILLISECOND);
    requests();
    bench_run(SECOND);
    assert_int_equal(bench.heard.count, 48);
    for (size_t i = 1; i < bench.heard.count; i++) {
        bool follows = bench.heard.items[i].time - bench.heard.items[i - 1].time == EXCHANGE;
        together = follows ? together + 1 : 1;
        most_together = MAX_OF(most_together, together);
    }
    assert_int_equal(most_together, 6);
    for (size_t i = 0; i < COUNT_OF(others); i++)
        device_free(others[i]);
}

TEST(a_slow_tag_is_read_at_the_start_and_at_every_poll_once_wanted)
{
    start_box();
    assert_int_equal(seen("setting")->times, 1);
    assert_string_equal(next_poll(), "3:0x8 3:100x1");
    device_want(bench.device, tag_of("setting"));
    bench_run(3 * EXCHANGE);
    assert_int_equal(seen("setting")->times, 2);
    assert_string_equal(next_poll(), "3:0x8 3:100x1 3:200x1");
}

TEST(a_device_with_only_slow_tags_comes_and_goes_too)
{
    bench_open("return { tags = { a = { holding = 0, poll = 'slow' } } }", NULL);
    device_start(bench.device);
    bench_run(100 * MILLISECOND);
    assert_string_equal(shown("a"), "0");
    assert_string_equal(next_poll(), "");
    bench.dead = true;
    bench_run(40 * SECOND);
    bench.dead = false;
    bench_run(7 * SECOND);
    assert_string_equal(buffer_text(&bench.health), "+-+");
    assert_int_equal(seen("a")->times, 2);
}

TEST(lost_replies_do_not_take_it_offline_or_change_the_plan)
{
    start_box();
    for (unsigned round = 0; round < 20; round++) {
        bench.lose = 1 + round % 2;
        bench_run(3 * SECOND);
    }
    bench_run(2 * SECOND);
    assert_string_equal(buffer_text(&bench.health), "+");
    assert_string_equal(next_poll(), "3:0x8 3:100x1");
}

TEST(a_dead_unit_is_probed_with_one_request_and_picked_up_again)
{
    start_box();
    bench.dead = true;
    requests();
    bench_run(2 * SECOND);
    assert_string_equal(buffer_text(&bench.health), "+-");
    assert_string_equal(bench.problem.text, "no reply");
    assert_int_equal(bench.heard.count, 3);
    bench_run(20 * SECOND);
    requests();
    bench_run(52 * SECOND);
    assert_int_equal(bench.heard.count, 10);
    bench.dead = false;
    bench_run(5300 * MILLISECOND);
    assert_string_equal(buffer_text(&bench.health), "+-+");
    assert_true(age("t0") <= SECOND);
    assert_int_equal(seen("setting")->times, 2);
}

TEST(a_long_poll_does_not_delay_finding_out)
{
    bench_open("return { tags = { a = { holding = 0 } } }", "{ \"poll\": \"1m\" }");
    device_start(bench.device);
    bench_run(59 * SECOND);
    bench.dead = true;
    bench_run(9 * SECOND);
    assert_string_equal(buffer_text(&bench.health), "+-");
}

TEST(a_dead_neighbour_costs_no_polls)
{
    start_box();
    Device *dead = bench_neighbour(bench.dead_unit = 2);
    device_start(dead);
    bench_run(MINUTE);
    assert_int_equal(seen("far")->times, 61);
    assert_string_equal(buffer_text(&bench.health), "+");
    device_free(dead);
}

TEST(a_device_that_is_absent_at_the_start_says_so_once)
{
    bench.dead = true;
    start_box();
    assert_string_equal(buffer_text(&bench.health), "-");
    bench_run(MINUTE);
    bench.dead = false;
    bench_run(6 * SECOND);
    assert_string_equal(buffer_text(&bench.health), "-+");
    assert_string_equal(shown("setting"), "0");
}

TEST(a_refused_register_is_learnt_and_read_around)
{
    bench.behaviour[3] = REFUSED;
    start_box();
    assert_string_equal(shown("t3"), "invalid");
    assert_string_equal(shown("t2"), "0");
    assert_string_equal(shown("t4"), "0");
    bench_run(20 * SECOND);
    assert_string_equal(next_poll(), "3:0x3 3:4x4 3:100x1");
    assert_string_equal(buffer_text(&bench.logged),
                        "box: holding 3 is refused; reading around it\n");

    bench.behaviour[3] = NORMAL;
    bench_run(31 * SECOND);
    assert_string_equal(shown("t3"), "0");
    assert_string_equal(next_poll(), "3:0x8 3:100x1");
    assert_string_equal(buffer_text(&bench.health), "+");
}

TEST(smaller_reads_never_split_a_value)
{
    bench.behaviour[7] = REFUSED;
    start_box();
    for (size_t i = 0; i < bench.heard.count; i++) {
        assert_int_not_equal(bench.heard.items[i].address, 7);
        assert_int_not_equal(bench.heard.items[i].address + bench.heard.items[i].count, 7);
    }
    assert_string_equal(shown("wide"), "invalid");
    assert_string_equal(shown("t5"), "0");
}

static void check_silent_register(int address)
{
    char name[] = { 't', (char)('0' + address), 0 };

    bench.behaviour[address] = SILENT;
    unsigned before = seen(name)->times;
    bench_run(10 * SECOND);
    for (int second = 0; second < 120; second++) {
        bench_run(SECOND);
        assert_true(age("far") < 1300 * MILLISECOND);
        assert_true(age("t1") < 1300 * MILLISECOND);
        assert_true(age("wide") < 1300 * MILLISECOND);
    }
    assert_int_equal(seen(name)->times, before);
    bench.behaviour[address] = NORMAL;
    bench_run(32 * SECOND);
    assert_true(age(name) <= SECOND);
}

TEST(an_unanswered_register_is_learnt_and_read_around)
{
    start_box();
    check_silent_register(4);
    assert_string_equal(buffer_text(&bench.health), "+");
}

TEST(a_first_register_that_is_never_answered_does_not_keep_it_offline)
{
    bench.behaviour[0] = SILENT;
    start_box();
    check_silent_register(0);
    assert_string_equal(buffer_text(&bench.health), "-+");
}

TEST(a_device_that_refuses_everything_for_a_moment_recovers_in_seconds)
{
    start_box();
    memset(bench.behaviour, REFUSED, 256);
    bench_run(2 * SECOND);
    assert_string_equal(shown("t0"), "invalid");
    memset(bench.behaviour, NORMAL, 256);
    bench_run(4 * SECOND);
    assert_string_equal(shown("t0"), "0");
    assert_string_equal(next_poll(), "3:0x8 3:100x1");
}

TEST(busy_teaches_nothing)
{
    start_box();
    bench.behaviour[3] = BUSY;
    bench_run(5 * SECOND);
    assert_string_equal(next_poll(), "3:0x8 3:100x1");
    assert_int_equal(seen("t0")->times, 1);
}

TEST(after_any_faults_it_ends_up_with_every_value)
{
    uint64_t seed = 54;

    start_box();
    for (unsigned round = 1; round <= 100; round++) {
        for (int fault = 0; fault < 20; fault++) {
            bench.behaviour[(int[]){ 0, 1, 3, 5, 7, 100, 200 }[random_below(&seed, 7)]] =
                (uint8_t)random_below(&seed, BUSY + 1);
            bench.dead = random_below(&seed, 10) == 0;
            bench.lose = random_below(&seed, 3);
            bench_run(random_below(&seed, 3000) * MILLISECOND);
        }
        memset(bench.behaviour, NORMAL, 256);
        bench.dead = false;
        bench.registers[3] = bench.registers[7] = bench.registers[200] = (uint16_t)round;
        bench_run(40 * SECOND);
        assert_int_equal(seen("t3")->value.integer, round);
        assert_int_equal(seen("wide")->value.integer, round);
        assert_int_equal(seen("setting")->value.integer, round);
        assert_true(age("t3") <= SECOND && age("far") <= SECOND);
    }
    bench_run(HOUR);
    bench_run(seen("setting")->time + 33 * SECOND - clock_now(bench.clock));
    assert_string_equal(next_poll(), "3:0x8 3:100x1");
}

TEST(a_computed_tag_needs_all_its_sources_from_one_poll)
{
    bench_open("return { tags = { a = { holding = 0 }, sum = { from = { 'a', { holding = 9 } },"
               "value = function(_, a, b) return a + b end } } }",
               "{ \"timeout\": \"100ms\" }");
    bench.registers[0] = 1;
    bench.registers[9] = 2;
    device_start(bench.device);
    bench_run(500 * MILLISECOND);
    assert_string_equal(shown("sum"), "3");
    bench.lose = 1;
    bench_run(SECOND);
    assert_int_equal(seen("sum")->times, 1);
    bench.behaviour[0] = REFUSED;
    bench_run(3 * SECOND);
    assert_string_equal(shown("sum"), "invalid");
}

TEST(a_failing_function_makes_its_tag_invalid_and_is_logged_once)
{
    bench_open("return { tags = { a = { holding = 0 },\n"
               "bad = { from = { 'a' }, value = function(_, a) return a.b end },\n"
               "nan = { from = { 'a' }, value = function(_, a) return a / a end },\n"
               "word = { from = { 'a' }, value = function() return 'x' end },\n"
               "reads = { from = { 'a' }, value = function(d) return d:read 'a' end } } }",
               NULL);
    device_start(bench.device);
    bench_run(5 * SECOND);
    assert_string_equal(shown("a"), "0");
    assert_string_equal(shown("bad"), "invalid");
    assert_string_equal(shown("nan"), "invalid");
    assert_string_equal(shown("word"), "invalid");
    assert_string_equal(shown("reads"), "invalid");
    const char *first = strstr(buffer_text(&bench.logged), ".lua:2: attempt to index");
    assert_non_null(first);
    assert_null(strstr(first + 1, ".lua:2: "));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        BENCH_TEST(nothing_is_sent_until_it_is_started),
        BENCH_TEST(polls_do_not_drift),
        BENCH_TEST(polls_that_cannot_be_kept_are_counted_and_not_made_up),
        BENCH_TEST(many_devices_are_spread_over_the_period),
        BENCH_TEST(a_slow_tag_is_read_at_the_start_and_at_every_poll_once_wanted),
        BENCH_TEST(a_device_with_only_slow_tags_comes_and_goes_too),
        BENCH_TEST(lost_replies_do_not_take_it_offline_or_change_the_plan),
        BENCH_TEST(a_dead_unit_is_probed_with_one_request_and_picked_up_again),
        BENCH_TEST(a_long_poll_does_not_delay_finding_out),
        BENCH_TEST(a_dead_neighbour_costs_no_polls),
        BENCH_TEST(a_device_that_is_absent_at_the_start_says_so_once),
        BENCH_TEST(a_refused_register_is_learnt_and_read_around),
        BENCH_TEST(smaller_reads_never_split_a_value),
        BENCH_TEST(an_unanswered_register_is_learnt_and_read_around),
        BENCH_TEST(a_first_register_that_is_never_answered_does_not_keep_it_offline),
        BENCH_TEST(a_device_that_refuses_everything_for_a_moment_recovers_in_seconds),
        BENCH_TEST(busy_teaches_nothing),
        BENCH_TEST(after_any_faults_it_ends_up_with_every_value),
        BENCH_TEST(a_computed_tag_needs_all_its_sources_from_one_poll),
        BENCH_TEST(a_failing_function_makes_its_tag_invalid_and_is_logged_once),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

/* Which requests a poll makes. */
#include "bench.h"

#include <math.h>

/* The requests of a poll once the first slow pass is over. */
static const char *steady_poll(void)
{
    device_start(bench.device);
    bench_run(9900 * MILLISECOND);
    requests();
    bench_run(SECOND);
    return requests();
}

TEST(the_smallest_profile_is_polled_fast_and_at_once)
{
    bench_open(
        "return { tags = {\n"
        "  level  = { holding = 0, type = 'u16' },\n"
        "  power  = { input = 12, type = 'f32', unit = 'W' },\n"
        "  limit  = { holding = 40, type = 's16', scale = 0.1, writable = true, stored = true },\n"
        "  relay1 = { coil = 0, writable = true, safe = false },\n"
        "} }",
        NULL);
    device_start(bench.device);
    bench_run(4 * EXCHANGE);
    assert_string_equal(requests(), "4:12x2 3:0x1 3:40x1 1:0x1");
    assert_string_equal(buffer_text(&bench.health), "+");
    assert_string_equal(shown("relay1"), "false");
    assert_int_equal(profile_tag(bench.profile, tag_of("relay1"))->safe.type, VALUE_BOOLEAN);
    assert_true(profile_tag(bench.profile, tag_of("limit"))->stored);
}

TEST(a_read_passes_over_known_registers_only)
{
    bench_open("return { limits = { readable = { { holding = 11, count = 2 } } }, tags = {"
               "a = { holding = 0 }, b = { holding = 1, poll = 'slow' }, c = { holding = 2 },"
               "d = { holding = 4 }, e = { holding = 10 }, f = { holding = 13 },"
               "g = { holding = 14, apart = true }, h = { holding = 15 } } }",
               NULL);
    assert_string_equal(steady_poll(), "3:0x3 3:4x1 3:10x4 3:14x1 3:15x1");
    assert_int_equal(seen("b")->times, seen("a")->times);
}

TEST(a_value_is_never_split_at_the_limit)
{
    bench_open("return { limits = { registers_per_read = 4 }, tags = { a = { holding = 0 },"
               "b = { holding = 1, type = 'u32' }, c = { holding = 3, type = 'u32' } } }",
               NULL);
    assert_string_equal(steady_poll(), "3:0x3 3:3x2");
}

/* The fewest reads, by trying every way to end the first one. */
static int fewest_reads(const int *address, const int *size, const bool *fast, int count, int limit)
{
    int best[41] = { 0 };

    for (int first = count - 1; first >= 0; first--) {
        best[first] = fast[first] ? 99 : best[first + 1];
        for (int last = first; last < count; last++) {
            if (address[last] + size[last] - address[first] > limit ||
                (last > first && address[last] != address[last - 1] + size[last - 1]))
                break;
            best[first] = MIN_OF(best[first], 1 + best[last + 1]);
        }
    }
    return best[0];
}

static void check_random_profile(uint64_t *seed)
{
    int address[40], size[40], limit = 4 + (int)random_below(seed, 20), next = 0;
    bool fast[40];
    Buffer source = { 0 };

    memset(bench.behaviour, REFUSED, 400);
    buffer_printf(&source, "return { limits = { registers_per_read = %d }, tags = {", limit);
    for (int i = 0; i < 40; i++) {
        address[i] = next + (random_below(seed, 8) == 0);
        size[i] = 1 << random_below(seed, 3);
        fast[i] = i == 0 || random_below(seed, 2);
        next = address[i] + size[i];
        memset(bench.behaviour + address[i], NORMAL, (size_t)size[i]);
        bench.registers[next - 1] = (uint16_t)(1000 + i);
        buffer_printf(&source, "t%d = { holding = %d, type = 'u%d', poll = '%s' },", i, address[i],
                      16 * size[i], fast[i] ? "fast" : "slow");
    }
    buffer_printf(&source, "} }");
    bench_open(source.data, NULL);
    buffer_deinit(&source);
    steady_poll();
    bench_run(SECOND);
    assert_int_equal(bench.heard.count, fewest_reads(address, size, fast, 40, limit));
    for (size_t i = 0; i < bench.heard.count; i++)
        assert_in_range(bench.heard.items[i].count, 1, limit);
    for (int i = 0; i < 40; i++)
        assert_int_equal(bench.seen[i].value.integer, 1000 + i);
    assert_int_equal(device_stats(bench.device)->errors, 0);
}

TEST(random_profiles_take_the_fewest_reads)
{
    uint64_t seed = 3749;

    for (int round = 0; round < 100; round++) {
        check_random_profile(&seed);
        assert_int_equal(bench_close(NULL), 0);
    }
}

TEST(a_dingo_takes_three_reads)
{
    bench_open("dingo", NULL);
    assert_string_equal(steady_poll(), "4:4096x16 4:4128x15 4:4160x15");
}

TEST(a_duravolt_is_never_read_across_a_gap)
{
    bench_open("duravolt", NULL);
    assert_string_equal(steady_poll(), "3:32100x6 3:32200x5 3:35100x1 3:36000x2 3:36100x4 "
                                       "3:36104x1 3:42000x1 3:42010x2 3:42020x2");
}

TEST(an_en54c_takes_one_read)
{
    bench_open("en54c", NULL);
    bench.registers[3100] = 2;
    assert_string_equal(steady_poll(), "4:3114x13");
}

TEST(the_load_of_a_line_follows_from_its_bytes)
{
    bench_open("return { tags = { a = { holding = 0, type = 'u64' },"
               "b = { holding = 10, type = 'u64', poll = 'slow' } } }",
               "{ \"baud\": 9600, \"parity\": \"even\" }");
    /* 8 bytes out, 13 back and two silences of 3.5, at 11 bits each. */
    double read = (8 + 13 + 7) * 11 / 9600.0;
    const DeviceConfig *config = device_config(bench.device);
    assert_true(fabs(device_config_load(config, NULL) - read * (1 + 1 / 30.0)) < 0.001);
    assert_true(fabs(device_config_load(config, (bool[]){ false, true }) - 2 * read) < 0.001);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        BENCH_TEST(the_smallest_profile_is_polled_fast_and_at_once),
        BENCH_TEST(a_read_passes_over_known_registers_only),
        BENCH_TEST(a_value_is_never_split_at_the_limit),
        BENCH_TEST(random_profiles_take_the_fewest_reads),
        BENCH_TEST(a_dingo_takes_three_reads),
        BENCH_TEST(a_duravolt_is_never_read_across_a_gap),
        BENCH_TEST(an_en54c_takes_one_read),
        BENCH_TEST(the_load_of_a_line_follows_from_its_bytes),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

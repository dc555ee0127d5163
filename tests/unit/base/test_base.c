#include <math.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "../unit.h"

#include "wattloop/base/clock.h"
#include "wattloop/base/fields.h"
#include "wattloop/base/json_text.h"
#include "wattloop/base/names.h"
#include "wattloop/base/text.h"
#include "wattloop/base/value.h"

TEST(durations_are_read_as_documented)
{
    static const struct {
        const char *text;
        Duration value;
    } good[] = { { "250ms", 250000 },       { "5m", 300 * SECOND }, { "1h30m", 5400 * SECOND },
                 { "2d", 172800 * SECOND }, { "1.5", 1500000 },     { "1h 30m", 5400 * SECOND } };
    static const char *const bad[] = { "", "m", "5x", "-1s", "1e3", "5m1h", "1h30", "99999d", "." };
    Duration duration;

    for (size_t i = 0; i < COUNT_OF(good); i++) {
        assert_true(duration_parse(good[i].text, &duration));
        assert_int_equal(duration, good[i].value);
    }
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_false(duration_parse(bad[i], &duration));
    assert_string_equal(duration_text(5400 * SECOND).text, "1h30m");
    assert_string_equal(wall_text(1767596400123456).text, "2026-01-05T07:00:00.123Z");
}

TEST(a_wrong_duration_gets_a_suggestion)
{
    Error error;

    duration_refuse("5 mins", &error);
    assert_contains(error.text, "did you mean \"5m\"");
    duration_refuse("1,5 sec", &error);
    assert_contains(error.text, "did you mean \"1.5s\"");
    duration_refuse("2 months", &error);
    assert_contains(error.text, "such as");
}

/* Timers, beside a plain list of what each was last asked for. */
typedef struct Crowd {
    Clock *clock;
    Timer timers[200];
    struct Wish {
        struct Crowd *crowd;
        Instant deadline;
        unsigned order;
    } wishes[200];
    unsigned started, fired;
    uint64_t seed;
} Crowd;

static void move_any_timer(Crowd *crowd)
{
    static const Duration usual[] = { 0, 100 * MILLISECOND, 100 * MILLISECOND, SECOND, NEVER };
    unsigned i = random_below(&crowd->seed, COUNT_OF(crowd->timers));
    unsigned kind = random_below(&crowd->seed, COUNT_OF(usual) + 2);
    Duration delay =
        kind < COUNT_OF(usual) ? usual[kind] : random_below(&crowd->seed, 2U << i % 24);

    timer_start(&crowd->timers[i], delay);
    crowd->wishes[i].deadline = delay == NEVER ? NEVER : clock_now(crowd->clock) + delay;
    crowd->wishes[i].order = ++crowd->started;
}

static void on_fire(void *context)
{
    struct Wish *wish = context;
    Crowd *crowd = wish->crowd;

    assert_int_equal(clock_now(crowd->clock), wish->deadline);
    for (const struct Wish *other = crowd->wishes; other < crowd->wishes + COUNT_OF(crowd->wishes);
         other++)
        assert_true(other->deadline > wish->deadline ||
                    (other->deadline == wish->deadline && other->order >= wish->order));
    wish->deadline = NEVER;
    if (++crowd->fired % 2)
        move_any_timer(crowd);
}

TEST(timers_fire_once_in_order_however_they_were_moved)
{
    Crowd crowd = { .clock = clock_new_virtual(0), .seed = 1 };

    for (size_t i = 0; i < COUNT_OF(crowd.timers); i++) {
        crowd.wishes[i] = (struct Wish){ &crowd, NEVER, 0 };
        timer_init(&crowd.timers[i], crowd.clock, on_fire, &crowd.wishes[i]);
    }
    for (int step = 0; step < 20000; step++) {
        move_any_timer(&crowd);
        if (step % 8 == 0)
            clock_advance(crowd.clock, random_below(&crowd.seed, 20) * MILLISECOND);
    }
    clock_advance(crowd.clock, DAY);
    for (size_t i = 0; i < COUNT_OF(crowd.timers); i++)
        assert_true(crowd.wishes[i].deadline == NEVER && !timer_running(&crowd.timers[i]));
    assert_true(crowd.fired > 10000);
    clock_free(crowd.clock);
}

static void set_flag(void *context)
{
    *(bool *)context = true;
}

TEST(the_real_clock_fires_and_lets_the_loop_close)
{
    uv_loop_t loop;
    Timer timer;
    bool fired = false;

    uv_loop_init(&loop);
    Clock *clock = clock_new(&loop);
    timer_init(&timer, clock, set_flag, &fired);
    timer_start(&timer, 2 * MILLISECOND);
    while (!fired)
        uv_run(&loop, UV_RUN_ONCE);
    assert_true(clock_now(clock) >= timer.deadline);
    clock_free(clock);
    uv_run(&loop, UV_RUN_DEFAULT);
    assert_int_equal(uv_loop_close(&loop), 0);
}

TEST(text_is_decoded_as_people_save_it)
{
#define BYTES(literal)                                                                             \
    {                                                                                              \
        literal, sizeof(literal) - 1                                                               \
    }
    static const struct {
        const char *bytes;
        size_t length;
    } files[] = {
        BYTES("a\xC2\xB0\nb"),
        BYTES("\xEF\xBB\xBF"
              "a\xC2\xB0\r\nb"),
        BYTES("a\xB0\rb"),
        BYTES("\xFF\xFE"
              "a\0\xB0\0\r\0\n\0b\0"),
        BYTES("\0a\0\xB0\0\n\0b"),
    };
    Buffer text;
    Error error;

    for (size_t i = 0; i < COUNT_OF(files); i++) {
        assert_true(text_decode(files[i].bytes, files[i].length, &text, &error));
        assert_string_equal(text.data, "a°\nb");
        buffer_deinit(&text);
    }
    assert_false(text_decode("PK\3\4\0\0", 6, &text, &error));
}

TEST(a_copy_never_ends_in_half_a_character)
{
    char small[4];

    text_copy(small, sizeof(small), "ab°");
    assert_string_equal(small, "ab");
    text_copy(small, sizeof(small), "a\xFF");
    assert_string_equal(small, "a?");
}

TEST(the_nearest_name_is_suggested)
{
    static const char *const names[] = { "soc", "state", "battery_voltage", NULL };

    assert_string_equal(suggestion_from("sco", names).text, " (did you mean \"soc\"?)");
    assert_contains(suggestion_from("voltage", names).text, "\"battery_voltage\"");
    assert_string_equal(suggestion_from("xyzzy", names).text,
                        " (known: soc, state, battery_voltage)");
}

TEST(names_are_found_after_the_table_has_grown)
{
    char keys[100][8];
    Names names = { 0 };

    for (int i = 0; i < 100; i++) {
        snprintf(keys[i], sizeof(keys[i]), "k%d", i);
        names_put(&names, keys[i], keys[i]);
    }
    assert_ptr_equal(names_get(&names, "k42"), keys[42]);
    assert_null(names_get(&names, "k100"));
    names_deinit(&names);
}

TEST(values_compare_and_print_plainly)
{
    assert_true(value_equal(VALUE_OF_INTEGER(5), VALUE_OF_REAL(5.0)));
    assert_false(value_equal(VALUE_OF_INTEGER(0), VALUE_OF_BOOLEAN(false)));
    assert_false(value_equal(VALUE_OF_INTEGER(0), VALUE_NONE));
    assert_string_equal(value_text(value_parse("12.4")).text, "12.4");
    assert_int_equal(value_parse("0x55AA").integer, 21930);
    assert_int_equal(value_parse("nan").type, VALUE_TEXT);
}

/* The sanitizer's own allocator would end the process before ours could. */
const char *__asan_default_options(void); /* NOLINT(bugprone-reserved-identifier,cert-*) */
const char *__asan_default_options(void)  /* NOLINT(bugprone-reserved-identifier,cert-*) */
{
    return "allocator_may_return_null=1";
}

TEST(json_text_is_what_jansson_would_print)
{
    const Value values[] = {
        VALUE_NONE,
        VALUE_OF_BOOLEAN(true),
        VALUE_OF_INTEGER(0),
        VALUE_OF_INTEGER(-800),
        VALUE_OF_INTEGER(INT64_MIN),
        VALUE_OF_INTEGER(INT64_MAX),
        VALUE_OF_REAL(5),
        VALUE_OF_REAL(0.1 + 0.2),
        VALUE_OF_REAL(-1e300),
        VALUE_OF_REAL(NAN),
        VALUE_OF_TEXT(""),
        VALUE_OF_TEXT("ends in {"),
        VALUE_OF_TEXT("\",\"outcome\":\"done"),
        VALUE_OF_TEXT("a\\"),
        VALUE_OF_TEXT("1\n2\t\x01\x7F"),
        VALUE_OF_TEXT("25 °C"),
    };

    for (size_t i = 0; i < COUNT_OF(values); i++) {
        Value value = values[i];
        const char *key = value.type == VALUE_TEXT ? value.text : "key";
        json_t *tree = json_pack("{so s[o{}] si}", key, value_to_json(value), "list",
                                 value_to_json(value), "last", 1);
        char *expected = json_dumps(tree, JSON_COMPACT);
        Buffer text = { 0 };

        json_text_begin(&text, NULL, '{');
        json_text_add(&text, key, value);
        json_text_begin(&text, "list", '[');
        json_text_add(&text, NULL, value);
        json_text_add_tree(&text, NULL, json_object());
        json_text_end(&text, ']');
        json_text_merge(&text, json_pack("{si}", "last", 1));
        json_text_end(&text, '}');
        assert_string_equal(text.data, expected);
        buffer_deinit(&text);
        json_decref(tree);
        free(expected);
    }
}

TEST(json_text_stays_valid_with_malformed_bytes)
{
    Buffer text = { 0 };

    json_text_add(&text, NULL, VALUE_OF_TEXT("25 \xB0 or \xC2"));
    assert_string_equal(text.data, "\"25 ? or ?\"");
    buffer_deinit(&text);
}

TEST(jansson_never_gives_null_for_want_of_memory)
{
    int status;
    pid_t child = fork();

    if (child == 0) {
        setrlimit(RLIMIT_CORE, &(struct rlimit){ 0 });
        close(STDERR_FILENO);
        _exit(json_stringn_nocheck("", SIZE_MAX - 4096) != NULL);
    }
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(durations_are_read_as_documented),
        cmocka_unit_test(a_wrong_duration_gets_a_suggestion),
        cmocka_unit_test(timers_fire_once_in_order_however_they_were_moved),
        cmocka_unit_test(the_real_clock_fires_and_lets_the_loop_close),
        cmocka_unit_test(text_is_decoded_as_people_save_it),
        cmocka_unit_test(a_copy_never_ends_in_half_a_character),
        cmocka_unit_test(the_nearest_name_is_suggested),
        cmocka_unit_test(names_are_found_after_the_table_has_grown),
        cmocka_unit_test(values_compare_and_print_plainly),
        cmocka_unit_test(json_text_is_what_jansson_would_print),
        cmocka_unit_test(json_text_stays_valid_with_malformed_bytes),
        cmocka_unit_test(jansson_never_gives_null_for_want_of_memory),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

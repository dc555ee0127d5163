#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "../unit.h"

#include "wattloop/base/clock.h"
#include "wattloop/base/fields.h"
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

typedef struct Fired {
    Timer timer;
    Instant *last;
    int times;
} Fired;

static void on_fire(void *context)
{
    Fired *fired = context;

    assert_int_equal(clock_now(fired->timer.clock), fired->timer.deadline);
    assert_true(fired->timer.deadline >= *fired->last);
    *fired->last = fired->timer.deadline;
    fired->times++;
}

TEST(timers_fire_once_in_order_however_they_were_moved)
{
    Clock *clock = clock_new_virtual(0);
    Fired fired[200];
    bool running[200] = { 0 };
    Instant last = 0;
    uint64_t seed = 1;

    for (size_t i = 0; i < COUNT_OF(fired); i++) {
        fired[i] = (Fired){ .last = &last };
        timer_init(&fired[i].timer, clock, on_fire, &fired[i]);
    }
    for (int step = 0; step < 2000; step++) {
        unsigned i = random_below(&seed, COUNT_OF(fired));
        running[i] = random_below(&seed, 4) != 0;
        Duration delay = random_below(&seed, 4) ? random_below(&seed, 1000) : 0;
        timer_start(&fired[i].timer, running[i] ? delay : NEVER);
    }
    clock_advance(clock, SECOND);
    for (size_t i = 0; i < COUNT_OF(fired); i++)
        assert_int_equal(fired[i].times, running[i]);
    clock_free(clock);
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
        cmocka_unit_test(jansson_never_gives_null_for_want_of_memory),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

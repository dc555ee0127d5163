/* A line that works: turns, pacing, sharing, cancelling and opening. */
#include "rig.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <termios.h>
#include <unistd.h>

#define READ "03 00 00 00 01"
#define VALUE "03 02 00 2A"
#define WRITE "06 00 01 00 05"

static void submit_as(Rig *rig, Call *call, const char *pdu, Urgency urgency)
{
    call_init(call, 1, pdu)->request.urgency = urgency;
    rig_submit(rig, call);
}

static void serve(Rig *rig, const Call *call, const char *pdu)
{
    rig_hear(rig, call);
    rig_say(rig, rig_frame(rig, call->request.unit, pdu));
}

TEST(the_dingo_examples_cross_a_serial_line)
{
    Rig rig;
    Call read, write;

    rig_init(&rig, LINE_SERIAL);
    rig_ask(&rig, &read, 8, "04 10 04 00 01");
    rig_ask(&rig, &write, 8, "10 30 24 00 01 02 00 8C");
    serve(&rig, &read, "04 02 00 7C");
    serve(&rig, &write, "10 30 24 00 01");
    assert_ok(read, "04 02 00 7C");
    assert_ok(write, "10 30 24 00 01");
    assert_contains(rig.logged.data, "adapter > 08 04 10 04 00 01 74 52\n");
    assert_contains(rig.logged.data, "adapter < 08 04 02 00 7C 64 D0\n");
    assert_contains(rig.logged.data, "adapter > 08 10 30 24 00 01 02 00 8C FB 42\n");
    assert_contains(rig.logged.data, "adapter < 08 10 30 24 00 01 4E 5B\n");
    rig_deinit(&rig);
}

TEST(the_most_urgent_goes_first)
{
    Rig rig;
    Call background, first, second, write;

    rig_init(&rig, LINE_TCP);
    submit_as(&rig, &background, "03 00 09 00 01", URGENCY_BACKGROUND);
    submit_as(&rig, &first, "03 00 01 00 01", URGENCY_POLL);
    submit_as(&rig, &second, "03 00 02 00 01", URGENCY_POLL);
    submit_as(&rig, &write, WRITE, URGENCY_WRITE);
    rig_until(&rig, STATS(&rig).open);
    assert_int_equal(STATS(&rig).requests, 1);
    serve(&rig, &write, WRITE);
    serve(&rig, &first, VALUE);
    serve(&rig, &second, VALUE);
    serve(&rig, &background, VALUE);
    assert_ok(background, VALUE);
    rig_deinit(&rig);
}

static void ask_again(Call *call)
{
    rig_submit(call->context, call);
}

static void ask_for_ever(Rig *rig, Call *call, const char *pdu, Urgency urgency)
{
    submit_as(rig, call, pdu, urgency);
    call->then = ask_again;
    call->context = rig;
}

TEST(a_saturated_line_starves_nobody)
{
    Rig rig;
    Call poll, background, write;

    rig_init(&rig, LINE_TCP);
    ask_for_ever(&rig, &poll, READ, URGENCY_POLL);
    ask_for_ever(&rig, &background, "03 00 09 00 01", URGENCY_BACKGROUND);
    for (int turn = 1; turn <= 3 * 17; turn++)
        serve(&rig, turn % 17 ? &poll : &background, VALUE);
    line_cancel(rig.line, &background.request);
    ask_for_ever(&rig, &write, WRITE, URGENCY_WRITE);
    serve(&rig, &poll, VALUE);
    for (int turn = 0; turn < 64; turn++)
        serve(&rig, &write, WRITE);
    serve(&rig, &poll, VALUE);
    line_cancel(rig.line, &poll.request);
    line_cancel(rig.line, &write.request);
    rig_deinit(&rig);
}

static void poll_and_write(Call *call)
{
    submit_as(call->context, call + 1, READ, URGENCY_POLL);
    submit_as(call->context, call + 2, WRITE, URGENCY_WRITE);
}

TEST(a_write_leaves_in_the_turn_of_the_reply_that_caused_it)
{
    Rig rig;
    Call calls[3];

    rig_init(&rig, LINE_TCP);
    rig_ask(&rig, calls, 1, READ);
    calls[0].then = poll_and_write;
    calls[0].context = &rig;
    rig_hear(&rig, calls);
    Bytes reply = rig_frame(&rig, 1, VALUE);
    assert_int_equal(write(rig.peer, reply.data, reply.size), reply.size);
    while (!calls[0].times_done)
        uv_run(&rig.loop, UV_RUN_ONCE);
    assert_int_equal(STATS(&rig).requests, 2);
    serve(&rig, &calls[2], WRITE);
    serve(&rig, &calls[1], VALUE);
    rig_deinit(&rig);
}

/* Checks that the next request leaves after just this long. */
static void assert_pause(Rig *rig, Duration pause)
{
    uint64_t requests = STATS(rig).requests;

    clock_advance(rig->clock, pause - 1);
    assert_int_equal(STATS(rig).requests, requests);
    clock_advance(rig->clock, 1);
    assert_int_equal(STATS(rig).requests, requests + 1);
}

TEST(frames_keep_the_silence_and_the_gap)
{
    Rig rig;
    Call call;

    rig_init(&rig, LINE_SERIAL);
    rig_exchange(&rig, 1);
    rig_ask(&rig, &call, 1, READ);
    clock_advance(rig.clock, 2 * MILLISECOND);
    rig_say(&rig, hex("FF"));
    assert_pause(&rig, 4011); /* 3.5 characters of 11 bits at 9600 baud, from the last byte */
    serve(&rig, &call, VALUE);
    call.request.gap = 150 * MILLISECOND;
    rig_submit(&rig, &call);
    assert_pause(&rig, 150 * MILLISECOND);
    serve(&rig, &call, VALUE);
    rig_ask(&rig, &call, 2, READ);
    assert_pause(&rig, 150 * MILLISECOND);
    serve(&rig, &call, VALUE);
    rig_deinit(&rig);
}

/* 8 + 255 characters of 11 bits take 2.41 s at 1200 baud. */
TEST(a_timeout_allows_for_the_time_on_the_wire)
{
    Rig rig;
    Call call;

    rig_init(&rig, LINE_SERIAL);
    rig.config.baud = 1200;
    rig_reconfigure(&rig);
    rig_ask(&rig, &call, 1, "03 00 00 00 7D");
    rig_hear(&rig, &call);
    clock_advance(rig.clock, TIMEOUT + 2410 * MILLISECOND);
    assert_int_equal(call.times_done, 0);
    clock_advance(rig.clock, 100 * MILLISECOND);
    assert_failed(call, REPLY_TIMEOUT, "adapter at 1200 8E1; check wiring, unit and parity");
    rig_deinit(&rig);
}

TEST(new_settings_apply_after_the_exchange_under_way)
{
    Rig rig;
    Call call;
    struct termios settings;

    rig_init(&rig, LINE_SERIAL);
    rig_ask(&rig, &call, 1, READ);
    rig_hear(&rig, &call);
    Line *line = rig.line;
    rig.config.baud = 19200;
    rig_reconfigure(&rig);
    assert_ptr_equal(rig.line, line);
    rig_say(&rig, rig_frame(&rig, 1, VALUE));
    assert_ok(call, VALUE);
    rig_exchange(&rig, 1);
    assert_return_code(tcgetattr(rig.peer, &settings), 0);
    assert_int_equal(cfgetospeed(&settings), B19200);
    rig_deinit(&rig);
}

TEST(a_cancelled_request_keeps_its_reply_to_itself)
{
    for (LineKind kind = LINE_SERIAL; kind <= LINE_RTU_OVER_TCP; kind++) {
        Rig rig;
        Call sent, waiting, next;

        rig_init(&rig, kind);
        rig_ask(&rig, &sent, 1, READ);
        rig_ask(&rig, &waiting, 1, "03 00 01 00 01");
        rig_hear(&rig, &sent);
        line_cancel(rig.line, &sent.request);
        line_cancel(rig.line, &waiting.request);
        rig_ask(&rig, &next, 1, "03 00 02 00 01");
        rig_say(&rig, rig_frame(&rig, 1, "03 02 0B AD"));
        serve(&rig, &next, VALUE);
        assert_ok(next, VALUE);
        assert_int_equal(sent.times_done + waiting.times_done, 0);
        rig_deinit(&rig);
    }
}

static void give_up(Call *call)
{
    Rig *rig = call->context;

    line_cancel(rig->line, &call[1].request);
    line_release(rig->line);
    rig->line = NULL;
}

TEST(a_callback_may_release_the_line)
{
    for (int round = 0; round < 6; round++) {
        Rig rig;
        Call calls[2];

        rig_init_unplugged(&rig, round / 2);
        if (round % 2)
            rig_plug(&rig);
        rig_ask(&rig, &calls[0], 1, READ);
        rig_ask(&rig, &calls[1], 1, READ);
        calls[0].then = give_up;
        calls[0].context = &rig;
        if (round % 2)
            serve(&rig, calls, VALUE);
        rig_until(&rig, calls[0].times_done);
        assert_int_equal(calls[1].times_done, 0);
        rig_deinit(&rig);
    }
}

TEST(a_line_may_be_released_while_it_opens)
{
    for (int round = 0; round < 3; round++) {
        Rig rig;
        Call call;

        rig_init(&rig, round ? LINE_TCP : LINE_SERIAL);
        if (round == 2) {
            memcpy(rig.address, "localhost", 9);
            rig_reconfigure(&rig);
        }
        rig_ask(&rig, &call, 1, READ);
        line_cancel(rig.line, &call.request);
        rig_deinit(&rig);
        assert_int_equal(call.times_done, 0);
    }
}

TEST(a_name_is_looked_up)
{
    Rig rig;

    rig_init(&rig, LINE_TCP);
    memcpy(rig.address, "localhost", 9);
    rig_reconfigure(&rig);
    rig_exchange(&rig, 1);
    rig_deinit(&rig);
}

TEST(an_ipv6_address_is_dialled)
{
    struct sockaddr_in6 address = { .sin6_family = AF_INET6, .sin6_addr = IN6ADDR_LOOPBACK_INIT };
    int listener = socket(AF_INET6, SOCK_STREAM | SOCK_NONBLOCK, 0);
    Rig rig;

    if (listener < 0 || bind(listener, (struct sockaddr *)&address, sizeof(address)) != 0)
        skip();
    getsockname(listener, (struct sockaddr *)&address, &(socklen_t){ sizeof(address) });
    rig_init_unplugged(&rig, LINE_TCP);
    close(rig.listener);
    rig.listener = listener;
    snprintf(rig.address, sizeof(rig.address), "[::1]:%d", ntohs(address.sin6_port));
    rig_plug(&rig);
    rig_reconfigure(&rig);
    rig_exchange(&rig, 1);
    rig_deinit(&rig);
}

TEST(descriptors_above_1023_work)
{
    struct rlimit limit;
    int fillers[1024];

    getrlimit(RLIMIT_NOFILE, &limit);
    limit.rlim_cur = 1200;
    if (setrlimit(RLIMIT_NOFILE, &limit) != 0)
        skip();
    for (size_t i = 0; i < COUNT_OF(fillers); i++)
        fillers[i] = open("/dev/null", O_RDONLY);
    for (LineKind kind = LINE_SERIAL; kind <= LINE_RTU_OVER_TCP; kind++) {
        Rig rig;

        rig_init(&rig, kind);
        rig_exchange(&rig, 1);
        assert_true(rig.peer > 1023);
        rig_deinit(&rig);
    }
    for (size_t i = 0; i < COUNT_OF(fillers); i++)
        close(fillers[i]);
}

TEST(a_serial_port_is_exclusive)
{
    Rig rig;
    Call call;
    struct termios settings;

    rig_init(&rig, LINE_SERIAL);
    int other = open(rig.address, O_RDWR | O_NOCTTY);
    assert_return_code(flock(other, LOCK_EX | LOCK_NB), 0);
    rig_ask(&rig, &call, 1, READ);
    rig_until(&rig, call.times_done);
    assert_failed(call, REPLY_NO_LINE, "adapter is busy");
    assert_return_code(tcgetattr(other, &settings), 0);
    assert_int_not_equal(cfgetospeed(&settings), B9600);

    flock(other, LOCK_UN);
    clock_advance(rig.clock, SECOND);
    rig_exchange(&rig, 1);
    assert_int_equal(flock(other, LOCK_EX | LOCK_NB), -1);
    close(other);
    rig_deinit(&rig);
}

TEST(a_file_is_not_a_serial_port)
{
    Rig rig;
    Call call;

    rig_init_unplugged(&rig, LINE_SERIAL);
    close(creat(rig.address, 0600));
    rig_ask(&rig, &call, 1, READ);
    rig_until(&rig, call.times_done);
    assert_failed(call, REPLY_NO_LINE, "adapter is not a serial port");
    rig_deinit(&rig);
}

TEST(a_secret_stays_out_of_the_trace)
{
    Rig rig;
    Call login;

    rig_init(&rig, LINE_RTU_OVER_TCP);
    call_init(&login, 1, "06 0C D8 5E C7")->request.secret = true;
    rig_submit(&rig, &login);
    serve(&rig, &login, "06 0C D8 5E C7");
    rig_exchange(&rig, 1);
    assert_null(strstr(rig.logged.data, "5E C7"));
    assert_contains(rig.logged.data, "> (8 secret bytes)");
    assert_contains(rig.logged.data, "< 01 04 02 12 34");
    rig_deinit(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_dingo_examples_cross_a_serial_line),
        cmocka_unit_test(the_most_urgent_goes_first),
        cmocka_unit_test(a_saturated_line_starves_nobody),
        cmocka_unit_test(a_write_leaves_in_the_turn_of_the_reply_that_caused_it),
        cmocka_unit_test(frames_keep_the_silence_and_the_gap),
        cmocka_unit_test(a_timeout_allows_for_the_time_on_the_wire),
        cmocka_unit_test(new_settings_apply_after_the_exchange_under_way),
        cmocka_unit_test(a_cancelled_request_keeps_its_reply_to_itself),
        cmocka_unit_test(a_callback_may_release_the_line),
        cmocka_unit_test(a_line_may_be_released_while_it_opens),
        cmocka_unit_test(a_name_is_looked_up),
        cmocka_unit_test(an_ipv6_address_is_dialled),
        cmocka_unit_test(descriptors_above_1023_work),
        cmocka_unit_test(a_serial_port_is_exclusive),
        cmocka_unit_test(a_file_is_not_a_serial_port),
        cmocka_unit_test(a_secret_stays_out_of_the_trace),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

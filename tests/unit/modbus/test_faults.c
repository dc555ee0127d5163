/* What goes wrong on lines and gateways; see docs/reference/lines.md. */
#include "rig.h"

#include <stdio.h>
#include <unistd.h>

#define READ "03 00 00 00 01"
#define OTHER_READ "03 00 07 00 01"
#define VALUE "03 02 00 2A"
#define LATE_VALUE "03 02 0B AD"
#define WRITE "06 00 01 00 05"

static void send_out(Rig *rig, Call *call, uint8_t unit, const char *pdu)
{
    rig_ask(rig, call, unit, pdu);
    rig_hear(rig, call);
}

static void time_out(Rig *rig, const Call *call)
{
    for (int step = 0; step < 2000 && !call->times_done; step++)
        clock_advance(rig->clock, MILLISECOND);
}

static void go_unanswered(Rig *rig, uint8_t unit, const char *pdu)
{
    Call call;

    send_out(rig, &call, unit, pdu);
    time_out(rig, &call);
    assert_failed(call, REPLY_TIMEOUT, "no reply from unit");
}

TEST(a_reply_may_arrive_in_pieces)
{
    for (LineKind kind = LINE_SERIAL; kind <= LINE_RTU_OVER_TCP; kind++) {
        Rig rig;
        Call call;

        rig_init(&rig, kind);
        for (size_t cut = 1; cut < rig_frame(&rig, 1, VALUE).size; cut++) {
            send_out(&rig, &call, 1, READ);
            Bytes reply = rig_frame(&rig, 1, VALUE);
            rig_say(&rig, slice(reply, 0, cut));
            clock_advance(rig.clock, TIMEOUT / 2);
            rig_say(&rig, slice(reply, cut, reply.size));
            assert_ok(call, VALUE);
        }
        assert_int_equal(STATS(&rig).noise_bytes, 0);
        rig_deinit(&rig);
    }
}

TEST(a_reply_that_comes_twice_answers_once)
{
    for (LineKind kind = LINE_SERIAL; kind <= LINE_RTU_OVER_TCP; kind++) {
        Rig rig;
        Call first, second;

        rig_init(&rig, kind);
        send_out(&rig, &first, 1, READ);
        rig_ask(&rig, &second, 1, OTHER_READ);
        rig_say(&rig, joined(rig_frame(&rig, 1, LATE_VALUE), rig_frame(&rig, 1, LATE_VALUE)));
        rig_hear(&rig, &second);
        rig_say(&rig, rig_frame(&rig, 1, VALUE));
        assert_ok(first, LATE_VALUE);
        assert_ok(second, VALUE);
        assert_int_equal(STATS(&rig).connects, 1);
        rig_deinit(&rig);
    }
}

TEST(a_late_tcp_reply_is_dropped_by_its_id_however_it_is_cut)
{
    Rig rig;
    Call call;

    rig_init(&rig, LINE_TCP);
    for (size_t cut = 1; cut < 22; cut++) {
        go_unanswered(&rig, 1, READ);
        Bytes late = rig_frame(&rig, 1, LATE_VALUE);
        send_out(&rig, &call, 1, OTHER_READ);
        Bytes both = joined(late, rig_frame(&rig, 1, VALUE));
        rig_say(&rig, slice(both, 0, cut));
        rig_say(&rig, slice(both, cut, both.size));
        assert_ok(call, VALUE);
        assert_int_equal(STATS(&rig).late_replies, cut);
    }
    assert_int_equal(STATS(&rig).connects, 1);
    rig_deinit(&rig);
}

TEST(a_late_rtu_reply_is_drained_before_the_next_request)
{
    for (LineKind kind = LINE_SERIAL; kind <= LINE_RTU_OVER_TCP; kind += 2) {
        Rig rig;
        Call call;

        rig_init(&rig, kind);
        go_unanswered(&rig, 1, READ);
        rig_ask(&rig, &call, 1, OTHER_READ);
        clock_advance(rig.clock, TIMEOUT * 9 / 10);
        assert_int_equal(STATS(&rig).requests, 1);
        rig_say(&rig, rig_frame(&rig, 1, LATE_VALUE));
        rig_hear(&rig, &call);
        rig_say(&rig, rig_frame(&rig, 1, VALUE));
        assert_ok(call, VALUE);
        assert_int_equal(STATS(&rig).late_replies, 1);
        rig_deinit(&rig);
    }
}

TEST(a_still_later_rtu_reply_is_doubted_and_the_read_repeated)
{
    for (int round = 0; round < 4; round++) {
        Rig rig;
        Call call;

        rig_init(&rig, LINE_RTU_OVER_TCP);
        go_unanswered(&rig, 1, READ);
        clock_advance(rig.clock, 3 * TIMEOUT);
        send_out(&rig, &call, 1, OTHER_READ);
        rig_say(&rig, rig_frame(&rig, 1, round % 2 ? LATE_VALUE : "83 02"));
        if (round / 2)
            rig_say(&rig, rig_frame(&rig, 1, VALUE));
        assert_int_equal(call.times_done, 0);
        clock_advance(rig.clock, TIMEOUT / 2);
        rig_hear(&rig, &call);
        rig_say(&rig, rig_frame(&rig, 1, VALUE));
        assert_ok(call, VALUE);
        rig_deinit(&rig);
    }
}

TEST(a_late_rtu_reply_to_a_repeated_request_does_not_shift_the_rest)
{
    Rig rig;
    Call again, next;

    rig_init(&rig, LINE_RTU_OVER_TCP);
    go_unanswered(&rig, 1, READ);
    clock_advance(rig.clock, TIMEOUT);
    send_out(&rig, &again, 1, READ);
    rig_ask(&rig, &next, 1, OTHER_READ);
    rig_say(&rig, rig_frame(&rig, 1, LATE_VALUE));
    rig_say(&rig, rig_frame(&rig, 1, LATE_VALUE));
    assert_ok(again, LATE_VALUE);
    clock_advance(rig.clock, TIMEOUT / 2);
    rig_hear(&rig, &next);
    rig_say(&rig, rig_frame(&rig, 1, VALUE));
    assert_ok(next, VALUE);
    rig_deinit(&rig);
}

TEST(a_late_log_page_is_not_taken_for_another)
{
    Rig rig;
    Call call;

    rig_init(&rig, LINE_RTU_OVER_TCP);
    go_unanswered(&rig, 1, "44 00 0D 00 01");
    clock_advance(rig.clock, TIMEOUT);
    send_out(&rig, &call, 1, "44 00 00 00 01");
    rig_say(&rig, rig_frame(&rig, 1, "44 0A 30 EE 1D F0 00 14 00 13 00 15"));
    assert_failed(call, REPLY_GARBLED, "may be a late one");
    rig_deinit(&rig);
}

TEST(a_reply_may_cross_from_a_gateways_old_connection_to_its_new_one)
{
    Rig rig;
    Call write, read;

    rig_init(&rig, LINE_RTU_OVER_TCP);
    rig_exchange(&rig, 1);
    send_out(&rig, &read, 1, READ);
    line_cancel(rig.line, &read.request);
    rig_hang_up(&rig);
    rig_until(&rig, !STATS(&rig).open);
    send_out(&rig, &read, 1, OTHER_READ);
    rig_say(&rig, rig_frame(&rig, 1, LATE_VALUE));
    assert_int_equal(read.times_done, 0);
    clock_advance(rig.clock, TIMEOUT / 2);
    rig_hear(&rig, &read);
    rig_say(&rig, rig_frame(&rig, 1, VALUE));
    assert_ok(read, VALUE);
    send_out(&rig, &write, 1, WRITE);
    rig_say(&rig, rig_frame(&rig, 1, WRITE));
    assert_ok(write, WRITE);
    rig_deinit(&rig);
}

TEST(a_silent_unit_does_not_hold_up_the_others)
{
    Rig rig;
    Call held, other;

    rig_init(&rig, LINE_RTU_OVER_TCP);
    go_unanswered(&rig, 1, READ);
    rig_ask(&rig, &held, 1, OTHER_READ);
    send_out(&rig, &other, 2, READ);
    rig_say(&rig, joined(rig_frame(&rig, 1, LATE_VALUE), rig_frame(&rig, 2, VALUE)));
    assert_ok(other, VALUE);
    rig_hear(&rig, &held);
    rig_say(&rig, rig_frame(&rig, 1, VALUE));
    assert_ok(held, VALUE);
    assert_int_equal(STATS(&rig).late_replies, 1);
    rig_deinit(&rig);
}

TEST(the_wait_for_one_unit_counts_as_time_taken_from_the_others)
{
    Rig rig;
    Call call;

    rig_init(&rig, LINE_TCP);
    Instant start = clock_now(rig.clock);
    send_out(&rig, &call, 1, READ);
    clock_advance(rig.clock, call.request.timeout / 2);
    assert_int_equal(line_held_up(rig.line, 2, start), call.request.timeout / 2);
    clock_advance(rig.clock, MINUTE);
    assert_int_equal(line_held_up(rig.line, 2, start), call.request.timeout);
    assert_int_equal(line_held_up(rig.line, 2, start + MILLISECOND),
                     call.request.timeout - MILLISECOND);
    assert_int_equal(line_held_up(rig.line, 1, start), 0);
    rig_deinit(&rig);
}

TEST(noise_around_a_frame_is_counted)
{
    Rig rig;
    Call call;

    rig_init(&rig, LINE_SERIAL);
    send_out(&rig, &call, 1, READ);
    for (int i = 0; i < 10; i++)
        rig_say(&rig, (Bytes){ .size = 100 });
    rig_say(&rig, joined(joined(hex("FF 01 03"), rig_frame(&rig, 1, VALUE)), hex("00 FE")));
    assert_ok(call, VALUE);
    rig_exchange(&rig, 1);
    assert_int_equal(STATS(&rig).noise_bytes, 1005);
    rig_deinit(&rig);
}

TEST(a_line_that_is_never_quiet_is_reported)
{
    Rig rig;
    Call call;

    rig_init(&rig, LINE_SERIAL);
    rig_exchange(&rig, 1);
    rig_ask(&rig, &call, 1, READ);
    for (int step = 0; step < 1000 && !call.times_done; step++) {
        rig_say(&rig, hex("FF"));
        clock_advance(rig.clock, 3 * MILLISECOND);
    }
    assert_failed(call, REPLY_GARBLED, "only noise came");
    rig_deinit(&rig);
}

TEST(an_echo_is_stripped_and_confirms_no_write)
{
    Rig rig;
    Call call;

    rig_init(&rig, LINE_SERIAL);
    rig.config.echo = true;
    rig_reconfigure(&rig);
    send_out(&rig, &call, 1, READ);
    rig_say(&rig, joined(rig_frame(&rig, 1, READ), rig_frame(&rig, 1, VALUE)));
    assert_ok(call, VALUE);
    send_out(&rig, &call, 1, WRITE);
    rig_say(&rig, joined(rig_frame(&rig, 1, WRITE), rig_frame(&rig, 1, WRITE)));
    assert_ok(call, WRITE);
    send_out(&rig, &call, 1, WRITE);
    rig_say(&rig, rig_frame(&rig, 1, WRITE));
    time_out(&rig, &call);
    assert_failed(call, REPLY_TIMEOUT, "only the echo");
    assert_int_equal(STATS(&rig).noise_bytes, 0);
    rig_deinit(&rig);
}

TEST(an_echo_without_the_option_suggests_it)
{
    Rig rig;
    Call call;

    rig_init(&rig, LINE_SERIAL);
    send_out(&rig, &call, 1, READ);
    rig_say(&rig, joined(rig_frame(&rig, 1, READ), rig_frame(&rig, 1, VALUE)));
    assert_failed(call, REPLY_GARBLED, "echo = true");
    send_out(&rig, &call, 1, WRITE);
    rig_say(&rig, rig_frame(&rig, 1, WRITE));
    time_out(&rig, &call);
    assert_failed(call, REPLY_GARBLED, "echo = true");
    rig_deinit(&rig);
}

TEST(a_wrong_reply_gives_no_value_and_names_the_cause)
{
    static const struct {
        LineKind kind;
        const char *bytes, *words;
    } cases[] = {
        { LINE_TCP, "08 04 02 00 7C 64 D0", "an RTU frame; use rtu_over_tcp" },
        { LINE_TCP, "01 83 02 C0 F1", "an RTU frame; use rtu_over_tcp" },
        { LINE_TCP, "00 00 00 00 00 05 08 04 02 00 7C", "wrong transaction id" },
        { LINE_TCP, "00 01 00 00 00 05 08 04 02 00 7C", "wrong transaction id" },
        { LINE_TCP, "48 54 54 50 2F 31 2E 31 20 34 30 30", "not Modbus TCP" },
        { LINE_TCP, "77 02 00 00 00 05 08 04 02 00", "cut short" },
        { LINE_TCP, "77 02 00 00 00 05 09 04 02 00 7C", "came from unit 9" },
        { LINE_TCP, "77 02 00 00 00 05 08 03 02 00 7C", "does not fit" },
        { LINE_RTU_OVER_TCP, "08 04 00 00 00 05 08 04 02 00 7C", "a Modbus TCP frame; use tcp" },
        { LINE_SERIAL, "08 04 02 00 7C D0 64", "swapped_crc = true" },
        { LINE_SERIAL, "08 04 02 00 7D 64 D0", "bad CRC" },
        { LINE_SERIAL, "08 04 02 00 7C 64", "cut short" },
        { LINE_SERIAL, "08 10 30 24 00 01 4E 5B", "does not fit" },
        { LINE_SERIAL, "01 83 02 C0 F1", "came from unit 1" },
        { LINE_SERIAL, "F8 00 FE 80", "check baud, parity" },
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Rig rig;
        Call call;

        rig_init(&rig, cases[i].kind);
        send_out(&rig, &call, 8, "04 10 04 00 01");
        rig_say(&rig, hex(cases[i].bytes));
        time_out(&rig, &call);
        assert_failed(call, REPLY_GARBLED, cases[i].words);
        assert_int_equal(call.pdu.size, 0);
        clock_advance(rig.clock, 10 * TIMEOUT);
        rig_exchange(&rig, 8);
        rig_deinit(&rig);
    }
}

TEST(an_exception_is_a_refusal_unless_a_gateway_reports_silence)
{
    for (LineKind kind = LINE_SERIAL; kind <= LINE_RTU_OVER_TCP; kind++) {
        Rig rig;
        Call call;

        rig_init(&rig, kind);
        send_out(&rig, &call, 1, READ);
        rig_say(&rig, rig_frame(&rig, 1, "83 02"));
        assert_failed(call, REPLY_EXCEPTION, "exception 2 (Illegal data address)");
        assert_int_equal(call.exception, 2);
        send_out(&rig, &call, 1, READ);
        rig_say(&rig, rig_frame(&rig, 1, "83 0B"));
        assert_failed(call, REPLY_TIMEOUT, "behind the gateway");
        rig_deinit(&rig);
    }
}

TEST(an_open_but_silent_line_is_reopened)
{
    for (LineKind kind = LINE_SERIAL; kind <= LINE_RTU_OVER_TCP; kind++) {
        Rig rig;

        rig_init(&rig, kind);
        rig_exchange(&rig, 1);
        for (int i = 0; i < 3; i++) {
            assert_true(STATS(&rig).open);
            go_unanswered(&rig, 1, READ);
            clock_advance(rig.clock, TIMEOUT);
        }
        assert_false(STATS(&rig).open);
        rig_exchange(&rig, 1);
        assert_int_equal(STATS(&rig).connects, 2);
        rig_deinit(&rig);
    }
}

/* While the loop does not run, the thread that opens the port seems to hang. */
static void hang_on_opening(Rig *rig)
{
    Call call;

    rig_init(rig, LINE_SERIAL);
    line_submit(rig->line, &call_init(&call, 1, READ)->request);
    clock_advance(rig->clock, 14 * SECOND);
    assert_int_equal(call.times_done, 0);
    clock_advance(rig->clock, 10 * SECOND);
    assert_failed(call, REPLY_NO_LINE, "its driver does not answer");
}

TEST(a_port_that_hangs_gets_no_second_thread_until_the_first_has_ended)
{
    Rig rig;
    Call call;

    hang_on_opening(&rig);
    line_submit(rig.line, &call_init(&call, 1, READ)->request);
    clock_advance(rig.clock, 0);
    assert_failed(call, REPLY_NO_LINE, "its driver does not answer");
    uv_run(&rig.loop, UV_RUN_DEFAULT);
    clock_advance(rig.clock, 5 * SECOND);
    rig_exchange(&rig, 1);
    rig_deinit(&rig);

    hang_on_opening(&rig);
    rig_deinit(&rig); /* the pool goes first */
}

TEST(a_replugged_adapter_is_found_under_its_name)
{
    Rig rig;
    Call call;

    rig_init(&rig, LINE_SERIAL);
    rig_exchange(&rig, 1);
    send_out(&rig, &call, 1, READ);
    rig_hang_up(&rig);
    rig_until(&rig, call.times_done);
    assert_failed(call, REPLY_NO_LINE, "is the adapter plugged in?");
    assert_false(uv_run(&rig.loop, UV_RUN_NOWAIT)); /* nothing is left that could spin */
    rig_plug(&rig);
    clock_advance(rig.clock, SECOND);
    rig_exchange(&rig, 1);
    rig_deinit(&rig);
}

static void ask_again(Call *call)
{
    if (call->status != REPLY_OK)
        rig_submit(call->context, call);
}

TEST(an_absent_device_is_refused_promptly_and_picked_up_within_five_seconds)
{
    Rig rig;
    Call call;

    rig_init_unplugged(&rig, LINE_TCP);
    rig_ask(&rig, &call, 1, READ);
    call.then = ask_again;
    call.context = &rig;
    for (int step = 0; step < 3000; step++) {
        clock_advance(rig.clock, 20 * MILLISECOND);
        rig_until(&rig, call.times_done > step);
        assert_int_equal(call.status, REPLY_NO_LINE);
    }
    assert_in_range(call.times_done, 3000, 3020);
    assert_contains(call.problem, "Connection refused");
    uv_run(&rig.loop, UV_RUN_DEFAULT);
    rig_plug(&rig);
    for (int step = 0; step < 250 && !uv_loop_alive(&rig.loop); step++)
        clock_advance(rig.clock, 20 * MILLISECOND);
    rig_hear(&rig, &call);
    rig_say(&rig, rig_frame(&rig, 1, VALUE));
    assert_int_equal(call.status, REPLY_OK);
    rig_deinit(&rig);
}

TEST(a_closed_connection_repeats_a_read_but_never_a_write)
{
    Rig rig;
    Call call;

    rig_init(&rig, LINE_TCP);
    rig_exchange(&rig, 1);
    send_out(&rig, &call, 1, READ);
    rig_hang_up(&rig);
    rig_hear(&rig, &call);
    rig_say(&rig, rig_frame(&rig, 1, VALUE));
    assert_ok(call, VALUE);

    send_out(&rig, &call, 1, WRITE);
    rig_hang_up(&rig);
    rig_until(&rig, call.times_done);
    assert_failed(call, REPLY_NO_LINE, "closed the connection");
    rig_exchange(&rig, 1);
    assert_int_equal(STATS(&rig).requests, 5);
    rig_deinit(&rig);
}

TEST(a_peer_that_closes_each_connection_is_not_hammered)
{
    Rig rig;
    Call call;

    rig_init(&rig, LINE_TCP);
    for (Duration pause = 100 * MILLISECOND; pause < 2 * SECOND; pause *= 2) {
        send_out(&rig, &call, 1, READ);
        rig_hang_up(&rig);
        rig_until(&rig, call.times_done);
        assert_failed(call, REPLY_NO_LINE, "may take one client only");
        clock_advance(rig.clock, pause - 30 * MILLISECOND);
        rig_ask(&rig, &call, 1, READ);
        clock_advance(rig.clock, 30 * MILLISECOND);
        assert_failed(call, REPLY_NO_LINE, "closed the connection");
    }
    assert_int_equal(STATS(&rig).connects, 5);
    rig_deinit(&rig);
}

TEST(a_device_that_frees_its_connection_slowly_is_given_time)
{
    Rig rig;
    Call call;

    rig_init(&rig, LINE_TCP);
    call_init(&call, 1, READ)->request.reopen_delay = SECOND;
    rig_submit(&rig, &call);
    rig_hear(&rig, &call);
    rig_hang_up(&rig);
    rig_until(&rig, !STATS(&rig).open);
    clock_advance(rig.clock, SECOND - 1);
    assert_false(uv_run(&rig.loop, UV_RUN_NOWAIT));
    clock_advance(rig.clock, 1);
    rig_hear(&rig, &call);
    rig_say(&rig, rig_frame(&rig, 1, VALUE));
    assert_ok(call, VALUE);
    rig_deinit(&rig);
}

typedef struct Asker {
    Call call;
    Rig *rig;
    unsigned address, good;
} Asker;

/* Each register holds its own address, so a reply that is taken for another's shows. */
static void check_and_ask_next(Call *call)
{
    Asker *asker = CONTAINER_OF(call, Asker, call);

    if (call->times_done && call->status == REPLY_OK) {
        assert_int_equal(word_at(call->pdu.data + 2), asker->address);
        asker->good++;
    }
    word_put(call->request.pdu + 1, ++asker->address);
    rig_submit(asker->rig, call);
}

static void misbehave(Rig *rig, Bytes reply, uint64_t *seed)
{
    size_t cut = 1 + random_below(seed, reply.size - 1);

    switch (random_below(seed, 12)) {
    case 0:
        rig_hang_up(rig);
        return;
    case 1:
        reply.size = 0;
        break;
    case 2:
        reply.size = cut;
        break;
    case 3:
        reply = joined(reply, reply);
        break;
    case 4:
        reply = joined(slice(reply, cut, reply.size), reply);
        break;
    case 5:
        clock_advance(rig->clock, TIMEOUT + random_below(seed, TIMEOUT));
        break;
    default:
        break;
    }
    rig_say(rig, reply);
}

TEST(no_run_of_faults_gives_a_wrong_value)
{
    uint64_t seed = 1;

    for (LineKind kind = LINE_TCP; kind <= LINE_RTU_OVER_TCP; kind++) {
        Rig rig;
        Asker askers[2] = { { .rig = &rig }, { .rig = &rig, .address = 0x8000 } };

        rig_init(&rig, kind);
        for (int i = 0; i < 2; i++) {
            call_init(&askers[i].call, 1 + i, READ)->then = check_and_ask_next;
            check_and_ask_next(&askers[i].call);
        }
        for (int round = 0; round < 1500; round++) {
            Bytes request = rig_next_read(&rig);
            char pdu[16];

            snprintf(pdu, sizeof(pdu), "03 02 %02X %02X", request.data[2], request.data[3]);
            misbehave(&rig, rig_frame(&rig, request.data[0], pdu), &seed);
        }
        for (int i = 0; i < 2; i++) {
            assert_true(askers[i].good > 100);
            line_cancel(rig.line, &askers[i].call.request);
        }
        rig_deinit(&rig);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_reply_may_arrive_in_pieces),
        cmocka_unit_test(a_reply_that_comes_twice_answers_once),
        cmocka_unit_test(a_late_tcp_reply_is_dropped_by_its_id_however_it_is_cut),
        cmocka_unit_test(a_late_rtu_reply_is_drained_before_the_next_request),
        cmocka_unit_test(a_still_later_rtu_reply_is_doubted_and_the_read_repeated),
        cmocka_unit_test(a_late_rtu_reply_to_a_repeated_request_does_not_shift_the_rest),
        cmocka_unit_test(a_late_log_page_is_not_taken_for_another),
        cmocka_unit_test(a_reply_may_cross_from_a_gateways_old_connection_to_its_new_one),
        cmocka_unit_test(a_silent_unit_does_not_hold_up_the_others),
        cmocka_unit_test(the_wait_for_one_unit_counts_as_time_taken_from_the_others),
        cmocka_unit_test(noise_around_a_frame_is_counted),
        cmocka_unit_test(a_line_that_is_never_quiet_is_reported),
        cmocka_unit_test(an_echo_is_stripped_and_confirms_no_write),
        cmocka_unit_test(an_echo_without_the_option_suggests_it),
        cmocka_unit_test(a_wrong_reply_gives_no_value_and_names_the_cause),
        cmocka_unit_test(an_exception_is_a_refusal_unless_a_gateway_reports_silence),
        cmocka_unit_test(an_open_but_silent_line_is_reopened),
        cmocka_unit_test(a_port_that_hangs_gets_no_second_thread_until_the_first_has_ended),
        cmocka_unit_test(a_replugged_adapter_is_found_under_its_name),
        cmocka_unit_test(an_absent_device_is_refused_promptly_and_picked_up_within_five_seconds),
        cmocka_unit_test(a_closed_connection_repeats_a_read_but_never_a_write),
        cmocka_unit_test(a_peer_that_closes_each_connection_is_not_hammered),
        cmocka_unit_test(a_device_that_frees_its_connection_slowly_is_given_time),
        cmocka_unit_test(no_run_of_faults_gives_a_wrong_value),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

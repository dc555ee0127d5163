/*
 * A line is closed, opening, idle or waiting for an answer. Whatever happens to it ends in
 * `advance`, which takes the next step or sets the line's one timer for when it can. Requests are
 * called back only from the line's own events, between `enter` and `leave`; what they submit or
 * release there takes effect on leaving.
 */
#include "line_private.h"

#include <assert.h>
#include <stdio.h>
#include <string.h>

#include "config.h"
#include "problem.h"

#define FIRST_BACKOFF (100 * MILLISECOND)
#define MAX_BACKOFF (5 * SECOND)
#define MIN_CONNECT_TIMEOUT (3 * SECOND)
/* Long enough that a caller who tries again at once does not spin. */
#define REFUSAL_DELAY (20 * MILLISECOND)
/* A line that never falls quiet is used all the same, so that the fault gets reported. */
#define MAX_CHATTER SECOND

enum {
    UNANSWERED_BEFORE_REOPENING = 3,
    FIRST_ID = 0x7701, /* far from what a gateway with a fixed id would send */
};

static Instant now_on(const Line *line)
{
    return clock_now(line->pool->clock);
}

static bool is_rtu(const Line *line)
{
    return line->question.framing == FRAMING_RTU;
}

static void trace(const Line *line, char direction, const uint8_t *bytes, size_t size)
{
    if (!line->pool->trace)
        return;
    char hex[3 * sizeof(line->received) + 1] = "";
    for (size_t i = 0; i < size; i++)
        snprintf(hex + 3 * i, 4, " %02X", bytes[i]);
    if (line->exchange.secret)
        snprintf(hex, sizeof(hex), " (%zu secret bytes)", size);
    log_info(line->pool->log, "%s %c%s", line->config.address, direction, hex);
}

static void discard(Line *line, size_t start, size_t end)
{
    memmove(line->received + start, line->received + end, line->length - end);
    line->length -= end - start;
}

static void discard_noise(Line *line, size_t count)
{
    line->stats.noise_bytes += count;
    discard(line, 0, count);
}

static void close_port(Line *line)
{
    port_close(line->link.port);
    line->link.port = NULL;
    line->state = CLOSED;
    line->link.closed_at = now_on(line);
    line->stats.open = line->link.outdated = line->link.proven = false;
    line->link.unanswered = 0;
    line->length = 0;
}

static void end_exchange(Line *line, Instant now)
{
    line->state = IDLE;
    line->exchange.ended_at = now;
    line->stats.busy += now - line->exchange.sent_at;
    timer_stop(&line->timer);
}

static void call_back(Line *line, Request *request, const Reply *reply)
{
    if (line->repeated == request)
        line->repeated = NULL;
    if (line->exchange.request == request)
        line->exchange.request = NULL;
    if (request)
        request->done(request, reply);
}

/* Puts the current request back, if that is safe and has not been tried. */
static bool repeat_read(Line *line)
{
    Request *request = line->exchange.request;

    if (!request || request == line->repeated || request->pdu[0] > 0x04)
        return false;
    request_queue_push_front(&line->queue, request);
    line->repeated = request;
    line->exchange.request = NULL;
    return true;
}

/* The port did not open, or is lost. The current request, if any is left, fails on the timer. */
static void fail_port(Line *line, const char *problem)
{
    Instant now = now_on(line);
    /* A gateway may close a connection at will; a slow device may still hold our last one. */
    bool excused = line->link.proven || (++line->link.failures == 1 && line->link.reopen_delay > 0);

    log_debug(line->pool->log, "%s", problem);
    if (line->state == WAITING) {
        end_exchange(line, now);
        /* A transparent gateway hands the reply to whoever is connected when it comes. */
        if (is_rtu(line) && line->config.kind != LINE_SERIAL)
            outstanding_add(&line->outstanding, &line->question, line->exchange.timeout, 0, now);
    }
    close_port(line);
    free(line->link.problem);
    line->link.problem = mem_strdup(problem);
    if (excused)
        repeat_read(line);
    else
        line->link.refuse_until = now + backoff(line->link.failures, FIRST_BACKOFF, MAX_BACKOFF);
    timer_start(&line->timer, 0);
}

static void lose_port(Line *line, int code)
{
    Error words;

    describe_loss(&line->config, code, line->proven, &words);
    fail_port(line, words.text);
}

static void count_outcome(Line *line, Found found, ReplyStatus status)
{
    line->stats.timeouts += status == REPLY_TIMEOUT;
    line->stats.garbled += status == REPLY_GARBLED;
    line->stats.exceptions += status == REPLY_EXCEPTION;
    if (found == FOUND_ANSWER) {
        line->proven = line->link.proven = true;
        line->link.failures = line->link.unanswered = 0;
        line->echo_seen = false;
    } else {
        line->link.unanswered++;
        line->echo_seen |= found == FOUND_UNEXPECTED_ECHO;
    }
}

static Stall exchange_as_stall(const Line *line, Instant now)
{
    return (Stall){ line->exchange.sent_at, now, question_unit(&line->question) };
}

static void note_stall(Line *line, Instant now)
{
    if (!line->stalls)
        line->stalls = MEM_NEW(Stalls);
    stalls_add(line->stalls, exchange_as_stall(line, now));
}

/* Ends the exchange with what was found, which stays in the buffer until the caller has seen it. */
static void conclude(Line *line, const Finding *finding, Instant now)
{
    Error words;
    Reply reply = reply_from(finding, &line->question, &line->config, line->proven, &words);
    bool out_of_step = !is_rtu(line) && finding->found != FOUND_ANSWER && line->length > 0;

    reply.took = now - line->exchange.sent_at;
    if (reply.status >= REPLY_TIMEOUT || reply.took >= STALL_LENGTH)
        note_stall(line, now);
    end_exchange(line, now);
    count_outcome(line, finding->found, reply.status);
    call_back(line, line->exchange.request, &reply);
    if (line->state == CLOSED)
        return;
    discard(line, 0, finding->end);
    /* An open socket is not health, and a name may stand for another adapter by now. */
    if (out_of_step || line->link.unanswered >= UNANSWERED_BEFORE_REOPENING)
        close_port(line);
}

/* Takes the late RTU replies out of the first `end` bytes. Gives whether there were any. */
static bool take_late_replies(Line *line, size_t end, Instant now)
{
    size_t length = line->length;
    Finding frame = { 0 };

    while (line->outstanding.used && (frame = frame_find_any(line->received, end, frame.end)).end) {
        size_t size = frame.end - frame.start;
        bool echo = line->state == WAITING && size == line->question.size &&
                    memcmp(line->received + frame.start, line->question.frame, size) == 0;
        if (echo || !outstanding_arrived(&line->outstanding, frame.unit, now))
            continue;
        line->stats.late_replies++;
        discard(line, frame.start, frame.end);
        end -= size;
        frame.end = frame.start;
    }
    return line->length < length;
}

static Finding find(const Line *line, bool last)
{
    return frame_find(&line->question, line->received, line->length, last);
}

static void examine_rtu(Line *line, bool last, Instant now)
{
    if (line->state != WAITING) {
        take_late_replies(line, line->length, now);
        return;
    }
    Finding finding = find(line, last);
    if (finding.found == FOUND_NOTHING && !last)
        return;
    if (take_late_replies(line, finding.found == FOUND_ANSWER ? finding.start : line->length, now))
        finding = find(line, true);
    line->stats.noise_bytes += finding.noise;
    if (finding.found == FOUND_ANSWER) {
        if (!outstanding_trust(&line->outstanding, &line->question, finding.pdu,
                               line->exchange.timeout, now) &&
            !repeat_read(line) && !pdu_repeats_request(finding.pdu))
            finding.found = FOUND_DOUBTFUL;
    } else if (last && finding.found != FOUND_BAD_CRC) {
        outstanding_add(&line->outstanding, &line->question, line->exchange.timeout,
                        line->exchange.timeout, now);
    }
    conclude(line, &finding, now);
}

static void examine_tcp(Line *line, bool last, Instant now)
{
    while (line->state == WAITING || (line->state == IDLE && line->length > 0)) {
        Finding finding = find(line, last);

        if (finding.end && (line->state == IDLE || finding.found == FOUND_OTHER_ID)) {
            line->exchange.strange_id |=
                (uint16_t)(line->exchange.id - finding.id) > line->link.unanswered + 1;
            line->stats.late_replies++;
            discard(line, 0, finding.end);
        } else if (finding.found == FOUND_NOTHING && !last) {
            return;
        } else if (line->state == IDLE) {
            line->stats.noise_bytes += line->length;
            close_port(line);
        } else {
            if (finding.found == FOUND_NOTHING && line->exchange.strange_id)
                finding.found = FOUND_OTHER_ID;
            conclude(line, &finding, now);
            last = false;
        }
    }
}

static void examine(Line *line, bool last)
{
    (is_rtu(line) ? examine_rtu : examine_tcp)(line, last, now_on(line));
}

/* Gives whether anything came. The port may be lost instead. */
static bool receive(Line *line)
{
    if (line->length == sizeof(line->received))
        discard_noise(line, FRAME_SIZE);
    uint8_t *space = line->received + line->length;
    ssize_t count = port_receive(line->link.port, space, sizeof(line->received) - line->length);

    if (count < 0)
        lose_port(line, (int)-count);
    if (count <= 0)
        return false;
    trace(line, '<', space, (size_t)count);
    line->length += (size_t)count;
    if (is_rtu(line))
        line->heard_at = now_on(line);
    return true;
}

static void pose_question(Line *line, const Request *request)
{
    Question *question = &line->question;

    question->echo = line->config.echo ? ECHO_EXPECTED
                     : line->echo_seen ? ECHO_SUSPECTED
                                       : ECHO_NONE;
    question->swapped_crc = request->swapped_crc;
    question->loose_header = request->loose_header;
    question->reply_size = request->reply_size;
    question->size = frame_build(question->frame, question->framing, ++line->exchange.id,
                                 request->unit, request->pdu, request->size);
}

static void send_request(Line *line, Request *request, Instant now)
{
    request_queue_take(&line->queue, request);
    pose_question(line, request);
    line->state = WAITING;
    line->exchange.request = request;
    line->exchange.sent_at = now;
    line->exchange.timeout = request->timeout;
    line->exchange.gap = request->gap;
    line->link.reopen_delay = request->reopen_delay;
    /* The late answer to a secret may repeat it. */
    line->exchange.secret = request->secret || (line->exchange.secret && line->link.unanswered > 0);
    line->exchange.strange_id = false;
    line->stats.requests++;
    trace(line, '>', line->question.frame, line->question.size);

    int code = port_send(line->link.port, &line->question);
    if (code) {
        lose_port(line, code);
        return;
    }
    size_t answer_size = question_answer_size(&line->question);
    Duration on_wire =
        line_config_wire_time(&line->config, request->size, answer_size ? answer_size : PDU_SIZE);
    timer_start_at(&line->timer, now + on_wire + request->timeout);
}

static Instant earliest_start(const Line *line, const Request *request)
{
    Duration silence = line_config_silence(&line->config);
    Instant rested =
        line->exchange.ended_at + MAX_OF(silence, MAX_OF(line->exchange.gap, request->gap));

    rested = MAX_OF(rested, line->link.opened_at + line->config.connect_delay);
    return MAX_OF(rested, line->heard_at + silence);
}

/* NULL if none may go yet; the timer is then set for when one may. */
static Request *request_to_send(Line *line, Instant now)
{
    Request *request = request_queue_choose(&line->queue, &line->outstanding, now);
    Instant start =
        request ? earliest_start(line, request) : outstanding_next_release(&line->outstanding, now);
    bool chatter = request && line->length > 0 &&
                   now >= line->link.opened_at + line->config.connect_delay &&
                   now > MAX_OF(line->exchange.ended_at + MAX_OF(line->exchange.gap, request->gap),
                                line->wanted_at) +
                             MAX_CHATTER;

    if (request && (start <= now || chatter))
        return request;
    timer_start_at(&line->timer, start);
    return NULL;
}

static void advance_idle(Line *line, Instant now)
{
    Request *request = request_to_send(line, now);

    /* What is there before the question cannot be its answer. */
    if (request && is_rtu(line) && receive(line)) {
        take_late_replies(line, line->length, now);
        request = request_to_send(line, now);
    }
    if (!request || line->state != IDLE)
        return;
    if (is_rtu(line))
        discard_noise(line, line->length);
    send_request(line, request, now);
}

static const PortEvents port_events;

static void advance_closed(Line *line, const Request *request, Instant now)
{
    Instant start = line->link.closed_at ? line->link.closed_at + line->link.reopen_delay : now;

    if (line->exchange.request) {
        timer_start_by(&line->timer, now);
    } else if (now < line->link.refuse_until) {
        timer_start_by(&line->timer, now + REFUSAL_DELAY);
    } else if (now < start) {
        timer_start_at(&line->timer, start);
    } else {
        timer_stop(&line->timer);
        line->state = OPENING;
        line->link.reopen_delay = request->reopen_delay;
        line->question.framing = line_kind_framing(line->config.kind);
        line->link.port =
            port_open(line->pool->loop, line->pool->clock, &line->pool->hung, &line->config,
                      MAX_OF(request->timeout, MIN_CONNECT_TIMEOUT), &port_events, line);
    }
}

static void advance(Line *line)
{
    const Request *request = request_queue_first(&line->queue);

    if (line->entered || line->state == WAITING)
        return;
    if (line->link.outdated)
        close_port(line);
    if (request && line->state == IDLE)
        advance_idle(line, now_on(line));
    else if (request && line->state == CLOSED)
        advance_closed(line, request, now_on(line));
}

static void line_free(Line *line)
{
    timer_stop(&line->timer);
    free((char *)line->config.address);
    free(line->link.problem);
    free(line->stalls);
    free(line);
}

static Line *enter(void *context)
{
    Line *line = context;

    line->entered = true;
    return line;
}

static void leave(Line *line)
{
    line->entered = false;
    if (line->users == 0)
        line_free(line);
    else
        advance(line);
}

/* Fails the request that lost its port and, during back-off, those that wait now. */
static void refuse_requests(Line *line)
{
    Reply reply = { .status = REPLY_NO_LINE, .problem = line->link.problem };

    if (now_on(line) < line->link.refuse_until) {
        line->refused = line->queue;
        line->queue = (RequestQueue){ 0 };
    }
    call_back(line, line->exchange.request, &reply);
    for (Request *request; (request = request_queue_first(&line->refused));) {
        request_queue_remove(&line->refused, request);
        call_back(line, request, &reply);
    }
}

static void on_timer(void *context)
{
    Line *line = enter(context);

    if (line->state == WAITING) {
        /* If the loop was held up, the answer may be there unread. */
        receive(line);
        if (line->state == WAITING)
            examine(line, true);
    } else if (line->state == CLOSED) {
        refuse_requests(line);
    }
    leave(line);
}

static void on_readable(void *context)
{
    Line *line = enter(context);

    if (receive(line))
        examine(line, false);
    leave(line);
}

static void on_opened(void *context, const char *problem)
{
    Line *line = enter(context);

    if (problem) {
        fail_port(line, problem);
        refuse_requests(line);
        timer_stop(&line->timer);
    } else {
        line->state = IDLE;
        line->link.opened_at = now_on(line);
        line->stats.open = true;
        line->stats.connects++;
    }
    leave(line);
}

static const PortEvents port_events = { .opened = on_opened, .readable = on_readable };

/* A large site's lines leave the cache between polls. This asks for all of one at once. */
static void prefetch(const Line *line)
{
    for (const char *at = (const char *)line; at <= (const char *)line->question.frame; at += 64)
        __builtin_prefetch(at);
    __builtin_prefetch(line->received);
    __builtin_prefetch(line->link.port);
}

void line_submit(Line *line, Request *request)
{
    assert(request->size >= 1 && request->size <= PDU_SIZE && request->done);
    prefetch(line);
    if (is_rtu(line) && !request_queue_first(&line->queue))
        line->wanted_at = now_on(line);
    request_queue_push(&line->queue, request);
    advance(line);
}

void line_cancel(Line *line, Request *request)
{
    if (line->repeated == request)
        line->repeated = NULL;
    if (line->exchange.request == request)
        line->exchange.request = NULL;
    else if (!request_queue_remove(&line->queue, request))
        request_queue_remove(&line->refused, request);
}

const LineStats *line_stats(const Line *line)
{
    return &line->stats;
}

const LineConfig *line_config(const Line *line)
{
    return &line->config;
}

Duration line_held_up(const Line *line, int unit, Instant since)
{
    Duration held = stalls_cost(line->stalls, (uint8_t)unit, since);

    if (line->state == WAITING)
        held += stall_cost(exchange_as_stall(line, now_on(line)), (uint8_t)unit, since);
    return held;
}

LineCensus *line_census(Line *line)
{
    return &line->census;
}

static void configure(Line *line, const LineConfig *config)
{
    char *old_address = (char *)line->config.address;
    char *address = mem_strdup(config->address);
    Duration connect_delay = MAX_OF(line->config.connect_delay, config->connect_delay);

    line->config = *config;
    line->config.address = address;
    line->config.connect_delay = connect_delay;
    free(old_address);
}

Line *line_new(LinePool *pool, const LineConfig *config)
{
    Line *line = MEM_NEW(Line);

    line->pool = pool;
    line->exchange.id = FIRST_ID;
    configure(line, config);
    timer_init(&line->timer, pool->clock, on_timer, line);
    return line;
}

void line_reconfigure(Line *line, const LineConfig *config)
{
    Error difference;

    if (!line_config_agree(&line->config, config, &difference)) {
        line->link.outdated = line->link.port != NULL;
        line->proven = line->echo_seen = false;
        line->link.failures = 0;
        line->link.refuse_until = 0;
    }
    configure(line, config);
    advance(line);
}

void line_abandon(Line *line)
{
    /* The port closes now in any case, so that the next to open it does not find it busy. */
    close_port(line);
    if (!line->entered)
        line_free(line);
}

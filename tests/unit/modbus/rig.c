#include "rig.h"

#include <arpa/inet.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

static void on_log(Log *log, UNUSED LogLevel level, const char *line)
{
    Rig *rig = log->context;
    const char *bytes = strstr(line, " < ");

    buffer_printf(&rig->logged, "%s\n", line);
    if (bytes)
        rig->bytes_traced += bytes[3] == '(' ? strtoul(bytes + 4, NULL, 10) : strlen(bytes + 2) / 3;
}

/* Bound but not listening, so that the port stays ours while connections to it are refused. */
static void reserve_port(Rig *rig)
{
    struct sockaddr_in address = { .sin_family = AF_INET,
                                   .sin_addr.s_addr = htonl(INADDR_LOOPBACK) };

    rig->listener = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
    assert_return_code(bind(rig->listener, (struct sockaddr *)&address, sizeof(address)), 0);
    getsockname(rig->listener, (struct sockaddr *)&address, &(socklen_t){ sizeof(address) });
    snprintf(rig->address, sizeof(rig->address), "127.0.0.1:%d", ntohs(address.sin_port));
}

void rig_init_unplugged(Rig *rig, LineKind kind)
{
    *rig = (Rig){ .listener = -1, .peer = -1, .folder = "/tmp/wattloop-line-XXXXXX" };
    signal(SIGPIPE, SIG_IGN);
    uv_loop_init(&rig->loop);
    rig->clock = clock_new_virtual(0);
    rig->log = (Log){ .write = on_log, .context = rig, .least = LEVEL_INFO };
    rig->pool = line_pool_new(&rig->loop, rig->clock, &rig->log);
    line_pool_trace(rig->pool, true);
    assert_non_null(mkdtemp(rig->folder));
    if (kind == LINE_SERIAL)
        snprintf(rig->address, sizeof(rig->address), "%s/adapter", rig->folder);
    else
        reserve_port(rig);
    rig->config = (LineConfig){ kind, rig->address, 9600, PARITY_EVEN, .stop_bits = 1 };
    rig->line = line_acquire(rig->pool, &rig->config);
}

void rig_init(Rig *rig, LineKind kind)
{
    rig_init_unplugged(rig, kind);
    rig_plug(rig);
}

void rig_deinit(Rig *rig)
{
    line_release(rig->line);
    line_pool_free(rig->pool);
    clock_free(rig->clock);
    uv_run(&rig->loop, UV_RUN_DEFAULT);
    assert_int_equal(uv_loop_close(&rig->loop), 0);
    rig_hang_up(rig);
    if (rig->listener >= 0)
        close(rig->listener);
    rmdir(rig->folder);
    buffer_deinit(&rig->logged);
}

void rig_reconfigure(Rig *rig)
{
    Line *old = rig->line;

    rig->line = line_acquire(rig->pool, &rig->config);
    line_release(old);
}

void rig_plug(Rig *rig)
{
    if (rig->listener >= 0) {
        assert_return_code(listen(rig->listener, 8), 0);
        return;
    }
    rig->peer = posix_openpt(O_RDWR | O_NOCTTY | O_NONBLOCK);
    assert_return_code(unlockpt(rig->peer), 0);
    assert_return_code(symlink(ptsname(rig->peer), rig->address), 0);
}

void rig_hang_up(Rig *rig)
{
    if (rig->peer >= 0)
        close(rig->peer);
    if (rig->listener < 0)
        unlink(rig->address);
    rig->peer = -1;
}

void rig_turn(Rig *rig, unsigned *turns)
{
    if (++*turns > 30000)
        fail_msg("waited in vain, after:\n%s", buffer_text(&rig->logged));
    if (*turns > 10)
        uv_sleep(1);
    uv_run(&rig->loop, UV_RUN_NOWAIT);
    clock_advance(rig->clock, 0);
}

static void on_done(Request *request, const Reply *reply)
{
    Call *call = CONTAINER_OF(request, Call, request);

    call->times_done++;
    call->status = reply->status;
    call->exception = reply->exception;
    call->pdu.size = reply->size;
    if (reply->size)
        memcpy(call->pdu.data, reply->pdu, reply->size);
    text_copy(call->problem, sizeof(call->problem), reply->problem ? reply->problem : "");
    if (call->then)
        call->then(call);
}

Call *call_init(Call *call, uint8_t unit, const char *pdu)
{
    Bytes bytes = hex(pdu);

    *call = (Call){ .request = { .unit = unit,
                                 .size = bytes.size,
                                 .urgency = URGENCY_POLL,
                                 .timeout = TIMEOUT,
                                 .done = on_done } };
    memcpy(call->request.pdu, bytes.data, bytes.size);
    return call;
}

void rig_submit(Rig *rig, Call *call)
{
    int times_done = call->times_done;

    line_submit(rig->line, &call->request);
    assert_int_equal(call->times_done, times_done);
}

void rig_ask(Rig *rig, Call *call, uint8_t unit, const char *pdu)
{
    rig_submit(rig, call_init(call, unit, pdu));
}

static Bytes frame_of(const Rig *rig, uint8_t unit, const uint8_t *pdu, size_t size)
{
    Framing framing = rig->config.kind == LINE_TCP ? FRAMING_TCP : FRAMING_RTU;
    Bytes frame;

    frame.size = frame_build(frame.data, framing, rig->id, unit, pdu, size);
    return frame;
}

Bytes rig_frame(const Rig *rig, uint8_t unit, const char *pdu)
{
    Bytes bytes = hex(pdu);

    return frame_of(rig, unit, bytes.data, bytes.size);
}

static bool read_more(Rig *rig, Bytes *heard, size_t size)
{
    int newer = rig->listener < 0 ? -1 : accept4(rig->listener, NULL, NULL, SOCK_NONBLOCK);

    if (newer >= 0) {
        rig_hang_up(rig);
        rig->peer = newer;
        setsockopt(newer, IPPROTO_TCP, TCP_NODELAY, &(int){ 1 }, sizeof(int));
    }
    ssize_t count =
        rig->peer < 0 ? 0 : read(rig->peer, heard->data + heard->size, size - heard->size);
    heard->size += (size_t)MAX_OF(count, 0);
    return heard->size == size;
}

void rig_hear(Rig *rig, const Call *call)
{
    const Request *request = &call->request;
    size_t size = frame_of(rig, request->unit, request->pdu, request->size).size;
    Bytes heard = { 0 };

    if (rig->config.kind == LINE_SERIAL)
        clock_advance(rig->clock, 5 * MILLISECOND);
    rig_until(rig, read_more(rig, &heard, size));
    rig->id = word_at(heard.data);
    assert_bytes(heard.data, heard.size, frame_of(rig, request->unit, request->pdu, request->size));
}

Bytes rig_next_read(Rig *rig)
{
    size_t header = rig->config.kind == LINE_TCP ? MBAP_SIZE - 1 : 0, size = header ? 12 : 8;
    Bytes heard = { 0 };

    for (unsigned turns = 0; !read_more(rig, &heard, size); rig_turn(rig, &turns)) {
        if (!STATS(rig).open)
            rig->requests_heard = STATS(rig).requests;
        /* Time stands still while a request is on its way. */
        if (rig->requests_heard == STATS(rig).requests)
            clock_advance(rig->clock, TIMEOUT / 4);
    }
    rig->requests_heard = STATS(rig).requests;
    rig->id = word_at(heard.data);
    return slice(heard, header, size);
}

static bool line_has_left(const Rig *rig)
{
    return poll(&(struct pollfd){ .fd = rig->peer, .events = POLLRDHUP }, 1, 0) > 0;
}

void rig_say(Rig *rig, Bytes bytes)
{
    size_t total = rig->bytes_traced + bytes.size;

    assert_true(write(rig->peer, bytes.data, bytes.size) >= 0 || line_has_left(rig));
    rig_until(rig, rig->bytes_traced == total || line_has_left(rig));
}

void rig_exchange(Rig *rig, uint8_t unit)
{
    Call call;

    rig_ask(rig, &call, unit, "04 00 63 00 01");
    rig_hear(rig, &call);
    rig_say(rig, rig_frame(rig, unit, "04 02 12 34"));
    assert_ok(call, "04 02 12 34");
}

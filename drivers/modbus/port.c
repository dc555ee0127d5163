/*
 * Name lookups and the opening of serial ports run on other threads, and cannot be interrupted.
 * So all that opening needs is kept in an Attempt, which outlives a port that is closed meanwhile.
 * An open port is watched with uv_poll: unlike a stream, that costs no second read and no
 * epoll_ctl per exchange.
 */
#include "port.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "serial.h"
#include "wattloop/base/background.h"

#define THREAD_TIMEOUT (15 * SECOND)

typedef struct Attempt {
    BackgroundWork background; /* its owner is the port */
    uv_getaddrinfo_t lookup;   /* libuv keeps half its threads free of these, which may hang */
    bool on_thread;            /* one of the two is under way */
    LineConfig config;
    Duration timeout;
    Timer timer;
    struct addrinfo *addresses, *next_address;
    Serial serial;
    Error error;
    HungPorts *hung;
    bool is_listed;
    LIST_ENTRY(Attempt) link;
} Attempt;

struct Port {
    uv_loop_t *loop;
    const PortEvents *events;
    void *context;
    Attempt *attempt; /* NULL once open */
    uv_poll_t *watch;
    int fd;
    bool broken;
    Serial serial;
    modbus_t *framer; /* sends RTU frames down a socket */
};

static bool is_hung(const HungPorts *hung, const char *address)
{
    for (const Attempt *attempt = LIST_FIRST(hung); attempt; attempt = LIST_NEXT(attempt, link))
        if (strcmp(attempt->config.address, address) == 0)
            return true;
    return false;
}

void hung_ports_deinit(HungPorts *hung)
{
    for (Attempt *attempt = LIST_FIRST(hung); attempt; attempt = LIST_NEXT(attempt, link))
        attempt->is_listed = false;
}

static void attempt_free(Attempt *attempt)
{
    if (attempt->is_listed)
        LIST_REMOVE(attempt, link);
    uv_freeaddrinfo(attempt->addresses);
    serial_close(&attempt->serial);
    free((char *)attempt->config.address);
    free(attempt);
}

static void attempt_end(Port *port)
{
    Attempt *attempt = port->attempt;

    if (!attempt)
        return;
    port->attempt = NULL;
    attempt->background.owner = NULL;
    timer_stop(&attempt->timer);
    if (!attempt->on_thread)
        attempt_free(attempt);
    else if (attempt->config.kind != LINE_SERIAL)
        uv_cancel((uv_req_t *)&attempt->lookup);
}

/* The port; or NULL, having freed the attempt, if nobody waits for it any more. */
static Port *attempt_return(Attempt *attempt)
{
    attempt->on_thread = false;
    if (attempt->background.owner)
        return attempt->background.owner;
    attempt_free(attempt);
    return NULL;
}

static void drop_descriptor(Port *port)
{
    if (port->watch)
        uv_close((uv_handle_t *)port->watch, handle_free);
    if (port->serial.modbus)
        serial_close(&port->serial);
    else if (port->fd >= 0)
        close(port->fd);
    port->watch = NULL;
    port->fd = -1;
}

/* Gives 0, or an errno. */
static int watch(Port *port, int events, uv_poll_cb callback)
{
    uv_poll_t *handle = MEM_NEW(uv_poll_t);
    int status = uv_poll_init(port->loop, handle, port->fd);

    if (status < 0) {
        free(handle);
        return -status;
    }
    handle->data = port;
    port->watch = handle;
    return -uv_poll_start(handle, events, callback);
}

static void on_readable(uv_poll_t *handle, int status, UNUSED int events)
{
    Port *port = handle->data;

    port->broken = status < 0;
    port->events->readable(port->context);
}

static void report(Port *port, bool opened)
{
    Error error = port->attempt->error;

    attempt_end(port);
    port->events->opened(port->context, opened ? NULL : error.text);
}

static void note_refusal(Attempt *attempt, int code)
{
    const char *advice = "check the address, the network and the power";

    if (code == ECONNREFUSED)
        advice = "check the port, that Modbus is switched on, and that no other client holds it";
    if (code == EMFILE || code == ENFILE)
        advice = "raise the limit on open files";
    error_format(&attempt->error, "", "cannot connect to %s: %s; %s", attempt->config.address,
                 strerror(code), advice);
}

/* With nothing listening on a local port, the kernel now and then connects a socket to itself. */
static bool is_looped(int fd)
{
    struct sockaddr_storage ours, theirs;
    socklen_t our_size = sizeof(ours), their_size = sizeof(theirs);

    return getsockname(fd, (struct sockaddr *)&ours, &our_size) == 0 &&
           getpeername(fd, (struct sockaddr *)&theirs, &their_size) == 0 &&
           our_size == their_size && memcmp(&ours, &theirs, our_size) == 0;
}

static void dial_next(Port *port);

static void on_connected(uv_poll_t *handle, int status, UNUSED int events)
{
    Port *port = handle->data;
    int code = 0;

    getsockopt(port->fd, SOL_SOCKET, SO_ERROR, &code, &(socklen_t){ sizeof(code) });
    if (code || status < 0 || is_looped(port->fd)) {
        note_refusal(port->attempt, code ? code : ECONNREFUSED);
        dial_next(port);
        return;
    }
    setsockopt(port->fd, IPPROTO_TCP, TCP_NODELAY, &(int){ 1 }, sizeof(int));
    if (line_kind_framing(port->attempt->config.kind) == FRAMING_RTU) {
        port->framer = modbus_new_rtu("socket", 9600, 'N', 8, 1);
        modbus_set_socket(port->framer, port->fd);
    }
    uv_poll_start(handle, UV_READABLE, on_readable);
    report(port, true);
}

/* Gives 0, or an errno. */
static int dial(Port *port, const struct addrinfo *address)
{
    port->fd = socket(address->ai_family, address->ai_socktype | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (port->fd < 0)
        return errno;
    if (connect(port->fd, address->ai_addr, address->ai_addrlen) != 0 && errno != EINPROGRESS)
        return errno;
    return watch(port, UV_WRITABLE, on_connected);
}

static void dial_next(Port *port)
{
    Attempt *attempt = port->attempt;

    for (const struct addrinfo *address; (address = attempt->next_address);) {
        attempt->next_address = address->ai_next;
        drop_descriptor(port);
        int code = dial(port, address);
        if (code == 0) {
            timer_start(&attempt->timer, attempt->timeout);
            return;
        }
        note_refusal(attempt, code);
    }
    drop_descriptor(port);
    timer_start(&attempt->timer, 0);
}

static void on_timer(void *context)
{
    Attempt *attempt = context;
    Port *port = attempt->background.owner;

    if (port->watch) {
        note_refusal(attempt, ETIMEDOUT);
        dial_next(port);
        return;
    }
    bool serial = attempt->config.kind == LINE_SERIAL;

    if (serial && attempt->on_thread) {
        attempt->is_listed = true;
        LIST_INSERT_HEAD(attempt->hung, attempt, link);
    }
    if (serial || attempt->on_thread)
        error_format(&attempt->error, "", "cannot open %s: %s does not answer",
                     attempt->config.address, serial ? "its driver" : "the name server");
    report(port, false);
}

static void on_looked_up(uv_getaddrinfo_t *lookup, int status, struct addrinfo *addresses)
{
    Attempt *attempt = CONTAINER_OF(lookup, Attempt, lookup);

    attempt->addresses = attempt->next_address = addresses;
    if (!attempt_return(attempt))
        return;
    if (status < 0)
        error_format(&attempt->error, "", "cannot look up %s: %s; check the name and the network",
                     attempt->config.address, uv_strerror(status));
    dial_next(attempt->background.owner);
}

static void open_socket(Port *port)
{
    Attempt *attempt = port->attempt;
    struct addrinfo hints = { .ai_socktype =
                                  line_kind_is_udp(attempt->config.kind) ? SOCK_DGRAM : SOCK_STREAM,
                              .ai_flags = AI_NUMERICHOST | AI_NUMERICSERV };
    struct addrinfo *addresses = NULL;
    Endpoint endpoint;
    char service[8];

    if (!endpoint_parse(attempt->config.address, &endpoint, &attempt->error)) {
        dial_next(port);
        return;
    }
    snprintf(service, sizeof(service), "%d", endpoint.port);
    if (getaddrinfo(endpoint.host, service, &hints, &addresses) == 0) {
        on_looked_up(&attempt->lookup, 0, addresses);
        return;
    }
    hints.ai_flags = AI_NUMERICSERV;
    attempt->on_thread = true;
    int status =
        uv_getaddrinfo(port->loop, &attempt->lookup, on_looked_up, endpoint.host, service, &hints);
    if (status < 0)
        on_looked_up(&attempt->lookup, status, NULL);
}

static void open_serial(BackgroundWork *background)
{
    Attempt *attempt = CONTAINER_OF(background, Attempt, background);

    serial_open(&attempt->serial, &attempt->config, &attempt->error);
}

static void on_serial_opened(BackgroundWork *background)
{
    Port *port = attempt_return(CONTAINER_OF(background, Attempt, background));
    int code = -1;

    if (!port)
        return;
    if (port->attempt->serial.modbus) {
        port->serial = port->attempt->serial;
        port->attempt->serial = (Serial){ 0 };
        port->fd = modbus_get_socket(port->serial.modbus);
        code = watch(port, UV_READABLE, on_readable);
        error_format(&port->attempt->error, "", "cannot watch %s: %s",
                     port->attempt->config.address, strerror(code));
    }
    report(port, code == 0);
}

Port *port_open(uv_loop_t *loop, Clock *clock, HungPorts *hung, const LineConfig *config,
                Duration timeout, const PortEvents *events, void *context)
{
    Port *port = MEM_NEW(Port);
    Attempt *attempt = MEM_NEW(Attempt);

    *port =
        (Port){ .loop = loop, .events = events, .context = context, .attempt = attempt, .fd = -1 };
    attempt->background = (BackgroundWork){ open_serial, on_serial_opened, .owner = port };
    attempt->config = *config;
    attempt->config.address = mem_strdup(config->address);
    attempt->timeout = timeout;
    attempt->hung = hung;
    timer_init(&attempt->timer, clock, on_timer, attempt);
    timer_start(&attempt->timer, THREAD_TIMEOUT);
    if (config->kind != LINE_SERIAL) {
        open_socket(port);
    } else if (is_hung(hung, config->address)) {
        timer_start(&attempt->timer, 0);
    } else {
        attempt->on_thread = true;
        background_start(&attempt->background, loop);
    }
    return port;
}

void port_close(Port *port)
{
    if (!port)
        return;
    attempt_end(port);
    drop_descriptor(port);
    modbus_free(port->framer);
    free(port);
}

int port_send(Port *port, const Question *question)
{
    ssize_t sent;

    __builtin_prefetch(port->watch); /* for the reply */
    if (question->framing == FRAMING_TCP)
        sent = send(port->fd, question->frame, question->size, MSG_NOSIGNAL);
    else
        sent = modbus_send_raw_request(port->framer ? port->framer : port->serial.modbus,
                                       question->frame, (int)question->size - 2);
    if (sent == (ssize_t)question->size)
        return 0;
    /* One frame at a time fits any buffer, unless nothing has left it for a long while. */
    return sent < 0 && errno != EAGAIN && errno != EMBBADDATA ? errno : ENOBUFS;
}

ssize_t port_receive(Port *port, uint8_t *bytes, size_t size)
{
    /* On a socket, recv is the shorter way through the kernel. */
    ssize_t count =
        port->serial.modbus ? read(port->fd, bytes, size) : recv(port->fd, bytes, size, 0);

    if (count < 0 && errno != EAGAIN && errno != EINTR)
        return -errno;
    /* libuv stops watching after an error, so whatever was read with it, this is the end. */
    if (count == 0 || port->broken)
        return -EPIPE;
    return MAX_OF(count, 0);
}

#include "listener.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "terminal.h"

enum { MOST_CLIENTS = 64 };

typedef struct Client {
    uv_poll_t watch;
    Listener *listener;
    int fd;
    size_t length;
    uint8_t received[2 * FRAME_SIZE];
} Client;

struct Listener {
    uv_loop_t *loop;
    Clock *clock;
    LineKind kind;
    char *address;
    Serve *serve;
    void *context;
    bool one_client;
    Instant taken_until;
    Client *door; /* the listening socket */
    Client *clients[MOST_CLIENTS];
    size_t client_count;
    Terminal terminal;
};

static Client *client_new(Listener *listener, int fd, uv_poll_cb readable)
{
    Client *client = MEM_NEW(Client);

    client->listener = listener;
    client->fd = fd;
    uv_poll_init(listener->loop, &client->watch, fd);
    client->watch.data = client;
    uv_poll_start(&client->watch, UV_READABLE, readable);
    return client;
}

static void on_client_closed(uv_handle_t *handle)
{
    free(handle->data);
}

static void client_free(Client *client)
{
    uv_close((uv_handle_t *)&client->watch, on_client_closed);
    close(client->fd);
}

static void hang_up(Client *client)
{
    Listener *listener = client->listener;

    for (size_t i = 0; i < listener->client_count; i++)
        if (listener->clients[i] == client)
            listener->clients[i] = listener->clients[--listener->client_count];
    listener->taken_until = clock_now(listener->clock) + 900 * MILLISECOND;
    client_free(client);
}

/* Of the request that starts here. One with another function ends where the bytes do. */
static size_t rtu_size(const uint8_t *bytes, size_t length)
{
    if (bytes[1] >= 0x01 && bytes[1] <= 0x06)
        return 8;
    if (bytes[1] == 0x0F || bytes[1] == 0x10)
        return 9 + (length > 6 ? bytes[6] : 0);
    return length;
}

static bool find_rtu(const Client *client, Asked *asked)
{
    for (size_t at = 0; at + 4 <= client->length; at++) {
        const uint8_t *frame = client->received + at;
        size_t size = rtu_size(frame, client->length - at);

        if (size <= client->length - at && size <= PDU_SIZE + 3 && frame_crc_valid(frame, size)) {
            *asked = (Asked){ client->fd, FRAMING_RTU, 0, frame, frame + 1, size, size - 3 };
            return true;
        }
    }
    return false;
}

static bool tcp_header_broken(const Client *client)
{
    const uint8_t *frame = client->received;

    return client->length >= MBAP_SIZE &&
           (word_at(frame + 2) != 0 || word_at(frame + 4) < 2 || word_at(frame + 4) > PDU_SIZE + 1);
}

static bool find_tcp(const Client *client, Asked *asked)
{
    const uint8_t *frame = client->received;
    size_t size = 6U + word_at(frame + 4);

    if (client->length < MBAP_SIZE || tcp_header_broken(client) || client->length < size)
        return false;
    *asked =
        (Asked){ client->fd, FRAMING_TCP, 0, frame, frame + MBAP_SIZE, size, size - MBAP_SIZE };
    return true;
}

static void discard(Client *client, size_t count)
{
    client->length -= count;
    memmove(client->received, client->received + count, client->length);
}

/* Gives false if the connection is to be closed. */
static bool serve_requests(Client *client)
{
    Listener *listener = client->listener;
    bool tcp = listener->kind == LINE_TCP;
    Asked asked;

    while (tcp ? find_tcp(client, &asked) : find_rtu(client, &asked)) {
        if (listener->kind == LINE_SERIAL)
            asked.baud = terminal_baud(&listener->terminal);
        bool stay = listener->serve(listener->context, &asked);
        discard(client, (size_t)(asked.frame - client->received) + asked.frame_size);
        if (!stay)
            return false;
    }
    if (client->length == sizeof(client->received) && !tcp)
        discard(client, FRAME_SIZE);
    return !(tcp && tcp_header_broken(client));
}

static void on_readable(uv_poll_t *watch, int status, UNUSED int events)
{
    Client *client = watch->data;
    ssize_t count = read(client->fd, client->received + client->length,
                         sizeof(client->received) - client->length);

    if (status == 0 && count < 0 && (errno == EAGAIN || errno == EINTR))
        return;
    client->length += (size_t)MAX_OF(count, 0);
    if (status < 0 || count <= 0 ||
        (!serve_requests(client) && client->listener->kind != LINE_SERIAL))
        hang_up(client);
}

static bool has_room(const Listener *listener)
{
    if (listener->one_client)
        return listener->client_count == 0 && clock_now(listener->clock) >= listener->taken_until;
    return listener->client_count < MOST_CLIENTS;
}

static void on_knock(uv_poll_t *watch, UNUSED int status, UNUSED int events)
{
    const Client *door = watch->data;
    Listener *listener = door->listener;
    int fd = accept4(door->fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);

    if (fd < 0)
        return;
    if (!has_room(listener)) {
        close(fd);
        return;
    }
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){ 1 }, sizeof(int));
    listener->clients[listener->client_count++] = client_new(listener, fd, on_readable);
}

static int listen_on(const struct addrinfo *address)
{
    int fd = socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return -1;
    setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){ 1 }, sizeof(int));
    if (bind(fd, address->ai_addr, address->ai_addrlen) == 0 && listen(fd, MOST_CLIENTS) == 0)
        return fd;
    int code = errno;
    close(fd);
    errno = code;
    return -1;
}

static char *bound_address(int fd)
{
    struct sockaddr_storage address = { 0 };
    socklen_t size = sizeof(address);
    char host[NI_MAXHOST] = "", port[NI_MAXSERV] = "";

    getsockname(fd, (struct sockaddr *)&address, &size);
    getnameinfo((struct sockaddr *)&address, size, host, sizeof(host), port, sizeof(port),
                NI_NUMERICHOST | NI_NUMERICSERV);
    return mem_format(address.ss_family == AF_INET6 ? "[%s]:%s" : "%s:%s", host, port);
}

/* Of a name with both kinds of address, such as localhost, most Modbus tools use only the IPv4. */
static const struct addrinfo *preferred(const struct addrinfo *addresses)
{
    for (const struct addrinfo *address = addresses; address; address = address->ai_next)
        if (address->ai_family == AF_INET)
            return address;
    return addresses;
}

static bool open_door(Listener *listener, const char *address, Error *error)
{
    struct addrinfo hints = { .ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV }, *addresses;
    Endpoint endpoint;
    char service[8];

    if (!endpoint_parse(address, &endpoint, error))
        return false;
    snprintf(service, sizeof(service), "%d", endpoint.port);
    int status = getaddrinfo(endpoint.host, service, &hints, &addresses);
    if (status != 0)
        return error_set(error, "cannot look up %s: %s", endpoint.host, gai_strerror(status));
    int fd = listen_on(preferred(addresses));
    if (fd < 0)
        error_format(error, "", "cannot listen on %s: %s; port 0 picks a free one", address,
                     strerror(errno));
    freeaddrinfo(addresses);
    if (fd < 0)
        return false;
    listener->address = bound_address(fd);
    listener->door = client_new(listener, fd, on_knock);
    return true;
}

static bool open_terminal(Listener *listener, const char *link, Error *error)
{
    int fd = terminal_open(&listener->terminal, link, error);

    if (fd < 0)
        return false;
    listener->address = mem_strdup(link);
    listener->clients[listener->client_count++] = client_new(listener, fd, on_readable);
    return true;
}

Listener *sim_listener_new(uv_loop_t *loop, Clock *clock, LineKind kind, const char *address,
                           bool one_client, Serve *serve, void *context, Error *error)
{
    Listener *listener = MEM_NEW(Listener);

    *listener = (Listener){ loop, clock, kind, NULL, serve, context, .one_client = one_client };
    if ((kind == LINE_SERIAL ? open_terminal : open_door)(listener, address, error))
        return listener;
    free(listener);
    return NULL;
}

void sim_listener_free(Listener *listener)
{
    if (!listener)
        return;
    if (listener->door)
        client_free(listener->door);
    else
        terminal_close(&listener->terminal, listener->address);
    for (size_t i = 0; i < listener->client_count; i++)
        client_free(listener->clients[i]);
    free(listener->address);
    free(listener);
}

const char *sim_listener_address(const Listener *listener)
{
    return listener->address;
}

#include "receiver.h"

#include <stdio.h>
#include <string.h>

#include "wattloop/base/text.h"
#include "wattloop/base/value.h"

#define MAX_REQUEST_SIZE (256 << 10)
#define MAX_CONNECTIONS 64

typedef struct Connection {
    uv_tcp_t socket;
    Receiver *receiver;
    size_t slot, length;
    char request[MAX_REQUEST_SIZE + 1];
} Connection;

struct Receiver {
    uv_tcp_t listener;
    Connection *connections[MAX_CONNECTIONS];
    size_t next_slot;
    Received *received;
    void *context;
    char url[32];
};

static void hang_up(Connection *connection)
{
    if (!connection)
        return;
    connection->receiver->connections[connection->slot] = NULL;
    uv_close((uv_handle_t *)&connection->socket, handle_free);
}

static void give_buffer(uv_handle_t *handle, UNUSED size_t wanted, uv_buf_t *buffer)
{
    Connection *connection = (Connection *)handle;

    *buffer = uv_buf_init(connection->request + connection->length,
                          (unsigned)(MAX_REQUEST_SIZE - connection->length));
}

static const char *member(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));

    return text ? text : "";
}

/* Of the keys that chat services take, a message has only its own. */
static char *words_of(const json_t *body)
{
    const json_t *data = json_object_get(body, "data");
    const char *alarm = member(data, "alarm"), *title = member(body, "title");

    if (data)
        return mem_format("%s %s%s\"%s\"", member(body, "type"), alarm, *alarm ? " " : "",
                          member(data, "message"));
    return mem_format("%s%s%s%s%s", title, *title ? ": " : "", member(body, "message"),
                      member(body, "text"), member(body, "content"));
}

static void hand_over(const Connection *connection, const json_t *body)
{
    char name[128] = "", *words = words_of(body);

    sscanf(connection->request, "POST /%127[^/ ]", name);
    text_flatten(words);
    connection->receiver->received(connection->receiver->context, name, words);
    free(words);
}

/* The request is whole once what follows its headers is JSON. */
static void on_read(uv_stream_t *stream, ssize_t count, UNUSED const uv_buf_t *buffer)
{
    static char answer[] = "HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n";
    Connection *connection = (Connection *)stream;

    connection->length += (size_t)MAX_OF(count, 0);
    const char *text = strstr(connection->request, "\r\n\r\n");
    json_t *body = text ? json_loads(text, JSON_ALLOW_NUL, NULL) : NULL;
    if (body) {
        hand_over(connection, body);
        uv_try_write(stream, &(uv_buf_t){ answer, sizeof(answer) - 1 }, 1);
    }
    if (body || count < 0)
        hang_up(connection);
    json_decref(body);
}

static void on_connection(uv_stream_t *listener, int status)
{
    Receiver *receiver = (Receiver *)listener;

    if (status != 0)
        return;
    Connection *connection = MEM_NEW(Connection);
    connection->receiver = receiver;
    connection->slot = receiver->next_slot++ % MAX_CONNECTIONS;
    hang_up(receiver->connections[connection->slot]);
    receiver->connections[connection->slot] = connection;
    uv_tcp_init(listener->loop, &connection->socket);
    if (uv_accept(listener, (uv_stream_t *)&connection->socket) != 0 ||
        uv_read_start((uv_stream_t *)&connection->socket, give_buffer, on_read) != 0)
        hang_up(connection);
}

static void avoid_proxy(void)
{
    const char *lower = getenv("no_proxy"), *others = lower && *lower ? lower : getenv("NO_PROXY");
    char *list = mem_format("127.0.0.1,%s", others ? others : "");

    if (!others || strcmp(others, "*") != 0)
        setenv("no_proxy", list, true);
    free(list);
}

Receiver *receiver_new(uv_loop_t *loop, Received *received, void *context, Error *error)
{
    Receiver *receiver = MEM_NEW(Receiver);
    struct sockaddr_in address;
    int size = sizeof(address), status;

    receiver->received = received;
    receiver->context = context;
    uv_tcp_init(loop, &receiver->listener);
    uv_ip4_addr("127.0.0.1", 0, &address);
    if ((status = uv_tcp_bind(&receiver->listener, (struct sockaddr *)&address, 0)) != 0 ||
        (status = uv_listen((uv_stream_t *)&receiver->listener, MAX_CONNECTIONS, on_connection)) !=
            0) {
        error_format(error, "", "cannot listen on 127.0.0.1: %s", uv_strerror(status));
        receiver_free(receiver);
        return NULL;
    }
    uv_tcp_getsockname(&receiver->listener, (struct sockaddr *)&address, &size);
    snprintf(receiver->url, sizeof(receiver->url), "http://127.0.0.1:%d/", ntohs(address.sin_port));
    avoid_proxy();
    return receiver;
}

const char *receiver_url(const Receiver *receiver)
{
    return receiver->url;
}

void receiver_free(Receiver *receiver)
{
    if (!receiver)
        return;
    for (size_t i = 0; i < MAX_CONNECTIONS; i++)
        hang_up(receiver->connections[i]);
    uv_close((uv_handle_t *)&receiver->listener, handle_free);
}

/*
 * The routes that reach one device. Their work may take minutes, so once it has been accepted the
 * status is 200, the outcome comes last, and meanwhile an empty line goes out now and then. That
 * keeps clients and proxies from timing out, and shows when one has gone.
 */
#include <string.h>

#include "routes.h"
#include "streams.h"
#include "wattloop/runtime/device_access.h"

#define KEEP_ALIVE (5 * SECOND)
/* A download cannot be paused, so this much of it waits for a slow client. */
#define MAX_WAITING_BYTES ((size_t)8 << 20)

typedef struct DeviceCall {
    Exchange *exchange;
    DeviceAccess *access; /* NULL once it is done */
    Buffer backlog;
    Timer keep_alive;
    bool changes;
} DeviceCall;

/* Gives NULL if it has refused the exchange. */
static const DeclaredDevice *find_device(Exchange *exchange)
{
    const Site *site = exchange_site(exchange);
    Suggestion suggestion = { .wrong = exchange->subject };
    const DeclaredDevice *device = declared_device_named(site, exchange->subject);

    if (device && !strchr(exchange->subject, '.'))
        return device;
    for (size_t i = 0; i < site->devices.count; i++)
        suggestion_offer(&suggestion, site->devices.items[i].name);
    exchange_refuse(exchange, HTTP_NOT_FOUND, "the site has no device \"%.100s\"%s",
                    exchange->subject, suggestion.text);
    return NULL;
}

static json_t *describe_arguments(const json_t *declared)
{
    json_t *arguments = declared ? json_deep_copy(declared) : json_object(), *argument;
    const char *name;

    json_object_foreach (arguments, name, argument)
        if (json_is_true(json_object_get(argument, "secret")))
            json_object_del(argument, "default");
    return arguments;
}

void get_device_actions(Exchange *exchange)
{
    const DeclaredDevice *device = find_device(exchange);
    const char *name;
    json_t *declared;

    if (!device)
        return;
    json_t *commands = json_array(), *logs = json_array();
    json_object_foreach ((json_t *)profile_commands(device->config.profile), name, declared)
        json_array_append_new(commands,
                              json_pack("{ss sO? so sb sb}", "name", name, "description",
                                        json_object_get(declared, "description"), "arguments",
                                        describe_arguments(json_object_get(declared, "arguments")),
                                        "stored", json_is_true(json_object_get(declared, "stored")),
                                        "commissioning",
                                        json_is_true(json_object_get(declared, "commissioning"))));
    json_object_foreach ((json_t *)profile_logs(device->config.profile), name, declared)
        json_array_append_new(logs, json_pack("{ss sO? sO}", "name", name, "description",
                                              json_object_get(declared, "description"), "columns",
                                              json_object_get(declared, "columns")));
    exchange_reply(exchange, json_pack("{so so}", "commands", commands, "logs", logs));
}

static void add_line(DeviceCall *call, json_t *json)
{
    char *text = json ? json_dumps(json, JSON_FLAGS | JSON_COMPACT) : NULL;

    buffer_printf(&call->backlog, "%s\n", text ? text : "");
    free(text);
    json_decref(json);
    exchange_wake(call->exchange);
}

static bool on_line(void *context, json_t *line)
{
    DeviceCall *call = context;

    if (call->backlog.length < MAX_WAITING_BYTES) {
        add_line(call, line);
        return true;
    }
    json_decref(line);
    return false;
}

static void on_done(void *context, json_t *result)
{
    DeviceCall *call = context;
    Exchange *exchange = call->exchange;

    call->access = NULL;
    timer_stop(&call->keep_alive);
    add_line(call, result);
    if (call->changes) {
        json_t *change = json_pack("{so}", "message",
                                   json_sprintf("%s was operated by hand", exchange->subject));
        streams_send(exchange->api->streams, "change", change);
        json_decref(change);
    }
}

static void on_keep_alive(void *context)
{
    DeviceCall *call = context;

    if (!call->backlog.length)
        add_line(call, NULL);
    timer_start(&call->keep_alive, KEEP_ALIVE);
}

/* The output is empty whenever a step is taken. */
static void pass_backlog(Exchange *exchange)
{
    DeviceCall *call = exchange->work;

    buffer_deinit(&exchange->output);
    exchange->output = call->backlog;
    call->backlog = (Buffer){ 0 };
    exchange->state = call->access ? EXCHANGE_WAITING : EXCHANGE_DONE;
}

static void release_call(Exchange *exchange)
{
    DeviceCall *call = exchange->work;

    if (call->access)
        device_access_abandon(call->access);
    timer_stop(&call->keep_alive);
    buffer_deinit(&call->backlog);
}

static void start_call(Exchange *exchange, const DeclaredDevice *device, AccessKind kind,
                       json_t *request)
{
    DeviceCall *call = exchange_continue(exchange, pass_backlog, release_call, sizeof(DeviceCall));
    Error error;

    call->exchange = exchange;
    call->changes = kind == ACCESS_TO_WRITE || kind == ACCESS_TO_COMMAND;
    timer_init(&call->keep_alive, exchange->api->clock, on_keep_alive, call);
    call->access =
        device_access_start(exchange->api->engine, device, kind, request,
                            (AccessClient){ exchange->who, on_line, on_done, call }, &error);
    if (!call->access) {
        exchange_refuse(exchange, HTTP_REFUSED, "%s", error.text);
        return;
    }
    if (kind == ACCESS_TO_LOG)
        exchange->type = "application/x-ndjson";
    exchange->state = EXCHANGE_WAITING;
    timer_start(&call->keep_alive, KEEP_ALIVE);
}

static void post_to_device(Exchange *exchange, AccessKind kind)
{
    const DeclaredDevice *device = find_device(exchange);
    Error error;

    if (!device)
        return;
    json_t *request = exchange->body.length ? exchange_parse_body(exchange, &error) : json_object();
    if (request && device_access_check(kind, request, &error))
        start_call(exchange, device, kind, request);
    else
        exchange_refuse(exchange, HTTP_BAD_REQUEST, "%s", error.text);
    json_decref(request);
}

void post_device_read(Exchange *exchange)
{
    post_to_device(exchange, ACCESS_TO_READ);
}

void post_device_write(Exchange *exchange)
{
    post_to_device(exchange, ACCESS_TO_WRITE);
}

void post_device_command(Exchange *exchange)
{
    post_to_device(exchange, ACCESS_TO_COMMAND);
}

void post_device_log(Exchange *exchange)
{
    post_to_device(exchange, ACCESS_TO_LOG);
}

#include "exchange.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "streams.h"
#include "wattloop/base/json_text.h"

#define TURN_TIME MILLISECOND
#define TURN_BYTES 32768

static void dequeue(Exchange *exchange)
{
    if (exchange->queued)
        TAILQ_REMOVE(&exchange->api->queue, exchange, link);
    exchange->queued = false;
}

static void on_turn(uv_idle_t *handle);

static void enqueue(Exchange *exchange)
{
    if (exchange->queued)
        return;
    exchange->queued = true;
    TAILQ_INSERT_TAIL(&exchange->api->queue, exchange, link);
    uv_idle_start(&exchange->api->turn, on_turn);
}

static void take_turn(Exchange *exchange)
{
    const Clock *clock = exchange->api->clock;
    Instant deadline = clock_now(clock) + TURN_TIME;

    while (exchange->state == EXCHANGE_WORKING && exchange->output.length < TURN_BYTES) {
        exchange->step(exchange);
        if (clock_now(clock) >= deadline)
            break;
    }
    dequeue(exchange);
    if (exchange->output.length || exchange->state >= EXCHANGE_DONE)
        exchange->ready(exchange->carrier);
    else if (exchange->state == EXCHANGE_WORKING)
        enqueue(exchange);
}

static void on_turn(uv_idle_t *handle)
{
    Api *api = handle->data;

    if (TAILQ_EMPTY(&api->queue))
        uv_idle_stop(handle);
    else
        take_turn(TAILQ_FIRST(&api->queue));
}

Api *api_new(Engine *engine)
{
    const EngineContext *context = engine_context(engine);
    Api *api = MEM_NEW(Api);

    api->engine = engine;
    api->clock = context->clock;
    api->started = clock_now(context->clock);
    api->streams = streams_new(api);
    TAILQ_INIT(&api->queue);
    uv_idle_init(context->loop, &api->turn);
    api->turn.data = api;
    return api;
}

void api_free(Api *api)
{
    streams_free(api->streams);
    uv_close((uv_handle_t *)&api->turn, handle_free);
}

Exchange *exchange_new(Api *api, const char *who, void (*ready)(void *carrier), void *carrier)
{
    Exchange *exchange = MEM_NEW(Exchange);

    *exchange = (Exchange){ .api = api,
                            .who = who,
                            .ready = ready,
                            .carrier = carrier,
                            .state = EXCHANGE_WAITING,
                            .status = HTTP_OK,
                            .type = "application/json" };
    return exchange;
}

void exchange_free(Exchange *exchange)
{
    if (!exchange)
        return;
    if (exchange->release)
        exchange->release(exchange);
    dequeue(exchange);
    buffer_deinit(&exchange->output);
    buffer_deinit(&exchange->body);
    json_decref(exchange->query);
    free(exchange->subject);
    free(exchange->work);
    free(exchange);
}

void exchange_start(Exchange *exchange, ExchangeStep *first)
{
    exchange->step = first;
    exchange_wake(exchange);
}

size_t exchange_take(Exchange *exchange, char *to, size_t size)
{
    size_t count = MIN_OF(size, exchange->output.length - exchange->taken);

    memcpy(to, buffer_text(&exchange->output) + exchange->taken, count);
    exchange->taken += count;
    if (exchange->taken < exchange->output.length)
        return count;
    buffer_deinit(&exchange->output);
    exchange->taken = 0;
    if (exchange->state == EXCHANGE_WORKING)
        enqueue(exchange);
    return count;
}

void *exchange_continue(Exchange *exchange, ExchangeStep *step, ExchangeStep *release, size_t size)
{
    exchange->step = step;
    exchange->release = release;
    exchange->work = mem_array(1, size);
    return exchange->work;
}

void exchange_wake(Exchange *exchange)
{
    if (exchange->state != EXCHANGE_WAITING)
        return;
    exchange->state = EXCHANGE_WORKING;
    if (!exchange->output.length)
        enqueue(exchange);
}

void exchange_end(Exchange *exchange)
{
    exchange->state = EXCHANGE_DONE;
    enqueue(exchange);
}

void exchange_break(Exchange *exchange)
{
    exchange->state = EXCHANGE_BROKEN;
    enqueue(exchange);
}

void exchange_write(Exchange *exchange, const char *before, json_t *json, const char *after)
{
    buffer_add(&exchange->output, before, strlen(before));
    json_text_print(&exchange->output, json, JSON_FLAGS | JSON_COMPACT);
    buffer_add(&exchange->output, after, strlen(after));
}

void exchange_reply(Exchange *exchange, json_t *json)
{
    exchange_write(exchange, "", json, "\n");
    exchange_end(exchange);
}

void exchange_refuse(Exchange *exchange, int status, const char *format, ...)
{
    Error error;
    va_list list;

    va_start(list, format);
    vsnprintf(error.text, sizeof(error.text), format, list);
    va_end(list);
    exchange->status = status;
    exchange_reply(exchange, json_pack("{so}", "error", json_from_text(error.text)));
}

/* Windows tools send a BOM, UTF-16 or their code page. */
json_t *exchange_parse_body(const Exchange *exchange, Error *error)
{
    Buffer text = { 0 };
    json_error_t problem;
    json_t *body = NULL;

    /* The parser's own message would quote the body, which may hold a password. */
    if (text_decode(buffer_text(&exchange->body), exchange->body.length, &text, error) &&
        !(body =
              json_loads(buffer_text(&text), JSON_DECODE_ANY | JSON_REJECT_DUPLICATES, &problem)))
        error_format(error, "", "the body %s, at line %d, column %d",
                     json_error_code(&problem) == json_error_duplicate_key ? "has a duplicate key"
                                                                           : "is not JSON",
                     problem.line, problem.column);
    buffer_deinit(&text);
    return body;
}

const char *exchange_parameter(const Exchange *exchange, const char *name)
{
    return json_string_value(json_object_get(exchange->query, name));
}

TagId exchange_find_tag(Exchange *exchange, const char *name)
{
    Error error;
    TagId tag = tags_find(exchange_site(exchange)->tags, name, &error);

    if (tag == NO_TAG)
        exchange_refuse(exchange, HTTP_NOT_FOUND, "%s", error.text);
    return tag;
}

Site *exchange_site(const Exchange *exchange)
{
    return engine_site(exchange->api->engine);
}

json_t *json_from_text(const char *text)
{
    size_t size = strlen(text) + 1;
    char *clean = mem_array(size, 1);

    text_copy(clean, size, text);
    json_t *json = json_string(clean);
    free(clean);
    return json;
}

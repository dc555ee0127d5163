/*
 * One request and its reply, whichever way it came. A route does its work in short steps. All
 * exchanges take turns, one per turn of the loop and for about a millisecond, and one whose output
 * has not been taken gets no turn. So neither a large reply nor a slow client holds up control.
 */
#pragma once

#include <sys/queue.h>

#include "wattloop/base/text.h"
#include "wattloop/runtime/engine.h"

#define MAX_BODY_BYTES 16384

enum {
    HTTP_OK = 200,
    HTTP_NOT_MODIFIED = 304,
    HTTP_BAD_REQUEST = 400,
    HTTP_UNAUTHORIZED = 401,
    HTTP_FORBIDDEN = 403,
    HTTP_NOT_FOUND = 404,
    HTTP_WRONG_METHOD = 405,
    HTTP_TOO_LARGE = 413,
    HTTP_REFUSED = 422,
    HTTP_BUSY = 503,
};

typedef struct Exchange Exchange;
typedef struct Streams Streams;

/* What all exchanges share. */
typedef struct Api {
    uv_idle_t turn;
    Engine *engine;
    Clock *clock;
    Instant started;
    WallTime loaded; /* the site, by the clock as it was then */
    Streams *streams;
    TAILQ_HEAD(, Exchange) queue;
} Api;

Api *api_new(Engine *engine);
/* Free every exchange first. Run the loop afterwards, so that the handle closes. */
void api_free(Api *api);

typedef enum {
    EXCHANGE_WORKING,
    EXCHANGE_WAITING, /* for exchange_wake, or a reply */
    EXCHANGE_DONE,
    EXCHANGE_BROKEN, /* the reply cannot be finished, and the client must notice */
} ExchangeState;

typedef void ExchangeStep(Exchange *exchange);

struct Exchange {
    /* The carrier sets these; the exchange frees `subject`, `query` and `body`. */
    const char *who;
    char *subject; /* the part of the path that names a tag, an alarm or a file */
    json_t *query; /* texts by name, or NULL */
    Buffer body;
    /* There is output, or an end. Never called from within the carrier's own call. */
    void (*ready)(void *carrier);
    void *carrier;

    /* The route sets these. `work` is freed with the exchange, after `release`. */
    ExchangeStep *step, *release;
    void *work;
    ExchangeState state;
    int status;
    const char *type;
    Buffer output;

    Api *api;
    size_t taken;
    bool queued;
    TAILQ_ENTRY(Exchange) link;
};

/* For carriers. */
Exchange *exchange_new(Api *api, const char *who, void (*ready)(void *carrier), void *carrier);
void exchange_free(Exchange *exchange);
void exchange_start(Exchange *exchange, ExchangeStep *first);
/* Moves output to `to`. After 0, the state says whether more will come. */
size_t exchange_take(Exchange *exchange, char *to, size_t size);

/* For routes. Goes on with `step`, and gives zeroed memory for its work. */
void *exchange_continue(Exchange *exchange, ExchangeStep *step, ExchangeStep *release, size_t size);
void exchange_wake(Exchange *exchange);
void exchange_end(Exchange *exchange);
void exchange_break(Exchange *exchange);
/* Adds to the output. Takes `json`. */
void exchange_write(Exchange *exchange, const char *before, json_t *json, const char *after);
/* These end the exchange with a whole reply. Takes `json`. */
void exchange_reply(Exchange *exchange, json_t *json);
void exchange_refuse(Exchange *exchange, int status, const char *format, ...) PRINTF_LIKE(3, 4);

/* The body as JSON, or NULL. The error never quotes it. */
json_t *exchange_parse_body(const Exchange *exchange, Error *error);
/* A parameter of the query, or NULL. */
const char *exchange_parameter(const Exchange *exchange, const char *name);
/* The tag of that name; else NO_TAG, and the exchange has been refused. */
TagId exchange_find_tag(Exchange *exchange, const char *name);
Site *exchange_site(const Exchange *exchange);

/* A string from text that may not be UTF-8, such as a client's. */
json_t *json_from_text(const char *text);

/* The API as a part of the controller: the control socket always, and `http { ... }`. */
#include "wattloop/runtime/engine.h"

#include <string.h>

#include "config.h"
#include "control.h"
#include "libmicrohttpd.h"
#include "streams.h"
#include "wattloop/runtime/retry.h"
#include "wattloop/services/http.h"

/* A listener that a reload has replaced lasts this long, so that the reload can be answered. */
#define FAREWELL (2 * SECOND)
#define MIN_SAFE_TOKEN 16

typedef struct HttpService {
    Api *api;
    Log *log;
    Control *control;
    Access access;
    char *folder_token;
    Server *server, *retired;
    Timer farewell;
    const Declaration *declaration;
    Retry listening, controlling;
} HttpService;

static bool declare(UNUSED Site *site, const Declaration *declaration, Error *error)
{
    HttpConfig config;

    return http_config_read(&config, declaration, error);
}

/* Loading the library here also keeps that off the loop. */
static bool check_files(UNUSED const Site *site, const Declaration *declaration, Error *error)
{
    HttpConfig config;
    Microhttpd library;
    bool sound = http_config_load(&config, declaration, error) && microhttpd_load(&library, error);

    http_config_deinit(&config);
    return sound;
}

static void end_farewell(void *context)
{
    HttpService *self = context;

    timer_stop(&self->farewell);
    server_free(self->retired);
    self->retired = NULL;
}

static bool same_text(const char *a, const char *b)
{
    return a && b ? strcmp(a, b) == 0 : a == b;
}

static bool set_access(HttpService *self, const HttpConfig *config, Error *error)
{
    const Store *store = engine_context(self->api->engine)->store;

    if (!config->token && !self->folder_token &&
        !(store_check_folder(store, error) &&
          (self->folder_token = token_from_folder(store_folder(store), self->log, error))))
        return false;
    const char *token = config->token ? config->token : self->folder_token;
    /* A token that is withdrawn must not go on reading. */
    if (!same_text(token, self->access.token) ||
        !same_text(config->read_token, self->access.read_token) ||
        config->always_token > self->access.always_token)
        streams_break_all(self->api->streams);
    access_deinit(&self->access);
    self->access = (Access){ .token = mem_strdup(token),
                             .read_token = mem_strdup(config->read_token),
                             .hosts = json_deep_copy(config->hosts),
                             .always_token = config->always_token };
    return true;
}

static void retire(HttpService *self)
{
    if (!self->server)
        return;
    end_farewell(self);
    server_stop_listening(self->server);
    self->retired = self->server;
    self->server = NULL;
    timer_start(&self->farewell, FAREWELL);
}

static bool serves_as(const Server *server, const Listener *wanted)
{
    const Listener *has = server_listener(server);

    return strcmp(has->endpoint.host, wanted->endpoint.host) == 0 &&
           (!wanted->endpoint.port || has->endpoint.port == wanted->endpoint.port) &&
           same_text(has->certificate, wanted->certificate) && same_text(has->key, wanted->key);
}

/* The old listener stays until the new one is open, unless it holds the port that is wanted. */
static bool listen_anew(HttpService *self, const Listener *listener, Error *error)
{
    const Listener *old = self->server ? server_listener(self->server) : NULL;
    Server *fresh = server_new(self->api, &self->access, listener, error);
    Error unused;

    if (!fresh && old && endpoint_in_the_way(&old->endpoint, &listener->endpoint)) {
        retire(self);
        if (!(fresh = server_new(self->api, &self->access, listener, error)))
            self->server = server_new(self->api, &self->access, old, &unused);
    }
    if (!fresh)
        return false;
    retire(self);
    self->server = fresh;
    log_info(self->log, "http: listening on %s", server_address(fresh));
    return true;
}

static bool serve(HttpService *self, const HttpConfig *config, Error *error)
{
    if (!set_access(self, config, error))
        return false;
    if ((!self->server || !serves_as(self->server, &config->listener)) &&
        !listen_anew(self, &config->listener, error))
        return false;
    if (!server_is_loopback(self->server) && strlen(self->access.token) < MIN_SAFE_TOKEN)
        log_warning(self->log, "http: a token of under %d characters can be guessed",
                    MIN_SAFE_TOKEN);
    return true;
}

static bool serve_as_declared(HttpService *self, Error *error)
{
    const Declaration *declaration = self->declaration;
    HttpConfig config;
    bool serves = (http_config_load(&config, declaration, error) && serve(self, &config, error)) ||
                  error_prefix(error, "%s:%d: http: ", declaration->file, declaration->line);

    http_config_deinit(&config);
    return retry_note(&self->listening, serves, error);
}

static void try_again(void *context)
{
    Error error;

    serve_as_declared(context, &error);
}

static void open_control(void *context)
{
    HttpService *self = context;
    const Store *store = engine_context(self->api->engine)->store;
    const char *folder = store_folder(store);
    Error error;

    retry_note(&self->controlling,
               !folder ||
                   (store_check_folder(store, &error) &&
                    (self->control = control_new(self->api, folder, &error))) ||
                   error_prefix(&error, "`wattloop status` and the like will not work: "),
               &error);
}

static void *create(Engine *engine)
{
    const EngineContext *context = engine_context(engine);
    HttpService *self = MEM_NEW(HttpService);

    self->api = api_new(engine);
    self->log = context->log;
    timer_init(&self->farewell, context->clock, end_farewell, self);
    retry_init(&self->listening, engine, LISTENER_RETRY("http", "wattloop.http"), try_again, self);
    retry_init(&self->controlling, engine, LISTENER_RETRY("socket", "wattloop.socket"),
               open_control, self);
    /* As a rule the disk is to blame, which has an alarm of its own. */
    self->controlling.policy.alarm_delay = MINUTE;
    open_control(self);
    return self;
}

static bool configure(void *context, Site *site, Error *error)
{
    HttpService *self = context;

    self->declaration = site_declaration(site, "http", 0);
    self->api->loaded = clock_wall(self->api->clock);
    streams_restart(self->api->streams);
    if (self->declaration)
        return serve_as_declared(self, error);
    retire(self);
    retry_end(&self->listening);
    return true;
}

static void pass_on(void *context, const Event *event)
{
    streams_send_event(((HttpService *)context)->api->streams, event);
}

static void describe(void *context, json_t *status)
{
    const HttpService *self = context;

    if (self->server)
        json_object_set_new(status, "http",
                            json_pack("{ss}", "address", server_address(self->server)));
}

static void destroy(void *context)
{
    HttpService *self = context;

    retry_deinit(&self->listening);
    retry_deinit(&self->controlling);
    end_farewell(self);
    server_free(self->server);
    control_free(self->control);
    api_free(self->api);
    access_deinit(&self->access);
    free(self->folder_token);
    free(self);
}

const Service service_http = {
    .keywords = (const Keyword[]){ { "http", false }, { NULL, false } },
    .declare = declare,
    .check_files = check_files,
    .create = create,
    .configure = configure,
    .event = pass_on,
    .describe = describe,
    .destroy = destroy,
};

const char *http_address(const Engine *engine)
{
    const HttpService *self = engine_service(engine, &service_http);

    return self && self->server ? server_address(self->server) : NULL;
}

const char *http_token(const Engine *engine)
{
    const HttpService *self = engine_service(engine, &service_http);

    return self && self->server ? self->access.token : NULL;
}

const char *http_problem(const Engine *engine)
{
    const HttpService *self = engine_service(engine, &service_http);

    return self ? retry_problem(&self->listening) : NULL;
}

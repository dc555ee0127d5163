#include "routes.h"

#include <string.h>

#include "wattloop/base/fields.h"

#define V1 "/api/v1/"

static const char *const of_tags[] = { "device", "prefix", "names", "detail", NULL };
static const char *const of_events[] = { "device", "prefix", "names", NULL };
static const char *const of_logs[] = { "from", "to",   "before",   "limit",  "search",
                                       "name", "kind", "severity", "format", NULL };
static const char *const of_history[] = { "from", "to", "points", NULL };
static const char *const of_energy[] = { "from", "to", "by", "format", NULL };

static const Route routes[] = {
    { "GET", V1 "status", NEEDS_READER, get_status, NULL },
    { "GET", V1 "tags", NEEDS_READER, get_tags, of_tags },
    { "GET", V1 "tags/*", NEEDS_READER, get_tag, NULL },
    { "GET", V1 "why/*", NEEDS_READER, get_why, NULL },
    { "GET", V1 "devices", NEEDS_READER, get_devices, NULL },
    { "GET", V1 "devices/*/actions", NEEDS_READER, get_device_actions, NULL },
    { "GET", V1 "rules", NEEDS_READER, get_rules, NULL },
    { "GET", V1 "explanations", NEEDS_READER, get_explanations, NULL },
    { "GET", V1 "outputs", NEEDS_READER, get_outputs, NULL },
    { "GET", V1 "alarms", NEEDS_READER, get_alarms, NULL },
    { "GET", V1 "alarms/groups", NEEDS_READER, get_alarm_groups, NULL },
    { "GET", V1 "alarms/shelves", NEEDS_READER, get_alarm_shelves, NULL },
    { "GET", V1 "alarms/history", NEEDS_READER, get_alarm_history, of_logs },
    { "GET", V1 "journal", NEEDS_READER, get_journal, of_logs },
    { "GET", V1 "settings", NEEDS_READER, get_settings, NULL },
    { "GET", V1 "plan", NEEDS_READER, get_plan, NULL },
    { "GET", V1 "dashboard", NEEDS_READER, get_dashboard, NULL },
    { "GET", V1 "history/*", NEEDS_READER, get_history, of_history },
    { "GET", V1 "energy", NEEDS_READER, get_energy, of_energy },
    { "GET", V1 "events", NEEDS_READER, get_events, of_events },
    { "GET", "/metrics", NEEDS_READER, get_metrics, NULL },
    { "GET", V1 "token", NEEDS_OPERATOR, get_token, NULL },
    { "PUT", V1 "overrides/*", NEEDS_OPERATOR, put_override, NULL },
    { "DELETE", V1 "overrides/*", NEEDS_OPERATOR, delete_override, NULL },
    { "POST", V1 "alarms/*/ack", NEEDS_OPERATOR, post_ack, NULL },
    { "POST", V1 "alarms/*/shelve", NEEDS_OPERATOR, post_shelve, NULL },
    { "POST", V1 "alarms/ack", NEEDS_OPERATOR, post_ack, NULL },
    { "POST", V1 "alarms/shelve", NEEDS_OPERATOR, post_shelve, NULL },
    { "POST", V1 "webhooks/*/resend", NEEDS_OPERATOR, post_resend, NULL },
    { "PUT", V1 "settings/*", NEEDS_OPERATOR, put_setting, NULL },
    { "POST", V1 "devices/*/read", NEEDS_OPERATOR, post_device_read, NULL },
    { "POST", V1 "devices/*/write", NEEDS_OPERATOR, post_device_write, NULL },
    { "POST", V1 "devices/*/command", NEEDS_OPERATOR, post_device_command, NULL },
    { "POST", V1 "devices/*/log", NEEDS_OPERATOR, post_device_log, NULL },
    { "PUT", V1 "forces/*", NEEDS_OPERATOR, put_force, NULL },
    { "DELETE", V1 "forces/*", NEEDS_OPERATOR, delete_force, NULL },
    { "POST", V1 "reload", NEEDS_OPERATOR, post_reload, NULL },
    { "POST", V1 "restart", NEEDS_OPERATOR, post_restart, NULL },
    { "GET", V1 "openapi.json", NEEDS_NOTHING, get_openapi, NULL },
    { "GET", "/healthz", NEEDS_NOTHING, get_health, NULL },
    { "GET", "/", NEEDS_NOTHING, get_page, NULL },
    { "GET", "/assets/*", NEEDS_NOTHING, get_asset, NULL },
};

static bool matches(const Route *route, const char *path)
{
    size_t head = strcspn(route->path, "*"), length = strlen(path);

    if (!route->path[head])
        return strcmp(route->path, path) == 0;
    const char *tail = route->path + head + 1;
    return length >= strlen(route->path) && strncmp(route->path, path, head) == 0 &&
           strcmp(tail, path + length - strlen(tail)) == 0;
}

static char *subject_of(const Route *route, const char *path)
{
    const char *star = strchr(route->path, '*');

    if (!star)
        return NULL;
    return mem_format("%.*s", (int)(strlen(path) - strlen(route->path) + 1),
                      path + (star - route->path));
}

void route_list_methods(const char *path, Buffer *methods)
{
    for (const Route *route = routes; route < routes + COUNT_OF(routes); route++)
        if (matches(route, path))
            buffer_printf(methods, "%s%s%s", methods->length ? ", " : "", route->method,
                          strcmp(route->method, "GET") == 0 ? ", HEAD" : "");
}

static void refuse_path(Exchange *exchange, const char *method, const char *path)
{
    Suggestion suggestion = { .wrong = path };
    Buffer methods = { 0 };

    route_list_methods(path, &methods);
    for (size_t i = 0; i < COUNT_OF(routes); i++)
        suggestion_offer(&suggestion, routes[i].path);
    if (methods.length)
        exchange_refuse(exchange, HTTP_WRONG_METHOD, "%.200s takes %s, not %.20s", path,
                        buffer_text(&methods), method);
    else
        exchange_refuse(exchange, HTTP_NOT_FOUND, "no route %.200s%s", path, suggestion.text);
    buffer_deinit(&methods);
}

const Route *route_find(Exchange *exchange, const char *method, const char *path)
{
    for (const Route *route = routes; route < routes + COUNT_OF(routes); route++) {
        if (strcmp(route->method, method) == 0 && matches(route, path)) {
            exchange->subject = subject_of(route, path);
            return route;
        }
    }
    refuse_path(exchange, method, path);
    return NULL;
}

void route_start(const Route *route, Exchange *exchange)
{
    Error error;

    if (exchange->query && route->parameters &&
        !fields_known(exchange->query, route->parameters, &error))
        exchange_refuse(exchange, HTTP_BAD_REQUEST, "in the query: %s", error.text);
    else
        exchange_start(exchange, route->start);
}

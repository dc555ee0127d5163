/* The routes of docs/openapi.json, for both carriers. */
#pragma once

#include "exchange.h"

typedef enum {
    NEEDS_NOTHING, /* it holds none of the site's data */
    NEEDS_READER,
    NEEDS_OPERATOR,
} Need;

typedef struct Route {
    const char *method;
    const char *path; /* a * stands for the subject, which may hold slashes */
    Need need;
    ExchangeStep *start;
    const char *const *parameters; /* ends with NULL; NULL if the query is ignored */
} Route;

/* Sets the exchange's subject. Without a route it refuses the exchange, and gives NULL. */
const Route *route_find(Exchange *exchange, const char *method, const char *path);
/* Checks the query, and starts the route. */
void route_start(const Route *route, Exchange *exchange);
/* Adds "GET, HEAD" or the like. */
void route_list_methods(const char *path, Buffer *methods);

/* state.c */
ExchangeStep get_status, get_devices, get_rules, get_explanations, get_outputs, get_alarms,
    get_alarm_groups, get_plan, get_dashboard, get_health;
json_t *status_json(const Api *api);
/* tag_routes.c */
ExchangeStep get_tags, get_tag, get_settings;
/* why.c, metrics.c, streams.c */
ExchangeStep get_why, get_metrics, get_events;
/* past.c */
ExchangeStep get_journal, get_alarm_history, get_history, get_energy;
/* changes.c */
ExchangeStep get_token, put_override, delete_override, put_force, delete_force, put_setting,
    post_reload, post_restart;
/* The body, if it is an object with no other keys than these (NULL allows any); else NULL. */
json_t *change_read_body(const Exchange *exchange, const char *const *keys, Error *error);
/* Replies that it is done, and tells the event streams. Takes `message`. */
void change_confirm(Exchange *exchange, char *message);
/* alarm_routes.c */
ExchangeStep get_alarm_shelves, post_ack, post_shelve, post_resend;
/* device_routes.c */
ExchangeStep get_device_actions, post_device_read, post_device_write, post_device_command,
    post_device_log;
/* files.c */
ExchangeStep get_page, get_asset, get_openapi;

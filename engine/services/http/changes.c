/* The routes that change something. The engine checks each change, and journals it. */
#include <string.h>

#include "routes.h"
#include "rows.h"
#include "streams.h"
#include "wattloop/base/fields.h"

typedef struct Change {
    Value value; /* owns its text */
    Duration length;
    bool bypass;
} Change;

static bool read_fields(const json_t *body, const char *const *keys, Change *change, Error *error)
{
    const json_t *value = json_object_get(body, "value");

    for (; *keys; keys++)
        if (strcmp(*keys, "bypass") != 0 && !field_required(body, *keys, error))
            return false;
    if (value && value_from_json(value).type == VALUE_NIL)
        return error_set(error, "value must be a number, true, false or text");
    value_keep(&change->value, value_from_json(value));
    return field_duration(body, "for", 0, NEVER, &change->length, error) &&
           field_boolean(body, "bypass", &change->bypass, error);
}

json_t *change_read_body(const Exchange *exchange, const char *const *keys, Error *error)
{
    json_t *body = exchange_parse_body(exchange, error);

    if (body && (json_is_object(body) || error_set(error, "the body must be a JSON object")) &&
        (!keys || fields_known(body, keys, error)))
        return body;
    json_decref(body);
    return NULL;
}

static void release_change(Exchange *exchange)
{
    value_keep(&((Change *)exchange->work)->value, VALUE_NONE);
}

/* The body must have exactly these keys, but for `bypass`. Gives NULL if it has refused the
 * exchange. */
static const Change *read_change(Exchange *exchange, const char *const *keys)
{
    Change *change = exchange_continue(exchange, NULL, release_change, sizeof(Change));
    Error error;
    json_t *body = change_read_body(exchange, keys, &error);
    bool sound = body && read_fields(body, keys, change, &error);

    json_decref(body);
    if (!sound)
        exchange_refuse(exchange, HTTP_BAD_REQUEST, "%s", error.text);
    return sound ? change : NULL;
}

void change_confirm(Exchange *exchange, char *message)
{
    json_t *done = json_pack("{so}", "message", json_from_text(message));

    free(message);
    streams_send(exchange->api->streams, "change", done);
    exchange_reply(exchange, done);
}

static void refuse(Exchange *exchange, const Error *error)
{
    exchange_refuse(exchange, HTTP_REFUSED, "%s", error->text);
}

/* "500 W"; the caller frees it. */
static char *quantity(const Site *site, TagId tag, Value value)
{
    const char *unit = tags_get(site->tags, tag)->spec->unit;

    return mem_format("%s%s%s", value_text(value).text, *unit ? " " : "", unit);
}

void get_token(Exchange *exchange)
{
    exchange_reply(exchange, json_pack("{ss}", "message", "the token is right"));
}

static void confirm_override(Exchange *exchange, TagId tag, const Change *change)
{
    bool dry = engine_context(exchange->api->engine)->mode == ENGINE_DRY_RUN;
    const Site *site = exchange_site(exchange);
    Value exact = change->value;
    Error unused;

    site_check_write(site, tag, change->value, &exact, &unused);
    char *value = quantity(site, tag, exact);
    change_confirm(exchange, mem_format("%s is overridden to %s for %s%s%s", exchange->subject,
                                        value, duration_text(change->length).text,
                                        change->bypass ? ", bypassing the interlocks" : "",
                                        dry ? " (a dry run: nothing is written)" : ""));
    free(value);
}

void put_override(Exchange *exchange)
{
    TagId tag = exchange_find_tag(exchange, exchange->subject);
    const Change *change =
        tag == NO_TAG ? NULL : read_change(exchange, KEYS("value", "for", "bypass"));
    Error error;

    if (!change)
        return;
    if ((change->bypass ? engine_bypass : engine_override)(exchange->api->engine, exchange->subject,
                                                           change->value, change->length,
                                                           exchange->who, &error))
        confirm_override(exchange, tag, change);
    else
        refuse(exchange, &error);
}

void delete_override(Exchange *exchange)
{
    Error error;

    if (engine_end_override(exchange->api->engine, exchange->subject, exchange->who, &error))
        change_confirm(exchange, mem_format("the override of %s has ended", exchange->subject));
    else
        exchange_refuse(exchange, HTTP_NOT_FOUND, "%s", error.text);
}

void put_force(Exchange *exchange)
{
    TagId tag = exchange_find_tag(exchange, exchange->subject);
    const Change *change = tag == NO_TAG ? NULL : read_change(exchange, KEYS("value", "for"));
    Error error;

    if (!change)
        return;
    if (!engine_force(exchange->api->engine, exchange->subject, change->value, change->length,
                      exchange->who, &error)) {
        refuse(exchange, &error);
        return;
    }
    char *value = quantity(exchange_site(exchange), tag, change->value);
    change_confirm(exchange, mem_format("%s is forced to %s for %s", exchange->subject, value,
                                        duration_text(change->length).text));
    free(value);
}

void delete_force(Exchange *exchange)
{
    Error error;

    if (engine_end_force(exchange->api->engine, exchange->subject, exchange->who, &error))
        change_confirm(exchange, mem_format("the force of %s has ended", exchange->subject));
    else
        exchange_refuse(exchange, HTTP_NOT_FOUND, "%s", error.text);
}

static TagId find_setting(Exchange *exchange)
{
    const char *name = exchange->subject;
    char *full_name = mem_format("%s%s", strchr(name, '.') ? "" : "settings.", name);
    const Site *site = exchange_site(exchange);
    TagId tag = exchange_find_tag(exchange, full_name);

    free(full_name);
    if (tag == NO_TAG || strcmp(tags_group_name(site->tags, tag), "settings") == 0)
        return tag;
    exchange_refuse(exchange, HTTP_NOT_FOUND, "%s is not a setting%s", name,
                    tags_get(site->tags, tag)->spec->writable ? "; it can be overridden" : "");
    return NO_TAG;
}

void put_setting(Exchange *exchange)
{
    const Site *site = exchange_site(exchange);
    TagId tag = find_setting(exchange);
    const Change *change =
        tag == NO_TAG ? NULL : read_change(exchange, (const char *[]){ "value", NULL });
    Error error;

    if (!change)
        return;
    const char *name = tags_get(site->tags, tag)->spec->name;
    if (!engine_change_setting(exchange->api->engine, name, change->value, exchange->who, &error)) {
        refuse(exchange, &error);
        return;
    }
    char *value = quantity(site, tag, change->value);
    change_confirm(exchange, mem_format("settings.%s is now %s", name, value));
    free(value);
}

/* A reload or a restart cannot be cancelled, so this outlives a client that goes away. */
typedef struct Ticket {
    Exchange *exchange;
} Ticket;

/* A service that could not take the new site says so only in this alarm. */
static void confirm_reload(Exchange *exchange)
{
    RowReply alarms = { .kind = ROWS_ALARMS };
    json_t *done = NULL;

    for (json_t *alarm; !done && (alarm = rows_next(&alarms, exchange->api->engine));
         json_decref(alarm))
        if (strcmp(row_text(alarm, "name"), "wattloop.reload") == 0 &&
            json_is_true(json_object_get(alarm, "active")))
            done = json_pack("{ss+ sb}", "message",
                             "the site is reloaded, but: ", row_text(alarm, "message"),
                             "incomplete", true);
    rows_deinit(&alarms);
    char *dropped = engine_describe_dropped(exchange->api->engine);
    if (!done)
        done = json_pack("{ss}", "message", "the site is reloaded");
    if (dropped)
        json_object_set_new(done, "dropped", json_from_text(dropped));
    free(dropped);
    streams_send(exchange->api->streams, "change", done);
    exchange_reply(exchange, done);
}

/* Frees it. NULL if the client has gone. */
static Exchange *redeem(Ticket *ticket)
{
    Exchange *exchange = ticket->exchange;

    free(ticket);
    if (exchange)
        exchange->release = NULL;
    return exchange;
}

static void on_reloaded(void *ticket, const Error *error)
{
    Exchange *exchange = redeem(ticket);

    if (exchange && error)
        exchange_refuse(exchange, HTTP_REFUSED, "not reloaded, so the old site runs on: %s",
                        error->text);
    else if (exchange)
        confirm_reload(exchange);
}

static void on_restart_decided(void *ticket, const Error *error)
{
    Exchange *exchange = redeem(ticket);

    if (exchange && error)
        exchange_refuse(exchange, HTTP_REFUSED, "not restarted: %s", error->text);
    else if (exchange)
        change_confirm(exchange, mem_strdup("the controller is restarting"));
}

static void abandon_ticket(Exchange *exchange)
{
    (*(Ticket **)exchange->work)->exchange = NULL;
}

static Ticket *issue_ticket(Exchange *exchange)
{
    Ticket **ticket = exchange_continue(exchange, NULL, abandon_ticket, sizeof(Ticket *));

    *ticket = MEM_NEW(Ticket);
    (*ticket)->exchange = exchange;
    exchange->state = EXCHANGE_WAITING;
    return *ticket;
}

void post_reload(Exchange *exchange)
{
    engine_reload(exchange->api->engine, exchange->who, on_reloaded, issue_ticket(exchange));
}

void post_restart(Exchange *exchange)
{
    Ticket *ticket = issue_ticket(exchange);
    Error error;

    if (!engine_restart(exchange->api->engine, exchange->who, on_restart_decided, ticket, &error))
        on_restart_decided(ticket, &error);
}

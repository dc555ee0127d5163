/* The routes that pass on what the engine says of itself. */
#include "routes.h"
#include "rows.h"
#include "wattloop/base/moment.h"
#include "wattloop/runtime/alarm_care.h"
#include "wattloop/services/dashboard.h"
#include "wattloop/services/energy.h"

json_t *status_json(const Api *api)
{
    const Site *site = engine_site(api->engine);
    json_t *services = engine_describe_services(api->engine);
    Duration uptime = (clock_now(api->clock) - api->started) / MILLISECOND * MILLISECOND;
    Energy *energy = engine_energy(api->engine);

    json_object_del(services, "plan");
    return json_pack("{so ss so ss so ss sf sb sI so? so}", "site", json_from_text(site->name),
                     "version", WATTLOOP_VERSION, "timezone",
                     json_from_text(zone_name(site->calendar.zone)), "time",
                     wall_text(clock_wall(api->clock)).text, "started",
                     moment_describe(api->clock, api->started), "loaded",
                     wall_text(api->loaded).text, "uptime_seconds", duration_seconds(uptime),
                     "dry_run", engine_context(api->engine)->mode == ENGINE_DRY_RUN, "tag_count",
                     (json_int_t)tags_count(site->tags), "energy",
                     energy ? energy_describe(energy) : NULL, "services", services);
}

void get_status(Exchange *exchange)
{
    exchange_reply(exchange, status_json(exchange->api));
}

void get_plan(Exchange *exchange)
{
    json_t *services = engine_describe_services(exchange->api->engine);

    exchange_reply(exchange, json_incref(json_object_get(services, "plan")));
    json_decref(services);
}

void get_dashboard(Exchange *exchange)
{
    exchange_reply(exchange, dashboard_layout(exchange->api->engine));
}

void get_health(Exchange *exchange)
{
    exchange_reply(exchange, json_pack("{ss}", "status", "ok"));
}

static void write_row(Exchange *exchange)
{
    RowReply *rows = exchange->work;
    json_t *row = rows_next(rows, exchange->api->engine);

    if (row) {
        exchange_write(exchange, rows->count > 1 ? "," : "[", row, "");
        return;
    }
    buffer_printf(&exchange->output, "%s]\n", rows->count ? "" : "[");
    exchange_end(exchange);
}

static void release_rows(Exchange *exchange)
{
    rows_deinit(exchange->work);
}

static void list(Exchange *exchange, RowKind kind)
{
    RowReply *rows = exchange_continue(exchange, write_row, release_rows, sizeof(RowReply));

    rows->kind = kind;
}

void get_devices(Exchange *exchange)
{
    list(exchange, ROWS_DEVICES);
}

void get_rules(Exchange *exchange)
{
    list(exchange, ROWS_RULES);
}

void get_explanations(Exchange *exchange)
{
    list(exchange, ROWS_RULES);
    ((RowReply *)exchange->work)->only_explained = true;
}

void get_outputs(Exchange *exchange)
{
    list(exchange, ROWS_OUTPUTS);
}

void get_alarms(Exchange *exchange)
{
    list(exchange, ROWS_ALARMS);
}

void get_alarm_groups(Exchange *exchange)
{
    list(exchange, ROWS_ALARMS);
    ((RowReply *)exchange->work)->alarms = engine_describe_alarm_groups(exchange->api->engine);
}

/*
 * Prometheus's text format. The samples of a family must stand together, so the tags' values go
 * straight out, and all the rest is sorted into a buffer per family and follows at the end.
 */
#include <string.h>

#include "routes.h"
#include "rows.h"
#include "tag_view.h"
#include "wattloop/services/energy.h"

typedef enum {
    OF_DEVICE,
    OF_LINE,
    OF_OUTPUT,
    OF_RULE,
    OF_WEBHOOK,
    OF_HISTORY,
    OF_ENERGY,
    OF_OTHER, /* has code of its own */
} Subject;

typedef struct Family {
    const char *name; /* after "wattloop_"; a counter's ends in "_total" */
    Subject subject;
    const char *key; /* in the subject's description */
    const char *help;
} Family;

enum { INFO, START, TAG_STATE, TAGS, LINE_ERRORS, RULE_STATE, OVERRIDDEN, ALARM, ALARMS };

static const Family families[] = {
    [INFO] = { "info", OF_OTHER, NULL, "The site's name and the controller's version." },
    [START] = { "start_time_seconds", OF_OTHER, NULL, "When the controller started." },
    [TAG_STATE] = { "tag_state", OF_OTHER, NULL, "1 for the present choice of an enumeration." },
    [TAGS] = { "tags", OF_OTHER, NULL, "Tags by quality." },
    [LINE_ERRORS] = { "line_errors_total", OF_OTHER, NULL, "Bad or missing replies, by kind." },
    [RULE_STATE] = { "rule_state", OF_OTHER, NULL, "1 for the present state of a rule." },
    [OVERRIDDEN] = { "output_overridden", OF_OTHER, NULL, "Whether an operator holds it." },
    [ALARM] = { "alarm_active", OF_OTHER, NULL, "1 for each active alarm." },
    [ALARMS] = { "alarms_active", OF_OTHER, NULL, "Active alarms by severity." },
    { "device_online", OF_DEVICE, "online", "Whether the device answers." },
    { "device_polls_total", OF_DEVICE, "polls", "Polls made." },
    { "device_polls_missed_total", OF_DEVICE, "polls_missed", "Polls left out for lack of time." },
    { "device_errors_total", OF_DEVICE, "errors", "Requests that failed." },
    { "device_poll_lateness_seconds", OF_DEVICE, "lateness_seconds",
      "How late the last poll was." },
    { "device_poll_worst_lateness_seconds", OF_DEVICE, "worst_lateness_seconds",
      "The latest that a poll has been." },
    { "line_open", OF_LINE, "open", "Whether the port or connection is open." },
    { "line_requests_total", OF_LINE, "requests", "Requests sent." },
    { "line_connects_total", OF_LINE, "connects", "Times that the line was opened." },
    { "line_noise_bytes_total", OF_LINE, "noise_bytes", "Bytes that belonged to no reply." },
    { "line_busy_seconds_total", OF_LINE, "busy_seconds", "Time spent on requests." },
    { "output_demand", OF_OUTPUT, "value", "What is asked of an output; absent while released." },
    { "rule_runs_total", OF_RULE, "runs", "Runs of a rule, schedule or computed tag." },
    { "rule_run_seconds_total", OF_RULE, "run_seconds", "Time spent in its runs." },
    { "outbox_depth", OF_WEBHOOK, "waiting", "Events that wait for a webhook." },
    { "outbox_delivered_total", OF_WEBHOOK, "delivered", "Events that were delivered." },
    { "outbox_dropped_total", OF_WEBHOOK, "dropped", "Events dropped from a full outbox." },
    { "outbox_refused_total", OF_WEBHOOK, "refused", "Events that the receiver refused." },
    { "history_size_bytes", OF_HISTORY, "bytes", "The size of the history database." },
    { "energy_pv_kwh_total", OF_ENERGY, "pv_kwh", "Solar energy made." },
    { "energy_load_kwh_total", OF_ENERGY, "load_kwh", "Energy used." },
    { "energy_import_kwh_total", OF_ENERGY, "import_kwh", "Energy taken from the grid." },
    { "energy_export_kwh_total", OF_ENERGY, "export_kwh", "Energy given to the grid." },
    { "energy_charge_kwh_total", OF_ENERGY, "charge_kwh", "Energy put into the batteries." },
    { "energy_discharge_kwh_total", OF_ENERGY, "discharge_kwh", "Energy that the batteries gave." },
    { "energy_generator_kwh_total", OF_ENERGY, "generator_kwh", "Energy that generators made." },
    { "energy_generator_seconds_total", OF_ENERGY, "generator_seconds",
      "Time that generators ran." },
    { "energy_fuel_litres_total", OF_ENERGY, "fuel_l", "Fuel that generators used." },
    { "energy_cost", OF_ENERGY, "cost", "What the grid has cost in all. It falls with exports." },
    { "energy_saving", OF_ENERGY, "saving", "What the batteries have saved in all." },
};

static const Family tag_values = { "tag_value", OF_OTHER, NULL,
                                   "The value of a number or flag; absent unless it is good." };

typedef struct Scrape {
    TagWalk walk;
    RowReply rows;
    size_t flushed;
    Buffer samples[COUNT_OF(families)];
    json_t *lines_seen;
    int64_t by_quality[QUALITY_INVALID + 1], by_severity[SEVERITY_CRITICAL + 1];
} Scrape;

/* Names and values in turn. */
#define LABELS(...) ((const char *const[]){ __VA_ARGS__, NULL })

static void add_escaped(Buffer *text, const char *value)
{
    while (*value) {
        size_t plain = strcspn(value, "\\\"\n");
        buffer_add(text, value, plain);
        value += plain;
        if (*value) {
            buffer_printf(text, "\\%c", *value == '\n' ? 'n' : *value);
            value++;
        }
    }
}

/* Nil and text give no sample. */
static void add_sample(Buffer *text, const Family *family, const char *const *labels, Value value)
{
    if (value.type == VALUE_BOOLEAN)
        value = VALUE_OF_INTEGER(value.boolean);
    if (!value_is_number(value))
        return;
    buffer_printf(text, "wattloop_%s", family->name);
    for (size_t i = 0; labels && labels[i]; i += 2) {
        buffer_printf(text, "%c%s=\"", i ? ',' : '{', labels[i]);
        add_escaped(text, labels[i + 1]);
        buffer_add(text, "\"", 1);
    }
    buffer_printf(text, "%s %s\n", labels ? "}" : "", value_text(value).text);
}

static void add_heading(Buffer *text, const Family *family)
{
    buffer_printf(text, "# HELP wattloop_%s %s\n# TYPE wattloop_%s %s\n", family->name,
                  family->help, family->name, strstr(family->name, "_total") ? "counter" : "gauge");
}

static void note(Scrape *scrape, size_t family, const char *const *labels, Value value)
{
    add_sample(&scrape->samples[family], &families[family], labels, value);
}

static void note_members(Scrape *scrape, Subject subject, const char *const *labels,
                         const json_t *row)
{
    for (size_t i = 0; i < COUNT_OF(families); i++)
        if (families[i].subject == subject)
            note(scrape, i, labels, value_from_json(json_object_get(row, families[i].key)));
}

static void note_device(Scrape *scrape, const json_t *device)
{
    static const char *const kinds[][2] = { { "timeout", "timeouts" },
                                            { "garbled", "garbled" },
                                            { "exception", "exceptions" },
                                            { "late", "late_replies" } };
    const json_t *stats = json_object_get(device, "line_stats");
    const char *line = row_text(device, "line");

    note_members(scrape, OF_DEVICE, LABELS("device", row_text(device, "name")), device);
    if (json_object_get(scrape->lines_seen, line))
        return;
    json_object_set_new(scrape->lines_seen, line, json_true());
    note_members(scrape, OF_LINE, LABELS("line", line), stats);
    for (size_t i = 0; i < COUNT_OF(kinds); i++)
        note(scrape, LINE_ERRORS, LABELS("line", line, "kind", kinds[i][0]),
             value_from_json(json_object_get(stats, kinds[i][1])));
}

static void note_output(Scrape *scrape, const json_t *output)
{
    const char *const *labels = LABELS("tag", row_text(output, "tag"));

    note_members(scrape, OF_OUTPUT, labels, output);
    note(scrape, OVERRIDDEN, labels,
         VALUE_OF_BOOLEAN(json_is_object(json_object_get(output, "override"))));
}

static void note_rule(Scrape *scrape, const json_t *rule)
{
    const char *name = row_text(rule, "name"), *kind = row_text(rule, "kind");

    note_members(scrape, OF_RULE, LABELS("rule", name, "kind", kind), rule);
    note(scrape, RULE_STATE, LABELS("rule", name, "kind", kind, "state", row_text(rule, "state")),
         VALUE_OF_INTEGER(1));
}

static void note_alarm(Scrape *scrape, const json_t *alarm)
{
    int severity = text_index(severity_names, row_text(alarm, "severity"));

    if (severity < 0 || !json_is_true(json_object_get(alarm, "active")))
        return;
    scrape->by_severity[severity]++;
    note(scrape, ALARM,
         LABELS("alarm", row_text(alarm, "name"), "severity", severity_names[severity]),
         VALUE_OF_INTEGER(1));
}

static void note_site(Scrape *scrape, const Api *api)
{
    json_t *status = status_json(api), *services = json_object_get(status, "services");
    const json_t *webhooks = json_object_get(services, "webhooks");
    WallTime started = clock_wall(api->clock) - (clock_now(api->clock) - api->started);

    note(scrape, INFO, LABELS("site", row_text(status, "site"), "version", WATTLOOP_VERSION),
         VALUE_OF_INTEGER(1));
    note(scrape, START, NULL, VALUE_OF_INTEGER(started / SECOND));
    for (size_t i = 0; i < json_array_size(webhooks); i++) {
        const json_t *webhook = json_array_get(webhooks, i);
        note_members(scrape, OF_WEBHOOK, LABELS("webhook", row_text(webhook, "name")), webhook);
    }
    note_members(scrape, OF_HISTORY, NULL, json_object_get(services, "history"));
    json_t *totals = energy_totals(engine_energy(api->engine));
    const json_t *hours = json_object_get(totals, "generator_hours");
    if (hours)
        json_object_set_new(totals, "generator_seconds", json_real(json_real_value(hours) * 3600));
    note_members(scrape, OF_ENERGY, NULL, totals);
    json_decref(totals);
    json_decref(status);
}

static void note_totals(Scrape *scrape)
{
    for (size_t i = 0; i < COUNT_OF(scrape->by_quality); i++)
        note(scrape, TAGS, LABELS("quality", quality_names[i]),
             VALUE_OF_INTEGER(scrape->by_quality[i]));
    for (size_t i = SEVERITY_INFO; i < COUNT_OF(scrape->by_severity); i++)
        note(scrape, ALARMS, LABELS("severity", severity_names[i]),
             VALUE_OF_INTEGER(scrape->by_severity[i]));
}

static void flush_family(Exchange *exchange)
{
    Scrape *scrape = exchange->work;
    Buffer *samples = &scrape->samples[scrape->flushed];

    if (samples->length) {
        add_heading(&exchange->output, &families[scrape->flushed]);
        buffer_add(&exchange->output, samples->data, samples->length);
        buffer_deinit(samples);
    }
    if (++scrape->flushed == COUNT_OF(families))
        exchange_end(exchange);
}

static void visit_row(Exchange *exchange)
{
    static void (*const note_row[ROW_KINDS])(Scrape *, const json_t *) = {
        [ROWS_DEVICES] = note_device,
        [ROWS_OUTPUTS] = note_output,
        [ROWS_RULES] = note_rule,
        [ROWS_ALARMS] = note_alarm,
    };
    Scrape *scrape = exchange->work;
    json_t *row = rows_next(&scrape->rows, exchange->api->engine);

    if (row) {
        note_row[scrape->rows.kind](scrape, row);
        json_decref(row);
        return;
    }
    note_totals(scrape);
    note_site(scrape, exchange->api);
    exchange->step = flush_family;
}

static void visit_tag(Exchange *exchange)
{
    Scrape *scrape = exchange->work;
    const TagTable *tags = exchange_site(exchange)->tags;
    TagId id = tag_walk_next(&scrape->walk, exchange);

    if (id == NO_TAG) {
        exchange->step = visit_row;
        return;
    }
    const Tag *tag = tags_get(tags, id);
    const char *name = scrape->walk.name.text, *device = tags_group_name(tags, id);
    scrape->by_quality[tag->quality]++;
    if (tag->quality != QUALITY_GOOD)
        return;
    if (tag->value.type == VALUE_TEXT && tag->spec->choices)
        note(scrape, TAG_STATE, LABELS("device", device, "tag", name, "state", tag->value.text),
             VALUE_OF_INTEGER(1));
    add_sample(&exchange->output, &tag_values,
               LABELS("device", device, "tag", name, "unit", tag->spec->unit), tag->value);
}

static void release(Exchange *exchange)
{
    Scrape *scrape = exchange->work;

    for (size_t i = 0; i < COUNT_OF(families); i++)
        buffer_deinit(&scrape->samples[i]);
    json_decref(scrape->lines_seen);
    rows_deinit(&scrape->rows);
}

void get_metrics(Exchange *exchange)
{
    Scrape *scrape = exchange_continue(exchange, visit_tag, release, sizeof(Scrape));

    scrape->lines_seen = json_object();
    scrape->rows.every_kind = true;
    exchange->type = "text/plain; version=0.0.4; charset=utf-8";
    add_heading(&exchange->output, &tag_values);
}

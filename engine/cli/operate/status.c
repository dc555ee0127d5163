#include <stdio.h>
#include <string.h>

#include "../table.h"
#include "operate.h"
#include "wattloop/site/labels.h"

/* Of a longer list, only the rows that need attention are shown. */
#define MAX_PLAIN_ROWS 20

typedef struct Section {
    const char *key, *route, *title;
    size_t columns;
    bool (*is_plain)(const json_t *row); /* NULL if every row is to be shown */
    const char *plain;                   /* what such rows are */
    void (*add)(TextTable *table, const json_t *row);
} Section;

static void add_alarm(TextTable *table, const json_t *alarm)
{
    table_add(table, "  %s", text_of(alarm, "name"));
    table_add(table, "%s", text_of(alarm, "severity"));
    table_add(table, "%s%s (%s)", text_of(alarm, "message"), phrase_labels(alarm).text,
              phrase_alarm_state(alarm).text);
}

static void add_more(TextTable *table, const char *start, const char *text)
{
    table_add(table, "%s", "");
    table_add(table, "%s", "");
    table_add(table, "%s%s", start, text);
}

/* A few like alarms are no flood, and each is worth its own line. */
static void add_group(TextTable *table, const json_t *group)
{
    const json_t *alarms = json_object_get(group, "alarms");
    size_t count = json_array_size(alarms);

    for (size_t i = 0; count < FLOOD_SIZE && i < count; i++)
        add_alarm(table, json_array_get(alarms, i));
    if (count >= FLOOD_SIZE) {
        table_add(table, "  %s", text_of(group, "pattern"));
        table_add(table, "%s", text_of(group, "severity"));
        table_add(table, "%s (%s, %lld not acknowledged)", text_of(group, "summary"),
                  text_of(group, "state"),
                  (long long)json_integer_value(json_object_get(group, "unacknowledged")));
        add_more(table, "", text_of(group, "members"));
    }
    if (*text_of(group, "cause"))
        add_more(table, "likely cause: ", text_of(group, "cause"));
}

static void add_shelf(TextTable *table, const json_t *shelf)
{
    table_add(table, "  %s", text_of(shelf, "pattern"));
    table_add(table, "ends %s", phrase_relative(json_object_get(shelf, "until")).text);
    table_add(table, "shelved%s", phrase_remark(shelf).text);
}

static bool is_released(const json_t *output)
{
    return strcmp(text_of(output, "state"), "released") == 0 && !*text_of(output, "problem");
}

static bool is_unused(const json_t *row)
{
    return json_is_false(json_object_get(row, "in_use"));
}

static void add_output(TextTable *table, const json_t *output)
{
    table_add(table, "  %s%s", text_of(output, "tag"), phrase_labels(output).text);
    table_add(table, "%s", text_of(output, "state"));
    table_add(table, "%s", text_of(output, "why"));
}

static bool is_online(const json_t *device)
{
    return flag_of(device, "online");
}

static void add_device(TextTable *table, const json_t *device)
{
    const char *problem = text_of(device, "problem");

    table_add(table, "  %s%s", text_of(device, "name"), phrase_labels(device).text);
    table_add(table, "%s", is_online(device) ? "online" : *problem ? "offline" : "connecting");
    table_add(table, "%s", text_of(device, "driver"));
    table_add(table, "%s", *problem ? problem : text_of(device, "line"));
}

static bool is_running(const json_t *rule)
{
    return strcmp(text_of(rule, "state"), "running") == 0;
}

static void add_rule_detail(Buffer *text, const json_t *rule)
{
    const char *tag;
    const json_t *value;

    if (*text_of(rule, "error"))
        buffer_printf(text, "%s", text_of(rule, "error"));
    else if (*text_of(rule, "waiting_for"))
        buffer_printf(text, "needs %s", text_of(rule, "waiting_for"));
    else if (*text_of(rule, "when"))
        buffer_printf(text, "%s; next %s", text_of(rule, "when"),
                      phrase_relative(json_object_get(rule, "next_run")).text);
    buffer_printf(text, "%s", phrase_fallback(rule));
    json_object_foreach (json_object_get(rule, "demands"), tag, value)
        buffer_printf(text, "%s %s = %s", text->length ? "," : "asks", tag,
                      phrase_quantity(value, "").text);
    json_object_foreach (json_object_get(rule, "limits"), tag, value) {
        const json_t *min = json_object_get(value, "min"), *max = json_object_get(value, "max");
        buffer_printf(text, "%slimits %s to", text->length ? ", " : "", tag);
        if (min)
            buffer_printf(text, " at least %s%s", phrase_quantity(min, "").text, max ? " and" : "");
        if (max)
            buffer_printf(text, " at most %s", phrase_quantity(max, "").text);
    }
}

static void add_rule(TextTable *table, const json_t *rule)
{
    Buffer detail = { 0 };

    add_rule_detail(&detail, rule);
    table_add(table, "  %s%s", text_of(rule, "name"),
              flag_of(rule, "interlock") ? " (interlock)" : "");
    table_add(table, "%s", text_of(rule, "state"));
    table_add(table, "%s", buffer_text(&detail));
    buffer_deinit(&detail);
}

static void show_explanations(const json_t *rules)
{
    TextTable table = { .columns = 3 };
    bool any = false;

    for (size_t i = 0; i < json_array_size(rules); i++) {
        const json_t *rule = json_array_get(rules, i);
        const json_t *explanation = json_object_get(rule, "explanation");
        if (!json_is_object(explanation))
            continue;
        any = true;
        table_add(&table, "  %s%s", text_of(rule, "name"), phrase_labels(rule).text);
        table_add(&table, "%s", text_of(explanation, "state"));
        table_add(&table, "%s", phrase_explanation(explanation).text);
    }
    if (any)
        puts("\nNow");
    table_flush(&table, false);
}

static void add_setting(TextTable *table, const json_t *setting)
{
    const json_t *value = json_object_get(setting, "value");
    const json_t *fallback = json_object_get(setting, "default");
    const char *unit = text_of(setting, "unit");
    bool changed = !value_equal(value_from_json(value), value_from_json(fallback));

    table_add(table, "  %s%s", text_of(setting, "name"), phrase_labels(setting).text);
    table_add(table, "%s", phrase_quantity(value, unit).text);
    table_add(table, changed ? "(default %s)" : "%.0s", phrase_quantity(fallback, unit).text);
}

static void add_set_aside(TextTable *table, const json_t *refusal)
{
    const json_t *event = json_object_get(refusal, "event"), *data = json_object_get(event, "data");

    table_add(table, "%s", "");
    table_add(table, "set aside");
    table_add(table, "%s: %s %s%s: %s", text_of(refusal, "id"), text_of(event, "type"),
              text_of(data, "alarm"), text_of(data, "rule"), text_of(refusal, "reason"));
}

static void add_webhook(TextTable *table, const json_t *webhook)
{
    static const char *const counts[] = { "waiting", "delivered", "refused", "dropped" };
    const char *problem = text_of(webhook, "error");
    Buffer detail = { 0 };

    for (size_t i = 0; i < COUNT_OF(counts); i++) {
        long long count = json_integer_value(json_object_get(webhook, counts[i]));
        if (count || i == 0)
            buffer_printf(&detail, "%s%lld %s", i ? ", " : "", count, counts[i]);
    }
    table_add(table, "  %s", text_of(webhook, "name"));
    table_add(table, "%s", text_of(webhook, "state"));
    table_add(table, "%s%s%s", buffer_text(&detail), *problem ? "; " : "", problem);
    for (size_t i = 0; i < json_array_size(json_object_get(webhook, "set_aside")); i++)
        add_set_aside(table, json_array_get(json_object_get(webhook, "set_aside"), i));
    buffer_deinit(&detail);
}

static const Section sections[] = {
    { "alarms", "alarms", NULL, 0, NULL, NULL, NULL }, /* for --json */
    { "alarm_groups", "alarms/groups", "Alarms", 3, NULL, NULL, add_group },
    { "shelves", "alarms/shelves", "Shelved ahead", 3, NULL, NULL, add_shelf },
    { "outputs", "outputs", "Outputs", 3, is_released, "released", add_output },
    { "devices", "devices", "Devices", 4, is_online, "online", add_device },
    { "rules", "rules", "Rules", 3, is_running, "running", add_rule },
    { "settings", "settings", "Settings", 3, NULL, NULL, add_setting },
};

static const Section webhooks = { "webhooks", NULL, "Webhooks", 3, NULL, NULL, add_webhook };

static void show_section(const Section *section, const json_t *parent)
{
    const json_t *rows = json_object_get(parent, section->key);
    size_t count = json_array_size(rows), left_out = 0, unused = 0;
    TextTable table = { .columns = section->columns };

    if (!count || !section->title)
        return;
    printf("\n%s\n", section->title);
    for (size_t i = 0; i < count; i++)
        unused += is_unused(json_array_get(rows, i));
    for (size_t i = 0; i < count; i++) {
        const json_t *row = json_array_get(rows, i);
        if (is_unused(row))
            continue;
        if (count - unused > MAX_PLAIN_ROWS && section->is_plain && section->is_plain(row))
            left_out++;
        else
            section->add(&table, row);
    }
    table_flush(&table, false);
    if (left_out)
        printf("  %s %zu %s\n", left_out == count - unused ? "all" : "and", left_out,
               section->plain);
    if (unused)
        printf("  %s%zu not in use\n", unused == count ? "" : "and ", unused);
}

/* Any service, such as MQTT or the heartbeat, may say what is wrong with it. */
static void show_problems(json_t *services)
{
    for (void *at = json_object_iter(services); at; at = json_object_iter_next(services, at)) {
        const json_t *service = json_object_iter_value(at);
        const char *problem = text_of(service, *text_of(service, "error") ? "error" : "problem");
        if (*problem) {
            putchar('\n');
            print_line("%s: %s", json_object_iter_key(at), problem);
        }
    }
}

static void show(const json_t *status)
{
    json_t *services = json_object_get(status, "services");
    const char *address = text_of(json_object_get(services, "http"), "address");
    double uptime = json_number_value(json_object_get(status, "uptime_seconds"));

    print_line("%s: running for %s%s (wattloop %s)", text_of(status, "site"),
               phrase_span((Duration)(uptime * SECOND)).text,
               flag_of(status, "dry_run") ? ", as a dry run that writes nothing" : "",
               text_of(status, "version"));
    if (*address)
        print_line("Dashboard: %s", address);
    show_explanations(json_object_get(status, "rules"));
    if (!json_array_size(json_object_get(status, "alarms")))
        puts("\nNo alarms");
    for (size_t i = 0; i < COUNT_OF(sections); i++)
        show_section(&sections[i], status);
    show_section(&webhooks, services);
    show_problems(services);
}

static json_t *gather(const Arguments *arguments, Error *error)
{
    json_t *status = operate_ask(arguments, "GET", NULL, error, "status");

    for (size_t i = 0; status && i < COUNT_OF(sections); i++) {
        json_t *rows = operate_ask(arguments, "GET", NULL, error, "%s", sections[i].route);
        if (!rows) {
            json_decref(status);
            return NULL;
        }
        json_object_set_new(status, sections[i].key, rows);
    }
    return status;
}

static int run(const Arguments *arguments)
{
    Error error;

    return operate_finish(arguments, gather(arguments, &error), show, &error);
}

const Command cli_status = {
    .name = "status",
    .group = GROUP_OPERATE,
    .usage = "[--state DIR] [--json]",
    .summary = "Show the running controller's alarms, outputs, devices and rules",
    .options = { operate_options },
    .run = run,
};

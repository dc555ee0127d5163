/* Gathers all that bears on one tag: its output, its rule, its device, its alarm and its readers.
 */
#include <string.h>

#include "routes.h"
#include "rows.h"
#include "tag_view.h"

#define MAX_READERS 100
#define MAX_STALLED 16

typedef struct Inquiry {
    json_t *answer;
    RowReply rows;
} Inquiry;

static bool has_text(const json_t *row, const char *key, const char *text)
{
    return strcmp(row_text(row, key), text) == 0;
}

/* Which tags a rule would ask for is not known, so any that cannot run may be the missing one. */
static void consider_stalled(json_t *answer, json_t *rule)
{
    json_t *stalled = json_object_get(answer, "stalled");

    if (has_text(rule, "kind", "rule") && !has_text(rule, "state", "running") &&
        json_is_object(json_object_get(answer, "output")) && json_array_size(stalled) < MAX_STALLED)
        json_array_append(stalled, rule);
}

/* Whether the tag's name begins with that of the device or the part. */
static bool is_group_of(const json_t *row, const char *tag)
{
    const char *name = row_text(row, "name");

    return strcspn(tag, ".") == strlen(name) && strncmp(tag, name, strlen(name)) == 0;
}

static void consider_rule(json_t *answer, json_t *rule)
{
    const char *name = row_text(answer, "name");
    const char *winner = row_text(json_object_get(answer, "output"), "rule");
    json_t *readers = json_object_get(answer, "read_by");

    bool decides = (has_text(rule, "kind", "tag") && has_text(rule, "name", name)) ||
                   (has_text(rule, "kind", "rule") && has_text(rule, "name", winner));
    bool owns = *row_text(rule, "part") && is_group_of(rule, name) &&
                has_text(json_object_get(answer, "tag"), "source", "computed");
    json_t *explanation = json_object_get(rule, "explanation");

    if (decides)
        json_object_set(answer, "rule", rule);
    if ((decides || owns) && json_is_object(explanation))
        json_object_set(answer, "explanation", explanation);
    if (json_object_get(json_object_get(rule, "inputs"), name) &&
        json_array_size(readers) < MAX_READERS)
        json_array_append(readers, json_object_get(rule, "name"));
    consider_stalled(answer, rule);
}

static void consider(json_t *answer, RowKind kind, json_t *row)
{
    const char *name = row_text(answer, "name");

    if (kind == ROWS_RULES)
        consider_rule(answer, row);
    else if (kind == ROWS_OUTPUTS && has_text(row, "tag", name))
        json_object_set(answer, "output", row);
    else if (kind == ROWS_ALARMS && has_text(row, "name", name))
        json_object_set(answer, "alarm", row);
    else if (kind == ROWS_DEVICES && is_group_of(row, name) &&
             has_text(json_object_get(answer, "tag"), "source", "device"))
        json_object_set(answer, "device", row);
}

static char *explain_computed(const json_t *rule)
{
    if (has_text(rule, "state", "failed"))
        return mem_format("Its function has failed: %s.", row_text(rule, "error"));
    if (!has_text(rule, "state", "running"))
        return mem_format("Its function is waiting for %s.", row_text(rule, "waiting_for"));
    return mem_strdup("The site computes it.");
}

static char *explain_measured(const json_t *tag, const json_t *device, const char *name)
{
    const char *who = row_text(device, "name"), *problem = row_text(device, "problem");

    if (json_is_false(json_object_get(tag, "fitted")))
        return mem_format("Device \"%s\" does not have it.", who);
    if (*problem)
        return mem_format("Device \"%s\" is offline: %s.", who, problem);
    if (has_text(tag, "quality", "unknown") || !json_is_true(json_object_get(device, "online")))
        return mem_format("Device \"%s\" has not reported it yet.", who);
    if (has_text(tag, "quality", "stale"))
        return mem_format("Device \"%s\" answers, but has not reported it in time.", who);
    if (has_text(tag, "quality", "invalid"))
        return mem_format("Device \"%s\" refuses it, or reports a value that cannot be right.",
                          who);
    if (strcmp(name + strlen(who), ".online") == 0)
        return mem_format("Device \"%s\" answers.", who);
    return mem_format("Device \"%s\" reports it%s.", who,
                      json_is_true(json_object_get(tag, "writable")) ? ", and no rule asks for it"
                                                                     : "");
}

static char *explain(const json_t *answer)
{
    const json_t *tag = json_object_get(answer, "tag"), *output = json_object_get(answer, "output");

    if (json_is_object(output))
        return mem_strdup(row_text(output, "why"));
    if (json_object_get(tag, "forced"))
        return mem_format("It is forced (%s), so its real reading is not used.",
                          row_text(json_object_get(tag, "forced"), "who"));
    if (*row_text(tag, "problem"))
        return mem_format("The site's `sensor` does not trust it: %s.", row_text(tag, "problem"));
    if (has_text(tag, "source", "device"))
        return explain_measured(tag, json_object_get(answer, "device"), row_text(answer, "name"));
    if (has_text(tag, "source", "computed"))
        return explain_computed(json_object_get(answer, "rule"));
    if (has_text(tag, "source", "setting"))
        return mem_strdup("It is a setting, which an operator can change.");
    if (has_text(tag, "quality", "good"))
        return mem_strdup("An input or a planner of the site gives it.");
    return mem_strdup("The input or planner that gives it has no good value now.");
}

static json_t *units_of(const TagTable *tags, json_t *inputs)
{
    json_t *units = json_object();

    for (void *at = json_object_iter(inputs); at; at = json_object_iter_next(inputs, at)) {
        const char *name = json_object_iter_key(at);
        TagId tag = tags_find(tags, name, NULL);
        if (tag != NO_TAG)
            json_object_set_new(units, name, json_string(tags_get(tags, tag)->spec->unit));
    }
    return units;
}

static void conclude(Exchange *exchange, json_t *answer)
{
    char *sentence = explain(answer);

    json_object_set_new(answer, "why", json_from_text(sentence));
    json_object_set_new(answer, "units",
                        units_of(exchange_site(exchange)->tags,
                                 json_object_get(json_object_get(answer, "rule"), "inputs")));
    free(sentence);
    exchange_reply(exchange, json_incref(answer));
}

/* The outputs come before the rules, so the winner is known by then. */
static void inquire(Exchange *exchange)
{
    Inquiry *inquiry = exchange->work;
    json_t *row = rows_next(&inquiry->rows, exchange->api->engine);

    if (row)
        consider(inquiry->answer, inquiry->rows.kind, row);
    else
        conclude(exchange, inquiry->answer);
    json_decref(row);
}

static void release(Exchange *exchange)
{
    Inquiry *inquiry = exchange->work;

    json_decref(inquiry->answer);
    rows_deinit(&inquiry->rows);
}

void get_why(Exchange *exchange)
{
    TagId tag = exchange_find_tag(exchange, exchange->subject);

    if (tag == NO_TAG)
        return;
    Inquiry *inquiry = exchange_continue(exchange, inquire, release, sizeof(Inquiry));
    inquiry->rows.every_kind = true;
    inquiry->answer = json_pack("{ss sn so sn sn sn sn sn s[] s[]}", "name", exchange->subject,
                                "why", "tag", tag_detail_json(exchange->api, tag), "output", "rule",
                                "explanation", "device", "alarm", "read_by", "stalled");
}

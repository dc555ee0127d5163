/* Why an output is as it is: for the journal, the API and `wattloop why`. */
#include "output.h"

#include <math.h>
#include <string.h>

#include "wattloop/base/json_text.h"
#include "wattloop/base/moment.h"

#define MAX_LOSERS 16

static json_t *describe_bound(double bound)
{
    return isfinite(bound) ? json_real(bound) : json_null();
}

void output_add_reason(const Output *output, Buffer *text)
{
    Choice choice = output_choice(output);
    const Demand *demand = output->demands, *limit = choice.limit;

    if (choice.override) {
        json_text_add(text, "who", VALUE_OF_TEXT(choice.override->who));
    } else if (demand) {
        json_text_add(text, "rule", VALUE_OF_TEXT(demand->rule));
        if (demand->interlock)
            json_text_add(text, "interlock", VALUE_OF_BOOLEAN(true));
        json_text_begin(text, "inputs", '{');
        demand->inputs(demand, text);
        json_text_end(text, '}');
        demand = demand->next;
    }
    if (limit)
        json_text_add_tree(text, "limit",
                           json_pack("{ss sb so so so}", "rule", limit->rule, "interlock",
                                     limit->interlock, "min", describe_bound(limit->min), "max",
                                     describe_bound(limit->max), "asked",
                                     value_to_json(choice.asked)));
    json_text_begin(text, "lost", '[');
    for (int shown = 0; demand && shown < MAX_LOSERS; shown++, demand = demand->next)
        json_text_add_tree(text, NULL,
                           json_pack("{ss so si}", "rule", demand->rule, "value",
                                     value_to_json(demand->value), "priority", demand->priority));
    json_text_end(text, ']');
}

static json_t *describe_reason(const Output *output)
{
    Buffer text = { 0 };

    json_text_begin(&text, NULL, '{');
    output_add_reason(output, &text);
    json_text_end(&text, '}');
    return json_text_to_tree(&text);
}

static void add_value(Buffer *text, const Output *output, Value value)
{
    const char *unit = output_spec(output)->unit;

    buffer_printf(text, "%s%s%s", value_text(value).text, *unit ? " " : "", unit);
}

static void explain_limit(const Output *output, const Choice *choice, Buffer *text)
{
    bool lowers = value_number(choice->value) < value_number(choice->asked);

    buffer_printf(text, " %s \"%s\" limits it to at %s ",
                  choice->limit->interlock ? "Interlock" : "Rule", choice->limit->rule,
                  lowers ? "most" : "least");
    add_value(text, output, choice->value);
    buffer_printf(text, ".");
}

static void explain_choice(const Output *output, Buffer *text)
{
    Choice choice = output_choice(output);
    const char *verb = value_equal(choice.asked, output->target) ? "holds it at" : "asks for";
    Instant now = clock_now(output->outputs->context->clock);

    if (choice.override) {
        buffer_printf(text, "An override (%s) %s ", choice.override->who,
                      choice.limit ? verb : "holds it at");
        add_value(text, output, choice.asked);
        buffer_printf(
            text, " for another %s%s.",
            duration_text((choice.override->until - now + SECOND - 1) / SECOND * SECOND).text,
            choice.override->bypass ? ", bypassing every interlock" : "");
    } else if (choice.winner) {
        buffer_printf(text, "%s \"%s\" %s ", choice.winner->interlock ? "Interlock" : "Rule",
                      choice.winner->rule, verb);
        add_value(text, output, choice.asked);
        buffer_printf(text, "%s.", output_override(output) ? ", which beats the override" : "");
    } else if (output->release_reason && output->target.type == VALUE_NIL) {
        buffer_printf(text, "%s: %s.", output_claimed(output) ? "Being released" : "Released",
                      output->release_reason);
    } else {
        buffer_printf(text, "No rule asks for it.");
    }
    if (choice.limit)
        explain_limit(output, &choice, text);
    if (!choice.limit && !value_equal(choice.asked, choice.value)) {
        buffer_printf(text, " The nearest that this device takes is ");
        add_value(text, output, choice.value);
        buffer_printf(text, ".");
    }
    if (value_equal(choice.value, output->target) || (choice.override && !output->outputs->hold))
        return;
    if (output->outputs->hold)
        buffer_printf(text, " It is left as it is until every rule has its first values.");
    else
        buffer_printf(text, " It stays %s for its minimum time.", output->dwell.on ? "on" : "off");
}

static json_t *explain(const Output *output)
{
    Buffer text = { 0 };

    explain_choice(output, &text);
    if (output->problem)
        buffer_printf(&text, " %s.", output->problem);
    else if (output->target.type != VALUE_NIL && !output->device->online)
        buffer_printf(&text, " The device is offline, and gets this when it returns.");
    if (output->outputs->context->mode == ENGINE_DRY_RUN)
        buffer_printf(&text, " This is a dry run: nothing is written.");
    json_t *sentence = json_string(buffer_text(&text));
    buffer_deinit(&text);
    return sentence;
}

static const char *state_of(const Output *output)
{
    if (output->target.type == VALUE_NIL)
        return output_claimed(output) ? "releasing" : "released";
    return output_in_place(output) ? "held" : "pending";
}

static json_t *describe_override(const Output *output)
{
    const Override *override = output_override(output);

    if (!override)
        return json_null();
    return json_pack("{so so ss sb}", "value", value_to_json(override->value), "until",
                     moment_describe(output->outputs->context->clock, override->until), "who",
                     override->who, "bypass", override->bypass);
}

/* Whether the site names it, or anybody drives it. */
static bool is_in_use(const Output *output)
{
    const Site *site = output->outputs->site;

    return output->tag == NO_TAG || output->target.type != VALUE_NIL || output_claimed(output) ||
           output->problem || tags_get(site->tags, output->tag)->wanted ||
           site_output_limits(site, output->tag).tag != NO_TAG;
}

static json_t *describe(const Output *output)
{
    const Tag *tag =
        output->tag == NO_TAG ? NULL : tags_get(output->outputs->site->tags, output->tag);
    json_t *json =
        json_pack("{ss ss ss so so sn sb sn s{} so ss? so}", "tag", output->name, "unit",
                  output_spec(output)->unit, "state", state_of(output), "value",
                  value_to_json(output->target), "reported",
                  value_to_json(tag && tag->quality == QUALITY_GOOD ? tag->value : VALUE_NONE),
                  "rule", "interlock", false, "limit", "inputs", "override",
                  describe_override(output), "problem", output->problem, "why", explain(output));

    json_object_update_new(json, describe_reason(output));
    json_object_del(json, "who");
    json_object_set_new(json, "in_use", json_boolean(is_in_use(output)));
    return json;
}

/* One that was made before its device turned out not to have it. */
static bool is_void(const Output *output)
{
    return output->tag != NO_TAG && site_device_lacks(output->device, output->tag) &&
           !is_in_use(output);
}

static int compare_outputs(const void *left, const void *right)
{
    const Output *a = *(const Output *const *)left, *b = *(const Output *const *)right;
    int order = is_void(a) - is_void(b);

    return order ? order : strverscmp(a->name, b->name);
}

/* Outputs are made on first use, but those that nothing has used yet are worth showing too. */
static void list_all(Outputs *outputs)
{
    const Site *site = outputs->site;

    for (TagId id = 0; id < tags_count(site->tags); id++) {
        const Tag *tag = tags_get(site->tags, id);
        if ((tag->spec->output || (tag->spec->writable && tag->spec->safe.type != VALUE_NIL)) &&
            site_devices_find(outputs->devices, id) &&
            !site_device_lacks(site_devices_find(outputs->devices, id), id))
            output_of_tag(outputs, id);
    }
    for (size_t i = 0; i < site->outputs.count; i++)
        output_of_tag(outputs, site->outputs.items[i].tag);
    if (outputs->all.count)
        qsort(outputs->all.items, outputs->all.count, sizeof(Output *), compare_outputs);
}

json_t *outputs_describe(Outputs *outputs, size_t index)
{
    if (index == 0)
        list_all(outputs);
    const Output *output = index < outputs->all.count ? outputs->all.items[index] : NULL;
    return output && !is_void(output) ? describe(output) : NULL;
}

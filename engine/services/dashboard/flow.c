#include "flow.h"

/* A list of terms { tags, scale }: those tags' product, times the scale. */
static json_t *describe_power(const FlowPower *power, const TagTable *tags)
{
    json_t *terms = json_array();

    for (size_t i = 0; i < power->count; i++) {
        const FlowTerm *term = &power->items[i];
        json_array_append_new(
            terms, json_pack("{s[ss*] sf}", "tags", tags_name(tags, term->tag).text,
                             term->volts == NO_TAG ? NULL : tags_name(tags, term->volts).text,
                             "scale", term->scale));
    }
    return terms;
}

static json_t *describe_batteries(const PowerFlow *flow, const TagTable *tags)
{
    json_t *batteries = json_array();

    for (size_t i = 0; i < flow->batteries.count; i++) {
        const FlowBattery *battery = &flow->batteries.items[i];
        json_array_append_new(batteries, json_pack("{ss ss so}", "name", battery->name, "soc",
                                                   tags_name(tags, battery->soc).text, "power",
                                                   describe_power(&battery->power, tags)));
    }
    return batteries;
}

bool flow_describe(json_t *layout, const Site *site, const Engine *engine, Error *error)
{
    PowerFlow flow;
    bool sound = flow_find(&flow, site, engine_flow_filter(engine), error);

    json_object_set_new(layout, "batteries", describe_batteries(&flow, site->tags));
    for (FlowRole role = 0; role < FLOW_ROLES; role++)
        json_object_set_new(layout, flow_role_key(role),
                            describe_power(&flow.powers[role], site->tags));
    json_object_set_new(layout, "generator_state",
                        flow.generator_state == NO_TAG
                            ? json_null()
                            : json_string(tags_name(site->tags, flow.generator_state).text));
    flow_deinit(&flow);
    return sound;
}

#include "sources.h"

#include <math.h>
#include <string.h>

/* A reading beyond these is a register's "no value", or garbage. */
#define MAX_KW 20000
#define MAX_NUMBER 1e12

typedef struct Builder {
    const Site *site;
    FlowFilter filter;
    Sources *sources;
} Builder;

Direction source_directions(const Source *source)
{
    return source->kind == KIND_GRID || source->kind == KIND_BATTERY ? DIRECTIONS : BACKWARD;
}

QuarterField source_channel(const Source *source, Direction direction)
{
    static const QuarterField channels[KINDS][DIRECTIONS] = {
        [KIND_PV] = { FIELD_PV },
        [KIND_GRID] = { FIELD_IMPORT, FIELD_EXPORT },
        [KIND_GENERATOR] = { FIELD_GENERATOR },
        [KIND_LOAD] = { FIELD_LOAD },
        [KIND_BATTERY] = { FIELD_DISCHARGE, FIELD_CHARGE },
        [KIND_HOURS] = { FIELD_HOURS },
        [KIND_FUEL] = { FIELD_FUEL },
    };

    return channels[source->kind][direction];
}

double input_number(const Input *input, Value value)
{
    static const char *const running[] = { "warming_up", "running", "cooling_down", NULL };
    double number = value_number(value) * input->scale;

    if (input->use == INPUT_STATE)
        return value.type == VALUE_TEXT ? (double)(text_index(running, value.text) >= 0) : NAN;
    if (input->use == INPUT_SOC)
        return number >= 0 && number <= 100 ? number : NAN;
    double most = input->use == INPUT_POWER   ? MAX_KW
                  : input->use == INPUT_PRICE ? SERIES_MAX_VALUE
                                              : MAX_NUMBER;
    return fabs(number) <= most ? number : NAN;
}

static const TagSpec *spec_of(const Builder *builder, TagId tag)
{
    return tags_get(builder->site->tags, tag)->spec;
}

static bool is_lacking(const Builder *builder, TagId tag)
{
    return builder->filter.lacks && builder->filter.lacks(builder->filter.context, tag);
}

static TagId sibling(const Builder *builder, TagId tag, const char *name)
{
    const TagTable *tags = builder->site->tags;

    return tags_find_in(tags, tags_group_name(tags, tag), name);
}

/* For the newest source. */
static size_t add_input(Builder *builder, TagId tag, InputUse use, double scale)
{
    Sources *sources = builder->sources;

    if (tag == NO_TAG)
        return NO_INPUT;
    *VECTOR_PUSH(sources->inputs) = (Input){ mem_strdup(tags_name(builder->site->tags, tag).text),
                                             tag, use, scale, sources->items.count - 1 };
    return sources->inputs.count - 1;
}

static Source *add_source(Builder *builder, SourceKind kind, TagId named_after, double scale)
{
    static const char *const kinds[KINDS] = { "pv",      "grid",  "generator", "load",
                                              "battery", "hours", "fuel" };
    Sources *sources = builder->sources;
    Source *source = VECTOR_PUSH(sources->items);

    *source = (Source){ .kind = kind,
                        .key = mem_format("%s %s%s", kinds[kind], scale < 0 ? "-" : "",
                                          tags_name(builder->site->tags, named_after).text),
                        .counters = { NO_INPUT, NO_INPUT },
                        .soc = NO_INPUT,
                        .capacity = NO_INPUT,
                        .min_soc = NO_INPUT,
                        .max_soc = NO_INPUT,
                        .declared = { NAN, NAN, NAN, NAN, NAN, NAN } };
    sources->of_kind[kind]++;
    sources->flags |= 1U << kind;
    return source;
}

/* The first tag of the power's group whose `counts` names it, with a minus if `negative`. */
static TagId find_counter(const Builder *builder, TagId power, bool negative)
{
    const TagTable *tags = builder->site->tags;
    const char *group = tags_group_name(tags, power), *name = spec_of(builder, power)->name;
    TagId tag = power;

    while (tag > 0 && strcmp(tags_group_name(tags, tag - 1), group) == 0)
        tag--;
    for (; tag < tags_count(tags) && strcmp(tags_group_name(tags, tag), group) == 0; tag++) {
        const char *counts = spec_of(builder, tag)->counts;
        if (counts && (*counts == '-') == negative && strcmp(counts + negative, name) == 0 &&
            !is_lacking(builder, tag))
            return tag;
    }
    return NO_TAG;
}

static void add_counters(Builder *builder, Source *source, const FlowTerm *term)
{
    TagId found[DIRECTIONS] = { NO_TAG, NO_TAG };
    Direction directions = source_directions(source);

    for (Direction d = FORWARD; d < directions; d++) {
        found[d] = find_counter(builder, term->tag, (term->scale < 0) != (d == BACKWARD));
        if (found[d] == NO_TAG)
            return;
    }
    for (Direction d = FORWARD; d < directions; d++)
        source->counters[d] =
            add_input(builder, found[d], INPUT_COUNTER, tag_spec_kwh(spec_of(builder, found[d])));
}

static Source *add_power(Builder *builder, SourceKind kind, const FlowTerm *terms, size_t count)
{
    Source *source = add_source(builder, kind, terms->tag, terms->scale);

    for (size_t i = 0; i < count; i++) {
        size_t input = add_input(builder, terms[i].tag, INPUT_POWER, terms[i].scale / 1000);
        *VECTOR_PUSH(source->terms) =
            (Term){ input, add_input(builder, terms[i].volts, INPUT_POWER, 1) };
    }
    if (count == 1 && terms->volts == NO_TAG && kind != KIND_HOURS)
        add_counters(builder, source, terms);
    return source;
}

/* Each maker of power stands alone, so that one which sleeps does not hide the others. */
static void add_makers(Builder *builder, SourceKind kind, const FlowPower *power)
{
    size_t each = 1;

    for (size_t i = 0; i < power->count; i++)
        if ((power->items[i].scale < 0) != (power->items[0].scale < 0))
            each = power->count; /* a difference */
    for (size_t i = 0; i < power->count; i += each)
        add_power(builder, kind, &power->items[i], each);
}

static double declared_number(const json_t *settings, const char *key, double scale, double usual)
{
    const json_t *number = json_object_get(settings, key);

    return json_is_number(number) ? json_number_value(number) * scale : usual;
}

static TagId declared_tag(const Builder *builder, const json_t *settings, const char *key)
{
    const char *name = json_string_value(json_object_get(settings, key));

    return name ? tags_find(builder->site->tags, name, NULL) : NO_TAG;
}

/* What the planner is told of this battery, or NULL. It has checked that itself. */
static const json_t *planned_battery(const Builder *builder, const json_t *planner, TagId soc)
{
    const json_t *list = json_object_get(planner, "batteries");

    for (size_t i = 0; i < json_array_size(list); i++)
        if (declared_tag(builder, json_array_get(list, i), "soc") == soc)
            return json_array_get(list, i);
    return declared_tag(builder, planner, "soc") == soc ? planner : NULL;
}

/* Where there is a planner, the comparison is about its batteries. */
static void add_declared_size(Builder *builder, Source *source, TagId soc)
{
    const Declaration *planner = site_declaration(builder->site, "planner", 0);
    const json_t *settings = planner ? planned_battery(builder, planner->settings, soc) : NULL;

    source->compared = !planner || settings;
    if (!settings)
        return;
    double kw = declared_number(settings, "power", 0.001, NAN);
    source->declared =
        (BatterySize){ .capacity_kwh = declared_number(settings, "capacity_kwh", 1, NAN),
                       .discharge_kw = kw,
                       .charge_kw = declared_number(settings, "charge_power", 0.001, kw),
                       .efficiency = declared_number(settings, "efficiency", 1, NAN),
                       .min_soc = declared_number(settings, "min_soc", 1, NAN),
                       .max_soc = declared_number(settings, "max_soc", 1, 100) };
    source->min_soc = add_input(builder, declared_tag(builder, settings, "min_soc"), INPUT_SIZE, 1);
    source->max_soc = add_input(builder, declared_tag(builder, settings, "max_soc"), INPUT_SIZE, 1);
}

static void add_battery(Builder *builder, const FlowBattery *battery)
{
    Source *source = add_power(builder, KIND_BATTERY, battery->power.items, battery->power.count);
    TagId capacity = sibling(builder, battery->soc, "battery_capacity");

    source->soc = add_input(builder, battery->soc, INPUT_SOC, 1);
    if (capacity != NO_TAG)
        source->capacity =
            add_input(builder, capacity, INPUT_SIZE, tag_spec_kwh(spec_of(builder, capacity)));
    add_declared_size(builder, source, battery->soc);
}

/* The library's `generator`, which is known by its tags. */
static void add_engines(Builder *builder)
{
    for (TagId tag = 0; tag < tags_count(builder->site->tags); tag++) {
        const TagSpec *spec = spec_of(builder, tag);
        TagId state = spec->counter && strcmp(spec->name, "run_hours") == 0
                          ? sibling(builder, tag, "state")
                          : NO_TAG;
        if (state == NO_TAG || declared_device_of(builder->site, tag))
            continue;
        Source *source = add_source(builder, KIND_HOURS, tag, 1);
        *VECTOR_PUSH(source->terms) = (Term){ add_input(builder, state, INPUT_STATE, 1), NO_INPUT };
        source->counters[FORWARD] = add_input(builder, tag, INPUT_COUNTER, 1);
        TagId fuel = sibling(builder, tag, "fuel_used");
        if (fuel == NO_TAG)
            continue;
        source = add_source(builder, KIND_FUEL, fuel, 1);
        source->counters[FORWARD] = add_input(builder, fuel, INPUT_COUNTER, 1);
    }
}

static void add_flow(Builder *builder, const PowerFlow *flow)
{
    const FlowPower *grid = &flow->powers[FLOW_GRID], *load = &flow->powers[FLOW_LOAD];

    if (grid->count)
        add_power(builder, KIND_GRID, grid->items, grid->count);
    for (size_t i = 0; i < flow->batteries.count; i++)
        if (flow->batteries.items[i].power.count)
            add_battery(builder, &flow->batteries.items[i]);
    add_makers(builder, KIND_PV, &flow->powers[FLOW_SOLAR]);
    add_makers(builder, KIND_GENERATOR, &flow->powers[FLOW_GENERATOR]);
    if (flow->load_is_balance)
        builder->sources->flags |= FLAG_BALANCED;
    else if (load->count)
        add_power(builder, KIND_LOAD, load->items, load->count);
    add_engines(builder);
    if (!builder->sources->of_kind[KIND_HOURS])
        add_makers(builder, KIND_HOURS, &flow->powers[FLOW_GENERATOR]);
}

static size_t add_price(Builder *builder, const char *name)
{
    TagId tag = tags_find_in(builder->site->tags, "prices", name);

    return add_input(builder, builder->sources->of_kind[KIND_GRID] ? tag : NO_TAG, INPUT_PRICE, 1);
}

Sources *sources_new(const Site *site, FlowFilter filter)
{
    Builder builder = { site, filter, MEM_NEW(Sources) };
    Error checked_already;
    PowerFlow flow;

    if (flow_find(&flow, site, filter, &checked_already))
        add_flow(&builder, &flow);
    flow_deinit(&flow);
    builder.sources->buy = add_price(&builder, "buy");
    builder.sources->sell = add_price(&builder, "sell");
    return builder.sources;
}

void sources_free(Sources *sources)
{
    if (!sources)
        return;
    for (size_t i = 0; i < sources->inputs.count; i++)
        free(sources->inputs.items[i].name);
    for (size_t i = 0; i < sources->items.count; i++) {
        free(sources->items.items[i].key);
        free(sources->items.items[i].terms.items);
    }
    free(sources->inputs.items);
    free(sources->items.items);
    free(sources);
}

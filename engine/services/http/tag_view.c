#include "tag_view.h"

#include <math.h>
#include <string.h>

#include "wattloop/base/moment.h"
#include "wattloop/rules/rules.h"
#include "wattloop/runtime/device_access.h"
#include "wattloop/site/labels.h"

static json_t *force_json(const Api *api, const TagFilter *filter)
{
    if (!filter || !filter->forced_by)
        return NULL;
    return json_pack("{so ss}", "until", moment_describe(api->clock, filter->forced_until), "who",
                     filter->forced_by);
}

json_t *tag_json(const Api *api, TagId id)
{
    const TagTable *tags = engine_site(api->engine)->tags;
    const Tag *tag = tags_get(tags, id);
    Value value = tag->quality == QUALITY_GOOD ? tag->value : VALUE_NONE;

    return json_pack("{so ss ss so so* so* ss*}", "value", value_to_json(value), "unit",
                     tag->spec->unit, "quality", quality_names[tag->quality], "time",
                     moment_describe(api->clock, tags_time(tags, id)), "last",
                     tag->quality == QUALITY_STALE ? value_to_json(tag->value) : NULL, "forced",
                     force_json(api, tag->filter), "problem",
                     tag->filter && tag->quality == QUALITY_INVALID ? tag->filter->problem : NULL);
}

static json_t *bound_json(const TagSpec *spec, double bound)
{
    return spec->kind == TAG_NUMBER && isfinite(bound) ? json_real(bound) : json_null();
}

json_t *tag_spec_json(const Site *site, TagId tag)
{
    static const char *const kinds[] = { "number", "boolean", "text" };
    const TagSpec *spec = tags_get(site->tags, tag)->spec;
    OutputLimits limits = site_output_limits(site, tag);
    json_t *choices = spec->choices ? json_array() : json_null();

    for (const char *const *choice = spec->choices; choice && *choice; choice++)
        json_array_append_new(choices, json_from_text(*choice));
    return json_pack("{ss* so ss so so so}", "label",
                     site_label(site, tags_name(site->tags, tag).text), "description",
                     json_from_text(spec->description ? spec->description : ""), "kind",
                     kinds[spec->kind], "min", bound_json(spec, fmax(spec->min, limits.min)), "max",
                     bound_json(spec, fmin(spec->max, limits.max)), "choices", choices);
}

static const char *source_of(const Site *site, TagId tag)
{
    if (declared_device_of(site, tag))
        return "device";
    for (size_t i = 0; i < site->settings.count; i++)
        if (site->settings.items[i].tag == tag)
            return "setting";
    return rules_compute(site->rules, tags_name(site->tags, tag).text) ? "computed" : "service";
}

json_t *tag_detail_json(const Api *api, TagId tag)
{
    const Site *site = engine_site(api->engine);
    const TagSpec *spec = tags_get(site->tags, tag)->spec;
    json_t *json = tag_json(api, tag);

    json_object_update_new(json, tag_spec_json(site, tag));
    json_object_set_new(json, "fitted", json_boolean(!engine_lacks_tag(api->engine, tag)));
    json_object_update_new(json,
                           json_pack("{ss ss sb sb sb sb ss?}", "source", source_of(site, tag),
                                     "poll", spec->poll == POLL_SLOW ? "slow" : "fast", "writable",
                                     spec->writable && declared_device_of(site, tag), "output",
                                     spec->output, "stored", spec->stored, "counter", spec->counter,
                                     "alarm", spec->alarm ? severity_names[spec->alarm] : NULL));
    return json;
}

static bool add_names(json_t *names, const char *list, Exchange *exchange)
{
    char *copy = mem_strdup(list), *rest = copy;
    bool known = true;

    for (const char *name; known && (name = strtok_r(rest, ", ", &rest));) {
        known = exchange_find_tag(exchange, name) != NO_TAG;
        json_object_set_new(names, name, json_true());
    }
    free(copy);
    return known;
}

static bool check_group(Exchange *exchange, const char *name)
{
    const Site *site = exchange_site(exchange);
    Suggestion suggestion = { .wrong = name };

    if (tags_has_group(site->tags, name))
        return true;
    for (size_t i = 0; i < site->devices.count; i++)
        suggestion_offer(&suggestion, site->devices.items[i].name);
    exchange_refuse(exchange, HTTP_NOT_FOUND, "no device \"%.100s\"%s", name, suggestion.text);
    return false;
}

bool tag_selection_init(TagSelection *filter, Exchange *exchange)
{
    const char *names = exchange_parameter(exchange, "names");

    *filter = (TagSelection){ .device = exchange_parameter(exchange, "device"),
                              .prefix = exchange_parameter(exchange, "prefix"),
                              .names = names ? json_object() : NULL };
    return (!filter->device || check_group(exchange, filter->device)) &&
           (!names || add_names(filter->names, names, exchange));
}

void tag_selection_deinit(TagSelection *filter)
{
    json_decref(filter->names);
}

static bool starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

bool tag_selection_passes(const TagSelection *filter, const char *name)
{
    const char *device = filter->device;

    return (!device || (starts_with(name, device) && name[strlen(device)] == '.')) &&
           (!filter->prefix || starts_with(name, filter->prefix)) &&
           (!filter->names || json_object_get(filter->names, name));
}

TagId tag_walk_next(TagWalk *walk, Exchange *exchange)
{
    const TagTable *tags = exchange_site(exchange)->tags;

    if (walk->next && (walk->next > tags_count(tags) ||
                       strcmp(tags_name(tags, walk->next - 1).text, walk->name.text) != 0)) {
        exchange_break(exchange);
        return NO_TAG;
    }
    if (walk->next == tags_count(tags))
        return NO_TAG;
    walk->name = tags_name(tags, walk->next);
    return walk->next++;
}

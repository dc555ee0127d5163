#include "plan_tags.h"

#include <math.h>

static char *full_name(const char *owner, const PlanTag *tag)
{
    return mem_format("plan.%s%s%s", owner ? owner : "", owner ? "_" : "", tag->name);
}

bool plan_tags_add(Site *site, const char *owner, const PlanTag *table, Error *error)
{
    bool ok = true;

    for (const PlanTag *tag = table; ok && tag->name; tag++) {
        TagSpec spec = { .unit = tag->unit,
                         .description = tag->description,
                         .kind = tag->kind,
                         .min = -INFINITY,
                         .max = INFINITY };
        char *name = full_name(owner, tag);
        ok = tags_add(site->tags, name, &spec, error) != NO_TAG;
        free(name);
    }
    return ok;
}

void plan_tags_find(const Site *site, const char *owner, const PlanTag *table, TagId *ids)
{
    for (size_t i = 0; table[i].name; i++) {
        char *name = full_name(owner, &table[i]);
        ids[i] = tags_find(site->tags, name, NULL);
        free(name);
    }
}

void plan_tag_set(TagTable *tags, TagId id, Value value)
{
    if (value.type == VALUE_NIL)
        tags_set(tags, id, QUALITY_STALE, value, 0, NEVER);
    else
        tags_set(tags, id, QUALITY_GOOD, value, NEVER, NEVER);
}

void plan_tag_set_whole(TagTable *tags, TagId id, double number)
{
    plan_tag_set(tags, id, isfinite(number) ? VALUE_OF_INTEGER(llround(number)) : VALUE_NONE);
}

void plan_tag_set_time(TagTable *tags, TagId id, WallTime time)
{
    plan_tag_set(tags, id, time == NEVER ? VALUE_NONE : VALUE_OF_INTEGER(time / SECOND));
}

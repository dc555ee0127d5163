/* The tags `plan.*`, of which each part of the controller has a table. */
#pragma once

#include "wattloop/site/site.h"

/* A table ends with a NULL name. */
typedef struct PlanTag {
    const char *name;
    TagKind kind;
    const char *unit, *description;
} PlanTag;

/* With an `owner`, the names are plan.OWNER_name. */
bool plan_tags_add(Site *site, const char *owner, const PlanTag *table, Error *error);
void plan_tags_find(const Site *site, const char *owner, const PlanTag *table, TagId *ids);

/* Nil, NaN and NEVER make the tag stale. */
void plan_tag_set(TagTable *tags, TagId id, Value value);
void plan_tag_set_whole(TagTable *tags, TagId id, double number);
/* In Unix seconds. */
void plan_tag_set_time(TagTable *tags, TagId id, WallTime time);

/*
 * The tag table: every value that a rule can read, with its quality and time. Tags are added while
 * a site loads, and are known by index from then on; setting one allocates nothing. Loop thread
 * only.
 */
#pragma once

#include "wattloop/profile/profile.h"

typedef uint32_t TagId;
#define NO_TAG UINT32_MAX
#define MAX_TAGS 500000
#define MAX_TAG_PART_LENGTH 63 /* of each half of GROUP.name */

/* Embedded in whoever wants to hear of a change of value or quality. Must not set tags. */
typedef struct TagWatch {
    void (*changed)(struct TagWatch *watch, TagId tag);
    struct TagWatch *next;
} TagWatch;

typedef struct TagFilter TagFilter;

/* For reading only. */
typedef struct Tag {
    Value value; /* the last good one, whatever the quality is now */
    const TagSpec *spec;
    Instant time;    /* see tags_time */
    Instant expires; /* when it goes stale */
    TagWatch *watches;
    TagFilter *filter;
    char *text;
    uint32_t group;
    uint8_t quality; /* a Quality */
    bool wanted;     /* a rule reads or drives it */
    bool awaited;    /* just after a start, or its device's return: a value may be about to come */
} Tag;

/* Stands between a tag and its source, to judge or replace the readings. Embedded in its owner. */
struct TagFilter {
    /* `reading` has changed. Call tags_publish. */
    void (*received)(TagFilter *filter);
    Tag reading;           /* its value, quality and times are the source's */
    const char *problem;   /* why the filter has made the tag invalid, or NULL */
    const char *forced_by; /* who has replaced the reading, or NULL */
    Instant forced_until;
};

typedef struct TagTable TagTable;

TagTable *tags_new(void);
void tags_free(TagTable *table);

/*
 * Adds a device's tags, in the profile's order, and then NAME.online. Gives the first one's index,
 * or NO_TAG. The profile must outlive the table.
 */
TagId tags_add_device(TagTable *table, const char *name, const Profile *profile, Error *error);
/*
 * Adds one tag named GROUP.name. Copies `spec` and its texts, but for the name. Gives NO_TAG for a
 * name that is malformed or taken.
 */
TagId tags_add(TagTable *table, const char *name, const TagSpec *spec, Error *error);

size_t tags_count(const TagTable *table);
const Tag *tags_get(const TagTable *table, TagId tag);

typedef struct TagName {
    char text[2 * MAX_TAG_PART_LENGTH + 2];
} TagName;

TagName tags_name(const TagTable *table, TagId tag);
/* The part before the dot. */
const char *tags_group_name(const TagTable *table, TagId tag);
bool tags_has_group(const TagTable *table, const char *name);
/* NO_TAG if there is none; `error`, if given, then names the nearest. */
TagId tags_find(const TagTable *table, const char *name, Error *error);
/* GROUP.name, or NO_TAG. */
TagId tags_find_in(const TagTable *table, const char *group, const char *name);

/* Nothing can be set before this. */
void tags_start(TagTable *table, Clock *clock);

/*
 * `value` counts only if the quality is good. It was measured at `time`, and goes stale at
 * `expires`. A `time` of NEVER marks a value that is always current, such as a setting.
 */
void tags_set(TagTable *table, TagId id, Quality quality, Value value, Instant time,
              Instant expires);
/* The tag as its source has set it, whatever a filter makes of that. */
Tag tags_reading(const TagTable *table, TagId id);
/* The filter starts with the tag's present value. Free its reading's value when it is done with. */
void tags_filter(TagTable *table, TagId id, TagFilter *filter);
/* As tags_set, but past the filter. */
void tags_publish(TagTable *table, TagId id, Quality quality, Value value, Instant time,
                  Instant expires);
/* Tells the watchers, although neither value nor quality has changed. */
void tags_announce(TagTable *table, TagId tag);
/* When the value was measured, or 0 if never. */
Instant tags_time(const TagTable *table, TagId tag);

/* Rules that need an awaited tag do not start until it is set or given up. */
void tags_await(TagTable *table, TagId tag, bool awaited);

/* Marks the tag as wanted, and the first time tells whoever polls it. */
void tags_want(TagTable *table, TagId tag);
void tags_on_want(TagTable *table, void (*wanted)(void *context, TagId tag), void *context);

/* Asked before a tag goes stale. It gives a later time for that, or 0. Must not set tags. */
void tags_on_expiry(TagTable *table, Instant (*reprieve)(void *context, TagId tag), void *context);

/*
 * Puts the next look for stale tags off for as long as the tags of this one's device allow, which
 * spares the loop a wake-up. Gives the time of that look.
 */
Instant tags_put_off_expiry(TagTable *table, TagId tag);

/* NO_TAG watches every tag. A watch ends with its table, or when it is removed. */
void tags_watch(TagTable *table, TagId tag, TagWatch *watch);
void tags_unwatch(TagTable *table, TagId tag, TagWatch *watch);

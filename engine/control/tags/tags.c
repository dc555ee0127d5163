/*
 * Tags sit in one array. A group is a run of them with one timer for going stale: a device's tags,
 * or one tag added alone. The timer is not moved when a value is refreshed; it fires, finds nothing
 * stale, and sets itself for the earliest expiry, which costs far less than a move per reply.
 */
#include "wattloop/tags/tags.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#include "wattloop/base/names.h"
#include "wattloop/base/text.h"

typedef struct Group {
    TagTable *table;
    char *name;
    const Profile *profile; /* NULL for a tag added alone, which has these two instead: */
    char *full_name;
    TagSpec *own_spec;
    TagId first, end;
    Timer expiry;
} Group;

struct TagTable {
    VECTOR(Tag) tags;
    VECTOR(Group *) groups;
    Names by_group_name; /* a device if there is one, else any group of that name */
    Names by_full_name;
    TagWatch *watches;
    Clock *clock;
    void (*wanted)(void *context, TagId tag);
    void *wanted_context;
    Instant (*reprieve)(void *context, TagId tag);
    void *reprieve_context;
};

static const TagSpec online_spec = {
    .name = "online",
    .unit = "",
    .description = "The device answers",
    .kind = TAG_BOOLEAN,
    .min = -INFINITY,
    .max = INFINITY,
};

TagTable *tags_new(void)
{
    return MEM_NEW(TagTable);
}

static TagSpec *spec_copy(const TagSpec *spec, const char *name)
{
    TagSpec *copy = MEM_NEW(TagSpec);
    size_t count = 0;

    *copy = *spec;
    copy->name = name;
    copy->unit = mem_strdup(spec->unit ? spec->unit : "");
    copy->description = mem_strdup(spec->description ? spec->description : "");
    copy->counts = mem_strdup(spec->counts);
    if (spec->choices) {
        while (spec->choices[count])
            count++;
        char **choices = mem_array(count + 1, sizeof(char *));
        for (size_t i = 0; i < count; i++)
            choices[i] = mem_strdup(spec->choices[i]);
        copy->choices = (const char *const *)choices;
    }
    return copy;
}

static void spec_free(TagSpec *spec)
{
    if (!spec)
        return;
    for (size_t i = 0; spec->choices && spec->choices[i]; i++)
        free((char *)spec->choices[i]);
    free((char **)spec->choices);
    free((char *)spec->unit);
    free((char *)spec->description);
    free((char *)spec->counts);
    free(spec);
}

void tags_free(TagTable *table)
{
    if (!table)
        return;
    for (size_t i = 0; i < table->tags.count; i++)
        free(table->tags.items[i].text);
    for (size_t i = 0; i < table->groups.count; i++) {
        Group *group = table->groups.items[i];
        timer_stop(&group->expiry);
        spec_free(group->own_spec);
        free(group->full_name);
        free(group->name);
        free(group);
    }
    names_deinit(&table->by_group_name);
    names_deinit(&table->by_full_name);
    free(table->groups.items);
    free(table->tags.items);
    free(table);
}

/* Device names may also hold capitals and hyphens; tags["my-device.soc"] reads such a one. */
static bool is_group_name(const char *name, size_t length)
{
    static const char allowed[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-";

    return length > 0 && length <= MAX_TAG_PART_LENGTH && strspn(name, allowed) == length;
}

static bool has_room(const TagTable *table, size_t count, Error *error)
{
    return table->tags.count + count <= MAX_TAGS ||
           error_set(error, "the site has more than the limit of %d tags", MAX_TAGS);
}

static Group *add_group(TagTable *table, const char *name, size_t length)
{
    Group *group = MEM_NEW(Group);

    group->table = table;
    group->name = mem_format("%.*s", (int)length, name);
    group->first = group->end = (TagId)table->tags.count;
    *VECTOR_PUSH(table->groups) = group;
    if (!names_get(&table->by_group_name, group->name))
        names_put(&table->by_group_name, group->name, group);
    return group;
}

static void add_tag(TagTable *table, Group *group, const TagSpec *spec)
{
    Tag *tag = VECTOR_PUSH(table->tags);

    tag->spec = spec;
    tag->group = (uint32_t)table->groups.count - 1;
    tag->expires = NEVER;
    if (spec->kind == TAG_TEXT)
        tag->text = mem_array(VALUE_TEXT_SIZE, 1);
    group->end++;
}

TagId tags_add_device(TagTable *table, const char *name, const Profile *profile, Error *error)
{
    if (!is_group_name(name, strlen(name))) {
        error_format(error, "", "a device's name is up to %d letters, digits, _ and -",
                     MAX_TAG_PART_LENGTH);
        return NO_TAG;
    }
    if (tags_has_group(table, name)) {
        error_format(error, "", "tags named \"%s.*\" are already declared", name);
        return NO_TAG;
    }
    if (!has_room(table, profile_tag_count(profile) + 1, error))
        return NO_TAG;

    Group *group = add_group(table, name, strlen(name));
    group->profile = profile;
    for (size_t i = 0; i < profile_tag_count(profile); i++)
        add_tag(table, group, profile_tag(profile, i));
    add_tag(table, group, &online_spec);
    return group->first;
}

TagId tags_add(TagTable *table, const char *name, const TagSpec *spec, Error *error)
{
    const char *dot = strchr(name, '.');

    if (!dot || !is_group_name(name, (size_t)(dot - name)) || !text_is_snake_case(dot + 1) ||
        strlen(dot + 1) > MAX_TAG_PART_LENGTH) {
        error_format(error, "",
                     "\"%s\" is not a tag's name; write GROUP.name in snake_case, such as "
                     "\"site.net_power\", with up to %d letters in each part",
                     name, MAX_TAG_PART_LENGTH);
        return NO_TAG;
    }
    if (tags_find(table, name, NULL) != NO_TAG) {
        error_format(error, "", "there is already a tag \"%s\"", name);
        return NO_TAG;
    }
    if (!has_room(table, 1, error))
        return NO_TAG;

    Group *group = add_group(table, name, (size_t)(dot - name));
    group->full_name = mem_strdup(name);
    group->own_spec = spec_copy(spec, group->full_name + (dot - name) + 1);
    names_put(&table->by_full_name, group->full_name, group);
    add_tag(table, group, group->own_spec);
    return group->first;
}

size_t tags_count(const TagTable *table)
{
    return table->tags.count;
}

const Tag *tags_get(const TagTable *table, TagId tag)
{
    return &table->tags.items[tag];
}

const char *tags_group_name(const TagTable *table, TagId tag)
{
    return table->groups.items[tags_get(table, tag)->group]->name;
}

TagName tags_name(const TagTable *table, TagId tag)
{
    const char *group = tags_group_name(table, tag), *own = tags_get(table, tag)->spec->name;
    TagName name;
    char *dot = mempcpy(name.text, group, strnlen(group, MAX_TAG_PART_LENGTH));

    *dot = '.';
    *(char *)mempcpy(dot + 1, own, strnlen(own, MAX_TAG_PART_LENGTH)) = '\0';
    return name;
}

bool tags_has_group(const TagTable *table, const char *name)
{
    return names_get(&table->by_group_name, name) != NULL;
}

/* Within the right group if it exists, so that a long group name does not hide a wrong tag. */
static void refuse_name(const TagTable *table, const char *name, const char *group_name,
                        Error *error)
{
    bool known_group = tags_has_group(table, group_name);
    const char *dot = strchr(name, '.');
    Suggestion suggestion = { .wrong = known_group && dot ? dot + 1 : name };
    TagId nearest = NO_TAG;

    for (TagId tag = 0; tag < table->tags.count; tag++) {
        if (known_group && strcmp(tags_group_name(table, tag), group_name) != 0)
            continue;
        Suggestion before = suggestion;
        TagName full = tags_name(table, tag);
        suggestion_offer(&suggestion,
                         known_group && dot ? tags_get(table, tag)->spec->name : full.text);
        if (strcmp(suggestion.text, before.text) != 0)
            nearest = tag;
    }
    const Group *group = names_get(&table->by_group_name, group_name);
    if (nearest != NO_TAG)
        error_with_code(error, ERROR_MISSPELT, name, "no tag \"%s\" (did you mean \"%s\"?)", name,
                        tags_name(table, nearest).text);
    else if (group && group->profile)
        error_format(error, name, "no tag \"%s\" (`wattloop drivers %s` lists them)", name,
                     profile_name(group->profile));
    else if (dot && !group)
        error_format(error, name, "no tag \"%s\" (the site has no device \"%s\")", name,
                     group_name);
    else
        error_format(error, name, "no tag \"%s\"%s", name, dot ? "" : " (write DEVICE.name)");
}

TagId tags_find(const TagTable *table, const char *name, Error *error)
{
    const Group *group = names_get(&table->by_full_name, name);
    size_t length = strcspn(name, ".");
    char group_name[MAX_TAG_PART_LENGTH + 2];

    if (group)
        return group->first;
    snprintf(group_name, sizeof(group_name), "%.*s", (int)length, name);
    group = names_get(&table->by_group_name, group_name);
    if (group && group->profile && name[length]) {
        if (strcmp(name + length + 1, online_spec.name) == 0)
            return group->end - 1;
        int index = profile_find_tag(group->profile, name + length + 1);
        if (index >= 0)
            return group->first + (TagId)index;
    }
    if (error)
        refuse_name(table, name, group_name, error);
    return NO_TAG;
}

TagId tags_find_in(const TagTable *table, const char *group, const char *name)
{
    TagName full;

    snprintf(full.text, sizeof(full.text), "%s.%s", group, name);
    return tags_find(table, full.text, NULL);
}

void tags_announce(TagTable *table, TagId tag)
{
    for (TagWatch *watch = table->tags.items[tag].watches; watch; watch = watch->next)
        watch->changed(watch, tag);
    for (TagWatch *watch = table->watches; watch; watch = watch->next)
        watch->changed(watch, tag);
}

static void ask_for_reprieve(const TagTable *table, TagId id)
{
    Tag *tag = &table->tags.items[id];
    Instant later = table->reprieve ? table->reprieve(table->reprieve_context, id) : 0;

    if (!later)
        return;
    tag->expires = later;
    if (tag->filter)
        tag->filter->reading.expires = later;
}

static void expire_group(void *context)
{
    Group *group = context;
    Instant now = clock_now(group->table->clock), next = NEVER;

    for (TagId id = group->first; id < group->end; id++) {
        Tag *tag = &group->table->tags.items[id];
        if (tag->expires <= now)
            ask_for_reprieve(group->table, id);
        if (tag->expires > now) {
            next = MIN_OF(next, tag->expires);
            continue;
        }
        tag->expires = NEVER;
        tag->quality = QUALITY_STALE;
        tags_announce(group->table, id);
    }
    timer_start_at(&group->expiry, next);
}

Instant tags_put_off_expiry(TagTable *table, TagId tag)
{
    Group *group = table->groups.items[tags_get(table, tag)->group];
    Instant next = NEVER;

    for (TagId id = group->first; id < group->end; id++)
        next = MIN_OF(next, table->tags.items[id].expires);
    timer_start_at(&group->expiry, next);
    return next;
}

void tags_start(TagTable *table, Clock *clock)
{
    table->clock = clock;
    for (size_t i = 0; i < table->groups.count; i++)
        timer_init(&table->groups.items[i]->expiry, clock, expire_group, table->groups.items[i]);
}

static void store_value(Tag *tag, Value value)
{
    if (value.type == VALUE_TEXT) {
        /* Only a computed tag, whose kind is not declared, can lack its buffer. */
        if (!tag->text)
            tag->text = mem_array(VALUE_TEXT_SIZE, 1);
        text_copy(tag->text, VALUE_TEXT_SIZE, value.text);
        value.text = tag->text;
    }
    tag->value = value;
}

static void note_time(const TagTable *table, Tag *tag, Quality quality, Instant time)
{
    if (quality == QUALITY_GOOD)
        tag->time = time;
    else if (tag->time == NEVER)
        tag->time = clock_now(table->clock);
}

void tags_publish(TagTable *table, TagId id, Quality quality, Value value, Instant time,
                  Instant expires)
{
    Tag *tag = &table->tags.items[id];
    bool good = quality == QUALITY_GOOD;
    bool changed =
        tag->quality != quality || tag->awaited || (good && !value_equal(tag->value, value));

    note_time(table, tag, quality, time);
    if (expires < tag->expires)
        timer_start_by(&table->groups.items[tag->group]->expiry, expires);
    tag->expires = expires;
    if (!changed)
        return;
    if (good)
        store_value(tag, value);
    tag->quality = (uint8_t)quality;
    tag->awaited = false;
    tags_announce(table, id);
}

OUT_OF_LINE static void hand_to_filter(TagTable *table, TagId id, Quality quality, Value value,
                                       Instant time, Instant expires)
{
    TagFilter *filter = table->tags.items[id].filter;

    note_time(table, &filter->reading, quality, time);
    if (quality == QUALITY_GOOD)
        value_keep(&filter->reading.value, value);
    filter->reading.quality = (uint8_t)quality;
    filter->reading.expires = expires;
    filter->received(filter);
}

/* Whether a number of the same type follows a good one, as it nearly always does. */
static bool is_routine(const Tag *tag, Quality quality, Value value, Instant expires)
{
    return quality == QUALITY_GOOD && tag->quality == QUALITY_GOOD && !tag->awaited &&
           value.type == tag->value.type && value_is_number(value) && expires >= tag->expires;
}

void tags_set(TagTable *table, TagId id, Quality quality, Value value, Instant time,
              Instant expires)
{
    Tag *tag = &table->tags.items[id];

    if (tag->filter) {
        hand_to_filter(table, id, quality, value, time, expires);
    } else if (!is_routine(tag, quality, value, expires)) {
        tags_publish(table, id, quality, value, time, expires);
    } else {
        tag->time = time;
        tag->expires = expires;
        if (value.type == VALUE_REAL ? value.real == tag->value.real
                                     : value.integer == tag->value.integer)
            return;
        tag->value = value;
        tags_announce(table, id);
    }
}

Tag tags_reading(const TagTable *table, TagId id)
{
    const Tag *tag = &table->tags.items[id];
    Tag reading = tag->filter ? tag->filter->reading : *tag;

    reading.awaited = tag->awaited;
    if (tag->filter && reading.expires <= clock_now(table->clock)) {
        reading.quality = QUALITY_STALE;
        reading.expires = NEVER;
    }
    return reading;
}

void tags_filter(TagTable *table, TagId id, TagFilter *filter)
{
    Tag *tag = &table->tags.items[id];

    filter->reading = (Tag){ .time = tag->time, .expires = tag->expires, .quality = tag->quality };
    value_keep(&filter->reading.value, tag->value);
    tag->filter = filter;
}

Instant tags_time(const TagTable *table, TagId tag)
{
    Instant time = tags_get(table, tag)->time;

    return time == NEVER ? clock_now(table->clock) : time;
}

void tags_await(TagTable *table, TagId tag, bool awaited)
{
    if (table->tags.items[tag].awaited == awaited)
        return;
    table->tags.items[tag].awaited = awaited;
    if (!awaited)
        tags_announce(table, tag);
    for (TagWatch *watch = table->tags.items[tag].watches; awaited && watch; watch = watch->next)
        watch->changed(watch, tag);
}

void tags_want(TagTable *table, TagId tag)
{
    if (table->tags.items[tag].wanted)
        return;
    table->tags.items[tag].wanted = true;
    if (table->wanted)
        table->wanted(table->wanted_context, tag);
}

void tags_on_want(TagTable *table, void (*wanted)(void *context, TagId tag), void *context)
{
    table->wanted = wanted;
    table->wanted_context = context;
}

void tags_on_expiry(TagTable *table, Instant (*reprieve)(void *context, TagId tag), void *context)
{
    table->reprieve = reprieve;
    table->reprieve_context = context;
}

static TagWatch **watch_list(TagTable *table, TagId tag)
{
    return tag == NO_TAG ? &table->watches : &table->tags.items[tag].watches;
}

void tags_watch(TagTable *table, TagId tag, TagWatch *watch)
{
    watch->next = *watch_list(table, tag);
    *watch_list(table, tag) = watch;
}

void tags_unwatch(TagTable *table, TagId tag, TagWatch *watch)
{
    for (TagWatch **link = watch_list(table, tag); *link; link = &(*link)->next) {
        if (*link == watch) {
            *link = watch->next;
            return;
        }
    }
}

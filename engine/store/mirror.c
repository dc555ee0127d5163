#include "mirror.h"

#include <string.h>

#include "wattloop/base/json_text.h"
#include "wattloop/base/memory.h"

typedef struct Kind {
    char *name;
    Names records;
    size_t deleted;
} Kind;

char *stored_text(const json_t *value)
{
    return json_dumps(value, JSON_PRINT_EXACTLY);
}

char *stored_text_amended(const char *text, const char *member, Value value)
{
    const char *colon = strrchr(text, ':');
    size_t length = strlen(member), kept = colon ? (size_t)(colon + 1 - text) : 0;

    /* With no quote after it, and only one bracket, the colon is in the outermost object. */
    if (kept < length + 4 || strcmp(colon + strcspn(colon, "\"]}"), "}") != 0)
        return NULL;
    const char *name = colon - 1 - length;
    if (strncmp(name - 2, ",\"", 2) != 0 || strncmp(name, member, length) != 0)
        return NULL;
    Buffer amended = { 0 };
    buffer_add(&amended, text, (size_t)(name - 2 - text));
    json_text_add(&amended, member, value);
    json_text_end(&amended, '}');
    return amended.data;
}

json_t *stored_value(const char *text)
{
    return json_loads(text, JSON_READ_ALL, NULL);
}

Record *record_new(const char *kind, const char *key, const char *value)
{
    size_t kind_size = strlen(kind) + 1, key_size = strlen(key) + 1;
    size_t value_size = value ? strlen(value) + 1 : 0;
    Record *record = mem_array(1, sizeof(Record) + kind_size + key_size + value_size);

    record->references = 1;
    memcpy(record->kind, kind, kind_size);
    record->key = memcpy(record->kind + kind_size, key, key_size);
    if (value)
        record->value = memcpy(record->key + key_size, value, value_size);
    return record;
}

Record *record_hold(Record *record)
{
    record->references++;
    return record;
}

void record_drop(Record *record)
{
    if (record && --record->references == 0)
        free(record);
}

void records_clear(Records *records)
{
    for (size_t i = 0; i < records->count; i++)
        record_drop(records->items[i]);
    free(records->items);
    *records = (Records){ 0 };
}

void mirror_deinit(Mirror *mirror)
{
    for (size_t i = 0; i < mirror->kinds.capacity; i++) {
        Kind *kind = mirror->kinds.slots[i].item;
        if (!kind)
            continue;
        for (size_t j = 0; j < kind->records.capacity; j++)
            record_drop(kind->records.slots[j].item);
        names_deinit(&kind->records);
        free(kind->name);
        free(kind);
    }
    names_deinit(&mirror->kinds);
}

Record *mirror_find(const Mirror *mirror, const char *kind_name, const char *key)
{
    const Kind *kind = names_get(&mirror->kinds, kind_name);

    return kind ? names_get(&kind->records, key) : NULL;
}

static void sweep(Kind *kind)
{
    Names kept = { 0 };

    for (size_t i = 0; i < kind->records.capacity; i++) {
        Record *record = kind->records.slots[i].item;
        if (record && record->value)
            names_put(&kept, record->key, record);
        else
            record_drop(record);
    }
    names_deinit(&kind->records);
    kind->records = kept;
    kind->deleted = 0;
}

void mirror_put(Mirror *mirror, Record *record)
{
    Kind *kind = names_get(&mirror->kinds, record->kind);

    if (!kind) {
        kind = MEM_NEW(Kind);
        kind->name = mem_strdup(record->kind);
        names_put(&mirror->kinds, kind->name, kind);
    }
    Record *old = names_get(&kind->records, record->key);
    names_put(&kind->records, record->key, record);
    kind->deleted += !record->value;
    kind->deleted -= old && !old->value;
    record_drop(old);
    if (kind->deleted > 16 + kind->records.count / 2)
        sweep(kind);
}

static void collect(const Kind *kind, Records *records)
{
    for (size_t i = 0; kind && i < kind->records.capacity; i++) {
        Record *record = kind->records.slots[i].item;
        if (record && record->value)
            *VECTOR_PUSH(*records) = record_hold(record);
    }
}

void mirror_collect(const Mirror *mirror, const char *kind, Records *records)
{
    if (kind)
        collect(names_get(&mirror->kinds, kind), records);
    for (size_t i = 0; !kind && i < mirror->kinds.capacity; i++)
        collect(mirror->kinds.slots[i].item, records);
}

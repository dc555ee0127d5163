/* An alarm as JSON: for the store, and for people. */
#include "alarm.h"

#include <string.h>

#include "wattloop/base/moment.h"
#include "wattloop/base/text.h"

/* By OwnerKind: what stands before the owner's name in a record. */
static const char *const owner_prefixes[] = {
    "", "device:", "output:", "rule:", "schedule:", "tag:"
};

bool alarm_is_quiet(const Alarm *alarm)
{
    return !alarm->active && alarm->acknowledged && !alarm->told && !alarm->owes_state &&
           !alarm->shelved_until;
}

void alarm_keep_remark(json_t **kept, json_t *remark)
{
    json_t *old = *kept;

    *kept = json_object_size(remark) ? json_incref(remark) : NULL;
    json_decref(old);
}

/* Each counts for as long as what it was made with. */
static void add_remarks(const Alarm *alarm, json_t *object)
{
    if (alarm->acknowledged && alarm->acknowledgement)
        json_object_set(object, "acknowledgement", alarm->acknowledgement);
    if (alarm->shelved_until && alarm->shelving)
        json_object_set(object, "shelving", alarm->shelving);
}

void alarm_save(Alarm *alarm)
{
    const Clock *clock = alarm->alarms->clock;
    json_t *record = NULL;

    alarm->pending_saved = alarm->pending_since != 0;
    if (!alarm_is_quiet(alarm) || alarm->pending_saved)
        record = json_pack(
            "{ss+ ss ss ss sb sb sb sb sI sI sI so so so}", "source",
            owner_prefixes[alarm->owner_kind], alarm->owner_name, "message", alarm->message,
            "severity", severity_names[alarm->severity], "peak", severity_names[alarm->peak],
            "active", alarm->active, "acknowledged", alarm->acknowledged, "told", alarm->told,
            "owes_state", alarm->owes_state, "raised_ms", (json_int_t)(alarm->raised / MILLISECOND),
            "cleared_ms", (json_int_t)(alarm->cleared / MILLISECOND), "remind_ms",
            (json_int_t)(alarm->remind / MILLISECOND), "told_ms",
            moment_to_json(clock, alarm->last_told), "shelved_until_ms",
            moment_to_json(clock, alarm->shelved_until), "saved_ms",
            moment_to_json(clock, clock_now(clock)));
    if (alarm->pending_saved)
        json_object_set_new(record, "pending_since_ms",
                            moment_to_json(clock, alarm->pending_since));
    if (record)
        add_remarks(alarm, record);
    store_put(alarm->alarms->store, "alarm", alarm->name, record);
}

void alarms_clock_stepped(const Alarms *alarms)
{
    for (size_t i = 0; i < alarms->all.count; i++)
        alarm_save(alarms->all.items[i]);
    shelves_save(alarms);
}

static void restore_texts(Alarm *alarm, const json_t *record)
{
    const char *owner = "", *message = "";

    json_unpack((json_t *)record, "{s?s s?s}", "source", &owner, "message", &message);
    for (size_t kind = 0; kind < COUNT_OF(owner_prefixes); kind++)
        if (strncmp(owner, owner_prefixes[kind], strlen(owner_prefixes[kind])) == 0)
            alarm->owner_kind = (OwnerKind)kind;
    free(alarm->owner_name);
    free(alarm->message);
    alarm->owner_name = mem_strdup(owner + strlen(owner_prefixes[alarm->owner_kind]));
    alarm->message = mem_strdup(message);
}

static int64_t microseconds_at(const json_t *record, const char *key)
{
    return json_integer_value(json_object_get(record, key)) * MILLISECOND;
}

static Severity severity_at(const json_t *record, const char *key)
{
    const char *name = json_string_value(json_object_get(record, key));
    int severity = text_index(severity_names, name ? name : "");

    return severity > SEVERITY_INFO ? (Severity)severity : SEVERITY_INFO;
}

void alarm_restore(Alarm *alarm, const json_t *record)
{
    const Clock *clock = alarm->alarms->clock;
    Duration shelving_left =
        microseconds_at(record, "shelved_until_ms") - microseconds_at(record, "saved_ms");

    restore_texts(alarm, record);
    alarm_keep_remark(&alarm->acknowledgement, json_object_get(record, "acknowledgement"));
    alarm_keep_remark(&alarm->shelving, json_object_get(record, "shelving"));
    alarm->severity = severity_at(record, "severity");
    alarm->peak = severity_at(record, "peak");
    alarm->active = json_is_true(json_object_get(record, "active"));
    alarm->logged = alarm->active;
    alarm->acknowledged = json_is_true(json_object_get(record, "acknowledged"));
    alarm->told = json_is_true(json_object_get(record, "told"));
    alarm->owes_state = json_is_true(json_object_get(record, "owes_state"));
    alarm->raised = microseconds_at(record, "raised_ms");
    alarm->cleared = microseconds_at(record, "cleared_ms");
    alarm->remind = microseconds_at(record, "remind_ms");
    alarm->pending_since = moment_from_json(clock, json_object_get(record, "pending_since_ms"), 0);
    alarm->pending_saved = alarm->pending_since != 0;
    alarm->last_told = moment_from_json(clock, json_object_get(record, "told_ms"), 0);
    alarm->shelved_until =
        moment_from_json(clock, json_object_get(record, "shelved_until_ms"), shelving_left);
}

static json_t *describe_time(WallTime time)
{
    return time ? json_string(wall_text(time).text) : json_null();
}

static json_t *describe(const Alarm *alarm)
{
    json_t *json = json_pack("{ss ss ss sb sb sb so so so}", "name", alarm->name, "severity",
                             severity_names[alarm->severity], "message", alarm->message, "active",
                             alarm->active, "acknowledged", alarm->acknowledged, "chattering",
                             alarm->chattering, "raised", describe_time(alarm->raised), "cleared",
                             describe_time(alarm->active ? 0 : alarm->cleared), "shelved_until",
                             moment_describe(alarm->alarms->clock, alarm->shelved_until));

    add_remarks(alarm, json);
    return json;
}

static int compare_urgency(const void *left, const void *right)
{
    const Alarm *a = *(const Alarm *const *)left, *b = *(const Alarm *const *)right;

    if (a->active != b->active)
        return b->active - a->active;
    if (a->severity != b->severity)
        return (int)b->severity - (int)a->severity;
    return strverscmp(a->name, b->name);
}

json_t *alarms_describe(const Alarms *alarms)
{
    const Alarm **shown = mem_array(alarms->all.count, sizeof(Alarm *));
    json_t *list = json_array();
    size_t count = 0;

    for (size_t i = 0; i < alarms->all.count; i++)
        if (!alarm_is_quiet(alarms->all.items[i]))
            shown[count++] = alarms->all.items[i];
    qsort(shown, count, sizeof(Alarm *), compare_urgency);
    for (size_t i = 0; i < count; i++)
        json_array_append_new(list, describe(shown[i]));
    free(shown);
    return list;
}

/* Reads and log downloads, which change nothing and so work in a dry run too. */
#include "device_access_private.h"

#include <stdio.h>

#include "wattloop/base/fields.h"
#include "wattloop/base/rate.h"

/* A device does one job at a time, so a long read is cut up to let the rules' writes through. */
#define TAGS_PER_JOB 16
#define READ_JOURNAL_PERIOD MINUTE
#define MAX_RECORDS 1000000000

static const char *remark_on(const TagSpec *spec, const Reading *reading, bool fitted)
{
    if (!fitted || spec->write_only)
        return fitted ? "write only" : "not fitted";
    if (reading->quality != QUALITY_GOOD)
        return reading->quality == QUALITY_UNKNOWN ? "no reply" : "invalid";
    return spec->alarm && reading->value.boolean ? severity_names[spec->alarm] : "";
}

json_t *reading_describe(const TagSpec *spec, const Reading *reading, bool fitted)
{
    bool good = reading->quality == QUALITY_GOOD;

    return json_pack("{so ss ss ss}", "value", value_to_json(good ? reading->value : VALUE_NONE),
                     "unit", spec->unit, "quality", quality_names[reading->quality], "remark",
                     remark_on(spec, reading, fitted));
}

static bool check_read(const json_t *request, Error *error)
{
    const json_t *tags = json_object_get(request, "tags");
    bool sound = !tags || json_is_array(tags);

    for (size_t i = 0; i < json_array_size(tags); i++)
        sound &= json_is_string(json_array_get(tags, i));
    return fields_known(request, KEYS("tags"), error) &&
           (sound || error_set(error, "tags must be a list of names"));
}

static const json_t *named_tags(const DeviceAccess *access)
{
    const json_t *tags = json_object_get(access->request, "tags");

    return json_array_size(tags) ? tags : NULL;
}

static size_t chosen_count(const DeviceAccess *access)
{
    return named_tags(access) ? json_array_size(named_tags(access)) : access->tag_count;
}

static size_t chosen_tag(const DeviceAccess *access, size_t position)
{
    const char *name = json_string_value(json_array_get(named_tags(access), position));

    return name ? (size_t)profile_find_tag(access_profile(access), name) : position;
}

static bool admit_read(DeviceAccess *access, Error *error)
{
    Instant now = clock_now(access->engine->context.clock);
    size_t index;
    json_t *name;

    json_array_foreach (named_tags(access), index, name)
        if (profile_need_tag(access_profile(access), json_string_value(name), error) < 0)
            return false;
    json_object_update_new(access->result,
                           json_pack("{s{} sf}", "tags", "poll_seconds",
                                     duration_seconds(access->device->config->poll)));
    if (rate_take(&access->device->reads_journalled, now, 1, READ_JOURNAL_PERIOD))
        access_begin_entry(access, "read", NULL, NULL);
    return true;
}

static void on_read(void *context, Outcome outcome, const char *message)
{
    DeviceAccess *access = context;
    const SiteDevice *device = access->device;
    size_t end = MIN_OF(access->position + TAGS_PER_JOB, chosen_count(access));

    for (; outcome == OUTCOME_DONE && access->position < end; access->position++) {
        size_t tag = chosen_tag(access, access->position);
        const TagSpec *spec = profile_tag(access_profile(access), tag);
        bool fitted = device->links->has_tag(device->link, tag);
        if (fitted || named_tags(access))
            json_object_set_new(json_object_get(access->result, "tags"), spec->name,
                                reading_describe(spec, &access->readings[tag], fitted));
    }
    if (outcome == OUTCOME_DONE && end < chosen_count(access) && access->client.done)
        timer_start(&access->step, 0);
    else
        access_done(access, outcome, outcome == OUTCOME_DONE ? "" : message);
}

static void step_read(DeviceAccess *access)
{
    const SiteDevice *device = access->device;
    size_t end = MIN_OF(access->position + TAGS_PER_JOB, chosen_count(access));
    bool *flags = mem_array(access->tag_count, sizeof(bool));

    for (size_t position = access->position; position < end; position++)
        flags[chosen_tag(access, position)] = true;
    device->links->read(device->link, flags, on_read, access);
    free(flags);
}

const AccessActions access_to_read = { check_read, admit_read, step_read };

static bool check_log(const json_t *request, Error *error)
{
    const char *name;
    int limit;

    return fields_known(request, KEYS("name", "limit"), error) &&
           field_required(request, "name", error) && field_text(request, "name", &name, error) &&
           field_integer(request, "limit", 1, MAX_RECORDS, &limit, error);
}

static bool admit_log(DeviceAccess *access, Error *error)
{
    const char *name = access_text(access->request, "name");

    if (!profile_check_log(access_profile(access), name, error))
        return false;
    access_begin_entry(access, "log", name, NULL);
    return true;
}

static bool on_record(void *context, const json_t *record, size_t total)
{
    DeviceAccess *access = context;
    const json_t *limit = json_object_get(access->request, "limit");

    if (!access->client.done)
        return false;
    access->lagged = !access->client.line(
        access->client.context, json_pack("{sO sI}", "record", record, "total", (json_int_t)total));
    access->position += !access->lagged;
    return !access->lagged && (!limit || (double)access->position < json_number_value(limit));
}

static void on_log_done(void *context, Outcome outcome, const char *message)
{
    DeviceAccess *access = context;
    char count[64];

    snprintf(count, sizeof(count), "%zu record%s%s", access->position,
             access->position == 1 ? "" : "s",
             access->client.done ? "" : ", until the client left");
    if (access->lagged)
        access_done(access, OUTCOME_REFUSED, "the records were not taken as fast as they came");
    else
        access_done(access, outcome, outcome == OUTCOME_DONE ? count : message);
}

static void step_log(DeviceAccess *access)
{
    const SiteDevice *device = access->device;
    const char *name = access_text(access->request, "name");
    const json_t *log = json_object_get(profile_logs(access_profile(access)), name);

    if (access->client.done)
        access->client.line(access->client.context,
                            json_pack("{sO}", "columns", json_object_get(log, "columns")));
    device->links->read_log(device->link, name, on_record, on_log_done, access);
}

const AccessActions access_to_log = { check_log, admit_log, step_log };

bool engine_lacks_tag(const Engine *engine, TagId tag)
{
    const SiteDevice *device = site_devices_find(engine->devices, tag);

    return device && site_device_lacks(device, tag);
}

static bool lacks_tag(const void *engine, TagId tag)
{
    return engine_lacks_tag(engine, tag);
}

FlowFilter engine_flow_filter(const Engine *engine)
{
    return (FlowFilter){ engine ? lacks_tag : NULL, engine };
}

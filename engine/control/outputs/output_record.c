/*
 * What outputs keep in the store. A claim holds all that a release needs, the device's settings
 * too, so that it can be honoured when the site has changed or no longer loads.
 */
#include "output.h"

#include <stdio.h>
#include <string.h>

#include "wattloop/base/moment.h"

void output_update_release(Output *output)
{
    const TagSpec *spec = output_spec(output);
    Value safe = output->limits.safe.type != VALUE_NIL ? output->limits.safe : spec->safe;

    if (!spec->output && !spec->write_only && safe.type == VALUE_NIL)
        return;
    output->claim.restores = false;
    value_keep(&output->claim.release_to, spec->output ? VALUE_NONE : safe);
}

json_t *output_place(const Output *output)
{
    const DeviceConfig *config = output->device->config;

    return json_pack("{ss ss ss ss si}", "device", output->device->name, "tag",
                     output_spec(output)->name, "driver", profile_name(config->profile), "address",
                     config->line.address, "unit", config->unit);
}

json_t *outputs_place(const Outputs *outputs, TagId tag)
{
    const Output *output = outputs_find(outputs, tag);

    return output ? output_place(output) : NULL;
}

void output_save_claim(const Output *output)
{
    json_t *claim = output_claimed(output) ? output_place(output) : NULL;

    if (claim)
        json_object_update_new(claim,
                               json_pack("{sO so sb}", "settings", output->device->config->settings,
                                         "release_to", value_to_json(output->claim.release_to),
                                         "restores", output->claim.restores));
    if (claim && output->claim.restores && output->extras)
        json_object_set_new(claim, "held", value_to_json(output->extras->held));
    store_put(output->outputs->context->store, "claim", output->key, claim);
}

/* This follows each write, and making the whole claim anew would be a good part of its cost. */
void output_save_held(const Output *output)
{
    if (!store_amend(output->outputs->context->store, "claim", output->key, "held",
                     output->extras->held))
        output_save_claim(output);
}

typedef struct StoredClaim {
    const char *device, *tag, *driver, *address;
    int unit, restores;
    json_t *settings, *release_to, *held;
} StoredClaim;

static bool read_place(json_t *record, StoredClaim *claim)
{
    return json_unpack(record, "{ss ss ss ss si}", "device", &claim->device, "tag", &claim->tag,
                       "driver", &claim->driver, "address", &claim->address, "unit",
                       &claim->unit) == 0;
}

/* The claimed tag's index in a profile, or -1. */
static int index_in(const Profile *profile, const StoredClaim *claim)
{
    int index = profile_find_tag(profile, claim->tag);

    return index >= 0 && profile_tag(profile, (size_t)index)->writable ? index : -1;
}

static bool is_same_kind(const DeclaredDevice *declared, const StoredClaim *claim)
{
    return declared && !declared->config.read_only &&
           strcmp(profile_name(declared->config.profile), claim->driver) == 0 &&
           index_in(declared->config.profile, claim) >= 0;
}

static bool can_release(const Profile *profile, const StoredClaim *claim)
{
    int index = index_in(profile, claim);
    Value value = value_from_json(claim->release_to);
    Error error;

    return index >= 0 && (profile_tag(profile, (size_t)index)->output ||
                          profile_check_write(profile, (size_t)index, value, &value, &error));
}

static bool is_same_device(const DeclaredDevice *declared, const StoredClaim *claim)
{
    if (!declared || declared->config.read_only || declared->config.unit != claim->unit)
        return false;
    LineConfig claimed = { .kind = declared->config.line.kind, .address = claim->address };
    return line_config_same_line(&declared->config.line, &claimed) &&
           (is_same_kind(declared, claim) || can_release(declared->config.profile, claim));
}

/* By its address, so that a device keeps its claims when it is given another name or driver. */
static const DeclaredDevice *find_device(const Site *site, const StoredClaim *claim)
{
    const DeclaredDevice *named = declared_device_named(site, claim->device);

    if (is_same_device(named, claim))
        return named;
    for (size_t i = 0; i < site->devices.count; i++)
        if (is_same_device(&site->devices.items[i], claim))
            return &site->devices.items[i];
    return NULL;
}

TagId output_tag_at(const Site *site, json_t *place)
{
    StoredClaim claim = { 0 };
    const DeclaredDevice *declared = read_place(place, &claim) ? find_device(site, &claim) : NULL;

    return declared ? declared->first_tag + (TagId)index_in(declared->config.profile, &claim)
                    : NO_TAG;
}

/* What is kept under an output's name goes along when its device is given another. */
static void follow_rename(Store *store, const StoredClaim *claim, const char *device)
{
    char *old = mem_format("%s.%s", claim->device, claim->tag);
    char *new = mem_format("%s.%s", device, claim->tag);
    json_t *history = store_get(store, "output", old),
           *override = store_get(store, "override", old);

    store_put(store, "output", old, NULL);
    store_put(store, "output", new, history);
    /* Release 0.1.0 stored an override by its name alone. */
    if (override && !json_object_get(override, "place")) {
        store_put(store, "override", old, NULL);
        store_put(store, "override", new, json_incref(override));
    }
    json_decref(override);
    free(new);
    free(old);
}

static SiteDevice *device_for(Outputs *outputs, const DeclaredDevice *declared,
                              const StoredClaim *claim, Error *error)
{
    SiteDevice *device = declared ? site_devices_find(outputs->devices, declared->first_tag) : NULL;

    if (device)
        return device;
    return site_devices_retired(outputs->devices, declared ? declared->name : claim->device,
                                declared ? declared->config.settings : claim->settings, error);
}

static Output *take_claim(Outputs *outputs, const DeclaredDevice *declared,
                          const StoredClaim *claim, Error *error)
{
    SiteDevice *device = device_for(outputs, declared, claim, error);
    int index = device ? index_in(device->config->profile, claim) : -1;

    if (index < 0) {
        if (device)
            error_format(error, "", "its driver no longer has that tag");
        return NULL;
    }
    Output *output = output_on_device(outputs, device, (size_t)index);
    if (!output_claimed(output)) {
        output->state = output_busy(output) ? OUTPUT_WRITING : OUTPUT_CLAIMED;
        output->claim.restores = claim->restores;
        value_keep(&output->claim.release_to, value_from_json(claim->release_to));
        output_set_release_reason(output, declared ? "it was left held, and no rule asks for it"
                                                   : "its device is no longer in the site");
        if (claim->held)
            value_keep(&output_extras(output)->held, value_from_json(claim->held));
    }
    if (declared) {
        /* Under `wattloop release` the device is a retired one, which knows no limits. */
        output->limits = site_output_limits(outputs->site, declared->first_tag + (TagId)index);
        output_update_release(output);
    }
    output_save_claim(output);
    return output;
}

/*
 * The same name at another address may well be the same battery, so it is released too. A value
 * that was found in one device must not be put into another, though: that one is only offered, for
 * when the device turns out to hold what we wrote. Gives whether the claim was passed on.
 */
static bool pass_on(Outputs *outputs, const StoredClaim *claim)
{
    const DeclaredDevice *moved = declared_device_named(outputs->site, claim->device);
    Error error;

    if (!is_same_kind(moved, claim))
        return false;
    if (!claim->restores)
        return take_claim(outputs, moved, claim, &error) != NULL;
    if (outputs->context->mode == ENGINE_CONTROL) {
        TagId tag = moved->first_tag + (TagId)index_in(moved->config.profile, claim);
        OutputExtras *extras = output_extras(output_of_tag(outputs, tag));
        value_keep(&extras->former_held, value_from_json(claim->held));
        value_keep(&extras->former_found, value_from_json(claim->release_to));
    }
    return false;
}

static void report_stranded(Outputs *outputs, const char *key, const char *why)
{
    char *name = mem_format("%.*s.release_owed", (int)strcspn(key, " "), key);
    char *message = mem_format("%s cannot be released: %s", key, why);

    log_error(outputs->context->log, "%s", message);
    alarms_set(outputs->alarms, name, (AlarmOwner){ OWNER_OUTPUT, key }, SEVERITY_CRITICAL,
               message);
    free(message);
    free(name);
}

static void restore_claim(Outputs *outputs, const char *key, json_t *record)
{
    StoredClaim claim = { .held = json_object_get(record, "held") };
    Error error;

    if (!read_place(record, &claim) ||
        json_unpack(record, "{so so sb}", "settings", &claim.settings, "release_to",
                    &claim.release_to, "restores", &claim.restores) != 0) {
        report_stranded(outputs, key, "its record is damaged");
        return;
    }
    const DeclaredDevice *declared = find_device(outputs->site, &claim);
    if (declared && strcmp(declared->name, claim.device) != 0) {
        char *new_key = mem_format("%s.%s at %s unit %d", declared->name, claim.tag,
                                   declared->config.line.address, claim.unit);
        follow_rename(outputs->context->store, &claim, declared->name);
        store_put(outputs->context->store, "claim", new_key, json_incref(record));
        free(new_key);
    }
    const Output *output = take_claim(outputs, declared, &claim, &error);
    if (!output)
        report_stranded(outputs, key, error.text);
    else if (strcmp(output->key, key) != 0)
        store_put(outputs->context->store, "claim", key, NULL);
    if (output && !declared &&
        (json_is_true(json_object_get(record, "passed_on")) || pass_on(outputs, &claim))) {
        json_object_set_new(record, "passed_on", json_true());
        store_put(outputs->context->store, "claim", key, json_incref(record));
    }
}

void outputs_restore_claims(Outputs *outputs)
{
    json_t *claims = store_list(outputs->context->store, "claim"), *record;
    const char *key;

    json_object_foreach (claims, key, record)
        restore_claim(outputs, key, record);
    json_decref(claims);
}

size_t claims_count(const Store *store)
{
    json_t *claims = store_list(store, "claim");
    size_t count = json_object_size(claims);

    json_decref(claims);
    return count;
}

void claims_forget(Store *store, Log *log)
{
    json_t *claims = store_list(store, "claim"), *record;
    const char *key;

    json_object_foreach (claims, key, record) {
        log_warning(log, "%s is forgotten, not released", key);
        store_put(store, "claim", key, NULL);
    }
    json_decref(claims);
}

/* Its writes of the last day, and when it last switched; only where a limit needs them. */
void output_save_history(const Output *output)
{
    const EngineContext *context = output->outputs->context;
    bool timed = output->limits.min_on || output->limits.min_off;

    if (context->mode == ENGINE_DRY_RUN ||
        (!timed && !(output->extras && output->extras->wear.count)))
        return;
    json_t *record = json_object(), *writes = json_array();
    for (size_t i = 0; output->extras && i < output->extras->wear.count; i++)
        json_array_append_new(writes,
                              moment_to_json(context->clock, output->extras->wear.items[i]));
    json_object_set_new(record, "writes_ms", writes);
    if (timed)
        json_object_update_new(record,
                               json_pack("{sb so so}", "on", output->dwell.on, "target",
                                         value_to_json(output->target), "switched_ms",
                                         moment_to_json(context->clock, output->dwell.switched)));
    store_put(context->store, "output", output->name, record);
}

void output_restore_history(Output *output)
{
    const EngineContext *context = output->outputs->context;
    json_t *record = store_get(context->store, "output", output->name), *time;
    json_t *claim = record ? store_get(context->store, "claim", output->key) : NULL;
    Value target = value_from_json(json_object_get(record, "target"));
    size_t index;
    Error error;

    json_array_foreach (json_object_get(record, "writes_ms"), index, time) {
        OutputExtras *extras = output_extras(output);
        *VECTOR_PUSH(extras->wear) = moment_from_json(context->clock, time, 0);
    }
    output->dwell.switched =
        moment_from_json(context->clock, json_object_get(record, "switched_ms"), 0);
    /* Without its claim it was released since, by `wattloop release`: its off time starts now. */
    if (claim && output->tag != NO_TAG &&
        site_check_write(output->outputs->site, output->tag, target, &target, &error)) {
        output->dwell.on = json_is_true(json_object_get(record, "on"));
        value_keep(&output->target, target);
    } else if (json_is_true(json_object_get(record, "on"))) {
        output->dwell.switched = clock_now(context->clock);
    }
    json_decref(claim);
    json_decref(record);
}

void outputs_clock_stepped(Outputs *outputs)
{
    for (size_t i = 0; i < outputs->all.count; i++) {
        Output *output = outputs->all.items[i];
        if (output_override(output))
            output_override_clock_stepped(output);
        if (output->device->declared)
            output_save_history(output);
    }
}

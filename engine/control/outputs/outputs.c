/* The set of outputs, and what others may ask of it. */
#include "output.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "wattloop/base/text.h"

const TagSpec *output_spec(const Output *output)
{
    return profile_tag(output->device->config->profile, output->index);
}

OutputExtras *output_extras(Output *output)
{
    if (!output->extras)
        output->extras = MEM_NEW(OutputExtras);
    return output->extras;
}

void output_mark_due(Output *output)
{
    Outputs *outputs = output->outputs;

    if (output->due)
        return;
    output->due = true;
    output->next_due = NULL;
    *(outputs->first_due ? &outputs->last_due->next_due : &outputs->first_due) = output;
    outputs->last_due = output;
    outputs->wake(outputs->wake_context);
}

bool output_reached(Output *output, Instant when)
{
    if (when <= clock_now(output->outputs->context->clock))
        return true;
    timer_start_by(&output->timer, when);
    return false;
}

void output_set_release_reason(Output *output, const char *format, ...)
{
    char reason[512];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(reason, sizeof(reason), format, arguments);
    va_end(arguments);
    free(output->release_reason);
    output->release_reason = mem_strdup(reason);
}

static void on_timer(void *context)
{
    output_mark_due(context);
}

static void on_tag_changed(TagWatch *watch, UNUSED TagId tag)
{
    output_mark_due(CONTAINER_OF(watch, Output, watch));
}

static void bind_to_site(Output *output)
{
    const DeclaredDevice *declared = output->device->declared;
    Site *site = output->outputs->site;

    output->tag = declared ? declared->first_tag + (TagId)output->index : NO_TAG;
    output->limits = site_output_limits(site, output->tag);
    if (declared)
        tags_watch(site->tags, output->tag, &output->watch);
    output_mark_due(output);
}

static Output *find_on_device(const SiteDevice *device, size_t index)
{
    Output *output = device->outputs;

    while (output && output->index != index)
        output = output->next_of_device;
    return output;
}

Output *output_on_device(Outputs *outputs, SiteDevice *device, size_t index)
{
    const DeviceConfig *config = device->config;
    Output *output = find_on_device(device, index);

    if (output)
        return output;
    output = MEM_NEW(Output);
    *output = (Output){ .outputs = outputs,
                        .device = device,
                        .index = index,
                        .next_of_device = device->outputs,
                        .watch.changed = on_tag_changed };
    output->name = mem_format("%s.%s", device->name, output_spec(output)->name);
    output->key = mem_format("%s at %s unit %d", output->name, config->line.address, config->unit);
    timer_init(&output->timer, outputs->context->clock, on_timer, output);
    device->outputs = output;
    *VECTOR_PUSH(outputs->all) = output;
    bind_to_site(output);
    output_restore_history(output);
    return output;
}

Output *output_of_tag(Outputs *outputs, TagId tag)
{
    SiteDevice *device = site_devices_find(outputs->devices, tag);

    return output_on_device(outputs, device, tag - device->declared->first_tag);
}

Output *outputs_find(const Outputs *outputs, TagId tag)
{
    const SiteDevice *device = site_devices_find(outputs->devices, tag);

    return device ? find_on_device(device, tag - device->declared->first_tag) : NULL;
}

static void unlist(Output *output)
{
    Outputs *outputs = output->outputs;

    for (size_t i = outputs->all.count; i-- > 0;) {
        if (outputs->all.items[i] == output) {
            outputs->all.items[i] = outputs->all.items[--outputs->all.count];
            break;
        }
    }
    if (!output->due)
        return;
    outputs->last_due = NULL;
    for (Output **link = &outputs->first_due; *link;) {
        if (*link == output) {
            *link = output->next_due;
        } else {
            outputs->last_due = *link;
            link = &(*link)->next_due;
        }
    }
}

static void extras_free(OutputExtras *extras)
{
    if (!extras)
        return;
    value_keep(&extras->override.value, VALUE_NONE);
    value_keep(&extras->once, VALUE_NONE);
    value_keep(&extras->held, VALUE_NONE);
    value_keep(&extras->former_held, VALUE_NONE);
    value_keep(&extras->former_found, VALUE_NONE);
    json_decref(extras->once_reason);
    free(extras->override.who);
    free(extras->wear.items);
    free(extras);
}

static void output_free(Output *output)
{
    Store *store = output->outputs->context->store;

    unlist(output);
    timer_stop(&output->timer);
    store_sync_cancel(store, &output->claim.sync);
    if (output->attempt.entry.length)
        journal_outcome(store, output->attempt.entry_time, &output->attempt.entry,
                        outcome_names[OUTCOME_UNREACHABLE],
                        "the device was closed before it answered");
    extras_free(output->extras);
    value_keep(&output->target, VALUE_NONE);
    value_keep(&output->claim.release_to, VALUE_NONE);
    value_keep(&output->attempt.value, VALUE_NONE);
    free(output->release_reason);
    free(output->problem);
    free(output->key);
    free(output->name);
    free(output);
}

void outputs_device_closing(SiteDevice *device)
{
    for (Output *output = device->outputs, *next; output; output = next) {
        next = output->next_of_device;
        output_free(output);
    }
    device->outputs = NULL;
}

void outputs_device_changed(SiteDevice *device)
{
    for (Output *output = device->outputs; output; output = output->next_of_device) {
        /* It may have rebooted: what it confirmed no longer counts, and trying is worth it again.
         */
        output->attempt.confirmed = false;
        output->attempt.refresh_at = 0;
        output->unread_since = 0;
        if (device->online)
            output->attempt.retry_at = 0;
        output_mark_due(output);
    }
}

static bool is_finished(const SiteDevice *device)
{
    for (const Output *output = device->outputs; output; output = output->next_of_device)
        if (output->state != OUTPUT_RELEASED)
            return false;
    return !device->declared;
}

static void close_finished_devices(void *context)
{
    Outputs *outputs = context;

    for (size_t i = 0; i < outputs->all.count;) {
        SiteDevice *device = outputs->all.items[i++]->device;
        if (is_finished(device)) {
            site_devices_close_retired(outputs->devices, device);
            i = 0;
        }
    }
}

Outputs *outputs_new(const EngineContext *context, Alarms *alarms, void (*wake)(void *context),
                     void *wake_context)
{
    Outputs *outputs = MEM_NEW(Outputs);

    *outputs = (Outputs){
        .context = context, .alarms = alarms, .wake = wake, .wake_context = wake_context
    };
    timer_init(&outputs->reaper, context->clock, close_finished_devices, outputs);
    return outputs;
}

void outputs_free(Outputs *outputs)
{
    if (!outputs)
        return;
    timer_stop(&outputs->reaper);
    free(outputs->all.items);
    free(outputs);
}

void outputs_forget_demands(Outputs *outputs)
{
    for (size_t i = 0; i < outputs->all.count; i++) {
        Output *output = outputs->all.items[i];
        if (output->demands)
            output_set_release_reason(output, "no rule of the reloaded site asks for it");
        output->demands = output->bounds = NULL;
        output->announced = NULL;
    }
}

void outputs_configure(Outputs *outputs, Site *site, SiteDevices *devices)
{
    outputs->site = site;
    outputs->devices = devices;
    for (size_t i = 0; i < outputs->all.count; i++)
        bind_to_site(outputs->all.items[i]);
    if (outputs->context->mode != ENGINE_DRY_RUN)
        outputs_restore_claims(outputs);
    if (outputs->context->mode != ENGINE_RELEASE_ONLY)
        outputs_restore_overrides(outputs);
}

/* An output is made for the alarm if need be, so that there is something to clear it. */
bool outputs_keep_alarm(Outputs *outputs, const char *key)
{
    TagName name;
    Error error;

    snprintf(name.text, sizeof(name.text), "%.*s", (int)strcspn(key, " "), key);
    TagId tag = tags_find(outputs->site->tags, name.text, NULL);
    if (tag != NO_TAG && site_check_writable(outputs->site, tag, &error))
        output_of_tag(outputs, tag);
    for (size_t i = 0; i < outputs->all.count; i++) {
        if (strcmp(outputs->all.items[i]->key, key) == 0) {
            output_report_bypass(outputs->all.items[i]);
            return outputs->all.items[i]->alarmed = true;
        }
    }

    json_t *claim = store_get(outputs->context->store, "claim", key);
    json_decref(claim);
    return claim != NULL;
}

static bool beats(const Demand *a, const Demand *b)
{
    if (a->interlock != b->interlock)
        return a->interlock;
    return a->priority != b->priority ? a->priority > b->priority : a->order < b->order;
}

static Demand **list_of(const Demand *demand)
{
    return demand->is_limit ? &demand->output->bounds : &demand->output->demands;
}

void outputs_demand(Outputs *outputs, Demand *demand, Value value)
{
    if (value_equal(demand->value, value))
        return;
    if (!demand->output)
        demand->output = output_of_tag(outputs, demand->tag);
    if (demand->value.type == VALUE_NIL) {
        Demand **link = list_of(demand);
        while (*link && beats(*link, demand))
            link = &(*link)->next;
        demand->next = *link;
        *link = demand;
    }
    value_keep(&demand->value, value);
    output_mark_due(demand->output);
}

void outputs_limit(Outputs *outputs, Demand *limit, double min, double max)
{
    outputs_demand(outputs, limit, VALUE_OF_BOOLEAN(true));
    if (limit->min != min || limit->max != max)
        output_mark_due(limit->output);
    limit->min = min;
    limit->max = max;
}

void outputs_withdraw(Demand *demand, const char *why, bool at_once)
{
    Output *output = demand->output;

    if (demand->value.type == VALUE_NIL)
        return;
    if (output->demands == demand) {
        output->dwell.drop_at_once = at_once;
        output_set_release_reason(output, "%s \"%s\" %s", demand->interlock ? "interlock" : "rule",
                                  demand->rule, why);
    }
    Demand **link = list_of(demand);
    while (*link != demand)
        link = &(*link)->next;
    *link = demand->next;
    value_keep(&demand->value, VALUE_NONE);
    output_mark_due(output);
}

void outputs_write(Outputs *outputs, TagId tag, Value value, json_t *reason)
{
    Output *output = output_of_tag(outputs, tag);
    OutputExtras *extras = output_extras(output);

    value_keep(&extras->once, value);
    extras->once_expires = clock_now(outputs->context->clock) + ONCE_TIMEOUT;
    json_decref(extras->once_reason);
    extras->once_reason = reason;
    output_mark_due(output);
}

static void mark_all_due(Outputs *outputs)
{
    for (size_t i = 0; i < outputs->all.count; i++)
        output_mark_due(outputs->all.items[i]);
}

void outputs_reconcile(Outputs *outputs, Hold hold)
{
    if (hold < outputs->hold)
        mark_all_due(outputs);
    outputs->hold = hold;

    for (Output *output; (output = outputs->first_due);) {
        outputs->first_due = output->next_due;
        output->due = false;
        if (!output_choose(output)) {
            output_refresh(output);
            continue;
        }
        output_drive(output);
        /* Later, since this may be within the device's own callback. */
        if (!output->device->declared && !output_claimed(output))
            timer_start(&outputs->reaper, 0);
    }
}

void outputs_stop(Outputs *outputs)
{
    outputs_forget_demands(outputs);
    outputs->stopping = true;
    for (size_t i = 0; i < outputs->all.count; i++) {
        Output *output = outputs->all.items[i];
        if (outputs->context->mode != ENGINE_RELEASE_ONLY)
            output_set_release_reason(output, "the controller is stopping");
        output->attempt.failures = 0;
        output->attempt.retry_at = 0;
    }
    mark_all_due(outputs);
}

bool outputs_idle(const Outputs *outputs)
{
    for (size_t i = 0; i < outputs->all.count; i++)
        if (output_busy(outputs->all.items[i]))
            return false;
    return true;
}

bool outputs_stopped(const Outputs *outputs)
{
    for (size_t i = 0; i < outputs->all.count; i++) {
        const Output *output = outputs->all.items[i];
        if (output_busy(output) || (output_claimed(output) && !output_gave_up(output)))
            return false;
    }
    return true;
}

Value outputs_target(const Outputs *outputs, TagId tag)
{
    const Output *output = outputs_find(outputs, tag);

    return output ? output->target : VALUE_NONE;
}

/*
 * Outputs: picks the winning demand for each writable tag, keeps the device at that value, and
 * gives the device back when nobody asks any more. Loop thread only.
 */
#pragma once

#include "wattloop/devices/devices.h"

#define MAX_OVERRIDE (7 * DAY)

typedef struct Outputs Outputs;

/* What one rule asks of one tag: a value, or a limit. Embedded in the rule. */
typedef struct Demand {
    TagId tag;
    const char *rule;
    int priority;
    unsigned order; /* of declaration */
    bool interlock, is_limit;
    bool restored; /* it was asked before the start, and the rule has yet to run */
    /* Adds the values that the rule read to an object of json_text.h. */
    void (*inputs)(const struct Demand *demand, Buffer *text);
    /* The rest is the outputs' own. */
    Value value; /* nil while it is not standing; true for a limit that is */
    double min, max;
    Output *output;
    struct Demand *next;
} Demand;

/* `wake` asks for a call of outputs_reconcile. */
Outputs *outputs_new(const EngineContext *context, Alarms *alarms, void (*wake)(void *context),
                     void *wake_context);
/* Free the devices first. */
void outputs_free(Outputs *outputs);

/* Drops every demand without releasing, before the rules that hold them are freed. */
void outputs_forget_demands(Outputs *outputs);
/* Once the devices are configured: takes up the store's claims and overrides. */
void outputs_configure(Outputs *outputs, Site *site, SiteDevices *devices);
/* Whether the output with that key, which owns an alarm, is still there. */
bool outputs_keep_alarm(Outputs *outputs, const char *key);
void outputs_device_changed(SiteDevice *device);
void outputs_device_closing(SiteDevice *device);
/* Stores its times anew, since the store holds them as wall times. */
void outputs_clock_stepped(Outputs *outputs);

/* Values must have passed site_check_write. */
void outputs_demand(Outputs *outputs, Demand *demand, Value value);
/* The bounds must be infinite, or from site_writable_bound. */
void outputs_limit(Outputs *outputs, Demand *limit, double min, double max);
/* `why` ends the sentence 'rule "NAME" ...'. With `at_once`, a minimum on time does not hold. */
void outputs_withdraw(Demand *demand, const char *why, bool at_once);
/* One write that is not undone. Takes `reason`, the start of its journal entry. */
void outputs_write(Outputs *outputs, TagId tag, Value value, json_t *reason);
/* Refuses a value that an interlock stands against now. */
bool outputs_check_override(const Outputs *outputs, TagId tag, Value value, Error *error);
/* With `bypass` it beats the interlocks too. */
void outputs_override(Outputs *outputs, TagId tag, Value value, Duration length, bool bypass,
                      const char *who);
/* NULL if there is no override. */
const char *outputs_overrider(const Outputs *outputs, TagId tag);
/* Where an output is, whatever its device is called: a new object, or NULL if nothing uses it. */
json_t *outputs_place(const Outputs *outputs, TagId tag);
/* The tag that is at such a place in this site, or NO_TAG. */
TagId output_tag_at(const Site *site, json_t *place);
/* False if there is none. */
bool outputs_end_override(Outputs *outputs, TagId tag);

/* For a person's own write of a writable tag. Refuses one that is held, or has spent its writes. */
bool outputs_allow_write(Outputs *outputs, TagId tag, Error *error);
/* Counts such a write against the tag's budget. */
void outputs_count_write(Outputs *outputs, TagId tag);
/* Refuses while an output of the device is held; with `anyway`, only if an interlock holds it. */
bool outputs_allow_command(const Outputs *outputs, const SiteDevice *device, bool anyway,
                           Error *error);

/* Until every rule has spoken, theirs are not known; until every interlock has, nor is an
 * override's. */
typedef enum { HOLD_NOTHING, HOLD_RULES, HOLD_OVERRIDES } Hold;

/* Starts the writes that are due, but for those that are held. */
void outputs_reconcile(Outputs *outputs, Hold hold);
/* Whether no write or release is under way. */
bool outputs_idle(const Outputs *outputs);

/* From now on, only releases. */
void outputs_stop(Outputs *outputs);
/* Whether every release has been done, or has been tried and stays owed. */
bool outputs_stopped(const Outputs *outputs);

Value outputs_target(const Outputs *outputs, TagId tag);
/* What wins now, within the limits, or nil. `winner` is NULL for an override. */
Value outputs_choice(const Outputs *outputs, TagId tag, const Demand **winner);

/*
 * NULL past the end, else { tag, unit, state, value, reported, rule, interlock, inputs: { tag:
 * value }, lost:
 * [{ rule, value, priority }], limit: { rule, interlock, min, max, asked } or null, override: {
 * value, until, who, bypass } or null, problem, why, in_use } for each output that exists, and each
 * other tag that is driven. `state` is "released", "held", "pending" (the device is not there yet)
 * or "releasing"; `why` is a sentence.
 */
json_t *outputs_describe(Outputs *outputs, size_t index);

/* The number of claims in the store. */
size_t claims_count(const Store *store);
/* Drops them without touching a device. */
void claims_forget(Store *store, Log *log);

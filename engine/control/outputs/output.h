/*
 * The inside of outputs.h. output_choice.c decides what an output should be, output_drive.c makes
 * the device so with the jobs of output_job.c, output_record.c keeps what must survive a restart,
 * and output_reason.c explains.
 */
#pragma once

#include <limits.h>

#include "wattloop/outputs/outputs.h"

/* How long a write() waits for its device. Later than that, it would come as a surprise. */
#define ONCE_TIMEOUT (10 * MINUTE)

/* From OUTPUT_CLAIMING on, there is a claim: the output must be released in the end. */
typedef enum {
    OUTPUT_RELEASED,
    OUTPUT_REHEARSING,   /* a dry run would hold it now */
    OUTPUT_WRITING_ONCE, /* for write() */
    OUTPUT_CLAIMING,     /* the claim is on its way to the disk */
    OUTPUT_CLAIMED,
    OUTPUT_WRITING,
    OUTPUT_RELEASING,
} OutputState;

/* How far the last switch, on or off, has come on its way to the device. */
typedef enum { SWITCH_DONE, SWITCH_UNSENT, SWITCH_SENT } SwitchStage;

typedef struct Override {
    Value value; /* nil if there is none */
    Instant until;
    char *who;
    bool bypass;
    bool restored; /* `until` rests on the wall clock at the start, which may have been behind */
} Override;

/* What only some outputs need, made on first use. */
typedef struct OutputExtras {
    Override override;
    Value once; /* from write(), until it is done */
    Instant once_expires;
    json_t *once_reason;
    VECTOR(Instant) wear; /* the writes of the last day, oldest first */
    Value held;           /* what a tag that is to be restored reports under its claim */
    /* From the claim at the device's former address: `held` and `release_to`. */
    Value former_held, former_found;
} OutputExtras;

/* When it last switched on or off, for `min_on` and `min_off`. */
typedef struct Dwell {
    bool on, drop_at_once;
    SwitchStage stage;
    Instant switched, switched_before;
} Dwell;

/* How it is to be given back. */
typedef struct Claim {
    Value release_to; /* nil for an output with a procedure of its own */
    bool restores;    /* `release_to` is the value that was found, not a safe one */
    StoreSync sync;
} Claim;

/* The last write or release, and how such have fared. */
typedef struct WriteAttempt {
    Value value;
    bool confirmed; /* the device took it */
    bool busy;      /* it was too busy to */
    unsigned failures, drifts;
    Instant began_at, ended_at, retry_at;
    Instant refresh_at; /* the device must be written again by then, if its tag needs that */
    Instant calm_at;    /* a drift after this starts the count again */
    Buffer entry;       /* for the journal, once it has ended; empty for a refresh */
    WallTime entry_time;
} WriteAttempt;

struct Output {
    Outputs *outputs;
    SiteDevice *device;
    size_t index; /* in the device's profile */
    TagId tag;    /* NO_TAG on a retired device */
    char *name;
    char *key; /* of its claim in the store, and as the owner of its alarms */
    OutputLimits limits;
    Output *next_of_device, *next_due;
    bool due;
    TagWatch watch;
    Timer timer;
    OutputExtras *extras;

    /* What it should be. */
    Demand *demands, *bounds; /* the winner first; `bounds` are the limits */
    Value target;             /* nil: released */
    char *release_reason;
    Dwell dwell;

    /* What it is. */
    OutputState state;
    Claim claim;
    WriteAttempt attempt;
    const Demand *announced;
    Instant unread_since;
    char *problem;
    bool alarmed;
};

static inline bool output_claimed(const Output *output)
{
    return output->state >= OUTPUT_CLAIMING;
}

/* Whether it waits for the disk or the device. */
static inline bool output_busy(const Output *output)
{
    return output->state > OUTPUT_REHEARSING && output->state != OUTPUT_CLAIMED;
}

struct Outputs {
    const EngineContext *context;
    Alarms *alarms;
    Site *site;
    SiteDevices *devices;
    VECTOR(Output *) all;
    Output *first_due, *last_due;
    Hold hold;
    bool stopping;
    Timer reaper;
    void (*wake)(void *context);
    void *wake_context;
};

const TagSpec *output_spec(const Output *output);
OutputExtras *output_extras(Output *output);
void output_mark_due(Output *output);
/* Whether `when` has come. If not, the output is looked at again by then. */
bool output_reached(Output *output, Instant when);
Output *output_on_device(Outputs *outputs, SiteDevice *device, size_t index);
Output *output_of_tag(Outputs *outputs, TagId tag);
/* NULL if nothing has used it yet. */
Output *outputs_find(const Outputs *outputs, TagId tag);
void output_set_release_reason(Output *output, const char *format, ...) PRINTF_LIKE(2, 3);

/* Who wins, and what the limits leave of that. */
typedef struct Choice {
    const Override *override; /* one of these two, or neither */
    const Demand *winner;
    const Demand *limit; /* that has changed the value, or NULL */
    Value asked, value;
    double min, max;
} Choice;

Choice output_choice(const Output *output);
/* The interlock that has decided the value, or NULL. */
const Demand *choice_interlock(const Choice *choice);
/* The interlock that would beat an override of that value, or NULL. */
const Demand *output_interlock_against(const Output *output, Value value);
/* Sets the target. False if the output is to be left alone for now. */
bool output_choose(Output *output);
/* The device has followed the last switch, so its minimum time starts now. */
void output_switch_done(Output *output);
void output_drive(Output *output);
/* For an output that is left alone: a forgetful device must go on holding what it has. */
void output_refresh(Output *output);
/* What its very device will hold when the value is written. */
Value output_fit(const Output *output, Value value);
/* These two mean something for a stored tag only. */
bool output_wear_left(Output *output);
void output_count_wear(Output *output);
bool output_gave_up(const Output *output);
/* Whether the device reports the target. */
bool output_in_place(const Output *output);

/* Has a claim released as the site and the driver now say, if they do. */
void output_update_release(Output *output);
void output_save_claim(const Output *output);
/* The same, when only the value that it holds has changed. */
void output_save_held(const Output *output);
json_t *output_place(const Output *output);
void output_save_history(const Output *output);
void output_restore_history(Output *output);
void outputs_restore_claims(Outputs *outputs);
/* NULL if there is none. */
const Override *output_override(const Output *output);
void output_expire_override(Output *output);
void output_report_bypass(const Output *output);
void output_override_clock_stepped(Output *output);
void outputs_restore_overrides(Outputs *outputs);

/* Adds who asks for the target, what they read and who lost to an object of json_text.h. */
void output_add_reason(const Output *output, Buffer *text);

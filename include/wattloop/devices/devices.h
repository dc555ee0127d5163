/*
 * A site's device as the running engine sees it: its link, whether it answers, and its
 * automatic alarms. It moves what the device reports into the tag table, and outlives a reload that
 * leaves its declaration alone. Loop thread only.
 */
#pragma once

#include "wattloop/base/text.h"
#include "wattloop/devices/event_log.h"
#include "wattloop/site/context.h"
#include "wattloop/site/site.h"

typedef struct SiteDevices SiteDevices;
typedef struct Output Output;
typedef struct PendingCommand PendingCommand;

#define POOR_LINK_DROPOUTS 4

typedef struct Dropouts {
    Instant times[POOR_LINK_DROPOUTS]; /* at which the last ones ended, newest first */
    bool returning;                    /* its first poll since is not yet whole */
    Timer return_timeout, calm;
} Dropouts;

typedef struct SavedCounters {
    char *key; /* in the store; NULL if they are not kept */
    json_t *values;
    Timer timer; /* runs while there is something to save */
} SavedCounters;

/* Embedded in its owner, who sees what the device itself reports, before it becomes tags. */
typedef struct DeviceWatch {
    void (*readings)(struct DeviceWatch *watch, const Reading *readings, size_t count);
    /* Its jobs have been dropped. This must end the watch. */
    void (*closed)(struct DeviceWatch *watch);
    struct DeviceWatch *next;
} DeviceWatch;

/* For reading only, but for the last two. */
typedef struct SiteDevice {
    SiteDevices *devices;
    char *name;
    /* NULL for a retired device, which has no tags and is there only to be released. */
    const DeclaredDevice *declared;
    const DeviceConfig *config;
    DeviceConfig *own_config;
    Links *links;
    void *link;
    bool online, ever_heard;
    char *problem;       /* NULL while online, and until the first exchange has ended */
    Instant last_heard;  /* or when it was opened */
    Instant next_expiry; /* none of its tags goes stale before */
    Dropouts dropouts;
    SavedCounters counters;
    EventLog *event_log;
    PendingCommand *commands;
    DeviceWatch *watches;
    Output *outputs;          /* a list that outputs.h keeps */
    Instant reads_journalled; /* the rate limit on journalling a person's reads */
} SiteDevice;

typedef struct SiteDeviceEvents {
    void (*reported)(void *context); /* tags were set */
    void (*online_changed)(void *context, SiteDevice *device);
    void (*command_ended)(void *context);
    void (*closing)(void *context, SiteDevice *device);
    void *context;
} SiteDeviceEvents;

SiteDevices *site_devices_new(const EngineContext *context, Alarms *alarms,
                              SiteDeviceEvents events);
void site_devices_free(SiteDevices *devices);

/*
 * Keeps the device, and the values, of each device that is unchanged; opens the rest anew. The old
 * site must still be valid. In ENGINE_RELEASE_ONLY it opens none.
 */
void site_devices_configure(SiteDevices *devices, Site *site);
/* The device of a device's tag, or NULL. */
SiteDevice *site_devices_find(const SiteDevices *devices, TagId tag);
/* Whether the site still has what raises a device's alarm. */
bool site_devices_keep_alarm(const SiteDevices *devices, const char *name);

/* Whether it has no such tag: by its own word once it has answered, and until then by its options.
 */
bool site_device_lacks(const SiteDevice *device, TagId tag);

void site_device_watch(SiteDevice *device, DeviceWatch *watch);
void site_device_unwatch(SiteDevice *device, DeviceWatch *watch);

/* Finds or opens a retired device from settings that a DeviceConfig once held. */
SiteDevice *site_devices_retired(SiteDevices *devices, const char *name, const json_t *settings,
                                 Error *error);
void site_devices_close_retired(SiteDevices *devices, SiteDevice *device);

/* Runs DEVICE.command, and journals `entry`, which it takes, with the outcome. */
void site_devices_command(SiteDevices *devices, const char *command, const json_t *arguments,
                          json_t *entry);

/* Ends those that run or wait, so that a stop does not wait for them. */
void site_devices_cancel_commands(SiteDevices *devices);
/* Whether no command is left, not even a cancelled one that is cleaning up. */
bool site_devices_idle(const SiteDevices *devices);

/* Ends an object of json_text.h with `outcome` and `detail`, journals it and frees the buffer. */
void journal_outcome(Store *store, WallTime time, Buffer *entry, const char *outcome,
                     const char *message);

/*
 * NULL past the end, else { name, driver, line, line_kind, address, unit, poll_seconds, online,
 * problem, last_heard, polls, polls_missed, errors, lateness_seconds, worst_lateness_seconds,
 * line_stats: { open, requests, timeouts, garbled, exceptions, late_replies, noise_bytes, connects,
 * busy_seconds } }
 */
json_t *site_devices_describe(const SiteDevices *devices, size_t index);

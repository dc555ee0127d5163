/*
 * One device on a line: polls it by its profile, reports what it reads, and runs its writes,
 * commands and log downloads. Polling allocates nothing and never waits. Loop thread only.
 *
 * No callback is made from within the call that asks for it. A callback may call anything here
 * except device_free.
 */
#pragma once

#include "wattloop/modbus/line.h"
#include "wattloop/profile/profile.h"

typedef struct DeviceConfig {
    Profile *profile;
    LineConfig line;
    int unit;
    Duration poll, timeout, gap;
    bool swapped_crc, loose_header;
    bool read_only;   /* its driver writes only with control = true, and that is not set */
    json_t *settings; /* what it was made from, with paths made absolute; may hold passwords */
} DeviceConfig;

/*
 * Reads the keys of a site's `device` that concern the driver: its name, the line, the timing and
 * the driver's options. `other_keys` (ended by NULL) are the caller's: allowed, and left out of
 * `settings`. Paths are relative to the folder of `file`. Touches no device.
 */
bool device_config_init(DeviceConfig *config, ProfileSet *profiles, const json_t *settings,
                        const char *const *other_keys, const char *file, Error *error);
/* Accepts a zeroed one. */
void device_config_deinit(DeviceConfig *config);
/* The same settings, and a profile with the same source text. */
bool device_config_equal(const DeviceConfig *a, const DeviceConfig *b);
/* Refuses a device that must not be written to, and says how to allow it. */
bool device_config_check_control(const DeviceConfig *config, Error *error);
/* Refuses a tag that the device's options rule out. `error` may be NULL. */
bool device_config_check_fitted(const DeviceConfig *config, size_t tag, Error *error);
/* How often a tag of that class is read. */
Duration device_config_period(const DeviceConfig *config, PollClass poll);
/* The share of a serial line's time that polling takes. `wanted` has a flag per tag, or is NULL. */
double device_config_load(const DeviceConfig *config, const bool *wanted);

typedef struct Reading {
    uint32_t tag;
    Quality quality; /* good or invalid; what goes unanswered is not reported, and so goes stale */
    Value value;
} Reading;

typedef struct DeviceObserver {
    /* All that one reply tells, changed or not, with the tags derived from it. */
    void (*readings)(void *context, const Reading *readings, size_t count);
    /* After the first exchange, and on each change. `problem` is NULL when online. */
    void (*online)(void *context, bool online, const char *problem);
    /*
     * May be NULL. Once each time that it comes online: every fast or wanted tag has been read. If
     * replies go missing, it comes after the third poll all the same.
     */
    void (*polled)(void *context);
    void *context;
} DeviceObserver;

typedef struct Device Device;

/* Copies the name and the configuration. Sends nothing until started, or asked to. */
Device *device_new(LinePool *lines, Clock *clock, Log *log, const char *name,
                   const DeviceConfig *config, DeviceObserver observer);
/* Drops what is under way, without calling back. */
void device_free(Device *device);
const DeviceConfig *device_config(const Device *device);

void device_start(Device *device);
/* From now on reads this tag, and what it derives from, at every poll; the first time at once. */
void device_want(Device *device, size_t tag);

typedef enum {
    OUTCOME_DONE,
    OUTCOME_UNREACHABLE, /* no answer: it may or may not have happened */
    OUTCOME_REFUSED,     /* by the device, or by the profile before anything was sent */
    OUTCOME_IGNORED,     /* acknowledged, but reading it back shows something else */
    OUTCOME_BUSY,        /* the device stayed too busy for it; trying again wears nothing */
} Outcome;

/* Indexed by the enumeration, and ended by NULL. */
extern const char *const outcome_names[];

/* `message` is the problem, or what the procedure has to say ("" if nothing). */
typedef void DeviceDone(void *context, Outcome outcome, const char *message);

/*
 * Jobs run one at a time, in order, ahead of polling. Only a request that the device was too busy
 * for is sent again. A write or release reads the tag back, until it has settled, and reports that
 * to the observer before `done`. No reading that was taken before or during the job is reported for
 * that tag after it. Past 64 waiting jobs they are refused.
 */
void device_write(Device *device, size_t tag, Value value, DeviceDone *done, void *context);
/*
 * Goes ahead of the jobs that wait, and has the waiting writes of that tag refused. It runs between
 * the steps of a command, which is ended only if it is for commissioning or would undo this write.
 */
void device_write_urgent(Device *device, size_t tag, Value value, DeviceDone *done, void *context);
/* Outputs only. As urgent as the above. */
void device_release(Device *device, size_t tag, DeviceDone *done, void *context);
void device_command(Device *device, const char *name, const json_t *arguments, DeviceDone *done,
                    void *context);
/*
 * Reads the tags whose flag is set (the array is copied) once, and reports them. It is done even if
 * some were refused or unanswered. With NULL it only checks the device's identity.
 */
void device_read(Device *device, const bool *tags, DeviceDone *done, void *context);

/* Ends the commands and logs that run or wait, as refused. A command's clean-up still runs. */
void device_cancel_commands(Device *device);

/*
 * What this very device will hold when a checked value is written: within the limits and on the
 * steps that exploring it found. Writes do this by themselves.
 */
Value device_fit(const Device *device, size_t tag, Value value);
/* Before its first reading: a counter's value from an earlier run, which it does not fall below. */
void device_seed_counter(Device *device, size_t tag, double value);

/* Whether the profile is sure of the device, rather than has found nothing against it. */
bool device_recognised(const Device *device);

/* The addresses that may be read from a device of unknown kind. */
typedef struct Fence {
    int first, last;
    bool met; /* the profile has asked for another */
} Fence;

/* Until the device is recognised, a read outside the fence is not sent, and counts as refused. */
void device_set_fence(Device *device, Fence *fence);
/* False for a tag that this device lacks, such as a cell that is not fitted; it is never read. */
bool device_has_tag(const Device *device, size_t tag);

/*
 * Gets one record, borrowed, and how many the log holds; returns false to stop. A record of the
 * event log has "time", "code" and "text", and "tag" if it tells that this fault flag came on.
 */
typedef bool DeviceRecord(void *context, const json_t *record, size_t total);
/* Newest first, in the background: it holds up neither polling nor the jobs above. */
void device_read_log(Device *device, const char *name, DeviceRecord *record, DeviceDone *done,
                     void *context);

typedef struct DeviceStats {
    uint64_t polls, polls_missed, errors;
    Duration lateness, worst_lateness; /* of a poll's start: the latest, and the most */
} DeviceStats;

const DeviceStats *device_stats(const Device *device);
const Line *device_line(const Device *device);

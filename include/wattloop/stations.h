/*
 * A station is a device as the running engine sees it: its link, whether it answers, and its
 * automatic alarms. It moves what the device reports into the tag table, and outlives a reload that
 * leaves its declaration alone. Loop thread only.
 */
#pragma once

#include "wattloop/engine.h"
#include "wattloop/event_log.h"

typedef struct Stations Stations;
typedef struct Output Output;
typedef struct PendingCommand PendingCommand;

/* For reading only, but for `outputs`. */
typedef struct Station {
    Stations *stations;
    char *name, *source;
    /* NULL for a retired station, which has no tags and is there only to be released. */
    const SiteDevice *declared;
    const DeviceConfig *config;
    DeviceConfig *own_config;
    Links *links;
    void *link;
    bool online, ever_heard;
    char *problem;      /* NULL while online, and until the first exchange has ended */
    Instant last_heard; /* or when it was opened */
    EventLog *event_log;
    PendingCommand *commands;
    Output *outputs; /* a list that outputs.h keeps */
} Station;

typedef struct StationEvents {
    void (*reported)(void *context); /* tags were set */
    void (*online_changed)(void *context, Station *station);
    void (*closing)(void *context, Station *station);
    void *context;
} StationEvents;

Stations *stations_new(const EngineContext *context, Alarms *alarms, StationEvents events);
void stations_free(Stations *stations);

/*
 * Keeps the station, and the values, of each device that is unchanged; opens the rest anew. The old
 * site must still be valid. In ENGINE_RELEASE_ONLY it opens none.
 */
void stations_configure(Stations *stations, Site *site);
/* The station of a device's tag, or NULL. */
Station *stations_find(const Stations *stations, TagId tag);
/* Whether the site still has what raises a device's alarm. */
bool stations_keep_alarm(const Stations *stations, const char *name, const char *source);

/* Finds or opens a retired station from settings that a DeviceConfig once held. */
Station *stations_retired(Stations *stations, const char *name, const json_t *settings,
                          Error *error);
void stations_close_retired(Stations *stations, Station *station);

/* Runs DEVICE.command, and journals `entry`, which it takes, with the outcome. */
void stations_command(Stations *stations, const char *command, const json_t *arguments,
                      json_t *entry);

/* Adds `outcome` and `detail` to a journal entry, takes it and appends it. */
void journal_outcome(Store *store, WallTime time, json_t *entry, Outcome outcome,
                     const char *message);

/*
 * NULL past the end, else { name, driver, line, unit, poll_seconds, online, problem, last_heard,
 * polls, polls_missed, errors, lateness_seconds, worst_lateness_seconds, line_stats: { open,
 * requests, timeouts, garbled, exceptions, late_replies, noise_bytes, connects, busy_seconds } }
 */
json_t *stations_describe(const Stations *stations, size_t index);

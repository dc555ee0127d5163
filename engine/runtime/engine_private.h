#pragma once

#include "wattloop/devices/sensors.h"
#include "wattloop/loader/loader.h"
#include "wattloop/rules/rules.h"
#include "wattloop/runtime/engine.h"

typedef struct Reload Reload;

typedef struct RunningService {
    const Service *service;
    void *self;
} RunningService;

typedef struct RestartRequest {
    const char *who;
    void (*done)(void *context, const Error *error);
    void *context;
} RestartRequest;

struct Engine {
    EngineContext context;
    Site *site;
    Store
        *scratch_store; /* ENGINE_RELEASE_ONLY sends no events, so it must change no stored alarm */
    Alarms *alarms;
    SiteDevices *devices;
    Outputs *outputs;
    Sensors *sensors;
    VECTOR(RunningService) services;
    Reload *reload;
    bool reload_incomplete; /* its alarm is about a service, and not about the site's files */
    RestartRequest restart;
    bool awaits_disk; /* the services that have a database are not configured yet */
    bool scanning, stopping;
    bool keeps; /* it is stopping for a restart, and releases nothing */
    Timer scan_timer, first_values_timer, stop_timer;
    void (*stopped)(void *context);
    void *stopped_context;
};

/* `old` is the site before a reload, or NULL. */
void settings_start(Engine *engine, const Site *old);
/* Answers those who wait, and lets a load that is under way end without the engine. */
void reload_abandon(Engine *engine);

/*
 * A person's reads, writes, commands and log downloads on a device of the running site. They take
 * their turn on its line beside the polls, are journalled, and leave alone what is held. Loop
 * thread only.
 */
#pragma once

#include "wattloop/runtime/engine.h"
#include "wattloop/site/flow.h"

/* docs/openapi.json has the request and the result of each. */
typedef enum { ACCESS_TO_READ, ACCESS_TO_WRITE, ACCESS_TO_COMMAND, ACCESS_TO_LOG } AccessKind;

typedef struct AccessClient {
    const char *who;
    /* For a log: takes { columns }, and then each { record, total }. False stops the download. */
    bool (*line)(void *context, json_t *line);
    /* Takes { outcome, message, ... }. Called once, and never from within device_access_start. */
    void (*done)(void *context, json_t *result);
    void *context;
} AccessClient;

typedef struct DeviceAccess DeviceAccess;

/* Refuses a request of the wrong shape. */
bool device_access_check(AccessKind kind, const json_t *request, Error *error);
/* For a request that has passed. It frees itself after `done`. NULL if it is refused. */
DeviceAccess *device_access_start(Engine *engine, const DeclaredDevice *declared, AccessKind kind,
                                  json_t *request, AccessClient client, Error *error);
/* The client hears no more. Writes and commands still run to their end; reads and logs stop. */
void device_access_abandon(DeviceAccess *access);

/* For a value that was typed: "on" is true for a flag, and "release" is nil for an output. */
Value typed_value(const TagSpec *spec, const char *text);
/* A new { value, unit, quality, remark }, as `wattloop read` shows a tag. */
json_t *reading_describe(const TagSpec *spec, const Reading *reading, bool fitted);

/* Whether this is a tag that its device has turned out not to have. */
bool engine_lacks_tag(const Engine *engine, TagId tag);
/* The same, for flow_find. With NULL, no tag is lacking. */
FlowFilter engine_flow_filter(const Engine *engine);

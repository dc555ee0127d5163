/* The power flow, as the page is told of it. */
#pragma once

#include "wattloop/runtime/device_access.h"

/*
 * Adds `solar`, `grid`, `generator`, `load` and `batteries` to `layout`. With an `engine`, no guess
 * falls on a tag that its device lacks. With NULL, it may run on any thread.
 */
bool flow_describe(json_t *layout, const Site *site, const Engine *engine, Error *error);

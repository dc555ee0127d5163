/*
 * Joins simulated devices into one plant, with a sun, loads and a generator: runs plant.lua, which
 * reads and sets their tags five times a second. A plant file says what cannot be told from the
 * site; docs/guides/simulator.md has its keys.
 */
#pragma once

#include "sim_set.h"
#include "wattloop/base/sandbox.h"
#include "wattloop/runtime/engine.h"

/* Borrows the sims, and makes itself their `plant`. */
Plant *plant_new(Clock *clock, SimSet *sims);
void plant_free(Plant *plant);

/* The table that the plant file gave stays at this index of the sandbox's stack. */
#define PLANT_FILE_INDEX 2
Sandbox *plant_sandbox(const Plant *plant);

/* Runs a plant file, and gives it the `arguments` values that are on top of the stack. */
bool plant_read(Plant *plant, const char *name, const char *text, int arguments, Error *error);
/* Reads NAME_plant.lua beside NAME.lua. Without such a file, all is left to the defaults. */
bool plant_read_beside(Plant *plant, const char *site_path, Error *error);

/* Finds what the engine's site consists of, and starts stepping. Call it again after a reload. */
bool plant_start(Plant *plant, const Engine *engine, Error *error);
/* Call it before the engine is freed. */
void plant_stop(Plant *plant);

/* Whether this is one of the plant's own values, such as "plant.sun". */
bool plant_has_value(const char *name);
/* Sets it, unless `value` is nil, and gets it. */
bool plant_access(Plant *plant, const char *name, Value *value, Error *error);
/* A value that was set by hand is left alone for as long as it is held. */
void plant_hold(Plant *plant, const char *name, bool held);

/* A running site's `prices`, `forecast` and `planner`. Loop thread only. */
#pragma once

#include "wattloop/runtime/engine.h"
#include "wattloop/series/reader.h"

extern const Service service_dispatch;

/* With fees and VAT; none if the site has no `prices`. False while they are first being fetched. */
bool dispatch_prices(const Engine *engine, WallTime from, WallTime to, Series *prices);

/* For a simulated site: a generator's plan takes the past day to have been like its first reading.
 */
void dispatch_assume_steady_past(Engine *engine);

/* For scenarios: as if the site's feed of that kind had brought these slots, or this file. */
bool dispatch_supply(Engine *engine, SeriesKind kind, const Series *series, Error *error);
bool dispatch_supply_file(Engine *engine, SeriesKind kind, const char *path, Error *error);

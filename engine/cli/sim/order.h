/*
 * Orders for simulated devices: "soc=25", "soc", "unset power", "holding.40=0x10", "reboot",
 * "answer", or a fault such as "late by 2s for 1m". "NAME:" in front says which device is meant.
 */
#pragma once

#include "sim_set.h"

#define MAX_ORDER 1000

/* Prints what it did, unless `quietly`. */
bool order_obey(SimSet *sims, const char *order, bool quietly, Error *error);
/* The same, quietly, for an order that must be a fault. */
bool order_misbehave(SimSet *sims, const char *order, Error *error);
/* Drops the spaces at both ends, in place. */
char *order_trim(char *text);

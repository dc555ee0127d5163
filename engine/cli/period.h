/* The options --from and --to, of the commands that read a state folder. */
#pragma once

#include <jansson.h>

#include "cli.h"
#include "wattloop/calendar/calendar.h"

/* That of --timezone, or else the one in the state folder's inventory. The caller frees it. */
Zone *option_zone(const Arguments *arguments, const json_t *inventory, Error *error);
/* A date, a time, or how long ago. Leaves the result alone if the option is absent. */
bool option_time(const Arguments *arguments, const char *name, const Zone *zone, WallTime *time,
                 Error *error);

#pragma once

#include "wattloop/stations.h"

#define STATION_SOURCE "device:"

struct Stations {
    const EngineContext *with;
    Alarms *alarms;
    StationEvents events;
    Site *site;
    Station **declared; /* in the site's order */
    size_t declared_count;
    VECTOR(Station *) retired;
    TagWatch flag_watch;
};

/* Opens the link. `declared` is NULL for a retired station, which takes `own_config`. */
Station *station_new(Stations *stations, const char *name, const SiteDevice *declared,
                     DeviceConfig *own_config);
void station_free(Station *station);
/* Gives the station's tags in a new table their first state: from `before`, if it was kept. */
void station_bind(Station *station, const TagTable *old_tags, const SiteDevice *before);
void station_flag_changed(Station *station, TagId id);
void station_command(Station *station, const char *name, const json_t *arguments, json_t *entry);

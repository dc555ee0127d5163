/*
 * A site as its files declare it: plain data, and questions about it. Any one thread, until an
 * engine has taken the site; then the loop thread.
 */
#pragma once

#include "wattloop/alarms/alarms.h"
#include "wattloop/base/names.h"
#include "wattloop/calendar/calendar.h"
#include "wattloop/profile/device.h"
#include "wattloop/tags/tags.h"

/* `keyword "name" { settings }`, as a service's keyword was used. */
typedef struct Declaration {
    const char *keyword;
    char *name; /* NULL for a keyword that takes none */
    json_t *settings;
    const char *file; /* paths in the settings are relative to this; see path_beside */
    int line;
} Declaration;

typedef struct DeclaredDevice {
    char *name;
    DeviceConfig config;
    Duration stale_after; /* 0 for the default */
    bool alarms;
    TagId first_tag, online_tag;
} DeclaredDevice;

/* What a site's `output "TAG" { ... }` sets. */
typedef struct OutputLimits {
    TagId tag;
    double min, max, deadband;
    Duration min_on, min_off;
    int writes_per_day;
    Value safe; /* nil: the profile's */
} OutputLimits;

/* What a site's `sensor "TAG" { ... }` sets. */
typedef struct SensorLimits {
    TagId tag;
    Duration frozen_after; /* 0 for never */
    double min, max;
} SensorLimits;

typedef struct Setting {
    TagId tag; /* its spec has the range and the choices */
    Value fallback;
} Setting;

typedef struct Rules Rules;
typedef struct Service Service;

/* For reading only. */
typedef struct Site {
    char *path, *name;
    char currency[13]; /* empty if the site names none */
    Calendar calendar;
    Duration scan, ride_through;
    Duration history; /* how long it is kept; 0 if it is off */
    TagTable *tags;
    Rules *rules;
    const Service *const *services; /* that it was loaded with; ends with NULL */
    json_t *labels;                 /* { label, location } by the name of a device or a tag */
    VECTOR(DeclaredDevice) devices;
    VECTOR(OutputLimits) outputs;
    VECTOR(SensorLimits) sensors;
    VECTOR(Setting) settings;
    VECTOR(AlarmPolicy) alarm_policies;
    VECTOR(Declaration) declarations;
    VECTOR(Declaration) left_out; /* see `without_secrets` */
    VECTOR(char *) files;
    VECTOR(char *) warnings; /* what is probably wrong, but no reason to refuse the site */
    VECTOR(char *) dropped;  /* stored state for which this site has no place */
} Site;

void site_note_dropped(Site *site, const char *format, ...) PRINTF_LIKE(2, 3);
/* NULL if the tag is no setting. */
const Setting *site_setting(const Site *site, TagId tag);

/* The declaration number `index` of a keyword, or NULL. */
const Declaration *site_declaration(const Site *site, const char *keyword, size_t index);
/* The same, followed by those that were left out, and so have not been checked. */
const Declaration *site_any_declaration(const Site *site, const char *keyword, size_t index);
/* The device that a tag belongs to, or NULL. */
const DeclaredDevice *declared_device_of(const Site *site, TagId tag);
/* How long a device's tag stays good. */
Duration site_stale_after(const DeclaredDevice *device, PollClass poll);
/* The device of that name, which ends at a NUL or a dot; or NULL. */
const DeclaredDevice *declared_device_named(const Site *site, const char *name);
/* What the site sets for an output, or the defaults. */
OutputLimits site_output_limits(const Site *site, TagId tag);

/* Refuses a tag that its device's options rule out, such as a fifth relay of four. Accepts NULL. */
bool site_check_fitted(const Site *site, TagId tag, Error *error);
/* Refuses a tag that cannot be written. */
bool site_check_writable(const Site *site, TagId tag, Error *error);
/* Brings a number within the site's limits for the tag, then does as profile_check_write. */
bool site_check_write(const Site *site, TagId tag, Value value, Value *exact, Error *error);
/* The nearest number that can be written to the tag: not above `bound` if `upper`, else not below.
 */
double site_writable_bound(const Site *site, TagId tag, double bound, bool upper);
/* Refuses DEVICE.command if a rule may not give it. Arguments are checked unless they are NULL. */
bool site_check_command(const Site *site, const char *command, const json_t *arguments,
                        Error *error);
/* Refuses a value of the wrong kind for a tag, or outside its range or its choices. */
bool site_check_value(const Site *site, TagId tag, Value value, Error *error);

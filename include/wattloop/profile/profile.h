/*
 * A profile is a kind of device, compiled from its Lua file: tags, limits, procedures and logs. It
 * does not change once loaded, and devices of one kind share it. Loop thread only.
 */
#pragma once

#include "wattloop/base/clock.h"
#include "wattloop/base/error.h"
#include "wattloop/base/value.h"

typedef enum { TAG_NUMBER, TAG_BOOLEAN, TAG_TEXT } TagKind;

typedef enum {
    POLL_FAST, /* every `poll` */
    POLL_SLOW, /* settings, cells and identity, unless a rule reads them */
} PollClass;

/* What the engine needs to know of a tag. Where it lives in the device is the driver's affair. */
typedef struct TagSpec {
    const char *name;
    const char *unit;        /* "" if it has none */
    const char *description; /* also the message of its alarm */
    TagKind kind;
    PollClass poll;
    Severity alarm;   /* a flag with a severity is an alarm while true */
    bool counter;     /* a total that only grows */
    bool writable;    /* outputs too */
    bool output;      /* has procedures to take and to release it, and reads nil while released */
    bool stored;      /* writing it wears flash or EEPROM */
    bool write_only;  /* never read: it has no readings, and a write is done when acknowledged */
    Duration refresh; /* while it is held, it must be written at least this often; or 0 */
    Value safe;       /* what a release writes; nil if the profile gives none */
    double min, max;  /* of what may be written; infinite if open */
    const char *const *choices; /* an enumeration's names, ended by NULL; else NULL */
    /* The power whose energy a counter adds up: "power" while positive, "-power"; or NULL. */
    const char *counts;
} TagSpec;

/* What its unit is in kWh, or NaN if it is no energy. */
double tag_spec_kwh(const TagSpec *spec);
/* `power` is the tag that its `counts` names, or NULL if there is none. */
bool tag_spec_check_counts(const TagSpec *spec, const TagSpec *power, Error *error);

typedef struct Profile Profile;

/* Loads each driver once. A profile is counted, and may outlive the set that loaded it. */
typedef struct ProfileSet ProfileSet;

ProfileSet *profile_set_new(void);
void profile_set_free(ProfileSet *set);

/*
 * `driver` is a built-in name, or a path that ends in ".lua". The set keeps the profile; hold it to
 * keep it longer. Errors in a file start with "FILE:LINE: ".
 */
Profile *profile_set_get(ProfileSet *set, const char *driver, Error *error);
Profile *profile_hold(Profile *profile);
/* Accepts NULL. */
void profile_release(Profile *profile);
/* A new reference: the names of the built-in drivers, sorted. */
json_t *profile_builtin_names(void);

const char *profile_name(const Profile *profile);
const char *profile_description(const Profile *profile);
size_t profile_tag_count(const Profile *profile);
const TagSpec *profile_tag(const Profile *profile, size_t tag);
/* The tag's index, or -1. */
int profile_find_tag(const Profile *profile, const char *name);
/* The same, but -1 comes with an error that suggests the nearest name. */
int profile_need_tag(const Profile *profile, const char *name, Error *error);

/*
 * Refuses a value that must not be sent: a read-only tag, a wrong type, out of range. `exact` gets
 * the value as the device will report it once written (5.14 at a scale of 0.1 gives 5.1); its text
 * lives as long as the profile or `value`, whichever ends first.
 */
bool profile_check_write(const Profile *profile, size_t tag, Value value, Value *exact,
                         Error *error);
/* Refuses an unknown command, or wrong arguments (an object, or NULL), with a suggestion. */
bool profile_check_command(const Profile *profile, const char *name, const json_t *arguments,
                           Error *error);
bool profile_has_command(const Profile *profile, const char *name);
/* False for a command that wears flash or is for commissioning: only a person may run those. */
bool profile_command_for_rules(const Profile *profile, const char *name);
/* Refuses an unknown log, with a suggestion. */
bool profile_check_log(const Profile *profile, const char *name, Error *error);
/* Borrowed objects, by name: each as the profile declares it, less its functions. */
const json_t *profile_options(const Profile *profile);
const json_t *profile_commands(const Profile *profile);
const json_t *profile_logs(const Profile *profile);
/* The name of the log that records the device's faults, or NULL; see device_read_log. */
const char *profile_event_log(const Profile *profile);

/* A compiled profile, and the parts of its loader. */
#pragma once

#include "wattloop/base/names.h"
#include "wattloop/base/sandbox.h"
#include "wattloop/base/text.h"
#include "wattloop/profile/registers.h"

#define MAX_TAGS 10000
/* Processor time for one call of a profile's function, or from one request to its next. */
#define PROCEDURE_BUDGET (100 * MILLISECOND)

/* A Lua function, as a reference in the registry; 0 if there is none. */
typedef int Function;

/*
 * Either read from registers, or computed from tags that are. A register that only feeds a computed
 * tag is a tag without a name; those come after the named ones.
 */
typedef struct ProfileTag {
    TagSpec spec;
    Layout layout;  /* of a computed tag, only its place in the listing */
    bool apart;     /* never read together with other registers */
    bool overlaps;  /* may share bits with another tag */
    bool placeless; /* has no registers or sources: they are yet to be found, or it is only written
                     */
    bool absent;    /* exploring has not found it */
    bool partial;   /* computed even if some of its sources have no value */
    const char *when, *hint;
    const char *needed_option; /* it exists only if that option is at least `needed_value` */
    int needed_value;
    double step; /* what a computed tag's writes are rounded to; 0 for none */
    double rise; /* the most that a counter grows in an hour; 0 if unknown */
    Duration settle;
    unsigned
        keep_until; /* a read that has it should reach this address, for a computed tag's sake */
    Function value, write, release;
    uint16_t *sources;
    size_t source_count;
    int source_slot, counter_slot; /* in a device's state, or -1 */
    uint16_t rank;                 /* in Profile.order */
    ValueText *text;               /* holds its latest text while that is being reported */
} ProfileTag;

/* A run of registers or bits. */
typedef struct RegisterSpan {
    uint16_t area, address, count;
    uint16_t unit; /* 0: the device's own */
} RegisterSpan;

static inline unsigned span_end(RegisterSpan span)
{
    return (unsigned)span.address + span.count;
}

static inline bool span_holds(RegisterSpan outer, RegisterSpan inner)
{
    return outer.area == inner.area && outer.unit == inner.unit && outer.address <= inner.address &&
           span_end(inner) <= span_end(outer);
}

/* The least that holds both, which are of one area and unit, and near each other. */
static inline RegisterSpan span_join(RegisterSpan a, RegisterSpan b)
{
    uint16_t address = MIN_OF(a.address, b.address);

    return (RegisterSpan){ a.area, address, (uint16_t)(MAX_OF(span_end(a), span_end(b)) - address),
                           a.unit };
}

static inline bool tag_has_registers(const ProfileTag *tag)
{
    return !tag->value && !tag->placeless;
}

typedef struct ProfileAction {
    const char *name;
    Function run, check;
} ProfileAction;

typedef VECTOR(ProfileAction) ProfileActions;

struct Profile {
    unsigned holders;
    char *driver, *name, *file;
    const char *description;
    Buffer source;
    size_t declared_bytes; /* while it loads, against a limit */
    Protocol protocol;
    bool swap_words, swap_bytes;   /* the default for its tags */
    VECTOR(RegisterSpan) readable; /* what else a read may pass over */

    VECTOR(ProfileTag) tags;
    size_t fast_reads; /* in one poll of a device with no optional parts */
    size_t named_count, source_slots, counter_slots;
    Names by_name;
    VECTOR(uint16_t) order; /* the tags that have registers, by area and address */

    json_t *options, *commands, *logs;
    json_t *key_tags; /* as declared, or NULL */
    ProfileActions command_actions, log_actions;
    Function identify, explore, detect;
    bool shift_may_change, needs_control;
    json_t *declared;      /* with `explore`: each tag's table */
    json_t *typical;       /* what `explore` usually finds, for estimates; or NULL */
    json_t *found;         /* of a variant: what it was made from */
    Sandbox *sandbox;      /* NULL if the profile has no functions */
    VECTOR(void *) blocks; /* memory that the above point into */

    /* Shared by its devices, which all live on the loop thread. */
    struct ReadPlan *plans;
    struct Reading *readings;
    struct Procedure *running;
    Clock *clock;                             /* of the device whose function runs */
    unsigned configured_count, started_count; /* of its devices */
    Instant first_started;
};

static inline bool profile_identifies(const Profile *profile)
{
    return profile->identify || profile->explore || profile->detect;
}

/* explore.c */

/* From what `explore` returned. It borrows from `base`; release it first. */
Profile *profile_variant(const Profile *base, json_t *found, Error *error);
/* What to go by for a device that has not been seen. Release it before `base`. */
Profile *profile_typical(Profile *base, Error *error);

/* key_tags.c */

bool key_tags_check(const Profile *profile, Error *error);

/* profile.c */

bool is_lua_file(const char *path);
/* Zeroed memory, and a copy of a text, that live as long as the profile. */
void *profile_allocate(Profile *profile, size_t count, size_t size);
const char *profile_intern(Profile *profile, const char *text);
/* Whether the value is of the tag's kind. */
bool tag_accepts(const TagSpec *spec, Value value);
/* A new object: the arguments checked, with their defaults. */
json_t *profile_command_arguments(const Profile *profile, const char *name, const json_t *given,
                                  Error *error);
const ProfileAction *action_find(const ProfileActions *actions, const char *name);

/* load_profile.c */

/* The keys of a site's device that are not options. */
extern const char *const device_keys[];

/* Runs and compiles `profile->source`. */
bool profile_compile(Profile *profile, Error *error);
bool profile_read_limits(Profile *profile, const json_t *table, Error *error);
/* Reads unit, baud, parity, stop_bits, gap, timeout and connect_delay. */
bool protocol_read_line(Protocol *protocol, const json_t *table, Error *error);
/*
 * The table on top of the stack as a new JSON object, without the `keys` (ended by NULL) that hold
 * functions. Those go to `functions`, in the same order.
 */
json_t *profile_split_table(Profile *profile, const char *const *keys, Function *functions,
                            Error *error);
/* Puts `WHAT "NAME": ` in front of the error, and remembers the name to find its line by. */
bool error_within(Error *error, const char *what, const char *name);

/* load_tags.c */

/* A tag, and what it is computed from until that has been looked up. */
typedef struct TagDraft {
    ProfileTag tag;
    json_t *from;
} TagDraft;

typedef VECTOR(TagDraft) TagDrafts;

ProfileTag tag_blank(const char *name);
/* Into a blank tag that has been given its functions. */
bool tag_read(Profile *profile, const json_t *table, TagDraft *draft, Error *error);
void tag_drafts_deinit(TagDrafts *drafts);
/* From the table on top of the stack. */
bool tags_load(Profile *profile, Error *error);

/* link_tags.c */

void tag_drafts_sort(const Profile *profile, TagDrafts *drafts);
/* Makes them the profile's tags, in their order. */
bool tags_link(Profile *profile, const TagDrafts *drafts, Error *error);

/* load_layout.c */

#define LAYOUT_KEYS                                                                                \
    "holding", "input", "coil", "discrete", "type", "count", "word_order", "byte_order", "bit",    \
        "mask", "flag", "inverted", "scale", "offset", "valid", "sentinel", "secret",              \
        "scale_factor", "block", "modbus_unit"

bool layout_given(const json_t *table);
bool layout_read_place(const json_t *table, Area *area, int *address, Error *error);
/* Reads LAYOUT_KEYS, and allocates nothing. */
bool layout_read(const Profile *profile, const json_t *table, Layout *layout, Error *error);
RegisterSpan layout_own_span(const Layout *layout);
RegisterSpan layout_factor_span(const Layout *layout);
/* What one request must hold to read it: its block, or its scale factor too. */
RegisterSpan layout_extent(const Layout *layout);
bool layout_read_choices(Profile *profile, const json_t *table, Layout *layout, Error *error);

/* parameters.c: a driver's options and a command's arguments, declared as { NAME = { ... } }. */

bool parameters_check_declared(const json_t *declared, const char *what, Error *error);
/* A new object with a value for each parameter that is given or has a default; ignores the rest. */
json_t *parameters_resolve(const json_t *declared, const json_t *given, Error *error);
/* Refuses a key of `given` that is in neither `declared` nor `also`, which may be NULL. */
bool names_known(const json_t *given, const json_t *declared, const char *const *also,
                 const char *what, Error *error);
bool name_known(const char *name, const json_t *declared, const char *const *also, const char *what,
                Error *error);

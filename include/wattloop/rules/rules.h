/*
 * A site's Lua code, and when it runs. Rules (interlocks too), schedules and computed tags are all
 * tasks: a function that reads tags, and whose effects count only if it returns normally. Until
 * rules_start, any one thread; then the loop thread.
 */
#pragma once

#include "wattloop/base/sandbox.h"
#include "wattloop/outputs/outputs.h"

#define MAX_TASKS 10000

typedef enum { TASK_RULE, TASK_SCHEDULE, TASK_COMPUTED, TASK_KINDS } TaskKind;

typedef struct TaskConfig {
    TaskKind kind;
    const char *name;
    const char *file; /* borrowed from the site */
    int line;
    int function, lost; /* references in the Lua registry; `lost` may be LUA_NOREF */
    int priority;
    bool interlock;
    Duration ride_through; /* negative for the site's */
    TagId tag;             /* of a computed tag */
    const char *when;      /* a schedule as it was written, and one of: */
    Trigger *trigger;      /* taken, even on failure */
    Duration every;
    bool catch_up;
} TaskConfig;

/* Makes the sandbox, with the calls that rules use. The loader adds the declarations. */
Rules *rules_new(Site *site);
void rules_free(Rules *rules);
Sandbox *rules_sandbox(const Rules *rules);
/* Adds the calls that only the library has to the table on top of the stack. */
void rules_add_library_tools(lua_State *lua);
bool rules_add(Rules *rules, const TaskConfig *config, Error *error);
size_t rules_count(const Rules *rules, TaskKind kind);

/* Whether a computed tag has that name. */
bool rules_compute(const Rules *rules, const char *tag);
/* Puts the file and line in front of an error, and the task whose function holds that line. */
void rules_place_error(const Rules *rules, const char *file, int line, Error *error);
/*
 * Says that a global is not defined, and gives whether it could add what was probably meant. The
 * error has a word if the name is one of our functions, misspelt.
 */
bool rules_explain_global(const Rules *rules, const char *name, Error *error);
/* Whether a site may use that module of the library, such as "generator". The rest serve those. */
bool rules_is_library_part(const char *name);
/* Rewords Lua's "attempt to call a nil value (global 'hysterisis')" with that. */
void rules_suggest_global(const Rules *rules, Error *error);

/* Before any Lua code is run, in a site that is loaded only for rules_check. */
void rules_prepare_check(Rules *rules);
/*
 * The error's word, if it has one, is wrong whatever the values. `certain` means that it came
 * before any made-up value was used.
 */
typedef bool CheckFailed(void *context, const char *task, const Error *error, bool certain);
/* Runs each task on a few sets of made-up values, until `failed` gives false. */
bool rules_check(Rules *rules, CheckFailed *failed, void *context);

typedef struct RulesHost {
    const EngineContext *context;
    Alarms *alarms;
    Outputs *outputs;
    SiteDevices *devices;
    EventSink events;
    void (*wake)(void *owner); /* asks for a call of rules_run_due */
    void *owner;
} RulesHost;

/* Takes up the state in the store, and makes every rule due. */
void rules_start(Rules *rules, const RulesHost *host);
/* Puts the state in the store, and runs nothing more. Withdraws no demand. */
void rules_stop(Rules *rules);
void rules_run_due(Rules *rules);
/* What must wait, because a rule's values are about to come and so its demands are not known. */
Hold rules_hold(const Rules *rules);
bool rules_keep_alarm(Rules *rules, const char *name, AlarmOwner owner);
/* Whether a task has called `alarm` with that name, true or not. */
bool rules_name_alarm(const Rules *rules, const char *name);

/*
 * NULL past the end, else { name, kind, interlock, file, line, priority, state, waiting_for,
 * fallback, blind_since, error, runs, run_seconds, last_run, when, next_run, inputs: { tag: value
 * }, demands: { tag: value }, limits: { tag: { min, max } }, blocks:
 * [{ name, kind, value }] }. `kind` is "rule", "schedule" or "tag"; `state` is "starting",
 * "running", "waiting" or "failed". In the last two, `fallback` is "riding_through", "keeping",
 * "lost" or "lapsed". For people it also has `part`, `label`, `settings`, and `explanation`: null
 * or { text, state, active, ends, overruled }.
 */
json_t *rules_describe(const Rules *rules, size_t index);
/* The first index from this one on of a part, or of a task that explains; else one past the end. */
size_t rules_next_explained(const Rules *rules, size_t index);

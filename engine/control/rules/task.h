/*
 * The inside of rules.h. While a task runs, the bindings (bind*.c) only stage what it asks for;
 * task.c commits that if the function returns normally, and drops it otherwise.
 */
#pragma once

#include "blocks.h"
#include "wattloop/base/rate.h"
#include "wattloop/base/text.h"
#include "wattloop/rules/rules.h"

#define TASK_BUDGET (100 * MILLISECOND)
#define TASK_MEMORY ((size_t)16 << 20)
#define SITE_MEMORY ((size_t)128 << 20)

typedef struct Task Task;
typedef struct Schedule Schedule;
typedef uint64_t RunNumber;

typedef enum { TASK_STARTING, TASK_RUNNING, TASK_WAITING, TASK_FAILED } TaskState;
/* What a task does while it is blind; see task_blind.c. */
typedef enum {
    FALLBACK_NONE,
    FALLBACK_RIDING,
    FALLBACK_KEEPING,
    FALLBACK_LOST,
    FALLBACK_LAPSED
} Fallback;
/* The alarms that the engine raises about a task. */
typedef enum { OWN_FAILED, OWN_REPEATS, OWN_WAITING, OWN_BLIND, OWN_CROSSED, OWN_ALARMS } OwnAlarm;

/* A tag that the task has read. It wakes the task only if the last run read it. */
typedef struct TaskInput {
    TagWatch watch;
    Task *task;
    Task *producer; /* of a computed tag */
    TagId tag;
    RunNumber cycle;
} TaskInput;

typedef struct Block Block;
typedef struct LoadCheck LoadCheck;

typedef struct TaskBlocks {
    Block **items;
    size_t count, capacity, in_use;
    Names by_name;
    VECTOR(Block *) regulators; /* those that track what is applied */
    Instant paused_at;          /* 0 while their timers run */
    bool unsaved;
} TaskBlocks;

typedef struct StagedDemand {
    Demand demand;
    Task *task;
    Value value;
    double min, max; /* of a limit */
    bool clamped;    /* the site's `output` has changed the value */
    RunNumber run;
} StagedDemand;

typedef struct TaskAlarm {
    char *name;
    Condition staged;
    Buffer message;
    bool by_lost; /* `lost` was the last to report it */
    RunNumber run;
} TaskAlarm;

typedef enum { ACTION_WRITE, ACTION_COMMAND, ACTION_NOTIFY } ActionKind;

typedef struct Action {
    ActionKind kind;
    TagId tag;
    Value value; /* kept: what to write, the command's name, or the message */
    json_t *data;
    SourcePlace place;
    bool is_test;       /* a notification that is also journalled */
    bool repeated;      /* the run before did just the same */
    unsigned runs_here; /* earlier runs in a row that did anything from this line */
} Action;

typedef VECTOR(Action) Actions;

/* What a task has asked of the world. */
typedef struct TaskEffects {
    VECTOR(StagedDemand *) demands;
    VECTOR(TaskAlarm *) alarms;
    Names alarms_by_name;
    Actions last_actions;
    Instant actions_spent; /* see rate.h */
} TaskEffects;

typedef struct LocalWindow {
    char *text;
    Window *window;
    WallTime from, until;
    bool inside;
} LocalWindow;

/* What a run has said with `explain`. */
typedef struct Explanation {
    Buffer text; /* as it was given; none while its length is 0 */
    char state[32];
    bool active;
    Instant ends;              /* or NEVER */
    const LocalWindow *window; /* if not NULL, it ends when this opens or closes */
    RunNumber run;
} Explanation;

/* How its last runs have ended. */
typedef struct TaskStatus {
    TaskState state;
    TagId waiting_for;
    char *failure;
    unsigned failures, lost_failures;
    Instant retry_at, lost_retry_at;
    Instant blind_since; /* 0 while its function returns normally */
    Instant seen_since;
    Duration blind_before; /* in earlier spells, less the time that it has seen since */
    Fallback fallback;
    bool has_seen; /* it has returned normally, or its demands are from before the start */
    bool alarmed[OWN_ALARMS];
} TaskStatus;

struct Task {
    Rules *rules;
    TaskKind kind;
    char *name;
    char *key; /* in the store: "rule:NAME" */
    const char *file;
    int line, function, lost, priority;
    bool interlock;
    Duration ride_through; /* see task_ride_through */
    unsigned order;
    TagId tag;
    Schedule *schedule;
    char *part, *label; /* of a part of the library; else NULL */

    bool due;
    bool timed; /* its last run looked at the time, so running it again may differ */
    Timer timer;
    RunNumber cycle, run; /* a cycle may have two runs: of its function, and of `lost` */
    Instant last_run;
    Duration run_time;
    uint64_t pulled, visited; /* by a walk over the computed tags */

    VECTOR(TaskInput *) inputs;
    TaskStatus status;
    TaskBlocks blocks;
    TaskEffects effects;
    Explanation explanation;
};

typedef VECTOR(Task *) Tasks;

/* What the running task has come to so far. */
typedef struct TaskRun {
    Task *task; /* NULL between runs */
    Instant now, wake;
    WallTime wall;
    int priority;  /* of what it demands next: the task's own, but in the library */
    TagId missing; /* the tag that ended the run */
    Actions actions;
    Explanation explanation;
    bool retain_touched;
    const char *crossed; /* the name of a hysteresis whose settings are crossed, or NULL */
    Error refusal;       /* the last mistake that a binding reported */
} TaskRun;

struct Rules {
    Site *site;
    Sandbox *sandbox;
    RulesHost host;
    bool started;
    Tasks tasks, due_tasks, due_computed;
    Names by_name[TASK_KINDS];
    size_t starting, interlocks_starting;
    uint64_t walks;
    TaskRun run;
    LoadCheck *check; /* NULL but in a site that is loaded to be checked */
    json_t *retained;
    VECTOR(LocalWindow *) windows;
    Names windows_by_text;
    Instant prints_spent;

    Timer scan_timer, save_timer;
    Instant scan_origin;
    Duration wall_offset;
    bool ticking, resting;
    uint64_t fingerprint;
    uint64_t changes; /* to state that a later run could see */
};

/* task.c */
extern const char *const task_kind_names[];
extern const OwnerKind task_owner_kinds[];
Task *task_new(Rules *rules, const TaskConfig *config);
void task_free(Task *task);
void task_start(Task *task);
void task_make_due(Task *task);
/* Notes that the running task reads the tag. */
void task_read(Task *task, TagId tag);
/* "rule", "interlock", "schedule" or "tag". */
const char *task_word(const Task *task);
Duration task_ride_through(const Task *task);
/* Calls its function or its `lost`; a computed tag's result is left on the stack. Commits nothing.
 */
bool task_call(Task *task, int function, Error *error);
/* Whether `lost` has returned normally, and so is committed. */
bool task_run_lost(Task *task);
void task_run(Task *task);
json_t *task_inputs(const Task *task);
/* The same, added to an object of json_text.h. */
void task_add_inputs(const Task *task, Buffer *text);
json_t *task_describe(const Task *task);
AlarmOwner task_owner(const Task *task);
/* Raises the alarm, or with no message clears it, after the delay. */
void task_report(Task *task, OwnAlarm which, const char *message, Duration delay);
/* Takes on an alarm from before the start, to clear it at the first normal run. */
bool task_adopt_alarm(Task *task, const char *name);

/* task_blind.c */
extern const char *const fallback_names[];
/* The function has not returned normally. `news` if the cause is another than before. */
void task_fall_back(Task *task, bool news);
void task_see_again(Task *task);

/* task_record.c */
json_t *task_describe_demands(const Task *task, bool limits);
void task_save_demands(const Task *task, bool stopping);
void task_restore_demands(Task *task);

/* task_error.c: makes "FILE:LINE: cause" into 'FILE:LINE: rule "NAME": cause'. */
void task_place_error(const Task *task, Error *error);

/* task_effects.c */
StagedDemand *task_demand(Task *task, TagId tag, bool is_limit, int priority);
/* NULL past the limit. */
TaskAlarm *task_alarm(Task *task, const char *name);
void task_commit_effects(Task *task, bool by_lost);
/* Its demands stand, and its alarms keep their state. */
void task_hold_effects(Task *task);
void task_withdraw_demands(Task *task, const char *why);
void task_free_effects(Task *task);
void actions_clear(Actions *actions);

/* task_explain.c */
void explanation_clear(Explanation *explanation);
void task_commit_explanation(Task *task);
/* { part, label, explanation, settings } */
json_t *task_describe_explanation(const Task *task);

/* task_blocks.c */
/* When a block will switch by itself, or NEVER. False if the task has no block of that name. */
bool task_block_due(const Task *task, const char *name, Instant *due);
void task_commit_blocks(Task *task);
void task_pause_blocks(Task *task);
/* Ends the pause, and starts every on_delay over. */
void task_restart_blocks(Task *task);
/* The running task demands this number, which may be what a regulator has given it. */
void task_link_regulator(Task *task, const StagedDemand *demand, double number);
void task_save_blocks(Task *task);
void task_restore_blocks(Task *task);
void task_free_blocks(Task *task);
json_t *task_describe_blocks(const Task *task);

/* bind.c: the window of that text, which lasts as long as the rules do; or NULL. */
LocalWindow *rules_window(Rules *rules, const char *text, Error *error);

/* computed.c */
void computed_run_due(Rules *rules);
/* Whether the task's last run read its own tag, by way of others or not. */
bool computed_find_cycle(Task *task, Error *error);
/* The result is on top of the stack. */
bool computed_check_result(const Task *task, Error *error);
void computed_take_result(Task *task);
void computed_set_bad(Task *task, Quality quality);

/* schedule.c */
Schedule *schedule_new(Task *task, const TaskConfig *config);
void schedule_free(Schedule *schedule);
void schedule_start(Schedule *schedule);
void schedule_stop(Schedule *schedule);
void schedule_clock_stepped(Schedule *schedule);
/* Whether it has fired and not yet had its run. */
bool schedule_is_pending(Schedule *schedule);
void schedule_done(Schedule *schedule);
void schedule_describe(const Schedule *schedule, json_t *json);

/* retain.c */
void retain_bind(lua_State *lua);
/* Commits what the run has changed, or with `keep` false drops it. */
bool retain_finish(Rules *rules, bool keep, Error *error);

/* fingerprint.c: a hash of the Lua variables that tasks which are not `timed` can reach. */
uint64_t rules_fingerprint(Rules *rules);

/* rules.c: something has happened that a periodic run might notice. */
void rules_stir(Rules *rules);

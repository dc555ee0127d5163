/*
 * A device is made of readers, which walk a plan, and procedures, which run a profile's function.
 * device.c schedules them, health.c judges their replies, and jobs.c queues what callers ask for.
 */
#pragma once

#include "counter.h"
#include "read_plan.h"
#include "wattloop/profile/device.h"

/* health.c */

#define MAX_PROBE_DELAY (5 * SECOND)
/* For how long a request is sent again while the device says that it is busy. */
#define BUSY_PATIENCE (5 * SECOND)
/* Of a request that changes nothing, and fails. */
#define MAX_ATTEMPTS 3

typedef enum { HEALTH_UNKNOWN, HEALTH_ONLINE, HEALTH_SILENT, HEALTH_FOREIGN } Health;

/* How it has been answering. */
typedef struct DeviceContact {
    unsigned failures; /* requests in a row without an answer */
    unsigned probes;   /* since it was last online */
    bool was_online;
    Instant busy_since; /* it has said nothing else since; or 0 */
    Duration last_wait; /* what its last silence cost the line */
} DeviceContact;

/* Zeroed before a request's first pause. */
typedef struct Patience {
    Instant since;
    unsigned pauses;
} Patience;

/* To a read, "accepted" means as much as "busy". */
static inline bool reply_is_busy(const Reply *reply)
{
    return reply->status == REPLY_EXCEPTION &&
           exception_kind(reply->exception) >= EXCEPTION_ACCEPTED;
}

static inline bool reply_is_failure(const Reply *reply)
{
    return reply->status == REPLY_EXCEPTION &&
           exception_kind(reply->exception) == EXCEPTION_FAILURE;
}

/* Of a job that ends with this reply, which is not REPLY_OK. */
Outcome reply_outcome(const Reply *reply);
/* Starts the timer for the next try, unless the tries have gone on for `limit`. */
bool patience_pause(Patience *patience, Timer *timer, Duration limit);
/*
 * Counts the reply; true if the device answered. May stop its polls. The silence of another unit
 * behind the device says nothing of the device itself.
 */
bool health_note_reply(Device *device, const Reply *reply, bool own_unit);
void health_go_online(Device *device);
void health_go_offline(Device *device, Health health, const char *problem);
void health_deinit(Device *device);

/* reader.c */

/* A value and its scale factor, read in turns. */
typedef struct SplitRead {
    unsigned reads;
    int factor;
    uint8_t data[8];
} SplitRead;

typedef enum {
    READ_POLL,     /* one of the device's plans; an unanswered block waits for the next pass */
    READ_THOROUGH, /* chosen tags, asking until each is read or known to be unreadable */
    READ_ONCE,     /* the watched tag; ends at the first failure */
} ReadStyle;

typedef struct PlanReader {
    Request request;
    Device *device;
    ReadStyle style;
    PlanRole role;      /* for READ_POLL */
    const bool *chosen; /* for READ_THOROUGH */
    void (*done)(struct PlanReader *reader, Outcome outcome, const char *problem);

    bool active;
    bool checking;  /* the request only asks whether the device is still there */
    bool repeating; /* and it does so by asking for the same block again */
    RegisterSpan check;
    bool found_unreadable;
    bool skipped; /* a block that is worth asking for again soon */
    ReadPlan *plan;
    const ReadBlock *block; /* being read, or unanswered while checking */
    unsigned plan_version;
    size_t rank;    /* where to go on from */
    uint64_t began; /* past.replies at the start: sources read before that are too old */
    int watched;    /* a tag whose reading is kept in `seen`, or -1 */
    Reading seen;
    SplitRead split;
    Patience patience;
    Timer pause;
} PlanReader;

void reader_init(PlanReader *reader, Device *device, ReadStyle style, Urgency urgency,
                 void (*done)(PlanReader *, Outcome, const char *));
/* Calls `done` at once if there is nothing to read. */
void reader_start(PlanReader *reader);
/* Without calling `done`. Accepts an idle or zeroed reader. */
void reader_stop(PlanReader *reader);

/* report.c */

/* The latest reading of a tag that another is computed from. */
typedef struct SourceReading {
    Value value; /* nil unless good */
    uint64_t reply;
    int factor; /* its scale factor */
} SourceReading;

typedef struct PastReadings {
    SourceReading *sources;
    Counter *counters;
    uint64_t replies;
} PastReadings;

/* These take a value's scale factor (0 if it has none), and the value, out of a read of `span`. */
int reply_factor(const Layout *layout, RegisterSpan span, const uint8_t *data);
Quality reply_decode(const Layout *layout, RegisterSpan span, const uint8_t *data, int factor,
                     Value *value, ValueText *text);
/* Decodes the reader's block and tells the observer. `data` is NULL if it was refused. */
void report_block(PlanReader *reader, const uint8_t *data);
/* What has been read of this tag's sources must not be used any more. */
void report_forget(Device *device, size_t tag);

/* procedure.c */

typedef enum {
    STEP_READ,
    STEP_MERGE, /* the read that a write needs first: of its register, block or scale factor */
    STEP_WRITE,
    STEP_REQUEST,
    STEP_SLEEP,
    STEP_EMIT,
    STEP_END,
} ProcedureStep;

typedef enum {
    PURPOSE_IDENTIFY, /* and explore; these three only read */
    PURPOSE_DETECT,
    PURPOSE_LOG,
    PURPOSE_WRITE, /* and release */
    PURPOSE_COMMAND,
    PURPOSE_COMMISSIONING, /* may change the line's settings too */
} Purpose;

typedef struct WrittenWord {
    RegisterSpan place;
    uint16_t value, mask;
} WrittenWord;

typedef struct Procedure {
    Request request;
    Device *device;
    Purpose purpose;
    /* While it runs, what the function returned is on the stack of `thread`. */
    void (*done)(struct Procedure *procedure, Outcome outcome, const char *message);
    DeviceRecord *record;
    void *record_context;
    const json_t *columns;

    bool follows; /* another procedure that has just had its answers */

    bool active, line_changed;
    lua_State *thread; /* NULL for a plain write */
    int thread_reference;
    Timer timer;
    Instant began;
    unsigned steps;
    int unit;
    bool wrote, accepted;          /* a write was confirmed; one was confirmed with exception 5 */
    VECTOR(WrittenWord) overtaken; /* of a command: what urgent jobs have written meanwhile */

    Function clean_up;
    bool cleaning; /* the function has ended like this, and its clean-up runs */
    Outcome verdict;
    Error verdict_message;

    /* What the function waits for. */
    ProcedureStep step;
    bool tolerant; /* a failure is returned to it, instead of ending it */
    bool listed;   /* the registers are a list of numbers */
    bool absolute;
    bool parked; /* the request waits for the urgent jobs */
    unsigned failures;
    Patience patience;
    Value number; /* to be written once its scale factor is known; then, as it was written */
    Layout layout;
    uint8_t data[2 * MAX_READ_REGISTERS];
    Duration delay;
    size_t total;
    json_t *emitted;
    bool refused; /* by the function itself, not by the device */
    Outcome outcome;
    Error message;
} Procedure;

void procedure_init(Procedure *procedure, Device *device, Purpose purpose, Urgency urgency,
                    void (*done)(Procedure *, Outcome, const char *));
/* Gives the thread, holding the function and the device; push any more arguments, then run. */
lua_State *procedure_prepare(Procedure *procedure, Function function);
/* May call `done` at once. */
void procedure_run(Procedure *procedure);
/* Writes a value that has been checked, without Lua. */
void procedure_write(Procedure *procedure, const Layout *layout, Value value);
/* Without calling `done`. Accepts an idle or zeroed procedure. */
void procedure_stop(Procedure *procedure);
/* Ends it as refused, by way of its clean-up. May call `done` at once. */
void procedure_cancel(Procedure *procedure, const char *why);
/* Whether it has no request on the line. */
bool procedure_is_resting(const Procedure *procedure);

/* For its methods and its steps. */
bool procedure_set_value(Procedure *procedure, Value value, Error *error);
void procedure_set_clean_up(Procedure *procedure, Function function);
void procedure_resume(Procedure *procedure, int arguments);
void procedure_finish(Procedure *procedure, Outcome outcome, const char *message);

/* steps.c */

/* The first step of a write to these registers. */
ProcedureStep step_to_write(const Layout *layout);
/* Whether a request with this function may change something, and so must not happen twice. */
bool step_is_action(const Procedure *procedure, uint8_t function);
void step_send(Procedure *procedure);
void step_on_reply(Request *request, const Reply *reply);

/* device_methods.c */

/* Pushes the object that a profile's functions get as `device`. */
void device_push(Device *device, lua_State *lua);

/* identification.c: neither starts a second run while one is under way. */

/* Runs the profile's identify, explore and detect. */
void identification_start(Device *device);
/* Runs identify alone, for a device whose addresses may have moved. */
void identification_confirm(Device *device);

/* jobs.c */

typedef struct DeviceJob DeviceJob;

typedef struct DeviceJobQueue {
    DeviceJob *first;
    unsigned count;
} DeviceJobQueue;

typedef enum { LANE_URGENT, LANE_USUAL, LANE_LOG, LANE_COUNT } JobLane;

typedef struct DeviceJobs {
    Timer timer;
    DeviceJobQueue lanes[LANE_COUNT];
    Procedure *command; /* the one that is running, or NULL */
    int writing;        /* the tag that a job is changing, or -1 */
} DeviceJobs;

/* For the device's timer: starts whatever can start. */
void jobs_advance(void *context);
/* Ends the jobs that waited for an identification that has failed. */
void jobs_fail_waiting(Device *device, Outcome outcome, const char *problem);
/* Starts or ends the job that waited for a confirmation, if one did. */
void jobs_confirmed(Device *device, Outcome outcome, const char *problem);
void jobs_fail_running(Device *device, const char *problem);
bool jobs_are_urgent(const Device *device);
void jobs_drop(Device *device);

/* device.c and device_map.c */

/* What a plain device, with every tag polled fast, does without. */
typedef struct SlowWork {
    PlanReader slow, retry;
    Timer slow_timer, retry_timer;
    Instant slow_began;
    unsigned retries;
    Procedure identification, confirmation;
    bool poll_waits; /* for the confirmation */
} SlowWork;

/* When it is polled. */
typedef struct Timetable {
    Timer timer;
    Instant phase, due;
    bool overdue;
    bool owes_first;      /* the observer has yet to hear of a whole poll */
    unsigned short_polls; /* in a row, that left something out */
} Timetable;

/* What is known of its tags, and the plans that follow from that. */
typedef struct DeviceMap {
    TagMarks *marks;
    ReadPlan *plans[PLAN_COUNT]; /* NULL when they must be made anew */
    ReadPlan *last_single;       /* that of the tag which was last read alone, or NULL */
    size_t last_single_tag;
    unsigned version;
    Instant cuts_expire;
    RegisterSpan known_good; /* the last read that it answered */
    int shift;               /* added to every address */
    bool shift_in_doubt;     /* it has missed a reply since, so it may have restarted */
} DeviceMap;

struct Device {
    DeviceConfig config;
    Profile *profile; /* for tags and limits: that of `config`, or the variant that was explored */
    DeviceObserver observer;
    LinePool *lines;
    Line *line;
    Clock *clock;
    Log *log;
    char *name;
    DeviceStats stats;
    Health health;
    bool started, identified, recognised;
    Fence *fence;
    int lua_reference;
    DeviceContact contact;
    DeviceMap map;
    PastReadings past;
    Timetable timetable;
    PlanReader fast;
    SlowWork *slow_work;
    DeviceJobs jobs;
};

ReadPlan *device_plan(Device *device, PlanRole role);
ReadPlan *device_plan_for_tag(Device *device, size_t tag);
/* Call after changing the marks. */
void device_replan(Device *device);
void device_clear_marks(Device *device, TagMarks marks);
/* Takes a reference, or NULL at the end. No reader may be running. */
void device_use_profile(Device *device, Profile *profile);
/* The same, at any time. */
void device_change_profile(Device *device, Profile *variant);
void device_begin_polling(Device *device);
void device_stop_polling(Device *device);
void device_poll_again_soon(Device *device);
bool device_shift_needs_confirming(const Device *device);
/* Has the unreadable ranges asked for again, soon at first. */
void device_retry_unreadable(Device *device);
SlowWork *slow_work_of(Device *device);
/* How an identification ended, and how a confirmation did. */
void device_identified(Device *device);
void device_unidentified(Device *device, Outcome outcome, const char *problem);
void device_confirmed(Device *device, Outcome outcome, const char *problem);

void device_init_request(const Device *device, Request *request, Urgency urgency);
/* Makes the request a read of the span, moved by `shift`. False if that runs past 65535. */
bool request_set_read(Request *request, RegisterSpan span, int own_unit, int shift);

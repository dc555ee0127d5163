/*
 * What must outlive the process: records (a JSON value under a kind and a key) and logs (JSON
 * entries in order of arrival). Records are mirrored in memory, so reading never waits; changes go
 * to SQLite on the store's own thread. All that is changed within one callback of the loop is
 * committed together or not at all. Loop thread only.
 */
#pragma once

#include <jansson.h>

#include "wattloop/base/clock.h"
#include "wattloop/base/error.h"
#include "wattloop/base/log.h"
#include "wattloop/base/value.h"

typedef struct Store Store;

/* The state folder of wattloop.service. */
#define SYSTEM_STATE_FOLDER "/var/lib/wattloop"

extern const struct Schema state_schema;

/*
 * `given`, else the one in the service's options, else $STATE_DIRECTORY, else the usual place for
 * this user. The caller frees it.
 */
char *store_folder_for(const char *given);
/* What --state names in the text of the service's environment file, or NULL. */
char *store_folder_in_environment(const char *text);
/* With its parents, mode 0700. Gives false with errno. */
bool store_make_folder(char *path);
/* Copies what can be read of a kind of records between two folders that no controller uses. */
bool store_carry_over(const char *from, const char *to, const char *kind, Error *error);

/*
 * Makes the folder (mode 0700), locks it, migrates the database and reads the records. Fails only
 * if another controller holds the lock, or a later release wrote the database. A corrupt database
 * is set aside; with a disk that cannot be written the store works from memory, and keeps trying.
 * So it does with one that hangs for 10 s.
 */
Store *store_open(uv_loop_t *loop, Clock *clock, Log *log, const char *folder, Error *error);
/* Keeps records in memory and drops log entries. Needs no loop. */
Store *store_new_volatile(Clock *clock);
/* Commits what is left, and waits for that. Run the loop afterwards, so that the handles close. */
void store_close(Store *store);
/* NULL for a volatile store. */
const char *store_folder(const Store *store);
/* False while the disk has not answered since the start: the loop must not touch the folder. */
bool store_check_folder(const Store *store, Error *error);

/*
 * What is wrong with the disk or the database now, for an alarm; NULL if nothing. A database that
 * was set aside is reported for an hour.
 */
const char *store_problem(const Store *store);
/* Whether the last commit has failed, so that what is kept is in memory only. */
bool store_failing(const Store *store);
/* Calls `changed` whenever the problem changes. One watcher; NULL removes it. */
void store_watch(Store *store, void (*changed)(void *context), void *context);

/* A new reference, or NULL. */
json_t *store_get(const Store *store, const char *kind, const char *key);
/*
 * Takes the reference; NULL deletes. An unchanged value costs no write. The commit follows in the
 * next turn of the loop, but to spare the disk, after a burst of 20 there is one every 30 s.
 */
void store_put(Store *store, const char *kind, const char *key, json_t *value);
/*
 * A cheap store_put for a record that differs only in its last member, which holds a number or a
 * boolean. Gives false, and changes nothing, if the record does not end like that.
 */
bool store_amend(Store *store, const char *kind, const char *key, const char *member, Value value);
/* Every record of a kind, as a new object sorted by key. */
json_t *store_list(const Store *store, const char *kind);

/* Embedded in its owner; zeroed before first use. */
typedef struct StoreSync {
    void (*done)(struct StoreSync *sync, bool on_disk);
    struct StoreSync *next; /* the rest is the store's own */
    uint64_t awaited;
    Instant deadline;
} StoreSync;

/*
 * Commits all changes so far at once, safe from a power cut, and then calls `done`: never from
 * within this call, and with false if that failed or took over 10 s. Starting a sync that is
 * already waiting makes it cover the newer changes too, with one call of `done`.
 */
void store_sync(Store *store, StoreSync *sync);
/* The same, for a caller that need not hear of it. */
void store_commit_now(Store *store);
/* `done` will not be called. Accepts a sync that is not waiting. */
void store_sync_cancel(Store *store, StoreSync *sync);

typedef enum {
    /* { kind, tag, value, rule, inputs: { tag: value }, lost: [{ rule, value, priority }],
     *   outcome, detail, was, reason, who, seconds }; only `kind` is always there */
    STORE_JOURNAL,
    /* { type, alarm, severity, message }, and the event's data: by, note, until, device_time... */
    STORE_ALARM_LOG,
} StoreLog;

/* Takes the reference. Committed as store_put is. Each log keeps its newest 100,000 entries. */
void store_append(Store *store, StoreLog which, WallTime time, json_t *entry);
/* The same for an entry that is JSON text already. */
void store_append_text(Store *store, StoreLog which, WallTime time, const char *entry);

#define MAX_LOG_PAGE 1000

/* Zeroed, it asks for the newest 100 entries. */
typedef struct LogRange {
    WallTime from, to; /* `to` is not included; 0 leaves that end open */
    int64_t before;    /* only entries with a lower `id`, for the next page; 0 for the first */
    size_t limit;      /* up to MAX_LOG_PAGE */
} LogRange;

typedef struct LogRead LogRead;

/*
 * Reads a log on a thread of its own, with the entries that are not yet committed. `done` is called
 * later, with a borrowed array, newest first, of the entries with `id` and `time` (RFC 3339) added;
 * `more` says that there is another page. What the disk cannot give is left out. Gives NULL, and
 * does not call `done`, if 32 reads are waiting already.
 */
LogRead *store_read_log(Store *store, StoreLog which, LogRange range,
                        void (*done)(void *context, json_t *entries, bool more), void *context);
/* Before `done`, which will then not be called. Closing the store cancels every read. */
void store_read_cancel(LogRead *read);

/*
 * Shows `visit` a log's entries, oldest first and shaped as above, until it gives false.
 * For another process than the controller, which is first asked to commit. Waits for the disk.
 */
bool store_scan_log(const char *folder, StoreLog which, WallTime from, WallTime to,
                    bool (*visit)(void *context, json_t *entry), void *context, Error *error);

#pragma once

#include "disk.h"
#include "wattloop/db/flush.h"
#include "wattloop/db/storage_fault.h"
#include "wattloop/db/worker.h"

struct Store {
    uv_loop_t *loop;
    Clock *clock;
    Log *log, no_log;
    Mirror mirror;
    bool opened, closing;
    bool stuck; /* in the first visit to the disk, which store_open no longer waited for */

    /* Not yet handed to the thread. */
    Records changes;
    bool whole; /* the disk may differ in any record, so `changes` is not kept */
    bool damaged;
    LogEntries entries;
    size_t entry_bytes, dropped_entries;
    int64_t last_id[LOG_COUNT];

    Worker *writer; /* NULL in a volatile store */
    Disk disk;
    bool loaded, busy;
    WorkerJob job;
    Commit commit;
    Timer commit_timer;
    Instant budget_spent_until, last_failure;
    unsigned failures, files_set_aside;

    StoreSync *syncs, **syncs_end; /* by deadline */
    uint64_t last_sync, last_sync_in_commit;
    Timer sync_timeout;

    StorageFault storage;
    FlushListener *flush;
    StoreSync flush_sync, own_sync;

    Worker *reader; /* started by the first read */
    VECTOR(LogRead *) reads;
};

/* Sees to it that what is waiting gets committed. */
void store_schedule(Store *store);

/* Puts entries that could not be committed back in front of the newer ones. */
void logs_take_back(Store *store, LogEntries *older);
/* Numbers the waiting entries on from the last ones on disk. */
void logs_continue_from(Store *store, const int64_t last_id[LOG_COUNT]);
/* So many entries wait that sparing the disk any longer could lose some. */
bool logs_crowded(const Store *store);
void logs_stop_reading(Store *store);

/*
 * Keeps the accounts of a running site. They are one pass through time. A start loads where the
 * last run ended, replays history from there, and only then saves what has been measured since the
 * start. So no time is booked twice, however a run ends.
 */
#pragma once

#include "books.h"
#include "live.h"
#include "past.h"
#include "wattloop/db/flush.h"
#include "wattloop/db/storage_fault.h"
#include "wattloop/db/worker.h"

typedef enum { PHASE_LOADING, PHASE_FILLING, PHASE_LIVE } KeeperPhase;

/* A load, a replay or a save. There is one at a time. */
typedef struct KeeperJob {
    WorkerJob job;
    bool busy;
    WallTime now;
    Progress progress;
    Quarters quarters;
    BooksResult outcome;
    HistoryReader *history; /* these three from a load */
    json_t *recorded;
    bool history_failed;
} KeeperJob;

struct Energy {
    Engine *engine;
    Clock *clock;
    char *folder;
    Live *live;
    Past *past;
    KeeperPhase phase;
    Instant started;
    unsigned history_failures;
    bool hurried, closing; /* someone waits for a save */
    Timer timer;

    Worker *worker;
    Books books; /* the thread's */
    KeeperJob step;
    size_t waiting_queries;
    StorageFault storage;
    FlushListener *flush;

    /* From the last job, and with what the present one saves. */
    Totals totals;
    WallTime since;
    Quarters recent;
};

/* Cannot fail. Call live_follow next. */
Energy *keeper_new(Engine *engine, const char *folder);
/* Saves what is left, and waits for that. */
void keeper_free(Energy *energy);
/* What has been measured and not yet handed to the thread, with prices. */
Quarters keeper_unsaved(Energy *energy, WallTime now);
/* Raises the alarm, or with NULL clears it. */
void keeper_alarm(Engine *engine, const char *problem);

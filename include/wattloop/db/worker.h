/*
 * A thread that does one job at a time, in order. Each database has its own, since libuv's pool is
 * shared with name lookups, which can fill it for many seconds. Loop thread only.
 */
#pragma once

#include <stdbool.h>
#include <uv.h>

/* Embedded in its owner, which leaves alone what `run` uses until `done`. */
typedef struct WorkerJob {
    void (*run)(struct WorkerJob *job);  /* on the worker's thread */
    void (*done)(struct WorkerJob *job); /* on the loop; may be NULL */
    struct WorkerJob *next;
} WorkerJob;

typedef struct Worker Worker;

Worker *worker_new(uv_loop_t *loop);
/* Drains it first. Run the loop afterwards, so that its handle closes. */
void worker_free(Worker *worker);

void worker_submit(Worker *worker, WorkerJob *job);
/* Waits for every job and calls its `done`, also for those that are submitted on the way. */
void worker_drain(Worker *worker);
/*
 * The same, but gives false once the thread has not moved for `seconds`. Slow work, unlike work
 * that hangs, keeps using the processor.
 */
bool worker_drain_unless_stuck(Worker *worker, unsigned seconds);

#include "wattloop/db/worker.h"

#include <signal.h>
#include <time.h>

#include "wattloop/base/memory.h"
#include "wattloop/base/priority.h"

#define NS_PER_SECOND INT64_C(1000000000)

typedef struct WorkerQueue {
    WorkerJob *first, *last;
} WorkerQueue;

struct Worker {
    uv_async_t wake_loop;
    uv_thread_t thread;
    size_t outstanding;

    uv_mutex_t mutex; /* guards the rest */
    uv_cond_t changed;
    WorkerQueue waiting, finished;
    bool stopping;
};

static void push(Worker *worker, WorkerQueue *queue, WorkerJob *job)
{
    uv_mutex_lock(&worker->mutex);
    job->next = NULL;
    *(queue->first ? &queue->last->next : &queue->first) = job;
    queue->last = job;
    uv_cond_broadcast(&worker->changed);
    uv_mutex_unlock(&worker->mutex);
}

static WorkerJob *pop(Worker *worker, WorkerQueue *queue, bool wait)
{
    uv_mutex_lock(&worker->mutex);
    while (wait && !queue->first && !worker->stopping)
        uv_cond_wait(&worker->changed, &worker->mutex);
    WorkerJob *job = queue->first;
    if (job)
        queue->first = job->next;
    uv_mutex_unlock(&worker->mutex);
    return job;
}

static void work(void *context)
{
    Worker *worker = context;
    sigset_t file_too_large;

    /* A limit on file size then gives a failed write, as a full disk does, and not our death. */
    sigemptyset(&file_too_large);
    sigaddset(&file_too_large, SIGXFSZ);
    pthread_sigmask(SIG_BLOCK, &file_too_large, NULL);
    priority_lower();

    for (WorkerJob *job; (job = pop(worker, &worker->waiting, true));) {
        job->run(job);
        push(worker, &worker->finished, job);
        uv_async_send(&worker->wake_loop);
    }
}

/* Unless it waits, jobs that are submitted meanwhile get a later turn, so that no chain of them
 * holds the loop. */
static void finish_jobs(Worker *worker, bool wait)
{
    size_t due = wait ? SIZE_MAX : worker->outstanding;

    for (WorkerJob *job;
         due-- && worker->outstanding && (job = pop(worker, &worker->finished, wait));) {
        worker->outstanding--;
        if (job->done)
            job->done(job);
    }
}

static void on_wake(uv_async_t *handle)
{
    finish_jobs(handle->data, false);
}

Worker *worker_new(uv_loop_t *loop)
{
    Worker *worker = MEM_NEW(Worker);

    if (uv_mutex_init(&worker->mutex) || uv_cond_init(&worker->changed) ||
        uv_async_init(loop, &worker->wake_loop, on_wake) ||
        uv_thread_create(&worker->thread, work, worker))
        mem_exhausted();
    worker->wake_loop.data = worker;
    return worker;
}

void worker_free(Worker *worker)
{
    if (!worker)
        return;
    worker_drain(worker);
    uv_mutex_lock(&worker->mutex);
    worker->stopping = true;
    uv_cond_broadcast(&worker->changed);
    uv_mutex_unlock(&worker->mutex);
    uv_thread_join(&worker->thread);
    uv_cond_destroy(&worker->changed);
    uv_mutex_destroy(&worker->mutex);
    uv_close((uv_handle_t *)&worker->wake_loop, handle_free);
}

void worker_submit(Worker *worker, WorkerJob *job)
{
    worker->outstanding++;
    push(worker, &worker->waiting, job);
}

void worker_drain(Worker *worker)
{
    finish_jobs(worker, true);
}

static int64_t processor_ns(const Worker *worker)
{
    struct timespec time = { 0 };
    clockid_t clock;

    if (pthread_getcpuclockid(worker->thread, &clock) == 0)
        clock_gettime(clock, &time);
    return time.tv_sec * NS_PER_SECOND + time.tv_nsec;
}

/* Whether a job has finished within a second. */
static bool await_finished(Worker *worker)
{
    uv_mutex_lock(&worker->mutex);
    while (!worker->finished.first &&
           uv_cond_timedwait(&worker->changed, &worker->mutex, NS_PER_SECOND) == 0)
        continue;
    bool finished = worker->finished.first != NULL;
    uv_mutex_unlock(&worker->mutex);
    return finished;
}

bool worker_drain_unless_stuck(Worker *worker, unsigned seconds)
{
    for (unsigned still = 0; worker->outstanding && still < seconds;) {
        int64_t before = processor_ns(worker);
        still = await_finished(worker) || processor_ns(worker) != before ? 0 : still + 1;
        finish_jobs(worker, false);
    }
    return !worker->outstanding;
}

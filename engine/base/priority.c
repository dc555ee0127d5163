/*
 * A priority only sets shares. Once Linux has given a thread the core, it may leave it there until
 * the next tick, commonly 4 ms, although the loop has woken; even at nice 19, or as SCHED_IDLE. So
 * work that must never hold up a write has to yield, and since a library cannot be asked to, a
 * timer's signal does it. No thread is made nicer as well: one that also yields gets almost nothing
 * beside a busy program, and alerts would time out.
 */
#include "wattloop/base/priority.h"

#include <sched.h>
#include <signal.h>
#include <unistd.h>

#include "wattloop/base/memory.h"

#define YIELD_PERIOD_NS 250000
#define YIELD_SIGNAL SIGURG /* otherwise ignored, and debuggers pass it on in silence */

void priority_lower(void)
{
    sched_setscheduler(0, SCHED_BATCH, &(struct sched_param){ 0 });
}

static void on_yield_signal(UNUSED int number)
{
    sched_yield();
}

Yielding yielding_begin(void)
{
    struct sigaction action = { .sa_handler = on_yield_signal, .sa_flags = SA_RESTART };
    struct sigevent event = { .sigev_notify = SIGEV_THREAD_ID, .sigev_signo = YIELD_SIGNAL };
    struct timespec period = { .tv_nsec = YIELD_PERIOD_NS };
    Yielding yielding = { 0 };

    event._sigev_un._tid = gettid(); /* sigev_notify_thread_id, which older glibc lacks */
    yielding.started = sigaction(YIELD_SIGNAL, &action, NULL) == 0 &&
                       timer_create(CLOCK_MONOTONIC, &event, &yielding.timer) == 0;
    if (yielding.started)
        timer_settime(yielding.timer, 0, &(struct itimerspec){ period, period }, NULL);
    return yielding;
}

void yielding_end(Yielding yielding)
{
    if (yielding.started)
        timer_delete(yielding.timer);
}

/*
 * Timers have absolute deadlines, so that nothing drifts. Those of about one length, such as all
 * the polls or all the timeouts, mostly fall due in the order in which they were started. So each
 * gets in line behind the last of its length if it can, and only the first of a queue is in the
 * heap, which then stays small however large the site is.
 *
 * The real clock needs libuv only to end its sleep in time: before each poll it sets one libuv
 * timer for the earliest deadline, and after each poll it fires what is due.
 */
#include "wattloop/base/clock.h"

#include <assert.h>
#include <time.h>

#include "wattloop/base/memory.h"

/* The clock starts well above 0, so that moments from before a restart have an Instant too. */
#define FIRST_INSTANT (7320 * DAY)

/* A timer's length is the number of bits in its delay in milliseconds. */
#define LENGTHS 64

typedef VECTOR(Timer *) Heap;

struct Clock {
    Heap heap;
    Timer *last[LENGTHS]; /* each is the end of a queue, or NULL */
    uint64_t last_order;
    bool is_virtual;
    Instant now; /* the real clock's is that of its last turn, and serves only to tell lengths */
    Duration virtual_wall_offset;
    uv_prepare_t before_poll;
    uv_check_t after_poll;
    uv_timer_t wake;
    int open_handles;
};

static bool earlier(const Timer *a, const Timer *b)
{
    return a->deadline != b->deadline ? a->deadline < b->deadline : a->order < b->order;
}

static void heap_put(Timer **heap, size_t index, Timer *timer)
{
    heap[index] = timer;
    timer->slot = (uint32_t)index;
}

/* Moves a timer from `index` to where it belongs. */
static void heap_settle(Heap *timers, size_t index, Timer *timer)
{
    Timer **heap = timers->items;

    for (size_t parent; index > 0 && earlier(timer, heap[parent = (index - 1) / 2]); index = parent)
        heap_put(heap, index, heap[parent]);
    for (size_t child; (child = 2 * index + 1) < timers->count; index = child) {
        child += child + 1 < timers->count && earlier(heap[child + 1], heap[child]);
        if (!earlier(heap[child], timer))
            break;
        heap_put(heap, index, heap[child]);
    }
    heap_put(heap, index, timer);
}

static Timer *first_timer(const Clock *clock)
{
    return clock->heap.count > 0 ? clock->heap.items[0] : NULL;
}

static void fire_timer(Timer *timer)
{
    timer_stop(timer);
    timer->fire(timer->context);
}

static void on_wake(UNUSED uv_timer_t *handle)
{
}

static void on_before_poll(uv_prepare_t *handle)
{
    Clock *clock = handle->data;
    const Timer *first = first_timer(clock);

    if (!first) {
        uv_timer_stop(&clock->wake);
        return;
    }
    Duration wait = MAX_OF(first->deadline - clock_now(clock), 0);
    uv_update_time(handle->loop);
    uv_timer_start(&clock->wake, on_wake, (uint64_t)((wait + MILLISECOND - 1) / MILLISECOND), 0);
}

static void on_after_poll(uv_check_t *handle)
{
    Clock *clock = handle->data;
    /* Timers started on the way wait for the next turn, so that they cannot starve I/O. */
    uint64_t last = clock->last_order;

    clock->now = clock_now(clock);
    for (Timer *due;
         (due = first_timer(clock)) && due->deadline <= clock->now && due->order <= last;)
        fire_timer(due);
}

Clock *clock_new(uv_loop_t *loop)
{
    Clock *clock = MEM_NEW(Clock);

    uv_prepare_init(loop, &clock->before_poll);
    uv_check_init(loop, &clock->after_poll);
    uv_timer_init(loop, &clock->wake);
    clock->before_poll.data = clock->after_poll.data = clock->wake.data = clock;
    clock->open_handles = 3;
    uv_prepare_start(&clock->before_poll, on_before_poll);
    uv_check_start(&clock->after_poll, on_after_poll);
    return clock;
}

Clock *clock_new_virtual(WallTime start)
{
    Clock *clock = MEM_NEW(Clock);

    clock->is_virtual = true;
    clock->now = FIRST_INSTANT;
    clock->virtual_wall_offset = start - clock->now;
    return clock;
}

static void clock_destroy(Clock *clock)
{
    free(clock->heap.items);
    free(clock);
}

static void on_closed(uv_handle_t *handle)
{
    Clock *clock = handle->data;

    if (--clock->open_handles == 0)
        clock_destroy(clock);
}

void clock_free(Clock *clock)
{
    if (!clock)
        return;
    if (clock->is_virtual) {
        clock_destroy(clock);
        return;
    }
    uv_close((uv_handle_t *)&clock->before_poll, on_closed);
    uv_close((uv_handle_t *)&clock->after_poll, on_closed);
    uv_close((uv_handle_t *)&clock->wake, on_closed);
}

static int64_t system_time(clockid_t id)
{
    struct timespec time;

    clock_gettime(id, &time);
    return time.tv_sec * SECOND + time.tv_nsec / 1000;
}

Instant clock_now(const Clock *clock)
{
    /* BOOTTIME counts a suspend, so values read before one are stale after it. */
    return clock->is_virtual ? clock->now : FIRST_INSTANT + system_time(CLOCK_BOOTTIME);
}

WallTime system_wall(void)
{
    return system_time(CLOCK_REALTIME);
}

WallTime clock_wall(const Clock *clock)
{
    return clock->is_virtual ? clock->now + clock->virtual_wall_offset : system_wall();
}

void clock_advance(Clock *clock, Duration by)
{
    Instant end = clock->now + by;

    assert(clock->is_virtual && by >= 0);
    for (Timer *first; (first = first_timer(clock)) && first->deadline <= end;) {
        clock->now = MAX_OF(clock->now, first->deadline);
        fire_timer(first);
    }
    clock->now = end;
}

void clock_step_wall(Clock *clock, Duration by)
{
    assert(clock->is_virtual);
    clock->virtual_wall_offset += by;
}

void timer_init(Timer *timer, Clock *clock, void (*fire)(void *context), void *context)
{
    *timer = (Timer){ .clock = clock, .fire = fire, .context = context };
}

static uint8_t length_of(Duration delay)
{
    return delay < MILLISECOND ? 0 : LENGTHS - __builtin_clzll((uint64_t)(delay / MILLISECOND));
}

void timer_start_at(Timer *timer, Instant deadline)
{
    Clock *clock = timer->clock;

    timer_stop(timer);
    if (deadline == NEVER)
        return;
    timer->deadline = deadline;
    timer->order = ++clock->last_order;
    timer->length = length_of(MAX_OF(deadline, clock->now) - clock->now);

    Timer *last = clock->last[timer->length];
    clock->last[timer->length] = timer;
    timer->before = last && last->deadline <= deadline ? last : NULL;
    timer->after = NULL;
    if (timer->before) {
        last->after = timer;
    } else {
        VECTOR_PUSH(clock->heap);
        heap_settle(&clock->heap, clock->heap.count - 1, timer);
    }
}

void timer_start(Timer *timer, Duration delay)
{
    timer_start_at(timer, delay == NEVER ? NEVER : clock_now(timer->clock) + delay);
}

void timer_start_by(Timer *timer, Instant deadline)
{
    if (!timer_running(timer) || deadline < timer->deadline)
        timer_start_at(timer, deadline);
}

void timer_stop(Timer *timer)
{
    Clock *clock = timer->clock;

    if (!timer_running(timer))
        return;
    timer->order = 0;
    if (clock->last[timer->length] == timer)
        clock->last[timer->length] = timer->before;
    if (timer->after)
        timer->after->before = timer->before;
    if (timer->before) {
        timer->before->after = timer->after;
        return;
    }
    Timer *heir = timer->after ? timer->after : clock->heap.items[--clock->heap.count];
    if (heir != timer)
        heap_settle(&clock->heap, timer->slot, heir);
}

bool timer_running(const Timer *timer)
{
    return timer->order != 0;
}

Duration backoff(unsigned failures, Duration first, Duration most)
{
    Duration delay = first;

    for (unsigned i = 1; i < failures && delay < most; i++)
        delay *= 2;
    return MIN_OF(delay, most);
}

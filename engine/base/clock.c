/*
 * Timers live in a heap, by absolute deadline, so that nothing drifts. It is wide and holds the
 * deadlines itself, since a large site's timers lie all over the memory. Those started without a
 * delay have a small heap of their own, or each would climb the whole of the other. The real clock
 * needs libuv only to end its sleep in time: before each poll it sets one libuv timer for the
 * earliest deadline, and after each poll it fires what is due.
 */
#include "wattloop/base/clock.h"

#include <assert.h>
#include <time.h>

#include "wattloop/base/memory.h"

/* The clock starts well above 0, so that moments from before a restart have an Instant too. */
#define FIRST_INSTANT (7320 * DAY)

#define CHILDREN 4

typedef struct Entry {
    Instant deadline;
    uint64_t order; /* of timers with one deadline, the first to be started fires first */
    Timer *timer;
} Entry;

typedef VECTOR(Entry) Heap;

struct Clock {
    Heap delayed, prompt;
    uint64_t next_order;
    bool is_virtual;
    Instant virtual_now;
    Duration virtual_wall_offset;
    uv_prepare_t before_poll;
    uv_check_t after_poll;
    uv_timer_t wake;
    int open_handles;
};

static bool earlier(const Entry *a, const Entry *b)
{
    return a->deadline != b->deadline ? a->deadline < b->deadline : a->order < b->order;
}

static void heap_put(Entry *heap, size_t index, Entry entry)
{
    heap[index] = entry;
    entry.timer->slot = (uint32_t)index + 1;
}

/* Moves an entry from `index` to where it belongs. */
static void heap_settle(Heap *entries, size_t index, Entry entry)
{
    Entry *heap = entries->items;
    size_t count = entries->count;

    for (size_t parent; index > 0 && earlier(&entry, &heap[parent = (index - 1) / CHILDREN]);
         index = parent)
        heap_put(heap, index, heap[parent]);
    for (size_t child; (child = CHILDREN * index + 1) < count; index = child) {
        for (size_t other = child + 1, end = MIN_OF(child + CHILDREN, count); other < end; other++)
            if (earlier(&heap[other], &heap[child]))
                child = other;
        if (!earlier(&heap[child], &entry))
            break;
        heap_put(heap, index, heap[child]);
    }
    heap_put(heap, index, entry);
}

static const Entry *first_entry(const Clock *clock)
{
    const Entry *delayed = clock->delayed.count > 0 ? clock->delayed.items : NULL;
    const Entry *prompt = clock->prompt.count > 0 ? clock->prompt.items : NULL;

    return !prompt || (delayed && earlier(delayed, prompt)) ? delayed : prompt;
}

static Heap *heap_of(const Timer *timer)
{
    return timer->prompt ? &timer->clock->prompt : &timer->clock->delayed;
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
    const Entry *first = first_entry(clock);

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
    Instant now = clock_now(clock);
    /* Timers started on the way wait for the next turn, so that they cannot starve I/O. */
    uint64_t last_order = clock->next_order;

    for (const Entry *e; (e = first_entry(clock)) && e->deadline <= now && e->order < last_order;)
        fire_timer(e->timer);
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
    clock->virtual_now = FIRST_INSTANT;
    clock->virtual_wall_offset = start - clock->virtual_now;
    return clock;
}

static void clock_destroy(Clock *clock)
{
    free(clock->delayed.items);
    free(clock->prompt.items);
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
    return clock->is_virtual ? clock->virtual_now : FIRST_INSTANT + system_time(CLOCK_BOOTTIME);
}

WallTime system_wall(void)
{
    return system_time(CLOCK_REALTIME);
}

WallTime clock_wall(const Clock *clock)
{
    return clock->is_virtual ? clock->virtual_now + clock->virtual_wall_offset : system_wall();
}

void clock_advance(Clock *clock, Duration by)
{
    Instant end = clock->virtual_now + by;

    assert(clock->is_virtual && by >= 0);
    for (const Entry *first; (first = first_entry(clock)) && first->deadline <= end;) {
        clock->virtual_now = MAX_OF(clock->virtual_now, first->deadline);
        fire_timer(first->timer);
    }
    clock->virtual_now = end;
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

static void start(Timer *timer, Instant deadline, bool prompt)
{
    if (deadline == NEVER || timer->prompt != prompt)
        timer_stop(timer);
    if (deadline == NEVER)
        return;
    timer->deadline = deadline;
    timer->prompt = prompt;
    Heap *heap = heap_of(timer);
    if (!timer->slot) {
        VECTOR_PUSH(*heap);
        timer->slot = (uint32_t)heap->count;
    }
    heap_settle(heap, timer->slot - 1, (Entry){ deadline, timer->clock->next_order++, timer });
}

void timer_start_at(Timer *timer, Instant deadline)
{
    start(timer, deadline, false);
}

void timer_start(Timer *timer, Duration delay)
{
    start(timer, delay == NEVER ? NEVER : clock_now(timer->clock) + delay, delay == 0);
}

void timer_start_by(Timer *timer, Instant deadline)
{
    if (!timer->slot || deadline < timer->deadline)
        timer_start_at(timer, deadline);
}

void timer_stop(Timer *timer)
{
    if (!timer->slot)
        return;
    Heap *heap = heap_of(timer);
    Entry last = heap->items[--heap->count];
    if (last.timer != timer)
        heap_settle(heap, timer->slot - 1, last);
    timer->slot = 0;
}

bool timer_running(const Timer *timer)
{
    return timer->slot != 0;
}

Duration backoff(unsigned failures, Duration first, Duration most)
{
    Duration delay = first;

    for (unsigned i = 1; i < failures && delay < most; i++)
        delay *= 2;
    return MIN_OF(delay, most);
}

#include "past.h"

#include <math.h>

/* The changes of all tags in a window are sorted in memory, so the window fits itself to them. */
#define MAX_CHANGES 200000
#define SHORTEST_WINDOW SECOND
#define LONGEST_WINDOW (32 * DAY)

typedef struct Change {
    WallTime time;
    double number;
    uint32_t input, order;
} Change;

struct Past {
    HistoryReader *reader;
    Sources *sources;
    Integrator *integrator;
    json_t *state;
    WallTime resumed_at, time, to;
    Duration window;
    VECTOR(Change) changes;
    size_t input; /* that is being read, and until when */
    WallTime until;
};

Past *past_new(HistoryReader *reader, Sources *sources, const json_t *state, WallTime from,
               WallTime to)
{
    Past *past = MEM_NEW(Past);

    *past = (Past){ .reader = reader,
                    .sources = sources,
                    .state = json_deep_copy(state),
                    .resumed_at = from,
                    .time = MAX_OF(from, FIRST_BELIEVABLE),
                    .to = to,
                    .window = DAY };
    return past;
}

void past_free(Past *past)
{
    if (!past)
        return;
    history_reader_close(past->reader, &(Error){ 0 });
    integrator_free(past->integrator);
    sources_free(past->sources);
    json_decref(past->state);
    free(past->changes.items);
    free(past);
}

static bool is_full(const Past *past)
{
    return past->changes.count >= MAX_CHANGES && past->window > SHORTEST_WINDOW;
}

/* After the clock was set back, the time that is recorded twice counts once. */
static bool add_change(Past *past, WallTime time, Value value)
{
    size_t count = past->changes.count;
    const Change *last = count ? &past->changes.items[count - 1] : NULL;
    double number = input_number(&past->sources->inputs.items[past->input], value);

    if (time <= past->until && (!last || last->input != past->input || time >= last->time))
        *VECTOR_PUSH(past->changes) =
            (Change){ time, number, (uint32_t)past->input, (uint32_t)count };
    return !is_full(past);
}

static bool on_sample(void *past, const Sample *sample)
{
    return add_change(past, sample->time, sample->value);
}

/* A summary does not say when in its step the gap was, so that comes last. */
static bool on_steps(void *context, const HistoryView *view)
{
    Past *past = context;
    bool counts = past->sources->inputs.items[past->input].use == INPUT_COUNTER;

    for (size_t i = 0; i < view->count; i++) {
        const HistoryPoint *point = &view->points[i];
        WallTime start = view->start + (Duration)i * view->step, end = start + point->covered;
        if (end <= past->time || isnan(point->mean))
            continue;
        if (start >= past->time || !counts)
            add_change(past, MAX_OF(start, past->time),
                       VALUE_OF_REAL(counts ? point->min : point->mean));
        if (counts)
            add_change(past, end, VALUE_OF_REAL(point->max));
        add_change(past, end, VALUE_NONE);
    }
    return !is_full(past);
}

static void read_input(Past *past, WallTime to)
{
    const char *tag = past->sources->inputs.items[past->input].name;

    add_change(past, past->time, VALUE_NONE);
    for (WallTime from = past->time, until; from < to && !is_full(past); from = until) {
        Duration step = history_reader_grain(past->reader, tag, from, &until);
        until = MIN_OF(until, to);
        if (step)
            history_reader_steps(past->reader, tag, from - from % step, until, step, on_steps,
                                 past);
        else
            history_reader_samples(past->reader, tag, from, until, on_sample, past);
    }
    if (history_reader_end(past->reader) < to)
        add_change(past, MAX_OF(history_reader_end(past->reader), past->time), VALUE_NONE);
}

/* Windows end on whole hours where they can, so that no summary is cut in two. */
static WallTime read_window(Past *past)
{
    for (;; past->window /= 2) {
        WallTime end = past->time + past->window;
        past->until = MIN_OF(past->window >= 2 * HOUR ? end - end % HOUR : end, past->to);
        past->changes.count = 0;
        for (past->input = 0; past->input < past->sources->inputs.count; past->input++)
            read_input(past, past->until);
        if (!is_full(past))
            break;
    }
    if (past->changes.count < MAX_CHANGES / 3)
        past->window = MIN_OF(2 * past->window, LONGEST_WINDOW);
    return past->until;
}

static int compare_changes(const void *a, const void *b)
{
    const Change *x = a, *y = b;

    if (x->time != y->time)
        return x->time < y->time ? -1 : 1;
    return x->order < y->order ? -1 : 1;
}

static void begin(Past *past)
{
    WallTime first = past->to;

    for (size_t i = 0; i < past->sources->inputs.count; i++) {
        WallTime next =
            history_reader_next(past->reader, past->sources->inputs.items[i].name, past->time);
        first = MIN_OF(first, next);
    }
    past->time = first;
    past->integrator = integrator_new(past->sources, first);
    if (past->to - first > DAY)
        integrator_await_sources(past->integrator);
    integrator_resume(past->integrator, past->state, past->resumed_at);
}

WallTime past_replay_some(Past *past)
{
    if (!past->integrator)
        begin(past);
    WallTime end = read_window(past);

    if (past->changes.count)
        qsort(past->changes.items, past->changes.count, sizeof(Change), compare_changes);
    for (size_t i = 0; i < past->changes.count; i++) {
        const Change *change = &past->changes.items[i];
        /* Only when all that happened at one moment has been heard. */
        if (change->time > past->time &&
            past->time / SETTLE_EVERY > integrator_origin(past->integrator) / SETTLE_EVERY)
            integrator_settle(past->integrator, past->time);
        past->time = change->time;
        integrator_set(past->integrator, change->input, change->number, change->time);
    }
    integrator_settle(past->integrator, end);
    return past->time = end;
}

bool past_is_done(const Past *past)
{
    return past->integrator && past->time >= past->to;
}

Integrator *past_integrator(const Past *past)
{
    return past->integrator;
}

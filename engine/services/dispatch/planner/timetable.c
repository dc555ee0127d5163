#include "timetable.h"

#include <math.h>
#include <stdio.h>

#include "step.h"

/* As hours of the generator's fuel: for each hour of quiet that it breaks, or for a rest. */
#define NUISANCE_FINE 10
/* The same for each hour that a full charge is overdue. */
#define LATE_FINE 1
#define LONGEST_WINDOW (25 * HOUR)
#define LONGEST_WAIT (30 * DAY)

static int32_t seconds_of(Duration duration)
{
    return (int32_t)((MIN_OF(duration, LONGEST_WAIT) + SECOND / 2) / SECOND);
}

static int32_t slot_seconds(const Timetable *timetable, size_t index)
{
    const Slot *slot = &timetable->series->items[index];

    return MAX_OF(seconds_of(slot->end - slot->start), 1);
}

static WallTime midnight(const Zone *zone, int64_t day)
{
    return zone_resolve(zone, day * DAY).first;
}

Span month_span(const Zone *zone, WallTime time)
{
    int64_t today = day_of_time(zone_local(zone, time));
    Date date = date_of_day(today);
    int64_t first = today - date.day + 1;

    return (Span){ midnight(zone, first),
                   midnight(zone, first + days_in_month(date.year, date.month)) };
}

/* The first moment from `time` on at which the window is `open`, or `limit`. */
static WallTime window_turns(const Window *window, const Calendar *calendar, WallTime time,
                             bool open, WallTime limit)
{
    for (WallTime until; time < limit && window_contains(window, calendar, time, &until) != open;)
        time = until;
    return MIN_OF(time, limit);
}

Span flexible_window(const Flexible *load, const Calendar *calendar, WallTime time)
{
    WallTime limit = time + 10 * DAY;
    Span span = { time - 2 * DAY, load->window ? time - 2 * DAY : limit };

    while (span.end <= time) {
        span.start = window_turns(load->window, calendar, span.end, true, limit);
        span.end = window_turns(load->window, calendar, span.start, false, limit);
    }
    if (span.start >= time + 8 * DAY)
        return (Span){ NEVER, NEVER };
    if (span.end - span.start <= LONGEST_WINDOW)
        return span;
    int64_t day = day_of_time(zone_local(calendar->zone, MAX_OF(time, span.start)));
    return (Span){ MAX_OF(span.start, midnight(calendar->zone, day)),
                   MIN_OF(span.end, midnight(calendar->zone, day + 1)) };
}

/* The slots that overlap one window, of which those wholly inside may be used. */
typedef struct Stay {
    Span window;
    size_t first, end;
    Duration covered;
} Stay;

/* Moves on to the next window that the series covers any of. It starts zeroed. */
static bool next_stay(const Timetable *timetable, const Flexible *load, Stay *stay)
{
    const Series *series = timetable->series;
    size_t i = stay->end ? series_find(series, stay->window.end) : 0;

    for (WallTime time = stay->end ? stay->window.end : INT64_MIN; i < series->count;) {
        time = MAX_OF(time, series->items[i].start);
        Span window = flexible_window(load, timetable->plant->calendar, time);
        *stay = (Stay){ .window = window, .first = series_find(series, window.start) };
        for (i = stay->first; i < series->count && series->items[i].start < window.end; i++)
            stay->covered += MIN_OF(series->items[i].end, window.end) -
                             MAX_OF(series->items[i].start, window.start);
        stay->end = i;
        if (stay->covered > 0)
            return true;
        time = window.end == NEVER ? time + 7 * DAY : window.end;
        i = series_find(series, time);
    }
    return false;
}

static double stay_share(const Stay *stay)
{
    return (double)stay->covered / (double)(stay->window.end - stay->window.start);
}

static void name_short_window(Timetable *timetable, size_t load, size_t slot, double kwh,
                              int32_t room)
{
    double kw = timetable->plant->flexible[load].kw;
    Obstacle *obstacle = &timetable->obstacle;

    if (obstacle->kind && obstacle->slot <= slot)
        return;
    *obstacle = (Obstacle){ .kind = OBSTACLE_WINDOW, .slot = slot, .load = load };
    snprintf(obstacle->text, sizeof(obstacle->text),
             "the window of the flexible load of %.4g kW is too short: it needs %.4g kWh, and the "
             "whole slots in it give %.4g kWh",
             kw, kwh, kw * room / 3600);
}

static void open_window(Timetable *timetable, size_t which, const Stay *stay, double kwh)
{
    const Flexible *load = &timetable->plant->flexible[which];
    const Slot *slots = timetable->series->items;
    size_t first = stay->first + (slots[stay->first].start < stay->window.start);
    size_t end = stay->end - (slots[stay->end - 1].end > stay->window.end);
    double seconds = MAX_OF(ceil(kwh / load->kw * 3600 - 1e-3), 0);
    int32_t room = 0;

    for (size_t i = end; i-- > first; room += slot_seconds(timetable, i))
        timetable->openings[which][i].room = room;
    if (seconds > room)
        name_short_window(timetable, which, stay->end - 1, kwh, room);
    int32_t need = (int32_t)MIN_OF(seconds, room);
    for (size_t i = first; i < end; i++) {
        timetable->openings[which][i].need = i == first ? need : -1;
        timetable->openings[which][i].min_run = MIN_OF(seconds_of(load->min_run), need);
    }
}

static Timetable timetable_begin(const Plant *plant, const Series *series, const Present *present)
{
    Timetable timetable = { .plant = plant, .series = series };
    const Window *const *quiet = plant->generator.quiet;

    for (size_t k = 0; k < plant->flexible_count; k++)
        timetable.openings[k] = mem_array(series->count, sizeof(WindowSlot));
    if (!plant_is_island(plant))
        return timetable;
    timetable.quiet = mem_array(series->count, sizeof(bool));
    for (size_t k = 0; k < MAX_QUIET && quiet[k]; k++) {
        for (size_t i = 0; i < series->count; i++) {
            const Slot *slot = &series->items[i];
            timetable.quiet[i] |=
                window_turns(quiet[k], plant->calendar, slot->start, true, slot->end) < slot->end;
        }
    }
    timetable_read_generator(&timetable, present, &timetable.first);
    return timetable;
}

Timetable timetable_make(const Plant *plant, const Series *series, const Present *start)
{
    Timetable timetable = timetable_begin(plant, series, start);

    for (size_t k = 0; k < plant->flexible_count; k++) {
        const Flexible *load = &plant->flexible[k];
        double windows = 0;
        for (Stay stay = { 0 }; windows < 1 && next_stay(&timetable, load, &stay);)
            windows += stay_share(&stay);
        for (Stay stay = { 0 }; next_stay(&timetable, load, &stay);)
            open_window(&timetable, k, &stay, load->kwh * stay_share(&stay) / MIN_OF(windows, 1));
    }
    return timetable;
}

Timetable timetable_ahead(const Plant *plant, const Series *series, const Present *present,
                          WallTime end)
{
    Timetable timetable = timetable_begin(plant, series, present);

    for (size_t k = 0; k < plant->flexible_count; k++) {
        const Flexible *load = &plant->flexible[k];
        const Switch *state = &present->flexible[k];
        for (Stay stay = { 0 }; next_stay(&timetable, load, &stay);) {
            bool open = stay.window.start <= present->time;
            if (open)
                stay.window = (Span){ present->time, MIN_OF(stay.window.end, end) };
            open_window(&timetable, k, &stay,
                        (load->kwh - (open ? state->got_kwh : 0)) * stay_share(&stay));
        }
        WindowSlot *now = &timetable.openings[k][0];
        if (state->on && state->got_kwh > 0 && now->need > 0) {
            timetable.first.loads[k].left = now->need;
            timetable.first.loads[k].run = MAX_OF(seconds_of(present->time - state->since), 1);
            now->need = -1;
        }
    }
    return timetable;
}

void timetable_deinit(Timetable *timetable)
{
    for (size_t k = 0; k < MAX_FLEXIBLE; k++)
        free(timetable->openings[k]);
    free(timetable->quiet);
}

static WallTime due_within(const Timetable *timetable, WallTime due)
{
    const Series *series = timetable->series;

    return due <= series->items[series->count - 1].end ? due : 0;
}

void timetable_read_generator(const Timetable *timetable, const Present *present, Mode *mode)
{
    const Generator *generator = &timetable->plant->generator;
    Duration least = present->generator.on ? generator->min_run : generator->min_rest;
    Duration passed = MAX_OF(present->time - present->generator.since, 0);

    mode->running = present->generator.on;
    mode->wait = seconds_of(MAX_OF(least - passed, 0));
    mode->due = generator->full_every
                    ? due_within(timetable, present->last_full + generator->full_every)
                    : 0;
}

int32_t timetable_left(const Timetable *timetable, size_t slot, const Mode *mode, size_t load)
{
    int32_t need = timetable->openings[load][slot].need;

    return need < 0 ? mode->loads[load].left : need;
}

Freedom timetable_freedom(const Timetable *timetable, size_t slot, const Mode *mode)
{
    Freedom freedom = { .may_stop = !mode->running || mode->wait == 0 };

    for (size_t k = 0; k < timetable->plant->flexible_count; k++) {
        const WindowSlot *opening = &timetable->openings[k][slot];
        int32_t left = timetable_left(timetable, slot, mode, k), run = mode->loads[k].run;
        int32_t length = slot_seconds(timetable, slot);
        /* After a break, what is left must make a minimum run too. */
        bool tied = run > 0 && (run < opening->min_run ||
                                (left + length - 1) / length * length < opening->min_run);
        freedom.may_run |= (unsigned)(left > 0) << k;
        freedom.must_run |= (unsigned)(left > 0 && (tied || left > opening->room)) << k;
    }
    return freedom;
}

static void switch_generator(const Timetable *timetable, size_t index, Mode *mode,
                             Switching *switching)
{
    const Generator *generator = &timetable->plant->generator;
    const Slot *slot = &timetable->series->items[index];
    bool on = switching->generator;
    double hours = 0;

    switching->starts = on && !mode->running;
    hours += switching->starts && mode->wait > 0 ? NUISANCE_FINE : 0;
    hours += on && timetable->quiet[index] ? NUISANCE_FINE * slot_hours(slot) : 0;
    if (on != (bool)mode->running)
        mode->wait = seconds_of(on ? generator->min_run : generator->min_rest);
    mode->running = on;
    mode->wait = MAX_OF(mode->wait - slot_seconds(timetable, index), 0);
    /* In whole days, or there would be a mode for each slot that may have been the last full one.
     */
    if (switching->fills && mode->due)
        mode->due = due_within(timetable, MAX_OF((slot->end + generator->full_every) / DAY * DAY,
                                                 MAX_OF(mode->due, slot->end + 1)));
    hours += mode->due && mode->due <= slot->end ? LATE_FINE * slot_hours(slot) : 0;
    switching->fine = (float)(hours * MAX_OF(generator_hourly_fuel(generator), 0.01) +
                              (switching->starts ? timetable->start_fine : 0));
}

Mode timetable_next(const Timetable *timetable, size_t slot, const Mode *mode, Switching *switching)
{
    Mode next = *mode;

    for (size_t k = 0; k < timetable->plant->flexible_count; k++) {
        int32_t length = switching->flexible >> k & 1 ? slot_seconds(timetable, slot) : 0;
        int32_t left = MAX_OF(timetable_left(timetable, slot, mode, k) - length, 0);
        int32_t run = MIN_OF(mode->loads[k].run + length, timetable->openings[k][slot].min_run);
        next.loads[k].left = left;
        next.loads[k].run = length > 0 && left > 0 ? run : 0;
    }
    if (timetable->quiet)
        switch_generator(timetable, slot, &next, switching);
    return next;
}

double plant_flexible_kw(const Plant *plant, unsigned flexible)
{
    double kw = 0;

    for (size_t k = 0; flexible >> k; k++)
        kw += flexible >> k & 1 ? plant->flexible[k].kw : 0;
    return kw;
}

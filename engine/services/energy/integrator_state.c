/*
 * What one run leaves to the next:
 *
 *   { shape: [[Wh by hour] by channel], shape_hours,
 *     sources: { KEY: { peak_kw, shadow, counts: { TAG: [...] }, gaps, watched, ... } } }
 *
 * Times are in microseconds, and null is NaN.
 */
#include "integrator_private.h"

#include <math.h>

#include "wattloop/base/value.h"

#define NUMBERS(...)                                                                               \
    numbers_json((const double[]){ __VA_ARGS__ }, COUNT_OF(((const double[]){ __VA_ARGS__ })))

static json_t *numbers_json(const double *numbers, size_t count)
{
    json_t *list = json_array();

    for (size_t i = 0; i < count; i++)
        json_array_append_new(list, isfinite(numbers[i]) ? json_real(numbers[i]) : json_null());
    return list;
}

static double number_at(const json_t *list, size_t index, double usual)
{
    const json_t *number = json_array_get(list, index);

    return json_is_number(number) ? json_number_value(number) : usual;
}

static json_t *shadow_json(const Shadow *shadow)
{
    return NUMBERS(shadow->soc, shadow->lowest_soc, shadow->highest_soc,
                   shadow->stroke_kwh[FORWARD], shadow->stroke_kwh[BACKWARD],
                   shadow->stroke_percent[FORWARD], shadow->stroke_percent[BACKWARD]);
}

static void resume_shadow(Shadow *shadow, const json_t *list)
{
    shadow->soc = number_at(list, 0, shadow->soc);
    shadow->lowest_soc = fmin(shadow->lowest_soc, number_at(list, 1, NAN));
    shadow->highest_soc = fmax(shadow->highest_soc, number_at(list, 2, NAN));
    for (Direction d = FORWARD; d < DIRECTIONS; d++) {
        shadow->stroke_kwh[d] += number_at(list, 3 + d, 0);
        shadow->stroke_percent[d] += number_at(list, 5 + d, 0);
    }
}

static const char *counter_name(const Sources *sources, const Source *source, Direction direction)
{
    size_t input = source->counters[direction];

    return input == NO_INPUT ? NULL : sources->inputs.items[input].name;
}

static json_t *track_json(const Sources *sources, const Source *source, const Track *track)
{
    json_t *counts = json_object(), *gaps = json_array();

    for (Direction d = FORWARD; d < DIRECTIONS && counter_name(sources, source, d); d++) {
        const Count *count = &track->counts[d];
        json_object_set_new(counts, counter_name(sources, source, d),
                            NUMBERS(count->anchor, count->latest, count->ahead,
                                    count->ahead_at_change, count->owed));
    }
    for (const Gap *gap = track->gaps; gap < track->gaps + track->gap_count; gap++)
        json_array_append_new(gaps, json_pack("[III]", (json_int_t)gap->from, (json_int_t)gap->to,
                                              (json_int_t)gap->missing));
    return json_pack("{so so* so so sI sI sb}", "peak_kw", numbers_json(track->peak_kw, DIRECTIONS),
                     "shadow", source->kind == KIND_BATTERY ? shadow_json(&track->shadow) : NULL,
                     "counts", counts, "gaps", gaps, "watched", (json_int_t)track->watched,
                     "doubted_since", (json_int_t)track->doubted_since, "counters_move",
                     track->counters_move);
}

static void resume_count(Count *count, const json_t *list)
{
    double latest = number_at(list, 1, NAN), ahead = number_at(list, 2, 0);
    bool has_moved = !isnan(count->latest) && count->latest != latest;

    count->anchor = number_at(list, 0, NAN);
    count->latest = has_moved ? count->latest : latest;
    count->ahead += ahead;
    count->ahead_at_change = has_moved ? count->ahead_at_change + ahead : number_at(list, 3, 0);
    count->owed += number_at(list, 4, 0);
}

/* The earlier gaps come first. */
static void resume_gaps(Track *track, const json_t *list)
{
    Track since = *track;
    json_int_t from, to, missing;

    track->gap_count = 0;
    for (size_t i = 0; i < json_array_size(list); i++)
        if (json_unpack(json_array_get(list, i), "[III]", &from, &to, &missing) == 0 && from >= 0 &&
            from < to && missing > 0)
            track_add_gap(track, (Gap){ from, to, missing });
    for (size_t i = 0; i < since.gap_count; i++)
        track_add_gap(track, since.gaps[i]);
}

static void resume_track(const Sources *sources, const Source *source, Track *track,
                         const json_t *state)
{
    const json_t *counts = json_object_get(state, "counts");

    for (Direction d = FORWARD; d < DIRECTIONS; d++)
        track->peak_kw[d] =
            fmax(track->peak_kw[d], number_at(json_object_get(state, "peak_kw"), d, 0));
    resume_shadow(&track->shadow, json_object_get(state, "shadow"));
    if (source->counters[FORWARD] == NO_INPUT)
        return;
    for (Direction d = FORWARD; d < source_directions(source); d++)
        resume_count(&track->counts[d], json_object_get(counts, counter_name(sources, source, d)));
    resume_gaps(track, json_object_get(state, "gaps"));
    track->watched += json_integer_value(json_object_get(state, "watched"));
    track->doubted_since = json_integer_value(json_object_get(state, "doubted_since"));
    track->counters_move = json_is_true(json_object_get(state, "counters_move"));
}

/* In whole Wh, to keep it short. */
static json_t *shape_json(const double *kwh)
{
    json_t *list = json_array();

    for (size_t hour = 0; hour < HOURS_PER_DAY; hour++)
        json_array_append_new(list, json_integer(llround(kwh[hour] * 1000)));
    return list;
}

json_t *integrator_state(const Integrator *integrator)
{
    const Sources *sources = integrator->sources;
    json_t *shape = json_array(), *tracks = json_object();

    for (QuarterField channel = 0; channel < CHANNELS; channel++)
        json_array_append_new(shape, shape_json(integrator->shape[channel]));
    for (size_t i = 0; i < sources->items.count; i++) {
        const Source *source = &sources->items.items[i];
        if (source->kind == KIND_BATTERY || source->counters[FORWARD] != NO_INPUT)
            json_object_set_new(tracks, source->key,
                                track_json(sources, source, &integrator->tracks[i]));
    }
    return json_pack("{so sf so}", "shape", shape, "shape_hours", integrator->shape_hours,
                     "sources", tracks);
}

void integrator_resume(Integrator *integrator, const json_t *state, WallTime time)
{
    const Sources *sources = integrator->sources;
    const json_t *shape = json_object_get(state, "shape");

    integrator->settled = time;
    integrator->shape_hours += json_number_value(json_object_get(state, "shape_hours"));
    for (QuarterField channel = 0; channel < CHANNELS; channel++)
        for (size_t hour = 0; hour < HOURS_PER_DAY; hour++)
            integrator->shape[channel][hour] +=
                fmax(number_at(json_array_get(shape, channel), hour, 0), 0) / 1000;
    for (size_t i = 0; i < sources->items.count; i++) {
        const Source *source = &sources->items.items[i];
        const json_t *track = json_object_get(json_object_get(state, "sources"), source->key);
        if (track)
            resume_track(sources, source, &integrator->tracks[i], track);
    }
}

void integrator_succeed(Integrator *integrator, Integrator *old, WallTime now)
{
    integrator_advance(old, now);
    json_t *state = integrator_state(old);
    integrator_resume(integrator, state, old->settled);
    integrator->origin = old->origin;
    integrator->closed = integrator_take(old);
    json_decref(state);
    integrator_free(old);
}

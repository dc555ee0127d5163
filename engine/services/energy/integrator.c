#include "integrator_private.h"

#include <math.h>
#include <string.h>

/* A guessed source may turn out not to exist, so at first one that is silent does not count. */
#define FIRST_READINGS (30 * SECOND)
#define RUNNING_KW 0.05
#define PEAK_HALF_LIFE (30 * DAY)
#define SHAPE_DAYS 7
#define MAX_DOWNTIME (400 * DAY)

Integrator *integrator_new(const Sources *sources, WallTime now)
{
    Integrator *integrator = MEM_NEW(Integrator);

    integrator->sources = sources;
    integrator->flags = sources->flags;
    integrator->numbers = mem_array(sources->inputs.count + 1, sizeof(double));
    integrator->tracks = mem_array(sources->items.count + 1, sizeof(Track));
    integrator->began = integrator->origin = integrator->priced_until = now;
    integrator->open.start = quarter_of(now);
    for (size_t i = 0; i < sources->inputs.count; i++)
        integrator->numbers[i] = NAN;
    for (size_t i = 0; i < sources->items.count; i++) {
        Track *track = &integrator->tracks[i];
        *track = (Track){ .kw = NAN, .since = now };
        track->counts[FORWARD] = track->counts[BACKWARD] = (Count){ .anchor = NAN, .latest = NAN };
        shadow_init(&track->shadow);
    }
    return integrator;
}

void integrator_free(Integrator *integrator)
{
    if (!integrator)
        return;
    quarters_deinit(&integrator->closed);
    free(integrator->numbers);
    free(integrator->tracks);
    free(integrator);
}

void integrator_await_sources(Integrator *integrator)
{
    integrator->flags &= FLAG_BALANCED;
}

static double number_of(const Integrator *integrator, size_t input, double without)
{
    return input == NO_INPUT ? without : integrator->numbers[input];
}

size_t hour_of_day(WallTime time)
{
    return (size_t)((time % DAY + DAY) % DAY / HOUR);
}

void integrator_book(const Integrator *integrator, Quarter *quarter, const Source *source,
                     const double kwh[DIRECTIONS], Duration covered)
{
    double *fields = quarter->fields;

    quarter->flags |= 1U << source->kind | (integrator->sources->flags & FLAG_BALANCED);
    fields[FIELD_COVERED + source->kind] +=
        (double)covered / (double)QUARTER / (double)integrator->sources->of_kind[source->kind];
    for (Direction d = FORWARD; d < source_directions(source); d++)
        fields[source_channel(source, d)] += kwh[d];
    if (source->kind == KIND_GRID) {
        fields[FIELD_LOOSE_IMPORT] += kwh[FORWARD];
        fields[FIELD_LOOSE_EXPORT] += kwh[BACKWARD];
    } else if (source->kind == KIND_BATTERY) {
        fields[FIELD_LOOSE_DISCHARGE] += kwh[FORWARD] - kwh[BACKWARD];
    }
}

/* Only what is watched forgets, so that a long gap does not wear its own hours away. */
static void learn_shape(Integrator *integrator, const Source *source, WallTime time,
                        const double kwh[DIRECTIONS], Duration length)
{
    double forgotten =
        duration_hours(length) / SHAPE_DAYS / (double)integrator->sources->of_kind[source->kind];

    for (Direction d = FORWARD; d < source_directions(source); d++) {
        double *usual = &integrator->shape[source_channel(source, d)][hour_of_day(time)];
        *usual += kwh[d] - *usual * forgotten;
    }
}

static void watch_source(Integrator *integrator, size_t index, Duration length)
{
    const Source *source = &integrator->sources->items.items[index];
    Track *track = &integrator->tracks[index];
    Direction direction = track->kw < 0 ? BACKWARD : FORWARD;
    double kwh[DIRECTIONS] = { 0 };

    if (direction < source_directions(source)) {
        kwh[direction] =
            count_watch(&track->counts[direction], fabs(track->kw) * duration_hours(length));
        track->peak_kw[direction] = fmax(track->peak_kw[direction], fabs(track->kw));
    }
    learn_shape(integrator, source, track->since, kwh, length);
    track->watched += length;
    integrator->flags |= 1U << source->kind;
    integrator_book(integrator, &integrator->open, source, kwh, length);
}

/* Within the open quarter, as is price_until. */
static void track_until(Integrator *integrator, size_t index, WallTime now)
{
    const Source *source = &integrator->sources->items.items[index];
    Track *track = &integrator->tracks[index];
    Duration length = now - track->since;

    if (length <= 0)
        return;
    shadow_note_energy(&track->shadow, track->kw * duration_hours(length));
    if (!isnan(track->kw))
        watch_source(integrator, index, length);
    else if (source->counters[FORWARD] != NO_INPUT)
        track_add_gap(track, (Gap){ track->since, now, length });
    if (now - integrator->began > FIRST_READINGS)
        integrator->open.flags |= integrator->flags & 1U << source->kind;
    track->since = now;
}

static bool size_battery(const Integrator *integrator, size_t index, BatterySize *size)
{
    const Source *source = &integrator->sources->items.items[index];
    const Track *track = &integrator->tracks[index];

    *size = source->declared;
    if (isnan(size->capacity_kwh))
        size->capacity_kwh = number_of(integrator, source->capacity, NAN);
    size->min_soc = number_of(integrator, source->min_soc, size->min_soc);
    size->max_soc = number_of(integrator, source->max_soc, size->max_soc);
    return source->compared && !isnan(track->kw) &&
           shadow_complete(&track->shadow, track->peak_kw, size);
}

/* What the grid would give if each battery of known size ran on plain self-consumption; or NaN. */
static double shadow_grid_kwh(Integrator *integrator, double hours)
{
    size_t batteries = integrator->sources->of_kind[KIND_BATTERY];
    double kwh = integrator->tracks[0].kw * hours;
    BatterySize size;
    bool any = false;

    for (size_t i = 1; i <= batteries; i++) {
        if (size_battery(integrator, i, &size)) {
            kwh += integrator->tracks[i].kw * hours;
            any = true;
        }
    }
    for (size_t i = 1; i <= batteries && any; i++)
        if (size_battery(integrator, i, &size))
            kwh -= shadow_run(&integrator->tracks[i].shadow, &size, kwh, hours);
    return any ? kwh : NAN;
}

/* Prices what the grid and the batteries do together, and takes that out of the loose energy. */
static void price_until(Integrator *integrator, WallTime now)
{
    const Sources *sources = integrator->sources;
    double *fields = integrator->open.fields,
           hours = duration_hours(now - integrator->priced_until);
    double buy = number_of(integrator, sources->buy, NAN);
    double sell = number_of(integrator, sources->sell, 0);
    double grid = integrator->tracks[0].kw * hours, discharge = 0;

    integrator->priced_until = now;
    if (hours <= 0 || isnan(buy + sell + grid))
        return;
    for (size_t i = 1; i <= sources->of_kind[KIND_BATTERY]; i++)
        discharge += isnan(integrator->tracks[i].kw) ? 0 : integrator->tracks[i].kw * hours;
    double cost = grid_cost(grid, buy, sell), share = hours / duration_hours(QUARTER);
    fields[FIELD_COST] += cost;
    fields[FIELD_SAVING] += grid_cost(grid + discharge, buy, sell) - cost;
    fields[grid > 0 ? FIELD_LOOSE_IMPORT : FIELD_LOOSE_EXPORT] -= fabs(grid);
    fields[FIELD_LOOSE_DISCHARGE] -= discharge;
    fields[FIELD_BUY] += buy * share;
    fields[FIELD_SELL] += sell * share;
    fields[FIELD_PRICED] += share;

    double plain = shadow_grid_kwh(integrator, hours);
    if (isnan(plain))
        return;
    fields[FIELD_GAIN] += grid_cost(plain, buy, sell) - cost;
    integrator->open.flags |= FLAG_COMPARED;
}

static void close_piece(Integrator *integrator, WallTime now)
{
    for (size_t i = 0; i < integrator->sources->items.count; i++)
        track_until(integrator, i, now);
    price_until(integrator, now);
    quarters_add(&integrator->closed, &integrator->open);
    integrator->open = (Quarter){ .start = quarter_of(now) };
}

static void close_quarters(Integrator *integrator, WallTime now)
{
    while (now >= integrator->open.start + QUARTER)
        close_piece(integrator, integrator->open.start + QUARTER);
}

void integrator_advance(Integrator *integrator, WallTime now)
{
    close_quarters(integrator, now);
    close_piece(integrator, now);
}

static double power_of(const Integrator *integrator, const Source *source)
{
    double kw = source->terms.count ? 0 : NAN;

    for (size_t i = 0; i < source->terms.count; i++) {
        const Term *term = &source->terms.items[i];
        kw += integrator->numbers[term->input] * number_of(integrator, term->volts, 1);
    }
    return source->kind == KIND_HOURS && !isnan(kw) ? (double)(kw > RUNNING_KW) : kw;
}

bool integrator_set(Integrator *integrator, size_t input, double number, WallTime now)
{
    const Input *given = &integrator->sources->inputs.items[input];
    const Source *source = &integrator->sources->items.items[given->source];
    Track *track = &integrator->tracks[given->source];

    close_quarters(integrator, now);
    track_until(integrator, given->source, now);
    if (given->use == INPUT_PRICE || source->kind == KIND_GRID || source->kind == KIND_BATTERY)
        price_until(integrator, now);
    integrator->numbers[input] = number;
    track->kw = power_of(integrator, source);
    if (given->use == INPUT_SOC)
        shadow_note_soc(&track->shadow, number);
    if (given->use != INPUT_COUNTER)
        return false;
    Count *count = &track->counts[source->counters[FORWARD] == input ? FORWARD : BACKWARD];
    bool first = isnan(count->latest) && !isnan(number);
    count_read(count, number, now);
    return first;
}

/* If the clock makes no sense of that time, the counters' energy goes to the moment of the start.
 */
static Gap downtime_of(const Integrator *integrator)
{
    Duration length = integrator->origin - integrator->settled;

    length = length > 0 && length <= MAX_DOWNTIME ? length : MILLISECOND;
    return (Gap){ integrator->origin - length, integrator->origin, length };
}

static bool was_down(const Integrator *integrator)
{
    return integrator->settled && integrator->settled != integrator->origin;
}

void integrator_settle(Integrator *integrator, WallTime now)
{
    Duration elapsed = now - integrator->origin;
    double peak_left = exp2(-(double)elapsed / (double)PEAK_HALF_LIFE);

    integrator_advance(integrator, now);
    for (size_t i = 0; i < integrator->sources->items.count; i++) {
        const Source *source = &integrator->sources->items.items[i];
        Track *track = &integrator->tracks[i];
        if (source->counters[FORWARD] != NO_INPUT) {
            if (was_down(integrator))
                track_add_gap(track, downtime_of(integrator));
            counters_settle(integrator, i, now);
        }
        track->peak_kw[FORWARD] *= peak_left;
        track->peak_kw[BACKWARD] *= peak_left;
        shadow_forget(&track->shadow, number_of(integrator, source->soc, NAN), elapsed);
    }
    integrator->shape_hours += duration_hours(MIN_OF(elapsed, HOUR));
    integrator->settled = integrator->origin = now;
}

Quarters integrator_take(Integrator *integrator)
{
    Quarters taken = integrator->closed;

    integrator->closed = (Quarters){ 0 };
    return taken;
}

Quarters integrator_preview(const Integrator *integrator, WallTime now)
{
    size_t count = integrator->sources->items.count + 1;
    Integrator copy = *integrator;

    copy.tracks = memcpy(mem_array(count, sizeof(Track)), copy.tracks, count * sizeof(Track));
    copy.closed = (Quarters){ 0 };
    quarters_add_all(&copy.closed, &integrator->closed);
    integrator_settle(&copy, now);
    free(copy.tracks);
    return copy.closed;
}

static void shift_track(Track *track, WallTime origin, Duration by)
{
    track->since += by;
    track->doubted_since += track->doubted_since ? by : 0;
    for (size_t i = 0; i < track->gap_count; i++) {
        if (track->gaps[i].from >= origin) {
            track->gaps[i].from += by;
            track->gaps[i].to += by;
        }
    }
    for (Direction d = FORWARD; d < DIRECTIONS; d++)
        if (track->counts[d].known_until && track->counts[d].known_until != NEVER)
            track->counts[d].known_until += by;
}

void integrator_shift(Integrator *integrator, WallTime now, Duration by)
{
    Duration quarters = quarter_of(now + by) - quarter_of(now);

    integrator_advance(integrator, now);
    for (size_t i = 0; i < integrator->sources->items.count; i++)
        shift_track(&integrator->tracks[i], integrator->origin, by);
    /* A small correction leaves the quarters where they were measured. */
    for (size_t i = 0; llabs(by) >= QUARTER / 2 && i < integrator->closed.count; i++)
        integrator->closed.items[i].start += quarters;
    integrator->began += by;
    integrator->origin += by;
    integrator->priced_until += by;
    integrator->open.start = quarter_of(now + by);
}

WallTime integrator_origin(const Integrator *integrator)
{
    return integrator->origin;
}

bool integrator_doubts_clock(const Integrator *integrator)
{
    Duration down = was_down(integrator) ? integrator->origin - integrator->settled : 0;
    for (size_t i = 0; i < integrator->sources->items.count; i++)
        if (counters_outrun(integrator, i, down))
            return true;
    return down < 0 || down > MAX_DOWNTIME;
}

/*
 * Sets a source's counters against its power. The difference goes to the gaps if there are any.
 * Otherwise it is let stand up to a tolerance, since a counter is read late and moves in steps, and
 * only the rest is booked or withheld.
 */
#include "integrator_private.h"

#include <math.h>

#define TOLERANCE_KWH 0.02
#define READING_LAG MINUTE
/* A counter may have leapt by mistake if that takes more power than the source can have. */
#define LEAST_RATING_KW 25
#define RATING_PER_PEAK 4
#define LEEWAY_WATCHED (15 * MINUTE)
#define LEEWAY_AFTER_GAP (4 * HOUR)
#define METER_ERROR 0.05
/* For this long, a counter that has fallen or leapt may still come back. */
#define DOUBT_TIME HOUR
/* A counter that lags by more than this, and a quarter hour of full power, has stopped. */
#define COARSEST_STEP_KWH 1
#define WRAP_MARGIN 0.02
#define LEAST_SHAPE_KWH 1e-4

void track_add_gap(Track *track, Gap gap)
{
    Gap *last = track->gap_count ? &track->gaps[track->gap_count - 1] : NULL;

    if (last && (last->to == gap.from || track->gap_count == MAX_GAPS)) {
        /* The shortest gives up its place, so that a long gap keeps its own edges. */
        for (Gap *other = track->gaps; last->to != gap.from && other < last; other++)
            last = other->missing < last->missing ? other : last;
        *last = (Gap){ MIN_OF(last->from, gap.from), MAX_OF(last->to, gap.to),
                       last->missing + gap.missing };
    } else {
        track->gaps[track->gap_count++] = gap;
    }
}

double count_watch(Count *count, double kwh)
{
    double withheld = fmin(kwh, count->owed);

    count->ahead += kwh;
    count->owed -= withheld;
    return kwh - withheld;
}

void count_read(Count *count, double reading, WallTime now)
{
    if (isnan(reading)) {
        count->known_until = MIN_OF(count->known_until, now);
        return;
    }
    if (reading != count->latest)
        count->ahead_at_change = count->ahead;
    count->latest = reading;
    count->known_until = NEVER;
}

static Duration missing_time(const Track *track)
{
    Duration missing = 0;

    for (size_t i = 0; i < track->gap_count; i++)
        missing += track->gaps[i].missing;
    return missing;
}

static double peak_of(const Track *track)
{
    return fmax(track->peak_kw[FORWARD], track->peak_kw[BACKWARD]);
}

static double tolerance_of(const Track *track)
{
    return TOLERANCE_KWH + peak_of(track) * duration_hours(READING_LAG);
}

/* Registers of 16 or 32 bits at any scale, and displays that run out of digits. */
static double rise_by_wrapping(const Count *count)
{
    static const double ends[] = { 65536, 4294967296.0, 1 };

    for (size_t i = 0; i < COUNT_OF(ends) && count->anchor > 0; i++) {
        double end = ends[i] * pow(10, ceil(log10(count->anchor / ends[i])));
        if (end - count->anchor + count->latest < end * WRAP_MARGIN)
            return end - count->anchor + count->latest;
    }
    return NAN;
}

/* What the counter has seen and the power has not; NaN if it cannot be believed. */
static double excess_of(const Track *track, const Count *count)
{
    Duration missing = missing_time(track);
    double rating = fmax(LEAST_RATING_KW, RATING_PER_PEAK * peak_of(track));
    double rise = count->latest - count->anchor;

    if (rise < 0) {
        double excess = rise_by_wrapping(count) - count->ahead_at_change;
        return excess <= peak_of(track) * duration_hours(missing) + COARSEST_STEP_KWH
                   ? fmax(excess, 0)
                   : NAN;
    }
    double excess = rise - count->ahead_at_change;
    Duration unseen = excess > 0 && missing ? missing + LEEWAY_AFTER_GAP : LEEWAY_WATCHED;
    return fabs(excess) <= rating * duration_hours(unseen) + METER_ERROR * rise ? excess : NAN;
}

bool counters_outrun(const Integrator *integrator, size_t source, Duration down)
{
    const Track *track = &integrator->tracks[source];
    Duration time = down + missing_time(track);

    if (!time || integrator->sources->items.items[source].kind >= KIND_HOURS)
        return false;

    for (Direction d = FORWARD; d < DIRECTIONS; d++) {
        const Count *count = &track->counts[d];
        if (count->latest - count->anchor - count->ahead_at_change >
            peak_of(track) * duration_hours(time) + tolerance_of(track))
            return true;
    }
    return false;
}

/* One that has started again from zero in a gap has seen at least what it shows. */
static double excess_after_reset(const Track *track, const Count *count)
{
    double excess = count->latest - count->ahead_at_change;

    return count->latest < count->anchor && excess > 0 &&
                   excess <= peak_of(track) * duration_hours(missing_time(track))
               ? excess
               : 0;
}

static bool is_read(const Track *track, Direction directions)
{
    for (Direction d = FORWARD; d < directions; d++) {
        if (isnan(track->counts[d].latest))
            return false;
        for (size_t i = 0; i < track->gap_count; i++)
            if (track->counts[d].known_until < track->gaps[i].to)
                return false;
    }
    return true;
}

/*
 * Many meters count each phase apart, so that both counters rise while one phase feeds another.
 * That is no trade with the grid. It can be told only of the time that was watched.
 */
static void leave_out_circulation(const Track *track, double excess[DIRECTIONS])
{
    double watched = duration_hours(track->watched),
           all = watched + duration_hours(missing_time(track));
    double common = fmin(excess[FORWARD], excess[BACKWARD]);

    if (common <= 0 || watched <= 0)
        return;
    common = fmin(common * watched / all, fmax(peak_of(track), 1) * watched);
    excess[FORWARD] -= common;
    excess[BACKWARD] -= common;
}

/* Moves the anchor up to the latest reading, and gives what is to be booked. */
static double take_excess(const Track *track, Count *count, double excess)
{
    double tolerance = tolerance_of(track);
    double taken =
        track->gap_count ? fmax(excess, 0) : excess - fmax(fmin(excess, tolerance), -tolerance);
    double due = taken - count->owed;

    count->ahead += taken - excess - count->ahead_at_change;
    count->ahead_at_change = taken - excess;
    count->anchor = count->latest;
    count->owed = fmax(-due, 0);
    return fmax(due, 0);
}

typedef struct Spreading {
    Integrator *integrator;
    const Source *source;
    double kwh[DIRECTIONS], weight[DIRECTIONS];
    bool covers;
} Spreading;

typedef void PieceVisit(Spreading *spreading, WallTime time, Duration missing);

static double weight_of(const Spreading *spreading, Direction direction, WallTime time,
                        Duration missing)
{
    const Integrator *integrator = spreading->integrator;
    QuarterField channel = source_channel(spreading->source, direction);
    bool learned = integrator->shape_hours >= HOURS_PER_DAY;

    return duration_hours(missing) *
           (LEAST_SHAPE_KWH + (learned ? integrator->shape[channel][hour_of_day(time)] : 0));
}

static void weigh_piece(Spreading *spreading, WallTime time, Duration missing)
{
    for (Direction d = FORWARD; d < source_directions(spreading->source); d++)
        spreading->weight[d] += weight_of(spreading, d, time, missing);
}

static void book_piece(Spreading *spreading, WallTime time, Duration missing)
{
    Integrator *integrator = spreading->integrator;
    Quarter quarter = { .start = quarter_of(time), .flags = integrator->flags };
    double kwh[DIRECTIONS] = { 0 };

    for (Direction d = FORWARD; d < source_directions(spreading->source); d++)
        kwh[d] = spreading->kwh[d] * weight_of(spreading, d, time, missing) / spreading->weight[d];
    if (spreading->source->kind < KIND_HOURS)
        quarter.fields[FIELD_ESTIMATED] = kwh[FORWARD] + kwh[BACKWARD];
    integrator_book(integrator, &quarter, spreading->source, kwh, spreading->covers ? missing : 0);
    quarters_add(&integrator->closed, &quarter);
}

static void visit_gaps(Spreading *spreading, const Track *track, PieceVisit *visit)
{
    for (size_t i = 0; i < track->gap_count; i++) {
        const Gap *gap = &track->gaps[i];
        double density = (double)gap->missing / (double)(gap->to - gap->from);
        for (WallTime time = gap->from, end; time < gap->to; time = end) {
            end = MIN_OF(quarter_of(time) + QUARTER, gap->to);
            visit(spreading, time, (Duration)ceil((double)(end - time) * density));
        }
    }
}

/* Some devices have the registers, and never count. */
static bool counters_follow(const Source *source, const Track *track)
{
    double most = COARSEST_STEP_KWH + peak_of(track) * duration_hours(QUARTER);

    return source->kind >= KIND_HOURS ||
           (track->counters_move && track->counts[FORWARD].ahead <= most &&
            (source_directions(source) == 1 || track->counts[BACKWARD].ahead <= most));
}

static void book_excess(Spreading *spreading, const Track *track, WallTime now)
{
    Quarter quarter = { .start = quarter_of(now - 1) };

    if (track->gap_count) {
        visit_gaps(spreading, track, weigh_piece);
        visit_gaps(spreading, track, book_piece);
        return;
    }
    integrator_book(spreading->integrator, &quarter, spreading->source, spreading->kwh, 0);
    quarters_add(&spreading->integrator->closed, &quarter);
}

/* False while there is hope that a counter which cannot be believed comes back. */
static bool judge(Track *track, Direction directions, WallTime now, double excess[DIRECTIONS],
                  bool *sound)
{
    bool doubtful = false;

    for (Direction d = FORWARD; d < directions; d++) {
        excess[d] = excess_of(track, &track->counts[d]);
        doubtful |= isnan(excess[d]) && !isnan(track->counts[d].anchor);
    }
    if (doubtful && !track->doubted_since)
        track->doubted_since = now;
    if (doubtful && llabs(now - track->doubted_since) < DOUBT_TIME)
        return false;
    track->doubted_since = 0;
    for (Direction d = FORWARD; d < directions; d++) {
        const Count *count = &track->counts[d];
        *sound &= !isnan(excess[d]);
        track->counters_move |= !isnan(excess[d]) && count->latest != count->anchor;
        if (isnan(excess[d]))
            excess[d] = excess_after_reset(track, count);
    }
    return true;
}

void counters_settle(Integrator *integrator, size_t source, WallTime now)
{
    Spreading spreading = { integrator, &integrator->sources->items.items[source], .covers = true };
    Direction directions = source_directions(spreading.source);
    Track *track = &integrator->tracks[source];
    double excess[DIRECTIONS] = { 0 };

    if (!is_read(track, directions) || !judge(track, directions, now, excess, &spreading.covers))
        return;
    leave_out_circulation(track, excess);
    for (Direction d = FORWARD; d < directions; d++)
        spreading.kwh[d] = take_excess(track, &track->counts[d], excess[d]);
    spreading.covers &= counters_follow(spreading.source, track);
    book_excess(&spreading, track, now);
    track->gap_count = 0;
    track->watched = 0;
}

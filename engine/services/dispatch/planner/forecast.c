/*
 * Each of the last days is one way in which the next may go. Whole days keep what a mean day loses:
 * that clouds and guests stay for hours. Each is bent to meet what is measured now, and counts for
 * more if it is recent. An outside forecast replaces their values, or is calibrated on them.
 */
#include "forecast.h"

#include <math.h>

#include "calibration.h"

#define HALF_LIFE_DAYS 28.0
/* How long a difference from a past day takes to fall by e. */
#define LOAD_MEMORY (4 * HOUR)
#define PV_MEMORY (12 * HOUR)
/* On an island only this share of one in load counts: a run for a kettle cannot be undone. */
#define ISLAND_LOAD_SHARE 0.2
#define RECENT (30 * MINUTE)
/* As a share of the day's peak: PV below this says little about the sky. */
#define DIM_PV 0.15
#define MAX_PV_GAIN 3.0

typedef enum { LOAD, PV } Quantity;

/* What all scenarios of one forecast share. */
typedef struct Learner {
    const Outlook *outlook;
    const Series *horizon;
    WallTime now;
    Slot recent;
    const Series *calibrated; /* the outside forecast, if its PV is not taken as it is; or NULL */
    PastDay days[MAX_SCENARIOS]; /* each has the horizon's slots, and then one for `recent` */
    size_t day_count;
    Slot *fades; /* for each slot, what is left of a difference in load and in PV */
} Learner;

static double *quantity_of(Slot *slot, Quantity quantity)
{
    return quantity == LOAD ? &slot->load_kw : &slot->pv_kw;
}

static double known_or(double value, double otherwise)
{
    return isnan(value) ? otherwise : value;
}

static double fade(Duration since, Duration memory)
{
    return exp(-(double)since / (double)memory);
}

/* Half the last while and half the moment after it: steadier than one, quicker than the other. */
static Slot blend(Slot before, double load_kw, double pv_kw)
{
    before.load_kw = (known_or(before.load_kw, load_kw) + load_kw) / 2;
    before.pv_kw = (known_or(before.pv_kw, pv_kw) + pv_kw) / 2;
    return before;
}

/* PV follows the sun; load follows the wall clock, which has since moved by `clock_change`. */
static Slot days_before(const Learner *learner, Slot slot, int days, Duration clock_change,
                        double *foreseen)
{
    const Series *history = learner->outlook->history;

    while (slot.end - days * DAY + MAX_OF(clock_change, 0) > learner->now)
        days++;
    WallTime from = slot.start - days * DAY, to = slot.end - days * DAY;
    Slot past = series_mean(history, from, to);
    slot.pv_kw = past.pv_kw;
    slot.load_kw =
        (clock_change ? series_mean(history, from + clock_change, to + clock_change) : past)
            .load_kw;
    *foreseen = learner->calibrated ? series_mean(learner->calibrated, from, to).pv_kw : NAN;
    return slot;
}

static void bend_to_present(const Learner *learner, Slot *slots)
{
    Slot then = blend(slots[learner->horizon->count], slots[0].load_kw, slots[0].pv_kw);
    double peak = 0;

    for (size_t i = 0; i < learner->horizon->count; i++)
        peak = slots[i].pv_kw > peak ? slots[i].pv_kw : peak;
    double dim = DIM_PV * peak + 1e-6;
    double extra_load = known_or(learner->recent.load_kw - then.load_kw, 0);
    double gain = known_or((fabs(learner->recent.pv_kw) + dim) / (fabs(then.pv_kw) + dim), 1);
    for (size_t i = 0; i < learner->horizon->count; i++) {
        double load = slots[i].load_kw + extra_load * learner->fades[i].load_kw;
        slots[i].load_kw = load < 0 && slots[i].load_kw >= 0 ? 0 : load;
        slots[i].pv_kw *= 1 + (MIN_OF(gain, MAX_PV_GAIN) - 1) * learner->fades[i].pv_kw;
    }
}

/* Adds the day, unless less than `least` of it is known. */
static void add_day(Learner *learner, int days, size_t least)
{
    const Zone *zone = learner->outlook->plant.calendar->zone;
    Duration change =
        zone_offset(zone, learner->now) - zone_offset(zone, learner->now - days * DAY);
    size_t count = learner->horizon->count, known = 0;
    PastDay day = { days, exp2(-days / HALF_LIFE_DAYS), mem_array(count + 1, sizeof(Slot)),
                    mem_array(count + 1, sizeof(double)) };

    for (size_t i = 0; i < count; i++) {
        day.slots[i] =
            days_before(learner, learner->horizon->items[i], days, change, &day.foreseen[i]);
        known += !isnan(day.slots[i].load_kw);
    }
    day.slots[count] = days_before(learner, learner->recent, days, change, &day.foreseen[count]);
    if (known >= least) {
        learner->days[learner->day_count++] = day;
        return;
    }
    free(day.slots);
    free(day.foreseen);
}

static void calibrate_days(const Learner *learner)
{
    size_t count = learner->horizon->count;
    Slot *coming = mem_array(count + 1, sizeof(Slot));

    for (size_t i = 0; i <= count; i++) {
        const Slot *slot = i < count ? &learner->horizon->items[i] : &learner->recent;
        coming[i] = series_mean(learner->calibrated, slot->start, slot->end);
    }
    calibrate(&(Calibration){ learner->days, learner->day_count, coming, count + 1,
                              learner->calibrated->is_irradiance });
    free(coming);
}

/* Takes the learner's days. */
static Forecast make_scenarios(const Learner *learner)
{
    Forecast forecast = { .count = learner->day_count };

    for (size_t i = 0; i < learner->day_count; i++) {
        const PastDay *day = &learner->days[i];
        bend_to_present(learner, day->slots);
        forecast.scenarios[i] = (Scenario){ day->slots, day->weight };
        free(day->foreseen);
    }
    return forecast;
}

static void normalise(Forecast *forecast)
{
    double total = 0;

    for (size_t i = 0; i < forecast->count; i++)
        total += forecast->scenarios[i].weight;
    for (size_t i = 0; i < forecast->count; i++)
        forecast->scenarios[i].weight /= total;
}

/* Gives the expected value in a slot, and puts it where a scenario has none or one is `given`. */
static double settle(Forecast *forecast, size_t index, Quantity quantity, double given,
                     double last_resort)
{
    double sum = 0, weight = 0;

    for (size_t i = 0; i < forecast->count; i++) {
        const Scenario *scenario = &forecast->scenarios[i];
        double value = *quantity_of(&scenario->slots[index], quantity);
        sum += known_or(value, 0) * scenario->weight;
        weight += isnan(value) ? 0 : scenario->weight;
    }
    double expected = known_or(given, weight > 0 ? sum / weight : last_resort);
    for (size_t i = 0; i < forecast->count; i++) {
        double *value = quantity_of(&forecast->scenarios[i].slots[index], quantity);
        *value = known_or(given, known_or(*value, expected));
    }
    return expected;
}

/* On a site's first day: the mean load so far, and PV that dies away. */
static void fill_in(const Learner *learner, Forecast *forecast, Series *horizon)
{
    const Series *history = learner->outlook->history, *outside = learner->outlook->forecast;
    WallTime now = learner->now, first = history->count ? history->items[0].start : now;
    double usual = known_or(series_mean(history, MAX_OF(first, now - DAY), now).load_kw,
                            learner->recent.load_kw);

    for (size_t i = 0; i < horizon->count; i++) {
        Slot *slot = &horizon->items[i];
        Slot given = series_mean(outside ? outside : &(Series){ 0 }, slot->start, slot->end);
        slot->load_kw = settle(forecast, i, LOAD, given.load_kw, usual);
        slot->pv_kw = settle(forecast, i, PV, learner->calibrated ? NAN : given.pv_kw,
                             learner->recent.pv_kw * fade(slot->start - now, LOAD_MEMORY));
    }
}

Forecast forecast_make(const Outlook *outlook, const Present *present, Series *horizon)
{
    Slot last_while = series_mean(outlook->history, present->time - RECENT, present->time);
    Learner learner = { .outlook = outlook,
                        .horizon = horizon,
                        .now = present->time,
                        .recent = blend(last_while, present->load_kw, present->pv_kw),
                        .fades = mem_array(horizon->count, sizeof(Slot)) };
    const Series *outside = outlook->forecast;

    if (outside && outside->count && (outlook->calibrate || outside->is_irradiance))
        learner.calibrated = outside;

    for (size_t i = 0; i < horizon->count; i++) {
        learner.fades[i].load_kw = (plant_is_island(&outlook->plant) ? ISLAND_LOAD_SHARE : 1) *
                                   fade(horizon->items[i].start - present->time, LOAD_MEMORY);
        learner.fades[i].pv_kw = fade(horizon->items[i].start - present->time, PV_MEMORY);
    }

    for (int days = 1; days <= MAX_SCENARIOS; days++)
        add_day(&learner, days, (horizon->count + 1) / 2);
    if (learner.day_count == 0)
        add_day(&learner, 1, 0);
    if (learner.calibrated)
        calibrate_days(&learner);
    Forecast forecast = make_scenarios(&learner);
    free(learner.fades);
    normalise(&forecast);
    fill_in(&learner, &forecast, horizon);
    horizon->items[0].load_kw = present->load_kw;
    horizon->items[0].pv_kw = present->pv_kw;
    return forecast;
}

void forecast_deinit(Forecast *forecast)
{
    for (size_t i = 0; i < forecast->count; i++)
        free(forecast->scenarios[i].slots);
    forecast->count = 0;
}

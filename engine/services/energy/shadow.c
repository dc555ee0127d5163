#include "shadow.h"

#include <math.h>

/* A shorter stroke says more of how the SOC is rounded than of the battery. */
#define STROKE_PERCENT 20
#define STROKE_MEMORY 0.98
#define RANGE_NARROWS_PER_DAY 0.5
#define USUAL_EFFICIENCY 0.95

void shadow_init(Shadow *shadow)
{
    *shadow = (Shadow){ .soc = NAN, .lowest_soc = NAN, .highest_soc = NAN, .mark_soc = NAN };
}

void shadow_note_energy(Shadow *shadow, double kwh)
{
    shadow->kwh_since_mark += kwh;
}

void shadow_note_soc(Shadow *shadow, double soc)
{
    double fall = shadow->mark_soc - soc, kwh = shadow->kwh_since_mark;
    Direction direction = fall > 0 ? FORWARD : BACKWARD;

    if (isnan(soc))
        return;
    shadow->soc = isnan(shadow->soc) ? soc : shadow->soc;
    shadow->lowest_soc = fmin(shadow->lowest_soc, soc);
    shadow->highest_soc = fmax(shadow->highest_soc, soc);
    if (fabs(fall) < STROKE_PERCENT && !isnan(kwh))
        return;
    if (fall * kwh > 0 && fabs(fall) < 4 * STROKE_PERCENT) {
        shadow->stroke_kwh[direction] = shadow->stroke_kwh[direction] * STROKE_MEMORY + fabs(kwh);
        shadow->stroke_percent[direction] =
            shadow->stroke_percent[direction] * STROKE_MEMORY + fabs(fall);
    }
    shadow->mark_soc = soc;
    shadow->kwh_since_mark = 0;
}

void shadow_forget(Shadow *shadow, double soc, Duration elapsed)
{
    double step = RANGE_NARROWS_PER_DAY * duration_hours(elapsed) / 24;

    if (isnan(soc))
        return;
    shadow->lowest_soc = fmin(shadow->lowest_soc + step, soc);
    shadow->highest_soc = fmax(shadow->highest_soc - step, soc);
}

static double either(double first, double second)
{
    return isnan(first) ? second : first;
}

/* From full to empty, or the other way, as the meter sees it. */
static double full_stroke_kwh(const Shadow *shadow, Direction direction)
{
    double percent = shadow->stroke_percent[direction];

    return percent > 0 ? 100 * shadow->stroke_kwh[direction] / percent : NAN;
}

bool shadow_complete(const Shadow *shadow, const double peak_kw[DIRECTIONS], BatterySize *size)
{
    double out = full_stroke_kwh(shadow, FORWARD), in = full_stroke_kwh(shadow, BACKWARD);
    double learned = isnan(out + in) ? USUAL_EFFICIENCY : fmax(fmin(sqrt(out / in), 1), 0.5);

    size->efficiency = either(size->efficiency, learned);
    if (!(size->capacity_kwh > 0))
        size->capacity_kwh = either(out / size->efficiency, in * size->efficiency);
    size->discharge_kw = either(size->discharge_kw, peak_kw[FORWARD]);
    size->charge_kw = either(size->charge_kw, peak_kw[BACKWARD]);
    size->min_soc = either(size->min_soc, shadow->lowest_soc);
    size->max_soc = either(size->max_soc, shadow->highest_soc);
    return size->capacity_kwh > 0 && !isnan(shadow->soc);
}

double shadow_run(Shadow *shadow, const BatterySize *size, double wanted_kwh, double hours)
{
    bool gives = wanted_kwh > 0;
    double per_percent =
        size->capacity_kwh / 100 * (gives ? size->efficiency : 1 / size->efficiency);
    double room = fmax(gives ? shadow->soc - size->min_soc : size->max_soc - shadow->soc, 0);
    double most = fmin(room * per_percent, (gives ? size->discharge_kw : size->charge_kw) * hours);
    double kwh = copysign(fmin(fabs(wanted_kwh), most), wanted_kwh);

    shadow->soc -= kwh / per_percent;
    return kwh;
}

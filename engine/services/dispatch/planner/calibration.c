/*
 * For each time of day, a straight line through the past days gives the PV from the forecast. Its
 * level takes in a wrong size, the roof's direction and shade. Its slope is how far the forecast is
 * to be believed: for one that is right it is the ratio of PV to forecast, and for one that knows
 * nothing it is 0, which leaves the past days as they were.
 *
 * A few days do not fix a line, so each leans on what holds for the whole day, and that in turn on
 * a forecast that is right but for its scale.
 */
#include "calibration.h"

#include <math.h>

/* The sun's path, and with it the shade, moves faster than the kind of weather. */
#define HALF_LIFE_DAYS 7.0
/* How many days of evidence each assumption is worth. */
#define RATIO_PRIOR_DAYS 0.1
#define SKILL_PRIOR_DAYS 0.5
#define SLOPE_PRIOR_DAYS 10.0
/* How much a forecast is taken to differ from day to day, as a share of its mean. */
#define USUAL_CHANGE 0.3
/* The share of the PV's spread that a forecast is taken to leave. */
#define USUAL_SPREAD 0.5
/* As a share of the highest PV: below this, errors no longer shrink with the sun. */
#define DIM_PV 0.05
/* The scale is learned once this share of the coming day's sun has been seen. */
#define ENOUGH_SUN 0.25

/* The days on which one time of day has both a measurement and a forecast. */
typedef struct FittedLine {
    double weight;
    double pv, foreseen;                     /* means */
    double pv_square, foreseen_square, both; /* sums of the products of differences from those */
    double ratio, slope;
} FittedLine;

/* What holds for all times of day. */
typedef struct Fit {
    bool is_learned; /* enough sun has been seen to tell the ratio, which until then is 1 */
    double ratio;    /* of PV to forecast */
    double level;    /* the usual forecast while the sun is up */
    double skill;    /* the share of a change in the forecast that comes true */
    double spread;   /* the share of the PV's spread that is left */
    double most_pv, most_foreseen;
} Fit;

static double square(double value)
{
    return value * value;
}

static bool is_pair(const PastDay *day, size_t index)
{
    return !isnan(day->slots[index].pv_kw + day->foreseen[index]);
}

static void add_pair(FittedLine *line, double weight, double pv, double foreseen)
{
    double pv_off = pv - line->pv, foreseen_off = foreseen - line->foreseen;
    double share = weight / (line->weight += weight), rest = weight * (1 - share);

    line->pv += share * pv_off;
    line->foreseen += share * foreseen_off;
    line->pv_square += rest * pv_off * pv_off;
    line->foreseen_square += rest * foreseen_off * foreseen_off;
    line->both += rest * pv_off * foreseen_off;
}

static void gather(const Calibration *calibration, FittedLine *lines, Fit *fit)
{
    for (size_t d = 0; d < calibration->day_count; d++) {
        const PastDay *day = &calibration->days[d];
        double weight = exp2(-day->age / HALF_LIFE_DAYS);
        for (size_t i = 0; i < calibration->count; i++) {
            if (!is_pair(day, i))
                continue;
            add_pair(&lines[i], weight, day->slots[i].pv_kw, day->foreseen[i]);
            fit->most_pv = MAX_OF(fit->most_pv, day->slots[i].pv_kw);
            fit->most_foreseen = MAX_OF(fit->most_foreseen, day->foreseen[i]);
        }
    }
}

static void fit_scale(const Calibration *calibration, const FittedLine *lines, Fit *fit)
{
    double pv = 0, seen = 0, coming = 0, squares = 0;

    for (size_t i = 0; i < calibration->count; i++) {
        double hours = slot_hours(&calibration->coming[i]),
               foreseen = fmax(calibration->coming[i].pv_kw, 0);
        pv += hours * lines[i].weight * lines[i].pv;
        seen += hours * lines[i].weight * lines[i].foreseen;
        coming += hours * foreseen;
        squares += hours * (lines[i].weight * square(lines[i].foreseen) + square(foreseen));
    }
    fit->is_learned = seen > ENOUGH_SUN * coming;
    fit->ratio = fit->is_learned ? fmax(pv, 0) / seen : 1;
    fit->level = seen + coming > 0 ? squares / (seen + coming) : 1;
}

static void fit_skill(const Calibration *calibration, FittedLine *lines, Fit *fit)
{
    double come_true = 0, foreseen = 0, usual = 0, prior = RATIO_PRIOR_DAYS * fit->level;

    for (size_t i = 0; i < calibration->count; i++) {
        FittedLine *line = &lines[i];
        double hours = slot_hours(&calibration->coming[i]);
        line->ratio = (line->weight * fmax(line->pv, 0) + prior * fit->ratio) /
                      (line->weight * fmax(line->foreseen, 0) + prior);
        come_true += hours * line->ratio * line->both;
        foreseen += hours * square(line->ratio) * line->foreseen_square;
        usual += hours * square(USUAL_CHANGE * line->ratio * line->foreseen);
    }
    prior = SKILL_PRIOR_DAYS * usual + 1e-12;
    fit->skill = fmax((come_true + prior) / (foreseen + prior), 0);
}

static void fit_slopes(const Calibration *calibration, FittedLine *lines, Fit *fit)
{
    double left = 0, whole = 0, usual = 1e-12;

    for (size_t i = 0; i < calibration->count; i++) {
        FittedLine *line = &lines[i];
        double hours = slot_hours(&calibration->coming[i]);
        double change = USUAL_CHANGE * fmax(line->foreseen, 0.1 * fit->level);
        double prior = SLOPE_PRIOR_DAYS * square(change);
        line->slope = fmax(line->both + prior * fit->skill * line->ratio, 0) /
                      (line->foreseen_square + prior);
        left += hours * (line->pv_square - 2 * line->slope * line->both +
                         square(line->slope) * line->foreseen_square);
        whole += hours * line->pv_square;
        usual += hours * square(USUAL_CHANGE * line->pv);
    }
    fit->spread = sqrt(fmin((fmax(left, 0) + usual * square(USUAL_SPREAD)) / (whole + usual), 1));
}

/* Over the days on which it was measured; NaN if there are none. */
static double mean_pv(const Calibration *calibration, size_t index)
{
    double sum = 0, weight = 0;

    for (size_t d = 0; d < calibration->day_count; d++) {
        const PastDay *day = &calibration->days[d];
        sum += isnan(day->slots[index].pv_kw) ? 0 : day->weight * day->slots[index].pv_kw;
        weight += isnan(day->slots[index].pv_kw) ? 0 : day->weight;
    }
    return weight > 0 ? sum / weight : NAN;
}

static double line_at(const FittedLine *line, double foreseen)
{
    return line->pv + line->slope * (foreseen - line->foreseen);
}

static double expected_pv(const FittedLine *line, const Fit *fit, double foreseen, double usual)
{
    if (line->weight > 0)
        return line_at(line, foreseen);
    return isnan(usual) ? fit->ratio * foreseen
                        : usual + fit->skill * (fit->ratio * foreseen - usual);
}

static double error_of(const PastDay *day, size_t index, const FittedLine *line)
{
    return day->slots[index].pv_kw - line_at(line, day->foreseen[index]);
}

/* The older days lie to one side of the line, where the season has moved it. */
static double mean_error(const Calibration *calibration, size_t index, const FittedLine *line)
{
    double sum = 0, weight = 0;

    for (size_t d = 0; d < calibration->day_count; d++) {
        const PastDay *day = &calibration->days[d];
        sum += is_pair(day, index) ? day->weight * error_of(day, index, line) : 0;
        weight += is_pair(day, index) ? day->weight : 0;
    }
    return weight > 0 ? sum / weight : 0;
}

static void replace(const Calibration *calibration, size_t index, const FittedLine *line,
                    const Fit *fit)
{
    double foreseen = calibration->coming[index].pv_kw, usual = mean_pv(calibration, index);
    double expected = expected_pv(line, fit, foreseen, usual);
    double drift = fmin(fit->skill, 1) * mean_error(calibration, index, line);
    double dim = DIM_PV * fit->most_pv + 1e-9;
    /* An inverter gives no more than it has before, unless there is more sun than ever. */
    double most =
        fit->is_learned ? fit->most_pv * fmax(foreseen / fit->most_foreseen, 1) : INFINITY;

    for (size_t d = 0; d < calibration->day_count; d++) {
        const PastDay *day = &calibration->days[d];
        double *pv = &day->slots[index].pv_kw, error = 0;
        /* Errors grow with the sun, but less than in proportion. */
        if (is_pair(day, index))
            error = (error_of(day, index, line) - drift) *
                    sqrt((MAX_OF(expected, 0) + dim) /
                         (fmax(line_at(line, day->foreseen[index]), 0) + dim));
        else if (!isnan(*pv))
            error = fit->spread * (*pv - usual);
        /* Only what has been below 0 may be so again: an inverter's own use at night. */
        *pv = MAX_OF(MIN_OF(expected + error, most), *pv < 0 ? *pv : 0);
    }
}

void calibrate(const Calibration *calibration)
{
    FittedLine *lines = mem_array(calibration->count, sizeof(FittedLine));
    Fit fit = { 0 };

    gather(calibration, lines, &fit);
    fit_scale(calibration, lines, &fit);
    if (fit.is_learned || !calibration->is_irradiance) {
        fit_skill(calibration, lines, &fit);
        fit_slopes(calibration, lines, &fit);
        for (size_t i = 0; i < calibration->count; i++) {
            if (!isnan(calibration->coming[i].pv_kw))
                replace(calibration, i, &lines[i], &fit);
        }
    }
    free(lines);
}

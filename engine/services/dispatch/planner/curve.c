#include "curve.h"

#include <math.h>
#include <string.h>

/* Corners nearer to each other than this are one, and a bend smaller than this is rounding. */
#define HAIR 1e-11
/* Curves that are nearer than this may be one, for all that rounding shows. */
#define TOUCH 1e-7

/* A run of a curve's corners. */
typedef struct Stretch {
    const Point *points;
    size_t count;
} Stretch;

void curve_deinit(Curve *curve)
{
    free(curve->items);
    *curve = (Curve){ 0 };
}

void curve_swap(Curve *a, Curve *b)
{
    Curve first = *a;

    *a = *b;
    *b = first;
}

/* Empties the curve, and makes room for `count` corners. */
static void curve_reset(Curve *curve, size_t count)
{
    if (!curve->items || curve->capacity < count) {
        curve->capacity = 2 * count + 2;
        curve->items = mem_resize(curve->items, curve->capacity, sizeof(Point));
    }
    curve->count = 0;
}

static inline void append(Curve *curve, double x, double y)
{
    if (curve->count == 0 || x > curve->items[curve->count - 1].x + HAIR)
        curve->items[curve->count++] = (Point){ x, y };
}

void curve_add(Curve *curve, double x, double y)
{
    if (!curve->items || curve->count == curve->capacity)
        curve->items = mem_reserve(curve->items, curve->count, &curve->capacity, sizeof(Point));
    append(curve, x, y);
}

Curve curve_copy(const Curve *curve)
{
    Curve copy = { mem_array(curve->count, sizeof(Point)), curve->count, curve->count };

    memcpy(copy.items, curve->items, curve->count * sizeof(Point));
    return copy;
}

/* The value at `x`, which lies between corner `next` and the one before. */
static inline double value_before(const Curve *curve, size_t next, double x)
{
    if (next == 0 || next == curve->count)
        return curve->items[next ? next - 1 : 0].y;
    Point a = curve->items[next - 1], b = curve->items[next];
    return a.y + (b.y - a.y) * (x - a.x) / (b.x - a.x);
}

double curve_at(const Curve *curve, double x)
{
    size_t next = 0;

    for (size_t high = curve->count; next < high;) {
        size_t middle = (next + high) / 2;
        if (curve->items[middle].x <= x)
            next = middle + 1;
        else
            high = middle;
    }
    return value_before(curve, next, x);
}

/* Visits the corners of two curves from left to right, with the value of both at each. */
typedef struct Sweep {
    const Curve *curves[2];
    size_t next[2];
    double x, y[2];
    bool inside[2]; /* whether x is in the curve's interval */
    bool bends[2];  /* whether it has a corner there */
} Sweep;

__attribute__((always_inline)) static inline bool sweep_step(Sweep *sweep)
{
    double corner[2];

    for (int i = 0; i < 2; i++)
        corner[i] = sweep->next[i] < sweep->curves[i]->count
                        ? sweep->curves[i]->items[sweep->next[i]].x
                        : INFINITY;
    sweep->x = MIN_OF(corner[0], corner[1]);
    if (isinf(sweep->x))
        return false;
#pragma GCC unroll 2
    for (int i = 0; i < 2; i++) {
        const Curve *curve = sweep->curves[i];
        bool at_corner = sweep->bends[i] = corner[i] <= sweep->x + HAIR;
        sweep->inside[i] = at_corner || (sweep->next[i] > 0 && sweep->next[i] < curve->count);
        sweep->y[i] = at_corner ? curve->items[sweep->next[i]++].y
                                : value_before(curve, sweep->next[i], sweep->x);
    }
    return true;
}

void curve_envelope(const Curve *a, const Curve *b, Curve *result)
{
    Sweep sweep = { .curves = { a, b } };
    double lead = 0; /* of a over b at the last corner; 0 unless both were there */

    curve_reset(result, 2 * (a->count + b->count));
    for (Point last = { 0 }; sweep_step(&sweep); last = (Point){ sweep.x, sweep.y[0] }) {
        bool both = sweep.inside[0] && sweep.inside[1];
        double now = both ? sweep.y[0] - sweep.y[1] : 0;
        if (lead * now < 0) {
            double share = lead / (lead - now);
            append(result, last.x + share * (sweep.x - last.x),
                   last.y + share * (sweep.y[0] - last.y));
        }
        /* A corner of the higher curve is none of the result, unless the two touch there. */
        bool second = both ? now > 0 : sweep.inside[1];
        if ((second ? sweep.bends[1] : sweep.bends[0]) || fabs(now) < TOUCH)
            append(result, sweep.x, second ? sweep.y[1] : sweep.y[0]);
        lead = now;
    }
}

/* The corner nearest to the middle at which the slope falls, or 0 if the stretch is convex. */
static size_t find_peak(Stretch stretch)
{
    size_t peak = 0;

    for (size_t i = 1; i + 1 < stretch.count && !(peak && i + peak >= stretch.count); i++) {
        const Point *p = &stretch.points[i];
        double width = p[1].x - p[-1].x;
        if ((p->y - p[-1].y) * width - (p[1].y - p[-1].y) * (p->x - p[-1].x) > HAIR * width)
            peak = i;
    }
    return peak;
}

/* For convex curves, the result has the pieces of both, in the order of their slopes. */
static void merge_slopes(Stretch first, Stretch second, Curve *result)
{
    const Point *a = first.points, *a_last = a + first.count - 1;
    const Point *b = second.points, *b_last = b + second.count - 1;

    curve_reset(result, first.count + second.count);
    append(result, a->x + b->x, a->y + b->y);
    while (a < a_last || b < b_last) {
        if (b == b_last ||
            (a < a_last && (a[1].y - a->y) * (b[1].x - b->x) < (b[1].y - b->y) * (a[1].x - a->x)))
            a++;
        else
            b++;
        append(result, a->x + b->x, a->y + b->y);
    }
}

/* A curve is the lower envelope of its two sides of a peak, and so is its convolution. */
static void convolve(Stretch a, Stretch b, Curve *result)
{
    size_t peak = find_peak(a);

    if (!peak && find_peak(b)) {
        convolve(b, a, result);
    } else if (!peak) {
        merge_slopes(a, b, result);
    } else {
        Curve left = { 0 }, right = { 0 };
        convolve((Stretch){ a.points, peak + 1 }, b, &left);
        convolve((Stretch){ a.points + peak, a.count - peak }, b, &right);
        curve_envelope(&left, &right, result);
        curve_simplify(result, HAIR);
        curve_deinit(&left);
        curve_deinit(&right);
    }
}

void curve_convolve(const Curve *a, const Curve *b, Curve *result)
{
    convolve((Stretch){ a->items, a->count }, (Stretch){ b->items, b->count }, result);
}

void curve_clip(const Curve *curve, double left, double right, Curve *result)
{
    curve_reset(result, curve->count + 2);
    append(result, left, curve_at(curve, left));
    for (size_t i = 0; i < curve->count && curve->items[i].x < right - HAIR; i++)
        append(result, curve->items[i].x, curve->items[i].y);
    append(result, right, curve_at(curve, right));
}

void curve_raise(Curve *curve, double height)
{
    for (size_t i = 0; i < curve->count; i++)
        curve->items[i].y += height;
}

void curve_sum(const Curve *a, const Curve *b, double weight, Curve *result)
{
    Sweep sweep = { .curves = { a->count ? a : b, b } };

    curve_reset(result, a->count + b->count);
    while (sweep_step(&sweep))
        append(result, sweep.x, (a->count ? sweep.y[0] : 0) + weight * sweep.y[1]);
}

/* One pass: from the last corner kept, `low` to `high` are the slopes that suit all since. */
void curve_simplify(Curve *curve, double tolerance)
{
    Point *points = curve->items;
    double low = -INFINITY, high = INFINITY;
    size_t kept = 0;

    for (size_t i = 1; i < curve->count; i++) {
        double rise = points[i].y - points[kept].y, run = points[i].x - points[kept].x;
        if (rise < low * run || rise > high * run) {
            points[++kept] = points[i - 1];
            rise = points[i].y - points[kept].y;
            run = points[i].x - points[kept].x;
            low = -INFINITY;
            high = INFINITY;
        }
        double per_run = 1 / run;
        double least = (rise - tolerance) * per_run, most = (rise + tolerance) * per_run;
        low = MAX_OF(low, least);
        high = MIN_OF(high, most);
    }
    if (curve->count > 1)
        points[++kept] = points[curve->count - 1];
    curve->count = MIN_OF(curve->count, kept + 1);
}

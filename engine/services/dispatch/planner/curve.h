/* Continuous, piecewise linear functions on an interval. */
#pragma once

#include <stdbool.h>

#include "wattloop/base/memory.h"

typedef struct Point {
    double x, y;
} Point;

/* The corners, from left to right. Functions that fill a curve reuse its memory. */
typedef VECTOR(Point) Curve;

void curve_deinit(Curve *curve);
void curve_swap(Curve *a, Curve *b);
/* Ignores a point that is not to the right of the last. */
void curve_add(Curve *curve, double x, double y);
Curve curve_copy(const Curve *curve);
/* Past an end, the value at that end. */
double curve_at(const Curve *curve, double x);

/* result(x) is the least a(u) + b(x - u) over all u. Neither needs to be convex. */
void curve_convolve(const Curve *a, const Curve *b, Curve *result);
/* The lower of two curves whose intervals overlap, where that is known to be continuous. */
void curve_envelope(const Curve *a, const Curve *b, Curve *result);
void curve_raise(Curve *curve, double height);
/* The part from `left` to `right`. */
void curve_clip(const Curve *curve, double left, double right, Curve *result);
/* result = a + weight × b, for curves on the same interval. An empty `a` counts as 0. */
void curve_sum(const Curve *a, const Curve *b, double weight, Curve *result);
/* Drops corners, moving the curve by no more than `tolerance`. */
void curve_simplify(Curve *curve, double tolerance);

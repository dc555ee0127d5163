#include "chart.h"

#include <math.h>
#include <stdbool.h>
#include <stdio.h>

void print_bar(double value, double least, double most, int width, bool padded)
{
    double low = fmin(least, 0), span = fmax(fmax(most, 0) - low, 1e-9);
    long from = lround((fmin(value, 0) - low) / span * 2 * width);
    long to = lround((fmax(value, 0) - low) / span * 2 * width);

    /* In half cells. */
    for (long half = 0; half < 2L * width && (padded || (half < to && from < to)); half += 2) {
        bool left = half >= from && half < to, right = half + 1 >= from && half + 1 < to;
        fputs(left && right ? "█" : left ? "▌" : right ? "▐" : " ", stdout);
    }
}

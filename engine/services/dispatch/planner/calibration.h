/* How an outside forecast maps to this site's PV. A pure function. Any thread. */
#pragma once

#include "wattloop/series/series.h"

/* One of the last days, at the times of day that are asked about. What is not known is NaN. */
typedef struct PastDay {
    int age;          /* in days */
    double weight;    /* as a scenario */
    Slot *slots;      /* with the PV that was measured */
    double *foreseen; /* what the forecast had said of each */
} PastDay;

typedef struct Calibration {
    const PastDay *days; /* at least one */
    size_t day_count;
    const Slot *coming; /* the times, with what the forecast says of them as their PV */
    size_t count;
    bool is_irradiance;
} Calibration;

/*
 * Makes each day's PV a course that the coming PV may take: what the forecast means for this site,
 * with that day's error. It leaves the times of which the forecast says nothing, and all times if
 * it is irradiance that has not yet been seen beside the PV.
 */
void calibrate(const Calibration *calibration);

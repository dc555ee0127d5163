/*
 * Sunrise and sunset, from the Astronomical Almanac's low-precision formulas for the sun. A solar
 * day has two halves, in each of which the sun only climbs or only sinks. An event is a half in
 * which it crosses the horizon, so the first and last days of a polar summer need no special case.
 */
#include "calendar_private.h"

#include <math.h>

#define DEGREE (M_PI / 180)
#define YEAR_2000_NOON (INT64_C(946728000) * SECOND)
/* The upper edge of the disc, with refraction. */
#define HORIZON (-0.833 * DEGREE)

typedef struct SunPosition {
    double declination, hour_angle; /* radians */
} SunPosition;

static SunPosition sun_position(const Calendar *calendar, WallTime time)
{
    double days = (double)(time - YEAR_2000_NOON) / (double)DAY;
    double anomaly = (357.528 + 0.9856003 * days) * DEGREE;
    double mean = (280.460 + 0.9856474 * days) * DEGREE;
    double ecliptic = mean + (1.915 * sin(anomaly) + 0.020 * sin(2 * anomaly)) * DEGREE;
    double tilt = (23.439 - 4e-7 * days) * DEGREE;
    double ascension = atan2(cos(tilt) * sin(ecliptic), cos(ecliptic));

    return (SunPosition){ asin(sin(tilt) * sin(ecliptic)),
                          2 * M_PI * days + calendar->longitude * DEGREE + mean - ascension };
}

/* Positive while the sun is up. */
static double sun_height(const Calendar *calendar, WallTime time)
{
    SunPosition sun = sun_position(calendar, time);
    double latitude = calendar->latitude * DEGREE;

    return sin(latitude) * sin(sun.declination) +
           cos(latitude) * cos(sun.declination) * cos(sun.hour_angle) - sin(HORIZON);
}

/* Solar noon for an even `half`, and solar midnight for an odd one, counted from 1970. */
static WallTime sun_turn(const Calendar *calendar, int64_t half)
{
    WallTime mean = (half + 1) * (DAY / 2) - llround(calendar->longitude / 360 * (double)DAY);
    double past = remainder(sun_position(calendar, mean).hour_angle, M_PI);

    return (mean - llround(past / (2 * M_PI) * (double)DAY)) / SECOND * SECOND;
}

/* The first second between the two turns at which the sun is up, or down. */
static bool find_crossing(const Calendar *calendar, WallTime from, WallTime to, bool rising,
                          WallTime *time)
{
    if ((sun_height(calendar, from) > 0) == rising || (sun_height(calendar, to) > 0) != rising)
        return false;
    while (to - from > SECOND) {
        WallTime middle = from + (to - from) / SECOND / 2 * SECOND;
        *((sun_height(calendar, middle) > 0) == rising ? &to : &from) = middle;
    }
    *time = to;
    return true;
}

SunEvent sun_event(const Calendar *calendar, int64_t day, bool rising)
{
    /* Zones beside the date line are a whole day away from their longitude. */
    double ahead = (double)zone_offset(calendar->zone, day * DAY + DAY / 2) / (double)DAY;
    int64_t half = 2 * (day + llround(calendar->longitude / 360 - ahead));
    WallTime start = sun_turn(calendar, half - 1), noon = sun_turn(calendar, half),
             end = sun_turn(calendar, half + 1);
    SunEvent event = { .time = noon };

    event.happens = find_crossing(calendar, start, noon, rising, &event.time) ||
                    find_crossing(calendar, noon, end, rising, &event.time);
    if (!event.happens && sun_height(calendar, rising ? start : end) > 0)
        event.time = rising ? start : end;
    return event;
}

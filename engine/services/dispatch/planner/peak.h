/*
 * The peak that a controller defends. One that is too low would empty the battery in vain, and the
 * month would end with a higher one. So it starts from what the rest of the month will bring
 * anyway.
 */
#pragma once

#include "forecast.h"

/* The least import that is worth keeping to. The scenarios have `count` slots. */
double peak_floor_kw(const Outlook *outlook, const Present *present, const Forecast *forecast,
                     size_t count);
/* The days that are left to earn back a higher peak; at least 1. */
double peak_days_left(const Outlook *outlook, WallTime now);

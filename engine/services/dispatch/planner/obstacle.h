/* Names what keeps every plan from holding all the limits. */
#pragma once

#include "step.h"
#include "timetable.h"

/* For the slots of `plan`, with its flexible loads where it has put them. */
Obstacle obstacle_find(const Timetable *timetable, const Plan *plan, double soc, double end_soc);

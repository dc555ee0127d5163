/* The slots in which the flexible loads run, as they are being improved. */
#pragma once

#include "course.h"

typedef struct Schedule {
    Problem *problem;
    Mode *modes; /* after each slot */
    bool whole;  /* the graph of all modes is small enough, so that one pass finds the best */
} Schedule;

/* Starts with each load as early as it can run. If it is whole, the problem has that graph. */
Schedule schedule_make(Problem *problem, bool thorough);
void schedule_deinit(Schedule *schedule);
/* Takes the slots of that course. */
void schedule_follow(Schedule *schedule, const Course *course);
/* Moves to the best course under the present caps that it can reach, and gives that. */
Course schedule_improve(Schedule *schedule);
/* Gives the problem the graph in which the loads keep their slots. */
void schedule_fix(Schedule *schedule);

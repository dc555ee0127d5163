/* The slots in which the flexible loads run, as they are being improved. */
#pragma once

#include "course.h"

typedef struct Placement {
    Problem *problem;
    Mode *modes; /* after each slot */
    bool whole;  /* the graph of all modes is small enough, so that one pass finds the best */
} Placement;

/* Starts with each load as early as it can run. If it is whole, the problem has that graph. */
Placement placement_make(Problem *problem, bool thorough);
void placement_deinit(Placement *placement);
/* Takes the slots of that course. */
void placement_follow(Placement *placement, const Course *course);
/* Moves to the best course under the present caps that it can reach, and gives that. */
Course placement_improve(Placement *placement);
/* Gives the problem the graph in which the loads keep their slots. */
void placement_fix(Placement *placement);

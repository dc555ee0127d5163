/* The cheapest course through a graph of modes, for a known future. */
#pragma once

#include "graph.h"

#define MAX_MONTHS 3

/* The slots that share one peak. */
typedef struct Month {
    size_t end;      /* counted from the first slot of the passage */
    double floor_kw; /* the peak that is paid anyway */
    double cap_kw;
} Month;

typedef struct Problem {
    Passage passage; /* from one root */
    PlanningStep step;
    Graph graph;
    double soc, socs[MAX_BATTERIES], end_soc;
    Month months[MAX_MONTHS]; /* at least one */
    size_t month_count;
    const double *others_kw; /* NULL, or what other batteries give; it may not go against them */
    bool may_cross;          /* lifts that */
    size_t work;             /* the edges that have been stepped back along */
    size_t max_work;         /* searches end here, */
    uint64_t deadline;       /* or at this uv_hrtime, unless it is 0 */
} Problem;

/* Both totals include the fines for limits that were not kept. */
typedef struct Course {
    Plan plan;
    double capped; /* with the fines for import above the caps, and without the peaks */
    double total;  /* with what the peaks add, and without those fines */
    double peaks_kw[MAX_MONTHS];
} Course;

/* Exact, but for the simplifying of futures that the plan's `gap` gives. */
Course course_solve(Problem *problem);
/* Sets the peaks and both totals from the moves, given the fines that the moves do not show. */
void course_add_up(Course *course, Problem *problem, double fines);
/* Keeps the one with the lower total, and frees the other. */
void course_keep_better(Course *best, Course other);
/* The mode after a move in that slot of the passage. */
Mode course_mode_after(const Problem *problem, size_t slot, const Mode *mode, const Move *move);
/* The fine for ending at `soc`. */
double course_end_fine(const PlanningStep *step, double soc, double end_soc);
void problem_deinit(Problem *problem);
/* Whether a search has had its work, or its time. */
bool problem_is_spent(const Problem *problem);
/* A gain that is not worth another try. */
double problem_trifle(const Problem *problem);

/* apart.c: the same for several batteries, with a graph that has one edge for each slot. */
Course course_solve_apart(Problem *problem);
/* Another way, in which one battery leads: from the batteries' powers in `from`, or from idle. */
Course course_solve_led(Problem *problem, size_t leader, const Plan *from);

/*
 * search.c: also chooses the flexible loads' slots and the caps. `rounds` is how many caps it may
 * try out with those slots chosen afresh. It sets the plan's `gap`.
 */
Course course_search(Problem *problem, int rounds);

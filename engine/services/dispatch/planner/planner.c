/*
 * Plans for a known future. One that is long, and has more to choose than a battery and a plain
 * generator, is planned in passages: each looks a few days past its end, and the next starts where
 * it left the site.
 */
#include <math.h>
#include <string.h>

#include "bill.h"
#include "course.h"
#include "obstacle.h"

#define LOOK_AHEAD (3 * DAY)
/* Up to this length, the peaks of all months are planned together. */
#define ONE_PASSAGE (32 * DAY)
#define PASSAGE_EDGES 1e6
#define MAX_WORK ((size_t)1000 * 1000)
#define CAP_ROUNDS 200
#define CAP_ROUNDS_WITH_LOADS 8

/* About how many edges the graph has for each slot. */
static double edges_per_slot(const Plant *plant, Duration slot)
{
    const Generator *generator = &plant->generator;
    double waits = (double)(generator->min_run + generator->min_rest) / (double)slot;
    double dues = 1 + 2 * (double)generator->full_every / (double)DAY;

    return (plant_is_island(plant) ? (4 + waits) * dues : 1) * (plant->flexible_count ? 64 : 1);
}

/* The slot before which the passage that starts at `first` ends. */
static size_t passage_end(const Plant *plant, const Series *series, size_t first)
{
    WallTime start = series->items[first].start;
    Duration length = series->items[series->count - 1].end - series->items[0].start;
    double slots = PASSAGE_EDGES / edges_per_slot(plant, length / (Duration)series->count);
    size_t end = first + (size_t)slots;

    if (plant->peak_cost > 0)
        end = length <= ONE_PASSAGE
                  ? series->count
                  : series_find(series, month_span(plant->calendar->zone, start).end);
    return MIN_OF(MAX_OF(end, first + 1), series->count);
}

/* The days that are looked ahead to count as a part of the last month. */
static void set_months(Problem *problem, size_t kept, double peak_kw)
{
    const Timetable *timetable = problem->passage.timetable;
    size_t first = problem->passage.first;

    problem->month_count = 0;
    for (size_t at = 0; at < kept && problem->month_count < MAX_MONTHS;) {
        WallTime start = timetable->series->items[first + at].start;
        WallTime end = timetable->plant->peak_cost > 0
                           ? month_span(timetable->plant->calendar->zone, start).end
                           : NEVER;
        double floor_kw = first + at == 0 ? peak_kw : 0;
        at = MAX_OF(series_find(timetable->series, end) - first, at + 1);
        problem->months[problem->month_count++] = (Month){ at, floor_kw, INFINITY };
    }
    problem->months[problem->month_count - 1].end = problem->passage.count;
}

/* Adds the first `kept` moves to the plan, and moves the problem's start on to after them. */
static void keep_moves(Plan *plan, const Plan *found, size_t kept, Problem *problem, Mode *mode)
{
    size_t batteries = problem->passage.timetable->plant->battery_count;

    for (size_t i = 0; i < kept; i++) {
        plan_add(plan, found->moves.items[i]);
        *mode = course_mode_after(problem, i, mode, &found->moves.items[i]);
        problem->soc = found->moves.items[i].soc;
        for (size_t k = 0; k < batteries; k++) {
            *VECTOR_PUSH(plan->shares) = found->shares.items[i * batteries + k];
            problem->socs[k] = found->shares.items[i * batteries + k].soc;
        }
    }
    problem->passage.first += kept;
}

Plan plan_cheapest(const Plant *plant, const Series *series, const Present *start, double end_soc)
{
    Timetable timetable = timetable_make(plant, series, start);
    Mode mode = timetable.first;
    Problem problem = { .passage = { .timetable = &timetable, .roots = &mode, .root_count = 1 },
                        .step = planning_step_make(plant, series),
                        .soc = start->soc,
                        .max_work = MAX_WORK };
    Passage *passage = &problem.passage;
    Plan plan = { 0 };

    memcpy(problem.socs, start->socs, sizeof(problem.socs));
    while (passage->first < series->count) {
        size_t end = passage_end(plant, series, passage->first);
        size_t seen = MAX_OF(series_find(series, series->items[end - 1].end + LOOK_AHEAD), end);
        passage->count = seen - passage->first;
        problem.end_soc = seen == series->count ? end_soc : 0;
        problem.work = 0;
        set_months(&problem, end - passage->first, start->peak_kw);
        Plan found =
            course_search(&problem, plant->flexible_count ? CAP_ROUNDS_WITH_LOADS : CAP_ROUNDS)
                .plan;
        plan.gap = passage->first == 0 ? found.gap : NAN;
        keep_moves(&plan, &found, end - passage->first, &problem, &mode);
        plan_deinit(&found);
    }
    plan_finish(&plan, &timetable, start);
    plan.obstacle = obstacle_find(&timetable, &plan, start->soc, end_soc);
    problem_deinit(&problem);
    timetable_deinit(&timetable);
    return plan;
}

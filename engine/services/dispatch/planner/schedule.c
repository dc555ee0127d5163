/*
 * Several flexible loads have too many modes for one pass. So their slots are improved in turns:
 * each load alone with full freedom, and then a few together, each within a corridor around its
 * present course.
 */
#include "schedule.h"

#define MAX_EDGES ((size_t)2 * 1024 * 1024)
/* All modes are taken at once while that needs no more edges than this for each slot, or in all. */
#define FEW_EDGES 16
#define SMALL_GRAPH 4000
/* The same for one load; and on an island, where a load that moves may have to take a run along. */
#define MANY_EDGES 512

void schedule_follow(Schedule *schedule, const Course *course)
{
    const Mode *mode = schedule->problem->passage.roots;

    for (size_t i = 0; i < course->plan.moves.count; mode = &schedule->modes[i++])
        schedule->modes[i] =
            course_mode_after(schedule->problem, i, mode, &course->plan.moves.items[i]);
}

/* Each load runs as early as it can. */
static void follow_earliest(Schedule *schedule)
{
    const Passage *passage = &schedule->problem->passage;
    const Mode *mode = passage->roots;

    for (size_t i = 0; i < passage->count; mode = &schedule->modes[i++]) {
        Freedom freedom = timetable_freedom(passage->timetable, passage->first + i, mode);
        Move move = { .flexible = freedom.may_run };
        schedule->modes[i] = course_mode_after(schedule->problem, i, mode, &move);
    }
}

/* The graph in which `loads` may stray by `radius`, or by less if that is too much. */
static void build_corridor(Schedule *schedule, unsigned loads, int32_t radius)
{
    Problem *problem = schedule->problem;
    Corridor corridor = { .modes = schedule->modes };

    for (;; radius /= 2) {
        for (size_t k = 0; k < MAX_FLEXIBLE; k++)
            corridor.radius[k] = loads >> k & 1 ? radius : 0;
        if (graph_build(&problem->graph, &problem->passage, &corridor,
                        radius ? MAX_EDGES : SIZE_MAX))
            return;
    }
}

/* The sets of loads that are improved together: each alone, each pair, and three if that is all. */
static unsigned list_sets(size_t loads, unsigned *sets)
{
    unsigned count = 0;

    for (int size = 1; size <= (loads == 3 ? 3 : 2); size++) {
        for (unsigned set = 1; !(set >> loads); set++) {
            if (__builtin_popcount(set) == size)
                sets[count++] = set;
        }
    }
    return count;
}

/* A load that is alone is free; together they may stray by a slot. */
static int32_t radius_for(const Problem *problem, unsigned set)
{
    const Series *series = problem->passage.timetable->series;
    const Slot *last = &series->items[series->count - 1];

    return (int32_t)((set & (set - 1) ? MIN_OF(last->end - last->start, DAY) : DAY) / SECOND);
}

Course schedule_improve(Schedule *schedule)
{
    Problem *problem = schedule->problem;
    unsigned sets[1 << MAX_FLEXIBLE], idle = 0;
    size_t loads = problem->passage.timetable->plant->flexible_count;
    unsigned count = list_sets(loads, sets);
    Course course = { 0 };

    if (schedule->whole) {
        graph_build(&problem->graph, &problem->passage, NULL, SIZE_MAX);
        course = course_solve(problem);
        schedule_follow(schedule, &course);
        return course;
    }
    for (unsigned turn = 0; idle < count && !(turn >= loads && problem_is_spent(problem));
         turn++, idle++) {
        build_corridor(schedule, sets[turn % count], radius_for(problem, sets[turn % count]));
        Course next = course_solve(problem);
        if (turn > 0 && next.capped > course.capped - problem_trifle(problem)) {
            plan_deinit(&next.plan);
            continue;
        }
        plan_deinit(&course.plan);
        course = next;
        schedule_follow(schedule, &course);
        idle = 0;
    }
    return course;
}

void schedule_fix(Schedule *schedule)
{
    build_corridor(schedule, 0, 0);
}

Schedule schedule_make(Problem *problem, bool thorough)
{
    const Plant *plant = problem->passage.timetable->plant;
    size_t count = problem->passage.count, loads = plant->flexible_count;
    size_t few =
        (loads == 1 || (plant_is_island(plant) && thorough) ? MANY_EDGES : FEW_EDGES) * count;
    Schedule schedule = { .problem = problem, .modes = mem_array(count, sizeof(Mode)) };

    schedule.whole = graph_build(&problem->graph, &problem->passage, NULL,
                                 loads ? MIN_OF(MAX_OF(few, SMALL_GRAPH), MAX_EDGES) : SIZE_MAX);
    follow_earliest(&schedule);
    return schedule;
}

void schedule_deinit(Schedule *schedule)
{
    free(schedule->modes);
}

/*
 * Several flexible loads have too many modes for one pass. So their slots are improved in turns:
 * each load alone with full freedom, and then a few together, each within a corridor around its
 * present course.
 */
#include "placement.h"

#define MAX_EDGES ((size_t)2 * 1024 * 1024)
/* All modes are taken at once while that needs no more edges than this for each slot, or in all. */
#define FEW_EDGES 16
#define SMALL_GRAPH 4000
/* The same for one load; and on an island, where a load that moves may have to take a run along. */
#define MANY_EDGES 512

void placement_follow(Placement *placement, const Course *course)
{
    const Mode *mode = placement->problem->passage.roots;

    for (size_t i = 0; i < course->plan.moves.count; mode = &placement->modes[i++])
        placement->modes[i] =
            course_mode_after(placement->problem, i, mode, &course->plan.moves.items[i]);
}

/* Each load runs as early as it can. */
static void follow_earliest(Placement *placement)
{
    const Passage *passage = &placement->problem->passage;
    const Mode *mode = passage->roots;

    for (size_t i = 0; i < passage->count; mode = &placement->modes[i++]) {
        Freedom freedom = timetable_freedom(passage->timetable, passage->first + i, mode);
        Move move = { .flexible = freedom.may_run };
        placement->modes[i] = course_mode_after(placement->problem, i, mode, &move);
    }
}

/* The graph in which `loads` may stray by `radius`, or by less if that is too much. */
static void build_corridor(Placement *placement, unsigned loads, int32_t radius)
{
    Problem *problem = placement->problem;
    Corridor corridor = { .modes = placement->modes };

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

Course placement_improve(Placement *placement)
{
    Problem *problem = placement->problem;
    unsigned sets[1 << MAX_FLEXIBLE], idle = 0;
    size_t loads = problem->passage.timetable->plant->flexible_count;
    unsigned count = list_sets(loads, sets);
    Course course = { 0 };

    if (placement->whole) {
        graph_build(&problem->graph, &problem->passage, NULL, SIZE_MAX);
        course = course_solve(problem);
        placement_follow(placement, &course);
        return course;
    }
    for (unsigned turn = 0; idle < count && !(turn >= loads && problem_is_spent(problem));
         turn++, idle++) {
        build_corridor(placement, sets[turn % count], radius_for(problem, sets[turn % count]));
        Course next = course_solve(problem);
        if (turn > 0 && next.capped > course.capped - problem_trifle(problem)) {
            plan_deinit(&next.plan);
            continue;
        }
        plan_deinit(&course.plan);
        course = next;
        placement_follow(placement, &course);
        idle = 0;
    }
    return course;
}

void placement_fix(Placement *placement)
{
    build_corridor(placement, 0, 0);
}

Placement placement_make(Problem *problem, bool thorough)
{
    const Plant *plant = problem->passage.timetable->plant;
    size_t count = problem->passage.count, loads = plant->flexible_count;
    size_t few =
        (loads == 1 || (plant_is_island(plant) && thorough) ? MANY_EDGES : FEW_EDGES) * count;
    Placement placement = { .problem = problem, .modes = mem_array(count, sizeof(Mode)) };

    placement.whole = graph_build(&problem->graph, &problem->passage, NULL,
                                  loads ? MIN_OF(MAX_OF(few, SMALL_GRAPH), MAX_EDGES) : SIZE_MAX);
    follow_earliest(&placement);
    return placement;
}

void placement_deinit(Placement *placement)
{
    free(placement->modes);
}

/*
 * What one pass through all modes cannot settle. With several flexible loads there are too many
 * modes, so the loads' slots are improved in turns: each load alone with full freedom, and then a
 * few together, each within a corridor around its present course. A month's peak couples all of
 * its slots, so caps on the import are tried out: each is exact in all else, and the range of caps
 * is halved wherever it may still hide a cheaper plan.
 */
#include <math.h>
#include <string.h>

#include "course.h"

#define MAX_EDGES ((size_t)2 * 1024 * 1024)
/* All modes are taken at once while that needs no more edges than this for each slot. */
#define FEW_EDGES 48
/* As a share of the step's scale: a gain that is not worth another try. */
#define TRIFLE 1e-4
#define MAX_ROUNDS 256
#define GOLDEN 0.381966

typedef struct Search {
    Problem *problem;
    Mode *modes; /* after each slot, in the course that is being improved */
    bool whole;  /* the graph of all modes is small enough */
    Course best;
    uint64_t settled[MAX_ROUNDS]; /* the schedules whose best caps are known */
    size_t settled_count;
} Search;

/* Caps between which the best may lie, and the least that a course costs under the higher. */
typedef struct Range {
    double low_kw, high_kw, capped;
} Range;

static bool is_spent(const Problem *problem)
{
    return problem->work > problem->max_work ||
           (problem->deadline && uv_hrtime() > problem->deadline);
}

static double trifle(const Problem *problem)
{
    return TRIFLE * problem->step.scale;
}

static void follow(Search *search, const Course *course)
{
    const Mode *mode = search->problem->passage.roots;

    for (size_t i = 0; i < course->plan.moves.count; mode = &search->modes[i++])
        search->modes[i] =
            course_mode_after(search->problem, i, mode, &course->plan.moves.items[i]);
}

/* Each load runs as early as it can. */
static void follow_earliest(Search *search)
{
    const Passage *passage = &search->problem->passage;
    const Mode *mode = passage->roots;

    for (size_t i = 0; i < passage->count; mode = &search->modes[i++]) {
        Freedom freedom = timetable_freedom(passage->timetable, passage->first + i, mode);
        Move move = { .flexible = freedom.may_run };
        search->modes[i] = course_mode_after(search->problem, i, mode, &move);
    }
}

/* The graph in which `loads` may stray by `radius`, or by less if that is too much. */
static void build_corridor(Search *search, unsigned loads, int32_t radius)
{
    Problem *problem = search->problem;
    Corridor corridor = { .modes = search->modes };

    for (;; radius /= 2) {
        for (size_t k = 0; k < MAX_FLEXIBLE; k++)
            corridor.radius[k] = loads >> k & 1 ? radius : 0;
        if (graph_build(&problem->graph, &problem->passage, &corridor,
                        radius ? MAX_EDGES : SIZE_MAX))
            return;
    }
}

/* How far the loads may stray when they are improved together; 0 if they never are. */
static int32_t radius_for(const Problem *problem, unsigned loads)
{
    const Series *series = problem->passage.timetable->series;
    size_t count = problem->passage.timetable->plant->flexible_count;
    int32_t slot = (int32_t)(3600 * slot_hours(&series->items[series->count - 1]));

    switch (__builtin_popcount(loads)) {
    case 1:
        return (int32_t)(DAY / SECOND);
    case 2:
        return slot * 2;
    default:
        return count == 3 ? slot * 1 : 0;
    }
}

/* The best course under the present caps that can be reached from `search->modes`. */
static Course choose_slots(Search *search)
{
    Problem *problem = search->problem;
    unsigned sets[1 << MAX_FLEXIBLE], count = 0, idle = 0;
    Course course = { 0 };

    if (search->whole) {
        graph_build(&problem->graph, &problem->passage, NULL, SIZE_MAX);
        course = course_solve(problem);
        follow(search, &course);
        return course;
    }
    for (int size = 1; size <= 3; size++) {
        for (unsigned loads = 1; !(loads >> problem->passage.timetable->plant->flexible_count);
             loads++) {
            if (__builtin_popcount(loads) == size && radius_for(problem, loads))
                sets[count++] = loads;
        }
    }
    for (unsigned turn = 0; idle < count && !(turn >= count && is_spent(problem)); turn++, idle++) {
        build_corridor(search, sets[turn % count], radius_for(problem, sets[turn % count]));
        Course next = course_solve(problem);
        if (turn > 0 && next.capped > course.capped - trifle(problem)) {
            plan_deinit(&next.plan);
            continue;
        }
        plan_deinit(&course.plan);
        course = next;
        follow(search, &course);
        idle = 0;
    }
    return course;
}

typedef Course Solver(Problem *problem);

/* What the course under that cap costs with the cap paid in full. */
static double try_cap(Search *search, Solver *solve, Month *month, double cap_kw)
{
    month->cap_kw = cap_kw;
    Course course = solve(search->problem);
    double paid = course.capped + search->problem->step.peak_cost * cap_kw;

    course_keep_better(&search->best, course);
    return paid;
}

/* With the loads' slots fixed the cost is convex in the cap, unless prices are negative. */
static void settle_cap(Search *search, Solver *solve, Month *month, double low, double high)
{
    double precision = 4 * trifle(search->problem) / search->problem->step.peak_cost;
    double inner = low + GOLDEN * (high - low), least = try_cap(search, solve, month, inner);

    while (fabs(high - low) > precision) {
        double other = inner + GOLDEN * (high - inner), paid = try_cap(search, solve, month, other);
        if (paid < least) {
            low = inner;
            inner = other;
            least = paid;
        } else {
            high = low;
            low = other;
        }
    }
}

/* False if this schedule has been noted before. */
static bool note_schedule(Search *search, const Course *course)
{
    uint64_t hash = 0;

    for (size_t i = 0; i < course->plan.moves.count; i++)
        hash = hash * 1000003 + course->plan.moves.items[i].flexible;
    for (size_t i = 0; i < search->settled_count; i++) {
        if (search->settled[i] == hash)
            return false;
    }
    search->settled[search->settled_count++ % MAX_ROUNDS] = hash;
    return true;
}

/* Chooses the loads' slots under a cap, and the best cap for those. Gives the cost under the first.
 */
static double explore_cap(Search *search, Month *month, double cap_kw, double highest_kw)
{
    month->cap_kw = cap_kw;
    Course course = choose_slots(search);
    double capped = course.capped;
    bool is_new = note_schedule(search, &course);

    course_keep_better(&search->best, course);
    if (is_new) {
        build_corridor(search, 0, 0);
        settle_cap(search, course_solve, month, month->floor_kw, highest_kw);
    }
    return capped;
}

/* Gives the least that any course can cost with another peak in this month. */
static double search_month(Search *search, size_t index, int rounds)
{
    Problem *problem = search->problem;
    Month *month = &problem->months[index];
    double price = problem->step.peak_cost, bound;

    search->settled_count = 0;
    month->cap_kw = INFINITY;
    Course open = choose_slots(search);
    Range ranges[MAX_ROUNDS + 1] = { { month->floor_kw, open.peaks_kw[index], open.capped } };
    double highest_kw = open.peaks_kw[index];

    course_keep_better(&search->best, open);
    if (highest_kw > month->floor_kw)
        explore_cap(search, month, month->floor_kw, highest_kw);
    for (int count = 1;; count++) {
        Range *range = ranges;
        for (Range *other = ranges; other < ranges + count; other++) {
            if (other->capped + price * other->low_kw < range->capped + price * range->low_kw)
                range = other;
        }
        bound = range->capped + price * (range->low_kw - month->floor_kw);
        double own = search->best.total;
        for (size_t i = 0; i < problem->month_count; i++)
            own -=
                i == index ? 0 : price * (search->best.peaks_kw[i] - problem->months[i].floor_kw);
        if (bound > own - 10 * trifle(problem) || count > rounds || is_spent(problem))
            break;
        double middle = (range->low_kw + range->high_kw) / 2;
        follow(search, &search->best);
        ranges[count] =
            (Range){ range->low_kw, middle, explore_cap(search, month, middle, highest_kw) };
        range->low_kw = middle;
    }
    month->cap_kw = search->best.peaks_kw[index];
    follow(search, &search->best);
    return bound;
}

static void search_peaks(Search *search, int rounds)
{
    Problem *problem = search->problem;
    size_t count = problem->month_count;
    double bound = NAN;

    for (size_t turn = 0; turn < 2 * count - 1; turn++)
        bound = search_month(search, turn % count, MIN_OF(rounds, MAX_ROUNDS - 1));
    search->best.plan.gap += count == 1 ? fmax(search->best.total - bound, 0) : NAN;
}

/* The loads keep the slots that were chosen for the pool. */
static void take_apart(Search *search)
{
    Problem *problem = search->problem;

    build_corridor(search, 0, 0);
    plan_deinit(&search->best.plan);
    search->best = course_solve_apart(problem);
    for (size_t i = 0; problem->step.peak_cost > 0 && i < problem->month_count; i++) {
        Month *month = &problem->months[i];
        if (search->best.peaks_kw[i] > month->floor_kw)
            settle_cap(search, course_solve_apart, month, month->floor_kw,
                       2 * search->best.peaks_kw[i]);
        month->cap_kw = search->best.peaks_kw[i];
    }
}

Course course_search(Problem *problem, int rounds)
{
    const Plant *plant = problem->passage.timetable->plant;
    size_t count = problem->passage.count, loads = plant->flexible_count;
    Search search = { .problem = problem };

    if (loads == 0 && plant->peak_cost == 0 && plant->battery_count == 0) {
        graph_build(&problem->graph, &problem->passage, NULL, SIZE_MAX);
        return course_solve(problem);
    }
    search.modes = mem_array(count, sizeof(Mode));
    search.whole =
        loads == 0 || graph_build(&problem->graph, &problem->passage, NULL,
                                  MIN_OF(MAX_EDGES, (loads == 1 ? 512 : FEW_EDGES) * count));
    follow_earliest(&search);
    if (plant->peak_cost > 0)
        search_peaks(&search, rounds);
    else
        search.best = choose_slots(&search);
    if (plant->battery_count)
        take_apart(&search);
    if (!search.whole || plant->battery_count)
        search.best.plan.gap = NAN;
    free(search.modes);
    return search.best;
}

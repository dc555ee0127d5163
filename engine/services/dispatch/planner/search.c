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
/* All modes are taken at once while that needs no more edges than this for each slot, or in all. */
#define FEW_EDGES 16
#define SMALL_GRAPH 4000
/* The same for one load; and on an island, where a load that moves may have to take a run along. */
#define MANY_EDGES 512
/* Caps are tried beyond their rounds while that has taken less work than this. */
#define LITTLE_WORK 30000
/* As a share of the step's scale: a gain that is not worth another try. */
#define TRIFLE 1e-4
/* In trifles: how near to the best a cap is brought while searching, and at the end. */
#define ROUGH 30
#define FINE 0.5
#define MAX_ROUNDS 256
#define GOLDEN 0.381966
#define MAX_GOLDEN_TURNS 24

typedef struct Search {
    Problem *problem;
    Mode *modes; /* after each slot, in the course that is being improved */
    bool whole;  /* the graph of all modes is small enough */
    Course best;
    uint64_t settled[MAX_ROUNDS]; /* the schedules whose best caps are known */
    size_t settled_count, leads;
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

/* The best course under the present caps that can be reached from `search->modes`. */
static Course choose_slots(Search *search)
{
    Problem *problem = search->problem;
    unsigned sets[1 << MAX_FLEXIBLE], idle = 0;
    size_t loads = problem->passage.timetable->plant->flexible_count;
    unsigned count = list_sets(loads, sets);
    Course course = { 0 };

    if (search->whole) {
        graph_build(&problem->graph, &problem->passage, NULL, SIZE_MAX);
        course = course_solve(problem);
        follow(search, &course);
        return course;
    }
    for (unsigned turn = 0; idle < count && !(turn >= loads && is_spent(problem)); turn++, idle++) {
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

/* With the loads' slots and the caps as they are. */
typedef Course Solver(Search *search);

static Course solve_whole(Search *search)
{
    return course_solve(search->problem);
}

static Course solve_apart(Search *search)
{
    return course_solve_apart(search->problem);
}

/* Each battery leads once from idle, and then from the best course. */
static Course solve_led(Search *search)
{
    size_t count = search->problem->passage.timetable->plant->battery_count, turn = search->leads++;

    return course_solve_led(search->problem, turn % count,
                            turn < count ? NULL : &search->best.plan);
}

/* What the course under that cap costs with the cap paid in full. */
static double try_cap(Search *search, Solver *solve, Month *month, double cap_kw)
{
    month->cap_kw = cap_kw;
    Course course = solve(search);
    double paid = course.capped + search->problem->step.peak_cost * cap_kw;

    course_keep_better(&search->best, course);
    return paid;
}

/* With the loads' slots fixed the cost is convex in the cap, unless prices are negative. */
static void settle_cap(Search *search, Solver *solve, Month *month, Range range, double trifles)
{
    double precision = trifles * trifle(search->problem) / search->problem->step.peak_cost;
    double low = MAX_OF(range.low_kw, month->floor_kw), high = range.high_kw;
    double inner = low + GOLDEN * (high - low), least = try_cap(search, solve, month, inner);

    for (int turn = 0; turn < MAX_GOLDEN_TURNS && fabs(high - low) > precision; turn++) {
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
static double explore_cap(Search *search, Month *month, double cap_kw, Range range)
{
    month->cap_kw = cap_kw;
    Course course = choose_slots(search);
    double capped = course.capped;
    bool is_new = note_schedule(search, &course);

    course_keep_better(&search->best, course);
    if (is_new) {
        build_corridor(search, 0, 0);
        settle_cap(search, solve_whole, month, range, ROUGH);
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
    Range all = ranges[0];

    course_keep_better(&search->best, open);
    if (all.high_kw > all.low_kw)
        explore_cap(search, month, all.low_kw, all);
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
        if (bound > own - ROUGH * trifle(problem) || count == MAX_ROUNDS - 1 || is_spent(problem) ||
            (count > rounds && (rounds == 0 || problem->work > LITTLE_WORK)))
            break;
        double middle = (range->low_kw + range->high_kw) / 2;
        follow(search, &search->best);
        ranges[count] = (Range){ range->low_kw, middle, explore_cap(search, month, middle, all) };
        range->low_kw = middle;
    }
    month->cap_kw = search->best.peaks_kw[index];
    follow(search, &search->best);
    return bound;
}

/* Gives the least that any course can cost, or NaN. */
static double search_peaks(Search *search, int rounds)
{
    size_t count = search->problem->month_count;
    double bound = NAN;

    for (size_t turn = 0; turn < 2 * count - 1; turn++)
        bound = search_month(search, turn % count, rounds);
    return count == 1 ? bound : NAN;
}

/* With the loads' slots fixed, tries the caps within `reach_kw` of each month's peak. */
static void refine(Search *search, Solver *solve, double reach_kw, double trifles)
{
    Problem *problem = search->problem;

    course_keep_better(&search->best, solve(search));
    for (size_t i = 0; problem->step.peak_cost > 0 && i < problem->month_count; i++) {
        Month *month = &problem->months[i];
        double low = MIN_OF(month->cap_kw, search->best.peaks_kw[i]) - reach_kw;
        Range near = { low, search->best.peaks_kw[i] + reach_kw, 0 };
        settle_cap(search, solve, month, near, trifles);
        month->cap_kw = search->best.peaks_kw[i];
    }
}

static void finish(Search *search)
{
    Problem *problem = search->problem;
    const Plant *plant = problem->passage.timetable->plant;

    build_corridor(search, 0, 0);
    if (plant->battery_count == 0) {
        refine(search, solve_whole, ROUGH * trifle(problem) / MAX_OF(plant->peak_cost, 1e-9), FINE);
        return;
    }
    plan_deinit(&search->best.plan);
    double reach_kw = plant->storage.capacity_kwh / 12;
    refine(search, solve_apart, reach_kw, 10 * ROUGH);
    while (search->leads + 1 < 2 * plant->battery_count && !is_spent(problem))
        course_keep_better(&search->best, solve_led(search));
    refine(search, solve_led, reach_kw, ROUGH);
}

Course course_search(Problem *problem, int rounds)
{
    const Plant *plant = problem->passage.timetable->plant;
    size_t count = problem->passage.count, loads = plant->flexible_count;
    size_t few =
        (loads == 1 || (plant_is_island(plant) && rounds > 0) ? MANY_EDGES : FEW_EDGES) * count;
    double tolerance = problem->step.tolerance, bound;
    Search search = { .problem = problem };

    search.whole = graph_build(&problem->graph, &problem->passage, NULL,
                               loads ? MIN_OF(MAX_OF(few, SMALL_GRAPH), MAX_EDGES) : SIZE_MAX);
    if (search.whole && plant->peak_cost == 0 && plant->battery_count == 0)
        return course_solve(problem);
    search.modes = mem_array(count, sizeof(Mode));
    follow_earliest(&search);
    problem->step.tolerance = loads ? MAX_OF(tolerance, trifle(problem) / 2) : tolerance;
    if (plant->peak_cost > 0) {
        bound = search_peaks(&search, rounds);
    } else {
        search.best = choose_slots(&search);
        bound = NAN;
    }
    problem->step.tolerance = tolerance;
    if (rounds > 0)
        finish(&search);
    if (loads || plant->battery_count || isnan(bound))
        search.best.plan.gap = NAN;
    else
        search.best.plan.gap += fmax(search.best.total - bound, 0);
    free(search.modes);
    return search.best;
}

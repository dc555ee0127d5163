/*
 * What one pass through all modes cannot settle. A month's peak couples all of its slots, so caps
 * on the import are tried out, each with the flexible loads placed anew. The range of caps is
 * halved wherever it may still hide a cheaper plan. Several batteries are taken apart at the end.
 */
#include <math.h>

#include "placement.h"

/* Caps are tried beyond their rounds while that has taken less work than this. */
#define LITTLE_WORK 30000
/* In trifles: how near to the best a cap is brought while searching, and at the end. */
#define ROUGH 30
#define FINE 0.5
#define MAX_ROUNDS 256
#define GOLDEN 0.381966
#define MAX_GOLDEN_TURNS 24

typedef struct CourseSearch {
    Problem *problem;
    Placement placement;
    Course best;
    uint64_t settled[MAX_ROUNDS]; /* the placements whose best caps are known */
    size_t settled_count, leads;
} CourseSearch;

/* Caps between which the best may lie, and the least that a course costs under the higher. */
typedef struct CapRange {
    double low_kw, high_kw, capped;
} CapRange;

/* With the loads' slots and the caps as they are. */
typedef Course Solver(CourseSearch *search);

static Course solve_whole(CourseSearch *search)
{
    return course_solve(search->problem);
}

static Course solve_apart(CourseSearch *search)
{
    return course_solve_apart(search->problem);
}

/* Each battery leads once from idle, and then from the best course. */
static Course solve_led(CourseSearch *search)
{
    size_t count = search->problem->passage.timetable->plant->battery_count, turn = search->leads++;

    return course_solve_led(search->problem, turn % count,
                            turn < count ? NULL : &search->best.plan);
}

/* What the course under that cap costs with the cap paid in full. */
static double try_cap(CourseSearch *search, Solver *solve, Month *month, double cap_kw)
{
    month->cap_kw = cap_kw;
    Course course = solve(search);
    double paid = course.capped + search->problem->step.peak_cost * cap_kw;

    course_keep_better(&search->best, course);
    return paid;
}

/* With the loads' slots fixed the cost is convex in the cap, unless prices are negative. */
static void settle_cap(CourseSearch *search, Solver *solve, Month *month, CapRange range,
                       double trifles)
{
    double precision = trifles * problem_trifle(search->problem) / search->problem->step.peak_cost;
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

/* False if this placement has been noted before. */
static bool note_placement(CourseSearch *search, const Course *course)
{
    uint64_t hash = 0;

    for (size_t i = 0; i < course->plan.moves.count; i++)
        hash = hash * 1000003 + course->plan.moves.items[i].flexible;
    for (size_t i = 0; i < search->settled_count; i++) {
        if (search->settled[i] == hash)
            return false;
    }
    search->settled[search->settled_count++] = hash;
    return true;
}

/* Places the loads under a cap, and finds the best cap for that. Gives the cost under the first. */
static double explore_cap(CourseSearch *search, Month *month, double cap_kw, CapRange range)
{
    month->cap_kw = cap_kw;
    Course course = placement_improve(&search->placement);
    double capped = course.capped;
    bool is_new = note_placement(search, &course);

    course_keep_better(&search->best, course);
    if (is_new) {
        placement_fix(&search->placement);
        settle_cap(search, solve_whole, month, range, ROUGH);
    }
    return capped;
}

/* Gives the least that any course can cost with another peak in this month. */
static double search_month(CourseSearch *search, size_t index, int rounds)
{
    Problem *problem = search->problem;
    Month *month = &problem->months[index];
    double price = problem->step.peak_cost, bound;

    search->settled_count = 0;
    month->cap_kw = INFINITY;
    Course open = placement_improve(&search->placement);
    CapRange ranges[MAX_ROUNDS + 1] = { { month->floor_kw, open.peaks_kw[index], open.capped } };
    CapRange all = ranges[0];

    course_keep_better(&search->best, open);
    if (all.high_kw > all.low_kw)
        explore_cap(search, month, all.low_kw, all);
    for (int count = 1;; count++) {
        CapRange *range = ranges;
        for (CapRange *other = ranges; other < ranges + count; other++) {
            if (other->capped + price * other->low_kw < range->capped + price * range->low_kw)
                range = other;
        }
        bound = range->capped + price * (range->low_kw - month->floor_kw);
        double own = search->best.total;
        for (size_t i = 0; i < problem->month_count; i++)
            own -=
                i == index ? 0 : price * (search->best.peaks_kw[i] - problem->months[i].floor_kw);
        if (bound > own - ROUGH * problem_trifle(problem) || count == MAX_ROUNDS - 1 ||
            problem_is_spent(problem) ||
            (count > rounds && (rounds == 0 || problem->work > LITTLE_WORK)))
            break;
        double middle = (range->low_kw + range->high_kw) / 2;
        placement_follow(&search->placement, &search->best);
        ranges[count] =
            (CapRange){ range->low_kw, middle, explore_cap(search, month, middle, all) };
        range->low_kw = middle;
    }
    month->cap_kw = search->best.peaks_kw[index];
    placement_follow(&search->placement, &search->best);
    return bound;
}

/* Gives the least that any course can cost, or NaN. */
static double search_peaks(CourseSearch *search, int rounds)
{
    size_t count = search->problem->month_count;
    double bound = NAN;

    for (size_t turn = 0; turn < 2 * count - 1; turn++)
        bound = search_month(search, turn % count, rounds);
    return count == 1 ? bound : NAN;
}

/* With the loads' slots fixed, tries the caps within `reach_kw` of each month's peak. */
static void refine(CourseSearch *search, Solver *solve, double reach_kw, double trifles)
{
    Problem *problem = search->problem;

    course_keep_better(&search->best, solve(search));
    for (size_t i = 0; problem->step.peak_cost > 0 && i < problem->month_count; i++) {
        Month *month = &problem->months[i];
        double low = MIN_OF(month->cap_kw, search->best.peaks_kw[i]) - reach_kw;
        CapRange near = { low, search->best.peaks_kw[i] + reach_kw, 0 };
        settle_cap(search, solve, month, near, trifles);
        month->cap_kw = search->best.peaks_kw[i];
    }
}

static void finish(CourseSearch *search)
{
    Problem *problem = search->problem;
    const Plant *plant = problem->passage.timetable->plant;

    placement_fix(&search->placement);
    if (plant->battery_count == 0) {
        refine(search, solve_whole,
               ROUGH * problem_trifle(problem) / MAX_OF(plant->peak_cost, 1e-9), FINE);
        return;
    }
    plan_deinit(&search->best.plan);
    double reach_kw = plant->storage.capacity_kwh / 12;
    refine(search, solve_apart, reach_kw, 10 * ROUGH);
    while (search->leads + 1 < 2 * plant->battery_count && !problem_is_spent(problem))
        course_keep_better(&search->best, solve_led(search));
    refine(search, solve_led, reach_kw, ROUGH);
}

static Course search_all(CourseSearch *search, int rounds)
{
    Problem *problem = search->problem;
    const Plant *plant = problem->passage.timetable->plant;
    double tolerance = problem->step.tolerance, bound = NAN;

    if (plant->flexible_count)
        problem->step.tolerance = MAX_OF(tolerance, problem_trifle(problem) / 2);
    if (plant->peak_cost > 0)
        bound = search_peaks(search, rounds);
    else
        search->best = placement_improve(&search->placement);
    problem->step.tolerance = tolerance;
    if (rounds > 0)
        finish(search);
    if (plant->flexible_count || plant->battery_count || isnan(bound))
        search->best.plan.gap = NAN;
    else
        search->best.plan.gap += fmax(search->best.total - bound, 0);
    return search->best;
}

Course course_search(Problem *problem, int rounds)
{
    const Plant *plant = problem->passage.timetable->plant;
    CourseSearch search = { .problem = problem, .placement = placement_make(problem, rounds > 0) };
    bool at_once = search.placement.whole && plant->peak_cost == 0 && plant->battery_count == 0;
    Course course = at_once ? course_solve(problem) : search_all(&search, rounds);

    placement_deinit(&search.placement);
    return course;
}

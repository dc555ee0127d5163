/* Backwards to learn what stored energy is worth in each mode, then forwards. */
#include "course.h"

#include <math.h>

#include "bill.h"

/* The futures of one course share this many corners, which bounds its memory. */
#define CORNER_BUDGET ((size_t)8 * 1024 * 1024)
#define MIN_CORNERS 8
/* As a share of the step's scale. */
#define TRIFLE 1e-4

void problem_deinit(Problem *problem)
{
    planning_step_deinit(&problem->step);
    graph_deinit(&problem->graph);
}

bool problem_is_spent(const Problem *problem)
{
    return problem->work > problem->max_work ||
           (problem->deadline && uv_hrtime() > problem->deadline);
}

double problem_trifle(const Problem *problem)
{
    return TRIFLE * problem->step.scale;
}

static size_t month_of(const Problem *problem, size_t slot)
{
    size_t month = 0;

    while (month + 1 < problem->month_count && slot >= problem->months[month].end)
        month++;
    return month;
}

/* Sets the step's limits to those of the slot. */
static Slot enter_slot(Problem *problem, const Storage *storage, size_t index)
{
    Slot slot = problem->passage.timetable->series->items[problem->passage.first + index];
    double others = problem->others_kw ? problem->others_kw[index] : 0;
    double bound = problem->may_cross ? 0 : others;

    problem->step.cap_kw = problem->months[month_of(problem, index)].cap_kw;
    problem->step.storage.charge_kw = bound > SLACK_KWH ? 0 : storage->charge_kw;
    problem->step.storage.discharge_kw = bound < -SLACK_KWH ? 0 : storage->discharge_kw;
    slot.load_kw -= others;
    return slot;
}

double course_end_fine(const PlanningStep *step, double soc, double end_soc)
{
    const Storage *storage = &step->storage;

    return step->soc_fine * storage_kwh(storage, fmax(fmin(end_soc, storage->max_soc) - soc, 0));
}

static Curve last_future(const PlanningStep *step, double end_soc)
{
    Curve future = { 0 };

    curve_add(&future, step->low_kwh, course_end_fine(step, step->storage.min_soc, end_soc));
    curve_add(&future, fmin(storage_kwh(&step->storage, end_soc), step->high_kwh), 0);
    curve_add(&future, step->high_kwh, 0);
    return future;
}

/* Only the differences within a layer matter, and small numbers round less. */
static void lower_layer(Curve *futures, size_t count)
{
    double least = INFINITY;

    for (size_t i = 0; i < count; i++) {
        if (futures[i].count)
            least = MIN_OF(least, futures[i].items[futures[i].count - 1].y);
    }
    for (size_t i = 0; i < count; i++)
        curve_raise(&futures[i], -least);
}

/* Gives by how much the futures may be off. */
static double go_backwards(Problem *problem, const Storage *storage, Curve *futures)
{
    Graph *graph = &problem->graph;
    PlanningStep *step = &problem->step;
    const size_t *layers = graph->layers.items;
    size_t count = problem->passage.count;
    Curve future = last_future(step, problem->end_soc);
    double error = 0;

    for (size_t node = layers[count]; node < layers[count + 1]; node++)
        futures[node] = curve_copy(&future);
    for (size_t i = count - 1; i > 0; i--) {
        Slot slot = enter_slot(problem, storage, i);
        double worst = 0;
        for (size_t node = layers[i]; node < layers[i + 1]; node++) {
            step->error = 0;
            graph_step_back(graph, step, &graph->nodes.items[node], &slot, &futures[layers[i + 1]],
                            &future);
            futures[node] = future.count ? curve_copy(&future) : (Curve){ 0 };
            worst = MAX_OF(worst, step->error);
        }
        lower_layer(&futures[layers[i]], graph_layer_size(graph, i));
        error += worst;
    }
    curve_deinit(&future);
    return error;
}

Course course_solve(Problem *problem)
{
    const Graph *graph = &problem->graph;
    PlanningStep *step = &problem->step;
    Storage storage = step->storage;
    size_t max_corners = step->max_corners;
    Curve *futures = mem_array(graph->nodes.count, sizeof(Curve));
    double soc = problem->soc, fines = 0;
    Course course = { 0 };
    uint32_t node = 0;

    step->max_corners =
        MIN_OF(max_corners, MAX_OF(CORNER_BUDGET / graph->nodes.count, MIN_CORNERS));
    /* An error may flatter the plan taken and wrong the best one; a tie may add as much again. */
    course.plan.gap = 3 * go_backwards(problem, &storage, futures);
    for (size_t i = 0; i < problem->passage.count; i++) {
        Slot slot = enter_slot(problem, &storage, i);
        Outcome outcome = graph_choose(graph, step, graph_node(graph, i, node), &slot, soc,
                                       &futures[graph->layers.items[i + 1]], &node);
        plan_add(&course.plan, outcome.move);
        fines += outcome.fines;
        soc = outcome.move.soc;
    }
    for (size_t i = 0; i < graph->nodes.count; i++)
        curve_deinit(&futures[i]);
    free(futures);
    step->storage = storage;
    step->max_corners = max_corners;
    problem->work += graph->edges.count;
    course_add_up(&course, problem, fines + course_end_fine(step, soc, problem->end_soc));
    return course;
}

void course_add_up(Course *course, Problem *problem, double fines)
{
    const Plan *plan = &course->plan;
    PlanningStep *step = &problem->step;

    course->total = course->capped = plan->cost + step->grid_fine * plan->breach_kwh + fines;
    for (size_t month = 0, i = 0; step->peak_cost > 0 && month < problem->month_count; month++) {
        PeakMeter meter = { .month_end = NEVER, .peak_kw = problem->months[month].floor_kw };
        step->cap_kw = problem->months[month].cap_kw;
        for (; i < problem->months[month].end; i++) {
            peak_meter_add(&meter, &plan->moves.items[i]);
            course->capped += planning_step_cap_fine(step, &plan->moves.items[i]);
        }
        course->peaks_kw[month] = meter.peak_kw;
        course->total += step->peak_cost * meter.added_kw;
    }
}

void course_keep_better(Course *best, Course other)
{
    bool better = best->plan.moves.count == 0 || other.total < best->total;

    plan_deinit(better ? &best->plan : &other.plan);
    if (better)
        *best = other;
}

Mode course_mode_after(const Problem *problem, size_t slot, const Mode *mode, const Move *move)
{
    Switching switching = { .flexible = (uint8_t)move->flexible,
                            .generator = move->generator,
                            .fills = move_fills(&problem->step, move) };

    return timetable_next(problem->passage.timetable, problem->passage.first + slot, mode,
                          &switching);
}

/*
 * Several batteries for a known future: each is planned exactly in turn, around what the others do.
 * That alone would stick where only two together can gain. So the bends in the grid's cost start
 * blurred and are sharpened from round to round, and each battery gets a turn at leading the
 * others.
 */
#include <math.h>
#include <string.h>

#include "bill.h"
#include "course.h"

/* The first blur is this share of the batteries' power. */
#define FIRST_BLUR 0.125
#define SHARPENING 0.65
#define QUICK_SHARPENING 0.4
#define MOST_SHARPENING 1e-4
/* The last blur costs this share of the step's scale, if it lasts an hour or adds to the peak. */
#define LEAST_BLUR 2e-4
/* By this share of it a future may be simplified. */
#define TOLERANCE 1e-5

/* The batteries' powers in each slot, as they stand. */
typedef struct Rounds {
    Problem problem; /* for the battery whose turn it is */
    Problem *whole;
    const Plant *plant;
    Share *shares;
    double *others_kw;
    Plan last; /* of the battery `which` */
    size_t which;
} Rounds;

static Rounds rounds_make(Problem *problem)
{
    const Plant *plant = problem->passage.timetable->plant;
    size_t slots = problem->passage.count;
    Rounds rounds = { .problem = *problem,
                      .whole = problem,
                      .plant = plant,
                      .shares = mem_array(slots * plant->battery_count, sizeof(Share)),
                      .others_kw = mem_array(slots, sizeof(double)) };

    rounds.problem.step = planning_step_copy(&problem->step);
    rounds.problem.step.tolerance = TOLERANCE * problem->step.scale;
    rounds.problem.others_kw = rounds.others_kw;
    return rounds;
}

static void plan_battery(Rounds *rounds, size_t which)
{
    size_t count = rounds->plant->battery_count, slots = rounds->problem.passage.count;
    PlanningStep *step = &rounds->problem.step;
    Storage battery = rounds->plant->batteries[which];

    for (size_t i = 0; i < slots; i++) {
        rounds->others_kw[i] = 0;
        for (size_t k = 0; k < count; k++)
            rounds->others_kw[i] += k == which ? 0 : rounds->shares[i * count + k].kw;
    }
    battery.import_kw = step->storage.import_kw;
    battery.export_kw = step->storage.export_kw;
    battery.curtail = step->storage.curtail;
    step->storage = battery;
    step->low_kwh = storage_kwh(&battery, battery.min_soc);
    step->high_kwh = storage_kwh(&battery, battery.max_soc);
    rounds->problem.soc = rounds->whole->socs[which];
    plan_deinit(&rounds->last);
    rounds->last = course_solve(&rounds->problem).plan;
    rounds->which = which;
    for (size_t i = 0; i < slots; i++)
        rounds->shares[i * count + which] =
            (Share){ rounds->last.moves.items[i].battery_kw, rounds->last.moves.items[i].soc };
}

/* Ends with a round that has no blur. In each, `last` has the last word. */
static void sharpen(Rounds *rounds, size_t last, double sharpening)
{
    const Storage *pool = &rounds->plant->storage;
    PlanningStep *step = &rounds->problem.step;
    size_t count = rounds->plant->battery_count;
    double least_kw =
        LEAST_BLUR * step->scale / (step->scale / pool->capacity_kwh + step->peak_cost);

    step->blur_kw = FIRST_BLUR * MIN_OF(pool->discharge_kw, pool->capacity_kwh) / SHARPENING;
    least_kw = MAX_OF(least_kw, step->blur_kw * MOST_SHARPENING);
    do {
        step->blur_kw *= step->blur_kw * sharpening <= least_kw ? 0 : sharpening;
        for (size_t k = 1; k <= count; k++)
            plan_battery(rounds, (last + k) % count);
    } while (step->blur_kw > 0);
}

/* The last battery's moves have the grid's part right, and lack the other batteries. */
static Course rounds_finish(Rounds *rounds)
{
    const Plant *plant = rounds->plant;
    const Passage *passage = &rounds->problem.passage;
    size_t count = plant->battery_count;
    Course course = { .plan.shares = { rounds->shares, passage->count * count,
                                       passage->count * count } };
    double socs[MAX_BATTERIES] = { 0 }, fines = 0;

    for (size_t i = 0; i < passage->count; i++) {
        const Share *shares = &rounds->shares[i * count];
        Move move = rounds->last.moves.items[i];
        move.slot = passage->timetable->series->items[passage->first + i];
        move.battery_kw += rounds->others_kw[i];
        for (size_t k = 0; k < count; k++) {
            double worn_kwh =
                k == rounds->which ? 0 : slot_hours(&move.slot) * MAX_OF(shares[k].kw, 0);
            move.cost += plant->batteries[k].wear_cost * worn_kwh;
            socs[k] = shares[k].soc;
        }
        move.soc = pool_soc(plant, socs);
        plan_add(&course.plan, move);
    }
    for (size_t k = 0; k < count; k++) {
        rounds->problem.step.storage = plant->batteries[k];
        fines += course_end_fine(&rounds->problem.step, socs[k], rounds->problem.end_soc);
    }
    course_add_up(&course, rounds->whole, fines);
    rounds->whole->work = rounds->problem.work;
    planning_step_deinit(&rounds->problem.step);
    plan_deinit(&rounds->last);
    free(rounds->others_kw);
    return course;
}

Course course_solve_apart(Problem *problem)
{
    Plan pooled = course_solve(problem).plan;
    Rounds rounds = rounds_make(problem);
    const Plant *plant = rounds.plant;
    double socs[MAX_BATTERIES];

    memcpy(socs, problem->socs, sizeof(socs));
    for (size_t i = 0; i < pooled.moves.count; i++) {
        const Move *move = &pooled.moves.items[i];
        pool_share(plant, socs, move->battery_kw, slot_hours(&move->slot),
                   &rounds.shares[i * plant->battery_count]);
    }
    plan_deinit(&pooled);
    sharpen(&rounds, plant->battery_count - 1, SHARPENING);
    return rounds_finish(&rounds);
}

/* The leader goes first, whatever the others do, and they must then follow its directions. */
Course course_solve_led(Problem *problem, size_t leader, const Plan *from)
{
    Rounds rounds = rounds_make(problem);

    if (from)
        memcpy(rounds.shares, from->shares.items, from->shares.count * sizeof(Share));
    rounds.problem.may_cross = true;
    plan_battery(&rounds, leader);
    rounds.problem.may_cross = false;
    sharpen(&rounds, leader, QUICK_SHARPENING);
    return rounds_finish(&rounds);
}

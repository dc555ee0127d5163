/*
 * Several batteries. A controller plans them as one and shares the power out. For a known future
 * each is then planned exactly in turn, around what the others do. That alone would stick at the
 * bends in the grid's cost, where only two together can gain, so the bends start blurred and are
 * sharpened from round to round.
 */
#include <math.h>
#include <string.h>

#include "bill.h"
#include "course.h"

/* The last blur costs this share of the step's scale, if it lasts an hour or adds to the peak. */
#define LEAST_BLUR 2e-4
#define SHARPENING 0.65
#define HALVINGS 48

void pool_gather(Plant *plant)
{
    Storage *pool = &plant->storage;

    *pool = (Storage){ .import_kw = pool->import_kw,
                       .export_kw = pool->export_kw,
                       .curtail = pool->curtail };
    for (size_t k = 0; k < plant->battery_count; k++)
        pool->capacity_kwh += plant->batteries[k].capacity_kwh;
    for (size_t k = 0; k < plant->battery_count; k++) {
        const Storage *battery = &plant->batteries[k];
        double share = battery->capacity_kwh / pool->capacity_kwh;
        pool->charge_kw += battery->charge_kw;
        pool->discharge_kw += battery->discharge_kw;
        pool->efficiency += share * battery->efficiency;
        pool->min_soc += share * battery->min_soc;
        pool->max_soc += share * battery->max_soc;
        pool->wear_cost += share * battery->wear_cost;
    }
}

double pool_soc(const Plant *plant, const double *socs)
{
    double kwh = 0;

    for (size_t k = 0; k < plant->battery_count; k++)
        kwh += storage_kwh(&plant->batteries[k], socs[k]);
    return 100 * kwh / plant->storage.capacity_kwh;
}

/* One battery in the direction that is asked for. */
typedef struct Reserve {
    double kw, kwh; /* on the AC side */
} Reserve;

/* The powers that leave each battery with `left` hours at its full power, where it has more. */
static double share_down_to(const Reserve *reserves, size_t count, double left, double hours,
                            double *shares_kw)
{
    double sum = 0;

    for (size_t k = 0; k < count; k++)
        sum += shares_kw[k] =
            clamp((reserves[k].kwh - left * reserves[k].kw) / hours, 0, reserves[k].kw);
    return sum;
}

void pool_share(const Plant *plant, const double *socs, double kw, double hours, double *shares_kw)
{
    Reserve reserves[MAX_BATTERIES];
    size_t count = plant->battery_count;
    double low = 0, high = 0;

    for (size_t k = 0; k < count; k++) {
        const Storage *battery = &plant->batteries[k];
        double most = kw > 0 ? battery->discharge_kw : battery->charge_kw;
        reserves[k].kw = MIN_OF(most, 100 * battery->capacity_kwh);
        reserves[k].kwh =
            kw > 0 ? storage_kwh(battery, socs[k] - battery->min_soc) * battery->efficiency
                   : storage_kwh(battery, battery->max_soc - socs[k]) / battery->efficiency;
        high = most > 0 ? MAX_OF(high, reserves[k].kwh / reserves[k].kw) : high;
    }
    for (int i = 0; i < HALVINGS; i++) {
        double middle = (low + high) / 2;
        *(share_down_to(reserves, count, middle, hours, shares_kw) > fabs(kw) ? &low : &high) =
            middle;
    }
    share_down_to(reserves, count, high, hours, shares_kw);
    for (size_t k = 0; kw < 0 && k < count; k++)
        shares_kw[k] = 0 - shares_kw[k];
}

/* The batteries' powers in each slot, as they stand. */
typedef struct Rounds {
    Problem problem; /* for the battery whose turn it is */
    const Problem *whole;
    const Plant *plant;
    Share *shares;
    double *others_kw;
    Plan last;
    double fines;
} Rounds;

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
    for (size_t i = 0; i < slots; i++)
        rounds->shares[i * count + which] =
            (Share){ rounds->last.moves.items[i].battery_kw, rounds->last.moves.items[i].soc };
    rounds->fines +=
        course_end_fine(step, rounds->last.moves.items[slots - 1].soc, rounds->problem.end_soc);
}

/* The last battery's moves have the grid's part right, and lack the other batteries. */
static Plan join(const Rounds *rounds)
{
    const Plant *plant = rounds->plant;
    const Passage *passage = &rounds->problem.passage;
    Plan plan = { .shares = { rounds->shares, passage->count * plant->battery_count,
                              passage->count * plant->battery_count } };

    for (size_t i = 0; i < passage->count; i++) {
        const Share *shares = &rounds->shares[i * plant->battery_count];
        Move move = rounds->last.moves.items[i];
        double socs[MAX_BATTERIES] = { 0 };
        move.slot = passage->timetable->series->items[passage->first + i];
        move.battery_kw += rounds->others_kw[i];
        for (size_t k = 0; k < plant->battery_count; k++) {
            socs[k] = shares[k].soc;
            if (k + 1 < plant->battery_count)
                move.cost += slot_hours(&move.slot) * plant->batteries[k].wear_cost *
                             MAX_OF(shares[k].kw, 0);
        }
        move.soc = pool_soc(plant, socs);
        plan_add(&plan, move);
    }
    return plan;
}

static void share_out(Rounds *rounds, const Plan *pooled)
{
    const Plant *plant = rounds->plant;
    double socs[MAX_BATTERIES], shares_kw[MAX_BATTERIES];

    memcpy(socs, rounds->whole->socs, sizeof(socs));
    for (size_t i = 0; i < pooled->moves.count; i++) {
        double hours = slot_hours(&pooled->moves.items[i].slot);
        pool_share(plant, socs, pooled->moves.items[i].battery_kw, hours, shares_kw);
        for (size_t k = 0; k < plant->battery_count; k++) {
            socs[k] = storage_soc_after(&plant->batteries[k], socs[k], shares_kw[k], hours);
            rounds->shares[i * plant->battery_count + k] = (Share){ shares_kw[k], socs[k] };
        }
    }
}

/* From the pool's plan; or from idle batteries, if that has no moves. */
static Course improve(Problem *problem, const Plan *pooled)
{
    const Plant *plant = problem->passage.timetable->plant;
    size_t slots = problem->passage.count;
    Rounds rounds = { .problem = *problem,
                      .whole = problem,
                      .plant = plant,
                      .shares = mem_array(slots * plant->battery_count, sizeof(Share)),
                      .others_kw = mem_array(slots, sizeof(double)) };
    PlanningStep *step = &rounds.problem.step;
    double blur_kw = MIN_OF(plant->storage.discharge_kw, plant->storage.capacity_kwh) / 8;

    double least_kw =
        LEAST_BLUR * step->scale / (step->scale / plant->storage.capacity_kwh + step->peak_cost);

    *step = planning_step_copy(step);
    rounds.problem.others_kw = rounds.others_kw;
    share_out(&rounds, pooled);
    for (bool sharp = false; !sharp; blur_kw *= SHARPENING) {
        sharp = blur_kw < least_kw;
        step->blur_kw = sharp ? 0 : blur_kw;
        rounds.fines = 0;
        for (size_t k = 0; k < plant->battery_count; k++)
            plan_battery(&rounds, k);
    }
    Course course = { .plan = join(&rounds) };
    course_add_up(&course, problem, rounds.fines);
    problem->work = rounds.problem.work;
    planning_step_deinit(step);
    plan_deinit(&rounds.last);
    free(rounds.others_kw);
    return course;
}

Course course_solve_apart(Problem *problem)
{
    Plan pooled = course_solve(problem).plan;
    Course course = improve(problem, &pooled);

    plan_deinit(&pooled);
    return course;
}

Course course_solve_afresh(Problem *problem)
{
    return improve(problem, &(Plan){ 0 });
}

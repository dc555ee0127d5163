#include "step.h"

#include <math.h>

/* As shares of the scale: what counts as rounding, and the first loss that is accepted. */
#define ROUNDING 1e-10
#define SLIGHT 2e-7
/* A future with no more corners than this is kept exact. */
#define FEW_CORNERS 64
#define MAX_CORNERS 1024
/* A blurred bend becomes this many on each side, and one in its place. */
#define BLUR_SIDE 2
#define GRID_BENDS 4

static double power_for(const Storage *storage, double drawn_kwh, double hours)
{
    return drawn_kwh / hours * (drawn_kwh > 0 ? storage->efficiency : 1 / storage->efficiency);
}

double storage_possible_kw(const Storage *storage, double soc, double battery_kw, double hours)
{
    return clamp(
        clamp(battery_kw, -storage->charge_kw, storage->discharge_kw),
        power_for(storage, storage_kwh(storage, MIN_OF(soc - storage->max_soc, 0)), hours),
        power_for(storage, storage_kwh(storage, MAX_OF(soc - storage->min_soc, 0)), hours));
}

double storage_soc_after(const Storage *storage, double soc, double battery_kw, double hours)
{
    return soc - storage_drawn_kwh(storage, battery_kw, hours) * 100 / storage->capacity_kwh;
}

PlanningStep planning_step_make(const Plant *plant, const Series *series)
{
    const Storage *storage = &plant->storage;
    const Generator *generator = &plant->generator;
    bool island = plant_is_island(plant);
    double price = island ? fmax(generator_hourly_fuel(generator) / generator->kw, 0.01) : 0.01;

    for (size_t i = 0; !island && i < series->count; i++)
        price = MAX_OF(price, MAX_OF(fabs(series->items[i].buy), fabs(series->items[i].sell)));
    /* No kWh in the store can be worth more than this. On an island, a Wh may cost a whole run. */
    double worth = (price + storage->wear_cost + 4 * plant->peak_cost) / storage->efficiency *
                   (island ? 3000 : 1);
    return (PlanningStep){ .storage = *storage,
                           .generator = *generator,
                           .low_kwh = storage_kwh(storage, storage->min_soc),
                           .high_kwh = storage_kwh(storage, storage->max_soc),
                           .soc_fine = 10 * worth,
                           .grid_fine = 100 * worth / storage->efficiency,
                           .scale = price * storage->capacity_kwh,
                           .cap_kw = INFINITY,
                           .peak_cost = plant->peak_cost,
                           .peak_hours = 0.25,
                           .max_corners = MAX_CORNERS,
                           .tolerance = ROUNDING * price * storage->capacity_kwh };
}

PlanningStep planning_step_copy(const PlanningStep *step)
{
    PlanningStep copy = *step;

    copy.grid = copy.spare = copy.cost = copy.wide = (Curve){ 0 };
    return copy;
}

double planning_step_tie(const PlanningStep *step)
{
    return ROUNDING * step->scale;
}

void planning_step_deinit(PlanningStep *step)
{
    curve_deinit(&step->grid);
    curve_deinit(&step->spare);
    curve_deinit(&step->cost);
    curve_deinit(&step->wide);
}

static double breach_kw(const Storage *storage, double grid_kw)
{
    return MAX_OF(0, MAX_OF(grid_kw - storage->import_kw, -grid_kw - storage->export_kw));
}

static double bill_per_hour(const Slot *slot, double grid_kw)
{
    return grid_kw * (grid_kw > 0 ? slot->buy : slot->sell);
}

static double cap_fine_per_hour(const PlanningStep *step, const Slot *slot, double grid_kw)
{
    return grid_kw > step->cap_kw ? (grid_kw - step->cap_kw) * step->peak_cost /
                                        MAX_OF(slot_hours(slot), step->peak_hours)
                                  : 0;
}

double planning_step_cap_fine(const PlanningStep *step, const Move *move)
{
    return slot_hours(&move->slot) * cap_fine_per_hour(step, &move->slot, move->grid_kw);
}

static double fined_per_hour(const PlanningStep *step, const Slot *slot, double grid_kw)
{
    return bill_per_hour(slot, grid_kw) + cap_fine_per_hour(step, slot, grid_kw) +
           step->grid_fine * breach_kw(&step->storage, grid_kw);
}

static double blurred_per_hour(const PlanningStep *step, const Slot *slot, double grid_kw)
{
    double sum = 0;

    if (step->blur_kw == 0)
        return fined_per_hour(step, slot, grid_kw);
    for (int i = -BLUR_SIDE; i <= BLUR_SIDE; i++)
        sum += fined_per_hour(step, slot, grid_kw + i * step->blur_kw);
    return sum / (2 * BLUR_SIDE + 1);
}

/* The grid powers at which its cost bends, from the highest down. */
static size_t grid_bends(const PlanningStep *step, double *bends)
{
    const double sharp[GRID_BENDS] = { step->storage.import_kw, step->cap_kw, 0,
                                       -step->storage.export_kw };
    int side = step->blur_kw > 0 ? BLUR_SIDE : 0;
    size_t count = 0;

    for (size_t i = 0; i < GRID_BENDS; i++) {
        for (int k = side; k >= -side && !isinf(sharp[i]); k--) {
            double bend = sharp[i] + k * step->blur_kw;
            size_t at = count++;
            for (; at > 0 && bends[at - 1] < bend; at--)
                bends[at] = bends[at - 1];
            bends[at] = bend;
        }
    }
    return count;
}

static double curtailable_kw(const Storage *storage, const Slot *slot)
{
    return storage->curtail ? MAX_OF(slot->pv_kw, 0) : 0;
}

/* The grid's cost per hour against battery power, from `least` to `most` at least. */
static const Curve *grid_curve(PlanningStep *step, const Slot *slot, double least, double most)
{
    const Storage *storage = &step->storage;
    double net = slot->load_kw - slot->pv_kw, spare = curtailable_kw(storage, slot);
    double bends[GRID_BENDS * (2 * BLUR_SIDE + 1)];
    size_t count = grid_bends(step, bends);

    least -= spare;
    step->grid.count = 0;
    curve_add(&step->grid, least, blurred_per_hour(step, slot, net - least));
    for (size_t i = 0; i < count; i++) {
        if (net - bends[i] > least && net - bends[i] < most)
            curve_add(&step->grid, net - bends[i], blurred_per_hour(step, slot, bends[i]));
    }
    curve_add(&step->grid, most, blurred_per_hour(step, slot, net - most));
    if (spare == 0)
        return &step->grid;
    /* Curtailing is free, and takes up power just as the grid does. */
    Point ends[] = { { 0, 0 }, { spare, 0 } };
    curve_convolve(&step->grid, &(Curve){ ends, 2, 2 }, &step->spare);
    return &step->spare;
}

static void add_cost(PlanningStep *step, double hours, double battery_kw, double per_hour)
{
    curve_add(&step->cost, storage_drawn_kwh(&step->storage, battery_kw, hours),
              hours * (per_hour + step->storage.wear_cost * MAX_OF(battery_kw, 0)));
}

/* Fills `step->cost`: the slot's cost against the energy drawn, within the limits given. */
static void cost_curve(PlanningStep *step, const Slot *slot, double room_kwh, double stock_kwh)
{
    const Storage *storage = &step->storage;
    double hours = slot_hours(slot);
    double bends[] = { MAX_OF(-storage->charge_kw, power_for(storage, -room_kwh, hours)), 0,
                       MIN_OF(storage->discharge_kw, power_for(storage, stock_kwh, hours)) };
    const Curve *grid = grid_curve(step, slot, bends[0], bends[2]);
    size_t next = 0;

    step->cost.count = 0;
    for (size_t i = 0; i < COUNT_OF(bends); i++) {
        for (; next < grid->count && grid->items[next].x < bends[i]; next++) {
            if (i > 0)
                add_cost(step, hours, grid->items[next].x, grid->items[next].y);
        }
        add_cost(step, hours, bends[i], curve_at(grid, bends[i]));
    }
}

void planning_step_simplify(PlanningStep *step, Curve *future)
{
    double tolerance = MAX_OF(SLIGHT * step->scale, 4 * step->tolerance);

    curve_simplify(future, step->tolerance);
    step->error += step->tolerance;
    for (size_t most = MIN_OF(FEW_CORNERS, step->max_corners); future->count > most;
         most = step->max_corners) {
        curve_simplify(future, tolerance);
        step->error += tolerance;
        tolerance *= 4;
    }
}

void planning_step_back(PlanningStep *step, const Slot *slot, const Curve *after, Curve *before)
{
    double band = step->high_kwh - step->low_kwh;

    cost_curve(step, slot, band, band);
    curve_convolve(&step->cost, after, &step->wide);
    curve_clip(&step->wide, step->low_kwh, step->high_kwh, before);
}

/* Curtailing can raise the grid power from `grid_kw`: to the cheapest, and no further. */
static double best_grid_kw(const PlanningStep *step, const Slot *slot, double grid_kw)
{
    double bends[] = { -step->storage.export_kw, 0, MIN_OF(step->cap_kw, step->storage.import_kw),
                       step->storage.import_kw, INFINITY };
    double most = grid_kw + curtailable_kw(&step->storage, slot), best = grid_kw;

    for (size_t i = 0; most > grid_kw && i < COUNT_OF(bends); i++) {
        double other = clamp(bends[i], grid_kw, most);
        if (fined_per_hour(step, slot, other) < fined_per_hour(step, slot, best))
            best = other;
    }
    return best;
}

Move planning_step_move(const PlanningStep *step, const Slot *slot, double soc, double battery_kw)
{
    const Storage *storage = &step->storage;
    double hours = slot_hours(slot), uncurtailed = slot->load_kw - slot->pv_kw - battery_kw;
    Move move = { .slot = *slot, .battery_kw = battery_kw };
    move.grid_kw = best_grid_kw(step, slot, uncurtailed);
    move.curtailed_kw = move.grid_kw - uncurtailed;
    move.soc = storage_soc_after(storage, soc, battery_kw, hours);
    move.cost = hours * (bill_per_hour(slot, move.grid_kw) +
                         storage->wear_cost * MAX_OF(move.battery_kw, 0));
    move.breach_kwh = hours * breach_kw(storage, move.grid_kw);
    return move;
}

/* The search for the cheapest energy to draw. */
typedef struct Choice {
    const PlanningStep *step;
    const Curve *after;
    double energy, natural; /* what is stored, and what self-consumption would draw */
    double drawn, total;    /* the best so far */
} Choice;

static double band_fine(const PlanningStep *step, double energy)
{
    return 3 * step->soc_fine * fabs(energy - clamp(energy, step->low_kwh, step->high_kwh));
}

static void consider(Choice *choice, double drawn)
{
    const PlanningStep *step = choice->step;
    const Curve *cost = &step->cost;

    drawn = clamp(drawn, cost->items[0].x, cost->items[cost->count - 1].x);
    double left = choice->energy - drawn, tie = planning_step_tie(step);
    double total = curve_at(cost, drawn) + curve_at(choice->after, left) + band_fine(step, left);
    bool nearer = fabs(drawn - choice->natural) < fabs(choice->drawn - choice->natural);

    if (total < choice->total + (nearer ? tie : -tie)) {
        choice->drawn = drawn;
        choice->total = MIN_OF(total, choice->total);
    }
}

/* The least of a sum of two curves lies at a corner of one of them. */
Outcome planning_step_choose(PlanningStep *step, const Slot *slot, double soc, const Curve *after)
{
    const Storage *storage = &step->storage;
    double hours = slot_hours(slot), energy = storage_kwh(storage, soc);
    double natural = storage_drawn_kwh(storage, slot->load_kw - slot->pv_kw, hours);
    Choice choice = { step, after, energy, natural, 0, INFINITY };

    cost_curve(step, slot, MAX_OF(step->high_kwh - energy, 0), MAX_OF(energy - step->low_kwh, 0));
    const Point *first = step->cost.items, *last = first + step->cost.count - 1;
    consider(&choice, natural);
    for (const Point *corner = first; corner <= last; corner++)
        consider(&choice, corner->x);
    for (size_t i = 0; i < after->count; i++) {
        double drawn = energy - after->items[i].x;
        if (drawn > first->x && drawn < last->x)
            consider(&choice, drawn);
    }
    double kw = storage_possible_kw(storage, soc, power_for(storage, choice.drawn, hours), hours);
    return (Outcome){ planning_step_move(step, slot, soc, kw), choice.total,
                      band_fine(step, energy - choice.drawn) };
}

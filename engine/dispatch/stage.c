#include "stage.h"

#include <math.h>

/* As shares of the scale: what counts as rounding, and the first loss that is accepted. */
#define ROUNDING 1e-10
#define SLIGHT 2e-7
/* A future with no more corners than this is kept exact. */
#define FEW_CORNERS 64

static double clamp(double value, double least, double most)
{
    return MIN_OF(MAX_OF(value, least), most);
}

double storage_kwh(const Storage *storage, double soc)
{
    return storage->capacity_kwh * soc / 100;
}

double storage_drawn_kwh(const Storage *storage, double battery_kw, double hours)
{
    return battery_kw * hours * (battery_kw > 0 ? 1 / storage->efficiency : storage->efficiency);
}

static double power_for(const Storage *storage, double drawn_kwh, double hours)
{
    return drawn_kwh / hours * (drawn_kwh > 0 ? storage->efficiency : 1 / storage->efficiency);
}

Stage stage_make(const Storage *storage, const Series *series, size_t most_corners)
{
    double price = 0.01;

    for (size_t i = 0; i < series->count; i++)
        price = fmax(price, fmax(fabs(series->items[i].buy), fabs(series->items[i].sell)));
    /* No kWh in the store can be worth more than this. */
    double worth = (price + storage->wear_cost) / storage->efficiency;
    return (Stage){ .storage = *storage,
                    .low_kwh = storage_kwh(storage, storage->min_soc),
                    .high_kwh = storage_kwh(storage, storage->max_soc),
                    .soc_fine = 10 * worth,
                    .grid_fine = 100 * worth / storage->efficiency,
                    .scale = price * storage->capacity_kwh,
                    .most_corners = most_corners };
}

void stage_deinit(Stage *stage)
{
    curve_deinit(&stage->grid);
    curve_deinit(&stage->spare);
    curve_deinit(&stage->cost);
    curve_deinit(&stage->wide);
}

static double breach_kw(const Storage *storage, double grid_kw)
{
    return MAX_OF(0, MAX_OF(grid_kw - storage->import_kw, -grid_kw - storage->export_kw));
}

static double bill_per_hour(const Slot *slot, double grid_kw)
{
    return grid_kw * (grid_kw > 0 ? slot->buy : slot->sell);
}

static double fined_per_hour(const Stage *stage, const Slot *slot, double grid_kw)
{
    return bill_per_hour(slot, grid_kw) + stage->grid_fine * breach_kw(&stage->storage, grid_kw);
}

static double curtailable_kw(const Storage *storage, const Slot *slot)
{
    return storage->curtail ? MAX_OF(slot->pv_kw, 0) : 0;
}

/* The grid's cost per hour against battery power, from `least` to `most` at least. */
static const Curve *grid_curve(Stage *stage, const Slot *slot, double least, double most)
{
    const Storage *storage = &stage->storage;
    double net = slot->load_kw - slot->pv_kw, spare = curtailable_kw(storage, slot);
    double bends[] = { -INFINITY, net - storage->import_kw, net, net + storage->export_kw,
                       INFINITY };

    stage->grid.count = 0;
    for (size_t i = 0; i < COUNT_OF(bends); i++) {
        double power = clamp(bends[i], least - spare, most);
        curve_add(&stage->grid, power, fined_per_hour(stage, slot, net - power));
    }
    if (spare == 0)
        return &stage->grid;
    /* Curtailing is free, and takes up power just as the grid does. */
    Point ends[] = { { 0, 0 }, { spare, 0 } };
    curve_convolve(&stage->grid, &(Curve){ ends, 2, 2 }, &stage->spare);
    return &stage->spare;
}

static void add_cost(Stage *stage, double hours, double battery_kw, double per_hour)
{
    curve_add(&stage->cost, storage_drawn_kwh(&stage->storage, battery_kw, hours),
              hours * (per_hour + stage->storage.wear_cost * MAX_OF(battery_kw, 0)));
}

/* Fills `stage->cost`: the slot's cost against the energy drawn, within the limits given. */
static void cost_curve(Stage *stage, const Slot *slot, double room_kwh, double stock_kwh)
{
    const Storage *storage = &stage->storage;
    double hours = slot_hours(slot);
    double bends[] = { MAX_OF(-storage->charge_kw, power_for(storage, -room_kwh, hours)), 0,
                       MIN_OF(storage->discharge_kw, power_for(storage, stock_kwh, hours)) };
    const Curve *grid = grid_curve(stage, slot, bends[0], bends[2]);
    size_t next = 0;

    stage->cost.count = 0;
    for (size_t i = 0; i < COUNT_OF(bends); i++) {
        for (; next < grid->count && grid->items[next].x < bends[i]; next++) {
            if (i > 0)
                add_cost(stage, hours, grid->items[next].x, grid->items[next].y);
        }
        add_cost(stage, hours, bends[i], curve_at(grid, bends[i]));
    }
}

void stage_simplify(Stage *stage, Curve *future)
{
    double tolerance = ROUNDING * stage->scale;

    curve_simplify(future, tolerance);
    stage->error += tolerance;
    tolerance = SLIGHT * stage->scale;
    for (size_t most = MIN_OF(FEW_CORNERS, stage->most_corners); future->count > most;
         most = stage->most_corners) {
        curve_simplify(future, tolerance);
        stage->error += tolerance;
        tolerance *= 4;
    }
}

void stage_step_back(Stage *stage, const Slot *slot, const Curve *after, Curve *before)
{
    double band = stage->high_kwh - stage->low_kwh;

    cost_curve(stage, slot, band, band);
    curve_convolve(&stage->cost, after, &stage->wide);
    curve_clip(&stage->wide, stage->low_kwh, stage->high_kwh, before);
    stage_simplify(stage, before);
}

/* Curtailing can raise the grid power from `grid_kw`: to the cheapest, and no further. */
static double best_grid_kw(const Stage *stage, const Slot *slot, double grid_kw)
{
    double bends[] = { -stage->storage.export_kw, 0, stage->storage.import_kw, INFINITY };
    double most = grid_kw + curtailable_kw(&stage->storage, slot), best = grid_kw;

    for (size_t i = 0; i < COUNT_OF(bends); i++) {
        double other = clamp(bends[i], grid_kw, most);
        if (fined_per_hour(stage, slot, other) < fined_per_hour(stage, slot, best))
            best = other;
    }
    return best;
}

Move stage_move(const Stage *stage, const Slot *slot, double soc, double battery_kw)
{
    const Storage *storage = &stage->storage;
    double hours = slot_hours(slot), energy = storage_kwh(storage, soc);
    Move move = { .slot = *slot };

    move.battery_kw = clamp(clamp(battery_kw, -storage->charge_kw, storage->discharge_kw),
                            power_for(storage, MIN_OF(energy - stage->high_kwh, 0), hours),
                            power_for(storage, MAX_OF(energy - stage->low_kwh, 0), hours));
    double uncurtailed = slot->load_kw - slot->pv_kw - move.battery_kw;
    move.grid_kw = best_grid_kw(stage, slot, uncurtailed);
    move.curtailed_kw = move.grid_kw - uncurtailed;
    move.soc =
        soc - storage_drawn_kwh(storage, move.battery_kw, hours) * 100 / storage->capacity_kwh;
    move.cost = hours * (bill_per_hour(slot, move.grid_kw) +
                         storage->wear_cost * MAX_OF(move.battery_kw, 0));
    move.breach_kwh = hours * breach_kw(storage, move.grid_kw);
    return move;
}

/* The search for the cheapest energy to draw. */
typedef struct Choice {
    const Stage *stage;
    const Curve *after;
    double energy, natural; /* what is stored, and what self-consumption would draw */
    double drawn, total;    /* the best so far */
} Choice;

static void consider(Choice *choice, double drawn)
{
    const Stage *stage = choice->stage;
    const Curve *cost = &stage->cost;

    drawn = clamp(drawn, cost->items[0].x, cost->items[cost->count - 1].x);
    double left = choice->energy - drawn, tie = ROUNDING * stage->scale;
    double outside = fabs(left - clamp(left, stage->low_kwh, stage->high_kwh));
    double total =
        curve_at(cost, drawn) + curve_at(choice->after, left) + 3 * stage->soc_fine * outside;
    bool nearer = fabs(drawn - choice->natural) < fabs(choice->drawn - choice->natural);

    if (total < choice->total + (nearer ? tie : -tie)) {
        choice->drawn = drawn;
        choice->total = MIN_OF(total, choice->total);
    }
}

/* The least of a sum of two curves lies at a corner of one of them. */
Move stage_choose(const Stage *stage, const Slot *slot, double soc, const Curve *after)
{
    Stage own = *stage; /* with working space of its own, as threads may share the stage */
    double hours = slot_hours(slot), energy = storage_kwh(&own.storage, soc);
    double natural = storage_drawn_kwh(&own.storage, slot->load_kw - slot->pv_kw, hours);
    Choice choice = { &own, after, energy, natural, 0, INFINITY };

    own.grid = own.spare = own.cost = own.wide = (Curve){ 0 };
    cost_curve(&own, slot, MAX_OF(own.high_kwh - energy, 0), MAX_OF(energy - own.low_kwh, 0));
    consider(&choice, natural);
    for (size_t i = 0; i < own.cost.count; i++)
        consider(&choice, own.cost.items[i].x);
    for (size_t i = 0; i < after->count; i++)
        consider(&choice, energy - after->items[i].x);
    stage_deinit(&own);
    return stage_move(stage, slot, soc, power_for(&stage->storage, choice.drawn, hours));
}

#include "quarter.h"

#include <math.h>
#include <string.h>

#define MAX_QUARTERS 50000
/* Of a quarter hour, for its mean power to count. */
#define LEAST_COVERED (1.0 / 3)
#define ALL_COVERED 0.999
#define LEAST_PRICED 0.1

WallTime quarter_of(WallTime time)
{
    return time - (time % QUARTER + QUARTER) % QUARTER;
}

double to_millionths(double amount)
{
    return round(amount * 1e6) / 1e6 + 0.0;
}

double grid_cost(double kwh, double buy, double sell)
{
    return kwh * (kwh > 0 ? buy : sell);
}

void quarter_add(Quarter *quarter, const Quarter *more)
{
    quarter->flags |= more->flags;
    for (int i = 0; i < FIELDS; i++)
        quarter->fields[i] += more->fields[i];
}

static bool has_kind(const Quarter *quarter, SourceKind kind)
{
    return quarter->flags & 1U << kind;
}

/* That of the flow which is known least. Fuel is no flow, and has no power to watch. */
static double coverage_of(const Quarter *quarter)
{
    double least = NAN;

    for (SourceKind kind = 0; kind < KIND_FUEL; kind++)
        if (has_kind(quarter, kind))
            least = fmin(least, quarter->fields[FIELD_COVERED + kind]);
    return isnan(least) ? 0 : fmin(least, 1);
}

static double known_amount(const Quarter *quarter, SourceKind kind, QuarterField field)
{
    double amount = to_millionths(quarter->fields[field]);

    return amount > 0 || quarter->fields[FIELD_COVERED + kind] > 0 ? amount : NAN;
}

static double or_zero(double amount)
{
    return isnan(amount) ? 0 : amount;
}

/*
 * A balance below zero is power that no meter saw, and no load. Only where a gap's energy has been
 * spread by estimate does it stand, since the quarters around it make up for it.
 */
static void add_load(Account *account, const Quarter *quarter)
{
    double *a = account->amounts;
    double balance = or_zero(a[ACCOUNT_PV]) + or_zero(a[ACCOUNT_GENERATOR]) +
                     or_zero(a[ACCOUNT_IMPORT]) - or_zero(a[ACCOUNT_EXPORT]) +
                     or_zero(a[ACCOUNT_DISCHARGE]) - or_zero(a[ACCOUNT_CHARGE]);
    bool evens_out =
        a[ACCOUNT_ESTIMATED] > 0 && a[ACCOUNT_COVERAGE] >= ALL_COVERED && !isnan(a[ACCOUNT_PV]);

    a[ACCOUNT_LOAD] = known_amount(quarter, KIND_LOAD, FIELD_LOAD);
    if (quarter->flags & FLAG_BALANCED && !isnan(a[ACCOUNT_IMPORT]))
        a[ACCOUNT_LOAD] = evens_out ? balance : fmax(balance, 0);
    a[ACCOUNT_UNMEASURED] = balance - a[ACCOUNT_LOAD];
}

static void add_money(Account *account, const Quarter *quarter)
{
    const double *f = quarter->fields;
    double *a = account->amounts;
    bool priced = f[FIELD_PRICED] > 0 && !isnan(a[ACCOUNT_IMPORT]);
    double buy = priced ? f[FIELD_BUY] / f[FIELD_PRICED] : NAN;
    double sell = priced ? f[FIELD_SELL] / f[FIELD_PRICED] : NAN;
    double net = f[FIELD_IMPORT] - f[FIELD_EXPORT];

    a[ACCOUNT_COST] =
        to_millionths(f[FIELD_COST] + f[FIELD_LOOSE_IMPORT] * buy - f[FIELD_LOOSE_EXPORT] * sell);
    a[ACCOUNT_SAVING] =
        isnan(a[ACCOUNT_CHARGE])
            ? NAN
            : to_millionths(f[FIELD_SAVING] + grid_cost(net + f[FIELD_LOOSE_DISCHARGE], buy, sell) -
                            grid_cost(net, buy, sell));
    a[ACCOUNT_GAIN] = quarter->flags & FLAG_COMPARED ? to_millionths(f[FIELD_GAIN]) : NAN;
    a[ACCOUNT_UNPRICED] = priced ? 0 : a[ACCOUNT_IMPORT] + a[ACCOUNT_EXPORT];
}

/* Where one direction has flowed, the other is known too. */
static void add_pair(Account *account, AccountKey key, const Quarter *quarter, SourceKind kind,
                     QuarterField field)
{
    double first = known_amount(quarter, kind, field);
    double second = known_amount(quarter, kind, field + 1);
    bool known = !isnan(first) || !isnan(second);

    account->amounts[key] = known ? or_zero(first) : NAN;
    account->amounts[key + 1] = known ? or_zero(second) : NAN;
}

Account quarter_account(const Quarter *quarter)
{
    Account account = { quarter->start, quarter->start + QUARTER, QUARTER, { 0 } };
    double *a = account.amounts;

    a[ACCOUNT_PV] = known_amount(quarter, KIND_PV, FIELD_PV);
    a[ACCOUNT_GENERATOR] = known_amount(quarter, KIND_GENERATOR, FIELD_GENERATOR);
    a[ACCOUNT_HOURS] = known_amount(quarter, KIND_HOURS, FIELD_HOURS);
    a[ACCOUNT_FUEL] = known_amount(quarter, KIND_FUEL, FIELD_FUEL);
    a[ACCOUNT_ESTIMATED] = to_millionths(quarter->fields[FIELD_ESTIMATED]);
    a[ACCOUNT_COVERAGE] = coverage_of(quarter);
    add_pair(&account, ACCOUNT_IMPORT, quarter, KIND_GRID, FIELD_IMPORT);
    add_pair(&account, ACCOUNT_CHARGE, quarter, KIND_BATTERY, FIELD_CHARGE);
    add_load(&account, quarter);
    add_money(&account, quarter);
    return account;
}

static double mean_kw(const Quarter *quarter, SourceKind kind, double kwh)
{
    double covered = fmin(quarter->fields[FIELD_COVERED + kind], 1);

    return has_kind(quarter, kind) ? kwh / (covered * duration_hours(QUARTER)) : 0;
}

/* What the balance gives below zero comes from panels that have no meter. */
bool quarter_slot(const Quarter *quarter, Slot *slot)
{
    const double *f = quarter->fields;
    double flowed = 0, priced = f[FIELD_PRICED] > 0 ? f[FIELD_PRICED] : NAN;

    for (QuarterField field = FIELD_PV; field <= FIELD_GENERATOR; field++)
        flowed += f[field];
    if (coverage_of(quarter) < LEAST_COVERED || f[FIELD_ESTIMATED] > 0.01 + flowed * 2 / 3 ||
        !(quarter->flags & FLAG_BALANCED || has_kind(quarter, KIND_LOAD)))
        return false;
    double pv = mean_kw(quarter, KIND_PV, f[FIELD_PV]);
    double load = quarter->flags & FLAG_BALANCED
                      ? pv + mean_kw(quarter, KIND_GENERATOR, f[FIELD_GENERATOR]) +
                            mean_kw(quarter, KIND_GRID, f[FIELD_IMPORT] - f[FIELD_EXPORT]) +
                            mean_kw(quarter, KIND_BATTERY, f[FIELD_DISCHARGE] - f[FIELD_CHARGE])
                      : mean_kw(quarter, KIND_LOAD, f[FIELD_LOAD]);
    *slot = (Slot){ .start = quarter->start,
                    .end = quarter->start + QUARTER,
                    .buy = to_millionths(f[FIELD_BUY] / priced),
                    .sell = to_millionths(f[FIELD_SELL] / priced),
                    .load_kw = fmax(load, 0),
                    .pv_kw = pv + fmax(-load, 0) };
    return true;
}

void quarters_deinit(Quarters *quarters)
{
    free(quarters->items);
    *quarters = (Quarters){ 0 };
}

static bool is_empty(const Quarter *quarter)
{
    for (int i = 0; i < FIELDS; i++)
        if (quarter->fields[i] != 0)
            return false;
    return true;
}

static size_t find(const Quarters *quarters, WallTime start)
{
    size_t low = 0, high = quarters->count;

    while (low < high) {
        size_t middle = (low + high) / 2;
        if (quarters->items[middle].start < start)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

void quarters_add(Quarters *quarters, const Quarter *quarter)
{
    size_t at = find(quarters, quarter->start);

    if (at < quarters->count && quarters->items[at].start == quarter->start) {
        quarter_add(&quarters->items[at], quarter);
        return;
    }
    if (is_empty(quarter))
        return;
    VECTOR_PUSH(*quarters)->start = 0;
    Quarter *items = quarters->items;
    memmove(items + at + 1, items + at, (quarters->count - 1 - at) * sizeof(Quarter));
    items[at] = *quarter;
    if (quarters->count > MAX_QUARTERS)
        memmove(items, items + 1, --quarters->count * sizeof(Quarter));
}

void quarters_add_all(Quarters *quarters, const Quarters *more)
{
    for (size_t i = 0; i < more->count; i++)
        quarters_add(quarters, &more->items[i]);
}

static bool lacks_price(const Quarter *quarter)
{
    const double *f = quarter->fields;

    /* A moment's price is stored too coarsely to serve for a whole gap. */
    if (f[FIELD_PRICED] < LEAST_PRICED && f[FIELD_ESTIMATED] > 0)
        return true;
    return f[FIELD_PRICED] == 0 &&
           f[FIELD_COVERED + KIND_GRID] + f[FIELD_IMPORT] + f[FIELD_EXPORT] > 0;
}

bool quarters_unpriced(const Quarters *quarters, WallTime *from, WallTime *to)
{
    *from = NEVER;
    for (size_t i = 0; i < quarters->count; i++) {
        if (lacks_price(&quarters->items[i])) {
            *from = MIN_OF(*from, quarters->items[i].start);
            *to = quarters->items[i].start + QUARTER;
        }
    }
    return *from != NEVER;
}

static void add_prices(Quarter *quarter, const Series *prices)
{
    WallTime start = quarter->start, end = start + QUARTER;

    for (size_t i = series_find(prices, start); i < prices->count && prices->items[i].start < end;
         i++) {
        const Slot *slot = &prices->items[i];
        double share =
            (double)(MIN_OF(slot->end, end) - MAX_OF(slot->start, start)) / (double)QUARTER;
        if (isnan(slot->buy + slot->sell))
            continue;
        quarter->fields[FIELD_BUY] += slot->buy * share;
        quarter->fields[FIELD_SELL] += slot->sell * share;
        quarter->fields[FIELD_PRICED] += share;
    }
}

void quarters_price(Quarters *quarters, const Series *prices)
{
    for (size_t i = 0; i < quarters->count; i++)
        if (lacks_price(&quarters->items[i]))
            add_prices(&quarters->items[i], prices);
}

#include "peak.h"

#include <math.h>

#include "step.h"

#define PAST_DAYS 28
/* The chance that the rest of the month could have been held below the floor. */
#define REGRET 0.15
/* The share of the scenarios in which the battery can hold the floor through the coming day. */
#define HELD 0.5
#define PRECISION_KW 0.01

/* Whether the import can be kept to `cap_kw`, if the battery does nothing else. */
static bool can_hold(const Storage *storage, const Slot *slots, size_t count, double soc,
                     double cap_kw)
{
    for (size_t i = 0; i < count; i++) {
        double excess = slots[i].load_kw - slots[i].pv_kw - cap_kw, hours = slot_hours(&slots[i]);
        double kw = isnan(excess) ? 0 : storage_possible_kw(storage, soc, excess, hours);
        if (kw < excess - 1e-9)
            return false;
        soc = storage_soc_after(storage, soc, kw, hours);
    }
    return true;
}

/* Days that may come, and the SOC that they start with. */
typedef struct Days {
    Series days[MAX_SCENARIOS];
    size_t count;
    double soc;
} Days;

static bool enough_hold(const Storage *storage, const Days *days, double share, double cap_kw)
{
    size_t held = 0;

    for (size_t i = 0; i < days->count; i++)
        held += can_hold(storage, days->days[i].items, days->days[i].count, days->soc, cap_kw);
    return (double)held >= floor(share * (double)days->count + 0.5);
}

/* The least cap from `low` up that can be held on that share of the days. */
static double least_held(const Storage *storage, const Days *days, double share, double low)
{
    double high = low;

    for (double step = 0.25; !enough_hold(storage, days, share, high); step *= 2) {
        low = high;
        high += step;
    }
    while (high - low > PRECISION_KW) {
        double middle = (low + high) / 2;
        *(enough_hold(storage, days, share, middle) ? &high : &low) = middle;
    }
    return high;
}

double peak_days_left(const Outlook *outlook, WallTime now)
{
    WallTime end = MIN_OF(month_span(outlook->plant.calendar->zone, now).end, outlook->end);

    return fmax((double)(end - now) / (double)DAY, 1);
}

double peak_floor_kw(const Outlook *outlook, const Present *present, const Forecast *forecast,
                     size_t count)
{
    const Storage *storage = &outlook->plant.storage;
    const Series *history = outlook->history;
    Days past = { .soc = storage->max_soc }, coming = { .soc = present->soc };
    size_t end = series_find(history, present->time);

    for (int day = 1; day <= PAST_DAYS; day++) {
        size_t first = series_find(history, present->time - day * DAY);
        if (first < end)
            past.days[past.count++] = (Series){ history->items + first, end - first, 0 };
        end = first;
    }
    for (; coming.count < forecast->count; coming.count++)
        coming.days[coming.count] = (Series){ forecast->scenarios[coming.count].slots, count, 0 };
    double share = pow(REGRET, 1 / peak_days_left(outlook, present->time));
    return least_held(storage, &coming, HELD, least_held(storage, &past, share, present->peak_kw));
}

#include "horizon.h"

#include <math.h>

#define MAX_SLOTS 600
/* Longer price slots are split, as load and PV change within them. */
#define DEFAULT_STEP HOUR
#define MERGED HOUR

/* The slot of `series` that holds `time`, or NULL. */
static const Slot *priced_at(const Series *series, WallTime time)
{
    size_t i = series_find(series, time);
    const Slot *slot = i < series->count ? &series->items[i] : NULL;

    return slot && slot->start <= time && !isnan(slot->buy) && !isnan(slot->sell) ? slot : NULL;
}

/* Adds slots with the prices of `back` earlier, up to `end` or the first that is missing. */
static WallTime extend(Series *horizon, const Series *prices, Duration step, Duration back,
                       WallTime from, WallTime end)
{
    for (const Slot *price;
         from < end && horizon->count < MAX_SLOTS && (price = priced_at(prices, from - back));) {
        WallTime until = MIN_OF(price->end + back, end);
        if (price->end - price->start > step)
            until = MIN_OF(until, from - from % step + step);
        *VECTOR_PUSH(*horizon) = (Slot){ from, until, price->buy, price->sell, NAN, NAN };
        from = until;
    }
    return from;
}

Series horizon_make(const Outlook *outlook, WallTime now, size_t *priced)
{
    Duration step = outlook->step ? outlook->step : DEFAULT_STEP;
    Series horizon = { 0 }, always = { &(Slot){ .end = SERIES_OPEN_END }, .count = 1 };
    const Series *prices = outlook->prices ? outlook->prices : &always;
    WallTime end = outlook->prices ? now + DISPATCH_MAX_HORIZON
                                   : now + DISPATCH_HORIZON + (step - now % step) % step;
    WallTime known = extend(&horizon, prices, step, 0, now, MIN_OF(outlook->end, end));

    *priced = horizon.count;
    if (horizon.count)
        extend(&horizon, prices, step, DAY, known, MIN_OF(outlook->end, now + DISPATCH_HORIZON));
    return horizon;
}

Series horizon_merged(const Series *horizon, size_t kept)
{
    Series merged = { 0 };

    for (size_t i = 0; i < horizon->count; i++) {
        const Slot *slot = &horizon->items[i];
        Slot *last = i > kept ? &merged.items[merged.count - 1] : NULL;
        if (!last || last->start / MERGED != (slot->end - 1) / MERGED) {
            *VECTOR_PUSH(merged) = *slot;
            continue;
        }
        last->end = slot->end;
        double share = slot_hours(slot) / slot_hours(last);
        last->buy += share * (slot->buy - last->buy);
        last->sell += share * (slot->sell - last->sell);
    }
    return merged;
}

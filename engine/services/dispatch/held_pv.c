/*
 * A day's PV is taken to be an arch from its first light to its last. The slots in which nothing
 * was held back give the arch's height. Held PV still covers the load, so it shows where the light
 * ends, and the site need not know its position.
 */
#include "held_pv.h"

#include <math.h>

#define LIGHT_SHARE 0.005 /* of the highest PV; less is a meter's noise */
#define SHORTEST_NIGHT (3 * HOUR)
#define USUAL_DAY (12 * HOUR)
#define ARCH_POWER 1.3
/* The day before counts as much as this many slots at noon, for a day that is held from dawn. */
#define YESTERDAY_WEIGHT 0.5
#define MAX_OVER_MEASURED 1.5

typedef struct Daylight {
    size_t first, last; /* the slots; `last` may be one in which the PV was held to nothing */
    WallTime rise, set;
    double height_kw;
} Daylight;

/* The first day from that slot on; its `first` is past the end if there is none. */
static Daylight find_day(const Series *history, const bool *held, size_t from, double light_kw)
{
    const Slot *slots = history->items;

    while (from < history->count && !(slots[from].pv_kw > light_kw))
        from++;
    Daylight day = { .first = from, .last = from };
    for (size_t i = from; i < history->count && slots[i].end <= slots[from].start + DAY &&
                          slots[i].start < slots[day.last].end + SHORTEST_NIGHT;
         i++) {
        day.rise = slots[from].start;
        day.set = slots[i].pv_kw > light_kw ? slots[i].end : day.set;
        day.last = slots[i].pv_kw > light_kw || held[i] ? i : day.last;
    }
    return day;
}

static double arch_at(const Daylight *day, const Slot *slot)
{
    WallTime middle = slot->start + (slot->end - slot->start) / 2;
    double part = (double)(middle - day->rise) / (double)(day->set - day->rise);

    return part < 1 ? pow(sin(M_PI * part), ARCH_POWER) : 0;
}

/* Today's light has not ended yet: it will at about the same time as on the day before. */
static WallTime expected_set(const Daylight *today, const Daylight *before)
{
    WallTime set = before->set ? today->rise + DAY - (today->rise - before->set) % DAY
                               : today->rise + USUAL_DAY;

    return MAX_OF(today->set, set);
}

static void restore_day(Series *history, const bool *held, Daylight *day, double most_kw)
{
    double arch = day->height_kw > 0 ? YESTERDAY_WEIGHT : 0, kw = arch * day->height_kw;

    for (size_t i = day->first; i <= day->last; i++) {
        if (!held[i] && !isnan(history->items[i].pv_kw)) {
            kw += history->items[i].pv_kw;
            arch += arch_at(day, &history->items[i]);
        }
    }
    day->height_kw = arch > 0 ? fmin(kw / arch, most_kw) : 0;
    for (size_t i = day->first; i <= day->last; i++) {
        Slot *slot = &history->items[i];
        if (held[i])
            slot->pv_kw = fmax(slot->pv_kw, day->height_kw * arch_at(day, slot));
    }
}

void held_pv_restore(Series *history, const bool *held)
{
    double highest_kw = 0;
    bool any = false;

    for (size_t i = 0; i < history->count; i++) {
        highest_kw = fmax(highest_kw, history->items[i].pv_kw);
        any = any || held[i];
    }
    Daylight before = { 0 };
    for (size_t from = 0; any; from = before.last + 1) {
        Daylight day = find_day(history, held, from, LIGHT_SHARE * highest_kw);
        if (day.first == history->count)
            return;
        if (day.last + 1 == history->count)
            day.set = expected_set(&day, &before);
        day.height_kw = before.height_kw;
        restore_day(history, held, &day, MAX_OVER_MEASURED * highest_kw);
        before = day;
    }
}

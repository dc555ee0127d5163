#include "wattloop/series/series.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#define HOLES_LISTED 3

void series_deinit(Series *series)
{
    free(series->items);
    *series = (Series){ 0 };
}

double slot_hours(const Slot *slot)
{
    return (double)(slot->end - slot->start) / (double)HOUR;
}

size_t series_find(const Series *series, WallTime time)
{
    size_t low = 0;

    /* In a long series, most slots are as long as the last. */
    if (series->count > 64 && time > series->items[0].end) {
        const Slot *last = &series->items[series->count - 1];
        uint64_t back =
            time < last->end ? (uint64_t)((last->end - 1 - time) / (last->end - last->start)) : 0;
        if (back + 1 < series->count && (last - back - 1)->end <= time && (last - back)->end > time)
            return series->count - 1 - (size_t)back;
    }
    for (size_t high = series->count; low < high;) {
        size_t middle = (low + high) / 2;
        if (series->items[middle].end <= time)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static Slot slot_within(Slot slot, WallTime from, WallTime to)
{
    slot.start = MAX_OF(slot.start, from);
    slot.end = MIN_OF(slot.end, to);
    return slot;
}

Series series_cut(const Series *series, WallTime from, WallTime to)
{
    Series cut = { .is_irradiance = series->is_irradiance };

    for (size_t i = series_find(series, from);
         from < to && i < series->count && series->items[i].start < to; i++)
        *VECTOR_PUSH(cut) = slot_within(series->items[i], from, to);
    return cut;
}

WallTime series_covered_until(const Series *series, WallTime from)
{
    for (size_t i = series_find(series, from); i < series->count && series->items[i].start <= from;
         i++)
        from = series->items[i].end;
    return from;
}

Series series_with_prices(const Series *series, const Series *prices)
{
    static const Slot none = { .start = NEVER };
    Series result = { 0 };

    for (size_t i = 0; i < series->count; i++) {
        for (Slot part = series->items[i]; part.start < series->items[i].end;
             part.start = part.end) {
            size_t next = series_find(prices, part.start);
            const Slot *price = next < prices->count ? &prices->items[next] : &none;
            bool priced = price->start <= part.start;
            part.end = MIN_OF(series->items[i].end, priced ? price->end : price->start);
            part.buy = priced ? price->buy : NAN;
            part.sell = priced ? price->sell : NAN;
            *VECTOR_PUSH(result) = part;
        }
    }
    return result;
}

Slot series_mean(const Series *series, WallTime from, WallTime to)
{
    double sums[2] = { 0 }, known[2] = { 0 }, half = (double)(to - from) / 2;

    for (size_t i = series_find(series, from); i < series->count && series->items[i].start < to;
         i++) {
        Slot part = slot_within(series->items[i], from, to);
        double values[] = { part.load_kw, part.pv_kw }, length = (double)(part.end - part.start);
        for (int k = 0; k < 2; k++) {
            sums[k] += isnan(values[k]) ? 0 : values[k] * length;
            known[k] += isnan(values[k]) ? 0 : length;
        }
    }
    for (int k = 0; k < 2; k++)
        sums[k] = known[k] > 0 && known[k] >= half ? sums[k] / known[k] : NAN;
    return (Slot){ from, to, NAN, NAN, sums[0], sums[1] };
}

void series_drop_incomplete(Series *series, WallTime from, WallTime to)
{
    size_t kept = 0;

    for (size_t i = 0; i < series->count; i++) {
        Slot slot = series->items[i];
        if (slot.end <= from || slot.start >= to ||
            !isnan(slot.buy + slot.sell + slot.load_kw + slot.pv_kw))
            series->items[kept++] = slot;
    }
    series->count = kept;
}

/* Lengthens `slot` by the part that follows it, if both know the same. */
static bool slot_absorb(Slot *slot, const Slot *part)
{
    double share = (double)(part->end - part->start) / (double)(part->end - slot->start);

    if (slot->end != part->start || isnan(slot->load_kw) != isnan(part->load_kw) ||
        isnan(slot->pv_kw) != isnan(part->pv_kw) ||
        (!isnan(slot->buy) && (slot->buy != part->buy || slot->sell != part->sell)) ||
        isnan(slot->buy) != isnan(part->buy))
        return false;
    slot->load_kw += (part->load_kw - slot->load_kw) * share;
    slot->pv_kw += (part->pv_kw - slot->pv_kw) * share;
    slot->end = part->end;
    return true;
}

Series series_resampled(const Series *series, Duration step)
{
    Series result = { .is_irradiance = series->is_irradiance };

    for (size_t i = 0; i < series->count; i++) {
        for (Slot part = series->items[i]; part.start < series->items[i].end;
             part.start = part.end) {
            Duration into = (part.start % step + step) % step;
            part.end = MIN_OF(series->items[i].end, part.start - into + step);
            if (!into || !result.count || !slot_absorb(&result.items[result.count - 1], &part))
                *VECTOR_PUSH(result) = part;
        }
    }
    return result;
}

Series series_with_selling(const Series *prices, const Series *selling)
{
    Series result = { 0 };

    for (size_t i = 0; i < prices->count; i++) {
        const Slot *price = &prices->items[i];
        for (size_t k = series_find(selling, price->start);
             k < selling->count && selling->items[k].start < price->end; k++) {
            Slot part = slot_within(*price, selling->items[k].start, selling->items[k].end);
            part.sell = selling->items[k].buy;
            *VECTOR_PUSH(result) = part;
        }
    }
    return result;
}

TimeText slot_time_text(const Zone *zone, WallTime time)
{
    TimeText text = wall_text(zone ? zone_local(zone, time) : time);

    text.text[strlen("2026-01-05")] = ' ';
    text.text[strlen(time % MINUTE ? "2026-01-05 07:00:00" : "2026-01-05 07:00")] = '\0';
    return text;
}

Holes series_holes(const Series *series, WallTime from, WallTime to, const Zone *zone)
{
    Holes holes = { 0 };
    Buffer list = { 0 };

    while ((from = series_covered_until(series, from)) < to) {
        size_t next = series_find(series, from);
        WallTime end = next < series->count ? MIN_OF(series->items[next].start, to) : to;
        TimeText first = slot_time_text(zone, from), last = slot_time_text(zone, end);
        size_t day = strlen("2026-01-05 ");
        if (++holes.count <= HOLES_LISTED)
            buffer_printf(&list, "%s%s to %s", list.length ? ", " : "", first.text,
                          last.text + (strncmp(first.text, last.text, day) == 0 ? day : 0));
        holes.length += end - from;
        from = end;
    }
    snprintf(holes.text, sizeof(holes.text), "%.6g %s in %zu %s: %s%s",
             round((double)holes.length / (double)(holes.length < HOUR ? MINUTE : HOUR) * 100) /
                 100,
             holes.length < HOUR ? "min" : "h", holes.count, holes.count == 1 ? "hole" : "holes",
             buffer_text(&list), holes.count > HOLES_LISTED ? ", ..." : "");
    buffer_deinit(&list);
    return holes;
}

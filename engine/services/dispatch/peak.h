/* For a capacity tariff: the month's highest quarter hour of import, and the one that is running.
 */
#pragma once

#include "readings.h"
#include "wattloop/store/store.h"

enum { PEAK_HIGHEST, PEAK_QUARTER, PEAK_DEFENDED, PEAK_TAGS };

typedef struct Peak {
    Store *store;
    Site *site;
    TagId tags[PEAK_TAGS];
    double billed_kw; /* anyway */
    Span month;
    double highest_kw;
    WallTime highest_at, quarter, saved;
    double quarter_kwh;
    Duration known; /* of this quarter */
} Peak;

bool peak_add_tags(Site *site, Error *error);
/* Takes up what the store has. */
void peak_init(Peak *peak, Store *store, Site *site, double billed_kw);
void peak_save(Peak *peak, WallTime now);

/* The meter showed this, or NaN, for `length` up to `now`. */
void peak_add(Peak *peak, WallTime now, Duration length, double grid_kw);
void peak_fill_in(const Peak *peak, Present *present);
/* `plan` is the one in force, or NULL. */
void peak_publish(const Peak *peak, const Plan *plan);
/* { "highest_w", "time", "billed_w", "quarter_w", "cost_per_kw" } */
json_t *peak_describe(const Peak *peak, double cost);

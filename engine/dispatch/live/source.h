/* What `prices { ... }` or `forecast { ... }` declares. */
#pragma once

#include "wattloop/fetch.h"
#include "wattloop/site.h"
#include "wattloop/tariff.h"

/* What `env` gives for an unset variable under `wattloop test` starts with this. */
#define UNSET_HOST "unset.invalid"

/* It has a tariff, a path or a URL; in a scenario, perhaps none. */
typedef struct Source {
    SeriesKind kind;
    Tariff tariff;
    char *path;
    FetchTarget target;
    char *body;
    Duration every;
    char *column;
    Zone *zone; /* or NULL */
    DateOrder date_order;
    PriceUnit unit;
    Fees fees;
    uint32_t identity; /* changes with whatever would change the slots that are read */
} Source;

/* "prices" or "forecast". */
const char *source_keyword(SeriesKind kind);
/* `source` starts zeroed but for its kind. Deinit it on failure too. */
bool source_read(Source *source, const Declaration *declaration, const Calendar *calendar,
                 Error *error);
void source_deinit(Source *source);
/* Borrows from the source. */
ReadOptions source_reading(const Source *source);
/* Whether it is asked for one day at a time. */
bool source_is_dated(const Source *source);
/* `pattern` with {date} and {next_date} filled in for a day. The caller frees it. */
char *source_fill_in(const char *pattern, int64_t day);

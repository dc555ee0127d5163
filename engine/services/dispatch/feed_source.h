/* What `prices { ... }` or `forecast { ... }` declares. */
#pragma once

#include "wattloop/net/fetch.h"
#include "wattloop/series/reader.h"
#include "wattloop/series/tariff.h"
#include "wattloop/site/service.h"

/* It has a tariff, a path or a URL; in a scenario, perhaps none. */
typedef struct FeedSource {
    SeriesKind kind;
    Tariff tariff;
    char *path;
    FetchTarget target;
    char *body;
    Duration every;
    int calls_per_day; /* 0 for any number */
    char *column, *sell_column;
    struct FeedSource *selling; /* `sell_prices`, or NULL */
    Zone *zone;                 /* or NULL */
    DateOrder date_order;
    PriceUnit unit;
    Fees fees;
    bool calibrate;
    uint32_t identity; /* changes with whatever would change the slots that are read */
} FeedSource;

/* "prices", "sell_prices" or "forecast". */
const char *feed_source_keyword(SeriesKind kind);
/* `source` starts zeroed but for its kind. Deinit it on failure too. */
bool feed_source_read(FeedSource *source, const Declaration *declaration, const Calendar *calendar,
                      Error *error);
void feed_source_deinit(FeedSource *source);
/* Borrows from the source. */
ReadOptions feed_source_reading(const FeedSource *source);
/* Whether it is asked for one day at a time. */
bool feed_source_is_dated(const FeedSource *source);
/* `pattern` with {date} and {next_date} filled in for a day. The caller frees it. */
char *feed_source_fill_in(const char *pattern, int64_t day);

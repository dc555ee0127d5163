/* Keeps a site's prices or its forecast up to date, from a tariff, a file or a URL. */
#pragma once

#include "feed_source.h"
#include "wattloop/runtime/engine.h"

typedef struct Feed Feed;

typedef struct FeedHost {
    const EngineContext *context;
    Fetcher *fetcher; /* NULL in virtual time */
    const Calendar *calendar;
    /* After each attempt, and from feed_take. `news` is whether the slots changed. */
    void (*heard)(void *owner, bool news);
    void *owner;
    Engine *engine;
} FeedHost;

/* Takes the source. */
Feed *feed_new(FeedSource source, FeedHost host);
void feed_free(Feed *feed);

/* With fees and VAT. The caller deinits it. */
Series feed_between(const Feed *feed, WallTime from, WallTime to);
/* A forecast up to `to`; if it is to be calibrated, with its past. The caller deinits it. */
Series feed_forecast(const Feed *feed, WallTime now, WallTime to);
/* Whether its first attempt is still under way. */
bool feed_starting(const Feed *feed);
/* What went wrong in the last attempt, or NULL. */
const char *feed_problem(const Feed *feed);
/* The alarm that a feed raises while its attempts fail. */
const char *feed_alarm(SeriesKind kind);
const FeedSource *feed_source(const Feed *feed);
/* Lays `fresh` over what it has, as a reply from its URL does. */
void feed_take(Feed *feed, const Series *fresh);

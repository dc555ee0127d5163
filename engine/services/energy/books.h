/*
 * energy.db: the quarter hours, their totals, and how far the integrator has come. A save changes
 * all three or none, so a kill neither loses a counter's energy nor counts it twice. One thread at
 * a time; every call waits.
 */
#pragma once

#include "periods.h"
#include "wattloop/db/database.h"

extern const Schema energy_schema;

/* Over all that is on the disk. NaN for what has never been known. */
typedef struct Totals {
    double sums[ACCOUNT_KEYS], highest[ACCOUNT_KEYS];
} Totals;

typedef struct Progress {
    WallTime time; /* 0 if nothing has been booked */
    char *state;   /* JSON, or NULL */
    bool filling;  /* from history */
} Progress;

typedef struct Books {
    Database db;
    Totals totals;
    Quarters backlog; /* what could not be saved yet */
} Books;

/* What a load or a save tells the loop. */
typedef struct BooksResult {
    bool failed;
    Error error, notice;
    Totals totals;
    WallTime since;  /* NEVER if there is no record */
    Quarters recent; /* all of today, in any zone */
} BooksResult;

void totals_init(Totals *totals);

void books_init(Books *books, const char *folder);
void books_deinit(Books *books);
/* The caller frees the state. */
void books_load(Books *books, WallTime now, Progress *progress, BooksResult *outcome);
void books_save(Books *books, const Quarters *quarters, const Progress *progress, WallTime now,
                BooksResult *outcome);

/* These read a database that may be absent, together with `unsaved`. */
typedef void QuarterVisit(void *context, const Quarter *quarter);
void books_walk(Database *db, const Quarters *unsaved, WallTime from, WallTime to,
                QuarterVisit *visit, void *context);
/* False for too many periods. The caller looks at the database's fault. */
bool books_accounts(Database *db, const Quarters *unsaved, const Zone *zone, AccountRange range,
                    WallTime now, Accounts *accounts, Error *error);

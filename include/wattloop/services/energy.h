/*
 * The energy accounts: what each part of the power flow has made, used, cost and saved, kept by the
 * quarter hour in a database and on a thread of their own. Loop thread only, unless noted.
 */
#pragma once

#include <jansson.h>

#include "wattloop/series/series.h"

typedef struct Energy Energy;
typedef struct Engine Engine;

typedef enum {
    ACCOUNT_PV,
    ACCOUNT_LOAD,
    ACCOUNT_IMPORT,
    ACCOUNT_EXPORT,
    ACCOUNT_CHARGE,
    ACCOUNT_DISCHARGE,
    ACCOUNT_GENERATOR,
    ACCOUNT_COST,
    ACCOUNT_SAVING,
    ACCOUNT_COVERAGE,
    ACCOUNT_GAIN, /* the saving over plain self-consumption */
    ACCOUNT_HOURS,
    ACCOUNT_FUEL,
    ACCOUNT_UNMEASURED,
    ACCOUNT_ESTIMATED,
    ACCOUNT_UNPRICED,
    ACCOUNT_KEYS,
} AccountKey;

/* "start", "end", and then the name of each key. Ends with NULL. */
extern const char *const account_columns[];
const char *account_key_name(AccountKey key);

typedef struct Account {
    WallTime start, end;
    Duration elapsed;             /* of which the coverage is a share; the future is left out */
    double amounts[ACCOUNT_KEYS]; /* NaN where nothing is known */
} Account;

typedef VECTOR(Account) Accounts;

/* These three on any thread. The shape is Account in docs/openapi.json. */
json_t *account_json(const Account *account);
/* The same with local times, which a spreadsheet takes for dates. */
json_t *account_csv_row(const Account *account, const Zone *zone);
Account accounts_total(const Accounts *accounts);

typedef enum { BY_HOUR, BY_DAY, BY_MONTH, BY_YEAR } AccountPeriod;

/* Ends with NULL. */
extern const char *const account_period_names[];

#define MAX_ACCOUNTS 50000

/*
 * The times are widened to whole quarter hours. Without `to` it runs to the present, and without
 * `from` it starts with the next larger period: today's hours, this month's days. Periods before
 * the accounts began, and those still to come, are left out.
 */
typedef struct AccountRange {
    WallTime from, to; /* NEVER if not given; `to` is not included */
    AccountPeriod by;
} AccountRange;

/* Whether it ends after it begins. */
bool account_range_is_sound(AccountRange range);

/* NULL while the site has no power flow. A reload may end it: do not keep the pointer. */
Energy *engine_energy(const Engine *engine);

/* A new object. The shape is Energy in docs/openapi.json. */
json_t *energy_describe(Energy *energy);
/*
 * A new object with the totals that are known, by the keys' names. They are those on the disk, so
 * not even a kill makes one fall, unless it is money. Accepts NULL.
 */
json_t *energy_totals(const Energy *energy);

typedef struct EnergyQuery EnergyQuery;

/* `done` may take the accounts' items. They are NULL if there is an error. */
typedef void EnergyAnswer(void *context, Accounts *accounts, bool disk_failed, const Error *error);

/* With what is not yet saved. `done` is called later. NULL if 8 queries are waiting already. */
EnergyQuery *energy_query(Energy *energy, AccountRange range, EnergyAnswer *done, void *context);
/* Before `done`, which will then not be called. */
void energy_query_cancel(EnergyQuery *query);
/* Blocks until the past is filled in, and the thread is idle. Not for a running controller. */
void energy_wait(Energy *energy);

/* For another process. Both first ask a running controller to save, and wait for the disk. */
bool energy_read(const char *folder, const Zone *zone, AccountRange range, Accounts *accounts,
                 Error *error);
/* Load, PV and prices by the quarter hour, with holes where too little was measured. */
bool energy_read_series(const char *folder, Series *series, Error *error);
bool energy_is_kept(const char *folder);
/* Whether the past is still being filled in from history. */
bool energy_is_filling(const char *folder);

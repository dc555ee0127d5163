#include "books.h"

#include <math.h>
#include <string.h>

#include "wattloop/base/value.h"

#define RECENT (26 * HOUR)
#define LOG_PAGES 200

/* `start` is in Unix seconds, and the rest after `flags` in millionths of QuarterField's units. */
const Schema energy_schema = {
    .file = "energy.db",
    .precious = true,
    .steps =
        (const char *const[]){
            "CREATE TABLE quarters (start INTEGER PRIMARY KEY, flags, pv, load, import, export,"
            " charge, discharge, generator, hours, fuel, estimated, cost, saving, gain,"
            " loose_import, loose_export, loose_discharge, buy, sell, priced, pv_covered,"
            " grid_covered, generator_covered, load_covered, battery_covered, hours_covered,"
            " fuel_covered);"
            "CREATE TABLE progress (id INTEGER PRIMARY KEY, time INTEGER NOT NULL,"
            " filling INTEGER NOT NULL, totals TEXT NOT NULL, state TEXT NOT NULL);",
            NULL,
        },
};

void totals_init(Totals *totals)
{
    for (AccountKey key = 0; key < ACCOUNT_KEYS; key++)
        totals->sums[key] = totals->highest[key] = NAN;
}

static void totals_add(Totals *totals, const Quarter *quarter, double sign)
{
    Account account = quarter_account(quarter);

    for (AccountKey key = 0; key < ACCOUNT_KEYS; key++) {
        double *sum = &totals->sums[key];
        if (!isnan(account.amounts[key]))
            *sum = to_millionths((isnan(*sum) ? 0 : *sum) + sign * account.amounts[key]);
    }
}

/* { NAME: [sum, highest] } */
static char *totals_text(const Totals *totals)
{
    json_t *object = json_object();

    for (AccountKey key = 0; key < ACCOUNT_KEYS; key++)
        if (key != ACCOUNT_COVERAGE && isfinite(totals->sums[key]))
            json_object_set_new(object, account_key_name(key),
                                json_pack("[ff]", totals->sums[key], totals->highest[key]));
    char *text = json_dumps(object, JSON_FLAGS | JSON_COMPACT);
    json_decref(object);
    return text;
}

static void totals_read(Totals *totals, const char *text)
{
    json_t *object = json_loads(text, 0, NULL);

    for (AccountKey key = 0; key < ACCOUNT_KEYS; key++)
        json_unpack(json_object_get(object, account_key_name(key)), "[FF]", &totals->sums[key],
                    &totals->highest[key]);
    json_decref(object);
}

void books_init(Books *books, const char *folder)
{
    *books = (Books){ 0 };
    database_init(&books->db, &energy_schema, folder);
    totals_init(&books->totals);
}

void books_deinit(Books *books)
{
    database_deinit(&books->db);
    quarters_deinit(&books->backlog);
}

_Static_assert(FIELDS == 26, "a new field needs a column, and a step in the schema");

static bool is_readable(const Database *db)
{
    return db->handle && db->version > 0;
}

static Quarter quarter_of_row(sqlite3_stmt *row)
{
    Quarter quarter = { .start = sqlite3_column_int64(row, 0) * SECOND,
                        .flags = (unsigned)sqlite3_column_int(row, 1) };

    for (int i = 0; i < FIELDS; i++)
        quarter.fields[i] = (double)sqlite3_column_int64(row, 2 + i) / 1e6;
    return quarter;
}

static sqlite3_stmt *query_quarters(Database *db, WallTime from, WallTime to)
{
    return database_query(db,
                          "SELECT * FROM quarters WHERE start >= ? AND start < ? ORDER BY start",
                          "ii", from / SECOND, to / SECOND);
}

void books_walk(Database *db, const Quarters *unsaved, WallTime from, WallTime to,
                QuarterVisit *visit, void *context)
{
    sqlite3_stmt *rows = is_readable(db) ? query_quarters(db, from, to) : NULL;
    const Quarter *more = unsaved->items;
    size_t next = 0;

    while (next < unsaved->count && more[next].start < from)
        next++;
    while (rows && database_next(db, rows)) {
        Quarter quarter = quarter_of_row(rows);
        while (next < unsaved->count && more[next].start < quarter.start)
            visit(context, &more[next++]);
        if (next < unsaved->count && more[next].start == quarter.start)
            quarter_add(&quarter, &more[next++]);
        visit(context, &quarter);
    }
    while (next < unsaved->count && more[next].start < to)
        visit(context, &more[next++]);
}

/* What was booked before the clock was set is not the accounts' beginning. */
static WallTime first_quarter(Database *db, const Quarters *unsaved, WallTime now)
{
    WallTime floor = now < FIRST_BELIEVABLE ? 0 : FIRST_BELIEVABLE, first = NEVER;
    sqlite3_stmt *rows =
        is_readable(db)
            ? database_query(db, "SELECT start FROM quarters WHERE start >= ? ORDER BY 1 LIMIT 1",
                             "i", floor / SECOND)
            : NULL;

    while (rows && database_next(db, rows))
        first = sqlite3_column_int64(rows, 0) * SECOND;
    for (size_t i = 0; i < unsaved->count && unsaved->items[i].start < first; i++)
        if (unsaved->items[i].start >= floor)
            first = unsaved->items[i].start;
    return first;
}

static WallTime last_quarter_before(Database *db, WallTime time)
{
    return !is_readable(db)
               ? 0
               : SECOND * database_run(db, "SELECT max(start) FROM quarters WHERE start < ?", "i",
                                       time / SECOND);
}

static void add_to_period(void *context, const Quarter *quarter)
{
    Account **period = context, part = quarter_account(quarter);

    while (quarter->start >= (*period)->end)
        ++*period;
    account_add(*period, &part);
}

bool books_accounts(Database *db, const Quarters *unsaved, const Zone *zone, AccountRange range,
                    WallTime now, Accounts *accounts, Error *error)
{
    if (!periods_list(accounts, zone, range, first_quarter(db, unsaved, now),
                      last_quarter_before(db, NEVER), now, error))
        return false;
    if (!accounts->count)
        return true;
    Account *period = accounts->items, *last = &accounts->items[accounts->count - 1];
    books_walk(db, unsaved, period->start, quarter_of(last->start + last->elapsed + QUARTER - 1),
               add_to_period, &period);
    return true;
}

static void write_quarter(Database *db, const Quarter *more, Totals *totals)
{
    sqlite3_stmt *rows = query_quarters(db, more->start, more->start + QUARTER);
    Quarter quarter = { .start = more->start };

    while (database_next(db, rows)) {
        quarter = quarter_of_row(rows);
        totals_add(totals, &quarter, -1);
    }
    quarter_add(&quarter, more);
    rows = database_query(db,
                          "INSERT OR REPLACE INTO quarters VALUES (?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,"
                          "?,?,?,?,?,?,?,?,?,?,?,?)",
                          "ii", quarter.start / SECOND, (int64_t)quarter.flags);
    for (int i = 0; rows && i < FIELDS; i++) {
        quarter.fields[i] = to_millionths(quarter.fields[i]);
        sqlite3_bind_int64(rows, 3 + i, llround(quarter.fields[i] * 1e6));
    }
    database_finish(db, rows);
    totals_add(totals, &quarter, 1);
}

static bool open_books(Database *db)
{
    if (database_moved(db) || db->fault)
        database_close(db);
    if (db->handle)
        return true;
    return database_open(db) && sqlite3_wal_autocheckpoint(db->handle, LOG_PAGES) == SQLITE_OK;
}

static void write_backlog(Books *books, const Progress *progress)
{
    Database *db = &books->db;
    Totals totals = books->totals;

    if (!open_books(db) || !database_script(db, "BEGIN IMMEDIATE"))
        return;
    for (size_t i = 0; i < books->backlog.count; i++)
        write_quarter(db, &books->backlog.items[i], &totals);
    for (AccountKey key = 0; key < ACCOUNT_KEYS; key++)
        totals.highest[key] = fmax(totals.highest[key], totals.sums[key]);
    char *text = totals_text(&totals);
    database_run(db, "INSERT OR REPLACE INTO progress VALUES (1, ?, ?, ?, ?)", "iitt",
                 progress->time, (int64_t)progress->filling, text, progress->state);
    free(text);
    if (!database_script(db, "COMMIT"))
        return;
    books->totals = totals;
    quarters_deinit(&books->backlog);
}

static void count_again(void *context, const Quarter *quarter)
{
    Totals *totals = context;

    totals_add(totals, quarter, 1);
    memcpy(totals->highest, totals->sums, sizeof(totals->sums));
}

static void read_progress(Books *books, WallTime now, Progress *progress)
{
    Database *db = &books->db;

    free(progress->state);
    progress->state = NULL;
    progress->time = 0;
    totals_init(&books->totals);
    if (!open_books(db))
        return;
    sqlite3_stmt *rows = database_query(db, "SELECT time, totals, state FROM progress LIMIT 1", "");
    while (database_next(db, rows)) {
        progress->time = sqlite3_column_int64(rows, 0);
        progress->state = mem_strdup(column_text(rows, 2));
        totals_read(&books->totals, column_text(rows, 1));
    }
    if (!progress->state)
        books_walk(db, &(Quarters){ 0 }, 0, NEVER, count_again, &books->totals);
    /* After damage, or under a clock that was behind. No time must be filled in twice. */
    WallTime last = last_quarter_before(db, now);
    if (last > progress->time)
        progress->time = MIN_OF(last + QUARTER, now);
}

static void keep_quarter(void *quarters, const Quarter *quarter)
{
    quarters_add(quarters, quarter);
}

static void conclude(Books *books, WallTime now, BooksResult *outcome)
{
    Database *db = &books->db;

    outcome->failed = db->fault;
    outcome->error = db->error;
    outcome->totals = books->totals;
    /* A disk that takes no writes may still be read. */
    if (outcome->failed)
        database_open_to_read(db);
    outcome->since = first_quarter(db, &books->backlog, now);
    books_walk(db, &books->backlog, now - RECENT, now + QUARTER, keep_quarter, &outcome->recent);
    if (outcome->failed)
        database_close(db);
}

void books_load(Books *books, WallTime now, Progress *progress, BooksResult *outcome)
{
    read_progress(books, now, progress);
    if (books->db.fault == FAULT_CORRUPT && database_set_aside(&books->db, &outcome->notice))
        read_progress(books, now, progress);
    conclude(books, now, outcome);
}

void books_save(Books *books, const Quarters *quarters, const Progress *progress, WallTime now,
                BooksResult *outcome)
{
    Database *db = &books->db;

    quarters_add_all(&books->backlog, quarters);
    if (db->fault != FAULT_CORRUPT) /* which a query may have found */
        write_backlog(books, progress);
    if (db->fault == FAULT_CORRUPT && database_set_aside(db, &outcome->notice))
        write_backlog(books, progress);
    conclude(books, now, outcome);
}

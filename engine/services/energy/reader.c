/* The accounts for another process. */
#include <unistd.h>

#include "books.h"
#include "wattloop/db/flush.h"

static bool open_to_read(Database *db, const char *folder)
{
    flush_request(folder, energy_schema.file);
    database_init(db, &energy_schema, folder);
    if (database_open_to_read(db) && db->version == 0)
        database_fail(db, FAULT_DISK,
                      "no energy accounts are kept here. Check --state. They begin when this "
                      "release first runs a site that has a power flow; if the dashboard shows "
                      "none, name the meter, as in dashboard { grid = \"main.power\" }");
    return database_script(db, "BEGIN");
}

static bool finish(Database *db, Error *error)
{
    bool sound = !db->fault;

    if (!sound)
        *error = db->error;
    database_deinit(db);
    return sound;
}

bool energy_read(const char *folder, const Zone *zone, AccountRange range, Accounts *accounts,
                 Error *error)
{
    Database db;
    bool listed = open_to_read(&db, folder) && books_accounts(&db, &(Quarters){ 0 }, zone, range,
                                                              system_wall(), accounts, error);

    return finish(&db, error) && listed;
}

static void add_slot(void *context, const Quarter *quarter)
{
    Series *series = context;
    Slot slot;

    if (series->count < SERIES_MAX_SLOTS && quarter_slot(quarter, &slot))
        *VECTOR_PUSH(*series) = slot;
}

bool energy_read_series(const char *folder, Series *series, Error *error)
{
    Database db;

    if (open_to_read(&db, folder))
        books_walk(&db, &(Quarters){ 0 }, FIRST_BELIEVABLE, quarter_of(system_wall()), add_slot,
                   series);
    return finish(&db, error);
}

bool energy_is_kept(const char *folder)
{
    char *path = mem_format("%s/%s", folder, energy_schema.file);
    bool kept = access(path, F_OK) == 0;

    free(path);
    return kept;
}

bool energy_is_filling(const char *folder)
{
    Database db;

    database_init(&db, &energy_schema, folder);
    bool filling = database_open_to_read(&db) && db.version > 0 &&
                   database_run(&db, "SELECT filling FROM progress", "");
    database_deinit(&db);
    return filling;
}

#include "disk.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define KEPT_ENTRIES INT64_C(100000)

const Schema state_schema = {
    .file = "state.db",
    .precious = true,
    .steps =
        (const char *const[]){
            "CREATE TABLE records (kind TEXT NOT NULL, key TEXT NOT NULL, value TEXT NOT NULL,"
            " UNIQUE (kind, key));"
            "CREATE TABLE journal (id INTEGER PRIMARY KEY, time INTEGER NOT NULL, entry TEXT NOT "
            "NULL);"
            "CREATE TABLE alarm_log (id INTEGER PRIMARY KEY, time INTEGER NOT NULL,"
            " entry TEXT NOT NULL);",
            NULL,
        },
};

typedef struct LogSql {
    const char *insert, *trim, *last_id, *oldest_first, *newest_first;
} LogSql;

#define SELECT_ENTRIES(table)                                                                      \
    "SELECT id, time, entry FROM " table " WHERE id > ? AND id < ? AND time >= ? AND time < ?"
#define LOG_SQL(table)                                                                             \
    {                                                                                              \
        "INSERT OR REPLACE INTO " table " VALUES (?, ?, ?)",                                       \
            "DELETE FROM " table " WHERE id <= ?", "SELECT max(id) FROM " table,                   \
            SELECT_ENTRIES(table) " ORDER BY id LIMIT ?",                                          \
            SELECT_ENTRIES(table) " ORDER BY id DESC LIMIT ?"                                      \
    }

static const LogSql log_sql[LOG_COUNT] = {
    [STORE_JOURNAL] = LOG_SQL("journal"),
    [STORE_ALARM_LOG] = LOG_SQL("alarm_log"),
};

sqlite3_stmt *disk_query_log(Database *db, StoreLog log, int64_t after, LogRange range,
                             bool newest_first)
{
    return database_query(db, newest_first ? log_sql[log].newest_first : log_sql[log].oldest_first,
                          "iiiii", after, range.before, range.from, range.to, (int64_t)range.limit);
}

void entries_clear(LogEntries *entries)
{
    for (size_t i = 0; i < entries->count; i++)
        free(entries->items[i].text);
    free(entries->items);
    *entries = (LogEntries){ 0 };
}

void disk_init(Disk *disk, const char *folder)
{
    *disk = (Disk){ .folder = mem_strdup(folder), .lock = -1 };
    database_init(&disk->db, &state_schema, folder);
}

static void unlock(Disk *disk)
{
    if (disk->lock >= 0)
        close(disk->lock);
    disk->lock = -1;
}

void disk_close(Disk *disk)
{
    database_deinit(&disk->db);
    unlock(disk);
}

static bool lock_is_current(const Disk *disk)
{
    struct stat held, named;

    return disk->lock >= 0 && fstat(disk->lock, &held) == 0 && stat(disk->folder, &named) == 0 &&
           held.st_dev == named.st_dev && held.st_ino == named.st_ino;
}

/* The lock is on the folder itself: that needs no write, and leaves no file to go stale. */
static bool lock_folder(Disk *disk)
{
    const int flags = O_RDONLY | O_DIRECTORY | O_CLOEXEC;

    disk->db.fault = FAULT_NONE;
    if (lock_is_current(disk))
        return true;
    unlock(disk);
    disk->lock = open(disk->folder, flags);
    if (disk->lock < 0 && errno == ENOENT && store_make_folder(disk->folder))
        disk->lock = open(disk->folder, flags);
    if (disk->lock < 0)
        return database_fail_errno(&disk->db);
    if (flock(disk->lock, LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK)
        return true;
    unlock(disk);
    disk->db.fault = FAULT_LOCKED;
    return error_set(&disk->db.error,
                     "another controller is using the state folder %s; stop it, or give this one "
                     "its own with --state",
                     disk->folder);
}

/* Leaves out a record that is not JSON, and gives false if there was one. */
static bool read_records(Database *db, Records *records)
{
    sqlite3_stmt *rows = database_query(db, "SELECT kind, key, value FROM records", "");
    bool sound = true;

    records_clear(records);
    while (database_next(db, rows)) {
        json_t *value = stored_value(column_text(rows, 2));
        if (value)
            *VECTOR_PUSH(*records) =
                record_new(column_text(rows, 0), column_text(rows, 1), column_text(rows, 2));
        sound = sound && value;
        json_decref(value);
    }
    return sound;
}

static void load(Database *db, Commit *commit)
{
    /* After a salvage, the records that are left out here go with the next whole commit. */
    if (!read_records(db, &commit->records) && !commit->notice.text[0])
        database_fail(db, FAULT_CORRUPT, "a record is not JSON");
    for (int i = 0; i < LOG_COUNT; i++)
        commit->last_id[i] = database_run(db, log_sql[i].last_id, "");
    if (!database_run(
            db, "SELECT min(integrity_check = 'ok') FROM pragma_integrity_check('records')", ""))
        database_fail(db, FAULT_CORRUPT, "the records fail their check");
    commit->loaded = !db->fault;
}

static void write_record(Database *db, const Record *record)
{
    if (record->value)
        database_run(db,
                     "INSERT INTO records VALUES (?, ?, ?) ON CONFLICT (kind, key)"
                     " DO UPDATE SET value = excluded.value WHERE value != excluded.value",
                     "ttt", record->kind, record->key, record->value);
    else
        database_run(db, "DELETE FROM records WHERE kind = ? AND key = ?", "tt", record->kind,
                     record->key);
}

static void delete_others(Database *db, const Records *kept)
{
    database_script(db, "CREATE TEMP TABLE kept (kind, key, PRIMARY KEY (kind, key))");
    for (size_t i = 0; i < kept->count; i++)
        database_run(db, "INSERT INTO kept VALUES (?, ?)", "tt", kept->items[i]->kind,
                     kept->items[i]->key);
    database_script(db, "DELETE FROM records WHERE NOT EXISTS (SELECT 1 FROM kept"
                        " WHERE kept.kind = records.kind AND kept.key = records.key);"
                        "DROP TABLE kept");
}

static void write_entries(Database *db, const LogEntries *entries)
{
    int64_t last_id[LOG_COUNT] = { 0 };

    for (size_t i = 0; i < entries->count; i++)
        last_id[entries->items[i].log] = entries->items[i].id;
    /* First, so that on a full disk the new entries can take the room of the old. */
    for (int log = 0; log < LOG_COUNT; log++)
        if (last_id[log] > KEPT_ENTRIES)
            database_run(db, log_sql[log].trim, "i", last_id[log] - KEPT_ENTRIES);
    for (size_t i = 0; i < entries->count; i++) {
        const LogEntry *entry = &entries->items[i];
        if (entry->id > last_id[entry->log] - KEPT_ENTRIES)
            database_run(db, log_sql[entry->log].insert, "iit", entry->id, entry->time,
                         entry->text);
    }
}

static void save(Database *db, const Commit *commit)
{
    database_script(db, "BEGIN IMMEDIATE");
    if (commit->whole)
        delete_others(db, &commit->records);
    for (size_t i = 0; i < commit->records.count; i++)
        write_record(db, commit->records.items[i]);
    write_entries(db, &commit->entries);
    database_script(db, "COMMIT");
}

static void attempt(Disk *disk, Commit *commit)
{
    if (!disk->db.handle && !(lock_folder(disk) && database_open(&disk->db)))
        return;
    if (commit->load)
        load(&disk->db, commit);
    else
        save(&disk->db, commit);
}

/* Closing gives back the space of the write-ahead log, which on a full disk is often enough. */
static void attempt_twice(Disk *disk, Commit *commit)
{
    bool was_open = disk->db.handle;

    attempt(disk, commit);
    if (was_open && disk->db.fault == FAULT_DISK) {
        database_close(&disk->db);
        attempt(disk, commit);
    }
}

/* Claims must be given back even from a disk that takes no writes. */
static void load_without_writing(Database *db, Commit *commit)
{
    if (database_open_to_read(db) && db->version > 0)
        load(db, commit);
    if (db->fault == FAULT_NEWER) {
        commit->fault = db->fault;
        commit->error = db->error;
    }
    database_close(db);
}

void disk_commit(Disk *disk, Commit *commit)
{
    Database *db = &disk->db;

    commit->moved = database_moved(db);
    if (commit->moved)
        database_fail(db, FAULT_DISK, "the file was removed or replaced");
    else if (commit->damaged && db->handle)
        database_fail(db, FAULT_CORRUPT, "a log cannot be read");
    else
        attempt_twice(disk, commit);
    if (db->fault == FAULT_CORRUPT && database_set_aside(db, &commit->notice))
        attempt(disk, commit);
    commit->fault = db->fault;
    commit->error = db->error;
    if (db->fault)
        database_close(db);
    if (commit->load && commit->fault == FAULT_DISK)
        load_without_writing(db, commit);
}

bool store_carry_over(const char *from, const char *to, const char *kind, Error *error)
{
    Records records = { 0 };
    Database db;

    database_init(&db, &state_schema, from);
    if (database_open_to_read(&db) && db.version > 0)
        read_records(&db, &records);
    database_deinit(&db);
    database_init(&db, &state_schema, to);
    for (size_t i = 0; i < records.count; i++)
        if (strcmp(records.items[i]->kind, kind) == 0 && !db.fault &&
            (db.handle || database_open(&db)))
            write_record(&db, records.items[i]);
    bool written = !db.fault;
    *error = db.error;
    database_deinit(&db);
    records_clear(&records);
    return written;
}

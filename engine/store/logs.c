/* The journal and the alarm log: entries that wait for a commit, and reading. */
#include <stdatomic.h>
#include <string.h>

#include "store_private.h"
#include "wattloop/store/query.h"

#define MAX_WAITING_BYTES ((size_t)4 << 20)
#define MAX_READS 32
#define USUAL_PAGE 100

static size_t entry_size(const LogEntry *entry)
{
    return sizeof(*entry) + strlen(entry->text);
}

/* Drops the oldest quarter at a time, so that adding stays cheap. */
static void keep_within_limit(Store *store)
{
    LogEntries *entries = &store->entries;
    size_t dropped = 0;

    if (store->entry_bytes <= MAX_WAITING_BYTES)
        return;
    for (; store->entry_bytes > MAX_WAITING_BYTES / 4 * 3; dropped++) {
        store->entry_bytes -= entry_size(&entries->items[dropped]);
        free(entries->items[dropped].text);
    }
    entries->count -= dropped;
    memmove(entries->items, entries->items + dropped, entries->count * sizeof(LogEntry));
    store->dropped_entries += dropped;
}

void store_append_text(Store *store, StoreLog which, WallTime time, const char *entry)
{
    if (!store->writer)
        return;
    LogEntry *added = VECTOR_PUSH(store->entries);
    *added = (LogEntry){ which, ++store->last_id[which], time, mem_strdup(entry) };
    store->entry_bytes += entry_size(added);
    keep_within_limit(store);
    store_schedule(store);
}

void store_append(Store *store, StoreLog which, WallTime time, json_t *entry)
{
    char *text = store->writer ? stored_text(entry) : NULL;

    if (text)
        store_append_text(store, which, time, text);
    free(text);
    json_decref(entry);
}

bool logs_crowded(const Store *store)
{
    return store->entry_bytes > MAX_WAITING_BYTES / 4;
}

void logs_take_back(Store *store, LogEntries *older)
{
    for (size_t i = 0; i < older->count; i++)
        store->entry_bytes += entry_size(&older->items[i]);
    for (size_t i = 0; i < store->entries.count; i++)
        *VECTOR_PUSH(*older) = store->entries.items[i];
    free(store->entries.items);
    store->entries = *older;
    *older = (LogEntries){ 0 };
    keep_within_limit(store);
}

void logs_continue_from(Store *store, const int64_t last_id[LOG_COUNT])
{
    for (size_t i = 0; i < store->entries.count; i++)
        store->entries.items[i].id += last_id[store->entries.items[i].log];
    for (int i = 0; i < LOG_COUNT; i++)
        store->last_id[i] += last_id[i];
}

static json_t *entry_json(int64_t id, WallTime time, const char *text)
{
    json_t *json = json_pack("{sIss}", "id", (json_int_t)id, "time", wall_text(time).text);
    json_t *fields = stored_value(text);

    json_object_update_missing(json, fields);
    json_decref(fields);
    return json;
}

static json_t *row_json(sqlite3_stmt *row)
{
    return entry_json(sqlite3_column_int64(row, 0), sqlite3_column_int64(row, 1),
                      column_text(row, 2));
}

struct LogRead {
    Store *store;
    StoreLog log;
    LogRange range; /* what is still to be found: one more than was asked for */
    size_t page;
    json_t *entries;
    bool (*passes)(const json_t *terms, json_t *entry); /* NULL if all do */
    json_t *terms;
    LogEntries unsearched; /* copies of those in memory, newest first, for the thread to look at */
    atomic_bool cancelled;
    bool uses_disk, damaged;
    unsigned files_set_aside;
    WorkerJob job;
    Timer timer; /* in place of the job, if the disk is not needed */
    void (*done)(void *context, json_t *entries, bool more);
    void *context;
};

/* Leaves `before` at the oldest entry in memory, so that none comes from the disk a second time. */
static void read_waiting(LogRead *read, const LogEntries *entries)
{
    LogRange *range = &read->range;

    for (size_t i = entries->count; i-- > 0 && range->limit;) {
        const LogEntry *entry = &entries->items[i];
        if (entry->log != read->log || entry->id >= range->before)
            continue;
        range->before = entry->id;
        if (entry->time < range->from || entry->time >= range->to)
            continue;
        if (read->passes) {
            *VECTOR_PUSH(read->unsearched) =
                (LogEntry){ entry->log, entry->id, entry->time, mem_strdup(entry->text) };
        } else {
            json_array_append_new(read->entries, entry_json(entry->id, entry->time, entry->text));
            range->limit--;
        }
    }
}

/* Takes the entry. False once no more are wanted. */
static bool offer(LogRead *read, json_t *entry)
{
    if (!read->passes || read->passes(read->terms, entry)) {
        json_array_append(read->entries, entry);
        read->range.limit--;
    }
    json_decref(entry);
    return read->range.limit && !read->cancelled;
}

static void run_read(WorkerJob *job)
{
    LogRead *read = CONTAINER_OF(job, LogRead, job);
    LogRange range = read->range;
    bool more = !read->cancelled;
    Database db;

    for (size_t i = 0; more && i < read->unsearched.count; i++) {
        const LogEntry *entry = &read->unsearched.items[i];
        more = offer(read, entry_json(entry->id, entry->time, entry->text));
    }
    if (!more || !read->uses_disk)
        return;
    if (read->passes)
        range.limit = INT32_MAX;
    database_init(&db, &state_schema, read->store->disk.folder);
    if (database_open_to_read(&db) && db.version > 0) {
        sqlite3_stmt *rows = disk_query_log(&db, read->log, 0, range, true);
        while (more && database_next(&db, rows))
            more = offer(read, row_json(rows));
    }
    read->damaged = db.fault == FAULT_CORRUPT;
    database_deinit(&db);
}

static void finish_read(void *context)
{
    LogRead *read = context;
    Store *store = read->store;
    bool more = json_array_remove(read->entries, read->page) == 0;

    for (size_t i = 0; i < store->reads.count; i++)
        if (store->reads.items[i] == read)
            store->reads.items[i] = store->reads.items[--store->reads.count];
    /* Damage that was found just before the file was replaced says nothing of the new one. */
    if (read->damaged && read->files_set_aside == store->files_set_aside) {
        store->damaged = true;
        store_schedule(store);
    }
    if (read->done && !store->closing)
        read->done(read->context, read->entries, more);
    timer_stop(&read->timer);
    json_decref(read->entries);
    json_decref(read->terms);
    entries_clear(&read->unsearched);
    free(read);
}

static void on_read(WorkerJob *job)
{
    finish_read(CONTAINER_OF(job, LogRead, job));
}

static void read_from_disk(Store *store, LogRead *read)
{
    if (!store->reader)
        store->reader = worker_new(store->loop);
    read->job = (WorkerJob){ .run = run_read, .done = on_read };
    worker_submit(store->reader, &read->job);
}

static LogRange closed_range(LogRange range)
{
    return (LogRange){ .from = range.from ? range.from : INT64_MIN,
                       .to = range.to ? range.to : INT64_MAX,
                       .before = range.before ? range.before : INT64_MAX,
                       .limit = range.limit ? MIN_OF(range.limit, MAX_LOG_PAGE) : USUAL_PAGE };
}

LogRead *store_search_log(Store *store, StoreLog which, LogRange range, LogFilter filter,
                          void (*done)(void *context, json_t *entries, bool more), void *context)
{
    if (store->reads.count == MAX_READS)
        return NULL;
    LogRead *read = MEM_NEW(LogRead);
    *read = (LogRead){ .store = store,
                       .log = which,
                       .range = closed_range(range),
                       .entries = json_array(),
                       .passes = filter.passes,
                       .terms = json_deep_copy(filter.terms),
                       .uses_disk = store->loaded,
                       .files_set_aside = store->files_set_aside,
                       .done = done,
                       .context = context };
    *VECTOR_PUSH(store->reads) = read;
    read->page = read->range.limit++;
    read_waiting(read, &store->entries);
    read_waiting(read, &store->commit.entries);
    timer_init(&read->timer, store->clock, finish_read, read);
    if ((read->uses_disk && read->range.limit) || read->unsearched.count)
        read_from_disk(store, read);
    else
        timer_start(&read->timer, 0);
    return read;
}

LogRead *store_read_log(Store *store, StoreLog which, LogRange range,
                        void (*done)(void *context, json_t *entries, bool more), void *context)
{
    return store_search_log(store, which, range, (LogFilter){ 0 }, done, context);
}

void store_read_cancel(LogRead *read)
{
    read->cancelled = true;
    read->done = NULL;
}

void logs_stop_reading(Store *store)
{
    worker_free(store->reader);
    while (store->reads.count)
        finish_read(store->reads.items[--store->reads.count]);
    free(store->reads.items);
}

/* Reads a page at a time, so that a slow consumer does not hold up the controller's checkpoints. */
static json_t *scan_page(Database *db, StoreLog which, int64_t *after, LogRange range)
{
    sqlite3_stmt *rows = disk_query_log(db, which, *after, range, false);
    json_t *page = json_array();

    while (database_next(db, rows)) {
        *after = MAX_OF(*after + 1, sqlite3_column_int64(rows, 0));
        json_array_append_new(page, row_json(rows));
    }
    return page;
}

static void open_from_outside(Database *db, const char *folder)
{
    flush_request(folder, state_schema.file);
    database_init(db, &state_schema, folder);
    if (database_open_to_read(db) && db->version == 0)
        database_fail(db, FAULT_DISK, "no controller has kept its state here; check --state");
}

json_t *store_scan_records(const char *folder, const char *kind, Error *error)
{
    json_t *records = json_object();
    Database db;

    open_from_outside(&db, folder);
    sqlite3_stmt *rows = database_query(
        &db, "SELECT key, value FROM records WHERE kind = ? ORDER BY key", "t", kind);
    while (database_next(&db, rows))
        json_object_set_new(records, column_text(rows, 0), stored_value(column_text(rows, 1)));
    if (db.fault) {
        *error = db.error;
        json_decref(records);
        records = NULL;
    }
    database_deinit(&db);
    return records;
}

bool store_scan_log(const char *folder, StoreLog which, WallTime from, WallTime to,
                    bool (*visit)(void *context, json_t *entry), void *context, Error *error)
{
    LogRange range = closed_range((LogRange){ .from = from, .to = to, .limit = MAX_LOG_PAGE });
    int64_t after = 0;
    Database db;

    open_from_outside(&db, folder);
    for (bool more = true; more;) {
        json_t *page = scan_page(&db, which, &after, range);
        more = json_array_size(page) == range.limit;
        for (size_t i = 0; i < json_array_size(page); i++) {
            if (!visit(context, json_array_get(page, i))) {
                more = false;
                break;
            }
        }
        json_decref(page);
    }
    bool sound = !db.fault;
    *error = db.error;
    database_deinit(&db);
    return sound;
}

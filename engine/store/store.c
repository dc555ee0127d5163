/*
 * The mirror is the truth, and the disk follows it, one commit at a time. A commit normally carries
 * the changes since the last. After any fault the next one carries every record, so recovery need
 * not know what the disk missed, and nothing piles up while it is away.
 */
#include <string.h>

#include "store_private.h"
#include "wattloop/base/rate.h"

#define COMMIT_PERIOD (30 * SECOND)
#define COMMIT_BURST 20
#define SYNC_TIMEOUT (10 * SECOND)
#define SYNC_PAUSE_AFTER_FAILURE (250 * MILLISECOND)
#define MAX_CHANGES 50000
#define NO_ANSWER "the disk does not answer"

const char *store_folder(const Store *store)
{
    return store->disk.folder;
}

bool store_check_folder(const Store *store, Error *error)
{
    return !store->stuck || error_set(error, "%s: " NO_ANSWER, store->disk.folder);
}

bool store_failing(const Store *store)
{
    return store->failures > 0 || store->stuck;
}

const char *store_problem(const Store *store)
{
    return storage_fault_text(&store->storage);
}

void store_watch(Store *store, void (*changed)(void *context), void *context)
{
    store->storage.changed = changed;
    store->storage.context = context;
}

static void unlink_sync(Store *store, StoreSync **link)
{
    StoreSync *sync = *link;

    *link = sync->next;
    if (!sync->next)
        store->syncs_end = link;
    sync->awaited = 0;
    timer_start_at(&store->sync_timeout, store->syncs ? store->syncs->deadline : NEVER);
}

/* Starts over after each call, which may cancel any other sync. */
static void settle_syncs(Store *store, uint64_t last, bool on_disk)
{
    for (StoreSync **link = &store->syncs, *sync; (sync = *link);) {
        if (sync->awaited > last) {
            link = &sync->next;
            continue;
        }
        unlink_sync(store, link);
        sync->done(sync, on_disk);
        link = &store->syncs;
    }
}

static void on_sync_timeout(void *context)
{
    Store *store = context;
    StoreSync *sync = store->syncs;

    unlink_sync(store, &store->syncs);
    if (!store->failures)
        storage_fault_set(&store->storage, NO_ANSWER);
    sync->done(sync, false);
    storage_fault_publish(&store->storage);
}

void store_sync(Store *store, StoreSync *sync)
{
    if (!sync->awaited) {
        Duration patience = store->stuck ? 0 : SYNC_TIMEOUT;
        sync->next = NULL;
        sync->deadline = store->writer ? clock_now(store->clock) + patience : NEVER;
        *store->syncs_end = sync;
        store->syncs_end = &sync->next;
        timer_start_by(&store->sync_timeout, sync->deadline);
    }
    sync->awaited = ++store->last_sync;
    store_schedule(store);
}

static void ignore_outcome(UNUSED StoreSync *sync, UNUSED bool on_disk)
{
}

void store_commit_now(Store *store)
{
    store->own_sync.done = ignore_outcome;
    store_sync(store, &store->own_sync);
}

void store_sync_cancel(Store *store, StoreSync *sync)
{
    StoreSync **link = &store->syncs;

    if (!sync->awaited)
        return;
    while (*link != sync)
        link = &(*link)->next;
    unlink_sync(store, link);
}

static bool has_work(const Store *store)
{
    return store->whole || store->damaged || store->changes.count || store->entries.count;
}

static Instant next_commit(const Store *store)
{
    if (store->syncs)
        return store->failures ? store->last_failure + SYNC_PAUSE_AFTER_FAILURE : 0;
    if (store->failures)
        return store->last_failure + backoff(store->failures, SECOND, COMMIT_PERIOD);
    if (!has_work(store))
        return NEVER;
    if (logs_crowded(store))
        return 0;
    return rate_next(store->budget_spent_until, COMMIT_BURST, COMMIT_PERIOD);
}

void store_schedule(Store *store)
{
    if (!store->busy && !store->closing)
        timer_start_by(&store->commit_timer, MAX_OF(next_commit(store), clock_now(store->clock)));
}

static Records take_changes(Store *store)
{
    Records changes = store->changes;

    for (size_t i = 0; i < changes.count; i++)
        changes.items[i]->pending = 0;
    store->changes = (Records){ 0 };
    return changes;
}

static void commit_whole_next(Store *store)
{
    Records changes = take_changes(store);

    records_clear(&changes);
    store->whole = true;
}

static void start_commit(Store *store)
{
    Commit *commit = &store->commit;

    *commit = (Commit){ .load = !store->loaded, .damaged = store->damaged, .whole = store->whole };
    store->damaged = false;
    if (!commit->load) {
        commit->records = take_changes(store);
        if (commit->whole)
            mirror_collect(&store->mirror, NULL, &commit->records);
        commit->entries = store->entries;
        store->entries = (LogEntries){ 0 };
        store->entry_bytes = 0;
        store->whole = false;
    }
    store->last_sync_in_commit = store->last_sync;
    store->busy = true;
    timer_stop(&store->commit_timer);
    worker_submit(store->writer, &store->job);
}

static void on_commit_due(void *context)
{
    Store *store = context;

    if (!has_work(store)) {
        settle_syncs(store, store->last_sync, true);
        return;
    }
    if (!store->syncs && !store->failures && !logs_crowded(store))
        rate_book(&store->budget_spent_until, clock_now(store->clock), COMMIT_PERIOD);
    start_commit(store);
}

static void run_commit(WorkerJob *job)
{
    Store *store = CONTAINER_OF(job, Store, job);

    disk_commit(&store->disk, &store->commit);
}

/* What was put while the disk could not be read is newer than what it holds. */
static void take_loaded(Store *store, const Commit *commit)
{
    for (size_t i = 0; i < commit->records.count; i++) {
        Record *record = commit->records.items[i];
        if (!mirror_find(&store->mirror, record->kind, record->key))
            mirror_put(&store->mirror, record_hold(record));
    }
    store->loaded = commit->loaded;
    if (commit->loaded)
        logs_continue_from(store, commit->last_id);
}

static void note_failure(Store *store, const Commit *commit)
{
    /* store_open gives these two to its caller. */
    if (store->opened || (commit->fault != FAULT_LOCKED && commit->fault != FAULT_NEWER))
        storage_fault_set(&store->storage, commit->error.text);
    store->failures++;
    store->last_failure = clock_now(store->clock);
    commit_whole_next(store);
}

static void note_success(Store *store)
{
    storage_fault_set(&store->storage, NULL);
    if (store->dropped_entries)
        log_warning(store->log, "%zu journal and alarm log entries were dropped: too many waited",
                    store->dropped_entries);
    store->dropped_entries = 0;
    store->failures = 0;
}

static void note_set_aside(Store *store, const Error *notice)
{
    storage_fault_notify(&store->storage, notice);
    store->files_set_aside++;
    store->damaged = false;
    commit_whole_next(store);
}

static void listen_for_flushes(Store *store);

static void on_committed(WorkerJob *job)
{
    Store *store = CONTAINER_OF(job, Store, job);
    Commit *commit = &store->commit;
    bool set_aside = commit->notice.text[0];
    bool complete = !commit->load && (commit->whole || !set_aside);

    if (store->stuck && !store->closing)
        listen_for_flushes(store);
    store->busy = store->stuck = false;
    if (commit->load)
        take_loaded(store, commit);
    if (commit->moved)
        store->loaded = false;
    if (set_aside)
        note_set_aside(store, &commit->notice);
    if (commit->fault) {
        note_failure(store, commit);
        logs_take_back(store, &commit->entries);
    } else if (complete) {
        note_success(store);
    }
    records_clear(&commit->records);
    entries_clear(&commit->entries);

    if (!commit->fault && !complete && has_work(store)) {
        start_commit(store);
    } else {
        settle_syncs(store, store->last_sync_in_commit, !commit->fault);
        store_schedule(store);
    }
    storage_fault_publish(&store->storage);
}

json_t *store_get(const Store *store, const char *kind, const char *key)
{
    const Record *record = mirror_find(&store->mirror, kind, key);

    return record && record->value ? stored_value(record->value) : NULL;
}

static void note_change(Store *store, Record *old, Record *record)
{
    if (store->changes.count == MAX_CHANGES)
        commit_whole_next(store);
    if (old && old->pending) {
        record->pending = old->pending;
        store->changes.items[record->pending - 1] = record_hold(record);
        record_drop(old);
    } else if (!store->whole) {
        *VECTOR_PUSH(store->changes) = record_hold(record);
        record->pending = (uint32_t)store->changes.count;
    }
    store_schedule(store);
}

static bool holds(const Record *record, const char *text)
{
    const char *held = record ? record->value : NULL;

    return held && text ? strcmp(held, text) == 0 : held == text;
}

static void put_text(Store *store, Record *old, const char *kind, const char *key, const char *text)
{
    if (holds(old, text))
        return;
    Record *record = record_new(kind, key, text);
    if (store->writer)
        note_change(store, old, record);
    mirror_put(&store->mirror, record);
}

void store_put(Store *store, const char *kind, const char *key, json_t *value)
{
    char *text = value ? stored_text(value) : NULL;

    if (value && !text)
        log_error(store->log, "%s \"%s\" cannot be stored: it is not valid JSON", kind, key);
    else
        put_text(store, mirror_find(&store->mirror, kind, key), kind, key, text);
    free(text);
    json_decref(value);
}

bool store_amend(Store *store, const char *kind, const char *key, const char *member, Value value)
{
    Record *old = mirror_find(&store->mirror, kind, key);
    char *text = old && old->value ? stored_text_amended(old->value, member, value) : NULL;
    bool amended = text != NULL;

    if (amended)
        put_text(store, old, kind, key, text);
    free(text);
    return amended;
}

static int compare_keys(const void *a, const void *b)
{
    return strcmp((*(Record *const *)a)->key, (*(Record *const *)b)->key);
}

json_t *store_list(const Store *store, const char *kind)
{
    json_t *list = json_object();
    Records records = { 0 };

    mirror_collect(&store->mirror, kind, &records);
    if (records.count)
        qsort(records.items, records.count, sizeof(Record *), compare_keys);
    for (size_t i = 0; i < records.count; i++)
        json_object_set_new_nocheck(list, records.items[i]->key,
                                    stored_value(records.items[i]->value));
    records_clear(&records);
    return list;
}

Store *store_new_volatile(Clock *clock)
{
    Store *store = MEM_NEW(Store);

    store->clock = clock;
    store->log = &store->no_log;
    store->syncs_end = &store->syncs;
    timer_init(&store->commit_timer, clock, on_commit_due, store);
    timer_init(&store->sync_timeout, clock, on_sync_timeout, store);
    return store;
}

static void run_close(WorkerJob *job)
{
    disk_close(&CONTAINER_OF(job, Store, job)->disk);
}

static void close_disk(Store *store)
{
    store->job = (WorkerJob){ .run = run_close };
    worker_submit(store->writer, &store->job);
}

static void store_free(Store *store)
{
    logs_stop_reading(store);
    if (store->writer)
        close_disk(store);
    worker_free(store->writer);
    flush_listener_free(store->flush);
    timer_stop(&store->commit_timer);
    storage_fault_deinit(&store->storage);
    records_clear(&store->changes);
    entries_clear(&store->entries);
    mirror_deinit(&store->mirror);
    free(store->disk.folder);
    free(store);
}

static void on_flush_requested(void *context)
{
    Store *store = context;

    store_sync(store, &store->flush_sync);
}

static void on_saved_for_caller(StoreSync *sync, UNUSED bool on_disk)
{
    flush_listener_answer(CONTAINER_OF(sync, Store, flush_sync)->flush);
}

static void listen_for_flushes(Store *store)
{
    store->flush = flush_listener_new(store->loop, store->disk.folder, state_schema.file,
                                      on_flush_requested, store);
    store->flush_sync.done = on_saved_for_caller;
}

/* The load may still end, and is then merged, as that of a folder which could not be read. */
static void start_without_disk(Store *store)
{
    store->opened = store->stuck = true;
    commit_whole_next(store);
    storage_fault_set(&store->storage, NO_ANSWER);
    storage_fault_publish(&store->storage);
}

Store *store_open(uv_loop_t *loop, Clock *clock, Log *log, const char *folder, Error *error)
{
    Store *store = store_new_volatile(clock);

    store->loop = loop;
    store->log = log;
    storage_fault_init(&store->storage, clock, log, "state");
    store->writer = worker_new(loop);
    store->job = (WorkerJob){ .run = run_commit, .done = on_committed };
    disk_init(&store->disk, folder);
    start_commit(store);
    if (!worker_drain_unless_stuck(store->writer, SYNC_TIMEOUT / SECOND)) {
        start_without_disk(store);
        return store;
    }
    if (store->commit.fault == FAULT_LOCKED || store->commit.fault == FAULT_NEWER) {
        *error = store->commit.error;
        store_free(store);
        return NULL;
    }
    store->opened = true;
    listen_for_flushes(store);
    return store;
}

void store_close(Store *store)
{
    if (!store)
        return;
    store->closing = true;
    store->storage.changed = NULL;
    store->syncs = NULL;
    timer_stop(&store->sync_timeout);
    if (store->writer) {
        worker_drain(store->writer);
        if (has_work(store))
            start_commit(store);
        worker_drain(store->writer);
    }
    store_free(store);
}

/* One store in a folder of its own, for each test. */
#pragma once

#include "rig.h"

#include "../../../engine/store/store_private.h"

static Rig rig;
static Store *store;

typedef struct Waiter {
    StoreSync sync;
    int calls;
    bool on_disk;
} Waiter;

static inline void on_synced(StoreSync *sync, bool on_disk)
{
    Waiter *waiter = CONTAINER_OF(sync, Waiter, sync);

    waiter->calls++;
    waiter->on_disk = on_disk;
}

static inline bool synced(void)
{
    Waiter waiter = { .sync.done = on_synced };

    if (store->writer)
        worker_drain(store->writer);
    store_sync(store, &waiter.sync);
    assert_int_equal(waiter.calls, 0);
    clock_advance(rig.clock, 250 * MILLISECOND);
    RUN_UNTIL(&rig, waiter.calls);
    return waiter.on_disk;
}

static inline void reopen(void)
{
    Error error;

    store_close(store);
    store = store_open(&rig.loop, rig.clock, &rig.log, rig.folder.text, &error);
    if (!store)
        fail_msg("%s", error.text);
}

static inline int set_up(UNUSED void **state)
{
    rig_init(&rig);
    store = NULL;
    return 0;
}

static inline int tear_down(UNUSED void **state)
{
    limit_files(RLIM_INFINITY);
    store_close(store);
    rig_deinit(&rig);
    return 0;
}

static inline Path state_file(void)
{
    return path_in(rig.folder, "state.db");
}

/* -1 if there is none. */
static inline int64_t number(const char *kind, const char *key)
{
    json_t *value = store_get(store, kind, key);
    int64_t result = value ? json_integer_value(value) : -1;

    json_decref(value);
    return result;
}

static inline int64_t rows(const char *from)
{
    char *text = mem_format("SELECT count(*) FROM %s", from);
    int64_t count = sql(state_file(), text);

    free(text);
    return count;
}

static inline Path key_for(int64_t index)
{
    Path key;

    snprintf(key.text, sizeof(key.text), "%lld", (long long)index);
    return key;
}

static inline void append(int64_t first, int64_t count)
{
    for (int64_t n = first; n < first + count; n++)
        store_append(store, STORE_JOURNAL, MONDAY + n * SECOND,
                     json_pack("{sssI}", "kind", "write", "value", (json_int_t)n));
}

static inline void assert_problem(const char *part)
{
    assert_non_null(store_problem(store));
    assert_contains(store_problem(store), part);
}

/* Root may read and write anything, so it tries these things as nobody. */
static inline void be_unprivileged(bool on)
{
    if (getuid() == 0)
        assert_int_equal(seteuid(on ? 65534 : 0), 0);
}

static inline void copy_as_after_a_kill(const char *name, Path to)
{
    uv_fs_t request;

    mkdir(to.text, 0700);
    assert_int_equal(uv_fs_copyfile(NULL, &request, path_in(rig.folder, name).text,
                                    path_in(to, name).text, 0, NULL),
                     0);
    uv_fs_req_cleanup(&request);
}

/* Leaves one claim, in the write-ahead log if `killed`, and no store. */
static inline void leave_a_claim(bool killed)
{
    Path copy = path_in(rig.root, "killed");

    reopen();
    store_put(store, "claim", "battery", json_integer(800));
    assert_true(synced());
    copy_as_after_a_kill("state.db", copy);
    copy_as_after_a_kill("state.db-wal", copy);
    store_close(store);
    store = NULL;
    if (killed)
        rig.folder = copy;
}

static inline void fill_and_close(void)
{
    reopen();
    for (int i = 0; i < 300; i++)
        store_put(store, "claim", key_for(i).text, json_sprintf("%100d", i));
    append(0, 500);
    store_close(store);
    store = NULL;
}

#define CASE(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

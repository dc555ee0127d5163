#include "rig.h"
#include "wattloop/store.h"

static Rig rig;
static Store *store;

typedef struct Waiter {
    StoreSync sync;
    int calls;
    bool on_disk;
} Waiter;

static void on_synced(StoreSync *sync, bool on_disk)
{
    Waiter *waiter = CONTAINER_OF(sync, Waiter, sync);

    waiter->calls++;
    waiter->on_disk = on_disk;
}

static bool synced(void)
{
    Waiter waiter = { .sync.done = on_synced };

    store_sync(store, &waiter.sync);
    assert_int_equal(waiter.calls, 0);
    clock_advance(rig.clock, 250 * MILLISECOND);
    RUN_UNTIL(&rig, waiter.calls);
    return waiter.on_disk;
}

static void reopen(void)
{
    Error error;

    store_close(store);
    store = store_open(&rig.loop, rig.clock, &rig.log, rig.folder.text, &error);
    if (!store)
        fail_msg("%s", error.text);
}

static int set_up(UNUSED void **state)
{
    rig_init(&rig);
    store = NULL;
    return 0;
}

static int tear_down(UNUSED void **state)
{
    limit_files(RLIM_INFINITY);
    store_close(store);
    rig_deinit(&rig);
    return 0;
}

static Path state_file(void)
{
    return path_in(rig.folder, "state.db");
}

/* -1 if there is none. */
static int64_t number(const char *kind, const char *key)
{
    json_t *value = store_get(store, kind, key);
    int64_t result = value ? json_integer_value(value) : -1;

    json_decref(value);
    return result;
}

TEST(records_outlive_the_store)
{
    reopen();
    assert_null(store_problem(store));
    store_put(store, "claim", "b", json_integer(1));
    store_put(store, "claim", "b", json_integer(2));
    store_put(store, "claim", "gone", json_integer(3));
    store_put(store, "other", "b", json_real(0.1 + 0.2));
    assert_true(synced());
    assert_int_equal(sql(state_file(), "SELECT count(*) FROM records"), 3);
    store_put(store, "claim", "gone", NULL);
    store_put(store, "claim", "a", json_integer(4));
    reopen();

    json_t *list = store_list(store, "claim"), *real = store_get(store, "other", "b");
    char *text = json_dumps(list, JSON_COMPACT);
    assert_string_equal(text, "{\"a\":4,\"b\":2}");
    assert_true(json_real_value(real) == 0.1 + 0.2);
    assert_int_equal(number("claim", "gone"), -1);
    free(text);
    json_decref(list);
    json_decref(real);
}

TEST(a_second_controller_is_refused)
{
    Error error;

    reopen();
    assert_null(store_open(&rig.loop, rig.clock, &rig.log, rig.folder.text, &error));
    assert_contains(error.text, "another controller");
    assert_true(synced());
}

TEST(a_volatile_store_syncs_through_the_clock)
{
    store = store_new_volatile(rig.clock);
    store_put(store, "claim", "a", json_integer(1));
    store_append(store, STORE_JOURNAL, MONDAY, json_object());
    assert_true(synced());
    assert_int_equal(number("claim", "a"), 1);
    assert_null(store_folder(store));
}

#define CASE(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        CASE(records_outlive_the_store),
        CASE(a_second_controller_is_refused),
        CASE(a_volatile_store_syncs_through_the_clock),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

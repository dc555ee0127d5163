/* Records, syncs, logs, the folder and the format. */
#include "fixture.h"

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

TEST(only_the_owner_can_read_the_files)
{
    static const char *const files[] = { "state.db", "state.db-wal", "state.db-shm" };
    struct stat status;

    umask(0);
    reopen();
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        assert_int_equal(stat(path_in(rig.folder, files[i]).text, &status), 0);
        assert_int_equal(status.st_mode & 0777, 0600);
    }
    assert_int_equal(stat(rig.folder.text, &status), 0);
    assert_int_equal(status.st_mode & 0777, 0700);
}

static void assert_folder(const char *given, const char *expected)
{
    char *folder = store_folder_for(given);

    assert_string_equal(folder, expected);
    free(folder);
}

TEST(the_default_folder_follows_the_conventions)
{
    setenv("STATE_DIRECTORY", "/a:/b", 1);
    setenv("XDG_STATE_HOME", "/xdg", 1);
    setenv("HOME", "/home/me", 1);
    assert_folder("given", "given");
    assert_folder(NULL, "/a");
    unsetenv("STATE_DIRECTORY");
    if (geteuid() == 0)
        assert_folder(NULL, "/var/lib/wattloop");
    be_unprivileged(true);
    assert_folder(NULL, "/xdg/wattloop");
    setenv("XDG_STATE_HOME", "relative", 1);
    assert_folder(NULL, "/home/me/.local/state/wattloop");
    be_unprivileged(false);
}

/* As systemd.exec(5) reads an EnvironmentFile, and systemd.service(5) splits a $VARIABLE. */
TEST(the_services_folder_is_found_in_its_environment_file)
{
    static const char *const cases[][2] = {
        { "WATTLOOP_OPTIONS=--state /a\n", "/a" },
        { "KEY='x'\n  WATTLOOP_OPTIONS = \"--dry-run --state=/a\"  \n", "/a" },
        { "WATTLOOP_OPTIONS=--state '/a b' --trace", "/a b" },
        { "WATTLOOP_OPTIONS='--state \"/a b\"'", "/a b" },
        { "WATTLOOP_OPTIONS=--dry-run \\\n --state /a", "/a" },
        { "WATTLOOP_OPTIONS=--state /a\nWATTLOOP_OPTIONS=--state /b", "/b" },
        { "#WATTLOOP_OPTIONS=--state /a\nWATTLOOP_OPTIONS_OLD=--state /a", "none" },
        { "WATTLOOP_OPTIONS=--state", "none" },
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char *folder = store_folder_in_environment(cases[i][0]);
        assert_string_equal(folder ? folder : "none", cases[i][1]);
        free(folder);
    }
}

TEST(commits_are_rationed_but_syncs_are_not)
{
    reopen();
    for (int i = 1; i <= 25; i++) {
        store_put(store, "retain", "n", json_integer(i));
        clock_advance(rig.clock, 0);
        worker_drain(store->writer);
    }
    assert_int_equal(sql(state_file(), "SELECT value FROM records"), 20);
    clock_advance(rig.clock, 30 * SECOND);
    worker_drain(store->writer);
    assert_int_equal(sql(state_file(), "SELECT value FROM records"), 25);
    store_put(store, "retain", "n", json_integer(26));
    assert_true(synced());
    assert_int_equal(sql(state_file(), "SELECT value FROM records"), 26);

    off_t written = file_size(path_in(rig.folder, "state.db-wal"));
    store_put(store, "retain", "n", json_integer(26));
    store_put(store, "retain", "absent", NULL);
    assert_true(synced());
    assert_int_equal(file_size(path_in(rig.folder, "state.db-wal")), written);
}

TEST(a_restarted_sync_covers_later_changes_with_one_call)
{
    Waiter waiter = { .sync.done = on_synced }, cancelled = waiter;

    reopen();
    store_put(store, "claim", "a", json_integer(1));
    store_sync(store, &cancelled.sync);
    store_sync(store, &waiter.sync);
    clock_advance(rig.clock, 0);
    store_put(store, "claim", "b", json_integer(2));
    store_sync(store, &waiter.sync);
    store_sync_cancel(store, &cancelled.sync);
    store_sync_cancel(store, &cancelled.sync);
    RUN_UNTIL(&rig, waiter.calls);
    assert_int_equal(rows("records"), 2);
    assert_true(synced());
    assert_int_equal(waiter.calls, 1);
    assert_int_equal(cancelled.calls, 0);
}

static bool amends(const char *text)
{
    store_put(store, "claim", "a", json_loads(text, JSON_DECODE_ANY, NULL));
    return store_amend(store, "claim", "a", "held", VALUE_OF_REAL(0.1 + 0.2));
}

TEST(only_a_last_member_without_text_is_amended)
{
    static const char *const refused[] = {
        "{\"a\":1,\"held\":\"x\"}",
        "{\"held\":1,\"b\":2}",
        "{\"a\":{\"b\":1,\"held\":2}}",
        "{\"a\":1,\"withheld\":2}",
        "{\"a\":1,\"b\":\",\\\"held\\\":2}\"}",
        "{\"a\":1,\"held\":[1]}",
        "[{\"a\":1,\"held\":2}]",
        "7",
    };

    reopen();
    assert_false(store_amend(store, "claim", "a", "held", VALUE_OF_BOOLEAN(true)));
    for (size_t i = 0; i < COUNT_OF(refused); i++)
        assert_false(amends(refused[i]));
    assert_true(amends("{\"a\":{\"held\":1},\"held\":null}"));
    reopen();
    json_t *record = store_get(store, "claim", "a");
    json_t *expected = json_pack("{s{si} sf}", "a", "held", 1, "held", 0.1 + 0.2);
    assert_true(json_equal(record, expected));
    json_decref(expected);
    json_decref(record);
}

typedef struct Page {
    json_t *entries;
    bool more;
} Page;

static void on_page(void *context, json_t *entries, bool more)
{
    *(Page *)context = (Page){ json_incref(entries), more };
}

static int64_t field(const Page *page, size_t index, const char *key)
{
    return json_integer_value(json_object_get(json_array_get(page->entries, index), key));
}

/* Gives the id of the last entry. */
static int64_t assert_page(LogRange range, int64_t newest, size_t count, bool more)
{
    Page page = { 0 };

    assert_non_null(store_read_log(store, STORE_JOURNAL, range, on_page, &page));
    assert_null(page.entries);
    RUN_UNTIL(&rig, page.entries);
    assert_int_equal(json_array_size(page.entries), count);
    assert_int_equal(page.more, more);
    for (size_t i = 0; i < count; i++)
        assert_int_equal(field(&page, i, "value"), newest - i);
    int64_t last = field(&page, count - 1, "id");
    json_decref(page.entries);
    return last;
}

TEST(a_log_is_paged_across_memory_and_disk)
{
    reopen();
    append(0, 10);
    store_append(store, STORE_ALARM_LOG, MONDAY, json_object());
    assert_true(synced());
    append(10, 5);
    clock_advance(rig.clock, 0); /* these are now on their way */
    append(15, 5);

    int64_t last = assert_page((LogRange){ .limit = 12 }, 19, 12, true);
    assert_page((LogRange){ .limit = 8, .before = last }, 7, 8, false);
    append(20, 5);
    assert_page((LogRange){ .limit = 2 }, 24, 2, true);
    append(25, 5);
    assert_page((LogRange){ .from = MONDAY + 22 * SECOND, .to = MONDAY + 27 * SECOND }, 26, 5,
                false);
}

TEST(reads_are_limited_and_can_be_cancelled)
{
    Page page = { 0 };

    reopen();
    store_read_cancel(store_read_log(store, STORE_JOURNAL, (LogRange){ 0 }, on_page, &page));
    assert_page((LogRange){ 0 }, 0, 0, false);
    for (int i = 0; i < 32; i++)
        assert_non_null(store_read_log(store, STORE_JOURNAL, (LogRange){ 0 }, on_page, &page));
    assert_null(store_read_log(store, STORE_JOURNAL, (LogRange){ 0 }, on_page, &page));
    reopen();
    assert_null(page.entries);
}

TEST(damage_that_a_reader_finds_is_repaired_from_memory)
{
    Page page = { 0 };

    fill_and_close();
    off_t middle_of_journal = file_size(state_file()) - 3 * 4096;
    scribble(state_file(), middle_of_journal, 4096);
    reopen();
    assert_null(store_problem(store));
    store_read_log(store, STORE_JOURNAL, (LogRange){ .limit = 1000 }, on_page, &page);
    RUN_UNTIL(&rig, store_problem(store));
    json_decref(page.entries);
    assert_problem("set aside");
    assert_true(synced());
    assert_int_equal(rows("records"), 300);
    assert_in_range(rows("journal"), 380, 499);
    assert_page((LogRange){ .limit = 5 }, 499, 5, true);
}

TEST(a_log_keeps_its_newest_hundred_thousand)
{
    leave_a_claim(false);
    sql(state_file(), "INSERT INTO journal VALUES (1, 0, '{}'), (2, 0, '{}'), (100000, 0, '{}')");
    reopen();
    append(0, 1);
    assert_true(synced());
    assert_int_equal(sql(state_file(), "SELECT min(id) FROM journal"), 2);
}

TEST(format_1_can_be_read)
{
    load_fixture(&rig, "state.db", FIXTURES "/state-1.sql");
    reopen();
    assert_null(store_problem(store));
    assert_int_equal(number("setting", "reserve"), 30);
    append(3, 1);
    assert_page((LogRange){ 0 }, 3, 3, false);
}

TEST(a_later_format_is_refused_and_left_alone)
{
    Error error;

    leave_a_claim(false);
    sql(state_file(), "PRAGMA user_version = 999");
    assert_null(store_open(&rig.loop, rig.clock, &rig.log, rig.folder.text, &error));
    assert_contains(error.text, "a later release");
    assert_int_equal(sql(state_file(), "PRAGMA user_version"), 999);
    assert_int_equal(rows("records"), 1);
}

static bool open_with(const char *const *steps)
{
    Schema schema = { .file = "state.db", .steps = steps };
    Database db;

    database_init(&db, &schema, rig.folder.text);
    bool opened = database_open(&db);
    database_deinit(&db);
    return opened;
}

TEST(migrations_run_once_and_all_or_none)
{
    const char *first = state_schema.steps[0], *twice = "UPDATE records SET value = value * 2";

    load_fixture(&rig, "state.db", FIXTURES "/state-1.sql");
    assert_false(open_with((const char *[]){ first, twice, "DROP TABLE absent", NULL }));
    assert_int_equal(sql(state_file(), "PRAGMA user_version"), 1);
    for (int i = 0; i < 2; i++)
        assert_true(open_with((const char *[]){ first, twice, "CREATE TABLE more (a)", NULL }));
    assert_int_equal(sql(state_file(), "PRAGMA user_version"), 3);
    assert_int_equal(rows("records WHERE value = '60'"), 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        CASE(records_outlive_the_store),
        CASE(a_second_controller_is_refused),
        CASE(a_volatile_store_syncs_through_the_clock),
        CASE(only_the_owner_can_read_the_files),
        CASE(the_default_folder_follows_the_conventions),
        CASE(the_services_folder_is_found_in_its_environment_file),
        CASE(commits_are_rationed_but_syncs_are_not),
        CASE(a_restarted_sync_covers_later_changes_with_one_call),
        CASE(only_a_last_member_without_text_is_amended),
        CASE(a_log_is_paged_across_memory_and_disk),
        CASE(reads_are_limited_and_can_be_cancelled),
        CASE(damage_that_a_reader_finds_is_repaired_from_memory),
        CASE(a_log_keeps_its_newest_hundred_thousand),
        CASE(format_1_can_be_read),
        CASE(a_later_format_is_refused_and_left_alone),
        CASE(migrations_run_once_and_all_or_none),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

#include "rig.h"

#include "../../../engine/store/store_private.h"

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

    if (store->writer)
        worker_drain(store->writer);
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

static int64_t rows(const char *from)
{
    char *text = mem_format("SELECT count(*) FROM %s", from);
    int64_t count = sql(state_file(), text);

    free(text);
    return count;
}

static Path key_for(int64_t index)
{
    Path key;

    snprintf(key.text, sizeof(key.text), "%lld", (long long)index);
    return key;
}

static void append(int64_t first, int64_t count)
{
    for (int64_t n = first; n < first + count; n++)
        store_append(store, STORE_JOURNAL, MONDAY + n * SECOND,
                     json_pack("{sssI}", "kind", "write", "value", (json_int_t)n));
}

static void assert_problem(const char *part)
{
    assert_non_null(store_problem(store));
    assert_contains(store_problem(store), part);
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

/* Root may read and write anything, so it tries these things as nobody. */
static void be_unprivileged(bool on)
{
    if (getuid() == 0)
        assert_int_equal(seteuid(on ? 65534 : 0), 0);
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
    return store_amend(store, "claim", "a", "held", json_real(0.1 + 0.2));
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
    assert_false(store_amend(store, "claim", "a", "held", json_true()));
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

TEST(a_sync_gives_up_on_a_disk_that_hangs)
{
    Waiter waiter = { .sync.done = on_synced };

    reopen();
    store_put(store, "claim", "a", json_integer(1));
    store_sync(store, &waiter.sync);
    clock_advance(rig.clock, 10 * SECOND); /* the loop does not run, so no answer comes */
    assert_int_equal(waiter.calls, 1);
    assert_false(waiter.on_disk);
    assert_problem("does not answer");
    RUN_UNTIL(&rig, !store_problem(store));
}

static void count_call(void *context)
{
    ++*(int *)context;
}

TEST(a_full_disk_is_reported_and_loses_nothing)
{
    int changes = 0;

    reopen();
    store_watch(store, count_call, &changes);
    store_put(store, "claim", "released", json_integer(1));
    assert_true(synced());

    limit_files(0);
    store_put(store, "claim", "released", NULL);
    store_put(store, "claim", "held", json_integer(2));
    append(0, 3);
    bool saved = synced();
    saved |= synced();
    limit_files(RLIM_INFINITY);
    assert_false(saved);
    assert_problem("state cannot be saved");
    assert_int_equal(number("claim", "held"), 2);
    assert_true(changes > 0);

    clock_advance(rig.clock, 30 * SECOND);
    RUN_UNTIL(&rig, !store_problem(store));
    assert_int_equal(rows("records"), 1);
    assert_int_equal(rows("records WHERE key = 'held'"), 1);
    assert_int_equal(rows("journal"), 3);
    store_watch(store, NULL, NULL);
}

TEST(a_little_room_is_enough_for_any_number_of_claims)
{
    bool saved = true;

    reopen();
    limit_files(100000);
    for (int i = 0; i < 40; i++) {
        store_put(store, "claim", "a", json_integer(i));
        saved &= synced();
    }
    limit_files(RLIM_INFINITY);
    assert_true(saved);
}

static void copy_as_after_a_kill(const char *name, Path to)
{
    uv_fs_t request;

    mkdir(to.text, 0700);
    assert_int_equal(uv_fs_copyfile(NULL, &request, path_in(rig.folder, name).text,
                                    path_in(to, name).text, 0, NULL),
                     0);
    uv_fs_req_cleanup(&request);
}

/* Leaves one claim, in the write-ahead log if `killed`, and no store. */
static void leave_a_claim(bool killed)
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

TEST(claims_are_read_from_a_full_disk)
{
    for (int killed = 0; killed <= 1; killed++) {
        leave_a_claim(killed);
        limit_files(0);
        reopen();
        limit_files(RLIM_INFINITY);
        assert_problem("state cannot be saved");
        assert_int_equal(number("claim", "battery"), 800);
    }
}

static void set_modes(mode_t files, mode_t folder)
{
    chmod(state_file().text, files);
    chmod(path_in(rig.folder, "state.db-wal").text, files);
    chmod(rig.folder.text, folder);
    chmod(path_in(rig.root, "a").text, 0755);
    chmod(rig.root.text, 0755);
}

TEST(claims_are_read_from_a_read_only_folder)
{
    for (int killed = 0; killed <= 1; killed++) {
        leave_a_claim(killed);
        set_modes(0444, 0555);
        be_unprivileged(true);
        reopen();
        be_unprivileged(false);
        set_modes(0600, 0700);
        assert_problem("state cannot be saved");
        assert_int_equal(number("claim", "battery"), 800);

        store_put(store, "claim", "battery", NULL);
        assert_true(synced());
        assert_int_equal(rows("records"), 0);
    }
}

TEST(a_folder_that_comes_late_is_merged_and_not_overwritten)
{
    Path parent = path_in(rig.root, "a"), away = path_in(rig.root, "away");

    reopen();
    store_put(store, "claim", "old", json_integer(1));
    store_put(store, "claim", "both", json_integer(1));
    append(0, 2);
    store_close(store);
    store = NULL;
    assert_int_equal(rename(parent.text, away.text), 0);
    close(creat(parent.text, 0600));

    reopen();
    assert_problem("Not a directory");
    store_put(store, "claim", "both", json_integer(2));
    append(2, 1);
    assert_false(synced());
    assert_int_equal(unlink(parent.text) || rename(away.text, parent.text), 0);
    assert_true(synced());
    assert_null(store_problem(store));
    reopen();
    assert_int_equal(number("claim", "old"), 1);
    assert_int_equal(number("claim", "both"), 2);
    assert_int_equal(rows("journal"), 3);
}

TEST(a_folder_that_is_removed_is_made_and_locked_again)
{
    Error error;

    reopen();
    store_put(store, "claim", "a", json_integer(1));
    assert_true(synced());
    remove_tree(rig.folder);
    store_put(store, "claim", "b", json_integer(2));
    assert_false(synced());
    assert_true(synced());
    assert_int_equal(rows("records"), 2);
    assert_null(store_open(&rig.loop, rig.clock, &rig.log, rig.folder.text, &error));
}

TEST(what_waits_for_a_dead_disk_is_bounded)
{
    reopen();
    limit_files(0);
    append(0, 1);
    bool saved = synced();
    limit_files(RLIM_INFINITY);
    assert_false(saved);
    for (int i = 0; i < 1000; i++) {
        store_put(store, "outbox", key_for(i).text, json_integer(i));
        store_put(store, "outbox", key_for(i).text, NULL);
        store_append(store, STORE_JOURNAL, MONDAY, json_sprintf("%10000d", i));
    }
    assert_int_equal(store->changes.count, 0);
    assert_null(mirror_find(&store->mirror, "outbox", "0"));
    assert_true(synced());
    assert_in_range(rows("journal"), 300, 420);
    assert_int_equal(rows("journal WHERE id = 1001"), 1);
    assert_contains(buffer_text(&rig.logged), "entries were dropped");
}

static void fill_and_close(void)
{
    reopen();
    for (int i = 0; i < 300; i++)
        store_put(store, "claim", key_for(i).text, json_sprintf("%100d", i));
    append(0, 500);
    store_close(store);
    store = NULL;
}

static size_t claim_count(void)
{
    json_t *claims = store_list(store, "claim");
    size_t count = json_object_size(claims);

    json_decref(claims);
    return count;
}

TEST(a_file_of_junk_is_set_aside_untouched)
{
    Buffer kept = { 0 };
    glob_t found;
    Error error;

    leave_a_claim(false);
    FILE *file = fopen(state_file().text, "w");
    fputs("this is no database", file);
    fclose(file);
    reopen();
    assert_problem("set aside as state.db.corrupt-");
    assert_true(synced());
    assert_int_equal(glob(path_in(rig.folder, "*.corrupt-*Z").text, 0, NULL, &found), 0);
    assert_true(text_read_file(found.gl_pathv[0], 100, &kept, &error));
    assert_string_equal(kept.data, "this is no database");
    globfree(&found);
    buffer_deinit(&kept);

    clock_advance(rig.clock, 59 * MINUTE);
    assert_problem("set aside");
    clock_advance(rig.clock, MINUTE);
    assert_null(store_problem(store));
}

TEST(claims_survive_the_loss_of_the_first_page)
{
    fill_and_close();
    scribble(state_file(), 0, 4096);
    reopen();
    assert_problem("set aside");
    assert_int_equal(claim_count(), 300);
    assert_int_equal(rows("journal"), 500);
    assert_int_equal(count_files(&rig, "*.copy*") + count_files(&rig, "*.new*"), 0);
}

/* A page holds about 35 of these claims. Only the table's root page leads to all of them. */
TEST(damage_to_any_page_costs_only_that_page)
{
    Path sound = path_in(rig.root, "sound");

    fill_and_close();
    copy_as_after_a_kill("state.db", sound);
    int64_t root = sql(state_file(), "SELECT rootpage FROM sqlite_master WHERE name = 'records'");
    for (off_t page = file_size(state_file()) / 4096; page > 1; page--) {
        rig.folder = sound;
        Path damaged = path_in(rig.root, key_for(page).text);
        copy_as_after_a_kill("state.db", damaged);
        rig.folder = damaged;
        scribble(state_file(), (page - 1) * 4096, 4096);
        reopen();
        size_t count = claim_count();
        assert_in_range(count, page == root ? 0 : 260, 300);
        assert_true(count == 300 || store_problem(store));
        store_put(store, "claim", "new", json_sprintf("%5000d", 1));
        append(500, 1);
        assert_true(synced());
        assert_int_equal(rows("records"), count + 1);
    }
}

TEST(a_file_that_is_cut_short_keeps_what_is_left)
{
    fill_and_close();
    assert_int_equal(truncate(state_file().text, file_size(state_file()) - 5000), 0);
    reopen();
    assert_problem("set aside");
    assert_int_equal(claim_count(), 300);
    assert_in_range(rows("journal"), 300, 499);
}

TEST(a_damaged_file_stays_until_there_is_room_to_save_its_claims)
{
    fill_and_close();
    sql(state_file(), "UPDATE records SET value = '{' WHERE key = '7'");
    limit_files(0);
    reopen();
    limit_files(RLIM_INFINITY);
    assert_int_equal(claim_count(), 299);
    assert_int_equal(count_files(&rig, "*.corrupt-*"), 0);
    assert_true(synced());
    assert_problem("set aside");
    reopen();
    assert_null(store_problem(store));
    assert_int_equal(claim_count(), 299);
}

TEST(a_disk_that_damages_everything_is_not_filled_with_copies)
{
    reopen();
    for (int i = 0; i < 8; i++) {
        sql(state_file(), "DROP TABLE IF EXISTS journal");
        append(i, 1);
        assert_int_equal(synced(), i < 5);
    }
    assert_problem("replace the disk");
    assert_int_equal(count_files(&rig, "*.corrupt-*[Z0-9]"), 5);
}

TEST(a_power_cut_between_the_renames_loses_nothing)
{
    leave_a_claim(false);
    assert_int_equal(rename(state_file().text, path_in(rig.folder, "state.db.new").text), 0);
    reopen();
    assert_int_equal(number("claim", "battery"), 800);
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

TEST(the_disk_ends_as_the_mirror_after_any_faults)
{
    int64_t expected[60];
    uint64_t seed = 4;

    memset(expected, 0xFF, sizeof(expected));
    reopen();
    for (int step = 0; step < 3000; step++) {
        unsigned key = random_below(&seed, COUNT_OF(expected)), dice = random_below(&seed, 100);
        expected[key] = dice % 2 ? step : -1;
        store_put(store, "k", key_for(key).text, dice % 2 ? json_integer(step) : NULL);
        if (dice < 3) {
            limit_files(dice ? RLIM_INFINITY : 0);
            synced();
            limit_files(RLIM_INFINITY);
        } else if (dice < 6) {
            clock_advance(rig.clock, SECOND);
        } else if (dice == 6) {
            reopen();
        }
    }
    reopen();
    for (size_t key = 0; key < COUNT_OF(expected); key++)
        assert_int_equal(number("k", key_for((int64_t)key).text), expected[key]);
}

#define CASE(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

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
        CASE(a_sync_gives_up_on_a_disk_that_hangs),
        CASE(a_full_disk_is_reported_and_loses_nothing),
        CASE(a_little_room_is_enough_for_any_number_of_claims),
        CASE(claims_are_read_from_a_full_disk),
        CASE(claims_are_read_from_a_read_only_folder),
        CASE(a_folder_that_comes_late_is_merged_and_not_overwritten),
        CASE(a_folder_that_is_removed_is_made_and_locked_again),
        CASE(what_waits_for_a_dead_disk_is_bounded),
        CASE(a_file_of_junk_is_set_aside_untouched),
        CASE(claims_survive_the_loss_of_the_first_page),
        CASE(damage_to_any_page_costs_only_that_page),
        CASE(a_file_that_is_cut_short_keeps_what_is_left),
        CASE(a_damaged_file_stays_until_there_is_room_to_save_its_claims),
        CASE(a_disk_that_damages_everything_is_not_filled_with_copies),
        CASE(a_power_cut_between_the_renames_loses_nothing),
        CASE(a_log_is_paged_across_memory_and_disk),
        CASE(reads_are_limited_and_can_be_cancelled),
        CASE(damage_that_a_reader_finds_is_repaired_from_memory),
        CASE(a_log_keeps_its_newest_hundred_thousand),
        CASE(format_1_can_be_read),
        CASE(a_later_format_is_refused_and_left_alone),
        CASE(migrations_run_once_and_all_or_none),
        CASE(the_disk_ends_as_the_mirror_after_any_faults),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

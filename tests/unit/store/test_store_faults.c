/* A disk that hangs, is full, is read-only or goes away. */
#include "fixture.h"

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

int main(void)
{
    const struct CMUnitTest tests[] = {
        CASE(a_sync_gives_up_on_a_disk_that_hangs),
        CASE(a_full_disk_is_reported_and_loses_nothing),
        CASE(a_little_room_is_enough_for_any_number_of_claims),
        CASE(claims_are_read_from_a_full_disk),
        CASE(claims_are_read_from_a_read_only_folder),
        CASE(a_folder_that_comes_late_is_merged_and_not_overwritten),
        CASE(a_folder_that_is_removed_is_made_and_locked_again),
        CASE(what_waits_for_a_dead_disk_is_bounded),
        CASE(the_disk_ends_as_the_mirror_after_any_faults),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

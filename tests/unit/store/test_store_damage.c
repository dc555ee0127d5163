/* A file that is damaged. */
#include "fixture.h"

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

int main(void)
{
    const struct CMUnitTest tests[] = {
        CASE(a_file_of_junk_is_set_aside_untouched),
        CASE(claims_survive_the_loss_of_the_first_page),
        CASE(damage_to_any_page_costs_only_that_page),
        CASE(a_file_that_is_cut_short_keeps_what_is_left),
        CASE(a_damaged_file_stays_until_there_is_room_to_save_its_claims),
        CASE(a_disk_that_damages_everything_is_not_filled_with_copies),
        CASE(a_power_cut_between_the_renames_loses_nothing),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

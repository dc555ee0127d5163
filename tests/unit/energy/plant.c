#include "plant.h"

#include "../../../engine/scenario/stand_ins.h"
#include "wattloop/db/database.h"
#include "wattloop/loader/loader.h"
#include "wattloop/services/dispatch.h"
#include "wattloop/services/history.h"

extern const Service service_history, service_energy;

Rig rig;
Engine *engine;
static Store *store;
static StandIns *stand_ins;

/* These take the C library's place: thousands of saves need not wait for a real disk. */
int fsync(UNUSED int fd)
{
    return 0;
}

int fdatasync(UNUSED int fildes)
{
    return 0;
}

static bool add_price_tags(Site *site, const Declaration *declaration, Error *error)
{
    const TagSpec spec = { .kind = TAG_NUMBER };

    return strcmp(declaration->keyword, "prices") != 0 ||
           (tags_add(site->tags, "prices.buy", &spec, error) != NO_TAG &&
            tags_add(site->tags, "prices.sell", &spec, error) != NO_TAG);
}

static const Service by_hand = {
    .keywords =
        (const Keyword[]){
            { "prices", false }, { "planner", false }, { "dashboard", false }, { NULL, false } },
    .declare = add_price_tags,
};

int plant_set_up(UNUSED void **state)
{
    rig_init(&rig);
    return 0;
}

int plant_tear_down(UNUSED void **state)
{
    limit_files(RLIM_INFINITY);
    plant_stop();
    rig_deinit(&rig);
    return 0;
}

void plant_begin(Services services, const char *text)
{
    static const Service *const lists[][4] = {
        [WITH_DISPATCH] = { &service_history, &service_dispatch, &service_energy },
        [WITH_BY_HAND] = { &service_history, &by_hand, &service_energy },
        [WITH_NO_ACCOUNTS] = { &service_history, &by_hand },
    };
    Error error;
    Site *site = site_load("site.lua", lists[services], (SiteOptions){ .text = text }, &error);

    if (!site)
        fail_msg("%s", error.text);
    if (engine) {
        engine_replace_site(engine, site);
        return;
    }
    store = store_open(&rig.loop, rig.clock, &rig.log, rig.folder.text, &error);
    stand_ins = stand_ins_new(rig.clock);
    engine = engine_new(&(EngineContext){ .loop = &rig.loop,
                                          .clock = rig.clock,
                                          .log = &rig.log,
                                          .store = store,
                                          .links = stand_ins_links(stand_ins) },
                        site, &error);
    stand_ins_announce(stand_ins);
}

void plant_wait(void)
{
    if (engine && engine_history(engine))
        history_wait(engine_history(engine));
    if (engine && engine_energy(engine))
        energy_wait(engine_energy(engine));
}

void plant_start(Services services, const char *site)
{
    plant_begin(services, site);
    plant_wait();
    clock_advance(rig.clock, 0);
    plant_wait();
}

void plant_stop(void)
{
    if (!engine)
        return;
    engine_free(engine);
    engine = NULL;
    stand_ins_free(stand_ins);
    store_close(store);
    uv_run(&rig.loop, UV_RUN_DEFAULT);
}

void plant_kill(void)
{
    static const Schema files[] = { { .file = "energy.db" }, { .file = "history.db" } };
    bool copied[COUNT_OF(files)];
    Database db;

    plant_wait();
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        database_init(&db, &files[i], rig.folder.text);
        assert_true(database_open_to_read(&db));
        copied[i] = db.handle && database_copy(&db, path_in(rig.root, files[i].file).text);
        database_deinit(&db);
    }
    plant_stop();
    for (size_t i = 0; i < COUNT_OF(files); i++)
        if (copied[i])
            assert_int_equal(rename(path_in(rig.root, files[i].file).text,
                                    path_in(rig.folder, files[i].file).text),
                             0);
}

void pass(Duration time)
{
    for (Duration step; time > 0; time -= step) {
        step = engine ? MIN_OF(time, MINUTE) : time;
        clock_advance(rig.clock, step);
        plant_wait();
    }
}

TagId tag_named(const char *name)
{
    Error error;
    TagId tag = tags_find(engine_site(engine)->tags, name, &error);

    if (tag == NO_TAG)
        fail_msg("%s", error.text);
    return tag;
}

void set_tag(TagId tag, double number)
{
    tags_set(engine_site(engine)->tags, tag, isnan(number) ? QUALITY_STALE : QUALITY_GOOD,
             VALUE_OF_REAL(number), clock_now(rig.clock), NEVER);
}

void set(const char *tag, double number)
{
    set_tag(tag_named(tag), number);
}

static void on_answer(void *context, Accounts *accounts, UNUSED bool disk_failed,
                      const Error *error)
{
    if (!accounts) {
        fail_msg("%s", error->text);
        return;
    }
    *(Accounts *)context = *accounts;
    *accounts = (Accounts){ 0 };
}

Accounts ask(WallTime from, WallTime to, AccountPeriod by)
{
    Accounts accounts = { 0 };

    assert_non_null(
        energy_query(engine_energy(engine), (AccountRange){ from, to, by }, on_answer, &accounts));
    plant_wait();
    return accounts;
}

double amount(AccountKey key, WallTime from, WallTime to)
{
    Accounts accounts = ask(from, to, BY_DAY);
    double sum = accounts_total(&accounts).amounts[key];

    free(accounts.items);
    return sum;
}

/* The accounts as a part of the controller, and what its other parts may ask of them. */
#include <math.h>

#include "keeper.h"

#define MAX_QUERIES 8

typedef struct EnergyService {
    Engine *engine;
    Energy *energy; /* NULL while the site has no power flow */
} EnergyService;

static void *create(Engine *engine)
{
    EnergyService *self = MEM_NEW(EnergyService);

    self->engine = engine;
    return self;
}

static bool has_flow(const Site *site)
{
    Sources *sources = sources_new(site, (FlowFilter){ 0 });
    bool any = sources->items.count > 0;

    sources_free(sources);
    return any;
}

static void turn_off(EnergyService *self)
{
    Energy *energy = self->energy;

    self->energy = NULL;
    keeper_free(energy);
}

static bool configure(void *context, Site *site, UNUSED Error *error)
{
    EnergyService *self = context;
    const char *folder = store_folder(engine_context(self->engine)->store);

    if (!folder || !has_flow(site)) {
        turn_off(self);
        keeper_alarm(self->engine, NULL);
        return true;
    }
    if (!self->energy)
        self->energy = keeper_new(self->engine, folder);
    live_follow(self->energy->live, site);
    return true;
}

static void destroy(void *context)
{
    turn_off(context);
    free(context);
}

const Service service_energy = {
    .schema = &energy_schema,
    .create = create,
    .configure = configure,
    .destroy = destroy,
};

Energy *engine_energy(const Engine *engine)
{
    const EnergyService *self = engine_service(engine, &service_energy);

    return self ? self->energy : NULL;
}

json_t *energy_totals(const Energy *energy)
{
    json_t *totals = json_object();

    /* A past that is still being filled in would look like a burst of energy. */
    for (AccountKey key = 0; energy && energy->phase == PHASE_LIVE && key <= ACCOUNT_FUEL; key++) {
        bool is_money = key == ACCOUNT_COST || key == ACCOUNT_SAVING || key == ACCOUNT_GAIN;
        double total = is_money ? energy->totals.sums[key] : energy->totals.highest[key];
        if (key != ACCOUNT_COVERAGE && isfinite(total))
            json_object_set_new(totals, account_key_name(key), json_real(total));
    }
    return totals;
}

json_t *energy_describe(Energy *energy)
{
    const Site *site = engine_site(energy->engine);
    WallTime now = live_now(energy->live);
    WallTime midnight = period_start(site->calendar.zone, BY_DAY, now);
    Account today = account_blank(midnight, period_end(site->calendar.zone, BY_DAY, midnight), now);
    Quarters quarters = keeper_unsaved(energy, now);
    WallTime since = MIN_OF(energy->since, quarters.count ? quarters.items[0].start : now);

    quarters_add_all(&quarters, &energy->recent);
    for (size_t i = 0; i < quarters.count && quarters.items[i].start < now; i++) {
        if (quarters.items[i].start < midnight)
            continue;
        Account part = quarter_account(&quarters.items[i]);
        account_add(&today, &part);
    }
    quarters_deinit(&quarters);
    return json_pack("{ss? ss so sb ss?}", "currency", *site->currency ? site->currency : NULL,
                     "since", wall_text(quarter_of(since)).text, "today", account_json(&today),
                     "filling",
                     energy->phase != PHASE_LIVE && !storage_fault_text(&energy->storage),
                     "problem", storage_fault_text(&energy->storage));
}

struct EnergyQuery {
    WorkerJob job;
    Energy *energy;
    Zone *zone;
    AccountRange range;
    WallTime now;
    Quarters unsaved;
    Accounts accounts;
    bool listed, disk_failed;
    Error error;
    EnergyAnswer *done;
    void *context;
};

/* The thread takes its jobs in order, so each piece is in just one of the three places. */
static void run_query(WorkerJob *job)
{
    EnergyQuery *query = CONTAINER_OF(job, EnergyQuery, job);
    Books *books = &query->energy->books;
    Database spare, *db = &books->db;

    database_init(&spare, &energy_schema, query->energy->folder);
    if (!db->handle || db->fault)
        database_open_to_read(db = &spare);
    quarters_add_all(&query->unsaved, &books->backlog);
    query->listed = books_accounts(db, &query->unsaved, query->zone, query->range, query->now,
                                   &query->accounts, &query->error);
    query->disk_failed = db->fault;
    if (db->fault)
        query->error = db->error;
    database_deinit(&spare);
}

static void on_answered(WorkerJob *job)
{
    EnergyQuery *query = CONTAINER_OF(job, EnergyQuery, job);
    bool sound = query->listed && !query->disk_failed;

    query->energy->waiting_queries--;
    if (query->done)
        query->done(query->context, sound ? &query->accounts : NULL, query->disk_failed,
                    &query->error);
    free(query->accounts.items);
    quarters_deinit(&query->unsaved);
    zone_free(query->zone);
    free(query);
}

EnergyQuery *energy_query(Energy *energy, AccountRange range, EnergyAnswer *done, void *context)
{
    if (energy->waiting_queries == MAX_QUERIES)
        return NULL;
    EnergyQuery *query = MEM_NEW(EnergyQuery);
    WallTime now = live_now(energy->live);
    *query = (EnergyQuery){ .job = { .run = run_query, .done = on_answered },
                            .energy = energy,
                            .zone = zone_copy(engine_site(energy->engine)->calendar.zone),
                            .range = range,
                            .now = now,
                            .unsaved = keeper_unsaved(energy, now),
                            .done = done,
                            .context = context };
    energy->waiting_queries++;
    worker_submit(energy->worker, &query->job);
    return query;
}

void energy_query_cancel(EnergyQuery *query)
{
    query->done = NULL;
}

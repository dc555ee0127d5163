/* Puts the parts together, in the order that makes a reload look like no interruption at all. */
#include "engine_private.h"

#include "wattloop/site/labels.h"

/* How long rules wait at a start for a tag's first value, before they are told that it is missing.
 */
#define FIRST_VALUES_TIMEOUT (10 * SECOND)
#define STOP_TIMEOUT (10 * SECOND)

/* One pass of the controller. Nothing in it waits. */
void engine_scan(Engine *engine)
{
    if (engine->scanning)
        return;
    engine->scanning = true;
    rules_run_due(engine->site->rules);
    if (!engine->keeps)
        outputs_reconcile(engine->outputs, rules_hold(engine->site->rules));
    timer_stop(&engine->scan_timer);
    engine->scanning = false;
    if (engine->stopped && site_devices_idle(engine->devices) &&
        (engine->keeps ? outputs_idle : outputs_stopped)(engine->outputs))
        timer_start(&engine->stop_timer, 0);
}

static void on_scan_timer(void *context)
{
    engine_scan(context);
}

static void wake(void *context)
{
    Engine *engine = context;

    if (!engine->scanning && !timer_running(&engine->scan_timer))
        timer_start(&engine->scan_timer, 0);
}

/* A reply is acted on at once. Stand-ins wait, so that a test can set several tags as one image. */
static void on_reported(void *context)
{
    Engine *engine = context;

    if (engine->context.links->polls && timer_running(&engine->scan_timer))
        engine_scan(engine);
}

static void on_online_changed(UNUSED void *context, SiteDevice *device)
{
    outputs_device_changed(device);
}

static void on_closing(UNUSED void *context, SiteDevice *device)
{
    outputs_device_closing(device);
}

static void emit(void *context, const Event *event)
{
    Engine *engine = context;

    for (size_t i = 0; i < engine->services.count; i++) {
        const RunningService *running = &engine->services.items[i];
        if (running->service->event)
            running->service->event(running->self, event);
    }
    if (engine->context.listener.emit)
        engine->context.listener.emit(engine->context.listener.context, event);
}

static bool disk_has_answered(const Engine *engine)
{
    return store_check_folder(engine->context.store, &(Error){ 0 });
}

/* What is wrong with a database, its service reports itself. */
static void start_databases(Engine *engine)
{
    engine->awaits_disk = false;
    for (size_t i = 0; i < engine->services.count; i++) {
        const RunningService *running = &engine->services.items[i];
        if (running->service->schema && running->service->configure)
            running->service->configure(running->self, engine->site, &(Error){ 0 });
    }
}

static void on_store_changed(void *context)
{
    Engine *engine = context;

    if (engine->awaits_disk && disk_has_answered(engine))
        start_databases(engine);

    alarms_set(engine->alarms, "wattloop.storage", ENGINE_OWNER, SEVERITY_CRITICAL,
               store_problem(engine->context.store));
}

static void stop_awaiting(void *context)
{
    TagTable *tags = ((Engine *)context)->site->tags;

    for (TagId tag = 0; tag < tags_count(tags); tag++)
        tags_await(tags, tag, false);
}

/* The engine and its services clear their own. */
static bool keep_alarm(void *context, const char *name, AlarmOwner owner)
{
    Engine *engine = context;

    if (owner.kind == OWNER_DEVICE)
        return site_devices_keep_alarm(engine->devices, name);
    if (owner.kind == OWNER_OUTPUT)
        return outputs_keep_alarm(engine->outputs, owner.name);
    return owner.kind == OWNER_SERVICE || rules_keep_alarm(engine->site->rules, name, owner);
}

/* Each is configured even if one fails, since the old site is about to go. */
static bool configure_services(Engine *engine, Error *error)
{
    bool ok = true;

    engine->awaits_disk = !disk_has_answered(engine);
    for (size_t i = 0; i < engine->services.count; i++) {
        const RunningService *running = &engine->services.items[i];
        Error problem;
        if (engine->awaits_disk && running->service->schema)
            continue;
        if (running->service->configure &&
            !running->service->configure(running->self, engine->site, &problem) && ok) {
            *error = problem;
            ok = false;
        }
    }
    return ok;
}

static void start_control(Engine *engine, const Site *old)
{
    Site *site = engine->site;

    alarms_configure(engine->alarms, site->alarm_policies.items, site->alarm_policies.count);
    if (engine->sensors)
        sensors_start(engine->sensors);
    site_devices_configure(engine->devices, site);
    outputs_configure(engine->outputs, site, engine->devices);
    if (engine->context.mode == ENGINE_RELEASE_ONLY)
        return;
    for (size_t i = 0; i < site->warnings.count; i++)
        log_warning(engine->context.log, "%s", site->warnings.items[i]);
    settings_start(engine, old);
    rules_start(site->rules, &(RulesHost){ .context = &engine->context,
                                           .alarms = engine->alarms,
                                           .outputs = engine->outputs,
                                           .devices = engine->devices,
                                           .events = { emit, engine },
                                           .wake = wake,
                                           .owner = engine });
    alarms_sweep(engine->alarms, keep_alarm, engine);
    for (size_t i = 0; i < site->dropped.count; i++)
        log_warning(engine->context.log, "dropped, since the site has no place for it: %s",
                    site->dropped.items[i]);
    timer_start(&engine->first_values_timer, FIRST_VALUES_TIMEOUT);
}

void engine_replace_site(Engine *engine, Site *site)
{
    Site *old = engine->site;
    Sensors *old_sensors = engine->sensors;
    Error error;

    rules_stop(old->rules);
    sensors_stop(old_sensors);
    outputs_forget_demands(engine->outputs);
    engine->site = site;
    tags_start(site->tags, engine->context.clock);
    engine->sensors = sensors_new(&engine->context, engine->alarms, site);
    engine->reload_incomplete = !configure_services(engine, &error);
    start_control(engine, old);
    sensors_free(old_sensors);
    site_free(old);
    alarms_set(engine->alarms, "wattloop.reload", ENGINE_OWNER, SEVERITY_WARNING,
               engine->reload_incomplete ? error.text : NULL);
    engine_scan(engine);
}

static void on_stop_timer(void *context)
{
    Engine *engine = context;
    void (*stopped)(void *) = engine->stopped;

    engine->stopped = NULL;
    stopped(engine->stopped_context);
}

static void create_services(Engine *engine)
{
    for (const Service *const *service = engine->site->services; *service; service++) {
        if (engine->context.mode == ENGINE_RELEASE_ONLY ||
            (!engine->context.loop && !(*service)->simulates))
            continue;
        void *self = (*service)->create ? (*service)->create(engine) : NULL;
        *VECTOR_PUSH(engine->services) = (RunningService){ *service, self };
    }
}

Engine *engine_new(const EngineContext *context, Site *site, Error *error)
{
    Engine *engine = MEM_NEW(Engine);
    Clock *clock = context->clock;

    engine->context = *context;
    engine->site = site;
    timer_init(&engine->scan_timer, clock, on_scan_timer, engine);
    timer_init(&engine->first_values_timer, clock, stop_awaiting, engine);
    timer_init(&engine->stop_timer, clock, on_stop_timer, engine);
    if (context->mode == ENGINE_RELEASE_ONLY)
        engine->scratch_store = store_new_volatile(clock);
    engine->alarms = alarms_new(clock, context->log,
                                engine->scratch_store ? engine->scratch_store : context->store,
                                (EventSink){ emit, engine });
    engine->outputs = outputs_new(&engine->context, engine->alarms, wake, engine);
    engine->devices = site_devices_new(&engine->context, engine->alarms,
                                       (SiteDeviceEvents){ .reported = on_reported,
                                                           .online_changed = on_online_changed,
                                                           .command_ended = wake,
                                                           .closing = on_closing,
                                                           .context = engine });
    tags_start(site->tags, clock);
    if (context->mode != ENGINE_RELEASE_ONLY)
        engine->sensors = sensors_new(&engine->context, engine->alarms, site);
    /* Services first, so that no event is lost. One that fails has an alarm, and tries again. */
    create_services(engine);
    if (!configure_services(engine, error) && !context->loop) {
        engine_free(engine);
        return NULL;
    }
    start_control(engine, NULL);
    alarms_set(engine->alarms, "wattloop.reload", ENGINE_OWNER, SEVERITY_WARNING, NULL);
    alarms_set(engine->alarms, "wattloop.start", ENGINE_OWNER, SEVERITY_CRITICAL, NULL);
    store_watch(context->store, on_store_changed, engine);
    on_store_changed(engine);
    return engine;
}

void engine_stop(Engine *engine, bool release, void (*done)(void *context), void *context)
{
    if (engine->stopping && !(engine->keeps && release))
        return;
    engine->stopping = true;
    engine->keeps = !release;
    engine->stopped = done;
    engine->stopped_context = context;
    timer_start(&engine->stop_timer, STOP_TIMEOUT);
    rules_stop(engine->site->rules);
    site_devices_cancel_commands(engine->devices);
    if (release)
        outputs_stop(engine->outputs);
    wake(engine);
}

void engine_free(Engine *engine)
{
    if (!engine)
        return;
    engine->stopping = true;
    store_watch(engine->context.store, NULL, NULL);
    reload_abandon(engine);
    rules_stop(engine->site->rules);
    sensors_stop(engine->sensors);
    while (engine->services.count > 0) {
        const RunningService *running = &engine->services.items[--engine->services.count];
        if (running->service->destroy)
            running->service->destroy(running->self);
    }
    site_devices_free(engine->devices);
    outputs_free(engine->outputs);
    sensors_free(engine->sensors);
    alarms_free(engine->alarms);
    site_free(engine->site);
    if (engine->scratch_store)
        store_close(engine->scratch_store);
    timer_stop(&engine->scan_timer);
    timer_stop(&engine->first_values_timer);
    timer_stop(&engine->stop_timer);
    free(engine->services.items);
    free(engine);
}

bool engine_stopping(const Engine *engine)
{
    return engine->stopping;
}

const EngineContext *engine_context(const Engine *engine)
{
    return &engine->context;
}

Site *engine_site(const Engine *engine)
{
    return engine->site;
}

Alarms *engine_alarms(const Engine *engine)
{
    return engine->alarms;
}

void *engine_service(const Engine *engine, const Service *service)
{
    for (size_t i = 0; i < engine->services.count; i++)
        if (engine->services.items[i].service == service)
            return engine->services.items[i].self;
    return NULL;
}

/* `row` may be NULL. */
static json_t *labelled(const Engine *engine, json_t *row, const char *name_key)
{
    if (row)
        site_add_labels(engine->site, json_string_value(json_object_get(row, name_key)), row);
    return row;
}

json_t *engine_describe_device(const Engine *engine, size_t index)
{
    return labelled(engine, site_devices_describe(engine->devices, index), "name");
}

json_t *engine_describe_rule(const Engine *engine, size_t index)
{
    return rules_describe(engine->site->rules, index);
}

json_t *engine_describe_output(const Engine *engine, size_t index)
{
    return labelled(engine, outputs_describe(engine->outputs, index), "tag");
}

static json_t *describe_all(const Engine *engine, json_t *(*describe)(const Engine *, size_t))
{
    json_t *list = json_array();

    for (json_t *item; (item = describe(engine, json_array_size(list)));)
        json_array_append_new(list, item);
    return list;
}

json_t *engine_describe_rules(const Engine *engine)
{
    return describe_all(engine, engine_describe_rule);
}

json_t *engine_describe_outputs(const Engine *engine)
{
    return describe_all(engine, engine_describe_output);
}

json_t *engine_describe_services(const Engine *engine)
{
    json_t *status = json_object();

    for (size_t i = 0; i < engine->services.count; i++) {
        const RunningService *running = &engine->services.items[i];
        if (running->service->describe)
            running->service->describe(running->self, status);
    }
    return status;
}

Value engine_demand(const Engine *engine, TagId tag)
{
    return outputs_target(engine->outputs, tag);
}

size_t engine_claim_count(const Engine *engine)
{
    return claims_count(engine->context.store);
}

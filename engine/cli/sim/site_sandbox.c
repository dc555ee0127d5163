#include "site_sandbox.h"

#include <stdio.h>
#include <string.h>

#include "wattloop/base/fields.h"
#include "wattloop/base/text.h"
#include "wattloop/services/list.h"

#define MAX_SIMULATED 1000
#define LOOPBACK "127.0.0.1:0"

static bool is_allowed(const SiteSandbox *sandbox, const char *keyword)
{
    const char *real;

    for (int i = 0; (real = option_text_at(sandbox->arguments, "real", i)); i++)
        if (strcmp(real, keyword) == 0)
            return true;
    return false;
}

/* By its keys as well, so that a new kind of declaration is cut off without being listed. */
static bool reaches_out(const Declaration *declaration)
{
    static const char *const keywords[] = { "webhook", "heartbeat",     "mqtt", "input",
                                            "http",    "modbus_server", NULL };

    for (const char *const *key = KEYS("url", "listen", "broker", "host"); *key; key++)
        if (json_object_get(declaration->settings, *key))
            return true;
    return text_index(keywords, declaration->keyword) >= 0;
}

/* Cheap nights and dear evenings, so that a planner has something to do. The fees stay. */
static void make_up_prices(Declaration *declaration)
{
    json_t *settings = json_pack("{s[{ss sf sf} {ss sf sf} {sf sf}]}", "tariff", "during",
                                 "00:00-06:00", "buy", 0.03, "sell", 0.03, "during", "17:00-21:00",
                                 "buy", 0.25, "sell", 0.25, "buy", 0.1, "sell", 0.1);

    for (const char *const *key = KEYS("buy_fee", "vat", "sell_fee", "sell_vat", "sell_price");
         *key; key++)
        if (json_object_get(declaration->settings, *key))
            json_object_set(settings, *key, json_object_get(declaration->settings, *key));
    json_decref(declaration->settings);
    declaration->settings = settings;
}

static void drop(Declaration *declaration)
{
    free(declaration->name);
    json_decref(declaration->settings);
}

static void tell(const SiteSandbox *sandbox, const Declaration *declaration, const char *what)
{
    const char *name = declaration->name;

    log_info(engine_context(sandbox->engine)->log, "%s%s%s%s %s", declaration->keyword,
             name ? " \"" : "", name ? name : "", name ? "\"" : "", what);
}

static void on_received(void *context, const char *name, const char *text)
{
    log_info(context, "webhook \"%s\" received: %s", name, text);
}

/* It keeps its format and what it is to hear of, and loses all that has to do with its address. */
static bool simulate_webhook(SiteSandbox *sandbox, Declaration *declaration)
{
    const EngineContext *context = engine_context(sandbox->engine);
    json_t *given = declaration->settings, *format = json_object_get(given, "format");
    Error error;

    if (strcmp(declaration->keyword, "webhook") != 0 || is_allowed(sandbox, "webhook") ||
        !(sandbox->receiver ||
          (sandbox->receiver = receiver_new(context->loop, on_received, context->log, &error))))
        return false;
    declaration->settings =
        json_pack("{so sO*}", "url",
                  json_sprintf("%s%s/simulated?chat_id=1", receiver_url(sandbox->receiver),
                               declaration->name),
                  "format", format);
    for (const char *const *key = KEYS("min_severity", "alarms", "except", "notifications",
                                       "capacity", "group", "escalate_after");
         *key; key++)
        if (json_object_get(given, *key))
            json_object_set(declaration->settings, *key, json_object_get(given, *key));
    json_decref(given);
    tell(sandbox, declaration, "is simulated: what it is sent shows here");
    return true;
}

static bool keep(SiteSandbox *sandbox, Declaration *declaration)
{
    if (!reaches_out(declaration) || is_allowed(sandbox, declaration->keyword) ||
        simulate_webhook(sandbox, declaration))
        return true;
    if (strcmp(declaration->keyword, "prices") == 0) {
        make_up_prices(declaration);
        tell(sandbox, declaration, "are made up");
        return true;
    }
    if (strcmp(declaration->keyword, "http") != 0)
        tell(sandbox, declaration, "is switched off");
    drop(declaration);
    return false;
}

static void cut_off(SiteSandbox *sandbox, Site *site)
{
    size_t kept = 0;

    for (size_t i = 0; i < site->declarations.count; i++)
        if (keep(sandbox, &site->declarations.items[i]))
            site->declarations.items[kept++] = site->declarations.items[i];
    site->declarations.count = kept;
    for (size_t i = 0; i < site->left_out.count; i++) {
        Declaration *declaration = &site->left_out.items[i];
        if (simulate_webhook(sandbox, declaration)) {
            *VECTOR_PUSH(site->declarations) = *declaration;
            continue;
        }
        if (strcmp(declaration->keyword, "prices") != 0 &&
            strcmp(declaration->keyword, "forecast") != 0)
            tell(sandbox, declaration,
                 is_allowed(sandbox, declaration->keyword)
                     ? "is switched off: it needs a variable that is not set"
                     : "is switched off");
        drop(declaration);
    }
    site->left_out.count = 0;
    if (!site_declaration(site, "http", 0))
        *VECTOR_PUSH(site->declarations) =
            (Declaration){ .keyword = "http",
                           .settings = json_pack("{ss}", "listen", sandbox->listen),
                           .file = site->path };
}

static bool same_member(const json_t *a, const json_t *b, const char *key)
{
    return json_equal(json_object_get(a, key), json_object_get(b, key));
}

/* Unset variables all read alike, so their devices each get a line of their own. */
static Sim *neighbour_of(const SiteSandbox *sandbox, const json_t *wanted)
{
    Sim *neighbour = NULL;
    size_t index;
    json_t *made;

    if (strstr(json_string_value(json_object_get(wanted, "line")), UNSET_VARIABLE))
        return NULL;
    json_array_foreach (sandbox->made, index, made) {
        if (!same_member(made, wanted, "line") || !same_member(made, wanted, "kind"))
            continue;
        if (same_member(made, wanted, "unit"))
            return NULL;
        neighbour = neighbour ? neighbour : sandbox->sims.all.items[index]->sim;
    }
    return neighbour;
}

static Sim *make_sim(SiteSandbox *sandbox, const DeclaredDevice *device, json_t *wanted,
                     Error *error)
{
    const EngineContext *context = engine_context(sandbox->engine);
    const DeviceConfig *declared = &device->config;
    char *link = mem_format("%s/line%zu", sandbox->folder, sandbox->sims.all.count + 1);
    json_t *options = sim_options_for(sandbox->arguments, device->name);
    SimConfig config = { .driver = json_string_value(json_object_get(wanted, "driver")),
                         .kind = declared->line.kind,
                         .address = declared->line.kind == LINE_SERIAL ? link : LOOPBACK,
                         .unit = declared->unit,
                         .options = options,
                         .wishes = declared->settings,
                         .beside = neighbour_of(sandbox, wanted) };
    Sim *sim = sim_new(context->loop, context->clock, &config, error);

    if (sim) {
        sim_set_add(&sandbox->sims, device->name, sim, false);
        json_array_append(sandbox->made, wanted);
    }
    json_decref(options);
    free(link);
    return sim;
}

/* A device keeps its simulator through reloads, until the end, since it may have to be released. */
static Sim *sim_for(SiteSandbox *sandbox, const DeclaredDevice *device, Error *error)
{
    const DeviceConfig *config = &device->config;
    json_t *wanted = json_pack("{ss sO si si ss}", "name", device->name, "driver",
                               json_object_get(config->settings, "driver"), "unit", config->unit,
                               "kind", config->line.kind, "line", config->line.address);
    Sim *sim = NULL;

    for (size_t i = 0; i < sandbox->sims.all.count; i++)
        if (json_equal(json_array_get(sandbox->made, i), wanted))
            sim = sandbox->sims.all.items[i]->sim;
    if (!sim && sandbox->sims.all.count >= MAX_SIMULATED)
        error_format(error, "", "more than the limit of %d simulated devices", MAX_SIMULATED);
    else if (!sim)
        sim = make_sim(sandbox, device, wanted, error);
    json_decref(wanted);
    return sim;
}

/* Even without a simulator it must not keep its address, since a reload goes on regardless. */
static bool redirect(SiteSandbox *sandbox, DeclaredDevice *device, Error *error)
{
    DeviceConfig *config = &device->config;
    const Sim *sim = sim_for(sandbox, device, error);

    for (const char *const *key = line_kind_keys; *key; key++)
        json_object_del(config->settings, *key);
    json_object_del(config->settings, "echo");
    json_object_del(config->settings, "rs485");
    config->line.echo = config->line.rs485 = false;
    config->line.kind = sim ? config->line.kind : LINE_SERIAL;
    json_t *address =
        sim ? json_string(sim_address(sim)) : json_sprintf("%s/none", sandbox->folder);
    json_object_set_new(config->settings, line_kind_keys[config->line.kind], address);
    config->line.address = json_string_value(address);
    return sim || error_prefix(error, "device \"%s\" cannot be simulated: ", device->name);
}

static void set_input(Site *site, TagId tag, Value value)
{
    tags_set(site->tags, tag, QUALITY_GOOD, value, NEVER, NEVER);
}

static bool configure(void *self, Site *site, Error *error)
{
    SiteSandbox *sandbox = self;
    const char *name;
    json_t *value;

    cut_off(sandbox, site);
    sandbox->whole = true;
    for (size_t i = 0; i < site->devices.count; i++)
        sandbox->whole &= redirect(sandbox, &site->devices.items[i], &sandbox->problem);
    json_object_foreach (sandbox->inputs, name, value)
        if (tags_find(site->tags, name, NULL) != NO_TAG)
            set_input(site, tags_find(site->tags, name, NULL), value_from_json(value));
    plant_stop(sandbox->sims.plant);
    timer_start(&sandbox->rewire, 0);
    *error = sandbox->problem;
    return sandbox->whole;
}

bool site_sandbox_wire(SiteSandbox *sandbox, Error *error)
{
    timer_stop(&sandbox->rewire);
    return plant_read_beside(sandbox->sims.plant, engine_site(sandbox->engine)->path, error) &&
           plant_start(sandbox->sims.plant, sandbox->engine, error);
}

void site_sandbox_unwire(SiteSandbox *sandbox)
{
    timer_stop(&sandbox->rewire);
    plant_stop(sandbox->sims.plant);
    sandbox->engine = NULL;
}

static void rewire(void *context)
{
    SiteSandbox *sandbox = context;
    Error error;

    if (!site_sandbox_wire(sandbox, &error))
        log_error(engine_context(sandbox->engine)->log, "the plant stands still: %s", error.text);
}

/* An input that is switched off has nothing else to give its tags a value. */
static bool other_tag(void *context, const char *name, Value *value, Error *error)
{
    SiteSandbox *sandbox = context;
    if (!sandbox->engine)
        return error_set(error, "the controller is restarting");
    Site *site = engine_site(sandbox->engine);
    TagId tag = tags_find(site->tags, name, error);

    if (tag == NO_TAG)
        return false;
    if (value->type == VALUE_NIL) {
        *value = tags_get(site->tags, tag)->value;
        return true;
    }
    if (tags_find_in(site->tags, tags_group_name(site->tags, tag), "online") == NO_TAG ||
        is_allowed(sandbox, "input"))
        return error_set(error, "%s is of no simulated device or input", name);
    if (!site_check_value(site, tag, *value, error))
        return false;
    json_object_set_new(sandbox->inputs, name, value_to_json(*value));
    set_input(site, tag, *value);
    return true;
}

static void *create(Engine *engine)
{
    SiteSandbox *sandbox = CONTAINER_OF(engine_site(engine)->services[0], SiteSandbox, service);

    sandbox->engine = engine;
    return sandbox;
}

void site_sandbox_init(SiteSandbox *sandbox, const Arguments *arguments, const char *folder,
                       Clock *clock)
{
    const char *listen = option_text(arguments, "listen");

    *sandbox = (SiteSandbox){ .service = { .create = create, .configure = configure },
                              .arguments = arguments,
                              .folder = folder,
                              .listen = listen ? listen : LOOPBACK,
                              .sims = { .other_tag = other_tag, .context = sandbox },
                              .made = json_array(),
                              .inputs = json_object() };
    *VECTOR_PUSH(sandbox->services) = &sandbox->service;
    for (const Service *const *service = all_services; *service; service++)
        *VECTOR_PUSH(sandbox->services) = *service;
    *VECTOR_PUSH(sandbox->services) = NULL;
    plant_new(clock, &sandbox->sims);
    timer_init(&sandbox->rewire, clock, rewire, sandbox);
}

void site_sandbox_stop(SiteSandbox *sandbox)
{
    timer_stop(&sandbox->rewire);
    plant_free(sandbox->sims.plant);
    sim_set_deinit(&sandbox->sims);
    receiver_free(sandbox->receiver);
}

void site_sandbox_deinit(SiteSandbox *sandbox)
{
    json_decref(sandbox->made);
    json_decref(sandbox->inputs);
    free(sandbox->services.items);
}

/* The real controller on a site's own files, with simulated devices and a state that is thrown
 * away. */
#include <stdio.h>
#include <string.h>

#include "../controller.h"
#include "../scratch.h"
#include "console.h"
#include "site_sandbox.h"
#include "wattloop/base/fields.h"
#include "wattloop/base/text.h"
#include "wattloop/loader/loader.h"
#include "wattloop/services/dispatch.h"
#include "wattloop/services/http.h"
#include "wattloop/services/list.h"

/* For the answer to reach whoever asked for a restart. */
#define ANSWER_TIME (200 * MILLISECOND)

/* The simulators live in this process, so a restart makes a new engine, and no new process. */
typedef struct Simulation {
    Controller controller;
    SiteSandbox sandbox;
    Restarter restarter;
    Site *next_site; /* from when a restart is accepted */
    void (*answer)(void *context, const Error *error);
    void *asker;
    Timer restart;
    char listen[64];
} Simulation;

static bool check_keyword(const char *word, Error *error)
{
    Suggestion suggestion = { .wrong = word };

    for (const Service *const *service = all_services; *service; service++) {
        for (const Keyword *keyword = (*service)->keywords; keyword && keyword->word; keyword++) {
            if (strcmp(keyword->word, word) == 0)
                return true;
            suggestion_offer(&suggestion, keyword->word);
        }
    }
    return error_set(error,
                     "--real takes a word of the site, such as webhook or prices, not \"%s\"%s",
                     word, suggestion.text);
}

static bool check_options(const Arguments *arguments, Error *error)
{
    const char *listen = option_text(arguments, "listen"), *real;
    struct sockaddr_in6 address;
    Endpoint endpoint;

    for (int i = 0; (real = option_text_at(arguments, "real", i)); i++)
        if (!check_keyword(real, error))
            return false;
    return !listen ||
           (endpoint_parse(listen, &endpoint, error) &&
            (uv_inet_pton(AF_INET, endpoint.host, &address) == 0 ||
             uv_inet_pton(AF_INET6, endpoint.host, &address) == 0)) ||
           error_set(error, "--listen takes an IP address and a port, such as 127.0.0.1:8080");
}

/* Such as "solar.soc", if the site has a tag that anyone would know. */
static TagName tag_to_try(const Site *site)
{
    for (const char *const *name = KEYS("soc", "power", "battery_voltage"); *name; name++) {
        for (size_t i = 0; i < site->devices.count; i++) {
            TagId tag = tags_find_in(site->tags, site->devices.items[i].name, *name);
            if (tag != NO_TAG)
                return tags_name(site->tags, tag);
        }
    }
    return (TagName){ "DEVICE.TAG" };
}

static void introduce(const SiteSandbox *sandbox)
{
    const Site *site = engine_site(sandbox->engine);

    for (size_t i = 0; i < site->devices.count; i++) {
        const DeviceConfig *config = &site->devices.items[i].config;
        printf("simulating %s: %s, unit %d on %s\n", site->devices.items[i].name,
               profile_name(config->profile), config->unit, config->line.address);
    }
    if (site->devices.count == 0)
        printf("%s declares no device, so there is nothing to simulate yet.\n", site->path);
    if (http_address(sandbox->engine))
        printf("Dashboard  %s#token=%s\n", http_address(sandbox->engine),
               http_token(sandbox->engine));
    printf("Also try   wattloop status --state %s\n", sandbox->folder);
    printf("Type an order here, such as %s=25, or help. Ctrl-C ends it.\n", tag_to_try(site).text);
    fflush(stdout);
}

static Site *load_site(const SiteSandbox *sandbox, Error *error)
{
    return site_load(option_text(sandbox->arguments, "site"), sandbox->services.items,
                     (SiteOptions){ .without_secrets = true }, error);
}

static void answer(Simulation *simulation, const Error *error)
{
    if (simulation->answer)
        simulation->answer(simulation->asker, error);
    simulation->answer = NULL;
}

static void on_restart_timer(void *context)
{
    Simulation *simulation = context;

    if (simulation->answer)
        timer_start(&simulation->restart, ANSWER_TIME);
    else
        controller_hand_over(&simulation->controller);
    answer(simulation, NULL);
}

static bool begin_restart(Restarter *restarter, void (*done)(void *context, const Error *error),
                          void *context, Error *error)
{
    Simulation *simulation = CONTAINER_OF(restarter, Simulation, restarter);

    if (simulation->next_site)
        return error_set(error, "a restart is under way");
    if (!(simulation->next_site = load_site(&simulation->sandbox, error)))
        return false;
    simulation->answer = done;
    simulation->asker = context;
    timer_start(&simulation->restart, 0);
    return true;
}

static bool start(Simulation *simulation, Error *error)
{
    Controller *controller = &simulation->controller;
    SiteSandbox *sandbox = &simulation->sandbox;

    if (!controller_open_store(controller, sandbox->folder, error))
        return false;
    Site *site = simulation->next_site;
    simulation->next_site = NULL;
    if (!controller_start(controller, site, false, error))
        return false;
    dispatch_assume_steady_past(controller->engine);
    return sandbox->whole || error_set(error, "%s", sandbox->problem.text);
}

/* So that an open dashboard finds the next engine. */
static void keep_port(Simulation *simulation)
{
    const char *address = http_address(simulation->controller.engine);

    if (address && !option_given(simulation->sandbox.arguments, "listen") &&
        sscanf(address, "http://%63[^/]", simulation->listen) == 1)
        simulation->sandbox.listen = simulation->listen;
}

/* Runs one engine to its end. True if that was for a restart. */
static bool run_engine(Simulation *simulation)
{
    Controller *controller = &simulation->controller;

    controller_run(controller);
    timer_stop(&simulation->restart);
    answer(simulation, &(Error){ .text = "the controller is stopping" });
    keep_port(simulation);
    site_sandbox_unwire(&simulation->sandbox);
    controller_end(controller);
    uv_run(&controller->loop, UV_RUN_NOWAIT);
    bool restarts = controller->hands_over;
    controller->stopped = controller->hands_over = false;
    return restarts;
}

static bool run_site(Simulation *simulation, Error *error)
{
    Controller *controller = &simulation->controller;
    SiteSandbox *sandbox = &simulation->sandbox;
    bool ok = true;

    controller->reloads = true;
    controller->context.without_secrets = true;
    controller->context.restarter = &simulation->restarter;
    if (!(simulation->next_site = load_site(sandbox, error)) || !start(simulation, error) ||
        !site_sandbox_wire(sandbox, error) ||
        !sim_set_prepare(&sandbox->sims, sandbox->arguments, error))
        return false;
    introduce(sandbox);
    Console *console = console_new(&controller->loop, &sandbox->sims);
    while (ok && run_engine(simulation))
        ok = start(simulation, error);
    console_free(console);
    return ok;
}

int simulate_site(const Arguments *arguments)
{
    Simulation simulation = { .restarter.begin = begin_restart };
    Controller *controller = &simulation.controller;
    Error error;

    if (!check_options(arguments, &error))
        return usage_error(arguments, "%s", error.text);
    char *folder = scratch_folder_new("sim", &error);
    if (!folder)
        return fail_with(&error);
    controller_init(controller, log_to_stderr(LEVEL_INFO));
    timer_init(&simulation.restart, controller->context.clock, on_restart_timer, &simulation);
    site_sandbox_init(&simulation.sandbox, arguments, folder, controller->context.clock);
    bool ran = run_site(&simulation, &error);
    site_free(simulation.next_site);
    controller_end(controller);
    site_sandbox_stop(&simulation.sandbox);
    controller_deinit(controller);
    site_sandbox_deinit(&simulation.sandbox);
    scratch_folder_free(folder);
    return ran ? EXIT_SUCCESS : fail_with(&error);
}

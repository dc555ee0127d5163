#include <signal.h>
#include <stdio.h>
#include <string.h>

#include "console.h"
#include "wattloop/base/text.h"
#include "wattloop/profile/registers.h"

#define LAST_UNIT 255

/* In the order of LineKind. */
static const Option line_options[] = {
    { "pty", "LINK", "be a serial line, on a pseudo-terminal that LINK points to", false },
    { "tcp", "HOST:PORT", "speak Modbus TCP; port 0 picks a free one", false },
    { "rtu-over-tcp", "HOST:PORT", "speak RTU on a socket, as behind a transparent gateway",
      false },
    { "udp", "HOST:PORT", "speak Modbus UDP", false },
    { "rtu-over-udp", "HOST:PORT", "speak RTU in datagrams", false },
    { "unit", "N", "its Modbus address (default: the device's own); or several: 1,4-6", false },
    { "baud", "N", "on a pseudo-terminal, answer at this speed only", false },
    { 0 },
};

static const Option device_options[] = {
    { "set", "TAG=VALUE", "start with this value; also holding.ADDRESS=WORD", true },
    { "option", "KEY=VALUE", "a variant of the device, such as events=2048 or slaves=8", true },
    { "fault", "FAULT", "misbehave, as in \"busy for 2s every 1m\"", true },
    { 0 },
};

static const Option site_options[] = {
    { "site", "SITE", "simulate all the devices of a site, and run it against them", false },
    { "real", "KEYWORD", "with --site: let webhook, prices, mqtt or the like reach out", true },
    { "listen", "ADDRESS:PORT", "with --site: for the dashboard (default: a free port)", false },
    { 0 },
};

typedef struct PlannedSim {
    char *driver;
    int unit; /* 0 for the device's own */
} PlannedSim;

typedef VECTOR(PlannedSim) PlannedSims;

static bool read_line(const Arguments *arguments, SimConfig *config, Error *error)
{
    Endpoint endpoint;
    int given = 0;

    for (LineKind kind = LINE_SERIAL; line_kind_keys[kind]; kind++) {
        if (!option_given(arguments, line_options[kind].name))
            continue;
        config->kind = kind;
        config->address = option_text(arguments, line_options[kind].name);
        given++;
    }
    if (given == 0 && strstr(arguments->words[0], ".lua"))
        return error_set(error,
                         "if that is a site, write --site %s; for a profile, give a line such as "
                         "--tcp 127.0.0.1:5020",
                         arguments->words[0]);
    if (given != 1)
        return error_set(error, "give one of --tcp, --rtu-over-tcp, --udp, --rtu-over-udp and "
                                "--pty, as in --tcp 127.0.0.1:5020");
    return config->kind == LINE_SERIAL || endpoint_parse(config->address, &endpoint, error);
}

static bool read_baud(const Arguments *arguments, SimConfig *config, Error *error)
{
    double baud = 0;

    if (!option_number(arguments, "baud", 1, 1e7, &baud, error))
        return false;
    config->baud = (int)baud;
    if (config->baud != baud)
        return error_set(error, "--unit and --baud take whole numbers");
    LineConfig line = { LINE_SERIAL, "pty", config->baud, .stop_bits = 1 };
    return !config->baud || line_config_check(&line, error);
}

/* `units` is such as "1,4-6", or NULL. */
static bool plan_units(PlannedSims *plans, const char *driver, int length, const char *units,
                       Error *error)
{
    if (!units)
        *VECTOR_PUSH(*plans) = (PlannedSim){ mem_format("%.*s", length, driver), 0 };
    for (char *end = (char *)units; end; end = *end ? end + 1 : NULL) {
        long first = strtol(end, &end, 10), last = *end == '-' ? strtol(end + 1, &end, 10) : first;
        if ((*end && *end != ',') || first < 1 || last < first || last > LAST_UNIT)
            return error_set(
                error, "units must be whole numbers from 1 to %d, as in 3 or 1,4-6, not \"%s\"",
                LAST_UNIT, units);
        for (long unit = first; unit <= last; unit++)
            *VECTOR_PUSH(*plans) = (PlannedSim){ mem_format("%.*s", length, driver), (int)unit };
        if (plans->count > LAST_UNIT)
            return error_set(error, "a line has at most %d units", LAST_UNIT);
    }
    return true;
}

static bool read_devices(const Arguments *arguments, PlannedSims *plans, Error *error)
{
    for (int i = 0; i < arguments->word_count; i++) {
        const char *word = arguments->words[i], *at = strrchr(word, '@');
        /* A path may have an @ of its own. */
        at = at && !strstr(at, ".lua") ? at : NULL;
        if (option_given(arguments, "unit") && (at || arguments->word_count > 1))
            return error_set(error, "--unit is for one driver; give each its own, as in sdm120@2");
        if (!plan_units(plans, word, at ? (int)(at - word) : (int)strlen(word),
                        at ? at + 1 : option_text(arguments, "unit"), error))
            return false;
    }
    return arguments->word_count > 0 ||
           error_set(error, "name a driver, or give --site and a site's file");
}

static bool check_pairs(const Arguments *arguments, const char *option, Error *error)
{
    const char *pair;

    for (int i = 0; (pair = option_text_at(arguments, option, i)); i++)
        if (!strchr(pair, '=') || !utf8_valid(pair, strlen(pair)))
            return error_set(error, "--%s takes NAME=VALUE, not \"%s\"", option, pair);
    return true;
}

static bool none_given(const Arguments *arguments, const Option *options, const char *why,
                       Error *error)
{
    for (; options->name; options++)
        if (option_given(arguments, options->name))
            return error_set(error, "--%s %s", options->name, why);
    return true;
}

static void on_signal(uv_signal_t *handle, UNUSED int number)
{
    uv_stop(handle->loop);
}

static void serve(uv_loop_t *loop, SimSet *sims, const PlannedSims *plans, LineKind kind,
                  uv_signal_t *signals)
{
    static const int numbers[] = { SIGINT, SIGTERM, SIGHUP };

    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        uv_signal_init(loop, &signals[i]);
        uv_signal_start(&signals[i], on_signal, numbers[i]);
    }
    for (size_t i = 0; i < sims->all.count; i++)
        printf("simulating %s, unit %s: --%s %s\n", plans->items[i].driver,
               sims->all.items[i]->name, kind == LINE_SERIAL ? "serial" : line_options[kind].name,
               sim_address(sims->all.items[i]->sim));
    fflush(stdout);
    Console *console = console_new(loop, sims);
    uv_run(loop, UV_RUN_DEFAULT);
    console_free(console);
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        uv_close((uv_handle_t *)&signals[i], NULL);
}

/* Options are addressed by unit, so it has to be known before the device is made. */
static int unit_of(const PlannedSim *plan)
{
    ProfileSet *profiles = profile_set_new();
    Error ignored;
    const Profile *profile = plan->unit ? NULL : profile_set_get(profiles, plan->driver, &ignored);
    int unit = profile ? profile_protocol(profile)->unit : plan->unit;

    profile_set_free(profiles);
    return unit;
}

static bool add_device(SimSet *sims, const Arguments *arguments, const PlannedSim *plan,
                       SimConfig config, uv_loop_t *loop, Clock *clock, Error *error)
{
    json_t *options = sim_options_for(arguments, value_text(VALUE_OF_INTEGER(unit_of(plan))).text);

    config.driver = plan->driver;
    config.unit = plan->unit;
    config.options = options;
    config.beside = sims->all.count ? sims->all.items[0]->sim : NULL;
    Sim *sim = sim_new(loop, clock, &config, error);
    json_decref(options);
    if (!sim && strcmp(error->word, "unit") == 0)
        error_reword(error, "%s; give one another, as in %s@2", error->text, plan->driver);
    if (sim)
        sim_set_add(sims, value_text(VALUE_OF_INTEGER(sim_unit(sim))).text, sim, true);
    return sim != NULL;
}

static int simulate(const Arguments *arguments, const PlannedSims *plans, const SimConfig *line)
{
    uv_signal_t signals[3];
    uv_loop_t loop;
    SimSet sims = { 0 };
    bool ready = true;
    Error error;

    uv_loop_init(&loop);
    Clock *clock = clock_new(&loop);
    for (size_t i = 0; ready && i < plans->count; i++)
        ready = add_device(&sims, arguments, &plans->items[i], *line, &loop, clock, &error);
    ready = ready && sim_set_prepare(&sims, arguments, &error);
    if (ready)
        serve(&loop, &sims, plans, line->kind, signals);
    sim_set_deinit(&sims);
    clock_free(clock);
    uv_run(&loop, UV_RUN_DEFAULT);
    uv_loop_close(&loop);
    return ready ? EXIT_SUCCESS : fail_with(&error);
}

static int run_line(const Arguments *arguments)
{
    SimConfig line = { 0 };
    PlannedSims plans = { 0 };
    Error error;
    bool sound = none_given(arguments, site_options, "needs --site", &error) &&
                 read_devices(arguments, &plans, &error) && read_line(arguments, &line, &error) &&
                 read_baud(arguments, &line, &error);
    int status =
        sound ? simulate(arguments, &plans, &line) : usage_error(arguments, "%s", error.text);

    for (size_t i = 0; i < plans.count; i++)
        free(plans.items[i].driver);
    free(plans.items);
    return status;
}

static int run(const Arguments *arguments)
{
    Error error;

    if (!check_pairs(arguments, "set", &error) || !check_pairs(arguments, "option", &error))
        return usage_error(arguments, "%s", error.text);
    if (!option_given(arguments, "site"))
        return run_line(arguments);
    if (arguments->word_count > 0)
        return usage_error(arguments, "with --site, the site names the drivers");
    if (!none_given(arguments, line_options, "does not go with --site", &error))
        return usage_error(arguments, "%s", error.text);
    return simulate_site(arguments);
}

const Command cli_sim = {
    .name = "sim",
    .group = GROUP_DEVICE,
    .usage = "DRIVER... (--tcp HOST:PORT | --pty LINK | ...) | --site SITE",
    .summary = "Simulate devices, or run a whole site against simulated ones",
    .details =
        "Several drivers share one line; give each its units, as in sdm630@1 sdm120@2-4.\n"
        "It prints where it listens and each write that it gets, until Ctrl-C. On standard\n"
        "input it takes TAG=VALUE, TAG, holding.ADDRESS=WORD (or input, coil, discrete),\n"
        "reboot, a fault, and answer, which ends all faults. A fault is silent, busy, late,\n"
        "frozen or deaf, and then any of: for 5s, after 10s, every 1m; and for late, by 2s.\n"
        "Start an order with \"UNIT:\", or a site's \"DEVICE:\", to address one device.\n"
        "A site's devices share a sun and a load: try plant.sun=0 or plant.load=2000. What you\n"
        "set stays so until `unset TAG`; a state of charge or a counter goes on from there.",
    .max_words = -1,
    .options = { line_options, device_options, site_options },
    .run = run,
};

/* The real controller, and in the same process a plant of simulated devices for it to run. */
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "../controller.h"
#include "../scratch.h"
#include "../sim/receiver.h"
#include "story.h"
#include "wattloop/base/embedded.h"
#include "wattloop/loader/loader.h"
#include "wattloop/modbus/line.h"
#include "wattloop/services/energy.h"
#include "wattloop/services/http.h"
#include "wattloop/services/list.h"

#define USUAL_PORT 8080

static const Option options[] = {
    { "for", "DURATION", "end by itself after this long, such as 30s", false },
    { "listen", "ADDRESS:PORT", "for the dashboard (default: 127.0.0.1:8080, or else a free port)",
      false },
    { 0 },
};

static const char introduction[] =
    "The wattloop demo. The devices and their history are simulated; the controller is the real\n"
    "one, and speaks Modbus to them over pseudo-terminals and loopback. One of its rules:\n"
    "\n"
    "    if hysteresis(\"low\", tags.solar.soc, { on = 30, off = 50 }) then\n"
    "      demand(\"battery.setpoint\", tags.settings.support_power)\n"
    "    end\n";

typedef struct Demo {
    Controller controller;
    char *folder;
    Story *story;
    Receiver *receiver;
    Instant started;
    Timer end;
} Demo;

static void say(void *context, const char *who, const char *message)
{
    Demo *demo = context;
    bool ours = strcmp(who, "wattloop") == 0 && isatty(STDOUT_FILENO) && !getenv("NO_COLOR");
    Duration elapsed = clock_now(demo->controller.context.clock) - demo->started;

    printf("%6.1f s  %s%-9s %s%s\n", duration_seconds(elapsed), ours ? "\033[1m" : "", who, message,
           ours ? "\033[0m" : "");
    /* As under `| head`: nobody is watching any more. */
    if (fflush(stdout) != 0)
        timer_start(&demo->end, 0);
}

/* The planner trims its battery all the time, which would drown the story. */
static void write_log(Log *log, LogLevel level, const char *line)
{
    const char *colon = strrchr(line, ':');
    bool routine = level < LEVEL_WARNING && ((colon && strcmp(colon, ": online") == 0) ||
                                             strstr(line, "for rule \"house\""));

    if (!routine)
        say(log->context, "wattloop", line);
}

static void on_webhook(void *context, UNUSED const char *name, const char *text)
{
    char *line = mem_format("received %s", text);

    say(context, "webhook", line);
    free(line);
}

static void on_end(void *context)
{
    controller_stop(&((Demo *)context)->controller);
}

/* From a file, so that it can be edited and reloaded while the demo runs. */
static Site *load_site(const Demo *demo, Error *error)
{
    const char *text = embedded_find("engine/cli/demo/site.lua")->data;
    char *path = mem_format("%s/site.lua", demo->folder);
    setenv("DEMO_WEBHOOK", receiver_url(demo->receiver), true);
    Site *site = story_save(demo->story, "site.lua", text, error)
                     ? site_load(path, all_services, (SiteOptions){ 0 }, error)
                     : NULL;

    free(path);
    return site;
}

static bool is_free(int port)
{
    int probe = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0), on = 1;
    struct sockaddr_in address;

    if (probe < 0)
        return false;
    uv_ip4_addr("127.0.0.1", port, &address);
    setsockopt(probe, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on));
    bool bound = bind(probe, (struct sockaddr *)&address, sizeof(address)) == 0;
    close(probe);
    return bound;
}

/* Sets DEMO_LISTEN. */
static bool choose_address(const char *given, Error *error)
{
    char usual[32];
    Endpoint endpoint;

    if (given && !endpoint_parse(given, &endpoint, error))
        return error_prefix(error, "--listen: ");
    snprintf(usual, sizeof(usual), "127.0.0.1:%d", !given && is_free(USUAL_PORT) ? USUAL_PORT : 0);
    setenv("DEMO_LISTEN", given ? given : usual, true);
    return true;
}

/* The accounts fill themselves from history, and should be whole when the page first opens. */
static bool make_past(Demo *demo, Error *error)
{
    const Engine *engine = demo->controller.engine;

    if (!story_seed_history(demo->story, engine_history(engine), engine_site(engine)->tags, error))
        return false;
    history_wait(engine_history(engine));
    energy_wait(engine_energy(engine));
    return true;
}

static bool start(Demo *demo, Error *error)
{
    Controller *controller = &demo->controller;
    Site *site;

    return (demo->folder = scratch_folder_new("demo", error)) &&
           (demo->receiver = receiver_new(&controller->loop, on_webhook, demo, error)) &&
           (demo->story = story_new(&controller->loop, controller->context.clock, demo->folder, say,
                                    demo, error)) &&
           controller_open_store(controller, demo->folder, error) &&
           (site = load_site(demo, error)) && controller_start(controller, site, false, error) &&
           (!http_problem(controller->engine) ||
            error_set(error, "%s", http_problem(controller->engine))) &&
           make_past(demo, error) && story_start(demo->story, controller->engine, error);
}

static void introduce(const Demo *demo)
{
    const Engine *engine = demo->controller.engine;

    printf("%s\n", introduction);
    printf("Dashboard  %s#token=%s\n", http_address(engine), http_token(engine));
    printf("Also try   wattloop why battery.setpoint --state %s\n\n", demo->folder);
    printf("Ctrl-C ends it, and removes that folder.\n\n");
    fflush(stdout);
}

static int run(const Arguments *arguments)
{
    Duration length = NEVER;
    Demo demo = { 0 };
    Error error;

    if (!option_duration(arguments, "for", &length, &error) ||
        !choose_address(option_text(arguments, "listen"), &error))
        return usage_error(arguments, "%s", error.text);
    controller_init(&demo.controller,
                    (Log){ .write = write_log, .context = &demo, .least = LEVEL_WARNING });
    demo.started = clock_now(demo.controller.context.clock);
    timer_init(&demo.end, demo.controller.context.clock, on_end, &demo);
    bool ok = start(&demo, &error);
    if (ok) {
        introduce(&demo);
        demo.controller.log.least = LEVEL_INFO;
        timer_start(&demo.end, length);
        controller_run(&demo.controller);
    }
    controller_end(&demo.controller);
    timer_stop(&demo.end);
    story_free(demo.story);
    receiver_free(demo.receiver);
    demo.controller.log.write = NULL;
    controller_deinit(&demo.controller);
    scratch_folder_free(demo.folder);
    return ok ? EXIT_SUCCESS : fail_with(&error);
}

const Command cli_demo = {
    .name = "demo",
    .group = GROUP_SITE,
    .usage = "[--for DURATION] [--listen ADDRESS:PORT]",
    .summary = "Run a simulated site with rules, alarms and the dashboard",
    .options = { options },
    .run = run,
};

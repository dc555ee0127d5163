/* The real controller, and in the same process a plant of simulated devices for it to run. */
#include <errno.h>
#include <ftw.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "../controller.h"
#include "plant.h"
#include "receiver.h"
#include "wattloop/embedded.h"
#include "wattloop/text.h"

static const Option options[] = {
    { "for", "DURATION", "end by itself after this long, such as 30s", false },
    { 0 },
};

static const char introduction[] =
    "The wattloop demo. The devices and their history are simulated; the controller is the real\n"
    "one, and speaks Modbus to them over pseudo-terminals and loopback. It runs this rule:\n"
    "\n"
    "    if hysteresis(\"low\", tags.solar.soc, { on = 30, off = 50 }) then\n"
    "      demand(\"battery.setpoint\", tags.settings.support_power)\n"
    "    end\n";

typedef struct Demo {
    Controller controller;
    char *folder;
    Plant *plant;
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

static void write_log(Log *log, UNUSED LogLevel level, const char *line)
{
    const char *colon = strrchr(line, ':');

    if (!colon || strcmp(colon, ": online") != 0)
        say(log->context, "wattloop", line);
}

static void on_webhook(void *context, const json_t *body)
{
    const json_t *data = json_object_get(body, "data");
    const char *alarm = json_string_value(json_object_get(data, "alarm"));
    char *line = mem_format(
        "received %s %s \"%s\"", value_text(value_from_json(json_object_get(body, "type"))).text,
        alarm ? alarm : "", value_text(value_from_json(json_object_get(data, "message"))).text);

    text_flatten(line);
    say(context, "webhook", line);
    free(line);
}

static void on_end(void *context)
{
    controller_stop(&((Demo *)context)->controller);
}

static bool make_folder(Demo *demo, Error *error)
{
    const char *parent = getenv("TMPDIR") && *getenv("TMPDIR") ? getenv("TMPDIR") : "/tmp";
    char *path = mem_format("%s/wattloop-demo-XXXXXX", parent);

    if (!mkdtemp(path)) {
        error_format(error, "", "cannot make a folder in %s: %s", parent, strerror(errno));
        free(path);
        return false;
    }
    demo->folder = path;
    return true;
}

static int remove_entry(const char *path, UNUSED const struct stat *status, UNUSED int type,
                        UNUSED struct FTW *walk)
{
    remove(path);
    return 0;
}

/* From a file, so that it can be edited and reloaded while the demo runs. */
static Site *load_site(const Demo *demo, Error *error)
{
    char *path = mem_format("%s/site.lua", demo->folder);
    FILE *file = fopen(path, "we");
    bool written = file && fputs(embedded_find("engine/cli/demo/site.lua")->data, file) >= 0;

    if ((file && fclose(file) != 0) || !written) {
        error_format(error, "", "%s: %s", path, strerror(errno));
        written = false;
    }
    Site *site = written ? site_load(path, (SiteOptions){ 0 }, error) : NULL;
    free(path);
    return site;
}

static bool start(Demo *demo, Error *error)
{
    Controller *controller = &demo->controller;
    Site *site;

    return make_folder(demo, error) &&
           (demo->receiver = receiver_new(&controller->loop, on_webhook, demo, error)) &&
           (demo->plant = plant_new(&controller->loop, controller->context.clock, demo->folder, say,
                                    demo, error)) &&
           controller_open_store(controller, demo->folder, error) &&
           (site = load_site(demo, error)) && controller_start(controller, site, false, error) &&
           plant_seed_history(demo->plant, engine_history(controller->engine), site->tags, error);
}

static void introduce(const Demo *demo)
{
    printf("%s\n", introduction);
    printf("Ctrl-C ends it, and removes %s.\n\n", demo->folder);
}

static int run(const Arguments *arguments)
{
    Duration length = NEVER;
    Demo demo = { 0 };
    Error error;

    if (!option_duration(arguments, "for", &length, &error))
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
    plant_free(demo.plant);
    receiver_free(demo.receiver);
    demo.controller.log.write = NULL;
    controller_deinit(&demo.controller);
    if (demo.folder)
        nftw(demo.folder, remove_entry, 8, FTW_DEPTH | FTW_PHYS | FTW_MOUNT);
    free(demo.folder);
    return ok ? EXIT_SUCCESS : fail_with(&error);
}

const Command cli_demo = {
    .name = "demo",
    .group = GROUP_SITE,
    .usage = "[--for DURATION]",
    .summary = "Run a simulated site with rules, alarms and the dashboard",
    .options = { options },
    .run = run,
};

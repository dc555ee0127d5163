#include "console.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "wattloop/base/fields.h"
#include "wattloop/base/text.h"

enum { MAX_FILE_SIZE = 1 << 20 };

struct Console {
    uv_poll_t watch;
    SimSet *sims;
    size_t length;
    char line[MAX_ORDER + 2];
};

static const char help[] = "TAG=VALUE       sets a tag, as in soc=25\n"
                           "TAG             prints it\n"
                           "silent for 30s  starts a fault; also busy, late, frozen or deaf\n"
                           "answer          ends all faults\n"
                           "reboot          acts as after a power cut\n"
                           "With several devices, start with the one that you mean, as in \"solar: "
                           "silent\" or \"2: soc\".\n";
static const char site_help[] =
    "plant.sun=0     sets the sun's power in W; also plant.load\n"
    "unset TAG       leaves a value that you have set to the simulation again\n";

/* For what is typed in the belief that this is a shell. False if it is none of that. */
static bool answer_stray(const Console *console, const char *line)
{
    if (text_index(KEYS("help", "?"), line) >= 0)
        printf("%s%s", console->sims->plant ? site_help : "", help);
    else if (text_index(KEYS("exit", "quit", "stop", "q"), line) >= 0)
        fputs("wattloop: to end the simulator, hold Ctrl and press C\n", stderr);
    else if (strncmp(line, "wattloop ", strlen("wattloop ")) == 0)
        fputs("wattloop: the simulator is still running here; type that in another terminal, or "
              "end this with Ctrl-C first\n",
              stderr);
    else
        return false;
    fflush(stdout);
    return true;
}

static void end_line(Console *console)
{
    Error error;

    console->line[console->length] = '\0';
    size_t mark = strncmp(console->line, "\xEF\xBB\xBF", 3) == 0 ? 3 : 0;
    const char *order =
        console->length > MAX_ORDER ? console->line : order_trim(console->line + mark);
    /* The manual's prompts get copied along. */
    order += strspn(order, ">$ ");
    if (*order && *order != '#' && !order_obey(console->sims, order, false, &error) &&
        !answer_stray(console, order))
        fprintf(stderr, "wattloop: %s\n", error.text);
    console->length = 0;
}

static void take(Console *console, const char *bytes, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (bytes[i] == '\n')
            end_line(console);
        else if (console->length <= MAX_ORDER)
            console->line[console->length++] = bytes[i];
    }
}

static void on_readable(uv_poll_t *watch, UNUSED int status, UNUSED int events)
{
    Console *console = CONTAINER_OF(watch, Console, watch);
    char bytes[4096];
    ssize_t count = read(STDIN_FILENO, bytes, sizeof(bytes));

    if (count > 0) {
        take(console, bytes, (size_t)count);
    } else if (count == 0 || (errno != EAGAIN && errno != EINTR)) {
        end_line(console);
        uv_poll_stop(watch);
    }
}

/* A file cannot be watched, and need not be. */
static void obey_file(Console *console)
{
    struct stat status;
    Buffer text = { 0 };
    Error error;

    if (fstat(STDIN_FILENO, &status) != 0 || !S_ISREG(status.st_mode))
        return;
    if (text_read_file("/dev/stdin", MAX_FILE_SIZE, &text, &error))
        take(console, text.data, text.length);
    else
        fprintf(stderr, "wattloop: %s\n", error.text);
    end_line(console);
    buffer_deinit(&text);
}

Console *console_new(uv_loop_t *loop, SimSet *sims)
{
    Console *console = MEM_NEW(Console);
    int flags = fcntl(STDIN_FILENO, F_GETFL);

    console->sims = sims;
    /* In the background of a shell, reading then fails instead of stopping the process. */
    signal(SIGTTIN, SIG_IGN);
    if (uv_guess_handle(STDIN_FILENO) != UV_FILE &&
        uv_poll_init(loop, &console->watch, STDIN_FILENO) == 0) {
        /* libuv has made it non-blocking, which on a terminal would affect the shell too. */
        fcntl(STDIN_FILENO, F_SETFL, flags);
        uv_poll_start(&console->watch, UV_READABLE, on_readable);
        return console;
    }
    obey_file(console);
    free(console);
    return NULL;
}

void console_free(Console *console)
{
    if (console)
        uv_close((uv_handle_t *)&console->watch, handle_free);
}

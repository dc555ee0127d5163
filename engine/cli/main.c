#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>

#include "cli.h"
#include "lists.h"
#include "wattloop/base/text.h"

#define COMMAND(name) extern const Command cli_##name;
COMMAND_LIST
#undef COMMAND

#define COMMAND(name) &cli_##name,
static const Command *const commands[] = { COMMAND_LIST NULL };

static void print_help(FILE *out)
{
    static const char *const headings[] = { "Run a site", "Operate it", "Work with one device",
                                            "Plan a battery" };

    fputs("wattloop: a rule engine and energy controller for Modbus devices\n\n"
          "Usage: wattloop COMMAND [ARGUMENT...]\n",
          out);
    for (size_t group = 0; group < COUNT_OF(headings); group++) {
        bool first = true;
        for (const Command *const *command = commands; *command; command++) {
            if ((*command)->group != group)
                continue;
            if (first)
                fprintf(out, "\n%s:\n", headings[group]);
            fprintf(out, "  %-10s %s\n", (*command)->name, (*command)->summary);
            first = false;
        }
    }
    fputs("\n`wattloop COMMAND --help` tells more; `wattloop --version` prints the version.\n"
          "New here? Try `wattloop demo`, and then the tutorial, docs/guides/tutorial.md.\n",
          out);
}

static int dispatch(int argc, char **argv)
{
    Suggestion suggestion = { .wrong = argv[0] };

    if (text_index((const char *[]){ "--help", "-h", "help", NULL }, argv[0]) >= 0) {
        if (argc > 1)
            return dispatch(2, (char *[]){ argv[1], "--help", NULL });
        print_help(stdout);
        return EXIT_SUCCESS;
    }
    if (strcmp(argv[0], "--version") == 0) {
        puts("wattloop " WATTLOOP_VERSION);
        return EXIT_SUCCESS;
    }
    for (const Command *const *command = commands; *command; command++) {
        if (strcmp((*command)->name, argv[0]) == 0)
            return command_main(*command, argc - 1, argv + 1);
        suggestion_offer(&suggestion, (*command)->name);
    }
    fprintf(stderr, "wattloop: unknown command \"%s\"%s\nTry `wattloop --help`.\n", argv[0],
            suggestion.text);
    return EXIT_USAGE;
}

int main(int argc, char **argv)
{
    if (argc < 2) {
        print_help(stderr);
        return EXIT_USAGE;
    }
    /* A peer that closes its socket must give an error, not end the process. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    int status = dispatch(argc - 1, argv + 1);
    if (fflush(stdout) != 0 || ferror(stdout)) {
        if (errno != EPIPE)
            fprintf(stderr, "wattloop: cannot write the output: %s\n", strerror(errno));
        return status ? status : EXIT_FAILURE;
    }
    return status;
}

#include <fnmatch.h>
#include <stdio.h>
#include <string.h>

#include "cli.h"
#include "wattloop/scenario/scenario.h"

static const Option options[] = {
    { "verbose", NULL, "show the controller's log, in virtual time", false },
    { 0 },
};

typedef struct Tally {
    unsigned passed, failed;
} Tally;

static void print_indented(const char *text)
{
    while (*text) {
        size_t length = strcspn(text, "\n");
        printf("        %.*s\n", (int)length, text);
        text += length + (text[length] != '\0');
    }
}

static void report(void *context, const ScenarioResult *result)
{
    Tally *tally = context;

    ++*(result->failure ? &tally->failed : &tally->passed);
    printf("%-5s %s\n", result->failure ? "FAIL" : "ok", result->name);
    if (result->failure)
        print_indented(result->failure);
    if (result->remark)
        printf("        note: something failed on the way, %s\n", result->remark);
    fflush(stdout);
}

static void write_log(UNUSED Log *log, UNUSED LogLevel level, const char *line)
{
    fprintf(stderr, "%s\n", line);
}

static bool is_named_as_test(const char *path)
{
    return fnmatch("*_test.lua", path, 0) == 0;
}

/* A file in the wrong place fails at its first word, which tells a beginner nothing. */
static int refuse(const Arguments *arguments, const char *file, const Error *error)
{
    const char *site = arguments->words[0];

    if (strcmp(site, file) == 0 || (is_named_as_test(site) && !is_named_as_test(file)))
        return usage_error(arguments, "name the site first, and then the file with its scenarios, "
                                      "as in: wattloop test site.lua site_test.lua");
    return fail_with(error);
}

static int run(const Arguments *arguments)
{
    Log log = { .write = option_given(arguments, "verbose") ? write_log : NULL };
    Tally tally = { 0 };
    Error error;

    for (int i = 1; i < arguments->word_count; i++)
        if (!scenarios_run(arguments->words[0], arguments->words[i], &log, report, &tally, &error))
            return refuse(arguments, arguments->words[i], &error);
    printf("%u passed, %u failed\n", tally.passed, tally.failed);
    return tally.failed ? EXIT_FAILURE : EXIT_SUCCESS;
}

const Command cli_test = {
    .name = "test",
    .group = GROUP_SITE,
    .usage = "SITE FILE...",
    .summary = "Run scenario tests of a site's rules, in virtual time",
    .details = "SITE is the site's file, and each FILE holds scenarios, as in:\n"
               "  wattloop test site.lua site_test.lua\n"
               "No device is touched, and nothing is sent or stored.",
    .min_words = 2,
    .max_words = -1,
    .options = { options },
    .run = run,
};

#include "cli.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "wattloop/base/fields.h"
#include "wattloop/base/text.h"
#include "wattloop/base/value.h"

#define EN_DASH "–"
#define EM_DASH "—"
#define DASH_SIZE (sizeof(EN_DASH) - 1)

/* The command's options as one list; NULL past its end. */
static const Option *option_at(const Command *command, size_t index)
{
    for (size_t list = 0; list < COUNT_OF(command->options); list++)
        for (const Option *option = command->options[list]; option && option->name; option++)
            if (index-- == 0)
                return option;
    return NULL;
}

static void print_help(const Command *command)
{
    const Option *option;

    printf("Usage: wattloop %s %s\n\n%s.\n", command->name, command->usage, command->summary);
    if (command->details)
        printf("\n%s\n", command->details);
    for (size_t i = 0; (option = option_at(command, i)); i++) {
        char left[64];
        snprintf(left, sizeof(left), "--%s %s", option->name, option->value ? option->value : "");
        printf("%s  %-26s %s\n", i ? "" : "\nOptions:\n", left, option->help);
    }
}

static const Option *find_option(const Command *command, const char *word, Error *error)
{
    char wrong[64], known[64];
    Suggestion suggestion = { .wrong = wrong };
    const Option *option;

    snprintf(wrong, sizeof(wrong), "%.*s", (int)strcspn(word, "="), word);
    for (size_t i = 0; (option = option_at(command, i)); i++) {
        snprintf(known, sizeof(known), "--%s", option->name);
        if (strcmp(known, wrong) == 0)
            return option;
        suggestion_offer(&suggestion, known);
    }
    error_format(error, "", "unknown option %s%s", wrong, suggestion.text);
    return NULL;
}

/* Takes the option at `*word`, and moves on to its value if that is the next word. */
static bool take_option(Arguments *arguments, char ***word, Error *error)
{
    const Option *option = find_option(arguments->command, **word, error);
    const char *equals = strchr(**word, '=');

    if (!option)
        return false;
    if (!option->repeats && option_given(arguments, option->name))
        return error_set(error, "--%s is given twice", option->name);
    if (!option->value && equals)
        return error_set(error, "--%s takes no value", option->name);
    const char *value = !option->value ? "" : equals ? equals + 1 : *++*word;
    if (!value)
        return error_set(error, "--%s needs a value: %s", option->name, option->value);
    arguments->given[arguments->given_count++] = (GivenOption){ option, value };
    return true;
}

/* Names it by its word in the usage, where that is a plain one. */
static int refuse_too_few(const Arguments *arguments)
{
    const char *word = arguments->command->usage;

    for (int i = 0; i < arguments->word_count && strchr(word, ' '); i++)
        word = strchr(word, ' ') + 1;
    int length = (int)strspn(word, "ABCDEFGHIJKLMNOPQRSTUVWXYZ=");
    bool is_site = strncmp(word, "SITE", strlen("SITE")) == 0;
    return usage_error(arguments, "an argument is missing%s%.*s%s", length ? ": " : "", length,
                       word, is_site ? ", the site's file, such as site.lua" : "");
}

/* Word processors and web pages turn two hyphens into a dash. */
static bool is_option_with_dash(const Command *command, const char *word)
{
    const Option *option;

    if (strncmp(word, EN_DASH, DASH_SIZE) != 0 && strncmp(word, EM_DASH, DASH_SIZE) != 0)
        return false;
    for (size_t i = 0; (option = option_at(command, i)); i++)
        if (strcmp(option->name, word + DASH_SIZE) == 0)
            return true;
    return strcmp("help", word + DASH_SIZE) == 0;
}

static int parse_and_run(Arguments *arguments, char **word)
{
    const Command *command = arguments->command;
    bool options_ended = false;
    Error error;

    for (; *word; word++) {
        if (!options_ended && is_option_with_dash(command, *word))
            return usage_error(arguments, "\"%s\" starts with a dash; type two hyphens: --%s",
                               *word, *word + DASH_SIZE);
        if (options_ended || (*word)[0] != '-' || !(*word)[1]) {
            arguments->words[arguments->word_count++] = *word;
        } else if (strcmp(*word, "--") == 0) {
            options_ended = true;
        } else if (strcmp(*word, "--help") == 0 || strcmp(*word, "-h") == 0) {
            print_help(command);
            return EXIT_SUCCESS;
        } else if (!take_option(arguments, &word, &error)) {
            return usage_error(arguments, "%s", error.text);
        }
    }
    if (arguments->word_count < command->min_words)
        return refuse_too_few(arguments);
    if (command->max_words >= 0 && arguments->word_count > command->max_words)
        return usage_error(arguments, "unexpected argument \"%s\"",
                           arguments->words[command->max_words]);
    return command->run(arguments);
}

int command_main(const Command *command, int argc, char **argv)
{
    Arguments arguments = { .command = command,
                            .argv = argv,
                            .argc = argc,
                            .words = mem_array((size_t)argc + 1, sizeof(char *)),
                            .given = mem_array((size_t)argc, sizeof(GivenOption)) };
    int status = parse_and_run(&arguments, argv);

    free(arguments.words);
    free(arguments.given);
    return status;
}

const char *option_text_at(const Arguments *arguments, const char *name, int index)
{
    for (int i = 0; i < arguments->given_count; i++)
        if (strcmp(arguments->given[i].option->name, name) == 0 && index-- == 0)
            return arguments->given[i].value;
    return NULL;
}

const char *option_text(const Arguments *arguments, const char *name)
{
    return option_text_at(arguments, name, 0);
}

bool option_given(const Arguments *arguments, const char *name)
{
    return option_text(arguments, name) != NULL;
}

bool option_number(const Arguments *arguments, const char *name, double least, double most,
                   double *number, Error *error)
{
    const char *text = option_text(arguments, name);

    if (!text)
        return true;
    Value value = value_parse(text);
    if (!value_is_number(value))
        return error_set(error, "--%s takes a number%s, not \"%s\"", name,
                         strchr(text, ',') ? " with a decimal point" : "", text);
    if (value_number(value) < least || value_number(value) > most)
        return error_set(error, "--%s must be from %.15g to %.15g, not %s", name, least, most,
                         text);
    *number = value_number(value);
    return true;
}

bool option_duration(const Arguments *arguments, const char *name, Duration *duration, Error *error)
{
    const char *text = option_text(arguments, name);

    return !text || duration_parse(text, duration) || duration_refuse(text, error) ||
           error_prefix(error, "--%s: ", name);
}

int usage_error(const Arguments *arguments, const char *format, ...)
{
    const Command *command = arguments->command;
    va_list list;

    fprintf(stderr, "wattloop %s: ", command->name);
    va_start(list, format);
    vfprintf(stderr, format, list);
    va_end(list);
    fprintf(stderr, "\nUsage: wattloop %s %s\nTry `wattloop %s --help`.\n", command->name,
            command->usage, command->name);
    return EXIT_USAGE;
}

int fail_with(const Error *error)
{
    fprintf(stderr, "%s\n", error->text);
    return EXIT_FAILURE;
}

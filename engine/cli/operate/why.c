#include <stdio.h>
#include <string.h>

#include "../table.h"
#include "operate.h"

static void show_value(const json_t *answer)
{
    const json_t *tag = json_object_get(answer, "tag"), *last = json_object_get(tag, "last");
    const char *name = text_of(answer, "name"), *unit = text_of(tag, "unit");
    const char *quality = text_of(tag, "quality");
    Phrase value = phrase_quantity(json_object_get(tag, "value"), unit);
    Phrase age = phrase_relative(json_object_get(tag, "time"));

    if (last)
        print_line("%s is stale; it was %s, %s", name, phrase_quantity(last, unit).text, age.text);
    else if (json_object_get(tag, "forced"))
        print_line("%s = %s (forced; that ends %s)", name, value.text,
                   phrase_relative(json_object_get(json_object_get(tag, "forced"), "until")).text);
    else if (strcmp(quality, "good") != 0)
        print_line("%s is %s", name, quality);
    else if (strcmp(text_of(tag, "source"), "device") == 0)
        print_line("%s = %s (read %s)", name, value.text, age.text);
    else
        print_line("%s = %s", name, value.text);
}

static void show_output(const json_t *output)
{
    const json_t *value = json_object_get(output, "value");
    const json_t *reported = json_object_get(output, "reported");
    const char *name = text_of(output, "tag"), *unit = text_of(output, "unit");
    const char *state = text_of(output, "state");
    Phrase report = phrase_quantity(reported, unit);

    if (strcmp(state, "held") == 0)
        print_line("%s = %s", name, phrase_quantity(value, unit).text);
    else if (!json_is_null(value))
        print_line("%s is to be %s; the device reports %s", name, phrase_quantity(value, unit).text,
                   report.text);
    else
        print_line("%s is %s%s%s", name, strcmp(state, "released") ? "being released" : state,
                   json_is_null(reported) ? "" : "; the device reports ",
                   json_is_null(reported) ? "" : report.text);
}

static void add_reading(TextTable *table, const char *name, const json_t *value, const char *unit)
{
    table_add(table, "  %s", name);
    table_add(table, "%s", phrase_quantity(value, unit).text);
}

/* The blocks of a rule that explains itself, or of a part, are its own business. */
static void show_rule(const json_t *rule, const json_t *units, bool all)
{
    const json_t *blocks = json_object_get(rule, "blocks"), *value;
    json_t *inputs = json_object_get(rule, "inputs");
    const char *name, *end = json_object_size(inputs) ? "read:" : "read no tag.";
    int line = (int)json_integer_value(json_object_get(rule, "line"));
    bool brief =
        !all && (*text_of(rule, "part") || json_is_object(json_object_get(rule, "explanation")));
    TextTable table = { .columns = 2 };

    putchar('\n');
    if (strcmp(text_of(rule, "kind"), "tag") == 0)
        print_line("Its function (%s:%d) %s", text_of(rule, "file"), line, end);
    else
        print_line("%s \"%s\" (%s:%d, priority %d) %s",
                   flag_of(rule, "interlock") ? "Interlock" : "Rule", text_of(rule, "name"),
                   text_of(rule, "file"), line,
                   (int)json_integer_value(json_object_get(rule, "priority")), end);
    json_object_foreach (inputs, name, value)
        add_reading(&table, name, value, text_of(units, name));
    for (size_t i = 0; !brief && i < json_array_size(blocks); i++) {
        const json_t *block = json_array_get(blocks, i);
        char *label = mem_format("%s \"%s\"", text_of(block, "kind"), text_of(block, "name"));
        add_reading(&table, label, json_object_get(block, "value"), "");
        free(label);
    }
    table_flush(&table, false);
    if (brief && json_array_size(blocks))
        puts("Add --all for its timers and latches.");
}

static void show_losers(const json_t *output)
{
    const json_t *lost = json_object_get(output, "lost");
    TextTable table = { .columns = 3, .right_aligned = 1U << 1 };

    if (json_array_size(lost))
        puts("\nDemands that lost:");
    for (size_t i = 0; i < json_array_size(lost); i++) {
        const json_t *demand = json_array_get(lost, i);
        table_add(&table, "  \"%s\"", text_of(demand, "rule"));
        table_add(&table, "%s",
                  phrase_quantity(json_object_get(demand, "value"), text_of(output, "unit")).text);
        table_add(&table, "priority %d",
                  (int)json_integer_value(json_object_get(demand, "priority")));
    }
    table_flush(&table, false);
}

static void show_stalled(const json_t *rules)
{
    TextTable table = { .columns = 2 };

    if (json_array_size(rules))
        puts("\nRules that cannot run now:");
    for (size_t i = 0; i < json_array_size(rules); i++) {
        const json_t *rule = json_array_get(rules, i);
        const char *error = text_of(rule, "error");
        table_add(&table, "  \"%s\"", text_of(rule, "name"));
        table_add(&table, *error ? "failed: %s%s" : "waiting for %s%s",
                  *error ? error : text_of(rule, "waiting_for"), phrase_fallback(rule));
    }
    table_flush(&table, false);
}

static void show_readers(const json_t *readers)
{
    if (json_array_size(readers))
        puts("\nRead by:");
    for (size_t i = 0; i < json_array_size(readers); i++)
        print_line("  \"%s\"", json_string_value(json_array_get(readers, i)));
}

static void show_labels(const json_t *answer)
{
    const char *label = text_of(json_object_get(answer, "tag"), "label");
    const json_t *device = json_object_get(answer, "device");
    Phrase place = phrase_labels(device);

    if (*label && *place.text)
        print_line("It is \"%s\", of %s%s.", label, text_of(device, "name"), place.text);
    else if (*label)
        print_line("It is \"%s\".", label);
    else if (*place.text)
        print_line("It belongs to %s%s.", text_of(device, "name"), place.text);
}

static void show_answer(const json_t *answer, bool all)
{
    const json_t *explanation = json_object_get(answer, "explanation");
    const json_t *output = json_object_get(answer, "output");
    const json_t *rule = json_object_get(answer, "rule"), *alarm = json_object_get(answer, "alarm");

    if (json_is_object(output))
        show_output(output);
    else
        show_value(answer);
    if (json_is_object(explanation))
        print_line("%s", phrase_explanation(explanation).text);
    show_labels(answer);
    print_line("%s", text_of(answer, "why"));
    if (json_is_object(alarm))
        print_line("Its alarm: %s (%s; %s).", text_of(alarm, "message"), text_of(alarm, "severity"),
                   phrase_alarm_state(alarm).text);
    if (json_is_object(rule))
        show_rule(rule, json_object_get(answer, "units"), all);
    show_losers(output);
    show_stalled(json_object_get(answer, "stalled"));
    show_readers(json_object_get(answer, "read_by"));
}

static void show(const json_t *answer)
{
    show_answer(answer, false);
}

static void show_all(const json_t *answer)
{
    show_answer(answer, true);
}

static int run(const Arguments *arguments)
{
    Error error;
    json_t *answer = operate_ask(arguments, "GET", NULL, &error, "why/%s", arguments->words[0]);

    return operate_finish(arguments, answer, option_given(arguments, "all") ? show_all : show,
                          &error);
}

static const Option own_options[] = {
    { "all", NULL, "also list the function blocks of a rule that explains itself", false },
    { 0 },
};

const Command cli_why = {
    .name = "why",
    .group = GROUP_OPERATE,
    .usage = "TAG [--all] [--state DIR] [--json]",
    .summary = "Say why a tag has its value",
    .details =
        "For an output: what the rule that won says of itself, the values that it read, and the\n"
        "demands that lost.",
    .min_words = 1,
    .max_words = 1,
    .options = { own_options, operate_options },
    .run = run,
};

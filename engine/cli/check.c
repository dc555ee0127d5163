#include <stdio.h>
#include <string.h>

#include "cli.h"
#include "wattloop/loader/loader.h"
#include "wattloop/rules/rules.h"
#include "wattloop/services/list.h"

/* Above this a line has too little room left for writes, retries and slow tags. */
#define BUSY_LINE 0.8

static const Option options[] = {
    { "strict", NULL, "take each warning as an error", false },
    { 0 },
};

static double load_of(const Site *site, const DeclaredDevice *device)
{
    size_t count = device->online_tag - device->first_tag;
    bool *wanted = mem_array(count, sizeof(bool));

    for (TagId index = 0; index < count; index++)
        wanted[index] = tags_get(site->tags, device->first_tag + index)->wanted;
    double load = device_config_load(&device->config, wanted);
    free(wanted);
    return load;
}

/* A line that is too busy is added to the site's warnings. */
static void describe_line(Site *site, size_t first, bool *shown, Buffer *text)
{
    const LineConfig *line = &site->devices.items[first].config.line;
    double load = 0;

    buffer_printf(text, "  %s:", line_config_text(line).text);
    for (size_t i = first; i < site->devices.count; i++) {
        const DeclaredDevice *device = &site->devices.items[i];
        if (shown[i] || device->config.line.kind != LINE_SERIAL ||
            !line_config_same_line(line, &device->config.line))
            continue;
        buffer_printf(text, "%s %s", i == first ? "" : ",", device->name);
        load += load_of(site, device);
        shown[i] = true;
    }
    buffer_printf(text, "; estimated load %.0f %%\n", 100 * load);
    if (load > BUSY_LINE)
        *VECTOR_PUSH(site->warnings) =
            mem_format("%s %s keep up (load %.0f %%); give its devices a longer `poll`, raise "
                       "`baud`, or move some to another line",
                       line->address, load > 1 ? "cannot" : "can barely", 100 * load);
}

static void describe_lines(Site *site, Buffer *text)
{
    bool *shown = mem_array(site->devices.count, sizeof(bool));

    for (size_t i = 0; i < site->devices.count; i++)
        if (!shown[i] && site->devices.items[i].config.line.kind == LINE_SERIAL)
            describe_line(site, i, shown, text);
    free(shown);
}

static void print_count(size_t count, const char *what, const char *after)
{
    printf("%zu %s%s%s", count, what, count == 1 ? "" : "s", after);
}

static void print_summary(const Site *site)
{
    printf("%s is valid: ", site->path);
    print_count(site->devices.count, "device", ", ");
    print_count(tags_count(site->tags), "tag", ", ");
    print_count(rules_count(site->rules, TASK_RULE), "rule", ", ");
    print_count(rules_count(site->rules, TASK_SCHEDULE), "schedule", "\n");
}

static void print_notes(const char *notes)
{
    for (const char *end; (end = strchr(notes, '\n')); notes = end + 1)
        printf("note: %.*s\n", (int)(end - notes), notes);
}

static int report(Site *site, bool strict, const char *notes)
{
    Buffer lines = { 0 };

    describe_lines(site, &lines);
    for (size_t i = 0; i < site->warnings.count; i++)
        fprintf(stderr, "%s: %s\n", strict ? "error" : "warning", site->warnings.items[i]);
    bool passes = !strict || !site->warnings.count;
    if (passes) {
        print_summary(site);
        fputs(buffer_text(&lines), stdout);
    }
    print_notes(notes);
    buffer_deinit(&lines);
    return passes ? EXIT_SUCCESS : EXIT_FAILURE;
}

static int run(const Arguments *arguments)
{
    Buffer notes = { 0 };
    Error error;
    Site *site =
        site_load(arguments->words[0], all_services, (SiteOptions){ .notes = &notes }, &error);
    int status = site ? report(site, option_given(arguments, "strict"), buffer_text(&notes))
                      : fail_with(&error);

    site_free(site);
    buffer_deinit(&notes);
    return status;
}

const Command cli_check = {
    .name = "check",
    .group = GROUP_SITE,
    .usage = "SITE [--strict]",
    .summary = "Validate a site, touching no device",
    .details =
        "It warns of what is probably wrong in a rule, also in a branch that has not run yet,\n"
        "and estimates how busy each serial line will be.",
    .min_words = 1,
    .max_words = 1,
    .options = { options },
    .run = run,
};

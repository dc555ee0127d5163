#include "report.h"

#include <stdio.h>

#include "../period.h"
#include "wattloop/base/embedded.h"
#include "wattloop/services/inventory.h"

#define USUAL_PERIOD (30 * DAY)

static const char *site_name(const Report *report)
{
    const char *name = entry_text(report->inventory, "name");

    return *name ? name : "Site";
}

static bool read_site(Report *report, const Arguments *arguments, Error *error)
{
    report->inventory = inventory_read(report->folder, error);
    if (!report->inventory)
        return false;
    report->site.labels = json_object_get(report->inventory, "labels");
    report->site.calendar.zone = option_zone(arguments, report->inventory, error);
    if (!json_object_size(report->inventory))
        html(&report->gaps, "<li>The site’s name, time zone, labels and energy counters are not on "
                            "record. The controller saves them at its next start.</li>\n");
    return report->site.calendar.zone != NULL;
}

static bool read_period(Report *report, const Arguments *arguments, WallTime now, Error *error)
{
    const Zone *zone = report->site.calendar.zone;

    report->to = now;
    if (!option_time(arguments, "to", zone, &report->to, error))
        return false;
    report->from = MIN_OF(report->to, now) - USUAL_PERIOD;
    if (!option_time(arguments, "from", zone, &report->from, error))
        return false;
    if (report->from >= now)
        return error_set(error, "--from is in the future; it is now %s",
                         page_time(report, now).text);
    if (report->from >= report->to)
        return error_set(error, "--from must be earlier than --to, which is not included");
    if (report->to > now)
        html(&report->gaps,
             "<li>The period that was asked for runs until %s. This report ends when it was "
             "made.</li>\n",
             page_time(report, report->to).text);
    report->to = MIN_OF(report->to, now);
    return true;
}

/* For the foot of each printed page. Within a style sheet, only this kind of escape holds. */
static void add_css_text(Buffer *out, const char *text)
{
    for (; *text; text++)
        if ((unsigned char)*text < 0x80)
            buffer_printf(out, "\\%06x ", *text);
        else
            buffer_add(out, text, 1);
}

static void add_head(Buffer *out, const Report *report)
{
    char *title =
        mem_format("%s, %s to %s", site_name(report), page_time(report, report->from).text,
                   page_time(report, report->to).text);

    html(out,
         "<!doctype html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n"
         "<meta name=\"viewport\" content=\"width=device-width\">\n"
         "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; "
         "style-src 'unsafe-inline'\">\n<title>%s</title>\n<style>\n",
         title);
    buffer_printf(out, "%s@page { @bottom-left { content: \"",
                  embedded_find("engine/cli/report/report.css")->data);
    add_css_text(out, title);
    html(out, "\"; } }\n</style>\n</head>\n");
    free(title);
}

static void print_page(const Report *report, WallTime now)
{
    Buffer top = { 0 };

    add_head(&top, report);
    html(&top,
         "<body>\n<header>\n<p class=\"hint\">Site report</p>\n<h1>%s</h1>\n"
         "<p>From <b>%s</b> up to <b>%s</b>. Times are in %s.</p>\n"
         "<p class=\"hint\">Made on %s by wattloop %s, from the controller’s own records.</p>\n"
         "</header>\n",
         site_name(report), page_time(report, report->from).text,
         page_time(report, report->to).text, zone_name(report->site.calendar.zone),
         page_time(report, now).text, WATTLOOP_VERSION);
    printf("%s<div class=\"figures\">\n%s</div>\n", top.data, buffer_text(&report->figures));
    if (report->gaps.length)
        printf("<aside>\n<h3>What is not known</h3>\n<ul>\n%s</ul>\n</aside>\n", report->gaps.data);
    printf("%s<footer><p>Checked by</p><p>Date</p><p>Signature</p></footer>\n</body>\n</html>\n",
           buffer_text(&report->page));
    buffer_deinit(&top);
}

static int make_report(Report *report, const Arguments *arguments)
{
    WallTime now = system_wall();
    Error error;

    if (!read_site(report, arguments, &error))
        return fail_with(&error);
    if (!read_period(report, arguments, now, &error))
        return usage_error(arguments, "%s", error.text);
    if (!report_alarms(report, &error) || !report_tests(report, &error))
        return fail_with(&error);
    report_readings(report);
    report_energy(report);
    print_page(report, now);
    return EXIT_SUCCESS;
}

static int run(const Arguments *arguments)
{
    char *folder = store_folder_for(option_text(arguments, "state"));
    Report report = { .folder = folder };
    int status = make_report(&report, arguments);

    buffer_deinit(&report.page);
    buffer_deinit(&report.figures);
    buffer_deinit(&report.gaps);
    zone_free(report.site.calendar.zone);
    json_decref(report.inventory);
    free(folder);
    return status;
}

static const Option options[] = {
    { "state", "DIR", "the controller's state folder", false },
    { "from", "TIME", "a date, a time, or how long ago (default: 30 days before --to)", false },
    { "to", "TIME", "up to this time, and not including it (default: now)", false },
    { "timezone", "ZONE", "for the options and the page (default: the site's)", false },
    { 0 },
};

const Command cli_report = {
    .name = "report",
    .group = GROUP_OPERATE,
    .usage = "[--from TIME] [--to TIME] [OPTIONS] > FILE.html",
    .summary = "Write a page to print: alarms, tests, time online and energy",
    .details = "Works whether or not the controller is running. The page needs no other file.\n"
               "Open it in a browser, and print it or save it as a PDF.\n"
               "\n"
               "  wattloop report --from 2026-01-01 --to 2026-02-01 > january.html",
    .options = { options },
    .run = run,
};

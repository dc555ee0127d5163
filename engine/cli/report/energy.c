/* The report's section from the energy accounts. */
#include <stdio.h>

#include "../accounts.h"
#include "report.h"

/* A longer period is shown by the month. */
#define MOST_DAYS (62 * DAY)

/* Its first two rows are the headings and their units. */
static void add_table(Report *report, const TextTable *table, bool has_total)
{
    char *const *cells = table->cells.items;
    size_t columns = table->columns, count = table->cells.count;

    html(&report->page, "<table>\n<thead><tr>");
    for (size_t i = 0; i < columns; i++)
        html(&report->page, "<th class=\"%s\">%s<small>%s</small></th>", i ? "number" : "",
             i ? cells[i] : "Period", cells[columns + i]);
    html(&report->page, "</tr></thead>\n<tbody>\n");
    for (size_t row = 2 * columns; row < count; row += columns) {
        const char *cell = has_total && row + columns == count ? "<td class=\"%s\"><b>%s</b></td>"
                                                               : "<td class=\"%s\">%s</td>";
        html(&report->page, "<tr>");
        for (size_t i = 0; i < columns; i++)
            html(&report->page, cell, i ? "number" : "", cells[row + i]);
        html(&report->page, "</tr>\n");
    }
    page_close_table(report);
}

static void add_accounts(Report *report, const Accounts *accounts, AccountPeriod by)
{
    const char *currency = entry_text(report->inventory, "currency");
    TextTable table = accounts_table(accounts, by, report->site.calendar.zone, currency);
    Buffer remarks = { 0 };

    accounts_remark(&remarks, accounts, currency);
    html(
        &report->page,
        "<h2>Energy accounts</h2>\n<p class=\"hint\">Each amount is for the share of the time that "
        "is covered. %s</p>\n",
        buffer_text(&remarks));
    add_table(report, &table, accounts->count > 1);
    table_clear(&table);
    buffer_deinit(&remarks);
}

void report_energy(Report *report)
{
    AccountRange range = { report->from, report->to,
                           report->to - report->from > MOST_DAYS ? BY_MONTH : BY_DAY };
    Accounts accounts = { 0 };
    Error error;

    if (!energy_is_kept(report->folder))
        return;
    if (!energy_read(report->folder, report->site.calendar.zone, range, &accounts, &error)) {
        fprintf(stderr, "wattloop: %s\n", error.text);
        html(&report->gaps, "<li>The energy accounts cannot be read.</li>\n");
    } else if (accounts.count) {
        add_accounts(report, &accounts, range.by);
    }
    free(accounts.items);
}

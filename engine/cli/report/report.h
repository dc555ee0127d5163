/* What the sections of a report share: the period, the site's names, and the page being written. */
#pragma once

#include "wattloop/base/text.h"
#include "wattloop/services/history.h"
#include "wattloop/site/site.h"

typedef struct Report {
    const char *folder;
    json_t *inventory;
    Site site;         /* only its zone and its labels */
    WallTime from, to; /* `to` is not included, and is no later than the present */
    Buffer page;       /* the sections */
    Buffer figures;    /* for the top of the first page */
    Buffer gaps;       /* list items: what the records cannot tell */
} Report;

/* Each adds its sections. */
bool report_alarms(Report *report, Error *error);
bool report_tests(Report *report, Error *error);
/* A history that cannot be read is one of the gaps. */
void report_readings(Report *report);
/* Likewise for the accounts. A site that has none gets no section. */
void report_energy(Report *report);

/* Knows %s, which is always escaped, and %zu. */
void html(Buffer *out, const char *markup, ...) PRINTF_LIKE(2, 3);
/* A heading that starts with > is of a column of numbers. The list ends with NULL. */
void page_open_table(Report *report, const char *const *headings);
#define PAGE_TABLE(report, ...) page_open_table(report, (const char *const[]){ __VA_ARGS__, NULL })
void page_close_table(Report *report);
/* A cell for a device, or what begins with one: its label, and below that its location and name. */
void page_name_cell(Report *report, const char *name);
/* Two cells: whose alarm it is, and what it says. */
void page_alarm_cells(Report *report, const char *name, const char *message, Severity severity);
void page_figure(Report *report, size_t count, const char *one, const char *several, bool bad);
/* `oldest` is the first entry that the log still has. */
void page_note_trimmed(Report *report, const char *log, const json_t *oldest);

/* In the site's zone. A time that the clocks showed twice gets its offset. */
TimeText page_time(const Report *report, WallTime time);
/* "2 d 3 h 5 min", "4 min 10 s" */
TimeText page_span(Duration span);

/* "" if there is none. */
const char *entry_text(const json_t *entry, const char *key);
WallTime entry_time(const Report *report, const json_t *entry, const char *key);

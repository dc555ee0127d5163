/* The routes that read from the disk, on other threads: the logs, history and the energy accounts.
 */
#include <errno.h>
#include <string.h>

#include "log_view.h"
#include "routes.h"
#include "wattloop/csv/cell.h"
#include "wattloop/services/energy.h"
#include "wattloop/services/history.h"
#include "wattloop/store/query.h"

#define DEFAULT_POINTS 500
#define CSV_PAGE 500
#define LAST_UNIX_SECOND 253402300799.0 /* of the year 9999 */

static const char *given(const Exchange *exchange, const char *name)
{
    const char *text = exchange_parameter(exchange, name);

    return text && *text ? text : NULL;
}

static bool read_integer(const Exchange *exchange, const char *name, int64_t most, int64_t *integer,
                         Error *error)
{
    const char *text = given(exchange, name);
    char *end;

    if (!text)
        return true;
    errno = 0;
    *integer = strtoll(text, &end, 10);
    return (!*end && !errno && *integer >= 1 && *integer <= most) ||
           error_set(error, "%s must be a whole number from 1 to %lld", name, (long long)most);
}

/* A + that was not encoded arrives as a space: "2026-01-05T07:00:00 01:00". */
static bool parse_date(const Zone *zone, const char *text, WallTime *time, Error *error)
{
    char mended[64];

    text_copy(mended, sizeof(mended), text);
    char *space = strchr(mended, 'T') ? strrchr(mended, ' ') : NULL;
    if (space)
        *space = '+';
    return zone_parse_time(zone, mended, time, error);
}

static bool read_time(const Exchange *exchange, const char *name, WallTime *time, Error *error)
{
    const char *text = given(exchange, name);
    Duration ago;

    if (!text)
        return true;
    if (*text == '-' && duration_parse(text + 1, &ago)) {
        *time = clock_wall(exchange->api->clock) - ago;
        return true;
    }
    Value number = value_parse(text);
    if (!value_is_number(number))
        return parse_date(exchange_site(exchange)->calendar.zone, text, time, error) ||
               error_prefix(error, "%s: ", name);
    if (!(value_number(number) >= 0 && value_number(number) <= LAST_UNIX_SECOND))
        return error_set(error, "%s: a number counts seconds since 1970, not milliseconds", name);
    *time = (WallTime)(value_number(number) * SECOND);
    return true;
}

typedef struct Page {
    StoreLog log;
    LogRange range;
    json_t *terms;
    LogRead *read;
    json_t *entries;
    size_t written;
    bool more, headed;
} Page;

static void write_entry(Exchange *exchange)
{
    Page *page = exchange->work;
    json_t *entry = json_array_get(page->entries, page->written);

    if (!page->written)
        buffer_printf(&exchange->output, "{\"entries\":[");
    if (entry) {
        exchange_write(exchange, page->written++ ? "," : "", json_incref(entry), "");
        return;
    }
    exchange_write(exchange, "],\"more\":", json_boolean(page->more), "}\n");
    exchange_end(exchange);
}

static void on_page(void *context, json_t *entries, bool more)
{
    Exchange *exchange = context;
    Page *page = exchange->work;

    json_decref(page->entries);
    page->entries = json_incref(entries);
    page->read = NULL;
    page->written = 0;
    page->more = more;
    exchange_wake(exchange);
}

static bool read_page(Exchange *exchange)
{
    Page *page = exchange->work;
    LogFilter filter = { json_object_size(page->terms) ? log_terms_pass : NULL, page->terms };

    exchange->state = EXCHANGE_WAITING;
    page->read = store_search_log(engine_context(exchange->api->engine)->store, page->log,
                                  page->range, filter, on_page, exchange);
    return page->read != NULL;
}

/* A file has every entry, so it goes on from page to page. */
static void write_csv_row(Exchange *exchange)
{
    Page *page = exchange->work;
    json_t *entry = json_array_get(page->entries, page->written++);

    if (!page->headed) {
        exchange->type = "text/csv; charset=utf-8";
        log_csv_heading(&exchange->output, page->log);
        page->headed = true;
    }
    if (entry) {
        page->range.before = json_integer_value(json_object_get(entry, "id"));
        log_csv_row(&exchange->output, page->log, exchange_site(exchange), entry);
    } else if (!page->more) {
        exchange_end(exchange);
    } else if (!read_page(exchange)) {
        exchange_break(exchange);
    }
}

static void release_page(Exchange *exchange)
{
    Page *page = exchange->work;

    if (page->read)
        store_read_cancel(page->read);
    json_decref(page->entries);
    json_decref(page->terms);
}

static bool wants_csv(const Exchange *exchange)
{
    const char *format = given(exchange, "format");

    return format && strcmp(format, "csv") == 0;
}

static bool check_format(const Exchange *exchange, Error *error)
{
    const char *format = given(exchange, "format");

    return !format || wants_csv(exchange) || strcmp(format, "json") == 0 ||
           error_set(error, "format must be json or csv");
}

static bool read_log_query(const Exchange *exchange, Page *page, bool csv, Error *error)
{
    int64_t limit = 0;

    if (!check_format(exchange, error) || !read_time(exchange, "from", &page->range.from, error) ||
        !read_time(exchange, "to", &page->range.to, error) ||
        !read_integer(exchange, "before", INT64_MAX, &page->range.before, error) ||
        !read_integer(exchange, "limit", MAX_LOG_PAGE, &limit, error))
        return false;
    page->range.limit = csv ? CSV_PAGE : (size_t)limit;
    page->terms = log_terms_read(exchange, error);
    return page->terms != NULL;
}

static void get_log(Exchange *exchange, StoreLog which)
{
    bool csv = wants_csv(exchange);
    Page *page =
        exchange_continue(exchange, csv ? write_csv_row : write_entry, release_page, sizeof(Page));
    Error error;

    page->log = which;
    if (!read_log_query(exchange, page, csv, &error))
        exchange_refuse(exchange, HTTP_BAD_REQUEST, "%s", error.text);
    else if (!read_page(exchange))
        exchange_refuse(exchange, HTTP_BUSY, "too many reads are waiting for the disk");
}

void get_journal(Exchange *exchange)
{
    get_log(exchange, STORE_JOURNAL);
}

void get_alarm_history(Exchange *exchange)
{
    get_log(exchange, STORE_ALARM_LOG);
}

typedef struct Chart {
    HistoryQuery *query;
    HistoryView view; /* a copy */
    size_t written;
} Chart;

/* All but the points, and the brace that would close it. */
static void write_heading(Exchange *exchange, const HistoryView *view)
{
    HistoryView empty = *view;

    empty.count = 0;
    json_t *heading = history_view_json(&empty);
    json_object_del(heading, "points");
    json_object_set_new(
        heading, "to",
        json_string(wall_text(view->start + (Duration)view->count * view->step).text));
    exchange_write(exchange, "", heading, "");
    exchange->output.length--;
    buffer_printf(&exchange->output, ",\"points\":[");
}

static void write_point(Exchange *exchange)
{
    Chart *chart = exchange->work;

    if (!chart->written)
        write_heading(exchange, &chart->view);
    if (chart->written < chart->view.count) {
        exchange_write(exchange, chart->written ? "," : "",
                       history_point_json(&chart->view, chart->written), "");
        chart->written++;
        return;
    }
    buffer_printf(&exchange->output, "]}\n");
    exchange_end(exchange);
}

/* A tag that the site no longer has may still have a past. */
static void on_view(void *context, const HistoryView *view)
{
    Exchange *exchange = context;
    Chart *chart = exchange->work;

    chart->query = NULL;
    if (!view->known && exchange_find_tag(exchange, exchange->subject) == NO_TAG)
        return;
    chart->view = *view;
    chart->view.points = mem_array(view->count, sizeof(HistoryPoint));
    for (size_t i = 0; i < view->count; i++) {
        chart->view.points[i] = view->points[i];
        chart->view.points[i].text = mem_strdup(view->points[i].text);
    }
    exchange_wake(exchange);
}

static void release_chart(Exchange *exchange)
{
    Chart *chart = exchange->work;

    if (chart->query)
        history_query_cancel(chart->query);
    for (size_t i = 0; i < chart->view.count; i++)
        free(chart->view.points[i].text);
    free(chart->view.points);
}

static HistoryQuery *ask(Exchange *exchange, History *history, Error *error)
{
    WallTime to = clock_wall(exchange->api->clock);
    int64_t points = DEFAULT_POINTS;

    if (!read_time(exchange, "to", &to, error))
        return NULL;
    WallTime from = to - DAY;
    if (!read_time(exchange, "from", &from, error) ||
        !read_integer(exchange, "points", MAX_HISTORY_POINTS, &points, error))
        return NULL;
    return history_query(history, exchange->subject, from, to, (size_t)points, on_view, exchange,
                         error);
}

void get_history(Exchange *exchange)
{
    Chart *chart = exchange_continue(exchange, write_point, release_chart, sizeof(Chart));
    History *history = engine_history(exchange->api->engine);
    Error error;

    exchange->state = EXCHANGE_WAITING;
    if (!history)
        exchange_refuse(exchange, HTTP_NOT_FOUND, "this site keeps no history");
    else if (!(chart->query = ask(exchange, history, &error)))
        exchange_refuse(exchange, HTTP_BAD_REQUEST, "%s", error.text);
}

typedef struct AccountsReply {
    EnergyQuery *query;
    Accounts accounts;
    size_t written;
} AccountsReply;

static void write_account(Exchange *exchange)
{
    AccountsReply *reply = exchange->work;

    if (reply->written < reply->accounts.count) {
        json_t *account = account_json(&reply->accounts.items[reply->written]);
        exchange_write(exchange, reply->written++ ? "," : "[", account, "");
        return;
    }
    buffer_printf(&exchange->output, "%s]\n", reply->written ? "" : "[");
    exchange_end(exchange);
}

static void write_account_row(Exchange *exchange)
{
    AccountsReply *reply = exchange->work;

    if (!reply->written) {
        exchange->type = "text/csv; charset=utf-8";
        for (const char *const *column = account_columns; *column; column++)
            buffer_printf(&exchange->output, "%s%c", *column, column[1] ? ',' : '\n');
    }
    if (reply->written == reply->accounts.count) {
        exchange_end(exchange);
        return;
    }
    json_t *row = account_csv_row(&reply->accounts.items[reply->written++],
                                  exchange_site(exchange)->calendar.zone);
    csv_add_line(&exchange->output, account_columns, row);
    json_decref(row);
}

static void on_accounts(void *context, Accounts *accounts, bool disk_failed, const Error *error)
{
    Exchange *exchange = context;
    AccountsReply *reply = exchange->work;

    reply->query = NULL;
    if (!accounts) {
        exchange_refuse(exchange, disk_failed ? HTTP_BUSY : HTTP_BAD_REQUEST, "%s", error->text);
        return;
    }
    reply->accounts = *accounts;
    *accounts = (Accounts){ 0 };
    exchange_wake(exchange);
}

static void release_accounts(Exchange *exchange)
{
    AccountsReply *reply = exchange->work;

    if (reply->query)
        energy_query_cancel(reply->query);
    free(reply->accounts.items);
}

static bool read_range(const Exchange *exchange, AccountRange *range, Error *error)
{
    const char *by = given(exchange, "by");
    int period = by ? text_index(account_period_names, by) : BY_DAY;

    if (period < 0)
        return error_set(error, "by must be hour, day, month or year");
    *range = (AccountRange){ NEVER, NEVER, (AccountPeriod)period };
    return check_format(exchange, error) && read_time(exchange, "from", &range->from, error) &&
           read_time(exchange, "to", &range->to, error) &&
           (account_range_is_sound(*range) ||
            error_set(error, "from must be earlier than to, which is not included"));
}

void get_energy(Exchange *exchange)
{
    AccountsReply *reply =
        exchange_continue(exchange, wants_csv(exchange) ? write_account_row : write_account,
                          release_accounts, sizeof(AccountsReply));
    Energy *energy = engine_energy(exchange->api->engine);
    AccountRange range;
    Error error;

    exchange->state = EXCHANGE_WAITING;
    if (!read_range(exchange, &range, &error))
        exchange_refuse(exchange, HTTP_BAD_REQUEST, "%s", error.text);
    else if (!energy)
        exchange_refuse(exchange, HTTP_NOT_FOUND,
                        "this site keeps no energy accounts, since it has no power flow");
    else if (!(reply->query = energy_query(energy, range, on_accounts, exchange)))
        exchange_refuse(exchange, HTTP_BUSY, "too many reads are waiting for the disk");
}

/*
 * A file is read again when it changes, and replaces all that was known. A reply is laid over what
 * was known and kept in the store, so that a restart or an outage loses no prices. A failed attempt
 * loses nothing either way.
 */
#include "feed.h"

#include <math.h>
#include <string.h>
#include <sys/stat.h>

#include "feed_quota.h"
#include "forecast_history.h"
#include "wattloop/base/background.h"
#include "wattloop/runtime/retry.h"

#define RECORD_KIND "feed"
#define TARIFF_STEP (15 * MINUTE)
#define MAX_REPLY_SIZE ((size_t)4 * 1024 * 1024)
#define KEPT_BEFORE (2 * DAY)
#define KEPT_AHEAD (15 * DAY)
#define MAX_KEPT 5000
#define FIRST_RETRY MINUTE
/* What is stored lasts for a while, so a short outage is no news. */
#define ALARM_DELAY HOUR

typedef struct FileVersion {
    int64_t inode, size, seconds, nanoseconds;
} FileVersion;

/* The parsing of a file or a reply. */
typedef struct Parse {
    BackgroundWork background;
    SeriesKind kind;
    char *name, *column, *sell_column;
    Zone *zone;
    ReadOptions options;
    Buffer reply;
    FileVersion version;
    bool unchanged, ok;
    Series series;
    ReadReport report;
    Error error;
} Parse;

struct Feed {
    FeedSource source;
    FeedHost host;
    Feed *selling; /* or NULL */
    char *doubts;  /* those that were last logged */
    Series series;
    Retry retry; /* its timer starts every attempt */
    FeedQuota quota;
    ForecastHistory history;
    Timer history_timer;
    Fetch *fetch;
    Parse *parse;
    FileVersion version;
    WallTime fetched;
    bool starting, for_tomorrow;
};

static WallTime wall_now(const Feed *feed)
{
    return clock_wall(feed->host.context->clock);
}

static bool is_calibrated(const Feed *feed)
{
    return feed->source.calibrate || feed->series.is_irradiance;
}

static void add_to_history(void *context)
{
    Feed *feed = context;

    if (!is_calibrated(feed))
        return;
    forecast_history_add(&feed->history, wall_now(feed), &feed->series);
    timer_start(&feed->history_timer, HOUR);
}

static json_t *number_or_null(double number)
{
    return isnan(number) ? json_null() : json_real(number);
}

/*
 * { source, fetched, slots: [[start, end, buy, load_kw, pv_kw, sell]] }, in Unix seconds. Slots of
 * irradiance are under that name, so that a release that knows none cannot take them for power.
 */
static void save(const Feed *feed)
{
    json_t *slots = json_array();

    for (size_t i = 0; i < feed->series.count; i++) {
        const Slot *slot = &feed->series.items[i];
        json_array_append_new(slots,
                              json_pack("[IIoooo]", (json_int_t)(slot->start / SECOND),
                                        (json_int_t)(slot->end / SECOND), number_or_null(slot->buy),
                                        number_or_null(slot->load_kw), number_or_null(slot->pv_kw),
                                        number_or_null(slot->sell)));
    }
    store_put(feed->host.context->store, RECORD_KIND, feed_source_keyword(feed->source.kind),
              json_pack("{sI sI so}", "source", (json_int_t)feed->source.identity, "fetched",
                        (json_int_t)(feed->fetched / SECOND),
                        feed->series.is_irradiance ? "irradiance" : "slots", slots));
}

static double number_at(const json_t *row, size_t index)
{
    return value_number(value_from_json(json_array_get(row, index)));
}

static void restore(Feed *feed)
{
    json_t *record =
        store_get(feed->host.context->store, RECORD_KIND, feed_source_keyword(feed->source.kind));
    json_t *slots, *row;
    json_int_t identity, fetched, start, end;
    size_t index;
    bool is_irradiance = json_object_get(record, "irradiance") != NULL;

    if (json_unpack(record, "{sI sI so}", "source", &identity, "fetched", &fetched,
                    is_irradiance ? "irradiance" : "slots", &slots) == 0 &&
        identity == feed->source.identity) {
        feed->fetched = fetched * SECOND;
        feed->series.is_irradiance = is_irradiance;
        json_array_foreach (slots, index, row) {
            if (json_unpack(row, "[II]", &start, &end) == 0 && start < end)
                *VECTOR_PUSH(feed->series) =
                    (Slot){ start * SECOND,    end * SECOND,
                            number_at(row, 2), number_at(row, json_array_size(row) > 5 ? 5 : 2),
                            number_at(row, 3), number_at(row, 4) };
        }
    }
    json_decref(record);
}

static void append_part(Series *to, const Series *from, WallTime start, WallTime end)
{
    Series part = series_cut(from, start, end);

    for (size_t i = 0; i < part.count && to->count < MAX_KEPT; i++)
        *VECTOR_PUSH(*to) = part.items[i];
    series_deinit(&part);
}

void feed_take(Feed *feed, const Series *fresh)
{
    WallTime from = wall_now(feed) - KEPT_BEFORE, to = wall_now(feed) + KEPT_AHEAD;
    Series merged = { .is_irradiance = fresh->is_irradiance };

    if (feed->series.is_irradiance != fresh->is_irradiance)
        series_deinit(&feed->series);

    for (size_t i = series_find(fresh, from); i < fresh->count && from < to; i++) {
        const Slot *slot = &fresh->items[i];
        append_part(&merged, &feed->series, from, MIN_OF(slot->start, to));
        append_part(&merged, fresh, MAX_OF(from, slot->start), MIN_OF(slot->end, to));
        from = slot->end;
    }
    append_part(&merged, &feed->series, from, to);
    series_deinit(&feed->series);
    feed->series = merged;
    feed->fetched = wall_now(feed);
    save(feed);
    add_to_history(feed);
    feed->host.heard(feed->host.owner, true);
}

/* Tomorrow's prices are not there until the afternoon, so failing to get those is no fault. */
static void end_attempt(Feed *feed, const Error *error)
{
    if (error && feed->for_tomorrow)
        log_debug(feed->host.context->log, "%s: none for tomorrow: %s",
                  feed_source_keyword(feed->source.kind), error->text);
    bool worked = retry_note(&feed->retry, !error || feed->for_tomorrow, error);
    feed->for_tomorrow = !error && !feed->for_tomorrow && feed_source_is_dated(&feed->source);
    feed->starting = false;
    if (worked)
        timer_start(&feed->retry.timer, feed->for_tomorrow ? 0 : feed->source.every);
    feed->host.heard(feed->host.owner, false);
}

static void parse_file(BackgroundWork *background)
{
    Parse *parse = CONTAINER_OF(background, Parse, background);
    FileVersion known = parse->version;
    struct stat file;

    if (stat(parse->name, &file) != 0) {
        parse->version = (FileVersion){ 0 };
    } else if (!S_ISREG(file.st_mode)) {
        error_format(&parse->error, "", "%s: this is not a plain file", parse->name);
        return;
    } else {
        parse->version = (FileVersion){ (int64_t)file.st_ino, file.st_size, file.st_mtim.tv_sec,
                                        file.st_mtim.tv_nsec };
        parse->unchanged = memcmp(&known, &parse->version, sizeof(known)) == 0;
    }
    parse->ok = parse->unchanged || series_read_file(parse->kind, parse->name, &parse->options,
                                                     &parse->series, &parse->report, &parse->error);
}

static void parse_reply(BackgroundWork *background)
{
    Parse *parse = CONTAINER_OF(background, Parse, background);

    parse->ok =
        series_parse(parse->kind, parse->name, buffer_text(&parse->reply), parse->reply.length,
                     &parse->options, &parse->series, &parse->report, &parse->error);
}

/* What the reader had to guess is logged when it changes, and not at each fetch. */
static void log_doubts(Feed *feed, const char *doubts)
{
    if (feed->doubts && strcmp(feed->doubts, doubts) == 0)
        return;
    free(feed->doubts);
    feed->doubts = mem_strdup(doubts);
    for (size_t length; *doubts; doubts += length + 1) {
        length = strcspn(doubts, "\n");
        log_info(feed->host.context->log, "%s: %.*s", feed_source_keyword(feed->source.kind),
                 (int)length, doubts);
    }
}

static void take_parsed(Feed *feed, Parse *parse)
{
    feed->parse = NULL;
    if (parse->ok && !parse->unchanged && !feed->for_tomorrow)
        log_doubts(feed, buffer_text(&parse->report.doubts));
    if (parse->ok && !feed->source.path) {
        feed_take(feed, &parse->series);
    } else if (parse->ok && !parse->unchanged) {
        Series old = feed->series;
        feed->series = parse->series;
        feed->version = parse->version;
        parse->series = old;
        add_to_history(feed);
        feed->host.heard(feed->host.owner, true);
    }
    end_attempt(feed, parse->ok ? NULL : &parse->error);
}

static void on_parsed(BackgroundWork *background)
{
    Parse *parse = CONTAINER_OF(background, Parse, background);

    if (background->owner)
        take_parsed(background->owner, parse);
    series_deinit(&parse->series);
    buffer_deinit(&parse->reply);
    zone_free(parse->zone);
    read_report_deinit(&parse->report);
    free(parse->column);
    free(parse->sell_column);
    free(parse->name);
    free(parse);
}

/* `reply` is NULL for the file. */
static void start_parse(Feed *feed, const FetchReply *reply)
{
    const FeedSource *source = &feed->source;
    Parse *parse = feed->parse = MEM_NEW(Parse);

    *parse =
        (Parse){ .background = { .work = reply ? parse_reply : parse_file,
                                 .finish = on_parsed,
                                 .owner = feed },
                 .kind = source->kind,
                 .name = reply ? mem_format("the reply of %s", fetch_host(source->target.url).text)
                               : mem_strdup(source->path),
                 .column = mem_strdup(source->column),
                 .sell_column = mem_strdup(feed_source_reading(source).sell_column),
                 .zone = source->zone ? zone_copy(source->zone) : NULL,
                 .options = feed_source_reading(source),
                 .version = feed->version };
    parse->options.column = parse->column;
    parse->options.sell_column = parse->sell_column;
    parse->options.zone = parse->zone;
    if (reply)
        buffer_add(&parse->reply, reply->body, reply->length);
    background_start(&parse->background, feed->host.context->loop);
}

static void on_reply(void *context, const FetchReply *reply)
{
    Feed *feed = context;
    Error error;

    feed->fetch = NULL;
    feed_quota_heed(&feed->quota, reply);
    feed->retry.policy.alarm_delay = reply->status == 429 ? 0 : ALARM_DELAY;
    if (fetch_succeeded(reply, &error)) {
        start_parse(feed, reply);
        return;
    }
    if (reply->status == 429) {
        feed->for_tomorrow = false;
        error_prepend(&error, "the quota is spent, so set `calls_per_day` or a longer `every`: ");
    }
    end_attempt(feed, &error);
}

static void ask(Feed *feed)
{
    const FeedSource *source = &feed->source;
    const Zone *zone = source->zone ? source->zone : feed->host.calendar->zone;
    int64_t day = day_of_time(zone_local(zone, wall_now(feed))) + feed->for_tomorrow;
    char *url = feed_source_fill_in(source->target.url, day),
         *body = feed_source_fill_in(source->body, day);
    bool typed = !body || fetch_target_has_header(&source->target, "Content-Type");
    const char *headers[] = { typed ? NULL : "Content-Type: application/json", NULL };

    feed_quota_spend(&feed->quota);
    feed->fetch =
        fetch_start(feed->host.fetcher, &(FetchRequest){ &source->target, url, headers, body,
                                                         MAX_REPLY_SIZE, on_reply, feed });
    free(url);
    free(body);
}

static Duration quota_wait(const Feed *feed)
{
    return MAX_OF(feed_quota_next(&feed->quota) - clock_now(feed->host.context->clock), 0);
}

static void on_timer(void *context)
{
    Feed *feed = context;

    if (feed->source.path)
        start_parse(feed, NULL);
    else if (quota_wait(feed))
        timer_start(&feed->retry.timer, quota_wait(feed));
    else
        ask(feed);
}

/* A controller that restarts often must not ask more often for that. */
static Duration first_wait(const Feed *feed)
{
    WallTime now = wall_now(feed);

    if (feed->fetched > now || series_covered_until(&feed->series, now) == now)
        return 0;
    return MAX_OF(feed->fetched + feed->source.every - now, 0);
}

Feed *feed_new(FeedSource source, FeedHost host)
{
    Feed *feed = MEM_NEW(Feed);

    *feed = (Feed){ .source = source,
                    .host = host,
                    .history = { host.context->store, source.identity } };
    timer_init(&feed->history_timer, host.context->clock, add_to_history, feed);
    if (source.selling) {
        feed->selling = feed_new(*source.selling, host);
        *source.selling = (FeedSource){ 0 };
    }
    retry_init(&feed->retry, host.engine,
               (RetryPolicy){ feed_source_keyword(source.kind),
                              host.fetcher ? feed_alarm(source.kind) : NULL, ALARM_DELAY,
                              MIN_OF(FIRST_RETRY, source.every), source.every },
               on_timer, feed);
    feed_quota_init(&feed->quota, host.context, &feed->source);
    if (!source.path && !source.tariff.count)
        restore(feed);
    add_to_history(feed);
    if (source.path || (source.target.url && host.fetcher)) {
        feed->starting = first_wait(feed) == 0 && quota_wait(feed) == 0;
        timer_start(&feed->retry.timer, first_wait(feed));
    } else {
        retry_end(&feed->retry);
    }
    return feed;
}

void feed_free(Feed *feed)
{
    if (!feed)
        return;
    if (feed->parse)
        feed->parse->background.owner = NULL;
    fetch_cancel(feed->host.fetcher, feed->fetch);
    retry_deinit(&feed->retry);
    timer_stop(&feed->history_timer);
    feed_free(feed->selling);
    free(feed->doubts);
    series_deinit(&feed->series);
    feed_source_deinit(&feed->source);
    free(feed);
}

Series feed_between(const Feed *feed, WallTime from, WallTime to)
{
    const FeedSource *source = &feed->source;
    Series series = source->tariff.count
                        ? tariff_prices(&source->tariff, feed->host.calendar, from, to, TARIFF_STEP)
                        : series_cut(&feed->series, from, to);

    /* A scenario has no network, and there the prices that it supplies hold for selling too. */
    if (feed->selling && (feed->host.fetcher || feed->selling->source.path)) {
        Series buying = series;
        series = series_with_selling(&buying, &feed->selling->series);
        series_deinit(&buying);
    }
    fees_apply(&source->fees, &series);
    return series;
}

Series feed_forecast(const Feed *feed, WallTime now, WallTime to)
{
    return is_calibrated(feed) ? forecast_history_read(&feed->history, now, &feed->series, to)
                               : series_cut(&feed->series, now, to);
}

bool feed_starting(const Feed *feed)
{
    return feed->starting || (feed->selling && feed->selling->starting);
}

const char *feed_problem(const Feed *feed)
{
    const char *problem = retry_problem(&feed->retry);

    if (problem || quota_wait(feed))
        return problem ? problem : "its quota allows no call yet";
    return feed->selling ? feed_problem(feed->selling) : NULL;
}

const char *feed_alarm(SeriesKind kind)
{
    static const char *const alarms[] = { "prices.failing", "forecast.failing",
                                          "sell_prices.failing" };

    return alarms[kind == SERIES_PRICES ? 0 : kind == SERIES_FORECAST ? 1 : 2];
}

const FeedSource *feed_source(const Feed *feed)
{
    return &feed->source;
}

/* Joins the feeds and the live controller to the engine, and publishes the `prices.*` tags. */
#include "wattloop/services/dispatch.h"

#include <math.h>
#include <string.h>
#include <unistd.h>

#include "controller.h"
#include "flexible_load.h"

#define ALARM_OWNER SERVICE_OWNER("dispatch")
/* The wall clock may step, so no look at it is further off than this. */
#define MAX_WAIT MINUTE

enum { PRICES, FORECAST, FEEDS };

static const SeriesKind feed_kinds[FEEDS] = { SERIES_PRICES, SERIES_FORECAST };
static const char *const price_tags[] = { "prices.buy", "prices.sell" };

typedef struct Dispatch {
    Engine *engine;
    Site *site;
    Fetcher *fetcher;
    Feed *feeds[FEEDS];
    DispatchController *controller;
    bool steady_past;
    Timer timer;
    Value shown[COUNT_OF(price_tags)];
} Dispatch;

static bool add_price_tags(Site *site, Error *error)
{
    static const char *const descriptions[] = { "What a kWh costs now, with fees and VAT",
                                                "What a kWh that is exported earns now" };

    for (size_t i = 0; i < COUNT_OF(price_tags); i++) {
        TagSpec spec = { .unit = "/kWh",
                         .description = descriptions[i],
                         .kind = TAG_NUMBER,
                         .min = -INFINITY,
                         .max = INFINITY };
        if (tags_add(site->tags, price_tags[i], &spec, error) == NO_TAG)
            return false;
    }
    return true;
}

/* No reason to refuse the site: something else may be about to write the file. */
static void warn_of_missing_file(Site *site, const Declaration *declaration)
{
    const char *file = json_string_value(json_object_get(declaration->settings, "file"));
    char *path = file ? path_beside(declaration->file, file) : NULL;

    if (path && access(path, R_OK) != 0)
        *VECTOR_PUSH(site->warnings) = mem_format("%s:%d: %s: %s cannot be read", declaration->file,
                                                  declaration->line, declaration->keyword, path);
    free(path);
}

/* `wattloop test` drops a declaration that needs an unset variable; a scenario needs its fees. */
static void keep_without_secrets(Site *site, const Declaration *declaration)
{
    char *text = json_dumps(declaration->settings, JSON_COMPACT);

    if (text && strstr(text, UNSET_VARIABLE)) {
        Declaration *kept = VECTOR_PUSH(site->declarations);
        *kept = *declaration;
        json_incref(kept->settings);
    }
    free(text);
}

static bool declare(Site *site, const Declaration *declaration, Error *error)
{
    if (strcmp(declaration->keyword, "planner") == 0)
        return dispatch_controller_add_tags(site, declaration->settings, error);
    if (strcmp(declaration->keyword, FLEXIBLE_KEYWORD) == 0)
        return flexible_load_declare(site, declaration, error);
    warn_of_missing_file(site, declaration);
    keep_without_secrets(site, declaration);
    return strcmp(declaration->keyword, "prices") != 0 || add_price_tags(site, error);
}

static bool check(const Site *site, const Declaration *declaration, Error *error)
{
    FeedSource source = { .kind = strcmp(declaration->keyword, "prices") == 0 ? SERIES_PRICES
                                                                              : SERIES_FORECAST };
    DispatchConfig config;

    if (strcmp(declaration->keyword, FLEXIBLE_KEYWORD) == 0)
        return flexible_config_read(config.flexible, site, declaration, error);
    if (strcmp(declaration->keyword, "planner") == 0)
        return dispatch_config_read(&config, site, declaration->settings, error) &&
               (site_declaration(site, "prices", 0) || dispatch_is_island(&config) ||
                error_set(error,
                          "it needs prices { tariff = ... }, { file = ... } or { url = ... }"));
    bool sound = feed_source_read(&source, declaration, &site->calendar, error);
    feed_source_deinit(&source);
    return sound;
}

/* Only on a change, so that a scenario may set these tags itself. */
static void show_price(Dispatch *dispatch, size_t which, double price)
{
    TagTable *tags = dispatch->site->tags;
    TagId tag = tags_find(tags, price_tags[which], NULL);
    Value value = isnan(price) ? VALUE_NONE : VALUE_OF_REAL(round(price * 1e9) / 1e9);

    if (tags_get(tags, tag)->awaited || !value_equal(value, dispatch->shown[which]))
        tags_set(tags, tag, isnan(price) ? QUALITY_STALE : QUALITY_GOOD, value, NEVER, NEVER);
    dispatch->shown[which] = value;
}

static void report_missing(Dispatch *dispatch, int which, bool missing)
{
    static const char *const names[] = { "prices.missing", "forecast.missing" };
    static const char *const texts[] = { "There is no price for the present",
                                         "The forecast does not cover the next day" };
    const char *problem = missing ? feed_problem(dispatch->feeds[which]) : NULL;
    char *message =
        missing ? mem_format("%s%s%s", texts[which], problem ? ": " : "", problem ? problem : "")
                : NULL;

    alarms_set(engine_alarms(dispatch->engine), names[which], ALARM_OWNER, SEVERITY_WARNING,
               message);
    free(message);
}

/* Gives the time at which to look again. */
static WallTime look_at_feed(Dispatch *dispatch, int which, WallTime now)
{
    const Feed *feed = dispatch->feeds[which];
    Series next = feed_between(feed, now, now + (which == PRICES ? MAX_WAIT : DAY));
    bool there = next.count > 0 && (which == FORECAST || next.items[0].start == now);
    WallTime change = next.count == 0 ? NEVER : there ? next.items[0].end : next.items[0].start;

    if (there || !feed_starting(feed)) {
        report_missing(dispatch, which, !there);
        for (size_t i = 0; which == PRICES && i < COUNT_OF(price_tags); i++)
            show_price(dispatch, i, !there ? NAN : i == 0 ? next.items[0].buy : next.items[0].sell);
    }
    series_deinit(&next);
    return MIN_OF(change, now + MAX_WAIT);
}

/* For a feed that the site no longer has. */
static void clear_failing(Dispatch *dispatch, SeriesKind kind)
{
    alarms_set(engine_alarms(dispatch->engine), feed_alarm(kind),
               SERVICE_OWNER(feed_source_keyword(kind)), SEVERITY_WARNING, NULL);
}

static void look(void *context)
{
    Dispatch *dispatch = context;
    WallTime now = clock_wall(engine_context(dispatch->engine)->clock), next = NEVER;

    for (int i = 0; i < FEEDS; i++) {
        WallTime again = dispatch->feeds[i] ? look_at_feed(dispatch, i, now) : NEVER;
        next = MIN_OF(next, again);
        if (dispatch->feeds[i])
            continue;
        report_missing(dispatch, i, false);
        clear_failing(dispatch, feed_kinds[i]);
    }
    if (!dispatch->feeds[PRICES] || !feed_source(dispatch->feeds[PRICES])->selling)
        clear_failing(dispatch, SERIES_SELLING);
    if (next != NEVER)
        timer_start(&dispatch->timer, next - now);
}

static void on_heard(void *context, bool news)
{
    Dispatch *dispatch = context;

    timer_start(&dispatch->timer, 0);
    if (dispatch->controller)
        dispatch_controller_hear(dispatch->controller, news);
}

static void *create(Engine *engine)
{
    const EngineContext *context = engine_context(engine);
    Dispatch *dispatch = MEM_NEW(Dispatch);

    dispatch->engine = engine;
    dispatch->fetcher = context->loop ? fetcher_new(context->loop) : NULL;
    timer_init(&dispatch->timer, context->clock, look, dispatch);
    return dispatch;
}

static bool configure_feed(Dispatch *dispatch, int which, Error *error)
{
    const Site *site = dispatch->site;
    const Declaration *declaration =
        site_declaration(site, feed_source_keyword(feed_kinds[which]), 0);
    FeedSource source = { .kind = feed_kinds[which] };
    bool sound = !declaration || feed_source_read(&source, declaration, &site->calendar, error);

    feed_free(dispatch->feeds[which]);
    dispatch->feeds[which] = NULL;
    if (declaration && sound)
        dispatch->feeds[which] =
            feed_new(source, (FeedHost){ engine_context(dispatch->engine), dispatch->fetcher,
                                         &site->calendar, on_heard, dispatch, dispatch->engine });
    else
        feed_source_deinit(&source);
    return sound;
}

static bool configure_controller(Dispatch *dispatch, Site *site, Error *error)
{
    DispatchConfig config;
    bool sound = dispatch_config_gather(&config, site, error);

    if (sound && (config.declared || config.flexible_count)) {
        if (!dispatch->controller)
            dispatch->controller =
                dispatch_controller_new(dispatch->engine, &dispatch->steady_past);
        dispatch_controller_configure(dispatch->controller, site, &config, dispatch->feeds[PRICES],
                                      dispatch->feeds[FORECAST]);
    } else {
        dispatch_controller_free(dispatch->controller);
        dispatch->controller = NULL;
        dispatch_controller_clear_alarm(dispatch->engine);
    }
    flexible_loads_sweep(dispatch->engine, site);
    return sound;
}

static bool configure(void *self, Site *site, Error *error)
{
    Dispatch *dispatch = self;

    dispatch->site = site;
    bool sound = configure_feed(dispatch, PRICES, error);
    sound = configure_feed(dispatch, FORECAST, error) && sound;
    for (size_t i = 0; dispatch->feeds[PRICES] && i < COUNT_OF(price_tags); i++) {
        tags_await(site->tags, tags_find(site->tags, price_tags[i], NULL), true);
        dispatch->shown[i] = VALUE_NONE;
    }
    timer_start(&dispatch->timer, 0);
    return configure_controller(dispatch, site, error) && sound;
}

static void describe(void *self, json_t *status)
{
    const Dispatch *dispatch = self;

    if (dispatch->controller)
        json_object_set_new(status, "plan", dispatch_controller_describe(dispatch->controller));
}

static void destroy(void *self)
{
    Dispatch *dispatch = self;

    timer_stop(&dispatch->timer);
    dispatch_controller_free(dispatch->controller);
    for (int i = 0; i < FEEDS; i++)
        feed_free(dispatch->feeds[i]);
    if (dispatch->fetcher)
        fetcher_free(dispatch->fetcher);
    free(dispatch);
}

const Service service_dispatch = {
    .keywords = (const Keyword[]){ { "prices", false },
                                   { "forecast", false },
                                   { "planner", false },
                                   { FLEXIBLE_KEYWORD, true },
                                   { NULL, false } },
    .declare = declare,
    .check = check,
    .simulates = true,
    .create = create,
    .configure = configure,
    .describe = describe,
    .destroy = destroy,
};

bool dispatch_prices(const Engine *engine, WallTime from, WallTime to, Series *prices)
{
    const Dispatch *dispatch = engine_service(engine, &service_dispatch);
    const Feed *feed = dispatch ? dispatch->feeds[PRICES] : NULL;

    *prices = feed ? feed_between(feed, from, to) : (Series){ 0 };
    return !feed || !feed_starting(feed);
}

void dispatch_assume_steady_past(Engine *engine)
{
    Dispatch *dispatch = engine_service(engine, &service_dispatch);

    if (dispatch)
        dispatch->steady_past = true;
}

static Feed *feed_to_supply(Engine *engine, SeriesKind kind, Error *error)
{
    Dispatch *dispatch = engine_service(engine, &service_dispatch);
    Feed *feed = dispatch ? dispatch->feeds[kind == SERIES_PRICES ? PRICES : FORECAST] : NULL;

    if (feed && !feed_source(feed)->tariff.count)
        return feed;
    error_format(error, "", "the site has no %s { ... } with a `file` or a `url`",
                 feed_source_keyword(kind));
    return NULL;
}

bool dispatch_supply(Engine *engine, SeriesKind kind, const Series *series, Error *error)
{
    Feed *feed = feed_to_supply(engine, kind, error);

    if (feed)
        feed_take(feed, series);
    return feed != NULL;
}

bool dispatch_supply_file(Engine *engine, SeriesKind kind, const char *path, Error *error)
{
    Feed *feed = feed_to_supply(engine, kind, error);
    ReadOptions options = feed ? feed_source_reading(feed_source(feed)) : (ReadOptions){ 0 };
    Series series;

    if (!feed || !series_read_file(kind, path, &options, &series, NULL, error))
        return false;
    feed_take(feed, &series);
    series_deinit(&series);
    return true;
}

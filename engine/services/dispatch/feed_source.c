#include "feed_source.h"

#include <string.h>

#include "wattloop/base/fields.h"

#define READING_KEYS "column", "timezone", "date_order", "unit"
#define FEE_KEYS "buy_fee", "vat", "sell_fee", "sell_vat", "sell_price"
#define SOLCAST_HOBBYIST_PATH "/rooftop_sites/"
#define SOLCAST_HOBBYIST_CALLS 10
#define LARGEST SERIES_MAX_VALUE

const char *feed_source_keyword(SeriesKind kind)
{
    return kind == SERIES_PRICES ? "prices" : kind == SERIES_SELLING ? "sell_prices" : "forecast";
}

static void add_date(Buffer *out, const char *format, size_t length, Date date)
{
    for (size_t i = 0; i < length; i++) {
        char field = format[i] == '%' && i + 1 < length ? format[i + 1] : '\0';
        if (field == 'Y' || field == 'm' || field == 'd')
            buffer_printf(out, "%02d",
                          format[++i] == 'Y' ? date.year
                          : field == 'm'     ? date.month
                                             : date.day);
        else
            buffer_add(out, format + i, 1);
    }
}

/* The length of {name} or {name:FORMAT} at `text`, which it adds to `out`; or 0. */
static size_t fill_one(Buffer *out, const char *text, const char *name, int64_t day)
{
    const char *rest = text + strlen(name), *close;

    if (strncmp(text, name, strlen(name)) != 0 || !(close = strchr(rest, '}')))
        return 0;
    if (rest == close)
        add_date(out, "%Y-%m-%d", 8, date_of_day(day));
    else if (*rest == ':')
        add_date(out, rest + 1, (size_t)(close - rest - 1), date_of_day(day));
    else
        return 0;
    return (size_t)(close + 1 - text);
}

char *feed_source_fill_in(const char *pattern, int64_t day)
{
    Buffer out = { 0 };

    for (size_t length; pattern && *pattern; pattern += length) {
        if (!(length = fill_one(&out, pattern, "{date", day)) &&
            !(length = fill_one(&out, pattern, "{next_date", day + 1)))
            buffer_add(&out, pattern, length = 1);
    }
    return out.data;
}

static bool has_date(const char *pattern)
{
    return pattern && (strstr(pattern, "{date") || strstr(pattern, "{next_date"));
}

bool feed_source_is_dated(const FeedSource *source)
{
    return has_date(source->target.url) || has_date(source->body);
}

static bool read_rate(FeedSource *source, const json_t *rate, const Calendar *calendar,
                      Error *error)
{
    const char *window = NULL;
    double buy = 0, sell = 0;

    if (!json_is_object(rate))
        return error_about(error, "tariff",
                           "write a rate as { during = \"22:00-06:00\", buy = 0.2 }");
    if (!fields_known(rate, (const char *[]){ "during", "buy", "sell", NULL }, error) ||
        !field_required(rate, "buy", error) || !field_text(rate, "during", &window, error) ||
        !field_number(rate, "buy", -LARGEST, LARGEST, &buy, error) ||
        !field_number(rate, "sell", -LARGEST, LARGEST, &sell, error))
        return false;
    return tariff_add(&source->tariff, window, buy, sell, calendar, error) ||
           error_about(error, window ? window : "tariff", "%s", error->text);
}

static bool read_tariff(FeedSource *source, const json_t *rates, const Calendar *calendar,
                        Error *error)
{
    if (json_array_size(rates) == 0)
        return read_rate(source, rates, calendar, error) || error_prefix(error, "tariff: ");
    for (size_t i = 0; i < json_array_size(rates); i++) {
        if (!read_rate(source, json_array_get(rates, i), calendar, error))
            return error_prefix(error, "tariff, rate %zu: ", i + 1);
    }
    return true;
}

static bool read_url(FeedSource *source, const Declaration *declaration, Error *error)
{
    const char *body = NULL;

    source->every = HOUR;
    if (!fetch_target_read(&source->target, declaration->settings, declaration->file, error) ||
        !field_text(declaration->settings, "body", &body, error) ||
        !field_duration(declaration->settings, "every", MINUTE, DAY, &source->every, error))
        return false;
    if (strstr(fetch_path(source->target.url), SOLCAST_HOBBYIST_PATH))
        source->calls_per_day = SOLCAST_HOBBYIST_CALLS;
    if (!field_integer(declaration->settings, "calls_per_day", 1, 100000, &source->calls_per_day,
                       error))
        return false;
    source->body = mem_strdup(body);
    char *url = feed_source_fill_in(source->target.url, 0);
    bool filled = !strchr(url, '{');
    free(url);
    return filled || error_about(error, "url",
                                 "in `url`, only {date} and {next_date} are filled "
                                 "in; write any other { as %%7B");
}

static bool read_file(FeedSource *source, const Declaration *declaration, Error *error)
{
    const char *path = "";

    source->every = MINUTE;
    if (!field_text(declaration->settings, "file", &path, error))
        return false;
    source->path = path_beside(declaration->file, path);
    return field_duration(declaration->settings, "every", SECOND, DAY, &source->every, error);
}

static bool read_reading(FeedSource *source, const json_t *settings, Error *error)
{
    const char *column = NULL, *sell_column = NULL, *zone = NULL;
    int order = 0, unit = 0;

    if (!field_text(settings, "column", &column, error) ||
        !field_text(settings, "sell_column", &sell_column, error) ||
        !field_text(settings, "timezone", &zone, error) ||
        !field_choice(settings, "date_order", date_order_names, &order, error) ||
        !field_choice(settings, "unit", price_unit_names, &unit, error))
        return false;
    source->column = mem_strdup(column);
    source->sell_column = mem_strdup(sell_column);
    source->date_order = (DateOrder)order;
    source->unit = (PriceUnit)unit;
    return !zone || (source->zone = zone_load(zone, error));
}

static bool read_fees(Fees *fees, const json_t *settings, Error *error)
{
    fees->has_sell_price = json_object_get(settings, "sell_price") != NULL;
    return field_number(settings, "buy_fee", -LARGEST, LARGEST, &fees->buy_fee, error) &&
           field_number(settings, "sell_fee", -LARGEST, LARGEST, &fees->sell_fee, error) &&
           field_number(settings, "sell_price", -LARGEST, LARGEST, &fees->sell_price, error) &&
           field_number(settings, "vat", 0, 100, &fees->vat_percent, error) &&
           field_number(settings, "sell_vat", 0, 100, &fees->sell_vat_percent, error);
}

/* A hash (FNV-1a), since the URL may hold a secret that the store must not get. */
static uint32_t identity_of(const json_t *settings)
{
    static const char *const keys[] = { "url", "body", "file", READING_KEYS, "sell_column" };
    uint32_t hash = 2166136261U;

    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        const char *text = json_string_value(json_object_get(settings, keys[i]));
        for (; text && *text; text++)
            hash = (hash ^ (unsigned char)*text) * 16777619U;
        /* Without the last key, it is the hash that release 0.1.0 stored. */
        if (text || i + 1 < COUNT_OF(keys))
            hash *= 16777619U;
    }
    return hash;
}

static bool check_keys(const FeedSource *source, const json_t *settings, Error *error)
{
    static const char *const prices[] = { "tariff",      "file",   FETCH_TARGET_KEYS,
                                          "body",        "every",  "calls_per_day",
                                          READING_KEYS,  FEE_KEYS, "sell_column",
                                          "sell_prices", NULL };
    static const char *const selling[] = { "file",          FETCH_TARGET_KEYS, "body", "every",
                                           "calls_per_day", READING_KEYS,      NULL };
    static const char *const forecast[] = { "file",          FETCH_TARGET_KEYS, "body",
                                            "every",         "timezone",        "date_order",
                                            "calls_per_day", "calibrate",       NULL };
    int given = !!json_object_get(settings, "tariff") + !!json_object_get(settings, "file") +
                !!json_object_get(settings, "url");

    return fields_known(settings,
                        source->kind == SERIES_PRICES    ? prices
                        : source->kind == SERIES_SELLING ? selling
                                                         : forecast,
                        error) &&
           (given == 1 || error_set(error, "give exactly one of %s`file` and `url`",
                                    source->kind == SERIES_PRICES ? "`tariff`, " : ""));
}

/* A file's name, or a table with the keys of a feed. */
static bool read_selling(FeedSource *source, const Declaration *declaration,
                         const Calendar *calendar, Error *error)
{
    json_t *given = json_object_get(declaration->settings, "sell_prices");
    Declaration inner = *declaration;

    if (!given)
        return true;
    if (source->sell_column || source->fees.has_sell_price)
        return error_about(error, "sell_prices",
                           "give only one of `sell_price`, `sell_column` and `sell_prices`");
    if (!json_is_string(given) && !json_is_object(given))
        return error_about(error, "sell_prices",
                           "write sell_prices = \"export.csv\" or sell_prices = { url = ... }");
    inner.settings = json_is_string(given) ? json_pack("{sO}", "file", given) : json_incref(given);
    source->selling = MEM_NEW(FeedSource);
    source->selling->kind = SERIES_SELLING;
    bool ok = feed_source_read(source->selling, &inner, calendar, error);
    json_decref(inner.settings);
    if (ok && !source->selling->zone && source->zone)
        source->selling->zone = zone_copy(source->zone);
    return ok || error_prefix(error, "sell_prices: ");
}

bool feed_source_read(FeedSource *source, const Declaration *declaration, const Calendar *calendar,
                      Error *error)
{
    const json_t *settings = declaration->settings, *tariff = json_object_get(settings, "tariff");
    const char *url = json_string_value(json_object_get(settings, "url"));

    source->identity = identity_of(settings);
    if (!check_keys(source, settings, error) || !read_reading(source, settings, error) ||
        !read_fees(&source->fees, settings, error) ||
        !field_boolean(settings, "calibrate", &source->calibrate, error) ||
        !read_selling(source, declaration, calendar, error))
        return false;
    if (tariff)
        return read_tariff(source, tariff, calendar, error);
    if (json_object_get(settings, "file"))
        return read_file(source, declaration, error);
    /* Under `wattloop test`, a URL from an unset variable is none. */
    return (url && strstr(url, UNSET_VARIABLE)) || read_url(source, declaration, error);
}

void feed_source_deinit(FeedSource *source)
{
    tariff_deinit(&source->tariff);
    fetch_target_deinit(&source->target);
    zone_free(source->zone);
    free(source->path);
    free(source->body);
    free(source->column);
    free(source->sell_column);
    if (source->selling)
        feed_source_deinit(source->selling);
    free(source->selling);
}

ReadOptions feed_source_reading(const FeedSource *source)
{
    return (ReadOptions){ .column = source->column,
                          .sell_column =
                              source->kind == SERIES_SELLING ? source->column : source->sell_column,
                          .zone = source->zone,
                          .date_order = source->date_order,
                          .unit = source->unit,
                          .sells_elsewhere = source->selling || source->fees.has_sell_price,
                          .in_site = true };
}

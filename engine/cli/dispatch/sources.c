/* Reads the files that the options name into one series, and tells the user what was taken. */
#include <math.h>
#include <stdio.h>

#include "inputs.h"

#define TARIFF_STEP HOUR
#define MAX_TARIFF (3660 * DAY)
/* With a generator, flexible loads or a peak, the mean slot is at least this long. */
#define MIN_SWITCHED_SLOT (4 * MINUTE)

static void replace(Series *series, Series with)
{
    series_deinit(series);
    *series = with;
}

static bool read_tariff(PlanInputs *inputs, WallTime from, WallTime to, Series *prices,
                        Error *error)
{
    if (from == INT64_MIN || to == NEVER || to - from > MAX_TARIFF)
        return error_set(error, "--tariff needs --from and --to, at most ten years apart");
    *prices = tariff_prices(&inputs->tariff, &inputs->calendar, from, to, TARIFF_STEP);
    return prices->count > 0 || error_set(error, "no rate of --tariff applies in that time");
}

/* With --sell-prices, --sell-column is for that file. */
static ReadOptions main_reading(const PlanInputs *inputs)
{
    ReadOptions options = inputs->reading;

    if (option_given(inputs->arguments, "sell-prices"))
        options.sell_column = NULL;
    return options;
}

static bool read_buying(PlanInputs *inputs, const char *path, WallTime from, WallTime to,
                        Series *prices, Error *error)
{
    ReadOptions options = main_reading(inputs);

    return path ? series_read_file(SERIES_PRICES, path, &options, prices, &inputs->report, error)
                : read_tariff(inputs, from, to, prices, error);
}

/* Gives `prices` their selling price, if that has a file of its own. */
static bool add_selling(PlanInputs *inputs, Series *prices, Error *error)
{
    const char *path = option_text(inputs->arguments, "sell-prices");
    Series selling;

    if (!path)
        return true;
    if (!series_read_file(SERIES_SELLING, path, &inputs->reading, &selling, &inputs->report, error))
        return false;
    replace(prices, series_with_selling(prices, &selling));
    series_deinit(&selling);
    return prices->count > 0 || error_set(error, "%s: no time has a buying price too", path);
}

bool inputs_read_prices(PlanInputs *inputs, const char *path, Error *error)
{
    if (!read_buying(inputs, path, inputs->from, inputs->to, &inputs->series, error) ||
        !add_selling(inputs, &inputs->series, error))
        return false;
    fees_apply(&inputs->fees, &inputs->series);
    return true;
}

bool inputs_read_meter(PlanInputs *inputs, SeriesKind kind, Error *error)
{
    const Arguments *arguments = inputs->arguments;
    ReadOptions options = main_reading(inputs);
    VECTOR(MeterFile) files = { 0 };
    const char *path;

    if (option_given(arguments, "state"))
        return inputs_read_record(inputs, kind == SERIES_FULL, error);
    for (int i = 0; i < arguments->word_count; i++)
        *VECTOR_PUSH(files) = (MeterFile){ arguments->words[i], false };
    for (int i = 0; (path = option_text_at(arguments, "series", i)); i++)
        *VECTOR_PUSH(files) = (MeterFile){ path, false };
    for (int i = 0; (path = option_text_at(arguments, "pv-series", i)); i++)
        *VECTOR_PUSH(files) = (MeterFile){ path, true };
    bool ok = meter_read_files(kind, files.items, files.count, &options, &inputs->series,
                               &inputs->report, error);
    free(files.items);
    return ok;
}

/* A year of minutes would take the planner long, and it sees only so many slots ahead. */
static void put_in_quarters(PlanInputs *inputs)
{
    const Series *series = &inputs->series;
    double hours = 0;

    for (size_t i = 0; i < series->count; i++)
        hours += slot_hours(&series->items[i]);
    if (!inputs->in_quarters || !inputs->report.is_export || hours / (double)series->count > 0.2)
        return;
    replace(&inputs->series, series_resampled(series, QUARTER));
    buffer_printf(&inputs->report.taken, "The slots are put together as quarter hours.\n");
}

static bool add_prices(PlanInputs *inputs, const char *path, Error *error)
{
    Series *series = &inputs->series, prices = { 0 };
    bool ok = read_buying(inputs, path, series->items[0].start,
                          series->items[series->count - 1].end, &prices, error) &&
              add_selling(inputs, &prices, error);

    if (ok)
        replace(series, series_with_prices(series, &prices));
    series_deinit(&prices);
    return ok;
}

static bool add_selling_alone(PlanInputs *inputs, Error *error)
{
    Series prices = series_cut(&inputs->series, INT64_MIN, NEVER);
    bool ok = add_selling(inputs, &prices, error);

    if (ok && option_given(inputs->arguments, "sell-prices"))
        replace(&inputs->series, series_with_prices(&inputs->series, &prices));
    series_deinit(&prices);
    return ok;
}

static void doubt_selling(PlanInputs *inputs)
{
    if (!inputs->tariff.count && !inputs->report.has_own_sell && !inputs->fees.has_sell_price &&
        !option_given(inputs->arguments, "sell-fee"))
        buffer_printf(&inputs->report.doubts,
                      "warning: selling is priced as buying, before fees and VAT; if it earns "
                      "less, give --sell-price, --sell-fee, --sell-column or --sell-prices\n");
}

static bool read_island(PlanInputs *inputs, Error *error)
{
    if (!inputs_read_meter(inputs, SERIES_POWERS, error))
        return false;
    put_in_quarters(inputs);
    for (size_t i = 0; i < inputs->series.count; i++)
        inputs->series.items[i].buy = inputs->series.items[i].sell = 0;
    return true;
}

bool inputs_read_series(PlanInputs *inputs, Error *error)
{
    const char *prices = option_text(inputs->arguments, "prices");
    bool priced_apart = prices || inputs->tariff.count;

    if (plant_is_island(&inputs->plant))
        return read_island(inputs, error);
    if (!option_given(inputs->arguments, "series") && !option_given(inputs->arguments, "state")) {
        if (!inputs_read_prices(inputs, prices, error))
            return false;
    } else {
        if (!inputs_read_meter(inputs, priced_apart ? SERIES_POWERS : SERIES_FULL, error))
            return false;
        put_in_quarters(inputs);
        if (!(priced_apart ? add_prices(inputs, prices, error) : add_selling_alone(inputs, error)))
            return false;
        fees_apply(&inputs->fees, &inputs->series);
    }
    doubt_selling(inputs);
    return true;
}

static void tell_of_idle_options(const PlanInputs *inputs)
{
    static const char *const reasons[READ_SETTINGS] = {
        [READ_STAMPS] = "no file has rows with just one time that could be a start or an end",
        [READ_COLUMN] = "no file has such a column of prices",
        [READ_SELL_COLUMN] = "no file has such a column of prices",
        [READ_UNIT] = "no prices are read from a file",
        [READ_DATE_ORDER] = "no file has dates that start with a day or a month",
    };
    static const char *const selling[] = { "sell-fee", "sell-vat", "sell-column", "sell-prices" };

    for (int i = 0; i < READ_SETTINGS; i++) {
        if (option_given(inputs->arguments, read_setting_names[i]) && !inputs->report.used[i])
            fprintf(stderr, "warning: --%s has no effect, as %s\n", read_setting_names[i],
                    reasons[i] ? reasons[i] : "there is no meter file");
    }
    for (size_t i = 0; inputs->fees.has_sell_price && i < COUNT_OF(selling); i++) {
        if (option_given(inputs->arguments, selling[i]))
            fprintf(stderr, "warning: --%s has no effect beside --sell-price\n", selling[i]);
    }
    if (inputs->window_count && !inputs->reading.zone)
        fputs("warning: windows are in UTC; --timezone gives local time\n", stderr);
    for (size_t i = 0; i < inputs->tariff.count && !inputs->reading.zone && !inputs->window_count;
         i++) {
        if (inputs->tariff.items[i].window) {
            fputs("warning: the windows of --tariff are in UTC; --timezone gives local time\n",
                  stderr);
            break;
        }
    }
}

void inputs_tell(PlanInputs *inputs)
{
    fputs(buffer_text(&inputs->report.taken), stderr);
    fputs(buffer_text(&inputs->report.doubts), stderr);
    tell_of_idle_options(inputs);
}

static const char *missing_value(const Slot *slot)
{
    if (isnan(slot->buy) || isnan(slot->sell))
        return "price";
    return isnan(slot->load_kw) ? "load_kw" : isnan(slot->pv_kw) ? "pv_kw" : NULL;
}

/* What is missing at `time`. */
static const char *missing_at(const Series *series, WallTime time)
{
    size_t i = series_find(series, time);
    const char *value = i < series->count && series->items[i].start <= time
                            ? missing_value(&series->items[i])
                            : NULL;

    return value ? value : "row";
}

static bool refuse_hole(const PlanInputs *inputs, WallTime time, const Holes *holes, Error *error)
{
    const Series *series = &inputs->series;
    WallTime last = series->items[series->count - 1].end;

    error_format(error, "", "there is no %s for %s (%s), and the data run from %s to %s; ",
                 missing_at(series, time), inputs_time_text(inputs, time).text,
                 zone_name(inputs->calendar.zone),
                 inputs_time_text(inputs, series->items[0].start).text,
                 last >= SERIES_OPEN_END ? "further notice" : inputs_time_text(inputs, last).text);
    char *start = mem_strdup(error->text);
    if (holes)
        error_format(error, "",
                     "%smissing are %s. Give --skip-gaps to leave that out, or choose "
                     "another stretch with --from and --to",
                     start, holes->text);
    else
        error_format(error, "", "%sno time%s has prices, load and PV together", start,
                     inputs->from == INT64_MIN && inputs->to == NEVER ? ""
                                                                      : " between --from and --to");
    free(start);
    return false;
}

static void narrow_to(PlanInputs *inputs, const Series *whole)
{
    const Series *series = &inputs->series;
    const Slot *first = &whole->items[0], *last = &whole->items[whole->count - 1];
    bool is_cut = (inputs->from == INT64_MIN && first->start > series->items[0].start) ||
                  (inputs->to == NEVER && last->end < series->items[series->count - 1].end);

    inputs->from = inputs->from == INT64_MIN ? first->start : inputs->from;
    if (inputs->to == NEVER && last->end >= SERIES_OPEN_END) {
        inputs->to = last->start + DAY;
        fputs("The last rate has no end, and is planned for a day; --to gives more\n", stderr);
    }
    inputs->to = inputs->to == NEVER ? last->end : inputs->to;
    if (is_cut)
        fprintf(
            stderr,
            "warning: only %s to %s (%s) has prices, load and PV together; the rest is left out\n",
            inputs_time_text(inputs, inputs->from).text, inputs_time_text(inputs, inputs->to).text,
            zone_name(inputs->calendar.zone));
}

static bool settle_period(PlanInputs *inputs, const Series *whole, Error *error)
{
    if (whole->count == 0)
        return refuse_hole(inputs,
                           inputs->from != INT64_MIN
                               ? inputs->from
                               : MIN_OF(inputs->series.items[0].start, inputs->to),
                           NULL, error);
    narrow_to(inputs, whole);
    Holes holes = series_holes(whole, inputs->from, inputs->to, inputs->calendar.zone);
    if (holes.count == 0)
        return true;
    if (!option_given(inputs->arguments, "skip-gaps"))
        return refuse_hole(inputs, series_covered_until(whole, inputs->from), &holes, error);
    fprintf(stderr, "Left out are %s\n", holes.text);
    inputs->skipped = holes.length;
    series_drop_incomplete(&inputs->series, inputs->from, inputs->to);
    return true;
}

static bool check_slots(const PlanInputs *inputs, const Series *whole, Error *error)
{
    const Plant *plant = &inputs->plant;
    Duration mean = (inputs->to - inputs->from - inputs->skipped) / (Duration)whole->count;

    return mean >= MIN_SWITCHED_SLOT ||
           !(plant_is_island(plant) || plant->flexible_count || plant->peak_cost > 0) ||
           error_set(error,
                     "a generator, a flexible load or a peak needs slots of 5 minutes or more, and "
                     "these have %s",
                     duration_text(mean).text);
}

bool inputs_settle_period(PlanInputs *inputs, Error *error)
{
    const char *state = option_text(inputs->arguments, "state");
    const char *series = state ? state : option_text(inputs->arguments, "series");
    const char *prices = option_text(inputs->arguments, "prices");
    Series whole = series_cut(&inputs->series, inputs->from, inputs->to);

    series_drop_incomplete(&whole, INT64_MIN, NEVER);
    bool ok = settle_period(inputs, &whole, error) && check_slots(inputs, &whole, error);
    inputs->start.time = inputs->start.last_full = inputs->from;
    series_deinit(&whole);
    return ok || error_prefix(error, "%s: ", series ? series : prices ? prices : "--tariff");
}

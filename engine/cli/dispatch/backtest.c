#include <stdio.h>
#include <unistd.h>

#include "results.h"

#define BAR_WIDTH 40

/* One bar for all sizes. */
typedef struct SizesProgress {
    size_t size, sizes;
    int shown;
} SizesProgress;

/* A terminal's bar is redrawn and then wiped; in a log it grows as one line. */
static void show_progress(void *context, size_t done, size_t total)
{
    static const char marks[] = "########################################";
    SizesProgress *progress = context;

    done += progress->size * total;
    total *= progress->sizes;
    int *shown = &progress->shown, percent = (int)(100 * (uint64_t)done / total);
    int cells = percent * BAR_WIDTH / 100, before = *shown * BAR_WIDTH / 100;

    if (percent == *shown)
        return;
    if (!isatty(STDERR_FILENO))
        fprintf(stderr, "%s%.*s%s", *shown < 0 ? "[" : "", cells - before, marks,
                done == total ? "] 100 %\n" : "");
    else if (done < total)
        fprintf(stderr, "\r[%-*.*s] %3d %%", BAR_WIDTH, cells, marks, percent);
    else
        fprintf(stderr, "\r%*s\r", BAR_WIDTH + 8, "");
    *shown = percent;
}

/* The options that settle the meter file are not meant for the forecast. */
static bool read_forecast(PlanInputs *inputs, Series *forecast, Error *error)
{
    const char *path = option_text(inputs->arguments, "forecast");
    ReadOptions options = { .zone = inputs->reading.zone,
                            .date_order = inputs->reading.date_order };

    return !path ||
           series_read_file(SERIES_FORECAST, path, &options, forecast, &inputs->report, error);
}

/* One for the hours of daylight covers a third of each day in winter. */
static void check_forecast(const PlanInputs *inputs, const Series *forecast)
{
    Duration length = inputs->to - inputs->from;
    Duration covered = length - series_holes(forecast, inputs->from, inputs->to, NULL).length;
    const char *path = option_text(inputs->arguments, "forecast");

    if (path && covered == 0)
        fprintf(stderr, "%s: warning: the forecast covers none of the period, and has no effect\n",
                path);
    else if (path && 4 * covered < length)
        fprintf(stderr, "%s: warning: the forecast covers only %.2g %% of the period\n", path,
                100 * (double)covered / (double)length);
}

static void run_sizes(const PlanInputs *inputs, const Series *forecast)
{
    Backtest results[MAX_CAPACITIES] = { 0 };
    SizesProgress progress = { 0, inputs->capacity_count, -1 };
    Outlook outlook = { .plant = inputs->plant,
                        .history = &inputs->series,
                        .forecast = forecast,
                        .calibrate = option_given(inputs->arguments, "calibrate"),
                        .end = inputs->to };

    for (; progress.size < progress.sizes; progress.size++) {
        outlook.plant.storage.capacity_kwh = inputs->capacities[progress.size];
        results[progress.size] =
            backtest_run(&outlook, &inputs->start, inputs->levels, show_progress, &progress);
    }
    results_report(inputs, results);
    for (size_t size = 0; size < inputs->capacity_count; size++)
        backtest_deinit(&results[size]);
}

static int backtest_inputs(PlanInputs *inputs)
{
    const Arguments *arguments = inputs->arguments;
    Series forecast = { 0 };
    Error error;

    if (!option_given(arguments, "series") && !option_given(arguments, "state"))
        return usage_error(arguments, "--series is needed, or else --state");
    if (option_given(arguments, "calibrate") && !option_given(arguments, "forecast"))
        return usage_error(arguments, "--calibrate needs --forecast");
    if (option_given(arguments, "slots") && !option_given(arguments, "json"))
        return usage_error(arguments, "--slots needs --json");
    inputs->in_quarters = true;
    if (!inputs_read_series(inputs, &error) || !read_forecast(inputs, &forecast, &error))
        return fail_with(&error);
    inputs_tell(inputs);
    if (option_given(arguments, "end-soc"))
        fputs("--end-soc is not used: a backtest leaves the end free\n", stderr);
    bool ok = inputs_settle_period(inputs, &error);
    if (ok) {
        check_forecast(inputs, &forecast);
        run_sizes(inputs, &forecast);
    }
    series_deinit(&forecast);
    return ok ? EXIT_SUCCESS : fail_with(&error);
}

static int run(const Arguments *arguments)
{
    return inputs_run(arguments, true, backtest_inputs);
}

static const Option options[] = {
    { "series", "FILE", "a meter file, with or without prices; repeat it for more", true },
    { "state", "DIR", "a controller's state folder, whose energy accounts take that file's place",
      false },
    { "from", "DATE", "the first day; earlier rows are history to learn from", false },
    { "to", "DATE", "the day after the last; without these two, all of the file", false },
    { "prices", "FILE", "a price file, in place of the series' prices", false },
    { "forecast", "FILE", "a forecast of load, PV or irradiance, in place of the learned one",
      false },
    { "calibrate", NULL, "learn from the past how that forecast's PV errs for this site", false },
    { "start-at", "PERCENT", "the fixed level at which a generator starts, to compare (30)",
      false },
    { "stop-at", "PERCENT", "and that at which it stops (80)", false },
    { "json", NULL, "print { \"days\", \"cost\" }, or for an island \"fuel\"", false },
    { "slots", NULL, "with --json, add what the planner did in each slot", false },
    { 0 },
};

const Command cli_backtest = {
    .name = "backtest",
    .group = GROUP_DISPATCH,
    .usage = "--series FILE [--prices FILE | --tariff RATE | --generator-kw KW] --capacity-kwh "
             "KWH[,KWH...] [OPTION...]",
    .summary = "See what the planner would have saved on a site's own past",
    .details = "At each slot the planner knows the past, that slot, and 24 hours of prices.\n"
               "Give several capacities, as 5,10,15, to compare their savings per year.",
    .options = { options, plant_options, price_options, meter_options, time_options },
    .run = run,
};

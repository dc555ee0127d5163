/* The options that describe the batteries, the generator and the flexible loads. */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "inputs.h"

#define MAX_HOLD (6 * HOUR)
#define MAX_FULL_EVERY (90 * DAY)

const Option plant_options[] = {
    { "capacity-kwh", "KWH", "the battery's capacity, from 0 to 100 % (required)", true },
    { "battery", "KWH/KW[/SOC]", "one of several batteries, in place of --capacity-kwh", true },
    { "power-kw", "KW", "its most power each way, on the AC side (no limit)", false },
    { "charge-kw", "KW", "its most charging power, if that differs", false },
    { "efficiency", "SHARE", "each way, as 0.95 or 95 (0.95)", false },
    { "soc", "PERCENT", "its state of charge at the start (50)", false },
    { "end-soc", "PERCENT", "the least at the end of a plan (free)", false },
    { "min-soc", "PERCENT", "the least at any time (0)", false },
    { "max-soc", "PERCENT", "the most at any time (100)", false },
    { "import-kw", "KW", "the most that the grid gives (no limit)", false },
    { "export-kw", "KW", "the most that the grid takes (no limit)", false },
    { "wear-cost", "PRICE", "per kWh discharged (0)", false },
    { "curtail", NULL, "PV may be curtailed", false },
    { "peak-cost", "PRICE", "per kW of a month's highest quarter hour of import (0)", false },
    { "peak-kw", "KW", "that peak so far, in the first month (0)", false },
    { "flexible", "KW/KWH[/WINDOW]", "a load that needs that energy in each window or day", true },
    { "flexible-min-run", "TIME", "the shortest run of a flexible load (one slot)", false },
    { "generator-kw", "KW", "an island with this generator: no grid and no prices", false },
    { "fuel-idle", "L_PER_H", "what it burns just by running (0.06 for each kW of it)", false },
    { "fuel-per-kwh", "L", "what it burns for each kWh (0.24)", false },
    { "fuel-start", "L", "what a start burns, or is worth (0.1)", false },
    { "min-run", "TIME", "its shortest run (one slot)", false },
    { "min-rest", "TIME", "its shortest rest (one slot)", false },
    { "quiet", "WINDOW", "when it runs only if it must; repeat it for more", true },
    { "full-every", "TIME", "how often it sees to a full battery, such as 14d (never)", false },
    { 0 },
};

static bool take_storage(const Arguments *arguments, Storage *storage, Error *error)
{
    const double most = SERIES_MAX_VALUE;

    *storage = (Storage){ .discharge_kw = INFINITY,
                          .efficiency = 0.95,
                          .max_soc = 100,
                          .import_kw = INFINITY,
                          .export_kw = INFINITY,
                          .curtail = option_given(arguments, "curtail") };
    if (!option_number(arguments, "power-kw", 0, most, &storage->discharge_kw, error))
        return false;
    storage->charge_kw = storage->discharge_kw;
    return option_number(arguments, "charge-kw", 0, most, &storage->charge_kw, error) &&
           option_number(arguments, "efficiency", 0.1, 100, &storage->efficiency, error) &&
           option_number(arguments, "min-soc", 0, 100, &storage->min_soc, error) &&
           option_number(arguments, "max-soc", 0, 100, &storage->max_soc, error) &&
           option_number(arguments, "import-kw", 0, most, &storage->import_kw, error) &&
           option_number(arguments, "export-kw", 0, most, &storage->export_kw, error) &&
           option_number(arguments, "wear-cost", 0, most, &storage->wear_cost, error);
}

/* "5" or "5,10,15". */
static bool take_capacity_list(PlanInputs *inputs, const char *text, Error *error)
{
    for (const char *at = text;;) {
        char *end;
        double kwh = strtod(at, &end);
        if (end == at || (*end && *end != ','))
            return error_set(error, "--capacity-kwh takes a number, not \"%s\"", text);
        if (at > text && (at[0] == '0' || kwh < inputs->capacities[inputs->capacity_count - 1]))
            return error_set(error,
                             "--capacity-kwh takes a number with a decimal point, or "
                             "several in rising order, not \"%s\"",
                             text);
        if (!(kwh >= 0.01 && kwh <= SERIES_MAX_VALUE))
            return error_set(error, "--capacity-kwh must be from 0.01 to %.15g, not %s",
                             SERIES_MAX_VALUE, text);
        if (inputs->capacity_count == MAX_CAPACITIES)
            return error_set(error, "--capacity-kwh takes at most %d sizes", MAX_CAPACITIES);
        inputs->capacities[inputs->capacity_count++] = kwh;
        if (!*end)
            return true;
        at = end + 1;
    }
}

static bool take_capacities(PlanInputs *inputs, Error *error)
{
    const char *text;

    for (int i = 0; (text = option_text_at(inputs->arguments, "capacity-kwh", i)); i++) {
        if (!take_capacity_list(inputs, text, error))
            return false;
    }
    if (inputs->capacity_count == 0) {
        if (!option_given(inputs->arguments, "battery") &&
            (!option_given(inputs->arguments, "flexible") ||
             option_given(inputs->arguments, "generator-kw")))
            return error_set(error, "--capacity-kwh is missing");
        inputs->capacities[inputs->capacity_count++] = 1;
        inputs->no_battery = !option_given(inputs->arguments, "battery");
    }
    if (inputs->no_battery)
        inputs->plant.storage.charge_kw = inputs->plant.storage.discharge_kw = 0;
    inputs->plant.storage.capacity_kwh = inputs->capacities[0];
    return true;
}

static bool take_battery(PlanInputs *inputs, Error *error)
{
    Storage *storage = &inputs->plant.storage;

    if (!take_storage(inputs->arguments, storage, error) || !take_capacities(inputs, error))
        return false;
    if (storage->efficiency > 1 && storage->efficiency < 10)
        return error_set(error, "--efficiency is a share from 0.1 to 1, or from 10 to 100 in %%");
    storage->efficiency /= storage->efficiency > 1 ? 100 : 1;
    if (storage->min_soc > storage->max_soc)
        return error_set(error, "--min-soc is above --max-soc");
    inputs->start.soc = fmin(fmax(inputs->no_battery ? 0 : 50, storage->min_soc), storage->max_soc);
    return option_number(inputs->arguments, "soc", 0, 100, &inputs->start.soc, error) &&
           option_number(inputs->arguments, "end-soc", 0, 100, &inputs->end_soc, error);
}

/* Reads numbers that are apart by "/", and leaves `*text` at what follows them. */
static size_t take_numbers(const char **text, double *numbers, size_t most)
{
    size_t count = 0;

    for (char *end; count < most && **text; *text = end + (*end == '/')) {
        double number = strtod(*text, &end);
        if (end == *text || (*end && *end != '/') || !(number >= 0 && number <= SERIES_MAX_VALUE))
            break;
        numbers[count++] = number;
    }
    return count;
}

static bool take_batteries(PlanInputs *inputs, Error *error)
{
    static const char *const alone[] = { "capacity-kwh", "power-kw", "charge-kw", "generator-kw" };
    Plant *plant = &inputs->plant;
    const char *text;

    for (int i = 0; (text = option_text_at(inputs->arguments, "battery", i)); i++) {
        const char *rest = text;
        double numbers[] = { 0, 0, inputs->start.soc };
        if (take_numbers(&rest, numbers, 3) < 2 || *rest || numbers[0] < 0.01 || numbers[2] > 100)
            return error_set(
                error, "write --battery as 5.12/2.5, or with its SOC as 5.12/2.5/80, not \"%s\"",
                text);
        if (i == MAX_BATTERIES)
            return error_set(error, "--battery may be given at most %d times", MAX_BATTERIES);
        Storage *battery = &plant->batteries[plant->battery_count++];
        *battery = plant->storage;
        battery->capacity_kwh = numbers[0];
        battery->charge_kw = battery->discharge_kw = numbers[1];
        inputs->start.socs[i] = numbers[2];
    }
    if (plant->battery_count == 0)
        return true;
    for (size_t i = 0; i < COUNT_OF(alone); i++) {
        if (option_given(inputs->arguments, alone[i]))
            return error_set(error, "give --battery or --%s, not both", alone[i]);
    }
    pool_gather(plant);
    inputs->capacities[0] = plant->storage.capacity_kwh;
    inputs->start.soc = pool_soc(plant, inputs->start.socs);
    return true;
}

static bool take_window(PlanInputs *inputs, const char *name, const char *text,
                        const Window **window, Error *error)
{
    Window *made = window_new(text, &inputs->calendar, error);

    *window = made;
    if (made)
        inputs->windows[inputs->window_count++] = made;
    return made || error_prefix(error, "--%s: ", name);
}

static bool take_duration(const Arguments *arguments, const char *name, Duration least,
                          Duration most, Duration *duration, Error *error)
{
    return option_duration(arguments, name, duration, error) &&
           (!option_given(arguments, name) || (*duration >= least && *duration <= most) ||
            error_set(error, "--%s must be from %s to %s, not %s", name, duration_text(least).text,
                      duration_text(most).text, option_text(arguments, name)));
}

static bool take_flexible(PlanInputs *inputs, Error *error)
{
    Duration min_run = 0;
    const char *text;

    if (!take_duration(inputs->arguments, "flexible-min-run", 0, MAX_HOLD, &min_run, error))
        return false;
    for (int i = 0; (text = option_text_at(inputs->arguments, "flexible", i)); i++) {
        const char *rest = text;
        double numbers[2];
        if (take_numbers(&rest, numbers, 2) < 2 || numbers[0] < 0.001 || numbers[1] == 0)
            return error_set(error,
                             "write --flexible as 2/6 or 3.7/11/18:00-07:00, with kW and kWh above "
                             "0, not \"%s\"",
                             text);
        if (i == MAX_FLEXIBLE)
            return error_set(error, "--flexible may be given at most %d times", MAX_FLEXIBLE);
        /* Less than a minute's running, where a slot is at least five. */
        if (numbers[0] > 60 * numbers[1])
            fprintf(stderr,
                    "warning: --flexible %s is a load of %g kW, and gets a whole slot; its power "
                    "is in kW, not W\n",
                    text, numbers[0]);
        Flexible *load = &inputs->plant.flexible[inputs->plant.flexible_count++];
        *load = (Flexible){ .kw = numbers[0], .kwh = numbers[1], .min_run = min_run };
        if (*rest && !take_window(inputs, "flexible", rest, &load->window, error))
            return false;
    }
    return true;
}

static bool take_generator(PlanInputs *inputs, Error *error)
{
    const Arguments *arguments = inputs->arguments;
    Generator *generator = &inputs->plant.generator;
    const double most = SERIES_MAX_VALUE;
    const char *text;

    if (!option_number(arguments, "generator-kw", 0.01, most, &generator->kw, error))
        return false;
    generator->fuel_idle = 0.06 * generator->kw;
    generator->fuel_per_kwh = 0.24;
    generator->fuel_start = 0.1;
    inputs->levels = (Levels){ 30, 80 };
    for (int i = 0; (text = option_text_at(arguments, "quiet", i)); i++) {
        if (i == MAX_QUIET)
            return error_set(error, "--quiet may be given at most %d times", MAX_QUIET);
        if (!take_window(inputs, "quiet", text, &generator->quiet[i], error))
            return false;
    }
    return option_number(arguments, "fuel-idle", 0, most, &generator->fuel_idle, error) &&
           option_number(arguments, "fuel-per-kwh", 0, 100, &generator->fuel_per_kwh, error) &&
           option_number(arguments, "fuel-start", 0, 100, &generator->fuel_start, error) &&
           take_duration(arguments, "min-run", 0, MAX_HOLD, &generator->min_run, error) &&
           take_duration(arguments, "min-rest", 0, MAX_HOLD, &generator->min_rest, error) &&
           take_duration(arguments, "full-every", 2 * DAY, MAX_FULL_EVERY, &generator->full_every,
                         error) &&
           option_number(arguments, "start-at", 0, 100, &inputs->levels.start_at, error) &&
           option_number(arguments, "stop-at", 0, 100, &inputs->levels.stop_at, error) &&
           (inputs->levels.start_at < inputs->levels.stop_at ||
            error_set(error, "--start-at (%g) must be below --stop-at (%g)",
                      inputs->levels.start_at, inputs->levels.stop_at));
}

/* Options that would be without effect are refused, since their result would mislead. */
static bool refuse_strays(const Arguments *arguments, Error *error)
{
    static const char *const needs[][2] = {
        { "fuel-idle", "generator-kw" },  { "fuel-per-kwh", "generator-kw" },
        { "fuel-start", "generator-kw" }, { "min-run", "generator-kw" },
        { "min-rest", "generator-kw" },   { "quiet", "generator-kw" },
        { "full-every", "generator-kw" }, { "start-at", "generator-kw" },
        { "stop-at", "generator-kw" },    { "flexible-min-run", "flexible" },
        { "peak-kw", "peak-cost" },
    };
    static const char *const on_grid[] = { "prices",    "tariff",    "sell-prices", "import-kw",
                                           "export-kw", "peak-cost", "wear-cost" };

    for (size_t i = 0; i < COUNT_OF(needs); i++) {
        if (option_given(arguments, needs[i][0]) && !option_given(arguments, needs[i][1]))
            return error_set(error, "--%s goes with --%s", needs[i][0], needs[i][1]);
    }
    for (size_t i = 0; option_given(arguments, "generator-kw") && i < COUNT_OF(on_grid); i++) {
        if (option_given(arguments, on_grid[i]))
            return error_set(
                error, "--%s cannot go with --generator-kw: an island has no grid and no prices",
                on_grid[i]);
    }
    return true;
}

bool inputs_take_plant(PlanInputs *inputs, Error *error)
{
    const Arguments *arguments = inputs->arguments;

    inputs->plant.calendar = &inputs->calendar;
    return refuse_strays(arguments, error) && take_battery(inputs, error) &&
           take_batteries(inputs, error) && take_flexible(inputs, error) &&
           take_generator(inputs, error) &&
           option_number(arguments, "peak-cost", 0, SERIES_MAX_VALUE, &inputs->plant.peak_cost,
                         error) &&
           option_number(arguments, "peak-kw", 0, SERIES_MAX_VALUE, &inputs->start.peak_kw, error);
}

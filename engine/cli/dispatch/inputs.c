#include "inputs.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#include "wattloop/base/value.h"

const Option time_options[] = {
    { "timezone", "ZONE", "for times without an offset, and for the table", false },
    { "date-order", "ORDER", "for dates such as 01/02/2026: dmy or mdy", false },
    { 0 },
};

const Option meter_options[] = {
    { "pv-series", "FILE", "a meter file whose energy is all PV", true },
    { "load-column", "TEXT", "part of the heading or register of the load", false },
    { "pv-column", "TEXT", "the same for PV", false },
    { "import-column", "TEXT", "the same for what comes from the grid", false },
    { "export-column", "TEXT", "the same for what goes to the grid", false },
    { "values", "KIND", "kw or w (mean power), kwh or wh (per row), or counter", false },
    { "stamps", "start|end", "what a row's time marks", false },
    { "skip-gaps", NULL, "leave holes out, and say how much that is", false },
    { 0 },
};

const Option price_options[] = {
    { "column", "TEXT", "part of the name of the price column or area", false },
    { "sell-column", "TEXT", "the same for the selling price", false },
    { "sell-prices", "FILE", "a price file for what is sold", false },
    { "unit", "UNIT", "of the prices in a file: kwh, mwh, or cents per kWh", false },
    { "tariff", "[WINDOW=]BUY[/SELL]", "a rate of a weekly tariff; repeat it for each", true },
    { "buy-fee", "PRICE", "added per kWh bought, before VAT", false },
    { "vat", "PERCENT", "on what is bought", false },
    { "sell-fee", "PRICE", "taken off per kWh sold", false },
    { "sell-vat", "PERCENT", "on what is sold, where that is paid out", false },
    { "sell-price", "PRICE", "a fixed price for what is sold", false },
    { 0 },
};

static bool option_choice(const Arguments *arguments, const char *name, const char *const *choices,
                          int *choice, Error *error)
{
    const char *text = option_text(arguments, name);

    for (*choice = 0; text && choices[*choice]; ++*choice) {
        if (strcasecmp(text, choices[*choice]) == 0)
            return true;
    }
    return !text || error_set(error, "--%s cannot be \"%s\"%s", name, text,
                              suggestion_from(text, choices).text);
}

static bool option_time(PlanInputs *inputs, const char *name, WallTime *time, Error *error)
{
    const char *text = option_text(inputs->arguments, name);

    return !text || zone_parse_time(inputs->calendar.zone, text, time, error) ||
           error_prefix(error, "--%s: ", name);
}

static bool take_reading(PlanInputs *inputs, Error *error)
{
    const Arguments *arguments = inputs->arguments;
    const char *zone = option_text(arguments, "timezone");
    int unit, order, values, stamps;

    if (!zone && option_given(arguments, "state")) {
        if (!(inputs->calendar.zone = inputs_record_zone(arguments, error)))
            return false;
        zone = zone_name(inputs->calendar.zone);
    } else if (!(inputs->calendar.zone = zone_load(zone ? zone : "UTC", error)))
        return error_prefix(error, "--timezone: ");
    if (!option_choice(arguments, "unit", price_unit_names, &unit, error) ||
        !option_choice(arguments, "date-order", date_order_names, &order, error) ||
        !option_choice(arguments, "values", value_kind_names, &values, error) ||
        !option_choice(arguments, "stamps", stamp_kind_names, &stamps, error) ||
        !option_time(inputs, "from", &inputs->from, error) ||
        !option_time(inputs, "to", &inputs->to, error))
        return false;
    inputs->reading = (ReadOptions){ .column = option_text(arguments, "column"),
                                     .zone = zone ? inputs->calendar.zone : NULL,
                                     .date_order = (DateOrder)order,
                                     .unit = (PriceUnit)unit,
                                     .values = (ValueKind)values,
                                     .stamps = (StampKind)stamps,
                                     .sell_column = option_text(arguments, "sell-column"),
                                     .sells_elsewhere = option_given(arguments, "sell-price") ||
                                                        option_given(arguments, "sell-prices") };
    for (int flow = 0; flow < READ_FLOWS; flow++)
        inputs->reading.flow_columns[flow] = option_text(arguments, read_setting_names[flow]);
    return inputs->from < inputs->to || error_set(error, "--to must be later than --from");
}

static bool take_fees(const Arguments *arguments, Fees *fees, Error *error)
{
    const double most = SERIES_MAX_VALUE;

    fees->has_sell_price = option_given(arguments, "sell-price");
    return option_number(arguments, "buy-fee", -most, most, &fees->buy_fee, error) &&
           option_number(arguments, "sell-fee", -most, most, &fees->sell_fee, error) &&
           option_number(arguments, "sell-price", -most, most, &fees->sell_price, error) &&
           option_number(arguments, "vat", 0, 100, &fees->vat_percent, error) &&
           option_number(arguments, "sell-vat", 0, 100, &fees->sell_vat_percent, error);
}

static bool take_price(const char **text, double *price)
{
    const char *start = *text;
    char *end;

    *price = strtod(start, &end);
    *text = end;
    return end > start && fabs(*price) <= SERIES_MAX_VALUE;
}

static bool take_rate(PlanInputs *inputs, const char *text, Error *error)
{
    const char *equals = strchr(text, '='), *rest = equals ? equals + 1 : text;
    double buy, sell = 0;
    bool ok = take_price(&rest, &buy);

    if (ok && *rest == '/') {
        rest++;
        ok = take_price(&rest, &sell);
    }
    if (!ok || *rest)
        return error_set(error,
                         "write a rate as 0.30, 0.30/0.08 or \"mon-fri 07:00-23:00=0.30\", "
                         "not \"%s\"",
                         text);
    char *window = equals ? mem_format("%.*s", (int)(equals - text), text) : NULL;
    ok = tariff_add(&inputs->tariff, window, buy, sell, &inputs->calendar, error);
    free(window);
    return ok;
}

static bool take_tariff(PlanInputs *inputs, Error *error)
{
    const char *text;

    for (int i = 0; (text = option_text_at(inputs->arguments, "tariff", i)); i++) {
        if (!take_rate(inputs, text, error))
            return error_prefix(error, "--tariff: ");
    }
    if (inputs->tariff.count && option_given(inputs->arguments, "prices"))
        return error_set(error, "give --prices or --tariff, not both");
    return true;
}

int inputs_run(const Arguments *arguments, bool has_plant, int (*run)(PlanInputs *inputs))
{
    PlanInputs inputs = { .arguments = arguments, .from = INT64_MIN, .to = NEVER };
    Error error;
    bool ok = take_reading(&inputs, &error) && take_fees(arguments, &inputs.fees, &error) &&
              take_tariff(&inputs, &error) && (!has_plant || inputs_take_plant(&inputs, &error));
    int status = ok ? run(&inputs) : usage_error(arguments, "%s", error.text);

    series_deinit(&inputs.series);
    read_report_deinit(&inputs.report);
    tariff_deinit(&inputs.tariff);
    for (size_t i = 0; i < inputs.window_count; i++)
        window_free(inputs.windows[i]);
    zone_free(inputs.calendar.zone);
    return status;
}

TimeText inputs_time_text(const PlanInputs *inputs, WallTime time)
{
    return slot_time_text(inputs->calendar.zone, time);
}

void inputs_tell_obstacle(const PlanInputs *inputs, const Plan *plan)
{
    fprintf(stderr,
            "No plan keeps all limits: in the slot from %s (%s), %s. This is the nearest.\n",
            inputs_time_text(inputs, plan->moves.items[plan->obstacle.slot].slot.start).text,
            zone_name(inputs->calendar.zone), plan->obstacle.text);
}

void print_json(json_t *json)
{
    json_dumpf(json, stdout, JSON_FLAGS | JSON_INDENT(2));
    putchar('\n');
    json_decref(json);
}

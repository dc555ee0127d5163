/* A series from a controller's own energy accounts, for --state. */
#include <math.h>

#include "../period.h"
#include "inputs.h"
#include "wattloop/services/energy.h"
#include "wattloop/services/inventory.h"

Zone *inputs_record_zone(const Arguments *arguments, Error *error)
{
    json_t *inventory = inventory_read(option_text(arguments, "state"), error);
    Zone *zone = inventory ? option_zone(arguments, inventory, error) : NULL;

    json_decref(inventory);
    return zone;
}

static bool has_prices(const Series *series)
{
    for (size_t i = 0; i < series->count; i++)
        if (!isnan(series->items[i].buy))
            return true;
    return false;
}

bool inputs_read_record(PlanInputs *inputs, bool with_prices, Error *error)
{
    const char *folder = option_text(inputs->arguments, "state");
    Series *series = &inputs->series;

    if (option_given(inputs->arguments, "series") || option_given(inputs->arguments, "pv-series"))
        return error_set(error, "give either --state or meter files");
    if (!energy_read_series(folder, series, error))
        return false;
    if (!series->count)
        return error_set(error, "%s: the energy accounts have no whole quarter hour with a load",
                         folder);
    if (with_prices && !has_prices(series))
        return error_set(error, "%s: the energy accounts have no prices; give --prices or --tariff",
                         folder);
    inputs->report.has_own_sell = with_prices;
    buffer_printf(
        &inputs->report.taken,
        "%s: %zu quarter hours of load and PV from the energy accounts, %s to %s (%s)%s\n", folder,
        series->count, inputs_time_text(inputs, series->items[0].start).text,
        inputs_time_text(inputs, series->items[series->count - 1].end).text,
        zone_name(inputs->calendar.zone), with_prices ? ", with the prices that were paid" : "");
    return true;
}

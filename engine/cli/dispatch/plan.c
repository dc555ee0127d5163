#include <math.h>
#include <stdio.h>

#include "chart.h"
#include "inputs.h"

/* 0 for what would be printed as -0.00. */
static double shown(double number)
{
    return fabs(number) < 0.005 ? 0 : number;
}

/* Prints the heading with no move, and else the move's figure. */
static void print_cell(const char *heading, int width, int decimals, const Move *move,
                       double number)
{
    if (move)
        printf(" %*.*f", width, decimals, decimals == 2 ? shown(number) : number);
    else
        printf(" %*s", width, heading);
}

static void print_cells(const PlanInputs *inputs, const Move *move, const Share *shares)
{
    const Plant *plant = &inputs->plant;
    const Move *values = move ? move : &(Move){ 0 };
    bool island = plant_is_island(plant);
    char heading[32];

    printf("%-16s", move ? inputs_time_text(inputs, move->slot.start).text : "Start");
    if (!island) {
        print_cell("Buy", 7, 4, move, values->slot.buy);
        print_cell("Sell", 7, 4, move, values->slot.sell);
    }
    print_cell("Load", 6, 2, move, values->slot.load_kw);
    for (size_t k = 0; k < plant->flexible_count; k++) {
        snprintf(heading, sizeof(heading), "Flex %zu", k + 1);
        print_cell(heading, 6, 2, move, values->flexible >> k & 1 ? plant->flexible[k].kw : 0);
    }
    print_cell("PV", 6, 2, move, values->slot.pv_kw);
    print_cell(island ? "Engine" : "Grid", 6, 2, move,
               island ? values->generator_kw : values->grid_kw);
    if (plant->storage.curtail || island)
        print_cell("Cut", 6, 2, move, values->curtailed_kw);
    for (size_t k = 0; k < plant->battery_count; k++) {
        snprintf(heading, sizeof(heading), "Bat %zu", k + 1);
        print_cell(heading, 6, 2, move, shares ? shares[k].kw : 0);
    }
    if (!inputs->no_battery)
        print_cell("Battery", 7, 2, move, values->battery_kw);
}

static void print_move(const PlanInputs *inputs, const Plan *plan, size_t index, double power)
{
    static const char *const reasons[] = { "", "  to keep the reserve", "  for a heavy load",
                                           "  before quiet hours", "  for a full charge" };
    const Move *move = &plan->moves.items[index];

    print_cells(inputs, move,
                plan->shares.count ? &plan->shares.items[index * inputs->plant.battery_count]
                                   : NULL);
    if (!inputs->no_battery) {
        putchar(' ');
        print_bar(move->battery_kw, -power, power, 8, true);
        printf(" %3.0f %% ", shown(move->soc));
        print_bar(move->soc, 0, 100, 10, move->started);
    }
    if (move->breach_kwh > 1e-7)
        puts(plant_is_island(&inputs->plant) ? "  load is not served" : "  past the grid limit");
    else
        puts(move->started ? reasons[move->reason] : "");
}

static void print_totals(const PlanInputs *inputs, const Plan *plan, const Plan *baseline)
{
    if (plant_is_island(&inputs->plant)) {
        printf("Litres of fuel         %9.2f\nStarts                 %9zu\n", plan->cost,
               plan->starts);
        return;
    }
    if (inputs->plant.peak_cost > 0)
        printf("The peak is %.2f kW, which adds %.2f to the cost; without a plan it is %.2f kW.\n",
               plan->peak_kw, shown(plan->peak_cost), baseline->peak_kw);
    if (inputs->plant.flexible_count)
        puts("Without a plan, a flexible load runs as soon as its window opens.");
    printf("%-22s %9.2f\nCost with this plan    %9.2f\nSaving                 %9.2f\n",
           inputs->no_battery ? "Cost without a plan" : "Cost without a battery",
           shown(baseline->cost), shown(plan->cost), shown(baseline->cost - plan->cost));
}

static void print_plan(const PlanInputs *inputs, const Plan *plan, const Plan *baseline)
{
    const Move *moves = plan->moves.items;
    double power = 0;

    for (size_t i = 0; i < plan->moves.count; i++)
        power = fmax(power, fabs(moves[i].battery_kw));
    print_cells(inputs, NULL, NULL);
    puts(inputs->no_battery ? "" : " in  out    SOC");
    for (size_t i = 0; i < plan->moves.count; i++)
        print_move(inputs, plan, i, power);
    printf("\nTimes are in %s and powers in kW; positive is import and discharge.\n",
           zone_name(inputs->calendar.zone));
    if (!inputs->no_battery)
        printf("The battery goes from %.0f %% to %.0f %%, at %.4g %% efficiency each way.\n",
               inputs->start.soc, shown(moves[plan->moves.count - 1].soc),
               100 * inputs->plant.storage.efficiency);
    putchar('\n');
    print_totals(inputs, plan, baseline);
}

static void print_plan_json(const PlanInputs *inputs, const Plan *plan, const Plan *baseline)
{
    json_t *json = json_pack("{sf}", "cost", 0.0);

    if (!plant_is_island(&inputs->plant))
        json_object_set_new(json, "saving", json_real(baseline->cost - plan->cost));
    json_object_set_new(json, "gap", isnan(plan->gap) ? json_null() : json_real(plan->gap));
    json_object_update_new(json, plan_to_json(plan, &inputs->plant));
    print_json(json);
}

static int plan_period(const PlanInputs *inputs)
{
    Series series = series_cut(&inputs->series, inputs->from, inputs->to);
    Plan plan = plan_cheapest(&inputs->plant, &series, &inputs->start, inputs->end_soc);
    Plan baseline = plan_without_battery(&inputs->plant, &series, &inputs->start);
    int status = plan.obstacle.kind ? EXIT_FAILURE : EXIT_SUCCESS;

    (option_given(inputs->arguments, "json") ? print_plan_json : print_plan)(inputs, &plan,
                                                                             &baseline);
    fflush(stdout);
    if (plan.obstacle.kind)
        inputs_tell_obstacle(inputs, &plan);
    plan_deinit(&baseline);
    plan_deinit(&plan);
    series_deinit(&series);
    return status;
}

static int plan_inputs(PlanInputs *inputs)
{
    const Arguments *arguments = inputs->arguments;
    const char *path = option_text(arguments, "series"), *prices = option_text(arguments, "prices");
    Series *series = &inputs->series;
    double load_kw = 0;
    Error error;

    if (!path && option_given(arguments, "pv-series"))
        return usage_error(arguments, "--pv-series goes with --series");
    if (!path && plant_is_island(&inputs->plant))
        return usage_error(arguments, "--generator-kw needs --series");
    if (!path && !prices && !inputs->tariff.count)
        return usage_error(arguments, "give --series, --prices or --tariff");
    if (inputs->capacity_count > 1)
        return usage_error(arguments, "--capacity-kwh takes one number, with a decimal point; "
                                      "`wattloop backtest` compares sizes");
    if (path && option_given(arguments, "load-kw"))
        return usage_error(arguments, "--load-kw is for a plan without --series");
    if (!option_number(arguments, "load-kw", 0, SERIES_MAX_VALUE, &load_kw, &error))
        return usage_error(arguments, "%s", error.text);
    if (!inputs_read_series(inputs, &error))
        return fail_with(&error);
    for (size_t i = 0; !path && i < series->count; i++) {
        series->items[i].load_kw = load_kw;
        series->items[i].pv_kw = 0;
    }
    inputs_tell(inputs);
    return inputs_settle_period(inputs, &error) ? plan_period(inputs) : fail_with(&error);
}

static int run(const Arguments *arguments)
{
    return inputs_run(arguments, true, plan_inputs);
}

static const Option options[] = {
    { "series", "FILE", "a meter file, with or without prices; repeat it for more", true },
    { "prices", "FILE", "a price file, alone or in place of the series' prices", false },
    { "load-kw", "KW", "a steady load, for a plan without --series (0)", false },
    { "from", "DATE", "start here, not at the first row", false },
    { "to", "DATE", "end here, not after the last row", false },
    { "json", NULL, "print { \"cost\", \"slots\" }", false },
    { 0 },
};

const Command cli_plan = {
    .name = "plan",
    .group = GROUP_DISPATCH,
    .usage = "(--series FILE | --prices FILE) --capacity-kwh KWH [OPTION...]",
    .summary = "Find the cheapest way to run a battery, flexible loads or a generator",
    .details = "If no plan can keep all limits, it prints the nearest, says why, and exits with 1.",
    .options = { options, plant_options, price_options, meter_options, time_options },
    .run = run,
};

#include "results.h"

#include <math.h>
#include <stdio.h>

#include "chart.h"

#define DAYS_PER_YEAR 365

enum { NO_BATTERY, SIMPLE, PLANNER, PERFECT, METHODS };

/* On a grid, and on an island. */
static const char *const method_keys[][METHODS] = { { "no_battery", "self_consumption", "planner",
                                                      "perfect" },
                                                    { NULL, "thresholds", "planner", "perfect" } };
static const char *const method_titles[][METHODS] = {
    { "No battery", "Self-consumption", "Planner", "Perfect foresight" },
    { NULL, "Fixed levels", "Planner", "Perfect foresight" }
};

static int first_method(const PlanInputs *inputs)
{
    return plant_is_island(&inputs->plant) ? SIMPLE : NO_BATTERY;
}

static const char *key_of(const PlanInputs *inputs, int method)
{
    return method_keys[plant_is_island(&inputs->plant)][method];
}

static const char *title_of(const PlanInputs *inputs, int method)
{
    return inputs->no_battery && method == SIMPLE
               ? "Loads at once"
               : method_titles[plant_is_island(&inputs->plant)][method];
}

static const Plan *plan_of(const Backtest *result, int method)
{
    return (const Plan *[]){ &result->no_battery, &result->simple, &result->planner,
                             &result->perfect }[method];
}

/* By the wall clock, so that a day of 23 or 25 hours is one day. */
static double count_days(const PlanInputs *inputs)
{
    const Zone *zone = inputs->calendar.zone;
    Duration length = inputs->to - inputs->from;

    if (length > 2 * HOUR)
        length = zone_local(zone, inputs->to) - zone_local(zone, inputs->from);
    if (inputs->skipped)
        length = inputs->to - inputs->from - inputs->skipped;
    return (double)length / (double)DAY;
}

static double saving_of(const Backtest *result, int method)
{
    return result->no_battery.cost - plan_of(result, method)->cost;
}

static double yearly_saving(const PlanInputs *inputs, const Backtest *result, int method)
{
    return saving_of(result, method) / count_days(inputs) * DAYS_PER_YEAR;
}

/* Puts `value` under `name` and the method's key. */
static void add_figure(json_t *json, const char *name, const char *key, json_t *value)
{
    if (!json_object_get(json, name))
        json_object_set_new(json, name, json_object());
    json_object_set_new(json_object_get(json, name), key, value);
}

static void add_result(json_t *json, const PlanInputs *inputs, const Backtest *result)
{
    bool island = plant_is_island(&inputs->plant);

    for (int i = first_method(inputs); i < METHODS; i++) {
        const Plan *plan = plan_of(result, i);
        add_figure(json, island ? "fuel" : "cost", key_of(inputs, i), json_real(plan->cost));
        if (island) {
            add_figure(json, "starts", key_of(inputs, i), json_integer((json_int_t)plan->starts));
            add_figure(json, "unserved_kwh", key_of(inputs, i), json_real(plan->breach_kwh));
        }
        if (inputs->plant.peak_cost > 0)
            add_figure(json, "peak_kw", key_of(inputs, i), json_real(plan->peak_kw));
    }
    if (result->perfect.obstacle.kind >= OBSTACLE_WINDOW)
        json_object_set_new(json, "impossible", obstacle_to_json(&result->perfect));
    if (option_given(inputs->arguments, "slots")) {
        json_t *plan = plan_to_json(&result->planner, &inputs->plant);
        json_object_set(json, "slots", json_object_get(plan, "slots"));
        json_decref(plan);
    }
}

static json_t *sizes_to_json(const PlanInputs *inputs, const Backtest *results)
{
    json_t *sizes = json_array();

    for (size_t size = 0; size < inputs->capacity_count; size++) {
        json_t *json = json_pack("{sf}", "capacity_kwh", inputs->capacities[size]);
        for (int i = SIMPLE; i < METHODS && !plant_is_island(&inputs->plant); i++)
            add_figure(json, "saving_per_year", key_of(inputs, i),
                       json_real(yearly_saving(inputs, &results[size], i)));
        add_result(json, inputs, &results[size]);
        json_array_append_new(sizes, json);
    }
    return sizes;
}

static json_t *results_to_json(const PlanInputs *inputs, const Backtest *results)
{
    double days = count_days(inputs);
    json_t *json = json_pack(
        "{so}", "days", days == floor(days) ? json_integer((json_int_t)days) : json_real(days));

    if (option_given(inputs->arguments, "skip-gaps"))
        json_object_set_new(json, "skipped_hours",
                            json_real((double)inputs->skipped / (double)HOUR));
    if (inputs->capacity_count > 1)
        json_object_set_new(json, "sizes", sizes_to_json(inputs, results));
    else
        add_result(json, inputs, results);
    return json;
}

static void print_costs(const PlanInputs *inputs, const Backtest *result)
{
    double least = 0, most = 0;

    for (int i = 0; i < METHODS; i++) {
        least = fmin(least, saving_of(result, i));
        most = fmax(most, saving_of(result, i));
    }
    printf("%-18s %10s %10s %10s%s\n", "", "Cost", "Per day", "Saving",
           inputs->plant.peak_cost > 0 ? "    Peak kW" : "");
    for (int i = 0; i < METHODS; i++) {
        double cost = plan_of(result, i)->cost;
        printf("%-18s %10.2f %10.6f %10.2f  ", title_of(inputs, i), cost, cost / count_days(inputs),
               saving_of(result, i));
        if (inputs->plant.peak_cost > 0)
            printf("%9.2f  ", plan_of(result, i)->peak_kw);
        print_bar(saving_of(result, i), least, most, 24, false);
        putchar('\n');
    }
}

static void print_savings(const PlanInputs *inputs, const Backtest *results)
{
    double most = 0;

    for (size_t size = 0; size < inputs->capacity_count; size++)
        most = fmax(most, yearly_saving(inputs, &results[size], PLANNER));
    printf("\n%-15s %17s %10s %18s\n", "Saving per year", title_of(inputs, SIMPLE),
           title_of(inputs, PLANNER), title_of(inputs, PERFECT));
    for (size_t size = 0; size < inputs->capacity_count; size++) {
        const Backtest *result = &results[size];
        printf("%11.6g kWh %17.2f %10.2f %18.2f  ", inputs->capacities[size],
               yearly_saving(inputs, result, SIMPLE), yearly_saving(inputs, result, PLANNER),
               yearly_saving(inputs, result, PERFECT));
        print_bar(fmax(yearly_saving(inputs, result, PLANNER), 0), 0, most, 16, false);
        putchar('\n');
    }
    if (count_days(inputs) < 0.9 * DAYS_PER_YEAR)
        printf("\nThis is scaled up from less than a year, and savings differ much by season.\n%s",
               inputs->start.soc > inputs->plant.storage.min_soc
                   ? "The charge at the start is scaled up too; --soc 0 leaves it out.\n"
                   : "");
}

static void print_fuel(const PlanInputs *inputs, const Backtest *result, double kwh, double most)
{
    printf("%-8.6g kWh       %10s %8s %8s %13s\n", kwh, "Litres", "Starts", "Hours",
           "Unserved kWh");
    for (int i = SIMPLE; i < METHODS; i++) {
        const Plan *plan = plan_of(result, i);
        double hours = 0;
        for (size_t k = 0; k < plan->moves.count; k++)
            hours += plan->moves.items[k].generator ? slot_hours(&plan->moves.items[k].slot) : 0;
        printf("%-18s %10.1f %8zu %8.1f %13.1f  ", title_of(inputs, i), plan->cost, plan->starts,
               hours, plan->breach_kwh);
        print_bar(plan->cost, 0, most, 16, false);
        putchar('\n');
    }
    putchar('\n');
}

static void print_island(const PlanInputs *inputs, const Backtest *results)
{
    double most = 0;

    for (size_t size = 0; size < inputs->capacity_count; size++)
        most = fmax(most, fmax(results[size].simple.cost, results[size].planner.cost));
    for (size_t size = 0; size < inputs->capacity_count; size++)
        print_fuel(inputs, &results[size], inputs->capacities[size], most);
    printf("The fixed levels start the generator at %g %% and stop it at %g %%.\n",
           inputs->levels.start_at, inputs->levels.stop_at);
}

static void print_results(const PlanInputs *inputs, const Backtest *results)
{
    double days = count_days(inputs);

    printf("%.6g %s, from %s to %s (%s)\n\n", days, days == 1 ? "day" : "days",
           inputs_time_text(inputs, inputs->from).text, inputs_time_text(inputs, inputs->to).text,
           zone_name(inputs->calendar.zone));
    if (plant_is_island(&inputs->plant)) {
        print_island(inputs, results);
        return;
    }
    if (inputs->capacity_count == 1)
        print_costs(inputs, results);
    else
        printf("Without a battery it cost %.2f, or %.2f per year.\n", results->no_battery.cost,
               results->no_battery.cost / days * DAYS_PER_YEAR);
    if (!inputs->no_battery)
        print_savings(inputs, results);
}

static void tell_of_breaches(const PlanInputs *inputs, const Backtest *result, size_t size)
{
    const Obstacle *obstacle = &result->perfect.obstacle;

    if (obstacle->kind == OBSTACLE_GENERATOR || (obstacle->kind == OBSTACLE_WINDOW && size == 0))
        inputs_tell_obstacle(inputs, &result->perfect);
    for (int i = size > 0; i < METHODS; i++) {
        double kwh = plan_of(result, i)->breach_kwh;
        if (kwh > 0 && inputs->capacity_count > 1 && i != NO_BATTERY)
            fprintf(stderr, "%g kWh, ", inputs->capacities[size]);
        if (kwh > 0)
            fprintf(stderr, "%s: %.3g kWh %s\n", title_of(inputs, i), kwh,
                    plant_is_island(&inputs->plant)
                        ? "of the load was not served"
                        : "went past a grid limit, and is counted at its price");
    }
}

void results_report(const PlanInputs *inputs, const Backtest *results)
{
    if (option_given(inputs->arguments, "json"))
        print_json(results_to_json(inputs, results));
    else
        print_results(inputs, results);
    fflush(stdout);
    for (size_t size = 0; size < inputs->capacity_count; size++)
        tell_of_breaches(inputs, &results[size], size);
}

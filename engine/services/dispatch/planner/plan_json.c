/* A plan as JSON, for the command line and the API alike. */
#include "wattloop/planner/planner.h"

#include <math.h>
#include <string.h>

json_t *slot_time_to_json(WallTime time)
{
    TimeText text = wall_text(time);

    if (time % SECOND == 0)
        memcpy(text.text + strcspn(text.text, "."), "Z", 2);
    return json_string(text.text);
}

/* Without the dust of rounding, and without -0. */
static double tidy(double number, double parts)
{
    return round(number * parts) / parts + 0.0;
}

static json_t *move_to_json(const Move *move)
{
    const Slot *slot = &move->slot;

    return json_pack("{so so sf sf sf sf sf sf sf sf}", "start", slot_time_to_json(slot->start),
                     "end", slot_time_to_json(slot->end), "battery_w",
                     tidy(move->battery_kw * 1000, 1e4), "grid_w", tidy(move->grid_kw * 1000, 1e4),
                     "curtailed_w", tidy(move->curtailed_kw * 1000, 1e4), "soc",
                     tidy(move->soc, 1e6), "buy", slot->buy, "sell", slot->sell, "load_w",
                     tidy(slot->load_kw * 1000, 1e4), "pv_w", tidy(slot->pv_kw * 1000, 1e4));
}

static void add_switches(json_t *json, const Move *move, const Plant *plant)
{
    if (plant_is_island(plant)) {
        json_object_update_new(
            json, json_pack("{sb sf ss? sf}", "generator", move->generator, "generator_w",
                            tidy(move->generator_kw * 1000, 1e4), "why",
                            move->reason ? run_reason_names[move->reason] : NULL, "unserved_w",
                            tidy(move->breach_kwh * 1000 / slot_hours(&move->slot), 1e4)));
    }
    if (plant->flexible_count) {
        json_t *loads = json_array();
        for (size_t k = 0; k < plant->flexible_count; k++)
            json_array_append_new(loads, json_boolean(move->flexible >> k & 1));
        json_object_update_new(json,
                               json_pack("{sf so}", "flexible_w",
                                         tidy(move->flexible_kw * 1000, 1e4), "flexible", loads));
    }
}

static json_t *shares_to_json(const Share *shares, size_t count)
{
    json_t *json = json_array();

    for (size_t k = 0; k < count; k++)
        json_array_append_new(json,
                              json_pack("{sf sf}", "battery_w", tidy(shares[k].kw * 1000, 1e4),
                                        "soc", tidy(shares[k].soc, 1e6)));
    return json;
}

json_t *obstacle_to_json(const Plan *plan)
{
    static const char *const causes[] = { "",        "import_limit", "export_limit", "soc_band",
                                          "end_soc", "window",       "generator" };
    const Obstacle *obstacle = &plan->obstacle;

    return json_pack("{ss sI so ss}", "cause", causes[obstacle->kind], "slot",
                     (json_int_t)obstacle->slot, "start",
                     slot_time_to_json(plan->moves.items[obstacle->slot].slot.start), "message",
                     obstacle->text);
}

json_t *plan_to_json(const Plan *plan, const Plant *plant)
{
    json_t *json = json_pack("{sf}", "cost", tidy(plan->cost, 1e9)), *slots = json_array();

    if (plant_is_island(plant))
        json_object_update_new(json, json_pack("{sf sI sf}", "fuel", tidy(plan->cost, 1e9),
                                               "starts", (json_int_t)plan->starts, "unserved_kwh",
                                               tidy(plan->breach_kwh, 1e6)));
    if (plant->peak_cost > 0)
        json_object_set_new(json, "peak_kw", json_real(tidy(plan->peak_kw, 1e6)));
    if (plan->obstacle.kind)
        json_object_set_new(json, "impossible", obstacle_to_json(plan));
    for (size_t i = 0; i < plan->moves.count; i++) {
        json_t *slot = move_to_json(&plan->moves.items[i]);
        add_switches(slot, &plan->moves.items[i], plant);
        if (plan->shares.count)
            json_object_set_new(slot, "batteries",
                                shares_to_json(&plan->shares.items[i * plant->battery_count],
                                               plant->battery_count));
        json_array_append_new(slots, slot);
    }
    json_object_set_new(json, "slots", slots);
    return json;
}

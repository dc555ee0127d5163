#include "battery_plan.h"

#include "plan_tags.h"

#define LEAST_CURTAILED_KW 0.001

static const PlanTag battery_tags[BATTERY_TAGS + 1] = {
    { "battery_power", TAG_NUMBER, "W", "What the battery should do now: positive discharges" },
    { "grid_power", TAG_NUMBER, "W", "What the grid then gives: positive imports" },
    { "net_load", TAG_NUMBER, "W", "Load less PV, smoothed" },
    { "target_soc", TAG_NUMBER, "%", "The SOC that this leads to by the end of the slot" },
};

static const PlanTag inverter_tags[INVERTER_TAGS + 1] = {
    { "pv_limit", TAG_NUMBER, "W", "The most that the inverter should make now" },
    { "battery_power_at_limit", TAG_NUMBER, "W", "What the battery should do if it makes that" },
    { "pv_room", TAG_NUMBER, "W", "The most that it should make if the battery takes nothing" },
};

bool battery_plan_add_tags(Site *site, bool inverter, Error *error)
{
    return plan_tags_add(site, NULL, battery_tags, error) &&
           (!inverter || plan_tags_add(site, NULL, inverter_tags, error));
}

void battery_plan_init(BatteryPlan *battery, Site *site, const DispatchConfig *config)
{
    double inverter_kw = config->inverter_kw;

    *battery = (BatteryPlan){ .table = site->tags,
                              .inverter_kw = inverter_kw,
                              .export_kw = config->storage.export_kw };
    plan_tags_find(site, NULL, battery_tags, battery->tags);
    for (size_t i = 0; i < BATTERY_TAGS; i++)
        tags_await(site->tags, battery->tags[i], true);
    if (inverter_kw > 0)
        plan_tags_find(site, NULL, inverter_tags, battery->inverter_tags);
    for (size_t i = 0; inverter_kw > 0 && i < INVERTER_TAGS; i++)
        tags_await(site->tags, battery->inverter_tags[i], true);
}

/* The policy adds the flexible loads as it planned them, so those are taken out first. */
static Move follow(const Policy *policy, Present present)
{
    Move move;

    if (!policy || !policy_follow(policy, &present, &move))
        return (Move){ .battery_kw = NAN, .grid_kw = NAN, .curtailed_kw = NAN, .soc = NAN };
    if (move.flexible_kw > 0) {
        present.load_kw -= move.flexible_kw;
        policy_follow(policy, &present, &move);
    }
    return move;
}

static void publish(const BatteryPlan *battery, TagId tag, double number, bool starting)
{
    if (!isnan(number) || !starting || !tags_get(battery->table, tag)->awaited)
        plan_tag_set_whole(battery->table, tag, number);
}

/* NaN gives NaN. */
static double watts_left(double rated_kw, double cut_kw)
{
    return 1000 * (cut_kw < LEAST_CURTAILED_KW ? rated_kw
                   : cut_kw > rated_kw         ? 0
                                               : rated_kw - cut_kw);
}

/* An inverter that is held back hides the sun, so the policy is asked what it would do in full sun.
 */
static void publish_limit(const BatteryPlan *battery, const Policy *policy, Present present,
                          double made_kw, bool starting)
{
    present.pv_kw += battery->inverter_kw - made_kw;
    Move move = follow(isnan(made_kw) ? NULL : policy, present);
    double export_kw = move.slot.sell < 0 ? 0 : battery->export_kw;
    double unused_kw = isnan(move.battery_kw) ? NAN : present.pv_kw - present.load_kw - export_kw;

    publish(battery, battery->inverter_tags[INVERTER_LIMIT],
            watts_left(battery->inverter_kw, move.curtailed_kw), starting);
    publish(battery, battery->inverter_tags[INVERTER_ROOM],
            watts_left(battery->inverter_kw, unused_kw), starting);
    publish(battery, battery->inverter_tags[INVERTER_BATTERY_POWER], move.battery_kw * 1000,
            starting);
}

void battery_plan_publish(BatteryPlan *battery, const Policy *policy, const Present *present,
                          double inverter_kw, bool starting)
{
    Move move = follow(policy, *present);
    const TagId *tags = battery->tags;

    battery->in_force = !isnan(move.battery_kw);
    publish(battery, tags[BATTERY_POWER], move.battery_kw * 1000, starting);
    publish(battery, tags[BATTERY_GRID_POWER], move.grid_kw * 1000, starting);
    publish(battery, tags[BATTERY_TARGET_SOC], move.soc, starting);
    publish(battery, tags[BATTERY_NET_LOAD], (present->load_kw - present->pv_kw) * 1000, starting);
    if (battery->inverter_kw > 0)
        publish_limit(battery, policy, *present, inverter_kw, starting);
}

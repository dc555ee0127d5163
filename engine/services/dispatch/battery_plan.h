/* What the policy asks of the batteries and the inverter of a site on a grid, at each reading. */
#pragma once

#include "readings.h"

enum { BATTERY_POWER, BATTERY_GRID_POWER, BATTERY_NET_LOAD, BATTERY_TARGET_SOC, BATTERY_TAGS };
enum { INVERTER_LIMIT, INVERTER_BATTERY_POWER, INVERTER_ROOM, INVERTER_TAGS };

typedef struct BatteryPlan {
    TagTable *table;
    double inverter_kw; /* rated, or 0 */
    double export_kw;
    TagId tags[BATTERY_TAGS], inverter_tags[INVERTER_TAGS];
    bool in_force;
} BatteryPlan;

bool battery_plan_add_tags(Site *site, bool inverter, Error *error);
/* The tags are awaited until the first plan, so that a reload does not let go of the battery. */
void battery_plan_init(BatteryPlan *battery, Site *site, const DispatchConfig *config);
/*
 * `policy` is NULL if there is none to follow. The load of `present` is the whole, with what the
 * flexible loads really draw. While `starting`, a tag that is awaited stays so.
 */
void battery_plan_publish(BatteryPlan *battery, const Policy *policy, const Present *present,
                          double inverter_kw, bool starting);

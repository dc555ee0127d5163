/*
 * An island's generator between the planner and the rule that runs it: what the plan asks of it
 * now, how fast it charges, and when the bank was last full.
 */
#pragma once

#include "readings.h"
#include "wattloop/store/store.h"

enum {
    GENERATOR_CALLED,
    GENERATOR_REASON,
    GENERATOR_NEXT,
    GENERATOR_SOC,
    GENERATOR_POWER,
    GENERATOR_PROBLEM,
    GENERATOR_TAGS
};

/* What has gone into the bank since a change of its SOC, while the generator is under load. */
typedef struct Charge {
    double soc; /* NaN before the first */
    double hours, net_load_kwh;
} Charge;

typedef struct GeneratorPlan {
    Store *store;
    TagTable *table;
    const GeneratorConfig *config;
    TagId tags[GENERATOR_TAGS];
    /* These are kept in the store. */
    Switch engine;
    RunReason call;
    WallTime call_until, last_full;
    double kw, measured_hours;
    bool topping; /* a full charge is in its last stretch */
    /* These are not. */
    bool loaded;
    Charge sample, since_rise;
    double stalled_soc; /* NaN unless the bank has failed to charge */
} GeneratorPlan;

bool generator_plan_add_tags(Site *site, Error *error);
/* Takes up what the store has. Borrows the site and the configuration. */
void generator_plan_init(GeneratorPlan *generator, Store *store, Site *site,
                         const GeneratorConfig *config, WallTime now);
void generator_plan_save(const GeneratorPlan *generator);

/* The site was as `held` for `length`, and is as `now`. */
void generator_plan_observe(GeneratorPlan *generator, const Readings *held, const Readings *now,
                            Duration length);
void generator_plan_fill_in(const GeneratorPlan *generator, Plant *plant, Present *present);
/* A new plan has been made for that time, or NULL if none could be. */
void generator_plan_take(GeneratorPlan *generator, const Plan *plan, WallTime time);
/* Whether the plan decides, and not the fixed levels. */
bool generator_plan_in_force(const GeneratorPlan *generator, WallTime now);
bool generator_plan_stalled(const GeneratorPlan *generator);
/* `plan` is the latest, or NULL. `problem` is shown if it is not in force. */
void generator_plan_publish(GeneratorPlan *generator, const Readings *now, const Plan *plan,
                            const char *problem);
/* { "power_w", "measured", "fuel_known", "full_due", "runs": [{ "start", "end", "why", ... }] } */
json_t *generator_plan_describe(const GeneratorPlan *generator, const Plan *plan,
                                const Calendar *calendar, WallTime now);

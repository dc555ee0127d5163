/* The options that `prices`, `series`, `plan` and `backtest` share, and the files that they name.
 */
#pragma once

#include "../cli.h"
#include "wattloop/planner/planner.h"
#include "wattloop/series/reader.h"
#include "wattloop/series/tariff.h"

#define MAX_CAPACITIES 12

extern const Option plant_options[];
extern const Option price_options[];
extern const Option meter_options[];
extern const Option time_options[];

typedef struct PlanInputs {
    const Arguments *arguments;
    Calendar calendar; /* UTC without --timezone */
    ReadOptions reading;
    Fees fees;
    Tariff tariff;
    WallTime from, to; /* INT64_MIN and NEVER unless given */
    Plant plant;       /* with the first of the capacities */
    bool no_battery;   /* there are only flexible loads */
    Window *windows[MAX_FLEXIBLE + MAX_QUIET];
    size_t window_count;
    Levels levels;
    double capacities[MAX_CAPACITIES];
    size_t capacity_count;
    bool in_quarters; /* the short slots of an export are put together */
    Present start;    /* its times are set once the period is settled */
    double end_soc;
    Series series;
    ReadReport report;
    Duration skipped; /* by --skip-gaps */
} PlanInputs;

/* Reads the options, with the plant's if the command has them, and then calls `run`. */
int inputs_run(const Arguments *arguments, bool has_plant, int (*run)(PlanInputs *inputs));
/* "2026-01-05 07:00", in the zone of --timezone. */
TimeText inputs_time_text(const PlanInputs *inputs, WallTime time);
void inputs_tell_obstacle(const PlanInputs *inputs, const Plan *plan);
/* Prints it, and frees it. */
void print_json(json_t *json);

/* plant_options.c */

bool inputs_take_plant(PlanInputs *inputs, Error *error);

/* record.c */

/* That of --timezone, or else that of the site which ran in the folder of --state. */
Zone *inputs_record_zone(const Arguments *arguments, Error *error);
/* Fills `series` from the energy accounts in that folder. */
bool inputs_read_record(PlanInputs *inputs, bool with_prices, Error *error);

/* sources.c */

/* Fills `series` from the price file at `path` or from --tariff, with fees and VAT. */
bool inputs_read_prices(PlanInputs *inputs, const char *path, Error *error);
/* Fills `series` from the command's words, --series and --pv-series. */
bool inputs_read_meter(PlanInputs *inputs, SeriesKind kind, Error *error);
/* Fills `series` from all of those. */
bool inputs_read_series(PlanInputs *inputs, Error *error);
/* Prints what was read and guessed, and the options that had no effect, on standard error. */
void inputs_tell(PlanInputs *inputs);
/*
 * Sets `from` and `to`, where they were not given, to the edges of what has every value. Between
 * them a hole is an error; with --skip-gaps it is cut out of `series`.
 */
bool inputs_settle_period(PlanInputs *inputs, Error *error);

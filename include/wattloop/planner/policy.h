/*
 * The controller's step, which does not know the future: from the site's history, the prices and
 * the present, a policy that gives the battery's power for whatever load and SOC then come about.
 * The live controller and the backtest both use it. Pure functions. Any thread.
 */
#pragma once

#include "wattloop/planner/planner.h"

/* Older history is not used. */
#define DISPATCH_HISTORY (57 * DAY)
/* It looks at least this far ahead; past the last price, it takes that of a day before. */
#define DISPATCH_HORIZON DAY
#define DISPATCH_MAX_HORIZON (2 * DAY)

/* All of it is borrowed for the call only. */
typedef struct Outlook {
    Plant plant;
    const Series *history;  /* load and PV; nothing after the present is read */
    const Series *prices;   /* its slots are the plan's; NULL on an island */
    const Series *forecast; /* NULL, or load and PV that replace the learned ones where known */
    WallTime end;           /* what is stored then is worth nothing; NEVER for a real site */
    Duration step;          /* longer slots are split: an hour if 0; an island's are this long */
    Duration time_limit;    /* unless 0, it then settles for what it has worked out */
    bool calibrate; /* fit the forecast's PV to the history's, by its past; irradiance always is */
} Outlook;

typedef struct Policy Policy;

/* Takes up to a second or so: keep it off the loop. NULL if there is no price for the present. */
Policy *policy_new(const Outlook *outlook, const Present *present);
void policy_free(Policy *policy);
/*
 * The best move from the present to the end of its slot. Takes microseconds: call it with each new
 * measurement. False outside the time for which the policy had prices. The flexible loads are those
 * of the policy's plan. With a `peak_cost`, the move keeps this quarter hour's import to the plan's
 * peak, given `quarter_kwh`.
 */
bool policy_follow(const Policy *policy, const Present *present, Move *move);
/*
 * What the policy will do while it has prices, if load and PV are as expected. Its first move is
 * for the present that it was made with, and its `peak_kw` is the level that it defends. Its
 * obstacle is only ever a window that is too short, or a generator that is too small.
 */
const Plan *policy_plan(const Policy *policy);

typedef struct Backtest {
    Plan no_battery; /* empty on an island */
    Plan simple, planner, perfect;
} Backtest;

typedef void BacktestProgress(void *context, size_t done, size_t total);

/*
 * Replays `outlook->history`, which must have every value from `start` up to `outlook->end`. At
 * each slot the planner gets the past, that slot and 24 hours of prices; `outlook->prices` is not
 * used. `progress` may be NULL.
 */
Backtest backtest_run(const Outlook *outlook, const Present *start, Levels levels,
                      BacktestProgress *progress, void *context);
void backtest_deinit(Backtest *backtest);

/* What `backtest` prints. */
#pragma once

#include "inputs.h"
#include "wattloop/planner/policy.h"

/* There is one result for each capacity. */
void results_report(const PlanInputs *inputs, const Backtest *results);

/* The making of one policy, with copies of all that it needs: the site may be reloaded meanwhile.
 */
#pragma once

#include "config.h"
#include "wattloop/base/background.h"

typedef struct Planning {
    BackgroundWork background;
    /* The caller fills in these, and what only it knows of the outlook's plant. */
    Series history, prices, forecast;
    Present present;
    Outlook outlook;
    /* On the loop, unless the owner has walked away. Takes the policy, which may be NULL. */
    void (*done)(void *owner, const struct Planning *planning, Policy *policy);
    /* The rest is its own. */
    Calendar calendar;
    Window *windows[MAX_QUIET + MAX_FLEXIBLE];
    size_t window_count;
    Policy *policy;
} Planning;

Planning *planning_new(const DispatchConfig *config, const Calendar *calendar);
/* It frees itself when it is done, which without a loop is within the call. */
void planning_start(Planning *planning, uv_loop_t *loop, void *owner);

/* When a switch was thrown, as the planner is told: just after a slot's start is at its start. */
WallTime planning_since(WallTime since);

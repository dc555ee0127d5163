/* The controller's step, for a caller that makes a new one every little while. */
#pragma once

#include "wattloop/planner/policy.h"

/*
 * As policy_new, but it can be followed only in the slots that start before `until`, and has no
 * plan to show. That is much quicker, as the later slots are merged.
 */
Policy *policy_new_until(const Outlook *outlook, const Present *present, WallTime until);
/* The import that it keeps below. */
double policy_cap_kw(const Policy *policy);

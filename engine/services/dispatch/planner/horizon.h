/* The slots that a policy looks ahead to. */
#pragma once

#include "wattloop/planner/policy.h"

/* From `now` on, without load and PV. The first `*priced` have prices that are known. */
Series horizon_make(const Outlook *outlook, WallTime now, size_t *priced);
/* The same time in fewer slots: the first `kept` stay, and the others become hours. */
Series horizon_merged(const Series *horizon, size_t kept);

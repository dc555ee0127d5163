/* Adds quarter hours up by the site's calendar. Any thread. */
#pragma once

#include "quarter.h"

WallTime period_start(const Zone *zone, AccountPeriod by, WallTime time);
WallTime period_end(const Zone *zone, AccountPeriod by, WallTime start);

/* With nothing known, and no coverage. */
Account account_blank(WallTime start, WallTime end, WallTime now);
void account_add(Account *account, const Account *part);

/* A blank account for each period. The records run from `since` to `last`, the newest quarter. */
bool periods_list(Accounts *accounts, const Zone *zone, AccountRange range, WallTime since,
                  WallTime last, WallTime now, Error *error);

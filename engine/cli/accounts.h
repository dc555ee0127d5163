/* The energy accounts as a table for people, for `energy` and `report` alike. */
#pragma once

#include "table.h"
#include "wattloop/services/energy.h"

/*
 * A row of headings, one of units, one for each account, and the total if there are several. What
 * the site never measured has no column. `currency` may be "".
 */
TextTable accounts_table(const Accounts *accounts, AccountPeriod by, const Zone *zone,
                         const char *currency);
/* What a reader must know beside it: one sentence a line. */
void accounts_remark(Buffer *out, const Accounts *accounts, const char *currency);

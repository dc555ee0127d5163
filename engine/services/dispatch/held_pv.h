/* What the sun would have given while an inverter or a charge controller held the PV back. */
#pragma once

#include "wattloop/series/series.h"

/* Raises the PV of each slot whose `held` is set to an estimate, if that is higher. */
void held_pv_restore(Series *history, const bool *held);

/* What a site's forecast said of the PV ahead of time, kept in the store for the calibration. */
#pragma once

#include "wattloop/series/series.h"
#include "wattloop/store/store.h"

/* What another source, or the other of PV and irradiance, has said is not used. */
typedef struct ForecastHistory {
    Store *store;
    uint32_t source;
} ForecastHistory;

/*
 * Keeps what `forecast` says of the coming 12 to 18 hours, where nothing is kept yet. Call it when
 * the forecast changes, and every hour.
 */
void forecast_history_add(const ForecastHistory *history, WallTime now, const Series *forecast);
/* `forecast` from a little before `now` up to `to`, after what is kept. The caller deinits it. */
Series forecast_history_read(const ForecastHistory *history, WallTime now, const Series *forecast,
                             WallTime to);

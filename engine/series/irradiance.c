/* A forecast of irradiance: which column holds it, and what its times mark. */
#include "series_private.h"

#include <math.h>

#define IRRADIANCE                                                                                 \
    "irradia|radiation|radiacion|strahlung|straling|rayonnement|irraggiamento|insolation"          \
    "|shortwave| w / m | kw / m | wh / m | kwh / m | wm 2 "
/* With a unit of power these are something else, such as a grid-tie inverter. */
#define ABBREVIATIONS " ghi | gti | poa "
/* Parts of the light, and figures about it. */
#define NOT_GLOBAL                                                                                 \
    "direct|direkt|diffus| dni | dhi |beam|reflect|terrestrial|clear sky|clearsky|longwave"        \
    "|thermal| net | uv | spread |anomaly| sum "
#define OPEN_METEO_NAMES " shortwave radiation | global tilted irradiance "

bool heading_names_irradiance(const char *heading)
{
    return text_has(heading, IRRADIANCE) ||
           (text_has(heading, ABBREVIATIONS) &&
            (!heading_unit(heading).per_kilo || text_has(heading, " m 2 | sqm ")));
}

static bool is_instant(const char *heading)
{
    return text_has(heading, " instant ");
}

int irradiance_rank(const char *heading)
{
    if (!heading_names_irradiance(heading) || text_has(heading, NOT_GLOBAL))
        return 0;
    return (text_has(heading, "tilted| gti | poa ") ? 4 : 2) - is_instant(heading);
}

/* Open-Meteo's means are of the time before each row. All other rows start at their time. */
static void settle_marks(const MeterTable *table, const char *heading)
{
    Reader *reader = table->reader;

    if (!reader->marks_are_guess || table->is_own)
        return;
    reader->marks_end = text_has(heading, OPEN_METEO_NAMES) && !is_instant(heading);
    reader->marks_are_guess = false;
}

void irradiance_choose(MeterTable *table)
{
    Channel *best = NULL;

    for (size_t i = 0; i < table->channels.count; i++) {
        Channel *channel = &table->channels.items[i];
        if (channel->role == ROLE_PV)
            return;
        if (irradiance_rank(channel->name) > (best ? irradiance_rank(best->name) : 0))
            best = channel;
    }
    if (!best)
        return;
    /* Its scale is learned, so a unit that is not understood does no harm. */
    best->unit = (Unit){ MEASURE_POWER, heading_unit(best->name).per_kilo == 1 ? 1 : 1000 };
    best->role = ROLE_PV;
    table->irradiance = best;
    settle_marks(table, best->name);
    table->has_moments = is_instant(best->name) && !table->reader->marks_end;
}

void irradiance_settle(const MeterTable *table, Track *track)
{
    size_t kept = 0;

    for (size_t i = 0; i < track->count; i++) {
        Span span = track->items[i];
        if (table->has_moments && (i + 1 == track->count || track->items[i + 1].start != span.end))
            continue;
        if (table->has_moments)
            span.value = (span.value + track->items[i + 1].value) / 2;
        /* A sensor reads a little below 0 at night. */
        span.value = fmax(span.value, 0);
        track->items[kept++] = span;
    }
    track->count = kept;
}

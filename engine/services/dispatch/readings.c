#include "readings.h"

#include <math.h>

#define LARGEST SERIES_MAX_VALUE
/* Within this many % of full, a charge controller takes less than the sun gives. */
#define THROTTLING_SOC 3
/* It still covers the load then, give or take the meters' errors. */
#define COVERED_SHARE 0.9

static double number_of(const TagTable *tags, TagId id, double least, double most)
{
    const Tag *tag = tags_get(tags, id);
    double number = tag->quality == QUALITY_GOOD ? value_number(tag->value) : NAN;

    return number >= least && number <= most ? number : NAN;
}

static bool is_set(const TagTable *tags, TagId flag)
{
    return flag != NO_TAG && number_of(tags, flag, 0, 1) == 1;
}

static double or_zero(double number)
{
    return isnan(number) ? 0 : number;
}

/* False if a level cannot be read. */
static bool read_storage(const BatteryConfig *battery, const TagTable *tags, Storage *storage)
{
    *storage = battery->storage;
    if (battery->max_soc != NO_TAG)
        storage->max_soc = number_of(tags, battery->max_soc, 0, 100);
    if (battery->min_soc != NO_TAG)
        storage->min_soc = number_of(tags, battery->min_soc, 0, 100);
    if (storage->min_soc > storage->max_soc)
        storage->min_soc = storage->max_soc;
    return !isnan(storage->min_soc + storage->max_soc);
}

static BatterySample read_battery(const BatteryConfig *battery, const TagTable *tags, Instant now)
{
    /* Some chargers count past 100 %. */
    double soc = number_of(tags, battery->soc, 0, 200);

    return (BatterySample){ soc > 100 ? 100 : soc, power_sum_kw(&battery->power, tags, LARGEST),
                            now };
}

/* One that is out of reach leaves the pool after the ride-through, and then passes for load. */
static double read_pool(const DispatchConfig *config, const Site *site, Instant now,
                        BatterySample *kept, Readings *readings)
{
    Plant plant = { .storage = config->storage };
    double socs[MAX_BATTERIES], kw = 0;

    for (size_t i = 0; i < config->battery_count; i++) {
        BatterySample sample = read_battery(&config->batteries[i], site->tags, now);
        if (!isnan(sample.soc + sample.kw))
            kept[i] = sample;
        else if (kept[i].time && now - kept[i].time < site->ride_through)
            sample = kept[i];
        kw += or_zero(sample.kw);
        if (isnan(sample.soc + sample.kw) ||
            !read_storage(&config->batteries[i], site->tags, &plant.batteries[plant.battery_count]))
            continue;
        socs[plant.battery_count++] = sample.soc;
        readings->batteries |= 1U << i;
    }
    if (plant.battery_count == 0)
        return NAN;
    pool_gather(&plant);
    readings->storage = plant.storage;
    readings->soc = pool_soc(&plant, socs);
    return kw;
}

/* Gives their power. */
static double read_batteries(const DispatchConfig *config, const Site *site, Instant now,
                             BatterySample *kept, Readings *readings)
{
    readings->storage = config->storage;
    readings->soc = config->battery_count ? NAN : 0;
    if (config->battery_count != 1)
        return config->battery_count ? read_pool(config, site, now, kept, readings) : 0;
    BatterySample sample = read_battery(config->batteries, site->tags, now);
    if (read_storage(config->batteries, site->tags, &readings->storage))
        readings->soc = sample.soc;
    readings->batteries = 1;
    return sample.kw;
}

/*
 * A slow meter must not be set against a battery that has moved since, or the control swings. Nor
 * against an inverter that we steer. Gives the flexible loads' part of the load.
 */
static double read_grid(const DispatchConfig *config, const TagTable *tags, double battery_kw,
                        double flexible_kw, GridSample *sample, Readings *readings)
{
    double grid_kw = power_sum_kw(&config->grid, tags, LARGEST);

    /* The meter already has the PV in it, so an inverter that sleeps at night does no harm. */
    readings->pv_kw = or_zero(readings->pv_kw);
    readings->grid_kw = is_set(tags, config->grid_frozen) ? NAN : grid_kw;
    if (isnan(grid_kw + battery_kw))
        return NAN;
    if (!sample->taken || grid_kw != sample->grid_kw) {
        double others_kw = or_zero(power_sum_kw(&config->other_batteries, tags, LARGEST));
        *sample = (GridSample){ true, grid_kw, grid_kw + battery_kw + others_kw, readings->pv_kw,
                                flexible_kw };
    }
    readings->load_kw =
        sample->net_load_kw + (config->inverter_kw > 0 ? sample->pv_kw : readings->pv_kw);
    return sample->flexible_kw;
}

static bool is_throttled(const Readings *readings)
{
    return readings->soc >= readings->storage.max_soc - THROTTLING_SOC && readings->pv_kw > 0 &&
           readings->pv_kw >= COVERED_SHARE * readings->load_kw;
}

Readings readings_take(const DispatchConfig *config, const Site *site, const Clock *clock,
                       double flexible_kw, Samples *samples)
{
    const TagTable *tags = site->tags;
    Readings readings = NO_READINGS;
    double battery_kw =
        read_batteries(config, site, clock_now(clock), samples->batteries, &readings);

    readings.time = clock_wall(clock);
    readings.pv_kw = power_sum_kw(&config->pv, tags, LARGEST);
    readings.inverter_kw = power_sum_kw(&config->inverter, tags, LARGEST);
    if (config->grid.count)
        flexible_kw = read_grid(config, tags, battery_kw, flexible_kw, &samples->grid, &readings);
    else
        readings.load_kw =
            config->load.count ? power_sum_kw(&config->load, tags, LARGEST) : flexible_kw;
    readings.base_kw = readings.load_kw - flexible_kw;
    /* A load that is switched on may draw nothing. Only PV that is not measured goes below 0. */
    if (readings.base_kw < 0 && (config->pv.count || config->load.count))
        readings.base_kw = fmin(readings.load_kw, 0);
    readings.held_back =
        is_set(tags, config->held_back) || (dispatch_is_island(config) && is_throttled(&readings));
    return readings;
}

bool readings_have_powers(const Readings *readings)
{
    return !isnan(readings->load_kw) && !isnan(readings->pv_kw);
}

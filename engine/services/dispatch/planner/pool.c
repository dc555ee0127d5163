/* Several batteries as one: a controller plans their sum, and shares the power out. */
#include <math.h>

#include "step.h"

#define HALVINGS 48

void pool_gather(Plant *plant)
{
    Storage *pool = &plant->storage;

    *pool = (Storage){ .import_kw = pool->import_kw,
                       .export_kw = pool->export_kw,
                       .curtail = pool->curtail };
    for (size_t k = 0; k < plant->battery_count; k++)
        pool->capacity_kwh += plant->batteries[k].capacity_kwh;
    for (size_t k = 0; k < plant->battery_count; k++) {
        const Storage *battery = &plant->batteries[k];
        double share = battery->capacity_kwh / pool->capacity_kwh;
        pool->charge_kw += battery->charge_kw;
        pool->discharge_kw += battery->discharge_kw;
        pool->efficiency += share * battery->efficiency;
        pool->min_soc += share * battery->min_soc;
        pool->max_soc += share * battery->max_soc;
        pool->wear_cost += share * battery->wear_cost;
    }
}

double pool_soc(const Plant *plant, const double *socs)
{
    double kwh = 0;

    for (size_t k = 0; k < plant->battery_count; k++)
        kwh += storage_kwh(&plant->batteries[k], socs[k]);
    return 100 * kwh / plant->storage.capacity_kwh;
}

/* One battery in the direction that is asked for. */
typedef struct Reserve {
    double kw, kwh; /* on the AC side */
} Reserve;

/* The powers that leave each battery with `left` hours at its full power, where it has more. */
static double share_down_to(const Reserve *reserves, size_t count, double left, double hours,
                            double *shares_kw)
{
    double sum = 0;

    for (size_t k = 0; k < count; k++)
        sum += shares_kw[k] =
            clamp((reserves[k].kwh - left * reserves[k].kw) / hours, 0, reserves[k].kw);
    return sum;
}

void pool_share(const Plant *plant, double *socs, double kw, double hours, Share *shares)
{
    Reserve reserves[MAX_BATTERIES];
    double shares_kw[MAX_BATTERIES];
    size_t count = plant->battery_count;
    double low = 0, high = 0;

    for (size_t k = 0; k < count; k++) {
        const Storage *battery = &plant->batteries[k];
        double most = kw > 0 ? battery->discharge_kw : battery->charge_kw;
        reserves[k].kw = MIN_OF(most, 100 * battery->capacity_kwh);
        reserves[k].kwh =
            kw > 0 ? storage_kwh(battery, socs[k] - battery->min_soc) * battery->efficiency
                   : storage_kwh(battery, battery->max_soc - socs[k]) / battery->efficiency;
        high = most > 0 ? MAX_OF(high, reserves[k].kwh / reserves[k].kw) : high;
    }
    for (int i = 0; i < HALVINGS; i++) {
        double middle = (low + high) / 2;
        *(share_down_to(reserves, count, middle, hours, shares_kw) > fabs(kw) ? &low : &high) =
            middle;
    }
    share_down_to(reserves, count, high, hours, shares_kw);
    for (size_t k = 0; k < count; k++) {
        shares[k].kw = kw < 0 ? 0 - shares_kw[k] : shares_kw[k];
        shares[k].soc = socs[k] =
            storage_soc_after(&plant->batteries[k], socs[k], shares[k].kw, hours);
    }
}

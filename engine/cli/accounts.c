#include "accounts.h"

#include <math.h>

/* Less than this of a period's energy is not worth a remark. */
#define NOTABLE_KWH 0.05

static const struct {
    AccountKey key;
    const char *heading, *unit; /* no unit for money */
} columns[] = {
    { ACCOUNT_PV, "Solar", "kWh" },
    { ACCOUNT_LOAD, "Load", "kWh" },
    { ACCOUNT_IMPORT, "Import", "kWh" },
    { ACCOUNT_EXPORT, "Export", "kWh" },
    { ACCOUNT_CHARGE, "Charge", "kWh" },
    { ACCOUNT_DISCHARGE, "Discharge", "kWh" },
    { ACCOUNT_GENERATOR, "Generator", "kWh" },
    { ACCOUNT_HOURS, "Ran", "h" },
    { ACCOUNT_FUEL, "Fuel", "L" },
    { ACCOUNT_COST, "Cost", NULL },
    { ACCOUNT_SAVING, "Saving", NULL },
};

static TimeText period_name(const Account *account, AccountPeriod by, const Zone *zone)
{
    static const size_t lengths[] = {
        [BY_HOUR] = 16, [BY_DAY] = 10, [BY_MONTH] = 7, [BY_YEAR] = 4
    };
    TimeText name = zone_text(zone, account->start);

    name.text[lengths[by]] = '\0';
    return name;
}

/* Adding 0 turns the -0 of a rounded amount into 0. */
static double shown(double amount)
{
    return round(amount * 100) / 100 + 0.0;
}

static void add_row(TextTable *table, const char *name, const Account *account,
                    const Account *total)
{
    table_add(table, "%s", name);
    for (size_t i = 0; i < COUNT_OF(columns); i++) {
        double amount = account->amounts[columns[i].key];
        if (!isnan(total->amounts[columns[i].key]))
            table_add(table, isnan(amount) ? "-" : "%.2f", shown(amount));
    }
    /* Rounded down, but for the moments that a start takes. */
    double coverage = account->amounts[ACCOUNT_COVERAGE];
    double percent = floor(100 * fmin(coverage + 0.0005, 1));
    table_add(table, coverage > 0 && percent == 0 ? "< 1 %%" : "%.0f %%", percent);
}

static void add_headings(TextTable *table, const char *currency, const Account *total)
{
    for (int units = 0; units < 2; units++) {
        table_add(table, "%s", "");
        for (size_t i = 0; i < COUNT_OF(columns); i++) {
            const char *unit = columns[i].unit ? columns[i].unit : currency;
            if (!isnan(total->amounts[columns[i].key]))
                table_add(table, "%s", units ? unit : columns[i].heading);
        }
        table_add(table, "%s", units ? "" : "Covered");
        table->columns = table->cells.count / (size_t)(units + 1);
    }
}

TextTable accounts_table(const Accounts *accounts, AccountPeriod by, const Zone *zone,
                         const char *currency)
{
    Account total = accounts_total(accounts);
    TextTable table = { .right_aligned = ~1U };

    add_headings(&table, currency, &total);
    for (size_t i = 0; i < accounts->count; i++)
        add_row(&table, period_name(&accounts->items[i], by, zone).text, &accounts->items[i],
                &total);
    if (accounts->count > 1)
        add_row(&table, "Total", &total, &total);
    return table;
}

void accounts_remark(Buffer *out, const Accounts *accounts, const char *currency)
{
    const Account sum = accounts_total(accounts);
    const double *total = sum.amounts;
    const char *space = *currency ? " " : "";

    if (!isnan(total[ACCOUNT_SAVING]))
        buffer_printf(out, "The saving is against the same load and solar with no battery.\n");
    if (!isnan(total[ACCOUNT_GAIN]))
        buffer_printf(out,
                      "Against plain self-consumption with the same battery, it is %.2f%s%s.\n",
                      shown(total[ACCOUNT_GAIN]), space, currency);
    if (total[ACCOUNT_ESTIMATED] >= NOTABLE_KWH)
        buffer_printf(
            out,
            "%.2f kWh come from the devices' counters, across gaps. Their hours are estimated.\n",
            total[ACCOUNT_ESTIMATED]);
    if (total[ACCOUNT_UNPRICED] >= NOTABLE_KWH && !isnan(total[ACCOUNT_COST]))
        buffer_printf(out, "%.2f kWh had no price, and are not in the cost.\n",
                      total[ACCOUNT_UNPRICED]);
    if (fabs(total[ACCOUNT_UNMEASURED]) >= NOTABLE_KWH)
        buffer_printf(
            out,
            total[ACCOUNT_UNMEASURED] > 0
                ? "%.2f kWh were lost in conversion, or went where nothing measures them.\n"
                : "%.2f kWh came from a source that nothing measures.\n",
            fabs(total[ACCOUNT_UNMEASURED]));
}

#include "periods.h"

#include <math.h>

#include "wattloop/base/value.h"

const char *const account_columns[] = {
    "start",
    "end",
    "pv_kwh",
    "load_kwh",
    "import_kwh",
    "export_kwh",
    "charge_kwh",
    "discharge_kwh",
    "generator_kwh",
    "cost",
    "saving",
    "coverage",
    "saving_over_self_consumption",
    "generator_hours",
    "fuel_l",
    "unmeasured_kwh",
    "estimated_kwh",
    "unpriced_kwh",
    NULL,
};

const char *const account_period_names[] = { "hour", "day", "month", "year", NULL };

const char *account_key_name(AccountKey key)
{
    return account_columns[2 + key];
}

json_t *account_json(const Account *account)
{
    json_t *object = json_pack("{ss ss}", "start", wall_text(account->start).text, "end",
                               wall_text(account->end).text);

    for (AccountKey key = 0; key < ACCOUNT_KEYS; key++) {
        double amount = account->amounts[key];
        if (key == ACCOUNT_COVERAGE)
            amount = fmin(round(amount * 1e5) / 1e5, 1);
        json_object_set_new(object, account_key_name(key),
                            isfinite(amount) ? json_real(to_millionths(amount)) : json_null());
    }
    return object;
}

json_t *account_csv_row(const Account *account, const Zone *zone)
{
    json_t *row = account_json(account);

    json_object_set_new(row, "start", json_string(zone_text(zone, account->start).text));
    json_object_set_new(row, "end", json_string(zone_text(zone, account->end).text));
    return row;
}

Account account_blank(WallTime start, WallTime end, WallTime now)
{
    Account account = { start, end, MAX_OF(MIN_OF(end, now) - start, 1), { 0 } };

    for (AccountKey key = 0; key < ACCOUNT_KEYS; key++)
        account.amounts[key] = key == ACCOUNT_COVERAGE ? 0 : NAN;
    return account;
}

void account_add(Account *account, const Account *part)
{
    for (AccountKey key = 0; key < ACCOUNT_KEYS; key++) {
        double *sum = &account->amounts[key], amount = part->amounts[key];
        if (key == ACCOUNT_COVERAGE)
            amount *= (double)part->elapsed / (double)account->elapsed;
        if (!isnan(amount))
            *sum = isnan(*sum) ? amount : *sum + amount;
    }
}

Account accounts_total(const Accounts *accounts)
{
    if (!accounts->count)
        return account_blank(0, 0, 0);
    const Account *last = &accounts->items[accounts->count - 1];
    Account total = account_blank(accounts->items[0].start, last->end, last->start + last->elapsed);
    for (size_t i = 0; i < accounts->count; i++)
        account_add(&total, &accounts->items[i]);
    return total;
}

/* The start of the day, month or year that lies `ahead` after the one that holds `time`. */
static WallTime calendar_edge(const Zone *zone, AccountPeriod by, WallTime time, int ahead)
{
    int64_t day = day_of_time(zone_local(zone, time));
    Date date = date_of_day(day);
    int month = date.month - 1 + ahead;

    if (by == BY_DAY)
        day += ahead;
    else if (by == BY_MONTH)
        day = day_of_date((Date){ date.year + month / 12, month % 12 + 1, 1 });
    else
        day = day_of_date((Date){ date.year + ahead, 1, 1 });
    return quarter_of(zone_resolve(zone, day * DAY).first);
}

/* An hour that the clocks show twice is two hours. */
WallTime period_start(const Zone *zone, AccountPeriod by, WallTime time)
{
    if (by == BY_HOUR)
        return quarter_of(time - (zone_local(zone, time) % HOUR + HOUR) % HOUR);
    return calendar_edge(zone, by, time, 0);
}

WallTime period_end(const Zone *zone, AccountPeriod by, WallTime start)
{
    WallTime end =
        by == BY_HOUR ? period_start(zone, by, start) + HOUR : calendar_edge(zone, by, start, 1);

    return MAX_OF(end, start + QUARTER);
}

bool account_range_is_sound(AccountRange range)
{
    return range.from == NEVER || range.from < range.to;
}

bool periods_list(Accounts *accounts, const Zone *zone, AccountRange range, WallTime since,
                  WallTime last, WallTime now, Error *error)
{
    /* What was booked under a clock that ran ahead is shown to whoever asks for that time. */
    if (last > now && (range.to != NEVER || (range.from != NEVER && range.from > now)))
        now = last + QUARTER;
    WallTime to = range.to == NEVER ? NEVER : quarter_of(range.to + QUARTER - 1);
    WallTime from = period_start(zone, range.by, MIN_OF(since, now)), stop = MIN_OF(to, now);

    if (range.from != NEVER)
        from = MAX_OF(from, quarter_of(range.from));
    else if (range.by != BY_YEAR)
        from = MAX_OF(from, period_start(zone, range.by + 1, stop - 1));
    for (WallTime end; from < stop; from = end) {
        if (accounts->count == MAX_ACCOUNTS)
            return error_set(error, "that is more than %d periods; ask for a shorter time",
                             MAX_ACCOUNTS);
        end = MIN_OF(period_end(zone, range.by, from), to);
        *VECTOR_PUSH(*accounts) = account_blank(from, end, now);
    }
    return true;
}

/*
 * A year of a house with panels and a battery, through restarts, outages and both clock changes.
 * The totals that it is held against are added up here, minute by minute, by the C library's
 * calendar.
 */
#include <time.h>

#include "plant.h"

#define STEP_MINUTES 7 /* which falls on no quarter's edge for long */
#define MINUTES_PER_DAY 1440
#define DAYS 365
#define DAY_PRICE 0.32
#define NIGHT_PRICE 0.18
#define SELL_PRICE 0.07
#define CAPACITY_KWH 5.0
#define BATTERY_KW 2.0
#define EFFICIENCY 0.9

typedef enum { OUTAGE, KILL, RELOAD, DEAD_METER } Trouble;

typedef struct Mishap {
    int day, minute, minutes; /* by the wall clock, as it was on 1 January */
    Trouble trouble;
} Mishap;

typedef struct Sums {
    double amounts[ACCOUNT_KEYS];
    time_t start;
    int minutes, watched, month;
    bool troubled, shares_trouble; /* with the next day */
} Sums;

typedef struct House {
    double pv, load, battery, grid; /* kW */
    double stored, plain_stored;    /* kWh */
    double lifetime[ACCOUNT_KEYS];
} House;

typedef struct Year {
    const char *zone, *site;
    Services services;
    bool has_counters;
    const Mishap *mishap;
    House house;
    Sums days[DAYS];
    uint64_t seed;
} Year;

static double price_at(const struct tm *local)
{
    return local->tm_hour >= 7 && local->tm_hour < 23 ? DAY_PRICE : NIGHT_PRICE;
}

/* The battery covers the house, and also tops up at night. */
static void move_house(Year *year, const struct tm *local)
{
    House *house = &year->house;
    double hour = local->tm_hour + local->tm_min / 60.0, hours = STEP_MINUTES / 60.0;

    house->pv =
        round(fmax(sin((hour - 6) / 13 * M_PI), 0) * random_below(&year->seed, 4000)) / 1000;
    house->load = (200 + random_below(&year->seed, 1500)) / 1000.0;
    double wanted = hour < 4 ? -1 : house->load - house->pv;
    wanted = fmin(wanted, fmin(BATTERY_KW, house->stored * EFFICIENCY / hours));
    wanted = fmax(wanted, -fmin(BATTERY_KW, (CAPACITY_KWH - house->stored) / EFFICIENCY / hours));
    house->battery = trunc(wanted * 1000) / 1000;
    house->stored -= house->battery * hours * (wanted > 0 ? 1 / EFFICIENCY : EFFICIENCY);
    house->grid = house->load - house->pv - house->battery;
}

static double bill(double kw, double buy)
{
    return (fmax(kw, 0) * buy - fmax(-kw, 0) * SELL_PRICE) / 60;
}

static double plain_grid_kw(House *house)
{
    double net = house->load - house->pv;
    double out = fmin(fmin(fmax(net, 0), BATTERY_KW), house->plain_stored * EFFICIENCY * 60);
    double in = fmin(fmin(fmax(-net, 0), BATTERY_KW),
                     (CAPACITY_KWH - house->plain_stored) / EFFICIENCY * 60);

    house->plain_stored += (in * EFFICIENCY - out / EFFICIENCY) / 60;
    return net - out + in;
}

static void add_minute(double *sums, const House *house, double buy)
{
    sums[ACCOUNT_PV] += house->pv / 60;
    sums[ACCOUNT_LOAD] += house->load / 60;
    sums[house->grid > 0 ? ACCOUNT_IMPORT : ACCOUNT_EXPORT] += fabs(house->grid) / 60;
    sums[house->battery > 0 ? ACCOUNT_DISCHARGE : ACCOUNT_CHARGE] += fabs(house->battery) / 60;
    sums[ACCOUNT_COST] += bill(house->grid, buy);
    sums[ACCOUNT_SAVING] += bill(house->load - house->pv, buy) - bill(house->grid, buy);
}

/* The panels' meter counts in tenths, and the others in hundredths. */
static void show_house(const Year *year, bool meter_is_dead)
{
    const House *house = &year->house;
    const double *total = house->lifetime, alive = meter_is_dead ? NAN : 1;

    set("meter.power", house->grid * 1000 * alive);
    set("solar.power", house->pv * 1000);
    set("battery.ac_power", house->battery * 1000);
    set("battery.soc", fmin(fmax(round(100 * house->stored / CAPACITY_KWH), 0), 100));
    if (!year->has_counters)
        return;
    set("meter.import_energy", (7000 + floor(total[ACCOUNT_IMPORT] * 100) / 100) * alive);
    set("meter.export_energy", (300 + floor(total[ACCOUNT_EXPORT] * 100) / 100) * alive);
    set("solar.import_energy", fmod(5000 + floor(total[ACCOUNT_PV] * 10) / 10, 6553.6));
    set("battery.total_charged", 90 + floor(total[ACCOUNT_CHARGE] * 100) / 100);
    set("battery.total_discharged", 70 + floor(total[ACCOUNT_DISCHARGE] * 100) / 100);
}

/* Gives whether the minute is one of a mishap's. */
static bool meet_mishap(Year *year, int minute)
{
    const Mishap *mishap = year->mishap;
    int since = minute - mishap->day * MINUTES_PER_DAY - mishap->minute;

    if (!mishap->day || since < 0)
        return false;
    if (since == 0 && mishap->trouble == KILL)
        plant_kill();
    else if (since == 0 && mishap->trouble == OUTAGE)
        plant_stop();
    if (since == mishap->minutes && mishap->trouble != DEAD_METER)
        plant_start(year->services, year->site);
    if (engine)
        show_house(year, since < mishap->minutes);
    year->mishap += since == mishap->minutes;
    return since < mishap->minutes;
}

static void live_minute(Year *year, int minute, time_t time)
{
    static struct tm local;

    if (minute % 15 == 0)
        localtime_r(&time, &local);
    Sums *day = &year->days[local.tm_yday];
    if (minute % STEP_MINUTES == 0)
        move_house(year, &local);
    bool troubled = meet_mishap(year, minute);
    if (engine && minute % STEP_MINUTES == 0)
        show_house(year, troubled);
    if (engine && year->services == WITH_BY_HAND) {
        set("prices.buy", price_at(&local));
        set("prices.sell", SELL_PRICE);
    }
    if (!day->minutes++)
        *day = (Sums){ .start = time, .minutes = 1, .month = local.tm_mon };
    day->troubled |= troubled;
    day->shares_trouble = troubled;
    add_minute(year->house.lifetime, &year->house, price_at(&local));
    if (troubled && !year->has_counters)
        return;
    day->watched++;
    add_minute(day->amounts, &year->house, price_at(&local));
    day->amounts[ACCOUNT_GAIN] += bill(plain_grid_kw(&year->house), price_at(&local)) -
                                  bill(year->house.grid, price_at(&local));
}

/* A save waits for the one before, so there is one for each time that the thread is heard. */
static void live_year(Year *year)
{
    setenv("TZ", year->zone, true);
    tzset();
    time_t start = mktime(&(struct tm){ .tm_year = 127, .tm_mday = 1, .tm_isdst = -1 });
    clock_step_wall(rig.clock, start * SECOND - clock_wall(rig.clock));
    plant_start(year->services, year->site);
    for (int minute = 0; minute < DAYS * MINUTES_PER_DAY; minute++) {
        live_minute(year, minute, start + 60 * (time_t)minute);
        clock_advance(rig.clock, MINUTE);
        if (minute % 1000 == 0)
            plant_wait();
    }
    assert_int_equal(year->mishap->day, 0);
}

static void assert_amounts(const double *got, const double *expected, double kwh, double money,
                           int day)
{
    for (AccountKey key = ACCOUNT_PV; key <= ACCOUNT_SAVING; key++) {
        double amount = isnan(got[key]) ? 0 : got[key];
        if (!(fabs(amount - expected[key]) <= (key < ACCOUNT_COST ? kwh : money)))
            fail_msg("day %d: %s is %f, not %f", day, account_key_name(key), got[key],
                     expected[key]);
    }
}

/* To the millionth, as it is shown. */
static void assert_adds_up(AccountPeriod small, AccountPeriod large)
{
    Accounts parts = ask(0, NEVER, small), wholes = ask(0, NEVER, large);
    const Account *part = parts.items;

    for (const Account *whole = wholes.items; whole < wholes.items + wholes.count; whole++) {
        double sums[ACCOUNT_KEYS] = { 0 };
        assert_int_equal(part->start, whole->start);
        for (; part < parts.items + parts.count && part->end <= whole->end; part++)
            for (AccountKey key = ACCOUNT_PV; key <= ACCOUNT_SAVING; key++)
                sums[key] += isnan(part->amounts[key]) ? 0 : round(part->amounts[key] * 1e6) / 1e6;
        assert_amounts(whole->amounts, sums, 1e-8, 1e-8, -1);
    }
    free(parts.items);
    free(wholes.items);
}

static Accounts days_of(const Year *year, int short_day, int long_day)
{
    Accounts days = ask(0, NEVER, BY_DAY);

    assert_int_equal(days.count, DAYS);
    assert_int_equal(year->days[short_day].minutes, 23 * 60);
    assert_int_equal(year->days[long_day].minutes, 25 * 60);
    for (int i = 0; i < DAYS; i++) {
        const Sums *day = &year->days[i];
        assert_int_equal(days.items[i].start, day->start * SECOND);
        assert_int_equal(days.items[i].end - days.items[i].start, day->minutes * MINUTE);
        assert_near(days.items[i].amounts[ACCOUNT_COVERAGE], (double)day->watched / day->minutes,
                    1e-4);
        assert_true(isnan(days.items[i].amounts[ACCOUNT_GENERATOR]));
    }
    assert_adds_up(BY_HOUR, BY_DAY);
    assert_adds_up(BY_DAY, BY_MONTH);
    assert_adds_up(BY_MONTH, BY_YEAR);
    return days;
}

TEST(counters_carry_a_year_through_every_outage)
{
    static const Mishap mishaps[] = {
        { 9, 600, 0, RELOAD },         { 20, 500, 2, OUTAGE },         { 40, 400, 600, OUTAGE },
        { 50, 1300, 3, KILL },         { 70, 900, 5000, OUTAGE },      { 86, 60, 180, OUTAGE },
        { 120, 600, 300, DEAD_METER }, { 160, 1200, 900, KILL },       { 200, 0, 0, OUTAGE },
        { 303, 60, 240, KILL },        { 340, 1380, 120, DEAD_METER }, { 0 },
    };
    static Year year = {
        .zone = "Europe/Amsterdam",
        .site = "site { timezone = 'Europe/Amsterdam', history = false }\n" METER SOLAR BATTERY
                "prices { tariff = { { during = '07:00-23:00', buy = 0.32, sell = 0.07 },"
                " { buy = 0.18, sell = 0.07 } } }",
        .has_counters = true,
        .mishap = mishaps,
    };
    double got[ACCOUNT_KEYS] = { 0 }, expected[ACCOUNT_KEYS] = { 0 };
    int exact_days = 0;

    live_year(&year);
    Accounts days = days_of(&year, 86, 303); /* 28 March and 31 October 2027 */
    /* The days that share an outage are held against the meters together. */
    for (int i = 0, troubled = 0; i < DAYS; i++) {
        troubled += year.days[i].troubled || (i + 1 < DAYS && year.days[i + 1].troubled) ||
                    (i && year.days[i - 1].troubled);
        for (AccountKey key = ACCOUNT_PV; key <= ACCOUNT_SAVING; key++) {
            got[key] += key == ACCOUNT_GENERATOR ? 0 : days.items[i].amounts[key];
            expected[key] += year.days[i].amounts[key];
        }
        if (i + 1 < DAYS && (year.days[i].shares_trouble || year.days[i + 1].troubled))
            continue;
        assert_amounts(got, expected, troubled ? 0.3 : 0.11, troubled ? 0.4 * troubled : 0.03, i);
        exact_days += fabs(got[ACCOUNT_COST] - expected[ACCOUNT_COST]) < 1e-3;
        memset(got, 0, sizeof(got));
        memset(expected, 0, sizeof(expected));
        troubled = 0;
    }
    assert_true(exact_days > 320);
    Account all = accounts_total(&days);
    /* Of about 450 saved. Counters do not say what the battery did at which moment. */
    assert_amounts(all.amounts, year.house.lifetime, 0.25, 4, -1);
    assert_near(all.amounts[ACCOUNT_COST], year.house.lifetime[ACCOUNT_COST], 0.5);
    assert_near(all.amounts[ACCOUNT_UNMEASURED], 0, 0.01);
    assert_near(all.amounts[ACCOUNT_UNPRICED], 0, 0);
    free(days.items);
}

TEST(without_counters_a_year_says_what_it_missed)
{
    static const Mishap mishaps[] = {
        { 9, 600, 0, RELOAD },
        { 20, 500, 2, OUTAGE },
        { 70, 900, 5000, OUTAGE },
        { 93, 60, 180, OUTAGE },
        { 200, 0, 0, OUTAGE },
        { 275, 100, 50, OUTAGE },
        { 0 },
    };
    static Year year = {
        .zone = "Australia/Adelaide",
        .site = "site { timezone = 'Australia/Adelaide', history = false }\n" METER SOLAR BATTERY
                "prices {}\n"
                "planner { soc = 'battery.soc', capacity_kwh = 5, power = 2000, efficiency = 0.9,"
                " min_soc = 0 }",
        .services = WITH_BY_HAND,
        .mishap = mishaps,
        .house = { .stored = 2.5 - 0.9 * 7 / 60, .plain_stored = 2.5 },
    };

    live_year(&year);
    Accounts days = days_of(&year, 275, 93); /* 3 October and 4 April 2027 */
    for (int i = 0; i < DAYS; i++) {
        const double *got = days.items[i].amounts;
        assert_amounts(got, year.days[i].amounts, 2e-4, 2e-4, i);
        if (year.days[i].watched)
            assert_near(got[ACCOUNT_GAIN], year.days[i].amounts[ACCOUNT_GAIN], 2e-4);
        else
            assert_true(isnan(got[ACCOUNT_LOAD]) && isnan(got[ACCOUNT_COST]));
    }
    free(days.items);
}

#define CASE(name) cmocka_unit_test_setup_teardown(name, plant_set_up, plant_tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        CASE(counters_carry_a_year_through_every_outage),
        CASE(without_counters_a_year_says_what_it_missed),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

#include "../unit.h"

#include <math.h>

#include "wattloop/series/reader.h"

#define MONDAY (INT64_C(1767571200) * SECOND) /* 2026-01-05 00:00 UTC */
#define TEN (MONDAY + 10 * HOUR)
#define CSV_TOP                                                                                    \
    "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"             \
    "52.52,13.419998,38.0,3600,Europe/Berlin,GMT+1\n\n"
#define JSON_TOP "{'generationtime_ms':0.1,'utc_offset_seconds':3600,'timezone':'Europe/Berlin',"
#define HOURS "'time':['2026-01-05T12:00','2026-01-05T13:00']"
#define QUARTERS "'time':['2026-01-05T11:15','2026-01-05T11:30']"

static Error error;

/* ' stands for ". The zone that is given must never count for a reply, which has its own. */
static bool parse(SeriesKind kind, const char *text, Series *series)
{
    char *copy = mem_strdup(text);
    Zone *zone = zone_load("America/Lima", &error);

    for (char *quote; (quote = strchr(copy, '\''));)
        *quote = '"';
    bool ok = series_parse(kind, "f", copy, strlen(copy), &(ReadOptions){ .zone = zone }, series,
                           NULL, &error);
    zone_free(zone);
    free(copy);
    return ok;
}

static Series read_forecast(const char *text)
{
    Series series = { 0 };

    if (!parse(SERIES_FORECAST, text, &series))
        fail_msg("%s: %s", text, error.text);
    return series;
}

/* Each has 200 W/m² from 10:00 UTC for `length`, and then 400 for as long. */
static void assert_irradiance(const char *const *texts, size_t count, Duration length)
{
    for (size_t i = 0; i < count; i++) {
        Series series = read_forecast(texts[i]);
        if (!series.is_irradiance || series.count != 2 || series.items[0].start != TEN ||
            series.items[0].end != TEN + length || series.items[1].end != TEN + 2 * length ||
            fabs(series.items[0].pv_kw - 0.2) > 1e-9 || fabs(series.items[1].pv_kw - 0.4) > 1e-9)
            fail_msg("%s: %zu slots, the first with %g at %s", texts[i], series.count,
                     series.items[0].pv_kw, wall_text(series.items[0].start).text);
        series_deinit(&series);
    }
}

TEST(open_meteo_gives_means_of_the_hour_before)
{
    static const char *const texts[] = {
        JSON_TOP "'hourly':{" HOURS ",'temperature_2m':[3,4],'shortwave_radiation':[200,400]}}",
        JSON_TOP "'hourly':{'time':[1767610800,1767614400],'shortwave_radiation':[200,400]}}",
        JSON_TOP "'hourly':{" HOURS ",'shortwave_radiation':[1,2],'direct_radiation':[1,2],"
                 "'global_tilted_irradiance_instant':[1,2],'global_tilted_irradiance':[200,400]}}",
        JSON_TOP "'hourly':{" HOURS ",'shortwave_radiation_clear_sky':[1,2],"
                 "'shortwave_radiation_previous_day1_icon_d2':[null,null],"
                 "'shortwave_radiation_previous_day1_icon_eu':[200,400]}}",
        JSON_TOP "'minutely_15':{" QUARTERS ",'shortwave_radiation':[1,2]},"
                 "'hourly':{" HOURS ",'shortwave_radiation':[200,400]}}",
        "{'utc_offset_seconds':20700,'hourly':{'time':['2026-01-05T16:45','2026-01-05T17:45'],"
        "'shortwave_radiation':[200,400]}}",
        "{'timezone':'Europe/Berlin','hourly':{" HOURS ",'shortwave_radiation':[200,400]}}",
        CSV_TOP "time,shortwave_radiation (W/m²)\n2026-01-05T12:00,200.0\n2026-01-05T13:00,400.0\n"
                "2026-01-05T14:00,NaN\n",
        CSV_TOP "time,global_tilted_irradiance (W/m²)\n2026-01-05T09:15,7\n\n"
                "time,is_day (),shortwave_radiation (W/m²)\n1767610800,1,200\n1767614400,1,400\n\n"
                "time,shortwave_radiation_sum (MJ/m²)\n2026-01-05,1\n2026-01-06,2\n",
        "date,shortwave_radiation\n2026-01-05 11:00:00+00:00,200\n2026-01-05 12:00:00+00:00,400\n",
    };

    assert_irradiance(texts, COUNT_OF(texts), HOUR);
}

TEST(open_meteo_gives_quarters_and_moments)
{
    static const char *const texts[] = {
        JSON_TOP "'minutely_15':{" QUARTERS ",'global_tilted_irradiance':[200,400]},"
                 "'hourly':{" HOURS ",'shortwave_radiation':[1,2]}}",
        JSON_TOP "'minutely_15':{'time':['2026-01-05T11:00','2026-01-05T11:15','2026-01-05T11:30'],"
                 "'shortwave_radiation_instant':[100,300,500]}}",
        CSV_TOP "time,global_tilted_irradiance_instant (W/m²)\n2026-01-05T11:00,100\n"
                "2026-01-05T11:15,300\n2026-01-05T11:30,500\n",
    };

    assert_irradiance(texts, COUNT_OF(texts), 15 * MINUTE);
}

/* Berlin's clocks skip 02:00 on 29 March. */
TEST(open_meteo_keeps_one_offset_across_a_change_of_the_clocks)
{
    static const char *const texts[] = {
        CSV_TOP "time,shortwave_radiation\n2026-03-29T00:00,1\n2026-03-29T01:00,2\n"
                "2026-03-29T02:00,3\n2026-03-29T03:00,4\n",
        CSV_TOP "time,shortwave_radiation\n2026-03-29T00:00,1\n2026-03-29T01:00,2\n"
                "2026-03-29T03:00,3\n2026-03-29T04:00,4\n",
    };

    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        Series series = read_forecast(texts[i]);
        assert_int_equal(series.count, 4);
        assert_string_equal(wall_text(series.items[0].start).text, "2026-03-28T22:00:00.000Z");
        assert_string_equal(wall_text(series.items[3].end).text, "2026-03-29T02:00:00.000Z");
        series_deinit(&series);
    }
}

TEST(a_plain_file_may_have_irradiance)
{
    static const char *const texts[] = {
        "time,irradiance\n2026-01-05T10:00Z,200\n2026-01-05T11:00Z,400\n",
        "time,dni,dhi,ghi\n2026-01-05T10:00Z,1,1,200\n2026-01-05T11:00Z,1,1,400\n",
        "time,load_kw,Solar (W/m²)\n2026-01-05T10:00Z,1,200\n2026-01-05T11:00Z,1,400\n",
        "time,PV radiation (W)\n2026-01-05T10:00Z,200\n2026-01-05T11:00Z,400\n",
        "end;Globalstrahlung [kW/m2]\n2026-01-05T11:00Z;0,2\n2026-01-05T12:00Z;0,4\n",
        "start,shortwave_radiation\n2026-01-05T10:00Z,200\n2026-01-05T11:00Z,400\n",
        "[{'time':'2026-01-05T10:00Z','gti':200},{'time':'2026-01-05T11:00Z','gti':400}]",
    };

    assert_irradiance(texts, COUNT_OF(texts), HOUR);
}

TEST(irradiance_is_never_taken_for_power)
{
    const char *rows = "\n2026-01-05T10:00Z,2,200\n2026-01-05T11:00Z,2,400\n";
    char *both = mem_format("time,pv_kw,irradiance%s", rows);
    char *meter = mem_format("time,Load (kW),Solar radiation (W/m²)%s", rows);
    Series series = read_forecast(both);

    assert_true(!series.is_irradiance && series.items[0].pv_kw == 2);
    series_deinit(&series);
    assert_true(parse(SERIES_POWERS, meter, &series));
    assert_true(!series.is_irradiance && series.items[0].pv_kw == 0);
    series_deinit(&series);
    free(both);
    free(meter);
}

TEST(a_reply_that_is_of_no_use_is_explained)
{
    static const char *const cases[][2] = {
        { JSON_TOP "'hourly':{" HOURS ",'direct_radiation':[1,2]}}", "hourly=shortwave_radiation" },
        { JSON_TOP "'daily':{'time':['2026-01-05'],'shortwave_radiation_sum':[1]}}", "no irradi" },
        { CSV_TOP "time,temperature_2m (°C)\n2026-01-05T12:00,1\n", "no irradiance" },
        { JSON_TOP "'hourly':{" HOURS ",'shortwave_radiation':[1]}}", "2 times, but 1 values" },
        { "[" JSON_TOP "'hourly':{" HOURS "}}]", "several places" },
        { "location_id,utc_offset_seconds\n0,0\n1,0\n", "several places" },
        { "{'error':true,'reason':'Latitude must be in range'}", "refused: Latitude must" },
        { "{'utc_offset_seconds':1e9,'hourly':{" HOURS ",'shortwave_radiation':[1,2]}}",
          "any zone" },
        { "latitude,utc_offset_seconds\n52,one\n", "f:2: utc_offset_seconds is \"one\"" },
        { CSV_TOP "time,shortwave_radiation\n2026-01-05T12:00,1\n2026-01-05T13:00,2\nnoon,3\n",
          "f:7: \"noon\" is not a date" },
        { CSV_TOP "time,shortwave_radiation\n2026-01-05T12:00,1\n2026-01-05T13:00,2,5\n",
          "f:6: it has more cells" },
    };
    Series series;

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_false(parse(SERIES_FORECAST, cases[i][0], &series));
        assert_contains(error.text, cases[i][1]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(open_meteo_gives_means_of_the_hour_before),
        cmocka_unit_test(open_meteo_gives_quarters_and_moments),
        cmocka_unit_test(open_meteo_keeps_one_offset_across_a_change_of_the_clocks),
        cmocka_unit_test(a_plain_file_may_have_irradiance),
        cmocka_unit_test(irradiance_is_never_taken_for_power),
        cmocka_unit_test(a_reply_that_is_of_no_use_is_explained),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

/*
 * One record a month, under its name, so that a clock that is wrong for a while wipes nothing. Only
 * measured energy can set a peak: one that is too high would end its defence for the month.
 */
#include "peak.h"

#include "plan_tags.h"
#include "record.h"

#define RECORD_KIND "peak"
#define QUARTERS_AN_HOUR 4
/* To spare the disk, the running quarter is saved often only while it may come near the peak. */
#define SAVE_OFTEN MINUTE
#define SAVE_SELDOM (5 * MINUTE)
#define NEAR_SHARE 0.5
/* Without a margin, each quarter that ends a few watts over would raise the level for the next. */
#define MARGIN_SHARE 0.01
#define LEAST_MARGIN_KW 0.025

static const PlanTag peak_tags[PEAK_TAGS + 1] = {
    { "peak", TAG_NUMBER, "W", "This month's highest quarter hour of import" },
    { "quarter_import", TAG_NUMBER, "W", "The mean import in this quarter hour so far" },
    { "peak_limit", TAG_NUMBER, "W", "The import that the plan keeps each quarter hour to" },
};

bool peak_add_tags(Site *site, Error *error)
{
    return plan_tags_add(site, NULL, peak_tags, error);
}

void peak_init(Peak *peak, Store *store, Site *site, double billed_kw)
{
    *peak = (Peak){ .store = store, .site = site, .billed_kw = billed_kw };
    plan_tags_find(site, NULL, peak_tags, peak->tags);
}

static TimeText key_of(const Peak *peak)
{
    /* The middle of a month has the same name in every zone. */
    TimeText key = wall_text(peak->month.start + 15 * DAY);

    key.text[7] = '\0';
    return key;
}

void peak_save(Peak *peak, WallTime now)
{
    peak->saved = now;
    if (peak->month.end)
        store_put(peak->store, RECORD_KIND, key_of(peak).text,
                  json_pack("{sf sI sI sf sI}", "highest_kw", peak->highest_kw, "highest_at",
                            (json_int_t)peak->highest_at, "quarter", (json_int_t)peak->quarter,
                            "quarter_kwh", peak->quarter_kwh, "known", (json_int_t)peak->known));
}

static void enter_month(Peak *peak, WallTime now)
{
    peak->month = month_span(peak->site->calendar.zone, now);
    json_t *record = store_get(peak->store, RECORD_KIND, key_of(peak).text);

    peak->highest_kw = record_number(record, "highest_kw");
    peak->highest_at = record_time(record, "highest_at");
    peak->quarter = record_time(record, "quarter");
    peak->quarter_kwh = record_number(record, "quarter_kwh");
    peak->known = record_time(record, "known");
    json_decref(record);
}

static void enter_quarter(Peak *peak, WallTime quarter)
{
    if (quarter == peak->quarter)
        return;
    if (peak->quarter_kwh * QUARTERS_AN_HOUR > peak->highest_kw) {
        peak->highest_kw = peak->quarter_kwh * QUARTERS_AN_HOUR;
        peak->highest_at = peak->quarter;
    }
    peak->quarter = quarter;
    peak->quarter_kwh = 0;
    peak->known = 0;
    peak_save(peak, quarter);
}

static void add_part(Peak *peak, Duration length, double grid_kw)
{
    if (isnan(grid_kw))
        return;
    peak->known += length;
    peak->quarter_kwh += fmax(grid_kw, 0) * duration_hours(length);
}

static double mean_kw(const Peak *peak)
{
    return peak->known ? peak->quarter_kwh / duration_hours(peak->known) : 0;
}

static double free_kw(const Peak *peak)
{
    return fmax(peak->highest_kw, peak->billed_kw);
}

void peak_add(Peak *peak, WallTime now, Duration length, double grid_kw)
{
    WallTime quarter = now - now % QUARTER;
    Duration in_this = MIN_OF(length, now - quarter);

    if (quarter != peak->quarter)
        add_part(peak, length - in_this, grid_kw);
    if (now < peak->month.start || now >= peak->month.end) {
        enter_quarter(peak, quarter);
        enter_month(peak, now);
    }
    enter_quarter(peak, quarter);
    add_part(peak, in_this, grid_kw);
    Duration every = mean_kw(peak) > NEAR_SHARE * free_kw(peak) ? SAVE_OFTEN : SAVE_SELDOM;
    if (peak->quarter_kwh > 0 && now - peak->saved >= every)
        peak_save(peak, now);
}

/* Time that was not measured leaves no room to spend later: it counts as import at the peak. */
void peak_fill_in(const Peak *peak, Present *present)
{
    Duration unknown = MAX_OF(present->time - peak->quarter - peak->known, 0);
    double margin_kw = fmax(MARGIN_SHARE * free_kw(peak), LEAST_MARGIN_KW);

    present->peak_kw = free_kw(peak);
    present->quarter_kwh =
        peak->quarter_kwh + free_kw(peak) * duration_hours(unknown) + margin_kw / QUARTERS_AN_HOUR;
}

void peak_publish(const Peak *peak, const Plan *plan)
{
    TagTable *tags = peak->site->tags;

    plan_tag_set_whole(tags, peak->tags[PEAK_HIGHEST], peak->highest_kw * 1000);
    plan_tag_set_whole(tags, peak->tags[PEAK_QUARTER], mean_kw(peak) * 1000);
    plan_tag_set_whole(tags, peak->tags[PEAK_DEFENDED],
                       plan ? fmax(plan->peak_kw, free_kw(peak)) * 1000 : NAN);
}

json_t *peak_describe(const Peak *peak, double cost)
{
    return json_pack("{sf so sf sf sf}", "highest_w", round(peak->highest_kw * 1000), "time",
                     peak->highest_at ? slot_time_to_json(peak->highest_at) : json_null(),
                     "billed_w", peak->billed_kw * 1000, "quarter_w", round(mean_kw(peak) * 1000),
                     "cost_per_kw", cost);
}

/* The moments at which a schedule fires. */
#include "calendar_private.h"

#include <string.h>

/* At a pole the sun rises once a year, and that may be on the wrong day of the week. */
#define DAYS_SEARCHED (12 * 366)
#define LAST_TIME (INT64_C(253402300800) * SECOND) /* the end of the year 9999 */

struct Trigger {
    bool is_cron;
    Cron cron;
    unsigned days;
    Moment moment;
};

static Trigger *trigger_keep(Trigger parsed)
{
    Trigger *trigger = MEM_NEW(Trigger);

    *trigger = parsed;
    return trigger;
}

Trigger *trigger_new_cron(const char *text, Error *error)
{
    Trigger parsed = { .is_cron = true };

    return cron_parse(text, &parsed.cron, error) ? trigger_keep(parsed) : NULL;
}

static bool parse_at(const char *text, const Calendar *calendar, Trigger *trigger, Error *error)
{
    if (!take_days(&text, &trigger->days, error) ||
        !take_moment(&text, calendar, &trigger->moment, error))
        return false;
    text += strspn(text, " \t");
    return !*text || error_set(error, "\"%.40s\" cannot follow the time", text);
}

Trigger *trigger_new_at(const char *text, const Calendar *calendar, Error *error)
{
    Trigger parsed = { 0 };

    if (parse_at(text, calendar, &parsed, error))
        return trigger_keep(parsed);
    error_prepend(error, "at \"%.80s\": ", text);
    return NULL;
}

void trigger_free(Trigger *trigger)
{
    free(trigger);
}

WallTime trigger_next(const Trigger *trigger, const Calendar *calendar, WallTime after)
{
    if (after >= LAST_TIME)
        return NEVER;
    after = MAX_OF(after, -LAST_TIME);
    if (trigger->is_cron)
        return cron_next(&trigger->cron, calendar->zone, after);

    /* With its offset, a sunset can fall two dates after its own. */
    int64_t first = day_of_time(zone_local(calendar->zone, after)) - 2;
    for (int64_t day = first; day < first + DAYS_SEARCHED; day++) {
        WallTime time;
        if (days_include(trigger->days, day) && moment_on(trigger->moment, calendar, day, &time) &&
            time > after)
            return time;
    }
    return NEVER;
}

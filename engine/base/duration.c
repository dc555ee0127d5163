/* Durations and times as text. */
#include "wattloop/base/clock.h"

#include <math.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

#include "wattloop/base/memory.h"

#define LONGEST (3660 * DAY)

static const struct {
    const char *name;
    Duration length;
} units[] = {
    { "d", DAY }, { "h", HOUR }, { "m", MINUTE }, { "s", SECOND }, { "ms", MILLISECOND }
};

bool duration_from_seconds(double seconds, Duration *duration)
{
    if (!(seconds >= 0 && seconds <= duration_seconds(LONGEST)))
        return false;
    *duration = llround(seconds * 1e6);
    return true;
}

double duration_seconds(Duration duration)
{
    return (double)duration / 1e6;
}

double duration_hours(Duration duration)
{
    return (double)duration / (double)HOUR;
}

/* Digits with an optional fraction; strtod alone would take "1e3", "0x10" and "inf" too. */
static bool take_number(const char **text, double *number)
{
    char *end;
    size_t length = strspn(*text, "0123456789.");

    *number = strtod(*text, &end);
    if (length == 0 || end != *text + length)
        return false;
    *text = end + strspn(end, " ");
    return true;
}

/* Units come from large to small, each once. */
static bool take_unit(const char **text, size_t *unit)
{
    size_t length = strspn(*text, "dhms");

    for (; *unit < COUNT_OF(units); ++*unit) {
        if (strlen(units[*unit].name) == length && memcmp(units[*unit].name, *text, length) == 0) {
            *text += length + strspn(*text + length, " ");
            return true;
        }
    }
    return false;
}

bool duration_parse(const char *text, Duration *duration)
{
    double seconds = 0, number;
    size_t unit = 0;

    do {
        if (!take_number(&text, &number))
            return false;
        if (unit == 0 && !*text)
            return duration_from_seconds(number, duration);
        if (!take_unit(&text, &unit))
            return false;
        seconds += number * duration_seconds(units[unit++].length);
    } while (*text);
    return duration_from_seconds(seconds, duration);
}

TimeText duration_text(Duration duration)
{
    TimeText result = { "0s" };
    size_t length = 0;

    if (duration < 0) {
        result.text[length++] = '-';
        duration = -duration;
    }
    if (duration > 0 && duration < MILLISECOND)
        snprintf(result.text + length, 16, "%gms", (double)duration / 1e3);
    for (size_t i = 0; i < COUNT_OF(units); i++) {
        if (duration >= units[i].length)
            length += (size_t)snprintf(result.text + length, sizeof(result.text) - length, "%lld%s",
                                       (long long)(duration / units[i].length), units[i].name);
        duration %= units[i].length;
    }
    return result;
}

TimeText wall_text(WallTime time)
{
    TimeText result;
    Duration fraction = (time % SECOND + SECOND) % SECOND;
    time_t seconds = (time_t)((time - fraction) / SECOND);
    struct tm utc;

    gmtime_r(&seconds, &utc);
    size_t length = strftime(result.text, sizeof(result.text), "%Y-%m-%dT%H:%M:%S", &utc);
    snprintf(result.text + length, sizeof(result.text) - length, ".%03dZ",
             (int)(fraction / MILLISECOND));
    return result;
}

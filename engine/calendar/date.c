/* The Gregorian calendar, and the words and numbers that dates are written in. */
#include "calendar_private.h"

#include <ctype.h>
#include <string.h>

const char *const weekday_names[] = { "sunday",   "monday", "tuesday",  "wednesday",
                                      "thursday", "friday", "saturday", NULL };
const char *const month_names[] = { "january",  "february", "march",  "april",     "may",
                                    "june",     "july",     "august", "september", "october",
                                    "november", "december", NULL };

static int64_t floor_divide(int64_t a, int64_t b)
{
    return a / b - (a % b < 0);
}

static bool is_leap(int year)
{
    return year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
}

int days_in_month(int year, int month)
{
    static const int lengths[] = { 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31 };

    return lengths[month - 1] + (month == 2 && is_leap(year));
}

static int64_t leap_days_before(int year)
{
    return floor_divide(year - 1, 4) - floor_divide(year - 1, 100) + floor_divide(year - 1, 400);
}

int64_t day_of_date(Date date)
{
    static const int before[] = { 0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334 };

    return (date.year - INT64_C(1970)) * 365 + leap_days_before(date.year) -
           leap_days_before(1970) + before[date.month - 1] +
           (date.month > 2 && is_leap(date.year)) + date.day - 1;
}

int64_t day_of_time(LocalTime time)
{
    return floor_divide(time, DAY);
}

Date date_of_day(int64_t day)
{
    /* 400 years have 146,097 days. The estimate is never too early. */
    Date date = { (int)(1970 + floor_divide((day + 2) * 400, 146097)), 1, 1 };

    while (day_of_date(date) > day)
        date.year--;
    date.day += (int)(day - day_of_date(date));
    while (date.day > days_in_month(date.year, date.month))
        date.day -= days_in_month(date.year, date.month++);
    return date;
}

int weekday_of_day(int64_t day)
{
    return (int)((day % 7 + 11) % 7);
}

bool take_mark(const char **text, char mark)
{
    const char *next = *text + strspn(*text, " \t");

    if (*next != mark)
        return false;
    *text = next + 1 + strspn(next + 1, " \t");
    return true;
}

int take_digits(const char **text, int most, int *number)
{
    int count = 0, value = 0;

    for (; isdigit((unsigned char)(*text)[count]); count++) {
        if (count == most)
            return 0;
        value = value * 10 + ((*text)[count] - '0');
    }
    *text += count;
    *number = value;
    return count;
}

int take_name(const char **text, const char *const *names)
{
    size_t length = 0;

    while (isalpha((unsigned char)(*text)[length]))
        length++;
    for (int i = 0; length >= 3 && names[i]; i++) {
        if (strncasecmp(names[i], *text, length) == 0) {
            *text += length;
            return i;
        }
    }
    return -1;
}

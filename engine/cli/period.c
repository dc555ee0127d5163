#include "period.h"

#include <string.h>

Zone *option_zone(const Arguments *arguments, const json_t *inventory, Error *error)
{
    const char *given = option_text(arguments, "timezone");
    Zone *zone =
        zone_load(given ? given : json_string_value(json_object_get(inventory, "timezone")), error);

    /* A site in the machine's own zone may have no name for it that can be loaded. */
    return zone || given ? zone : zone_load(NULL, error);
}

bool option_time(const Arguments *arguments, const char *name, const Zone *zone, WallTime *time,
                 Error *error)
{
    const char *text = option_text(arguments, name);
    Duration ago;

    if (!text)
        return true;
    /* A bare number is more likely a year, or Unix time, than a count of seconds ago. */
    if (text[strspn(text, "0123456789.")] && duration_parse(text, &ago)) {
        *time = system_wall() - ago;
        return true;
    }
    return zone_parse_time(zone, text, time, error) || error_prefix(error, "--%s: ", name);
}

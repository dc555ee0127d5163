#include "wattloop/base/value.h"

#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "wattloop/base/text.h"

const char *const quality_names[] = { "unknown", "good", "stale", "invalid", NULL };
const char *const severity_names[] = { "off", "info", "warning", "critical", NULL };

double value_number(Value value)
{
    switch (value.type) {
    case VALUE_BOOLEAN:
        return value.boolean;
    case VALUE_INTEGER:
        return (double)value.integer;
    case VALUE_REAL:
        return value.real;
    default:
        return NAN;
    }
}

bool value_equal(Value a, Value b)
{
    if (a.type != b.type)
        return value_is_number(a) && value_is_number(b) && value_number(a) == value_number(b);
    switch (a.type) {
    case VALUE_BOOLEAN:
        return a.boolean == b.boolean;
    case VALUE_INTEGER:
        return a.integer == b.integer;
    case VALUE_REAL:
        return a.real == b.real;
    case VALUE_TEXT:
        return strcmp(a.text, b.text) == 0;
    default:
        return true;
    }
}

void value_keep(Value *kept, Value value)
{
    char *old = kept->type == VALUE_TEXT ? (char *)kept->text : NULL;

    if (old && value_equal(*kept, value))
        return;
    *kept = value.type == VALUE_TEXT ? VALUE_OF_TEXT(mem_strdup(value.text)) : value;
    free(old);
}

ValueText value_text(Value value)
{
    ValueText result = { "nil" };

    if (value.type == VALUE_BOOLEAN)
        text_copy(result.text, sizeof(result.text), value.boolean ? "true" : "false");
    else if (value.type == VALUE_INTEGER)
        snprintf(result.text, sizeof(result.text), "%lld", (long long)value.integer);
    else if (value.type == VALUE_REAL)
        snprintf(result.text, sizeof(result.text), "%.15g", value.real);
    else if (value.type == VALUE_TEXT)
        text_copy(result.text, sizeof(result.text), value.text);
    return result;
}

Value value_parse(const char *text)
{
    char *end;

    if (strcmp(text, "true") == 0 || strcmp(text, "false") == 0)
        return VALUE_OF_BOOLEAN(text[0] == 't');
    errno = 0;
    long long integer = strtoll(text, &end, strncmp(text, "0x", 2) == 0 ? 16 : 10);
    if (end != text && !*end && errno == 0)
        return VALUE_OF_INTEGER(integer);
    double real = strtod(text, &end);
    if (end != text && !*end && isfinite(real))
        return VALUE_OF_REAL(real);
    return VALUE_OF_TEXT(text);
}

json_t *value_to_json(Value value)
{
    json_t *json = NULL;

    if (value.type == VALUE_BOOLEAN)
        json = json_boolean(value.boolean);
    else if (value.type == VALUE_INTEGER)
        json = json_integer(value.integer);
    else if (value.type == VALUE_REAL)
        json = json_real(value.real);
    else if (value.type == VALUE_TEXT)
        json = json_string(value.text);
    return json ? json : json_null();
}

Value value_from_json(const json_t *json)
{
    if (json_is_boolean(json))
        return VALUE_OF_BOOLEAN(json_is_true(json));
    if (json_is_integer(json))
        return VALUE_OF_INTEGER(json_integer_value(json));
    if (json_is_real(json))
        return VALUE_OF_REAL(json_real_value(json));
    if (json_is_string(json))
        return VALUE_OF_TEXT(json_string_value(json));
    return VALUE_NONE;
}

size_t json_footprint(const json_t *json)
{
    enum { PER_VALUE = 64, PER_TABLE = 256 };
    bool is_table = json_is_object(json) || json_is_array(json);
    size_t bytes = is_table ? PER_TABLE : PER_VALUE + json_string_length(json), index;
    const char *key;
    json_t *item;

    json_array_foreach (json, index, item)
        bytes += json_footprint(item);
    json_object_foreach ((json_t *)json, key, item)
        bytes += PER_VALUE + strlen(key) + json_footprint(item);
    return bytes;
}

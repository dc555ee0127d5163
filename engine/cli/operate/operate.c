#include "operate.h"

#include <stdarg.h>
#include <stdio.h>
#include <time.h>

#include "wattloop/services/http.h"

const Option operate_options[] = {
    STATE_OPTION,
    { "json", NULL, "print JSON, shaped as in the API", false },
    { 0 },
};

json_t *operate_ask(const Arguments *arguments, const char *method, json_t *body, Error *error,
                    const char *route, ...)
{
    char *folder = store_folder_for(option_text(arguments, "state")), rest[1024];
    va_list list;

    va_start(list, route);
    vsnprintf(rest, sizeof(rest), route, list);
    va_end(list);
    char *path = mem_format("/api/v1/%s", rest);
    json_t *reply = control_request(folder, method, path, body, error);
    json_decref(body);
    free(path);
    free(folder);
    return reply;
}

int operate_finish(const Arguments *arguments, json_t *reply, void (*show)(const json_t *reply),
                   const Error *error)
{
    if (!reply)
        return fail_with(error);
    if (option_given(arguments, "json")) {
        json_dumpf(reply, stdout, JSON_FLAGS | JSON_INDENT(2));
        putchar('\n');
    } else {
        show(reply);
    }
    json_decref(reply);
    return EXIT_SUCCESS;
}

void show_message(const json_t *reply)
{
    print_line("%s", text_of(reply, "message"));
}

json_t *read_length(const Arguments *arguments, Error *error)
{
    Duration length = 0;

    if (option_given(arguments, "for") == option_given(arguments, "end")) {
        error_format(error, "", "say for how long, as in --for 10m, or end it with --end");
        return NULL;
    }
    if (!option_duration(arguments, "for", &length, error))
        return NULL;
    return json_pack("{sf}", "for", duration_seconds(length));
}

const char *text_of(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));

    return text ? text : "";
}

bool flag_of(const json_t *object, const char *key)
{
    return json_is_true(json_object_get(object, key));
}

static Phrase phrase(const char *format, ...) PRINTF_LIKE(1, 2);

static Phrase phrase(const char *format, ...)
{
    Phrase made;
    va_list list;

    va_start(list, format);
    vsnprintf(made.text, sizeof(made.text), format, list);
    va_end(list);
    return made;
}

Phrase phrase_quantity(const json_t *json, const char *unit)
{
    Value value = value_from_json(json);

    if (value.type == VALUE_NIL)
        return phrase("no value");
    return phrase("%s%s%s", value_text(value).text, *unit ? " " : "", unit);
}

Phrase phrase_span(Duration span)
{
    Duration grain = span >= DAY ? HOUR : span >= HOUR ? MINUTE : SECOND;

    return phrase("%s", duration_text((span + grain / 2) / grain * grain).text);
}

Phrase phrase_relative(const json_t *time)
{
    Error unused;
    Zone *utc = zone_load("UTC", &unused);
    WallTime then;
    bool known = json_is_string(time) && utc &&
                 zone_parse_time(utc, json_string_value(time), &then, &unused);

    zone_free(utc);
    if (!known)
        return phrase("never");
    Duration ahead = then - system_wall();
    if (llabs(ahead) < SECOND)
        return phrase("just now");
    return phrase(ahead > 0 ? "in %s" : "%s ago", phrase_span(llabs(ahead)).text);
}

Phrase phrase_labels(const json_t *row)
{
    const char *label = text_of(row, "label"), *location = text_of(row, "location");

    if (!*label && !*location)
        return (Phrase){ "" };
    return phrase(" (%s%s%s)", label, *label && *location ? ", " : "", location);
}

Phrase phrase_remark(const json_t *remark)
{
    const char *by = text_of(remark, "by"), *note = text_of(remark, "note");

    return phrase("%s%s%s%s", *by ? " by " : "", by, *note ? ": " : "", note);
}

Phrase phrase_alarm_state(const json_t *alarm)
{
    const json_t *until = json_object_get(alarm, "shelved_until");
    const json_t *shelving = json_object_get(alarm, "shelving");
    const char *change = flag_of(alarm, "active") ? "raised" : "cleared";

    return phrase("%s %s, %s%s%s%s%s%s%s", change,
                  phrase_relative(json_object_get(alarm, change)).text,
                  flag_of(alarm, "acknowledged") ? "acknowledged" : "not acknowledged",
                  phrase_remark(json_object_get(alarm, "acknowledgement")).text,
                  flag_of(alarm, "chattering") ? ", chattering" : "", shelving ? ", shelved" : "",
                  phrase_remark(shelving).text, json_is_string(until) ? ", off the shelf " : "",
                  json_is_string(until) ? phrase_relative(until).text : "");
}

Phrase phrase_explanation(const json_t *explanation)
{
    const json_t *ends = json_object_get(explanation, "ends");
    const json_t *overruled = json_array_get(json_object_get(explanation, "overruled"), 0);

    return phrase(
        "%s%s%s", text_of(explanation, "text"),
        json_is_string(ends) ? phrase(" This state ends %s.", phrase_relative(ends).text).text : "",
        overruled ? phrase(" It is overruled on %s.", json_string_value(overruled)).text : "");
}

const char *phrase_fallback(const json_t *rule)
{
    const char *fallback = text_of(rule, "fallback");

    if (strcmp(fallback, "lost") == 0)
        return "; it does what its `lost` says";
    return *fallback && strcmp(fallback, "lapsed") != 0 ? "; it keeps what it last asked for" : "";
}

void print_line(const char *format, ...)
{
    char line[MAX_MESSAGE_LENGTH + 1000];
    va_list list;

    va_start(list, format);
    vsnprintf(line, sizeof(line), format, list);
    va_end(list);
    text_flatten(line);
    puts(line);
}

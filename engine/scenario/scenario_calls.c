/* The steps of a scenario: the functions of `t`. */
#include "fixture.h"

#include <math.h>
#include <string.h>

#include "wattloop/base/fields.h"
#include "wattloop/rules/load_check.h"
#include "wattloop/rules/rules.h"
#include "wattloop/runtime/alarm_care.h"
#include "wattloop/services/inputs.h"

/* Whatever the last steps have made due has run. */
static Fixture *settled(lua_State *lua)
{
    Fixture *fixture = fixture_started(lua);

    clock_advance(fixture->clock, 0);
    return fixture;
}

static const char *text_argument(lua_State *lua, int index)
{
    if (lua_istable(lua, 1) && !lua_rawlen(lua, 1))
        fixture_fail(lua, "write t.step(...) with a dot, not a colon");
    return luaL_checkstring(lua, index);
}

static TagId tag_argument(lua_State *lua, const Fixture *fixture)
{
    Error error;
    TagId tag = tags_find(fixture->site->tags, text_argument(lua, 1), &error);

    if (tag == NO_TAG)
        fixture_fail(lua, "%s", error.text);
    return tag;
}

static Value value_argument(lua_State *lua, int index)
{
    Value value;

    if (!sandbox_to_value(lua, index, &value))
        fixture_fail(lua, "a value is a finite number, true, false, short text or nil");
    return value;
}

static Duration duration_argument(lua_State *lua, int index)
{
    Duration duration;
    Error error;

    if (lua_type(lua, index) == LUA_TNUMBER
            ? duration_from_seconds(lua_tonumber(lua, index), &duration)
            : duration_parse(text_argument(lua, index), &duration))
        return duration;
    duration_refuse(lua_tostring(lua, index), &error);
    fixture_fail(lua, "%s", error.text);
}

static int check(lua_State *lua, bool ok, const Error *error)
{
    if (!ok)
        fixture_fail(lua, "%s", error->text);
    return 0;
}

static int step_at(lua_State *lua)
{
    const Fixture *fixture = sandbox_context(lua);
    WallTime time;
    Error error;

    check(lua, zone_parse_time(fixture->site->calendar.zone, text_argument(lua, 1), &time, &error),
          &error);
    fixture_go_to(lua, time);
    return 0;
}

static int step_advance(lua_State *lua)
{
    Duration duration = duration_argument(lua, 1);

    clock_advance(fixture_started(lua)->clock, duration);
    return 0;
}

static int step_step_clock(lua_State *lua)
{
    const Fixture *fixture = settled(lua);
    WallTime time;
    Error error;

    check(lua, zone_parse_time(fixture->site->calendar.zone, text_argument(lua, 1), &time, &error),
          &error);
    clock_step_wall(fixture->clock, time - clock_wall(fixture->clock));
    engine_scan(fixture->engine);
    return 0;
}

static void set_input(Fixture *fixture, TagId tag, Value value)
{
    json_object_set_new(fixture->inputs, tags_name(fixture->site->tags, tag).text,
                        value_to_json(value));
    inputs_simulate(fixture->engine, fixture->inputs);
}

bool fixture_set(Fixture *fixture, TagId tag, Value value, Error *error)
{
    const Site *site = fixture->site;
    const DeclaredDevice *device = declared_device_of(site, tag);
    const TagSpec *spec = tags_get(site->tags, tag)->spec;
    Quality quality = value.type != VALUE_NIL || spec->output ? QUALITY_GOOD : QUALITY_INVALID;
    /* A device may report a number outside the range that can be written to it. */
    bool any_number = spec->kind == TAG_NUMBER && value_is_number(value);

    if (!device && strcmp(tags_group_name(site->tags, tag), "settings") == 0)
        return engine_change_setting(fixture->engine, spec->name, value, "scenario", error);
    if (!device && rules_compute(site->rules, tags_name(site->tags, tag).text))
        return error_set(error, "%s is computed; set the tags that it reads",
                         tags_name(site->tags, tag).text);
    if (value.type != VALUE_NIL && !any_number && !site_check_value(site, tag, value, error))
        return false;
    if (!device && inputs_own(fixture->engine, tag))
        set_input(fixture, tag, value);
    else if (!device)
        tags_set(site->tags, tag, quality, value, NEVER, NEVER);
    else if (tag == device->online_tag)
        stand_ins_set_online(fixture->stand_ins, device->name, value_number(value) == 1);
    else
        stand_ins_set(fixture->stand_ins, device->name,
                      (Reading){ tag - device->first_tag, quality, value });
    return true;
}

static int step_set(lua_State *lua)
{
    Fixture *fixture = fixture_started(lua);
    TagId tag = tag_argument(lua, fixture);
    Error error;

    return check(lua, fixture_set(fixture, tag, value_argument(lua, 2), &error), &error);
}

static int set_online(lua_State *lua, bool online)
{
    Fixture *fixture = fixture_started(lua);
    const char *name = text_argument(lua, 1);
    TagId tag = tags_find(fixture->site->tags, lua_pushfstring(lua, "%s.online", name), NULL);
    Suggestion suggestion = { .wrong = name };

    if (inputs_own(fixture->engine, tag)) {
        set_input(fixture, tag, VALUE_OF_BOOLEAN(online));
        return 0;
    }
    if (declared_device_named(fixture->site, name) && !strchr(name, '.')) {
        stand_ins_set_online(fixture->stand_ins, name, online);
        return 0;
    }
    for (size_t i = 0; i < fixture->site->devices.count; i++)
        suggestion_offer(&suggestion, fixture->site->devices.items[i].name);
    fixture_fail(lua, "no device \"%s\"%s", name, suggestion.text);
}

static int step_offline(lua_State *lua)
{
    return set_online(lua, false);
}

static int step_online(lua_State *lua)
{
    return set_online(lua, true);
}

static Value value_now(const Fixture *fixture, TagId id)
{
    const Tag *tag = tags_get(fixture->site->tags, id);

    return tag->quality == QUALITY_GOOD ? tag->value : VALUE_NONE;
}

static const char *word_for(const Fixture *fixture, const char *name)
{
    TaskOutline task;

    for (size_t i = 0; rules_outline(fixture->site->rules, i, &task); i++)
        if (task.kind == TASK_RULE && strcmp(task.name, name) == 0)
            return task.word;
    return "rule";
}

static void add_reasons(Fixture *fixture, const char *name)
{
    json_t *outputs = engine_describe_outputs(fixture->engine), *output, *item;
    const char *key;
    size_t index, rank;

    json_array_foreach (outputs, index, output) {
        if (strcmp(json_string_value(json_object_get(output, "tag")), name) != 0)
            continue;
        buffer_printf(&fixture->details, "\n%s", json_string_value(json_object_get(output, "why")));
        json_object_foreach (json_object_get(output, "inputs"), key, item)
            buffer_printf(&fixture->details, "\n  it read %s = %s", key,
                          value_text(value_from_json(item)).text);
        json_array_foreach (json_object_get(output, "lost"), rank, item) {
            const char *rule = json_string_value(json_object_get(item, "rule"));
            buffer_printf(&fixture->details, "\n  %s \"%s\" asks for %s, and loses",
                          word_for(fixture, rule), rule,
                          value_text(value_from_json(json_object_get(item, "value"))).text);
        }
    }
    json_decref(outputs);
}

static bool is_near(Value found, Value expected, double tolerance)
{
    if (!value_is_number(found) || !value_is_number(expected))
        return value_equal(found, expected);
    return fabs(value_number(found) - value_number(expected)) <=
           tolerance + 1e-12 * fabs(value_number(expected));
}

static int step_expect(lua_State *lua)
{
    Fixture *fixture = settled(lua);
    TagId tag = tag_argument(lua, fixture);
    const DeclaredDevice *device = declared_device_of(fixture->site, tag);
    bool driven = device && tags_get(fixture->site->tags, tag)->spec->writable;
    Value expected = value_argument(lua, 2), exact;
    Value found = driven ? engine_demand(fixture->engine, tag) : value_now(fixture, tag);
    Error error;

    /* A demand is rounded to what the device can hold, so what is expected of it is too. */
    if (!driven || !profile_check_write(device->config.profile, tag - device->first_tag, expected,
                                        &exact, &error))
        exact = expected;
    if (is_near(found, exact, luaL_optnumber(lua, 3, 0)))
        return 0;
    fixture->details.length = 0;
    add_reasons(fixture, lua_tostring(lua, 1));
    fixture_fail(lua, "%s: expected %s, found %s", lua_tostring(lua, 1), value_text(expected).text,
                 value_text(found).text);
}

static int step_expect_alarm(lua_State *lua)
{
    Fixture *fixture = settled(lua);
    const char *name = text_argument(lua, 1);
    bool expected = lua_isnone(lua, 2) || lua_toboolean(lua, 2);
    size_t index;
    json_t *alarm;

    if (alarms_active(engine_alarms(fixture->engine), name) == expected)
        return 0;
    json_t *alarms = alarms_describe(engine_alarms(fixture->engine));
    fixture->details.length = 0;
    json_array_foreach (alarms, index, alarm)
        if (index < 8 && json_is_true(json_object_get(alarm, "active")))
            buffer_printf(&fixture->details, "\nactive: %s (%s)",
                          json_string_value(json_object_get(alarm, "name")),
                          json_string_value(json_object_get(alarm, "message")));
    json_decref(alarms);
    fixture_fail(lua, "alarm %s: expected %s, found %s", name, expected ? "active" : "clear",
                 expected ? "clear" : "active");
}

/* Pushes nil for a rule that says nothing. */
static int step_explanation(lua_State *lua)
{
    const Fixture *fixture = settled(lua);
    Suggestion suggestion = { .wrong = text_argument(lua, 1) };
    json_t *rules = engine_describe_rules(fixture->engine), *rule, *found = NULL;
    size_t index;

    json_array_foreach (rules, index, rule) {
        const char *name = json_string_value(json_object_get(rule, "name"));
        if (strcmp(name, suggestion.wrong) == 0 && !json_is_object(found))
            found = json_object_get(rule, "explanation");
        suggestion_offer(&suggestion, name);
    }
    const char *ends = json_string_value(json_object_get(found, "ends"));
    const Zone *zone = fixture->site->calendar.zone;
    WallTime time;
    Error unused;
    if (ends && zone_parse_time(zone, ends, &time, &unused))
        json_object_set_new(found, "ends", json_string(zone_text(zone, time).text));
    if (found)
        sandbox_push_json(lua, found);
    json_decref(rules);
    if (!found)
        fixture_fail(lua, "no rule \"%s\"%s", suggestion.wrong, suggestion.text);
    return 1;
}

static int step_expect_explanation(lua_State *lua)
{
    const char *expected = text_argument(lua, 2), *text = NULL;

    step_explanation(lua);
    const char *name = lua_tostring(lua, 1), *word = word_for(settled(lua), name);
    if (lua_istable(lua, -1) && lua_getfield(lua, -1, "text") == LUA_TSTRING)
        text = lua_tostring(lua, -1);
    if (!text)
        fixture_fail(lua, "%s \"%s\": expected \"%s\", but it explains nothing", word, name,
                     expected);
    if (!strstr(text, expected))
        fixture_fail(lua, "%s \"%s\": expected \"%s\" in \"%s\"", word, name, expected, text);
    return 0;
}

static int step_get(lua_State *lua)
{
    const Fixture *fixture = settled(lua);

    sandbox_push_value(lua, value_now(fixture, tag_argument(lua, fixture)));
    return 1;
}

static int step_demand(lua_State *lua)
{
    const Fixture *fixture = settled(lua);

    sandbox_push_value(lua, engine_demand(fixture->engine, tag_argument(lua, fixture)));
    return 1;
}

static int step_now(lua_State *lua)
{
    lua_pushinteger(lua, clock_wall(fixture_started(lua)->clock) / SECOND);
    return 1;
}

/* A list that was cut short would let a test pass on what it never saw. */
static int push_record(lua_State *lua, const json_t *list, size_t bytes)
{
    if (json_array_size(list) > MAX_RECORDED || bytes > MAX_RECORDED_BYTES)
        fixture_fail(lua, "more has happened than the limit of %d entries or %zu MiB that are kept",
                     MAX_RECORDED, MAX_RECORDED_BYTES >> 20);
    sandbox_push_json(lua, list);
    return 1;
}

static int step_notifications(lua_State *lua)
{
    const Fixture *fixture = settled(lua);

    return push_record(lua, fixture->notifications, fixture->recorded_bytes);
}

static int step_events(lua_State *lua)
{
    const Fixture *fixture = settled(lua);

    return push_record(lua, fixture->events, fixture->recorded_bytes);
}

static int step_commands(lua_State *lua)
{
    return push_record(lua, stand_ins_commands(settled(lua)->stand_ins), 0);
}

static int step_override(lua_State *lua)
{
    Engine *engine = settled(lua)->engine;
    const char *tag = text_argument(lua, 1);
    Value value = value_argument(lua, 2);
    Error error;

    if (value.type == VALUE_NIL)
        return check(lua, engine_end_override(engine, tag, "scenario", &error), &error);
    bool bypass = lua_istable(lua, 4) && lua_getfield(lua, 4, "bypass") && lua_toboolean(lua, -1);
    return check(lua,
                 (bypass ? engine_bypass : engine_override)(
                     engine, tag, value, duration_argument(lua, 3), "scenario", &error),
                 &error);
}

static int step_force(lua_State *lua)
{
    Engine *engine = settled(lua)->engine;
    const char *tag = text_argument(lua, 1);
    Value value = value_argument(lua, 2);
    Error error;

    if (value.type == VALUE_NIL)
        return check(lua, engine_end_force(engine, tag, "scenario", &error), &error);
    return check(lua,
                 engine_force(engine, tag, value, duration_argument(lua, 3), "scenario", &error),
                 &error);
}

static int step_reload(lua_State *lua)
{
    fixture_reload(lua, lua_isnoneornil(lua, 1) ? NULL : text_argument(lua, 1));
    return 0;
}

/* The patterns are at index 1, and { by, note } at `remark`. A length of NEVER acknowledges. */
static int tend_alarms(lua_State *lua, Engine *engine, int remark, Duration length)
{
    AlarmRequest request = { .who = "scenario" };
    Error error;

    if (!lua_istable(lua, 1) || !lua_rawlen(lua, 1))
        text_argument(lua, 1);
    if (!lua_isnoneornil(lua, remark))
        luaL_checktype(lua, remark, LUA_TTABLE);
    json_t *given = sandbox_to_json(lua, 1, &error);
    json_t *more = lua_istable(lua, remark) ? sandbox_to_json(lua, remark, &error) : json_object();
    char *done = NULL;
    request.patterns = json_is_array(given) ? json_incref(given) : json_pack("[O]", given);
    if (given && more && fields_known(more, KEYS("by", "note"), &error) &&
        field_text(more, "by", &request.by, &error) &&
        field_text(more, "note", &request.note, &error))
        done = length == NEVER ? engine_acknowledge(engine, &request, &error)
                               : engine_shelve(engine, &request, length, &error);
    bool ok = done != NULL;
    free(done);
    json_decref(request.patterns);
    json_decref(given);
    json_decref(more);
    return check(lua, ok, &error);
}

static int step_acknowledge(lua_State *lua)
{
    return tend_alarms(lua, settled(lua)->engine, 2, NEVER);
}

static int step_shelve(lua_State *lua)
{
    Engine *engine = settled(lua)->engine;

    return tend_alarms(lua, engine, 3, duration_argument(lua, 2));
}

static int step_restart(lua_State *lua)
{
    fixture_restart(lua, true, lua_isnoneornil(lua, 1) ? 0 : duration_argument(lua, 1));
    return 0;
}

static int step_crash(lua_State *lua)
{
    fixture_restart(lua, false, lua_isnoneornil(lua, 1) ? 0 : duration_argument(lua, 1));
    return 0;
}

static const luaL_Reg steps[] = {
    { "at", step_at },
    { "advance", step_advance },
    { "step_clock", step_step_clock },
    { "set", step_set },
    { "play", scenario_play },
    { "prices", scenario_prices },
    { "forecast", scenario_forecast },
    { "offline", step_offline },
    { "online", step_online },
    { "expect", step_expect },
    { "expect_alarm", step_expect_alarm },
    { "expect_explanation", step_expect_explanation },
    { "explanation", step_explanation },
    { "get", step_get },
    { "demand", step_demand },
    { "now", step_now },
    { "notifications", step_notifications },
    { "events", step_events },
    { "commands", step_commands },
    { "override", step_override },
    { "force", step_force },
    { "reload", step_reload },
    { "acknowledge", step_acknowledge },
    { "shelve", step_shelve },
    { "restart", step_restart },
    { "crash", step_crash },
    { NULL, NULL },
};

static int refuse_step(lua_State *lua)
{
    Suggestion suggestion = { .wrong = luaL_checkstring(lua, 2) };

    for (const luaL_Reg *step = steps; step->name; step++)
        suggestion_offer(&suggestion, step->name);
    fixture_fail(lua, "there is no t.%s%s", suggestion.wrong, suggestion.text);
}

void scenario_push_calls(lua_State *lua)
{
    luaL_newlib(lua, steps);
    lua_newtable(lua);
    lua_pushcfunction(lua, refuse_step);
    lua_setfield(lua, -2, "__index");
    lua_setmetatable(lua, -2);
}

/* Runs a scenario file, and sets up and takes down the fixture for each scenario in it. */
#include "wattloop/scenario/scenario.h"
#include "wattloop/services/inputs.h"

#include <fnmatch.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "fixture.h"
#include "wattloop/loader/loader.h"
#include "wattloop/services/list.h"

#define SCENARIO_MEMORY ((size_t)512 << 20)
#define SCENARIO_BUDGET (30 * MINUTE)
#define FILE_BUDGET (5 * SECOND)
#define MAX_FILE_SIZE ((size_t)4 << 20)
#define MAX_INCLUDE_DEPTH 16
#define DEFAULT_START "2026-01-05 12:00" /* a Monday */
#define SCENARIOS_KEY "wattloop.scenarios"

void fixture_fail(lua_State *lua, const char *format, ...)
{
    char text[sizeof(((Error *)NULL)->text)];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    SourcePlace place = sandbox_place(lua);
    lua_pushfstring(lua, "%s:%d: %s", place.file, place.line, text);
    lua_error(lua);
    abort();
}

static TimeText local_now(const Fixture *fixture)
{
    return zone_text(fixture->site->calendar.zone, clock_wall(fixture->clock));
}

static void write_log(Log *log, LogLevel level, const char *line)
{
    const Fixture *fixture = log->context;

    log_at(fixture->outer_log, level, "%s %s", local_now(fixture).text, line);
}

static bool is_rule_failure(const Event *event)
{
    bool about_a_task = fnmatch("@(rule|schedule|tag).*.failed", event->alarm, FNM_EXTMATCH) == 0;

    return about_a_task && strcmp(event->type, "alarm.raised") == 0;
}

static void on_event(void *context, const Event *event)
{
    Fixture *fixture = context;
    json_t *list = event->alarm ? fixture->events : fixture->notifications;

    if (event->alarm && !fixture->remark && is_rule_failure(event))
        fixture->remark = mem_format("at %s: %s", local_now(fixture).text, event->message);
    if (json_array_size(list) > MAX_RECORDED || fixture->recorded_bytes > MAX_RECORDED_BYTES)
        return;
    json_t *record = json_pack("{so ss ss* ss* ss ss so*}", "time", unix_seconds(event->time),
                               "type", event->type, "alarm", event->alarm, "rule", event->rule,
                               "severity", severity_names[event->severity], "message",
                               event->message, "data", json_deep_copy(event->data));
    fixture->recorded_bytes += json_footprint(record);
    json_array_append_new(list, record);
}

static void start_engine(lua_State *lua, Fixture *fixture)
{
    EngineContext context = { .clock = fixture->clock,
                              .log = &fixture->log,
                              .store = fixture->store,
                              .links = stand_ins_links(fixture->stand_ins),
                              .listener = { on_event, fixture } };
    Error error;

    fixture->engine = engine_new(&context, fixture->site, &error);
    if (!fixture->engine) {
        fixture->site = NULL;
        sandbox_abort(lua, ERROR_OTHER, error.text);
    }
    stand_ins_announce(fixture->stand_ins);
    inputs_simulate(fixture->engine, fixture->inputs);
}

void fixture_go_to(lua_State *lua, WallTime time)
{
    Fixture *fixture = sandbox_context(lua);

    if (fixture->clock && time < clock_wall(fixture->clock))
        fixture_fail(lua, "%s has passed: it is %s (to start there, make `t.at` the first step)",
                     zone_text(fixture->site->calendar.zone, time).text, local_now(fixture).text);
    if (fixture->clock) {
        if (time > clock_wall(fixture->clock))
            clock_advance(fixture->clock, time - clock_wall(fixture->clock));
        return;
    }
    fixture->clock = clock_new_virtual(time);
    fixture->store = store_new_volatile(fixture->clock);
    fixture->stand_ins = stand_ins_new(fixture->clock);
    start_engine(lua, fixture);
}

Fixture *fixture_started(lua_State *lua)
{
    Fixture *fixture = sandbox_context(lua);
    WallTime start;
    Error error;

    if (!fixture->clock &&
        zone_parse_time(fixture->site->calendar.zone, DEFAULT_START, &start, &error))
        fixture_go_to(lua, start);
    return fixture;
}

static void on_stopped(UNUSED void *context)
{
}

static Site *load_site(const char *path, Error *error)
{
    return site_load(path, all_services, (SiteOptions){ .without_secrets = true }, error);
}

void fixture_restart(lua_State *lua, bool cleanly, Duration downtime)
{
    Fixture *fixture = fixture_started(lua);
    Error error;
    Site *site = load_site(fixture->site->path, &error);

    if (!site)
        fixture_fail(lua, "%s", error.text);
    clock_advance(fixture->clock, 0);
    if (cleanly) {
        engine_stop(fixture->engine, true, on_stopped, NULL);
        clock_advance(fixture->clock, 0);
    }
    fixture->site = site;
    engine_free(fixture->engine);
    clock_advance(fixture->clock, downtime);
    start_engine(lua, fixture);
}

void fixture_reload(lua_State *lua, const char *file)
{
    Fixture *fixture = fixture_started(lua);
    if (file && fixture->csv)
        fixture_fail(lua, "another site cannot be taken during t.play");
    char *path = file ? path_beside(fixture->file, file) : mem_strdup(fixture->site->path);
    Error error;
    Site *site = load_site(path, &error);

    free(path);
    if (!site)
        fixture_fail(lua, "%s", error.text);
    clock_advance(fixture->clock, 0);
    engine_replace_site(fixture->engine, fixture->site = site);
    stand_ins_announce(fixture->stand_ins);
    inputs_simulate(fixture->engine, fixture->inputs);
}

static bool fixture_begin(Fixture *fixture, Error *error)
{
    fixture->log = (Log){ .write = fixture->outer_log->write ? write_log : NULL,
                          .context = fixture,
                          .least = fixture->outer_log->least };
    fixture->notifications = json_array();
    fixture->events = json_array();
    fixture->inputs = json_object();
    return (fixture->site = load_site(fixture->site_path, error)) != NULL;
}

static void fixture_end(Fixture *fixture)
{
    fixture_end_play(fixture);
    fixture->log.write = NULL;
    if (fixture->engine)
        engine_free(fixture->engine);
    else
        site_free(fixture->site);
    stand_ins_free(fixture->stand_ins);
    if (fixture->store)
        store_close(fixture->store);
    clock_free(fixture->clock);
    json_decref(fixture->notifications);
    json_decref(fixture->events);
    json_decref(fixture->inputs);
    buffer_deinit(&fixture->details);
    free(fixture->remark);
    *fixture = (Fixture){ .site_path = fixture->site_path,
                          .file = fixture->file,
                          .outer_log = fixture->outer_log };
}

static void add_idle_rules(const Fixture *fixture, Buffer *text)
{
    json_t *rules = engine_describe_rules(fixture->engine), *rule;
    size_t index, shown = 0;

    json_array_foreach (rules, index, rule) {
        const char *kind, *name, *missing = json_string_value(json_object_get(rule, "waiting_for"));
        const char *error = json_string_value(json_object_get(rule, "error"));
        if ((!missing && !error) || shown++ >= 8 ||
            json_unpack(rule, "{ss ss}", "kind", &kind, "name", &name) != 0)
            continue;
        if (json_is_true(json_object_get(rule, "interlock")))
            kind = "interlock";
        if (error)
            buffer_printf(text, "\n%s", error);
        else
            buffer_printf(text, "\n%s \"%s\" is waiting for %s", kind, name, missing);
    }
    json_decref(rules);
}

static void explain_failure(const Fixture *fixture, const Error *error, Buffer *text)
{
    buffer_printf(text, "%s", error->text);
    if (!fixture->engine)
        return;
    buffer_printf(text, "\nat %s%s", local_now(fixture).text, buffer_text(&fixture->details));
    add_idle_rules(fixture, text);
}

/* The registry's list holds each scenario's name, then its function. */
static int call_scenario(lua_State *lua)
{
    const Fixture *fixture = sandbox_context(lua);

    if (fixture->site || lua_type(lua, 1) != LUA_TSTRING || !lua_isfunction(lua, 2))
        fixture_fail(lua, "write scenario(\"name\", function(t) ... end), at the top of the file");
    lua_getfield(lua, LUA_REGISTRYINDEX, SCENARIOS_KEY);
    for (int i = 1; i <= 2; i++) {
        lua_pushvalue(lua, i);
        lua_rawseti(lua, -2, (lua_Integer)lua_rawlen(lua, -2) + 1);
    }
    return 0;
}

static int call_print(lua_State *lua)
{
    for (int i = 1, count = lua_gettop(lua); i <= count; i++, lua_pop(lua, 1))
        fprintf(stderr, "%s%s", i > 1 ? "\t" : "", luaL_tolstring(lua, i, NULL));
    fputc('\n', stderr);
    return 0;
}

/* Leaves the file's result on the stack. */
static bool run_file(Sandbox *sandbox, const char *file, Error *error)
{
    Buffer text;

    if (!text_read_file(file, MAX_FILE_SIZE, &text, error))
        return false;
    bool compiled = sandbox_load(sandbox, file, buffer_text(&text), text.length, error);
    if (!compiled)
        syntax_error_explain(file, buffer_text(&text), error);
    buffer_deinit(&text);
    return compiled && sandbox_call(sandbox, 0, 1, FILE_BUDGET, error);
}

static int call_include(lua_State *lua)
{
    Fixture *fixture = sandbox_context(lua);
    Error error;

    if (fixture->open_files == MAX_INCLUDE_DEPTH)
        fixture_fail(lua, "files are included more than %d deep; does one include itself?",
                     MAX_INCLUDE_DEPTH);
    char *path = path_beside(sandbox_place(lua).file, luaL_checkstring(lua, 1));
    fixture->open_files++;
    bool ok = run_file(lua_touserdata(lua, lua_upvalueindex(1)), path, &error);
    fixture->open_files--;
    free(path);
    if (ok)
        return 1;
    lua_pushstring(lua, error.text);
    return lua_error(lua);
}

/* Leaves the list of scenarios on the stack. */
static bool read_scenarios(Sandbox *sandbox, const char *file, Error *error)
{
    lua_State *lua = sandbox_lua(sandbox);

    lua_register(lua, "scenario", call_scenario);
    lua_register(lua, "print", call_print);
    lua_newtable(lua);
    lua_pushvalue(lua, -1);
    lua_setfield(lua, LUA_REGISTRYINDEX, SCENARIOS_KEY);
    lua_pushlightuserdata(lua, sandbox);
    lua_pushcclosure(lua, call_include, 1);
    lua_setglobal(lua, "include");
    bool ok = run_file(sandbox, file, error);
    lua_settop(lua, 1);
    return ok && (lua_rawlen(lua, 1) > 0 ||
                  error_set(error, "%s: there is no scenario(\"name\", function(t) ... end) in it",
                            file));
}

bool scenarios_run(const char *site, const char *file, Log *log,
                   void (*report)(void *context, const ScenarioResult *result), void *context,
                   Error *error)
{
    Fixture fixture = { .site_path = site, .file = file, .outer_log = log };
    Sandbox *sandbox = sandbox_new(SCENARIO_MEMORY, &fixture);
    lua_State *lua = sandbox_lua(sandbox);
    bool ok = read_scenarios(sandbox, file, error);

    for (lua_Integer i = 1; ok && lua_rawgeti(lua, 1, i) != LUA_TNIL; i += 2) {
        Buffer failure = { 0 };
        Error problem;
        if ((ok = fixture_begin(&fixture, error))) {
            lua_rawgeti(lua, 1, i + 1);
            scenario_push_calls(lua);
            if (!sandbox_call(sandbox, 1, 0, SCENARIO_BUDGET, &problem))
                explain_failure(&fixture, &problem, &failure);
            report(context,
                   &(ScenarioResult){ lua_tostring(lua, 2), failure.data, fixture.remark });
        }
        fixture_end(&fixture);
        buffer_deinit(&failure);
        lua_settop(lua, 1);
    }
    sandbox_free(sandbox);
    return ok;
}

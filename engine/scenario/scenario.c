/* Runs a scenario file, and sets up and takes down the stage for each scenario in it. */
#include "wattloop/scenario.h"
#include "wattloop/inputs.h"

#include <fnmatch.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "stage.h"

#define SCENARIO_MEMORY ((size_t)512 << 20)
#define SCENARIO_BUDGET (30 * MINUTE)
#define FILE_BUDGET (5 * SECOND)
#define LARGEST_FILE ((size_t)4 << 20)
#define DEEPEST_INCLUDE 16
#define DEFAULT_START "2026-01-05 12:00" /* a Monday */
#define SCENARIOS_KEY "wattloop.scenarios"

void stage_fail(lua_State *lua, const char *format, ...)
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

static TimeText local_now(const Stage *stage)
{
    return zone_text(stage->site->calendar.zone, clock_wall(stage->clock));
}

static void write_log(Log *log, LogLevel level, const char *line)
{
    const Stage *stage = log->context;

    log_at(stage->outer_log, level, "%s %s", local_now(stage).text, line);
}

static bool is_rule_failure(const Event *event)
{
    bool about_a_task = fnmatch("@(rule|schedule|tag).*.failed", event->alarm, FNM_EXTMATCH) == 0;

    return about_a_task && strcmp(event->type, "alarm.raised") == 0;
}

static void on_event(void *context, const Event *event)
{
    Stage *stage = context;
    json_t *list = event->alarm ? stage->events : stage->notifications;

    if (event->alarm && !stage->remark && is_rule_failure(event))
        stage->remark = mem_format("at %s: %s", local_now(stage).text, event->message);
    if (json_array_size(list) > MOST_RECORDED || stage->recorded_bytes > MOST_RECORDED_BYTES)
        return;
    json_t *record = json_pack("{so ss ss* ss* ss ss so*}", "time", unix_seconds(event->time),
                               "type", event->type, "alarm", event->alarm, "rule", event->rule,
                               "severity", severity_names[event->severity], "message",
                               event->message, "data", json_deep_copy(event->data));
    stage->recorded_bytes += json_footprint(record);
    json_array_append_new(list, record);
}

static void start_engine(lua_State *lua, Stage *stage)
{
    EngineContext context = { .clock = stage->clock,
                              .log = &stage->log,
                              .store = stage->store,
                              .links = stand_ins_links(stage->stand_ins),
                              .listener = { on_event, stage } };
    Error error;

    stage->engine = engine_new(&context, stage->site, &error);
    if (!stage->engine) {
        stage->site = NULL;
        sandbox_abort(lua, error.text);
    }
    stand_ins_announce(stage->stand_ins);
    inputs_simulate(stage->engine, stage->inputs);
}

void stage_go_to(lua_State *lua, WallTime time)
{
    Stage *stage = sandbox_context(lua);

    if (stage->clock && time < clock_wall(stage->clock))
        stage_fail(lua, "%s has passed: it is %s (to start there, make `t.at` the first step)",
                   zone_text(stage->site->calendar.zone, time).text, local_now(stage).text);
    if (stage->clock) {
        if (time > clock_wall(stage->clock))
            clock_advance(stage->clock, time - clock_wall(stage->clock));
        return;
    }
    stage->clock = clock_new_virtual(time);
    stage->store = store_new_volatile(stage->clock);
    stage->stand_ins = stand_ins_new(stage->clock);
    start_engine(lua, stage);
}

Stage *stage_started(lua_State *lua)
{
    Stage *stage = sandbox_context(lua);
    WallTime start;
    Error error;

    if (!stage->clock && zone_parse_time(stage->site->calendar.zone, DEFAULT_START, &start, &error))
        stage_go_to(lua, start);
    return stage;
}

static void on_stopped(UNUSED void *context)
{
}

static Site *load_site(const Stage *stage, Error *error)
{
    return site_load(stage->site_path, (SiteOptions){ .without_secrets = true }, error);
}

void stage_restart(lua_State *lua, bool cleanly, Duration downtime)
{
    Stage *stage = stage_started(lua);
    Error error;
    Site *site = load_site(stage, &error);

    if (!site)
        stage_fail(lua, "%s", error.text);
    clock_advance(stage->clock, 0);
    if (cleanly) {
        engine_stop(stage->engine, on_stopped, NULL);
        clock_advance(stage->clock, 0);
    }
    stage->site = site;
    engine_free(stage->engine);
    clock_advance(stage->clock, downtime);
    start_engine(lua, stage);
}

static bool stage_begin(Stage *stage, Error *error)
{
    stage->log = (Log){ .write = stage->outer_log->write ? write_log : NULL,
                        .context = stage,
                        .least = stage->outer_log->least };
    stage->notifications = json_array();
    stage->events = json_array();
    stage->inputs = json_object();
    return (stage->site = load_site(stage, error)) != NULL;
}

static void stage_end(Stage *stage)
{
    stage_end_play(stage);
    stage->log.write = NULL;
    if (stage->engine)
        engine_free(stage->engine);
    else
        site_free(stage->site);
    stand_ins_free(stage->stand_ins);
    if (stage->store)
        store_close(stage->store);
    clock_free(stage->clock);
    json_decref(stage->notifications);
    json_decref(stage->events);
    json_decref(stage->inputs);
    buffer_deinit(&stage->details);
    free(stage->remark);
    *stage = (Stage){ .site_path = stage->site_path,
                      .file = stage->file,
                      .outer_log = stage->outer_log };
}

static void add_idle_rules(const Stage *stage, Buffer *text)
{
    json_t *rules = engine_describe_rules(stage->engine), *rule;
    size_t index, shown = 0;

    json_array_foreach (rules, index, rule) {
        const char *kind, *name, *missing = json_string_value(json_object_get(rule, "waiting_for"));
        const char *error = json_string_value(json_object_get(rule, "error"));
        if ((!missing && !error) || shown++ >= 8 ||
            json_unpack(rule, "{ss ss}", "kind", &kind, "name", &name) != 0)
            continue;
        if (error)
            buffer_printf(text, "\n%s", error);
        else
            buffer_printf(text, "\n%s \"%s\" is waiting for %s", kind, name, missing);
    }
    json_decref(rules);
}

static void explain_failure(const Stage *stage, const Error *error, Buffer *text)
{
    buffer_printf(text, "%s", error->text);
    if (!stage->engine)
        return;
    buffer_printf(text, "\nat %s%s", local_now(stage).text, buffer_text(&stage->details));
    add_idle_rules(stage, text);
}

/* The registry's list holds each scenario's name, then its function. */
static int call_scenario(lua_State *lua)
{
    const Stage *stage = sandbox_context(lua);

    if (stage->site || lua_type(lua, 1) != LUA_TSTRING || !lua_isfunction(lua, 2))
        stage_fail(lua, "write scenario(\"name\", function(t) ... end), at the top of the file");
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

    if (!text_read_file(file, LARGEST_FILE, &text, error))
        return false;
    bool ok = sandbox_load(sandbox, file, buffer_text(&text), text.length, error) &&
              sandbox_call(sandbox, 0, 1, FILE_BUDGET, error);
    buffer_deinit(&text);
    return ok;
}

static int call_include(lua_State *lua)
{
    Stage *stage = sandbox_context(lua);
    Error error;

    if (stage->open_files == DEEPEST_INCLUDE)
        stage_fail(lua, "files are included more than %d deep; does one include itself?",
                   DEEPEST_INCLUDE);
    char *path = path_beside(sandbox_place(lua).file, luaL_checkstring(lua, 1));
    stage->open_files++;
    bool ok = run_file(lua_touserdata(lua, lua_upvalueindex(1)), path, &error);
    stage->open_files--;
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
    Stage stage = { .site_path = site, .file = file, .outer_log = log };
    Sandbox *sandbox = sandbox_new(SCENARIO_MEMORY, &stage);
    lua_State *lua = sandbox_lua(sandbox);
    bool ok = read_scenarios(sandbox, file, error);

    for (lua_Integer i = 1; ok && lua_rawgeti(lua, 1, i) != LUA_TNIL; i += 2) {
        Buffer failure = { 0 };
        Error problem;
        if ((ok = stage_begin(&stage, error))) {
            lua_rawgeti(lua, 1, i + 1);
            scenario_push_calls(lua);
            if (!sandbox_call(sandbox, 1, 0, SCENARIO_BUDGET, &problem))
                explain_failure(&stage, &problem, &failure);
            report(context, &(ScenarioResult){ lua_tostring(lua, 2), failure.data, stage.remark });
        }
        stage_end(&stage);
        buffer_deinit(&failure);
        lua_settop(lua, 1);
    }
    sandbox_free(sandbox);
    return ok;
}

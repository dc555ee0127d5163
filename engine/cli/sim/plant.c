#include "plant.h"

#include <string.h>
#include <unistd.h>

#include "wattloop/base/embedded.h"
#include "wattloop/base/fields.h"
#include "wattloop/base/text.h"
#include "wattloop/services/dashboard.h"

#define STEP (200 * MILLISECOND)
#define BUDGET (10 * SECOND)
#define MEMORY_LIMIT ((size_t)64 << 20)
#define MAX_FILE_SIZE (1 << 20)
#define MODULE_INDEX 1

struct Plant {
    Clock *clock;
    SimSet *sims;
    Sandbox *sandbox;
    const Engine *engine; /* while it steps */
    char *file;           /* the plant file's name */
    Instant stepped;
    Timer timer;
};

/* A call of one of plant.lua's functions. */
typedef struct PlantCall {
    const char *function;
    json_t *arguments; /* a list, which follows the plant file's table */
    Value result;
} PlantCall;

static int call_has(lua_State *lua)
{
    const Plant *plant = sandbox_context(lua);
    const char *name = luaL_checkstring(lua, 1);

    lua_pushboolean(lua, plant->engine &&
                             tags_find(engine_site(plant->engine)->tags, name, NULL) != NO_TAG);
    return 1;
}

/* access(name) gets a tag, and access(name, value) sets it. */
static int call_access(lua_State *lua)
{
    const Plant *plant = sandbox_context(lua);
    const char *name = luaL_checkstring(lua, 1);
    Value value;
    Error error;

    lua_settop(lua, 2);
    luaL_argcheck(lua, sandbox_to_value(lua, 2, &value), 2, "not a value");
    if (!sim_set_access(plant->sims, name, &value, &error)) {
        lua_pushstring(lua, error.text);
        return lua_error(lua);
    }
    sandbox_push_value(lua, value);
    return 1;
}

static int call_module(lua_State *lua)
{
    PlantCall *call = lua_touserdata(lua, 1);
    size_t count = json_array_size(call->arguments);

    lua_getfield(lua, 2, call->function);
    lua_pushvalue(lua, 3);
    for (size_t i = 0; i < count; i++)
        sandbox_push_json(lua, json_array_get(call->arguments, i));
    lua_call(lua, (int)count + 1, 1);
    sandbox_to_value(lua, -1, &call->result);
    return 0;
}

/* Takes the arguments. `result` may be NULL, and gets no text. */
static bool call(Plant *plant, const char *function, json_t *arguments, Value *result, Error *error)
{
    lua_State *lua = sandbox_lua(plant->sandbox);
    PlantCall details = { function, arguments, VALUE_NONE };

    lua_pushcfunction(lua, call_module);
    lua_pushlightuserdata(lua, &details);
    lua_pushvalue(lua, MODULE_INDEX);
    lua_pushvalue(lua, PLANT_FILE_INDEX);
    bool ok = sandbox_call(plant->sandbox, 3, 0, BUDGET, error);
    json_decref(arguments);
    if (result)
        *result = details.result;
    return ok;
}

static void step(void *context)
{
    Plant *plant = context;
    const Site *site = engine_site(plant->engine);
    Instant now = clock_now(plant->clock);
    WallTime wall = clock_wall(plant->clock);
    Duration time_of_day = (wall + zone_offset(site->calendar.zone, wall)) % DAY;
    json_t *arguments = json_pack("[ff]", duration_seconds(now - plant->stepped),
                                  duration_seconds(time_of_day) / 3600);
    Error error;

    plant->stepped = now;
    if (call(plant, "step", arguments, NULL, &error))
        timer_start(&plant->timer, STEP);
    else
        log_error(engine_context(plant->engine)->log, "the plant stands still: %s", error.text);
}

Plant *plant_new(Clock *clock, SimSet *sims)
{
    const EmbeddedFile *module = embedded_find("engine/cli/sim/plant.lua");
    Plant *plant = MEM_NEW(Plant);
    Error error;

    *plant = (Plant){ .clock = clock, .sims = sims, .sandbox = sandbox_new(MEMORY_LIMIT, plant) };
    timer_init(&plant->timer, clock, step, plant);
    lua_State *lua = sandbox_lua(plant->sandbox);
    bool loaded = sandbox_load(plant->sandbox, SANDBOX_LIBRARY_PREFIX "plant", module->data,
                               module->size, &error);
    lua_pushcfunction(lua, call_has);
    lua_pushcfunction(lua, call_access);
    if (!loaded || !sandbox_call(plant->sandbox, 2, 1, BUDGET, &error))
        abort();
    lua_pushnil(lua);
    sims->plant = plant;
    return plant;
}

void plant_free(Plant *plant)
{
    if (!plant)
        return;
    plant_stop(plant);
    plant->sims->plant = NULL;
    sandbox_free(plant->sandbox);
    free(plant->file);
    free(plant);
}

Sandbox *plant_sandbox(const Plant *plant)
{
    return plant->sandbox;
}

bool plant_read(Plant *plant, const char *name, const char *text, int arguments, Error *error)
{
    lua_State *lua = sandbox_lua(plant->sandbox);
    bool ok = sandbox_load(plant->sandbox, name, text, strlen(text), error);

    if (ok)
        lua_insert(lua, PLANT_FILE_INDEX + 1);
    ok = ok && sandbox_call(plant->sandbox, arguments, 1, BUDGET, error) &&
         (lua_istable(lua, -1) ||
          error_set(error, "%s: a plant file gives a table, as in: return { load = 300 }", name));
    if (ok) {
        lua_replace(lua, PLANT_FILE_INDEX);
        free(plant->file);
        plant->file = mem_strdup(name);
    }
    lua_settop(lua, PLANT_FILE_INDEX);
    return ok;
}

bool plant_read_beside(Plant *plant, const char *site_path, Error *error)
{
    size_t length = strlen(site_path);
    bool has_ending = length > 4 && strcmp(site_path + length - 4, ".lua") == 0;
    char *path = mem_format("%.*s_plant.lua", (int)(has_ending ? length - 4 : length), site_path);
    bool absent = access(path, F_OK) != 0;
    Buffer text = { 0 };
    bool ok = (absent || text_read_file(path, MAX_FILE_SIZE, &text, error)) &&
              plant_read(plant, path,
                         absent        ? "return {}"
                         : text.length ? text.data
                                       : "",
                         0, error);

    buffer_deinit(&text);
    free(path);
    return ok;
}

bool plant_start(Plant *plant, const Engine *engine, Error *error)
{
    const Site *site = engine_site(engine);
    json_t *devices = json_array(), *flow = dashboard_layout(engine);

    for (size_t i = 0; i < site->devices.count; i++)
        json_array_append_new(devices, json_string(site->devices.items[i].name));
    json_object_del(flow, "groups");
    json_object_del(flow, "drivers");
    plant->engine = engine;
    plant->stepped = clock_now(plant->clock);
    timer_stop(&plant->timer);
    if (!call(plant, "start", json_pack("[oo]", devices, flow), NULL, error)) {
        const char *place_ends = strstr(error->text, ": ");
        error_reword(error, "%s: %s", plant->file, place_ends ? place_ends + 2 : error->text);
        return false;
    }
    timer_start(&plant->timer, 0);
    return true;
}

void plant_stop(Plant *plant)
{
    timer_stop(&plant->timer);
    plant->engine = NULL;
}

bool plant_has_value(const char *name)
{
    return text_index(KEYS("plant.sun", "plant.load"), name) >= 0;
}

bool plant_access(Plant *plant, const char *name, Value *value, Error *error)
{
    double watts = value_number(*value);

    if (value->type != VALUE_NIL && !(value_is_number(*value) && watts >= 0 && watts <= 1e7))
        return error_set(error, "%s takes a number of watts, such as 500, not \"%s\"", name,
                         value_text(*value).text);
    return call(plant, "access", json_pack("[so]", name, value_to_json(*value)), value, error);
}

void plant_hold(Plant *plant, const char *name, bool held)
{
    Error error;

    call(plant, "hold", json_pack("[sb]", name, held), NULL, &error);
}

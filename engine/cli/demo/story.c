#include "story.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "../sim/plant.h"
#include "wattloop/base/embedded.h"
#include "wattloop/base/text.h"

#define BUDGET (10 * SECOND)
#define START_HOUR 13

struct Story {
    Clock *clock;
    const char *folder;
    SimSet sims;
    Plant *plant;
    Narrator *say;
    void *context;
    Duration zone_offset;
};

static int call_say(lua_State *lua)
{
    const Story *story = lua_touserdata(lua, lua_upvalueindex(1));

    story->say(story->context, luaL_checkstring(lua, 1), luaL_checkstring(lua, 2));
    return 0;
}

bool story_save(const Story *story, const char *name, const char *text, Error *error)
{
    char *path = mem_format("%s/%s", story->folder, name);
    FILE *file = fopen(path, "we");
    bool written = file && fputs(text, file) >= 0;

    if ((file && fclose(file) != 0) || !written)
        written = error_set(error, "%s: %s", path, strerror(errno));
    free(path);
    return written;
}

static int call_save(lua_State *lua)
{
    Error error;

    if (!story_save(lua_touserdata(lua, lua_upvalueindex(1)), luaL_checkstring(lua, 1),
                    luaL_checkstring(lua, 2), &error))
        return luaL_error(lua, "%s", error.text);
    return 0;
}

static double hour_at(const Story *story, WallTime time)
{
    return duration_seconds((time + story->zone_offset) % DAY) / 3600;
}

/* Pushes what the script has left in its `world` table under that key. */
static lua_State *push_from_world(const Story *story, const char *key)
{
    lua_State *lua = sandbox_lua(plant_sandbox(story->plant));

    lua_rawgetp(lua, LUA_REGISTRYINDEX, story);
    lua_getfield(lua, -1, key);
    lua_remove(lua, -2);
    return lua;
}

static bool start_device(Story *story, uv_loop_t *loop, const char *name, const json_t *settings,
                         Error *error)
{
    static const char *const lines[] = { "serial", "tcp", "rtu_over_tcp", NULL };
    char *link = mem_format("%s/%s.tty", story->folder, name);
    char *variable = mem_format("DEMO_%s", name);
    LineKind kind =
        (LineKind)text_index(lines, json_string_value(json_object_get(settings, "line")));
    SimConfig config = { .driver = json_string_value(json_object_get(settings, "driver")),
                         .kind = kind,
                         .address = kind == LINE_SERIAL ? link : "127.0.0.1:0",
                         .options = json_object_get(settings, "options") };
    Sim *sim = sim_new(loop, story->clock, &config, error);

    if (sim) {
        sim_set_add(&story->sims, name, sim, false);
        setenv(variable, sim_address(sim), true);
    }
    free(variable);
    free(link);
    return sim != NULL;
}

static bool start_devices(Story *story, uv_loop_t *loop, Error *error)
{
    lua_State *lua = push_from_world(story, "devices");
    const char *name;
    json_t *settings;

    json_t *devices = sandbox_to_json(lua, -1, error);
    bool ok = devices != NULL;
    lua_pop(lua, 1);
    json_object_foreach (devices, name, settings)
        ok = ok && start_device(story, loop, name, settings, error);
    json_decref(devices);
    return ok;
}

static void choose_zone(Story *story)
{
    int hours = (int)(START_HOUR - clock_wall(story->clock) % DAY / HOUR);
    char zone[32];

    story->zone_offset = hours * HOUR;
    /* In these names the sign is the other way round. */
    snprintf(zone, sizeof(zone), "Etc/GMT%+d", -hours);
    setenv("DEMO_ZONE", zone, true);
}

static bool run_script(Story *story, Error *error)
{
    static const luaL_Reg world[] = { { "say", call_say }, { "save", call_save }, { NULL, NULL } };
    const EmbeddedFile *script = embedded_find("engine/cli/demo/story.lua");
    lua_State *lua = sandbox_lua(plant_sandbox(story->plant));
    WallTime now = clock_wall(story->clock) / SECOND * SECOND;

    lua_newtable(lua);
    lua_pushlightuserdata(lua, story);
    luaL_setfuncs(lua, world, 1);
    lua_pushvalue(lua, -1);
    lua_rawsetp(lua, LUA_REGISTRYINDEX, story);
    lua_pushinteger(lua, now / SECOND);
    lua_pushnumber(lua, hour_at(story, now));
    return plant_read(story->plant, script->path, script->data, 3, error);
}

Story *story_new(uv_loop_t *loop, Clock *clock, const char *folder, Narrator *say, void *context,
                 Error *error)
{
    Story *story = MEM_NEW(Story);

    *story = (Story){ .clock = clock, .folder = folder, .say = say, .context = context };
    story->plant = plant_new(clock, &story->sims);
    choose_zone(story);
    if (run_script(story, error) && start_devices(story, loop, error))
        return story;
    story_free(story);
    return NULL;
}

void story_free(Story *story)
{
    if (!story)
        return;
    plant_free(story->plant);
    sim_set_deinit(&story->sims);
    free(story);
}

bool story_start(Story *story, const Engine *engine, Error *error)
{
    return plant_start(story->plant, engine, error);
}

/* With the times, a tag's name and its values on top of the stack. */
static bool record_past(lua_State *lua, History *history, const TagTable *tags, WallTime end,
                        Error *error)
{
    const char *name = lua_tostring(lua, -2);
    size_t count = lua_rawlen(lua, -1);
    Sample *samples = mem_array(count, sizeof(Sample));
    TagId tag = tags_find(tags, name, error);

    for (size_t i = 0; i < count; i++) {
        lua_rawgeti(lua, -4, (lua_Integer)i + 1);
        lua_rawgeti(lua, -2, (lua_Integer)i + 1);
        samples[i].time = lua_tointeger(lua, -2) * SECOND;
        sandbox_to_value(lua, -1, &samples[i].value);
        lua_pop(lua, 2);
    }
    bool ok = tag != NO_TAG && history_insert(history, name, tags_get(tags, tag)->spec->unit,
                                              samples, count, end, error);
    free(samples);
    return ok;
}

bool story_seed_history(Story *story, History *history, const TagTable *tags, Error *error)
{
    WallTime end = clock_wall(story->clock);
    lua_State *lua = push_from_world(story, "past");
    bool ok = sandbox_call(plant_sandbox(story->plant), 0, 2, BUDGET, error);

    for (lua_pushnil(lua); ok && lua_next(lua, -2); lua_pop(lua, 1))
        ok = record_past(lua, history, tags, end, error);
    lua_settop(lua, PLANT_FILE_INDEX);
    return ok;
}

/*
 * `explain`: what a task says of itself, for people. A run only copies the bytes. They are made
 * safe to show, and the end is worked out, when somebody asks.
 */
#include "bind.h"

#include <math.h>
#include <string.h>

#include "wattloop/base/fields.h"
#include "wattloop/base/moment.h"

#define MAX_EXPLANATION_LENGTH 500
#define MAX_WINDOW_STEPS 64
#define MAX_TIME_AHEAD (3660 * DAY)
#define LONGEST_CHARACTER 4

static const char call[] = "explain(text, { state, active, ends })";

enum { TEXT = 1, STATE, ACTIVE, ENDS }; /* on the Lua stack */

/* A little past the limit is kept, so that the cut can fall on a whole character. */
static void add_sentence(Buffer *text, const char *sentence)
{
    const size_t most = MAX_EXPLANATION_LENGTH + LONGEST_CHARACTER;

    if (text->length && text->length < most && *sentence)
        buffer_add(text, " ", 1);
    buffer_add(text, sentence, strnlen(sentence, most - text->length));
}

static void take_end(lua_State *lua, Task *task, Explanation *said)
{
    const TaskRun *run = &task->rules->run;

    said->window = NULL;
    said->ends = NEVER;
    if (lua_type(lua, ENDS) == LUA_TNUMBER) {
        double ahead_s = bind_number(lua, ENDS, call, "ends") - duration_seconds(run->wall);
        if (ahead_s > 0 && ahead_s < duration_seconds(MAX_TIME_AHEAD))
            said->ends = run->now + llround(ahead_s * 1000) * MILLISECOND;
        return;
    }
    const char *name = bind_name(lua, ENDS, call, "ends");
    Error error;
    if (task_block_due(task, name, &said->ends))
        return;
    if (!(said->window = rules_window(task->rules, name, &error)))
        bind_refuse(lua, call, "",
                    "ends: \"%s\" is no block that this rule has called, and no window: %s", name,
                    error.text);
}

static int call_explain(lua_State *lua)
{
    Task *task = bind_task(lua, call);
    Explanation *said = &task->rules->run.explanation;

    if (!lua_isstring(lua, TEXT))
        bind_refuse(lua, call, "", "the sentence must be text, not %s", luaL_typename(lua, TEXT));
    bind_options(lua, STATE, call, KEYS("state", "active", "ends"));
    if (!lua_isnil(lua, STATE))
        text_copy(said->state, sizeof(said->state), bind_name(lua, STATE, call, "state"));
    if (!lua_isnil(lua, ACTIVE))
        said->active = bind_flag(lua, ACTIVE, call, "active");
    if (lua_toboolean(lua, ENDS))
        take_end(lua, task, said);
    add_sentence(&said->text, lua_tostring(lua, TEXT));
    return 0;
}

void bind_explain(lua_State *lua)
{
    lua_register(lua, "explain", call_explain);
}

void explanation_clear(Explanation *explanation)
{
    *explanation = (Explanation){ .text = explanation->text, .ends = NEVER };
    explanation->text.length = 0;
}

/* The two change places, so that neither allocates again. */
void task_commit_explanation(Task *task)
{
    Explanation *said = &task->rules->run.explanation, before = task->explanation;

    if (!said->text.length) {
        task->explanation.text.length = 0;
        return;
    }
    task->explanation = *said;
    task->explanation.run = task->run;
    *said = before;
}

static json_t *describe_end(const Task *task)
{
    const Clock *clock = task->rules->host.context->clock;
    const Calendar *calendar = &task->rules->site->calendar;
    const LocalWindow *local = task->explanation.window;
    WallTime time, next;

    if (!local)
        return moment_describe(clock, task->explanation.ends);
    bool inside = window_contains(local->window, calendar, clock_wall(clock), &time);
    for (int step = 0; step < MAX_WINDOW_STEPS && time != NEVER; step++, time = next)
        if (window_contains(local->window, calendar, time, &next) != inside)
            return json_string(wall_text(time).text);
    return json_null();
}

/* The outputs that do not get what it demands. A guard's demand at a low rank is meant to lose. */
static json_t *describe_overruled(const Task *task)
{
    json_t *tags = json_array();

    for (size_t i = 0; i < task->effects.demands.count; i++) {
        const Demand *demand = &task->effects.demands.items[i]->demand, *winner;
        if (!demand->is_limit && demand->value.type != VALUE_NIL &&
            demand->priority >= task->priority &&
            !value_equal(outputs_choice(task->rules->host.outputs, demand->tag, &winner),
                         demand->value))
            json_array_append_new(
                tags, json_string(tags_name(task->rules->site->tags, demand->tag).text));
    }
    return tags;
}

static json_t *one_line(const char *text)
{
    char line[MAX_EXPLANATION_LENGTH + 1];

    text_copy(line, sizeof(line), text);
    text_flatten(line);
    return *line ? json_string(line) : json_null();
}

/* Past its ride-through, what a blind task said before is no longer known to be true. */
static json_t *describe_explanation(const Task *task)
{
    const Explanation *said = &task->explanation;

    if (!said->text.length || (said->run != task->run && task->status.fallback != FALLBACK_RIDING))
        return json_null();
    return json_pack("{so so sb so so}", "text", one_line(said->text.data), "state",
                     one_line(said->state), "active", said->active, "ends", describe_end(task),
                     "overruled", describe_overruled(task));
}

static json_t *describe_settings(const Task *task)
{
    const Site *site = task->rules->site;
    json_t *names = json_array();

    for (size_t i = 0; i < task->inputs.count; i++) {
        TagId tag = task->inputs.items[i]->tag;
        if (site_setting(site, tag))
            json_array_append_new(names, json_string(tags_get(site->tags, tag)->spec->name));
    }
    return names;
}

/* A part may have a schedule of its own name, whose next run is then the part's. */
static json_t *describe_next_run(const Task *task)
{
    const Task *twin = names_get(&task->rules->by_name[TASK_SCHEDULE], task->name);
    json_t *times = json_object();

    if (task->part && twin)
        schedule_describe(twin->schedule, times);
    json_t *next = json_incref(json_object_get(times, "next_run"));
    json_decref(times);
    return next;
}

json_t *task_describe_explanation(const Task *task)
{
    return json_pack("{ss? so so so so*}", "part", task->part, "label",
                     one_line(task->label ? task->label : ""), "explanation",
                     describe_explanation(task), "settings", describe_settings(task), "next_run",
                     describe_next_run(task));
}

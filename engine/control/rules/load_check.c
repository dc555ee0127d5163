/*
 * Runs the tasks at load, before any device is touched. Tags read low or high, and blocks, windows
 * and `good` all answer true or false, so that between them the four rounds enter most branches.
 * The bindings know nothing of this: in a site that is loaded to be checked, they are wrapped.
 */
#include "wattloop/rules/load_check.h"

#include "task.h"

/* An ordinary moment, for `now` and `during`. */
#define CHECK_WALL (INT64_C(1767614400) * SECOND)

struct LoadCheck {
    bool answer;
    bool made_up; /* this run has been given a made-up result */
};

static bool used_made_up_value(const Task *task)
{
    for (size_t i = 0; i < task->inputs.count; i++)
        if (task->inputs.items[i]->cycle == task->cycle)
            return true;
    return task->rules->check->made_up;
}

/* The upvalues are the binding, its number of boolean inputs, and whether to give `answer`. */
static int call_wrapped(lua_State *lua)
{
    const Rules *rules = sandbox_context(lua);
    int last_input = MIN_OF(1 + (int)lua_tointeger(lua, lua_upvalueindex(2)), lua_gettop(lua));

    /* A computed tag need not declare its type, so a made-up number may stand for a boolean. */
    for (int i = 2; i <= last_input && rules->run.task && used_made_up_value(rules->run.task);
         i++) {
        lua_pushboolean(lua, lua_toboolean(lua, i));
        lua_replace(lua, i);
    }
    lua_pushvalue(lua, lua_upvalueindex(1));
    lua_insert(lua, 1);
    lua_call(lua, lua_gettop(lua) - 1, LUA_MULTRET);
    if (!lua_gettop(lua))
        return 0;
    rules->check->made_up = true;
    if (!lua_toboolean(lua, lua_upvalueindex(3)))
        return lua_gettop(lua);
    lua_pushboolean(lua, rules->check->answer);
    return 1;
}

/* Wraps a function in the table on top of the stack. */
static void wrap(lua_State *lua, const char *name, int inputs, bool answers)
{
    lua_getfield(lua, -1, name);
    lua_pushinteger(lua, inputs);
    lua_pushboolean(lua, answers);
    lua_pushcclosure(lua, call_wrapped, 3);
    lua_setfield(lua, -2, name);
}

void rules_prepare_check(Rules *rules)
{
    lua_State *lua = sandbox_lua(rules->sandbox);

    rules->check = MEM_NEW(LoadCheck);
    lua_pushglobaltable(lua);
    for (const BlockKind *kind = block_kinds; kind->name; kind++)
        wrap(lua, kind->name, !!kind->inputs[0] + !!kind->inputs[1], kind->result == GIVES_BOOLEAN);
    wrap(lua, "good", 0, true);
    wrap(lua, "during", 0, true);
    wrap(lua, "alarm", 1, false);
    wrap(lua, "now", 0, false);
    wrap(lua, "time_in_step", 0, false);
    lua_getglobal(lua, "math");
    wrap(lua, "random", 0, false);
    lua_getglobal(lua, "retain");
    lua_getmetatable(lua, -1);
    wrap(lua, "__index", 0, false);
    lua_settop(lua, 0);
}

bool rules_outline(const Rules *rules, size_t index, TaskOutline *outline)
{
    const Task *task = index < rules->tasks.count ? rules->tasks.items[index] : NULL;

    if (task)
        *outline = (TaskOutline){ .kind = task->kind,
                                  .word = task_word(task),
                                  .name = task->name,
                                  .function = task->function,
                                  .lost = task->lost,
                                  .interlock = task->interlock,
                                  .sets_ride_through = task->ride_through >= 0,
                                  .tag = task->tag };
    return task != NULL;
}

const char *rules_block_form(size_t index, int *type)
{
    BlockResult result = block_kinds[index].result;

    *type = result == GIVES_BOOLEAN  ? LUA_TBOOLEAN
            : result == GIVES_STRING ? LUA_TSTRING
                                     : LUA_TNUMBER;
    return block_kinds[index].form;
}

bool rules_try_call(Rules *rules, TaskKind kind, int arguments, Error *error)
{
    Task *task = task_new(rules, &(TaskConfig){ .kind = TASK_RULE, .name = "", .tag = NO_TAG });
    TaskRun *run = &rules->run;

    task->kind = kind;
    task->run = task->cycle = 1;
    run->task = task;
    run->now = run->wall = CHECK_WALL;
    run->refusal.word[0] = '\0';
    rules->check->made_up = false;
    bool ok = sandbox_call(rules->sandbox, arguments, 1, TASK_BUDGET, error);
    if (!ok)
        text_copy(error->word, sizeof(error->word), run->refusal.word);
    run->task = NULL;
    actions_clear(&run->actions);
    task_free(task);
    return ok;
}

static void make_up_tags(TagTable *tags, bool high)
{
    for (TagId tag = 0; tag < tags_count(tags); tag++) {
        const TagSpec *spec = tags_get(tags, tag)->spec;
        Value value = spec->kind == TAG_BOOLEAN ? VALUE_OF_BOOLEAN(high)
                      : spec->kind == TAG_TEXT
                          ? VALUE_OF_TEXT(spec->choices ? spec->choices[0] : "")
                          : VALUE_OF_INTEGER(high ? 100000 : 1);
        tags_set(tags, tag, QUALITY_GOOD, value, 0, NEVER);
    }
}

static bool check_function(Task *task, int function, CheckFailed *failed, void *context)
{
    Rules *rules = task->rules;
    Error error, unused;

    if (task->status.state == TASK_FAILED || function == LUA_NOREF)
        return true;
    task->cycle++;
    rules->check->made_up = false;
    bool ok = task_call(task, function, &error), certain = !used_made_up_value(task);
    retain_finish(rules, false, &unused);
    lua_settop(sandbox_lua(rules->sandbox), 0);
    if (!ok && certain)
        task->status.state = TASK_FAILED;
    return ok || failed(context, task->name, &error, certain);
}

static bool check_round(Rules *rules, CheckFailed *failed, void *context)
{
    Error error;

    for (size_t i = 0; i < rules->tasks.count; i++) {
        Task *task = rules->tasks.items[i];
        if (!check_function(task, task->function, failed, context) ||
            !check_function(task, task->lost, failed, context))
            return false;
    }
    for (size_t i = 0; i < rules->tasks.count; i++) {
        Task *task = rules->tasks.items[i];
        if (task->kind == TASK_COMPUTED && computed_find_cycle(task, &error)) {
            error_prepend(&error, "%s:%d: tag \"%s\": ", task->file, task->line, task->name);
            return failed(context, task->name, &error, true);
        }
    }
    return true;
}

bool rules_check(Rules *rules, CheckFailed *failed, void *context)
{
    rules->run.now = rules->run.wall = CHECK_WALL;
    for (unsigned round = 0; round < 4; round++) {
        make_up_tags(rules->site->tags, round & 1);
        rules->check->answer = round & 2;
        if (!check_round(rules, failed, context))
            return false;
    }
    return true;
}

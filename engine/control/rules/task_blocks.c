/*
 * A task's function blocks, by name, and their place in the store. A block that switches is saved
 * when it does; those that change all the time are saved by rules.c every few minutes.
 */
#include "bind.h"

#include <math.h>
#include <string.h>

#include "wattloop/base/moment.h"

#define MAX_BLOCKS 4096

struct Block {
    const BlockKind *kind;
    char *name;
    BlockState state, staged;
    void *extra, *staged_extra;
    RunNumber run, committed_cycle;
    Instant due;                /* when it switches by itself, as of `run` */
    const StagedDemand *drives; /* the demand that its result was last seen in, or NULL */
    double sign;
    Block *same_name;
};

static Block *add_block(TaskBlocks *blocks, const BlockKind *kind, const char *name)
{
    Block *block = MEM_NEW(Block);

    block->kind = kind;
    block->name = mem_strdup(name);
    block->same_name = names_get(&blocks->by_name, name);
    if (kind->extra) {
        block->extra = mem_array(2, kind->extra->size);
        block->staged_extra = (char *)block->extra + kind->extra->size;
    }
    if (kind->tracks)
        *VECTOR_PUSH(blocks->regulators) = block;
    *VECTOR_PUSH(*blocks) = block;
    names_put(&blocks->by_name, block->name, block);
    return block;
}

static const BlockKind *kind_named(const char *name)
{
    const BlockKind *kind = block_kinds;

    while (kind->name && strcmp(kind->name, name) != 0)
        kind++;
    return kind->name ? kind : NULL;
}

static Block *find_block(const Task *task, const BlockKind *kind, const char *name)
{
    Block *block = names_get(&task->blocks.by_name, name);

    while (block && block->kind != kind)
        block = block->same_name;
    return block;
}

/* Moves a block's times on by the pause that is ending, if one is. */
static void skip_pause(const Task *task, const BlockKind *kind, BlockState *state, void *extra)
{
    Duration pause = task->rules->run.now - task->blocks.paused_at;

    if (!task->blocks.paused_at || !state->since)
        return;
    state->since = MIN_OF(state->since + pause, task->rules->run.now);
    if (extra && kind->extra && kind->extra->delay)
        kind->extra->delay(extra, pause);
}

static Block *stage_block(lua_State *lua, Task *task, const BlockKind *kind)
{
    const char *name = bind_name(lua, 1, kind->form, "the name");
    Block *block = find_block(task, kind, name);

    if (lua_isnone(lua, 2))
        bind_refuse(lua, kind->form, "", "an argument is missing");
    if (!block || !block->run) {
        if (task->blocks.in_use >= MAX_BLOCKS)
            bind_refuse(lua, kind->form, "", "this rule has more than the limit of %d blocks",
                        MAX_BLOCKS);
        task->blocks.in_use++;
    }
    if (!block)
        block = add_block(&task->blocks, kind, name);
    if (block->run != task->run) {
        block->run = task->run;
        block->staged = block->state;
        if (kind->extra)
            memcpy(block->staged_extra, block->extra, kind->extra->size);
        skip_pause(task, kind, &block->staged, block->staged_extra);
    }
    return block;
}

void task_link_regulator(Task *task, const StagedDemand *demand, double number)
{
    for (size_t i = 0; i < task->blocks.regulators.count; i++) {
        Block *block = task->blocks.regulators.items[i];
        double result = block->staged.value, apart = fabs(fabs(number) - fabs(result));
        /* As it is, negated, or rounded. Zero could be anybody's. */
        if (block->run == task->run && result != 0 &&
            (apart == 0 || (apart < 1 && fabs(result) >= 10))) {
            block->drives = demand;
            block->sign = copysign(1, number * result);
        }
    }
}

static double applied_instead(const Task *task, const Block *block)
{
    const Demand *demand = block->drives ? &block->drives->demand : NULL;

    if (!demand || demand->value.type == VALUE_NIL)
        return NAN;
    Value target = outputs_target(task->rules->host.outputs, demand->tag);
    return block->drives->clamped || !value_equal(target, demand->value)
               ? block->sign * value_number(target)
               : NAN;
}

static Value result_of(const BlockKind *kind, const BlockState *state, const void *extra)
{
    if (kind->result == GIVES_STRING)
        return VALUE_OF_TEXT(extra);
    return kind->result == GIVES_BOOLEAN   ? VALUE_OF_BOOLEAN(state->output)
           : kind->result == GIVES_INTEGER ? VALUE_OF_INTEGER((int64_t)state->value)
                                           : VALUE_OF_REAL(state->value);
}

static int call_block(lua_State *lua)
{
    const BlockKind *kind = lua_touserdata(lua, lua_upvalueindex(1));
    Task *task = bind_task(lua, kind->form);
    Block *block = stage_block(lua, task, kind);
    BlockCall call = { .lua = lua,
                       .form = kind->form,
                       .state = &block->staged,
                       .extra = block->staged_extra,
                       .now = task->rules->run.now,
                       .continuous =
                           block->committed_cycle && block->committed_cycle + 1 == task->cycle,
                       .applied = applied_instead(task, block),
                       .name = block->name,
                       .wake = NEVER };

    task->timed |= kind->timed;
    for (int i = 0; i < 2 && kind->inputs[i]; i++)
        call.inputs[i] = bind_flag(lua, 2 + i, kind->form, kind->inputs[i]);
    kind->step(&call);
    if (!isfinite(block->staged.value) || !isfinite(block->staged.sum)) {
        block->staged = block->state;
        bind_refuse(lua, kind->form, "", "the result is too large for a number");
    }
    block->due = call.wake;
    task->rules->run.wake = MIN_OF(task->rules->run.wake, call.wake);
    sandbox_push_value(lua, result_of(kind, &block->staged, block->staged_extra));
    lua_insert(lua, -1 - call.more_results);
    return 1 + call.more_results;
}

bool task_block_due(const Task *task, const char *name, Instant *due)
{
    const Block *first = names_get(&task->blocks.by_name, name);

    *due = NEVER;
    for (const Block *block = first; block; block = block->same_name)
        if (block->run == task->run)
            *due = MIN_OF(*due, block->due);
    return first != NULL;
}

static int call_time_in_step(lua_State *lua)
{
    static const char call[] = "time_in_step(name)";
    Task *task = bind_task(lua, call);
    const char *name = bind_name(lua, 1, call, "the name");
    const Block *block = find_block(task, kind_named("state_machine"), name);

    if (!block || block->run != task->run)
        bind_refuse(lua, call, "", "call state_machine(\"%s\", ...) first, in the same run", name);
    task->timed = true;
    lua_pushnumber(lua, duration_seconds(task->rules->run.now - block->staged.since));
    return 1;
}

void bind_blocks(lua_State *lua)
{
    for (const BlockKind *kind = block_kinds; kind->name; kind++) {
        lua_pushlightuserdata(lua, (void *)kind);
        lua_pushcclosure(lua, call_block, 1);
        lua_setglobal(lua, kind->name);
    }
    lua_register(lua, "time_in_step", call_time_in_step);
}

static bool differs(const BlockState *a, const BlockState *b)
{
    return a->output != b->output || a->input != b->input || a->since != b->since ||
           a->value != b->value || a->last != b->last;
}

void task_commit_blocks(Task *task)
{
    bool switched = task->blocks.paused_at != 0;

    for (size_t i = 0; i < task->blocks.count; i++) {
        Block *block = task->blocks.items[i];
        if (block->run != task->run) {
            skip_pause(task, block->kind, &block->state, block->extra);
            continue;
        }
        if (block->kind->timed)
            task->blocks.unsaved = true;
        else if (differs(&block->state, &block->staged))
            switched = true;
        block->state = block->staged;
        block->committed_cycle = task->cycle;
        if (block->extra)
            memcpy(block->extra, block->staged_extra, block->kind->extra->size);
    }
    task->blocks.paused_at = 0;
    if (switched) {
        task->rules->changes++;
        task_save_blocks(task);
    }
}

void task_pause_blocks(Task *task)
{
    bool timing = false;

    for (size_t i = 0; i < task->blocks.count; i++)
        timing |= task->blocks.items[i]->state.since != 0;
    if (task->blocks.paused_at || !timing)
        return;
    task->blocks.paused_at = task->rules->run.now;
    task_save_blocks(task);
}

void task_restart_blocks(Task *task)
{
    const BlockKind *on_delay = kind_named("on_delay");

    if (!task->blocks.paused_at)
        return;
    for (size_t i = 0; i < task->blocks.count; i++) {
        Block *block = task->blocks.items[i];
        skip_pause(task, block->kind, &block->state, block->extra);
        if (block->kind == on_delay)
            block->state = (BlockState){ 0 };
    }
    task->blocks.paused_at = 0;
    task_save_blocks(task);
}

static json_t *block_to_json(const Block *block, Instant paused_at, const Clock *clock)
{
    const BlockState *state = &block->state;
    json_t *json = json_pack("{ss ss sb sb so sf sf sf}", "kind", block->kind->name, "name",
                             block->name, "output", state->output, "input", state->input,
                             "since_ms", moment_to_json(clock, state->since), "value", state->value,
                             "last", state->last, "sum", state->sum);

    if (json && paused_at)
        json_object_set_new(json, "paused_ms", moment_to_json(clock, paused_at));
    if (json && block->extra && block->kind->extra->save)
        json_object_update_new(json, block->kind->extra->save(block->extra, clock));
    return json;
}

/* Blocks that were restored and never used come last, and are the ones that the limit drops. */
void task_save_blocks(Task *task)
{
    const EngineContext *context = task->rules->host.context;
    json_t *list = json_array();
    size_t room = MAX_BLOCKS - task->blocks.in_use;

    for (size_t i = 0; i < task->blocks.count; i++) {
        const Block *block = task->blocks.items[i];
        if (!block->run && room == 0)
            continue;
        room -= !block->run;
        json_array_append_new(list, block_to_json(block, task->blocks.paused_at, context->clock));
    }
    task->blocks.unsaved = false;
    store_put(context->store, "blocks", task->key, list);
}

void task_restore_blocks(Task *task)
{
    const EngineContext *context = task->rules->host.context;
    json_t *list = store_get(context->store, "blocks", task->key), *json;
    const char *kind, *name;
    size_t index;

    json_array_foreach (list, index, json) {
        if (json_unpack(json, "{ss ss}", "kind", &kind, "name", &name) != 0 || !kind_named(kind))
            continue;
        Block *block = add_block(&task->blocks, kind_named(kind), name);
        block->state = (BlockState){
            .output = json_is_true(json_object_get(json, "output")),
            .input = json_is_true(json_object_get(json, "input")),
            .since = moment_from_json(context->clock, json_object_get(json, "since_ms"), 0),
            .value = json_number_value(json_object_get(json, "value")),
            .last = json_number_value(json_object_get(json, "last")),
            .sum = json_number_value(json_object_get(json, "sum")),
        };
        task->blocks.paused_at =
            moment_from_json(context->clock, json_object_get(json, "paused_ms"), 0);
        if (block->extra && block->kind->extra->restore)
            block->kind->extra->restore(block->extra, json, context->clock);
    }
    json_decref(list);
}

void task_free_blocks(Task *task)
{
    for (size_t i = 0; i < task->blocks.count; i++) {
        free(task->blocks.items[i]->extra);
        free(task->blocks.items[i]->name);
        free(task->blocks.items[i]);
    }
    names_deinit(&task->blocks.by_name);
    free(task->blocks.regulators.items);
    free(task->blocks.items);
}

json_t *task_describe_blocks(const Task *task)
{
    json_t *list = json_array();

    for (size_t i = 0; i < task->blocks.count; i++) {
        const Block *block = task->blocks.items[i];
        json_array_append_new(
            list, json_pack("{ss ss so}", "name", block->name, "kind", block->kind->name, "value",
                            value_to_json(result_of(block->kind, &block->state, block->extra))));
    }
    return list;
}

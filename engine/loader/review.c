/* A review from start to end: the files' trees, each task, the functions left over, the warnings.
 */
#include "review.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#define REVIEW_BUDGET (2 * SECOND)
#define MAX_STEPS 1000000
/* A loop may declare one function as a thousand rules. */
#define MAX_TASKS_OF_A_FUNCTION 64

Quote quote(const Node *node)
{
    Quote quoted;
    char line[sizeof(quoted.text) - 3];
    size_t length = (size_t)(node->end - node->start), shown = 0;

    while (shown < length && shown < sizeof(line) - 1 && node->start[shown] != '\n')
        shown++;
    snprintf(line, sizeof(line), "%.*s", (int)shown, node->start);
    text_copy(quoted.text, sizeof(line), line);
    text_flatten(quoted.text);
    if (shown < length)
        memcpy(quoted.text + strlen(quoted.text), "...", 4);
    return quoted;
}

Warning *review_warn(Review *review, Node *node, const char *format, ...)
{
    const TaskOutline *task = review->task;
    char text[sizeof(Error)];
    va_list arguments;

    if (node->warned)
        return NULL;
    if (review->warnings.count == MAX_WARNINGS)
        luaL_error(review->lua, "enough");
    node->warned = true;
    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    Warning *warning = VECTOR_PUSH(review->warnings);
    *warning = (Warning){ .file = review->call->file,
                          .order = review->warnings.count,
                          .line = node->token.line,
                          .task = task ? task->name : NULL,
                          .text = task ? mem_format("%s \"%s\": %s", task->word, task->name, text)
                                       : mem_strdup(text) };
    return warning;
}

void review_spend(Review *review, long steps)
{
    review->steps += steps;
    if (review->steps > MAX_STEPS)
        luaL_error(review->lua, "enough");
    if (steps > 1 || review->steps % 256 == 0)
        sandbox_check_budget(review->lua);
    luaL_checkstack(review->lua, LUA_MINSTACK, NULL);
}

bool review_has(const Review *review, int table, Token name)
{
    lua_pushlstring(review->lua, name.text, name.length);
    bool found = lua_rawget(review->lua, table) != LUA_TNIL;

    lua_pop(review->lua, 1);
    return found;
}

void review_add(const Review *review, int table, Token name)
{
    lua_pushlstring(review->lua, name.text, name.length);
    lua_pushboolean(review->lua, true);
    lua_rawset(review->lua, table);
}

static void push_function(Review *review, size_t file, Node *node)
{
    Guess *guess = guess_push(review->lua, MAY_FUNCTION, false);

    guess->function = node;
    guess->file = file;
}

/* Lua tells only the lines of a function, so `run` and `lost` on one line go by their keys too. */
static void list_function(Review *review, size_t file, Node *node, Token key)
{
    lua_State *lua = review->lua;

    lua_pushfstring(lua, "%s:%d:%d", review->loader->sources.items[file].path, node->first_line,
                    node->last_line);
    lua_pushlstring(lua, key.text, key.length);
    lua_concat(lua, 2);
    lua_pushvalue(lua, -1);
    bool taken = lua_rawget(lua, AT_FUNCTIONS) != LUA_TNIL;
    lua_pop(lua, 1);
    if (taken)
        lua_pushboolean(lua, false);
    else
        push_function(review, file, node);
    lua_rawset(lua, AT_FUNCTIONS);
}

void review_find_function(Review *review, int closure, const char *key)
{
    lua_State *lua = review->lua;
    lua_Debug info;

    lua_pushvalue(lua, closure);
    lua_getinfo(lua, ">S", &info);
    for (const char *const *ending = KEYS("", key); *ending; ending++) {
        lua_pushfstring(lua, "%s:%d:%d%s", info.source + 1, info.linedefined, info.lastlinedefined,
                        *ending);
        if (lua_rawget(lua, AT_FUNCTIONS) == LUA_TUSERDATA)
            return;
        lua_pop(lua, 1);
    }
    lua_pushnil(lua);
}

static bool is_word(const Node *node)
{
    return node && node->kind == NODE_LITERAL && node->token.kind == TOKEN_STRING;
}

static void note_store(Review *review, const Node *table, const Node *key)
{
    if (is_global(table, "retain"))
        return;
    if (key && is_word(key))
        review_add(review, AT_CHANGED, key->token);
    else
        review->stores_by_key = true;
    if (table->kind == NODE_NAME)
        review_add(review, AT_FILLED, table->token);
    else if (table->kind == NODE_INDEX && is_word(table->b))
        review_add(review, AT_FILLED, table->b->token);
}

static bool stores_into_argument(const Node *call)
{
    const Node *name = call->a->kind == NODE_INDEX ? call->a->b : call->a;
    Token word = name->token;

    word.kind = TOKEN_NAME;
    return call->b && word.length && token_among(word, "insert remove move sort rawset");
}

/* The nodes come in the order of the text, so `retain` is followed by its index. */
static void note_retained(Review *review, const Node *node, const Node *next)
{
    if (is_global(node, "retain"))
        review->retains_by_key |=
            !next || next->kind != NODE_INDEX || next->a != node || !is_word(next->b);
    if (node->kind != NODE_ASSIGN || retained_from_itself(node))
        return;
    for (const Node *target = node->a; target; target = target->next)
        if (target->kind == NODE_INDEX && is_global(target->a, "retain") && is_word(target->b))
            review_add(review, AT_RETAINED, target->b->token);
}

/* What may change once the site runs, going by names alone. */
static void note_changes(Review *review, const Node *node)
{
    if (node->kind == NODE_NAME && !node->a) {
        review->reaches_global |= token_among(node->token, "_G _ENV");
        review->has_metatables |= token_is(node->token, "setmetatable");
        review_add(review, node->target ? AT_DEFINED : AT_READ, node->token);
        if (node->target && node->nested)
            review_add(review, AT_CHANGED, node->token);
    } else if (node->nested && node->kind == NODE_INDEX && node->target) {
        note_store(review, node->a, node->b);
    } else if (node->nested && node->kind == NODE_CALL && stores_into_argument(node)) {
        note_store(review, node->b, NULL);
    }
}

static bool has_own_globals(const Tree *tree)
{
    for (size_t i = 0; i < tree->nodes.count; i++) {
        const Node *node = tree->nodes.items[i];
        if ((node->kind == NODE_VARIABLE || node->target) && token_is(node->token, "_ENV"))
            return true;
    }
    return false;
}

static void learn_file(Review *review, size_t file)
{
    Tree *tree = &review->trees.items[file];

    if (has_own_globals(tree)) {
        review->reaches_global = review->stores_by_key = review->retains_by_key =
            review->any_alarm = true;
        tree_deinit(tree);
    }
    for (size_t i = 1; i < tree->nodes.count; i++) {
        Node *node = tree->nodes.items[i];
        note_changes(review, node);
        note_retained(review, node, i + 1 < tree->nodes.count ? tree->nodes.items[i + 1] : NULL);
        if (node->kind == NODE_FUNCTION)
            list_function(review, file, node, (Token){ .text = "" });
        if (node->kind == NODE_FIELD && is_word(node->a) && node->b->kind == NODE_FUNCTION)
            list_function(review, file, node->b, node->a->token);
    }
    review->call = &(Activation){ .file = file };
    review_text(review, tree);
    review->call = NULL;
}

static void learn_files(Review *review)
{
    size_t room = MAX_TREE_NODES;

    for (size_t i = 0; i < review->loader->sources.count; i++) {
        const SourceFile *source = &review->loader->sources.items[i];
        Tree *tree = VECTOR_PUSH(review->trees);
        Token path = { .text = source->path, .length = strlen(source->path) };
        /* A file may be included twice. */
        if (review_has(review, AT_FUNCTIONS, path))
            continue;
        review_add(review, AT_FUNCTIONS, path);
        tree_init(tree, buffer_text(&source->text), room);
        if (tree->state != TREE_WHOLE || tree->nodes.count > room)
            luaL_error(review->lua, "enough");
        room -= tree->nodes.count;
        learn_file(review, i);
    }
}

/* From what its function gives, which is on top of the stack. */
static void learn_computed_tag(Review *review, const Guess *function)
{
    lua_State *lua = review->lua;
    unsigned types = guess_types(lua, -1) & ~MAY_NIL;
    unsigned declared = types_of_tag(tags_get(review->site->tags, review->task->tag)->spec);

    review->call = &(Activation){ .file = function->file };
    if (!types && !function->function->returns)
        review_warn(review, function->function, "its function gives no value; `return` is missing");
    else if (types && declared != MAY_NUMBER && !(types & declared))
        review_warn(review, function->function, "its type says %s, but its function gives %s",
                    types_name(declared), types_name(types));
    review->call = NULL;
    /* A constant may be a stand-in, and an operator can force another. */
    if (!guess_at(lua, -1) || !types)
        return;
    guess_push(lua, 0, false);
    guess_join(lua, false);
    Guess *reading = guess_at(lua, -1);
    *reading = (Guess){ .types = types, .is_choice = !reading->opaque && !review->chose };
    lua_rawseti(lua, AT_TAGS, review->task->tag);
}

static void read_task_function(Review *review, int reference, const char *key)
{
    lua_State *lua = review->lua;

    lua_settop(lua, REVIEW_TABLES);
    if (reference == LUA_NOREF || lua_rawgeti(lua, LUA_REGISTRYINDEX, reference) != LUA_TFUNCTION)
        return;
    review_find_function(review, -1, key);
    const Guess *function = guess_at(lua, -1);
    lua_pop(lua, 1);
    if (!function)
        return;
    if (function->function->tasks++ >= MAX_TASKS_OF_A_FUNCTION) {
        review->any_alarm = true;
        return;
    }
    lua_newtable(lua);
    lua_replace(lua, AT_BLOCKS);
    review->chose = false;
    review_enter(review, lua_gettop(lua), false, key);
    if (review->task->kind == TASK_COMPUTED)
        learn_computed_tag(review, function);
}

static void read_tasks(Review *review, bool computed)
{
    TaskOutline task;

    for (size_t i = 0; rules_outline(review->site->rules, i, &task); i++) {
        if ((task.kind == TASK_COMPUTED) != computed)
            continue;
        review->task = &task;
        read_task_function(review, task.function, computed ? "value" : "run");
        read_task_function(review, task.lost, "lost");
        review->task = NULL;
    }
}

static void read_the_rest(Review *review, size_t file)
{
    const Tree *tree = &review->trees.items[file];

    for (size_t i = 1; i < tree->nodes.count; i++) {
        if (tree->nodes.items[i]->kind != NODE_FUNCTION)
            continue;
        lua_settop(review->lua, REVIEW_TABLES);
        push_function(review, file, tree->nodes.items[i]);
        review_unseen(review);
    }
}

static void read_settings(Review *review, size_t file)
{
    const Tree *tree = &review->trees.items[file];

    review->call = &(Activation){ .file = file };
    for (size_t i = 1; i < tree->nodes.count; i++) {
        Node *node = tree->nodes.items[i];
        if (node->kind == NODE_FIELD && !node->nested && is_word(node->a))
            review_setting(review, node);
    }
    review->call = NULL;
}

static void list_alarms(Review *review, json_t *names)
{
    for (lua_pushnil(review->lua); lua_next(review->lua, AT_ALARMS); lua_pop(review->lua, 1))
        json_object_set_new(names, lua_tostring(review->lua, -2), json_true());
}

static int read_site(lua_State *lua)
{
    Review *review = lua_touserdata(lua, 1);

    lua_settop(lua, 0);
    lua_pushglobaltable(lua);
    while (lua_gettop(lua) < REVIEW_TABLES)
        lua_newtable(lua);
    review_spend(review, 1);
    learn_files(review);
    for (size_t i = 0; i < review->trees.count; i++)
        read_settings(review, i);
    if (review->failure)
        return 0;
    review_learn_signatures(review);
    read_tasks(review, true);
    read_tasks(review, false);
    for (size_t i = 0; i < review->trees.count; i++)
        read_the_rest(review, i);
    if (!review->any_alarm)
        list_alarms(review, review->loader->raised_alarms = json_object());
    return 0;
}

static int compare_warnings(const void *first, const void *second)
{
    const Warning *a = first, *b = second;

    if (a->file != b->file)
        return a->file < b->file ? -1 : 1;
    return a->line != b->line ? a->line - b->line : (int)a->order - (int)b->order;
}

static void report(Review *review)
{
    if (review->warnings.count)
        qsort(review->warnings.items, review->warnings.count, sizeof(Warning), compare_warnings);
    const Warning *last = NULL;
    for (size_t i = 0; i < review->warnings.count; i++) {
        const Warning *warning = &review->warnings.items[i];
        bool withdrawn = warning->unless_fitted && warning->unless_fitted->fitted;
        if (warning->task && !withdrawn)
            names_put(&review->loader->warned_tasks, warning->task, (void *)warning->task);
        /* A second on one line mostly follows from the first. */
        if (!withdrawn && !(last && last->file == warning->file && last->line == warning->line)) {
            *VECTOR_PUSH(review->site->warnings) =
                mem_format("%s:%d: %s", review->loader->sources.items[warning->file].path,
                           warning->line, warning->text);
            last = warning;
        }
    }
}

static void review_deinit(Review *review)
{
    for (size_t i = 0; i < review->trees.count; i++)
        tree_deinit(&review->trees.items[i]);
    for (size_t i = 0; i < review->warnings.count; i++)
        free(review->warnings.items[i].text);
    free(review->trees.items);
    free(review->warnings.items);
}

void loader_review_failure(Loader *loader, Error *error)
{
    Sandbox *sandbox = rules_sandbox(loader->site->rules);
    Review review = {
        .loader = loader, .site = loader->site, .lua = sandbox_lua(sandbox), .failure = error
    };
    Error unused;

    sandbox_protect(sandbox, read_site, &review, REVIEW_BUDGET, &unused);
    review_deinit(&review);
}

void loader_review(Loader *loader)
{
    Sandbox *sandbox = rules_sandbox(loader->site->rules);
    Review review = { .loader = loader, .site = loader->site, .lua = sandbox_lua(sandbox) };
    Error unused;

    if (!sandbox_protect(sandbox, read_site, &review, REVIEW_BUDGET, &unused))
        loader_note(
            loader,
            review.warnings.count == MAX_WARNINGS
                ? "there may be more warnings; mend these, and check again"
                : "the rules are too large to be read to the end, so a mistake may go unseen");
    report(&review);
    review_deinit(&review);
}

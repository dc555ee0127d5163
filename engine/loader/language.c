/* The declarations as Lua functions, with `include`, `require` and `env`. */
#include "loader.h"

#include <glob.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "wattloop/base/embedded.h"

#define LOAD_BUDGET (5 * SECOND)
#define MAX_FILE_SIZE ((size_t)4 << 20)
#define MAX_SOURCE_BYTES ((size_t)16 << 20)
#define MAX_STATEMENTS 50000
#define MAX_FILES 2000
#define MAX_INCLUDE_DEPTH 16
#define MAX_SUGGESTED 64
#define LOADER_KEY "wattloop.loader"

static int raise_error(lua_State *lua, const Error *error)
{
    lua_pushstring(lua, error->text);
    return lua_error(lua);
}

static Loader *loader_of(lua_State *lua, const char *word)
{
    lua_getfield(lua, LUA_REGISTRYINDEX, LOADER_KEY);
    Loader *loader = lua_touserdata(lua, -1);

    lua_pop(lua, 1);
    if (!loader)
        luaL_error(lua, "`%s` belongs at the top of a file, not inside a rule", word);
    return loader;
}

/* The site's own copy of the name of the running file. */
static Declaration declaration_here(lua_State *lua, const Loader *loader, const char *keyword)
{
    SourcePlace place = sandbox_place(lua);
    const Site *site = loader->site;
    const char *file = site->files.items[0];

    if (loader->deferring)
        place = (SourcePlace){ .file = loader->deferring->declaration.file,
                               .line = loader->deferring->declaration.line };
    for (size_t i = 0; i < site->files.count; i++)
        if (strcmp(site->files.items[i], place.file) == 0)
            file = site->files.items[i];
    return (Declaration){ .keyword = keyword, .file = file, .line = place.line };
}

/* Replaces the table on top with a copy that lacks the functions, and keeps those in the registry.
 */
static void split_off_functions(lua_State *lua, const char *key, Statement *statement)
{
    int table = lua_gettop(lua);

    lua_newtable(lua);
    for (lua_pushnil(lua); lua_next(lua, table);) {
        if (lua_isfunction(lua, -1) && lua_type(lua, -2) == LUA_TSTRING) {
            if (strcmp(lua_tostring(lua, -2), key) == 0) {
                statement->function = luaL_ref(lua, LUA_REGISTRYINDEX);
                continue;
            }
            if (strcmp(lua_tostring(lua, -2), "lost") == 0)
                statement->lost = luaL_ref(lua, LUA_REGISTRYINDEX);
            else
                lua_pop(lua, 1);
            /* The key may be a wrong one: let the check of the keys say so. */
            lua_pushboolean(lua, true);
        }
        lua_pushvalue(lua, -2);
        lua_insert(lua, -2);
        lua_rawset(lua, table + 1);
    }
    lua_replace(lua, table);
}

/* The settings are on top of the stack. */
static int declare(lua_State *lua, Declaration declaration, const char *name,
                   const char *function_key)
{
    Loader *loader = loader_of(lua, declaration.keyword);
    Statement statement = { .declaration = declaration, .function = LUA_NOREF, .lost = LUA_NOREF };
    Error error;

    if (function_key && lua_isfunction(lua, -1)) {
        statement.function = luaL_ref(lua, LUA_REGISTRYINDEX);
        lua_newtable(lua);
    } else if (function_key && strcmp(function_key, LABEL_KEY) == 0) {
        lua_newtable(lua);
        lua_insert(lua, -2);
        lua_setfield(lua, -2, LABEL_KEY);
    } else if (!lua_istable(lua, -1)) {
        return luaL_error(lua, "write %s%s { key = value, ... }", declaration.keyword,
                          name ? " \"name\"" : "");
    } else if (function_key) {
        split_off_functions(lua, function_key, &statement);
    }
    statement.declaration.name = mem_strdup(name);
    statement.declaration.settings = sandbox_to_json(lua, -1, &error);
    bool ok = statement.declaration.settings ? loader_declare(loader, &statement, &error)
                                             : loader_place(loader, &statement.declaration, &error);
    declaration_deinit(&statement.declaration);
    return ok ? 0 : raise_error(lua, &error);
}

/* The upvalues are the keyword, its function's key, the name, and its place in `unfinished`. */
static int finish_named(lua_State *lua)
{
    Loader *loader = loader_of(lua, lua_tostring(lua, lua_upvalueindex(1)));
    Declaration *begun = &loader->unfinished.items[lua_tointeger(lua, lua_upvalueindex(4))];

    free(begun->name);
    begun->name = NULL;
    lua_settop(lua, 1);
    return declare(lua, *begun, lua_tostring(lua, lua_upvalueindex(3)),
                   lua_tostring(lua, lua_upvalueindex(2)));
}

/* The upvalues are the Keyword and its function's key. */
static int call_keyword(lua_State *lua)
{
    const Keyword *keyword = lua_touserdata(lua, lua_upvalueindex(1));
    const char *function_key = lua_tostring(lua, lua_upvalueindex(2));
    Loader *loader = loader_of(lua, keyword->word);
    Declaration declaration = declaration_here(lua, loader, keyword->word);
    size_t length;

    if (++loader->statements > MAX_STATEMENTS)
        return luaL_error(lua, "the site has more than the limit of %d declarations",
                          MAX_STATEMENTS);
    if (!keyword->named) {
        lua_settop(lua, 1);
        return declare(lua, declaration, NULL, function_key);
    }
    const char *name = lua_type(lua, 1) == LUA_TSTRING ? lua_tolstring(lua, 1, &length) : NULL;
    if (!name)
        return luaL_error(lua, "a name must come first: %s \"name\" { ... }", keyword->word);
    if (length == 0 || length > 128 || strlen(name) != length || !utf8_valid(name, length))
        return luaL_error(lua, "%s: a name is from 1 to 128 bytes of text", keyword->word);
    if (lua_gettop(lua) > 1) {
        lua_settop(lua, 2);
        return declare(lua, declaration, name, function_key);
    }
    lua_pushstring(lua, keyword->word);
    lua_pushvalue(lua, lua_upvalueindex(2));
    lua_pushvalue(lua, 1);
    lua_pushinteger(lua, (lua_Integer)loader->unfinished.count);
    lua_pushcclosure(lua, finish_named, 4);
    declaration.name = mem_strdup(name);
    *VECTOR_PUSH(loader->unfinished) = declaration;
    return 1;
}

static bool same_file(const char *a, const char *b)
{
    struct stat first, second;

    return stat(a, &first) == 0 && stat(b, &second) == 0 && first.st_dev == second.st_dev &&
           first.st_ino == second.st_ino;
}

static bool is_open(const Loader *loader, const char *path)
{
    for (size_t i = 0; i < loader->open_files.count; i++)
        if (same_file(loader->open_files.items[i], path))
            return true;
    return false;
}

/* Adds the file that was probably meant: an ending was left off, or an editor has added its own. */
static bool suggest_file(const char *path, Error *error)
{
    static const char *const endings[] = { ".lua", ".txt", "/site.lua" };
    struct stat status;
    bool found = stat(path, &status) == 0 && !S_ISDIR(status.st_mode);

    for (size_t i = 0; !found && i < COUNT_OF(endings); i++) {
        char *other = mem_format("%s%s", path, endings[i]);
        if ((found = stat(other, &status) == 0))
            error_reword(error, "%s (did you mean \"%s\"?)", error->text, other);
        free(other);
    }
    return false;
}

static bool compile(Loader *loader, const char *path, const char *text, Error *error)
{
    SourceFile source = { 0 };

    if (loader->sources.count >= MAX_FILES || loader->open_files.count > MAX_INCLUDE_DEPTH)
        return error_set(error, "%s: a site has at most %d files, included at most %d deep", path,
                         MAX_FILES, MAX_INCLUDE_DEPTH);
    if (text)
        buffer_add(&source.text, text, strlen(text));
    else if (!text_read_file(path, MAX_FILE_SIZE, &source.text, error) &&
             !(loader->options.salvage && source_read_damaged(&source, path, MAX_FILE_SIZE)))
        return suggest_file(path, error);
    if (strncmp(buffer_text(&source.text), "#!", 2) == 0)
        memset(source.text.data, '-', 2);
    if (loader->options.salvage)
        source_salvage(&source);
    source.path = *VECTOR_PUSH(loader->site->files) = mem_strdup(path);
    *VECTOR_PUSH(loader->sources) = source;
    if ((loader->source_bytes += source.text.length) > MAX_SOURCE_BYTES)
        return error_set(error,
                         "%s: the site's files together are larger than the limit of %zu MiB", path,
                         MAX_SOURCE_BYTES >> 20);
    if (sandbox_load(rules_sandbox(loader->site->rules), path, buffer_text(&source.text),
                     source.text.length, error))
        return true;
    syntax_error_explain(path, buffer_text(&source.text), error);
    return false;
}

/* Leaves the file's result on the stack. */
static bool run_file(Loader *loader, const char *path, const char *text, Error *error)
{
    Sandbox *sandbox = rules_sandbox(loader->site->rules);

    if (is_open(loader, path))
        return error_set(error, "\"%s\" includes itself", path);
    if (!compile(loader, path, text, error))
        return false;
    new_words_follow(loader, &loader->sources.items[loader->sources.count - 1]);
    *VECTOR_PUSH(loader->open_files) = path;
    bool ok = sandbox_call(sandbox, 0, 1, LOAD_BUDGET, error);
    loader->open_files.count--;
    if (!ok)
        rules_suggest_global(loader->site->rules, error);
    return ok;
}

/* The folder's own name may hold [ or *, which must not count as a pattern. */
static char *pattern_beside(const char *file, const char *pattern)
{
    Buffer escaped = { 0 };

    for (const char *c = file; *c; c++)
        buffer_printf(&escaped, "%s%c", strchr("*?[\\", *c) ? "\\" : "", *c);
    char *path = path_beside(buffer_text(&escaped), pattern);
    buffer_deinit(&escaped);
    return path;
}

static bool include_matches(lua_State *lua, Loader *loader, const char *pattern, Error *error)
{
    glob_t matches = { 0 };
    bool ok = true;

    /* No match is no error: a folder of rules may be empty, or not made yet. */
    glob(pattern, 0, NULL, &matches);
    for (size_t i = 0; ok && i < matches.gl_pathc; i++) {
        ok = is_open(loader, matches.gl_pathv[i]) ||
             run_file(loader, matches.gl_pathv[i], NULL, error);
        lua_settop(lua, 1);
    }
    globfree(&matches);
    return ok;
}

static int call_include(lua_State *lua)
{
    Loader *loader = loader_of(lua, "include");
    const char *name = luaL_checkstring(lua, 1), *file = declaration_here(lua, loader, "").file;
    bool pattern = strpbrk(name, "*?[") != NULL;
    char *path = pattern ? pattern_beside(file, name) : path_beside(file, name);
    Error error;
    bool ok =
        pattern ? include_matches(lua, loader, path, &error) : run_file(loader, path, NULL, &error);

    free(path);
    return ok ? !pattern : raise_error(lua, &error);
}

/* suggest(word, names): ` (did you mean "x"?)`, or else a list of the names. */
static int call_suggest(lua_State *lua)
{
    const char *word = luaL_checkstring(lua, 1), *names[MAX_SUGGESTED + 1] = { NULL };

    luaL_checktype(lua, 2, LUA_TTABLE);
    for (int i = 0; i < MAX_SUGGESTED && lua_rawgeti(lua, 2, i + 1) == LUA_TSTRING; i++) {
        names[i] = lua_tostring(lua, -1);
        lua_pop(lua, 1);
    }
    lua_pushstring(lua, suggestion_from(word, names).text);
    return 1;
}

/* refuse(word, text): an error on the line where the owner's call has that word. */
static int call_refuse(lua_State *lua)
{
    const Loader *loader = loader_of(lua, "this call");
    Declaration here = declaration_here(lua, loader, "");

    Error error;

    error_format(&error, luaL_checkstring(lua, 1), "%s", luaL_checkstring(lua, 2));
    int line = loader_blame(loader, &here, &error);
    lua_pushfstring(lua, "%s:%d: %s", here.file, line, error.text);
    return lua_error(lua);
}

/* warn(word, text): as `refuse`, but the site loads. */
static int call_warn(lua_State *lua)
{
    const Loader *loader = loader_of(lua, "this call");
    Declaration here = declaration_here(lua, loader, "");
    Error warning;

    error_format(&warning, luaL_checkstring(lua, 1), "%s", luaL_checkstring(lua, 2));
    loader_warn(loader, &here, &warning);
    return 0;
}

/* finally(call): runs it when all the site's files have run, as if from this line. */
static int call_finally(lua_State *lua)
{
    Loader *loader = loader_of(lua, "this call");

    luaL_checktype(lua, 1, LUA_TFUNCTION);
    lua_settop(lua, 1);
    Statement statement = { .declaration = declaration_here(lua, loader, ""),
                            .function = luaL_ref(lua, LUA_REGISTRYINDEX) };
    *VECTOR_PUSH(loader->deferred) = statement;
    return 0;
}

static bool run_deferred(Loader *loader, Error *error)
{
    Sandbox *sandbox = rules_sandbox(loader->site->rules);
    bool ok = true;

    for (size_t i = 0; ok && i < loader->deferred.count; i++) {
        Statement statement = loader->deferred.items[i];
        loader->deferring = &statement;
        lua_rawgeti(sandbox_lua(sandbox), LUA_REGISTRYINDEX, statement.function);
        ok = sandbox_call(sandbox, 0, 0, LOAD_BUDGET, error);
        loader->deferring = NULL;
    }
    return ok;
}

/* A module of the library gets these as `...`, so that they are no part of the owner's language. */
static const luaL_Reg library_tools[] = { { "suggest", call_suggest },
                                          { "refuse", call_refuse },
                                          { "warn", call_warn },
                                          { "finally", call_finally },
                                          { NULL, NULL } };

static void run_library_module(lua_State *lua, const char *name)
{
    char path[128], known[128];
    Suggestion suggestion = { .wrong = name };

    snprintf(path, sizeof(path), "rules/%s.lua", name + strlen(SANDBOX_LIBRARY_PREFIX));
    const EmbeddedFile *module = embedded_find(path);
    for (const EmbeddedFile *file = embedded_files; !module && file->path; file++) {
        if (strncmp(file->path, "rules/", 6) != 0)
            continue;
        snprintf(known, sizeof(known), SANDBOX_LIBRARY_PREFIX "%.*s", (int)strlen(file->path) - 10,
                 file->path + 6);
        if (rules_is_library_part(known + strlen(SANDBOX_LIBRARY_PREFIX)))
            suggestion_offer(&suggestion, known);
    }
    if (!module) {
        luaL_error(lua, "the rule library has no \"%s\"%s", name, suggestion.text);
        return;
    }
    if (luaL_loadbufferx(lua, module->data, module->size, lua_pushfstring(lua, "@%s", name), "t"))
        lua_error(lua);
    new_words_give_to_library(lua);
    luaL_newlib(lua, library_tools);
    rules_add_library_tools(lua);
    lua_call(lua, 1, 1);
}

static void run_own_module(lua_State *lua, const char *name)
{
    Loader *loader = loader_of(lua, "require");
    const char *relative = lua_pushfstring(lua, "%s.lua", luaL_gsub(lua, name, ".", "/"));
    char *path = path_beside(declaration_here(lua, loader, "").file, relative);
    Error error;
    bool ok = run_file(loader, path, NULL, &error);

    free(path);
    if (!ok)
        raise_error(lua, &error);
}

/* The upvalue is the table of modules that have run. */
static int call_require(lua_State *lua)
{
    const char *name = luaL_checkstring(lua, 1);

    lua_settop(lua, 1);
    lua_pushvalue(lua, lua_upvalueindex(1));
    if (lua_getfield(lua, 2, name) != LUA_TNIL)
        return 1;
    if (strncmp(name, SANDBOX_LIBRARY_PREFIX, strlen(SANDBOX_LIBRARY_PREFIX)) == 0)
        run_library_module(lua, name);
    else
        run_own_module(lua, name);
    if (lua_isnil(lua, -1))
        lua_pushboolean(lua, true);
    lua_pushvalue(lua, -1);
    lua_setfield(lua, 2, name);
    return 1;
}

static int call_env(lua_State *lua)
{
    const Loader *loader = loader_of(lua, "env");
    const char *name = luaL_checkstring(lua, 1), *value = getenv(name);

    if (value && *value)
        lua_pushstring(lua, value);
    else if (lua_gettop(lua) > 1)
        lua_settop(lua, 2);
    else if (loader->options.without_secrets)
        lua_pushfstring(lua, "%s" UNSET_VARIABLE, name);
    else
        return luaL_error(lua,
                          "the environment variable %s is not set; set it, or give a default: "
                          "env(\"%s\", \"...\")",
                          name, name);
    return 1;
}

static void bind_keyword(lua_State *lua, const Keyword *keyword, const char *function_key)
{
    lua_pushlightuserdata(lua, (void *)keyword);
    lua_pushstring(lua, function_key);
    lua_pushcclosure(lua, call_keyword, 2);
    lua_setglobal(lua, keyword->word);
}

static void bind_language(lua_State *lua, const Service *const *services)
{
    for (const CoreKeyword *core = core_keywords; core->keyword.word; core++)
        bind_keyword(lua, &core->keyword, core->function_key);
    for (const Service *const *service = services; *service; service++)
        for (const Keyword *keyword = (*service)->keywords; keyword && keyword->word; keyword++)
            bind_keyword(lua, keyword, NULL);
    lua_register(lua, "include", call_include);
    lua_newtable(lua);
    lua_pushcclosure(lua, call_require, 1);
    lua_setglobal(lua, "require");
    lua_register(lua, "env", call_env);
    new_words_keep(lua);
}

bool loader_run_files(Loader *loader, Error *error)
{
    lua_State *lua = sandbox_lua(rules_sandbox(loader->site->rules));

    bind_language(lua, loader->site->services);
    lua_pushlightuserdata(lua, loader);
    lua_setfield(lua, LUA_REGISTRYINDEX, LOADER_KEY);
    bool ok = run_file(loader, loader->site->path, loader->options.text, error) &&
              run_deferred(loader, error);
    free(loader->deferred.items);
    lua_settop(lua, 0);
    lua_pushnil(lua);
    lua_setfield(lua, LUA_REGISTRYINDEX, LOADER_KEY);
    lua_gc(lua, LUA_GCCOLLECT);

    for (size_t i = 0; ok && i < loader->unfinished.count; i++) {
        const Declaration *begun = &loader->unfinished.items[i];
        if (begun->name)
            ok = error_set(error, "its %s",
                           strcmp(begun->keyword, "label") ? "table is missing: { ... }"
                                                           : "text is missing") ||
                 loader_place(loader, begun, error);
    }
    return ok;
}

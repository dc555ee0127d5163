/*
 * Text as Lua source, for the search for tag names, the parser and the review; and as a pattern and
 * its subject, for the rehearsal that keeps slow patterns from Lua. One that slips through shows as
 * a timeout.
 */
#include "fuzz.h"

#include "../../engine/loader/source.h"
#include "../../engine/loader/tree.h"
#include "wattloop/base/sandbox.h"
#include "wattloop/loader/loader.h"

static bool on_mention(UNUSED void *context, const Mention *mention)
{
    require(mention->line > 0);
    return true;
}

static void search(const char *pattern, size_t pattern_length, const char *subject)
{
    static const char code[] =
        "local p, s = ... s = s:rep(30) pcall(s.find, s, p) pcall(s.gsub, s, p, '')"
        "pcall(function() for _ in s:gmatch(p) do end end)";
    static Sandbox *sandbox;
    Error error;

    if (!sandbox)
        sandbox = sandbox_new((size_t)16 << 20, NULL);
    require(sandbox_load(sandbox, "fuzz", code, sizeof(code) - 1, &error));
    lua_pushlstring(sandbox_lua(sandbox), pattern, pattern_length);
    lua_pushstring(sandbox_lua(sandbox), subject);
    sandbox_call(sandbox, 2, 0, SECOND, &error);
}

/* Our parser must take all that Lua takes. */
static void parse(const char *text)
{
    lua_State *lua = luaL_newstate();
    Error error = { 0 };
    Tree tree;

    tree_init(&tree, text, MAX_TREE_NODES);
    if (luaL_loadbufferx(lua, text, strlen(text), "=", "t") != LUA_OK)
        syntax_error_explain("site.lua", text, &error);
    else
        require(tree.state != TREE_FAULTY || strchr(text, '\r'));
    tree_deinit(&tree);
    lua_close(lua);
}

/* In a branch that no trial run enters, so that it is read and never run. */
static void review(const char *text)
{
    static const Service *const no_services[] = { NULL };
    char *site = mem_format(
        "site { timezone = 'UTC' } device 'a' { driver = 'relay_board', tcp = 'a.invalid:1' }\n"
        "setting 's' { default = 'x', choices = { 'x', 'y' } } setting 'n' { default = 1 }\n"
        "local t = { 1, 'a', k = { 2 } } local function f(x) return x end\n"
        "interlock 'r' { run = function(...) if now() == 1 then %s\nend end }",
        text);
    Error error;

    if (!strstr(text, "include") && !strstr(text, "require"))
        site_free(site_load("site.lua", no_services, (SiteOptions){ .text = site }, &error));
    free(site);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *text = text_of(data, size), *bar = memchr(text, '|', size);
    SourceFile source = { .text = { .data = text, .length = size } };

    source_mentions(&source, false, on_mention, NULL);
    source_line_of(&source, 1, "word");
    source_line_of_comma(&source, 1);
    parse(text);
    review(text);
    if (bar)
        search(text, (size_t)(bar - text), bar + 1);
    free(text);
    return 0;
}

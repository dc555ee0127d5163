"""A file that does not compile is refused with the line to mend, and what was probably meant."""
import pytest
from support import wattloop

HEAD = 'device "solar" { driver = "dingo", tcp = "127.0.0.1:1" }\n'
TAIL = '\nrule "next" {\n  run = function()\n    print(1)\n  end,\n}\n'


def rule(body):
    lines = "".join(f"    {line}\n" for line in body.split("\n"))
    return f'rule "r" {{\n  run = function()\n{lines}  end,\n}}\n'


# The line to blame is marked with @.
MISTAKES = [
    (rule("@if a < 1 && b then end"), "no `&&`; write `and`"),
    (rule("@if a || b then end"), "write `or`"),
    (rule("@if !a then end"), "write `not`"),
    (rule("@if a != 1 then end"), "write `~=`"),
    (rule("@if a <> 1 then end"), "write `~=`"),
    (rule("@if a === 1 then end"), "write `==`"),
    (rule("@if a => 1 then end"), "write `>=`"),
    (rule("@if a ≤ 1 then end"), "write `<=`"),
    (rule("@if a > = 1 then end"), "`>=` without a space"),
    (rule("@if a = 1 then end"), "write `==`, not `=`"),
    (rule('@alarm("a", tags.solar.soc = 1)'), "write `==`, not `=`"),
    (rule("@local full = tags.solar.soc = 100"), "write `==`"),
    (rule("@retain.n == 1"), "to give a value, write `=`"),
    (rule("@retain.n += 1"), "count = count + 1"),
    (rule("@n++"), "count = count + 1"),
    (rule("@local x = a ? 1 : 2"), "condition and this or that"),
    (rule("if a then\n  f()\n@else if b then\n  g()\nend"), "`elseif` as one word"),
    (rule("if a then\n  f()\n@elif b then\n  g()\nend"), "write `elseif`"),
    (rule("if a then\n  f()\n@endif"), "write `end`"),
    (rule("@If a then end"), "small letters: `if`"),
    (rule("@if a AND b then end"), "small letters: `and`"),
    (rule("@if a thne\nend"), 'did you mean "then"'),
    (rule("@var x = 1"), "write `local`"),
    ('@| http { listen = "127.0.0.1:0" }\n', "all of its `--|`"),
    ("@$ wattloop check site.lua\n", "a command for the terminal"),
    (rule("@// don't start"), "comment starts with `--`"),
    (rule("@f() // start it"), "comment starts with `--`"),
    (rule("@local x = 5 // in per cent\nf()"), "comment starts with `--`"),
    (rule("@# start it"), "comment starts with `--`"),
    (rule("@/* start it */"), "comment starts with `--`"),
    (rule("@notify(“low”)"), "curly quotes"),
    (rule('@notify("low)'), "closing quote"),
    (rule("@local x =\u00a01"), "special space"),
    (rule("@if a < 1\n  f()\nend"), "`then` is missing after the `if`"),
    (rule("if a then\n@elseif b\n  f()\nend"), "`then` is missing after the `elseif`"),
    (rule("@for i = 1, 3\n  f()\nend"), "`do` is missing"),
    (rule("@if a do\nend"), "write `then`, not `do`"),
    (rule("@if a < 1 b > 2 then\nend"), "`and`, `or` or a comparison is missing"),
    (rule("@if a > 20 and < 30 then\nend"), "name the value again"),
    (rule("@if (a < 1) {\n  f()\n}"), "`if ... then ... end`"),
    (rule("@if a < 1:\n  f()"), "`if ... then ... end`"),
    (rule("@if a < 23,5 then end"), "no comma in it"),
    (rule("@if a < 30% then end"), "no unit"),
    (rule('@on_delay("d", a, 5m)'), 'as in "5m"'),
    (rule('@demand("a.b", 800 W)'), "no unit"),
    (rule("if a then\n  f()\nend\n@if b then\n  g()\nh()"), "`if` on this line lacks its `end`, "
     "probably after line 8"),
    (rule("if a then\n  @if b then\n    g()\nend"), "`if` on this line lacks its `end`"),
    (rule("@if a then f()\ng()"), "`if` on this line lacks its `end`"),
    (rule("if a then f() end\n@end"), "one too many"),
    (rule("@f(g(1)\nh()"), "`(` on this line lacks its `)`"),
    (rule("@f(g(1)))"), "one `)` too many"),
    (rule('@notify("at " soc)'), "`..`"),
    (rule("@f(),\ng()"), "no comma follows"),
    (rule("if a then\n  f()\n@else b then\n  g()\nend"), "write `elseif`"),
    (rule("if a then\n  f()\n@end if"), "write only `end`"),
    (rule("@for i = 1 to 4 do end"), "for i = 1, 4 do"),
    (rule("@local list = [1, 2]"), "goes in braces"),
    (rule('@demand "a.b", true'), "needs brackets"),
    (rule("@notify('it's low')"), "lacks a quote"),
    (rule("@return 1\nf()"), "nothing may follow `return`"),
    ('@device solar { driver = "dingo" }', 'device "solar"'),
    ('setting "s" {\n  @default = 2,5,\n}', "no comma in it"),
    ('require "wattloop.load_shedding" "l" {\n  @shed_at = 60,5,\n}', "no comma in it"),
    ('rule "r" {\n  @run = function()\n    f()\n}', "`function` on this line lacks its `end`"),
    ('@local function f()\n  return 1\n', "`function` on this line lacks its `end`"),
    ('@rule "r" {\n  run = function()\n  end,\n', "`{` on this line lacks its `}`"),
    ('@device "d" { driver = "dingo"', "`{` on this line lacks its `}`"),
    ('device "d" {\n  @driver = "dingo"\n  tcp = "a:1",\n}', "comma is missing at the end"),
    ('device "d" {\n@driver = "dingo"\ntcp = "a:1"\n}', "comma is missing at the end"),
    ('rule "r" {\n  run = function()\n  @end\n  priority = 1,\n}', "comma is missing at the end"),
    ('@device "d" { driver = "dingo" tcp = "a:1" }', "comma is missing before `tcp`"),
    ('@device "d" { driver: "dingo" }', "key = value"),
    ('@device "d" { "driver": "dingo" }', "key = value"),
    ('@device "d" { serial = /dev/ttyUSB0 }', "goes in quotes"),
    ('@schedule "s" { at = 07:00 }', "goes in quotes"),
    ('rule "r" {\n  @if a then f() end\n}', "run = function()"),
    ('rule "r" {\n  @run = fucntion()\n    if a then end\n  end,\n}', 'did you mean "function"'),
    ('rule "r" {\n  @run = function\n    f()\n  end,\n}', "write `function()`"),
    ('@site { name = "a" },', "no comma follows"),
    ('@site { name = "a" }}', "nothing to close"),
    ('@generator "g" { output = "io.relay1" }', 'local generator = require "wattloop.generator"'),
    ('@local low = solar.soc', "tags.solar.NAME"),
]


@pytest.mark.parametrize("text, advice", MISTAKES, ids=range(len(MISTAKES)))
def test_a_mistake_is_placed_and_explained(save, text, advice):
    line = (HEAD + text).split("@")[0].count("\n") + 1
    site = save(HEAD + text.replace("@", "") + TAIL)
    errors = wattloop("check", site, status=1).stderr
    assert errors.startswith(f"{site}:{line}: ") and advice in errors, errors


def test_other_files_are_explained_too(save):
    wrong = "\nif 1 != 2 then end"
    empty, site = save("", "empty.lua"), save('require "helpers"')
    helpers, scenarios = save(wrong, "helpers.lua"), save(wrong, "a_test.lua")
    for path, arguments in [(helpers, ["check", site]), (scenarios, ["test", empty, scenarios])]:
        assert f"{path}:2: Lua has no `!=`" in wattloop(*arguments, status=1).stderr


@pytest.mark.parametrize("text, words", [("goto nowhere", "no visible label"),
                                         ("x = " + "(" * 100000, "overflow")], ids=range(2))
def test_what_has_no_explanation_keeps_the_words_of_lua(save, text, words):
    assert words in wattloop("check", save(text), status=1).stderr

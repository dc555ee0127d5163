"""The manual is whole and its examples run, and the editor's definitions match the language."""
import re
import runpy

import pytest
from support import ROOT, wattloop
from support.certificates import certificate

INDEX = ROOT / "docs/README.md"
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
ALL_PAGES = sorted({*MANUAL, *ROOT.glob("*.md")})
# An example may use these without declaring them.
DEVICES = {"solar": "dingo", "battery": "duravolt", "fire": "en54c", "meter": "sdm630",
           "io": "relay_board", "bank": "m3749"}


def examples():
    """Each Lua block stands alone, unless it holds scenarios, which are for the block before."""
    for page in MANUAL:
        if page.name == "tutorial.md":  # test_tutorial.py follows it as a whole
            continue
        text = page.read_text()
        code = None
        for block in re.finditer(r"^```lua\n(.*?)^```", text, re.M | re.S):
            is_scenario = block[1].startswith("scenario(")
            code = code if is_scenario else block[1]
            line = text.count("\n", 0, block.start()) + 1
            yield pytest.param(code, block[1] if is_scenario else None,
                               id=f"{page.relative_to(ROOT)}:{line}")


def made_up_value(variable):
    return "http://127.0.0.1:1/topic" if variable.endswith("URL") else \
        "1234" if variable.endswith(("PASSWORD", "PIN")) else "long-enough-for-a-token"


@pytest.mark.parametrize("code, scenarios", examples())
def test_an_example(save, tmp_path, monkeypatch, code, scenarios):
    """A block that ends by returning something is a profile, and any other is a site."""
    if re.search(r"^return ", code, re.M):
        assert wattloop("drivers", save(code, "profile.lua")).stderr == ""
        assert not scenarios, "scenarios must follow a site"
        return
    for variable in re.findall(r'\benv "(\w+)"', code):
        monkeypatch.setenv(variable, made_up_value(variable))
    for name in re.findall(r'\bca = "([\w-]+)\.pem"', code):
        certificate(tmp_path, name)
    path = save(code + "".join(
        f'device "{name}" {{ driver = "{driver}", tcp = "{name}.example:502" }}\n'
        for name, driver in DEVICES.items() if not re.search(f'(device|input) "{name}"', code)))
    assert wattloop("check", path).stderr == ""
    if scenarios:
        assert "note:" not in wattloop("test", path, save(scenarios, "site_test.lua")).stdout


def prose(page):
    """The page with its code blocks blanked, so that lines keep their numbers."""
    return re.sub(r"^ *```.*?^ *```", lambda block: "\n" * block[0].count("\n"), page.read_text(),
                  flags=re.M | re.S)


def links(page):
    for target, anchor in re.findall(r"\]\((?!\w+://)([^)#]*)#?([^)]*)\)", prose(page)):
        yield (page.parent / target).resolve() if target else page, anchor


def test_links_lead_somewhere():
    for page in ALL_PAGES:
        for path, anchor in links(page):
            assert path.exists(), f"{page}: {path}"
            headings = re.findall(r"^#+ (.*)", prose(path), re.M) if anchor else []
            slugs = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
            assert not anchor or anchor in slugs, f"{page}: {path}#{anchor}"


def test_the_index_links_every_page():
    assert set(ROOT.glob("docs/**/*.md")) - {path for path, _ in links(INDEX)} == {INDEX}


def test_a_paragraph_or_list_item_is_one_line():
    wrapped = []
    for page in ALL_PAGES:
        lines = [line.strip() for line in prose(page).splitlines()]
        wrapped += [f"{page.relative_to(ROOT)}:{number}"
                    for number, (before, line) in enumerate(zip(lines, lines[1:]), 2)
                    if before and line and not re.match(r"\||[-*] |\d+\. ", line)]
    assert wrapped == []


DOTTED_NAME = r'"((?:%[.*]*s|[a-z_]+)(?:\.(?:%[.*]*s|[a-z_]+))+)"'
RAISES = r"\balarms_(set|report\w*)\(|\bCondition\b"
NAMES_ONE = r"(?i)\w*alarm\w*(?:\[\w*\])? =[^=][^;]*|#define \w*alarm.*|\b\w+_RETRY\b.*"


def alarms_in_the_source():
    """Their names, with * for each part that is filled in at run time.

    A name is a dotted string in a function that raises an alarm, or one that is given to something
    with "alarm" in its name. Where such a string ends in %s, its function's callers give the end.
    """
    names, endings, texts = set(), [], {}
    for path in ROOT.glob("engine/**/*.[ch]"):
        texts[path] = re.sub(r"/\*.*?\*/", "", path.read_text(), flags=re.S)
        found = re.findall(DOTTED_NAME, " ".join(re.findall(NAMES_ONE, texts[path])))
        names.update(found)
        for head, function, body in re.findall(r"^(\w[^\n(;]*?)(\w+)\([^{;]*\n\{\n(.*?)^\}",
                                               texts[path], re.M | re.S):
            raises = re.search(RAISES, body)
            for name in re.findall(DOTTED_NAME, body):
                if name.endswith("%s") and (raises or "alarm_name" in function):
                    endings.append((name[:-2], function, path if "static" in head else None))
                elif raises or "alarm_name" in function:
                    names.add(name)
    for start, function, only_in in endings:
        callers = texts[only_in] if only_in else "".join(texts.values())
        names.update(start + end for end in
                     re.findall(rf'\b{function}\([^;"]*"([a-z_]+)"', callers))
    # The events of an alarm, such as alarm.raised, are not alarms.
    return {re.sub(r"%[.*]*s", "*", name) for name in names
            if not name.startswith("alarm.") and not name.endswith("%s")}


def test_the_table_of_built_in_alarms_matches_the_source():
    page = (ROOT / "docs/reference/alarms.md").read_text()
    table = page.split("## Alarms that need no rule")[1].split("\n## ")[0]
    listed = set(re.findall(r"`([^`]+)`", " ".join(re.findall(r"^\|([^|]*)", table, re.M))))
    listed.remove("DEVICE.FLAG")  # profiles name these
    raised = alarms_in_the_source()
    pairs = [(name, row) for name in raised for row in listed
             if re.fullmatch(re.escape(name).replace(r"\*", r"\w+"), row)]
    assert raised - {name for name, _ in pairs} == set(), "missing from the table"
    assert listed - {row for _, row in pairs} == set(), "not found in the source"


def test_the_definitions_cover_the_language(save):
    def holds_exactly(table, names):
        return f"""local expected = {{ {", ".join(f'["{name}"] = true' for name in names)} }}
            for name in pairs({table}) do assert(expected[name], "not defined: " .. name) end
            for name in pairs(expected) do assert(rawget({table}, name), "missing: " .. name) end"""

    plain_lua = """_G _VERSION assert error getmetatable ipairs math next pairs pcall print rawequal
        rawget rawlen rawset require select setmetatable string table tonumber tostring type utf8
        xpcall""".split()
    definitions = (ROOT / "rules/wattloop.d.lua").read_text()
    defined = set(re.findall(r"^(?:function )?(\w+)(?:\(| = )", definitions, re.M))
    steps = re.findall(r"@field (\w+)", definitions.split("@class Scenario")[1])
    wattloop("check", save(holds_exactly("_G", {*defined, *plain_lua} - {"scenario"})))
    wattloop("test", save(""),
             save(f'scenario("", function(t) {holds_exactly("t", steps)} end)', "t.lua"))


def test_the_definitions_of_the_blocks_are_up_to_date():
    script = runpy.run_path(str(ROOT / "scripts/update_definitions.py"))
    assert script["definitions"]() == script["DEFINITIONS"].read_text()

"""Prints the man page, with the commands as --help has them: man_page.py TEMPLATE BINARY DOCDIR."""
import os
import re
import subprocess
import sys
import time
from pathlib import Path

# What an option takes follows one space, and has no lower-case letter.
OPTION = re.compile(r"(?m)^  (--\S+(?: [^a-z ]+(?= ))?) +(.+)$")


def ask(binary: str, *arguments: str) -> str:
    return subprocess.run([binary, *arguments], check=True, stdout=subprocess.PIPE,
                          encoding="utf-8").stdout


def roff(text: str) -> str:
    text = text.replace("\\", r"\e").replace("-", r"\-").replace("'", r"\(aq")
    text = re.sub(r"`([^`]+)`", r"\\fB\1\\fR", text)
    text = re.sub(r"[^\x00-\x7f]", lambda found: f"\\[u{ord(found[0]):04X}]", text)
    return re.sub(r"(?m)^\.", r"\\&.", text)


def synopsis(text: str) -> str:
    """Options in bold and what they take in italics, as man pages have them."""
    def style(found: re.Match) -> str:
        return f"\\f{'B' if found[0][0] == '-' else 'I'}{roff(found[0])}\\fR"
    return re.sub(r"--[a-z-]+|[A-Z][A-Z-]+", style, text)


def paragraph(text: str) -> list[str]:
    """Lines that are laid out by hand stay as they are."""
    if re.search(r"(?m)^ |  ", text):
        return [".PP", ".nf", roff(text), ".fi"]
    return [".PP", roff(text)]


def option_list(name: str, options: list[tuple], told: dict) -> list[str]:
    """Options that several commands share are explained at the first. `told` remembers which."""
    lines, shared = [], {}
    for option in options:
        first = told.setdefault(option, name)
        if first == name:
            lines += [".TP", synopsis(option[0]), roff(option[1])]
        else:
            shared.setdefault(first, []).append(synopsis(option[0]))
    for first, names in shared.items():
        lines += [".TP", ", ".join(names), rf"as for \fB{first}\fR"]
    return lines


def command(binary: str, name: str, told: dict) -> list[str]:
    prose, _, options = ask(binary, name, "--help").partition("\nOptions:\n")
    usage, *paragraphs = prose.strip().split("\n\n")
    arguments = usage.removeprefix(f"Usage: wattloop {name}")
    lines = [f".SS {name}", rf"\fBwattloop {name}\fR{synopsis(arguments)}"]
    for text in paragraphs:
        lines += paragraph(text)
    return lines + option_list(name, OPTION.findall(options), told)


def commands(binary: str) -> str:
    lines, told = [], {}
    for heading, rows in re.findall(r"(?m)^(.+):\n((?:  .+\n)+)", ask(binary, "--help")):
        lines.append(f".SH {heading.upper()}")
        for row in rows.splitlines():
            lines += command(binary, row.split()[0], told)
    return "\n".join(lines)


def main(template: str, binary: str, docdir: str) -> None:
    binary = os.path.abspath(binary)
    made = time.gmtime(int(os.environ.get("SOURCE_DATE_EPOCH", time.time())))
    values = {"COMMANDS": commands(binary), "VERSION": ask(binary, "--version").strip(),
              "DATE": time.strftime("%Y-%m-%d", made), "DOCDIR": roff(docdir)}
    print(re.sub(r"@(\w+)@", lambda found: values[found[1]], Path(template).read_text()), end="")


if __name__ == "__main__":
    main(*sys.argv[1:])

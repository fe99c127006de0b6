"""TOML as people type it and Windows saves it, and where in it a key stands."""

import re
import tomllib
from contextlib import suppress
from typing import Any

from heatsight.errors import InputError

# What word processors and web pages put in place of TOML's own characters.
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("“”„‟", '"')
    | dict.fromkeys("‘’", "'")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("−–", "-")
    | dict.fromkeys("\u200b\u00ad\f", "")
)
_FILE = re.compile(r'(\bfile\s*=\s*")([^"\n]*\\[^"\n]*)"')
_KEY = r"""(?:[\w\- \t.]|"[^"\n]*"|'[^'\n]*')+"""
_NUMBER = r"[=\[,]\s*[-+]?\d[\d.]*(?:[eE][-+]?\d+)?"
_HINTS = (
    (r"^\s*```", "remove the line, which is left from a web page or a chat"),
    (r"=\s*[-+]?\d+,\d", "write numbers with a decimal point and no thousands separator"),
    (rf"{_NUMBER}(?![eE][-+]?\d) ?[^\d\s,.\]}}#]", 'put a number with a unit in quotes: "3 mm"'),
    (r"[=\[,]\s*[-+]?\.\d|\d\.(?!\d)", "put a digit on both sides of the point, as in 0.5"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*\(", "lists go in square brackets"),
    (r"\\", "use / or a 'string in single quotes' in place of a backslash"),
    (r"=\s*(?!true|false|inf|nan)[^\W\d]", "put text in quotes"),
    (r"^[^=\[]*:", "write key = value"),
)


class BadLine(InputError):
    """`line` counts from 1."""

    line: int | None = None


def parse(text: str) -> dict[str, Any]:
    # In "data\test.csv" TOML would see a tab.
    text = _FILE.sub(lambda m: m[1] + re.sub(r"\\\\|\\(?!u[\da-fA-F]{4})", "/", m[2]) + '"', text)
    with suppress(ValueError, RecursionError):
        return tomllib.loads(text)
    text = text.translate(_TYPOGRAPHY)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("not valid TOML: it is nested too deeply") from None
    except ValueError as cause:
        raise _explained(str(cause), text) from None


def _explained(reason: str, text: str) -> BadLine:
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", reason)
    reason = reason.replace(place[0], "") if place else reason
    lines = text.rstrip().split("\n")
    line = min(int(place[1]), len(lines)) if place and place[1] else len(lines)
    bare = re.sub(r'"[^"\\]*"|#.*', '""', lines[line - 1][:500])
    hints = ["it is given twice"] if re.search("overwrite|twice|Duplicate", reason) else []
    hints += [hint for pattern, hint in _HINTS if re.search(pattern, bare)]
    error = BadLine(": ".join([f"not valid TOML ({reason[0].lower()}{reason[1:]})", *hints[:1]]))
    error.line = line
    return error


def assignment(text: str) -> tuple[tuple[str, ...], Any]:
    """The keys and the value of `PATH=VALUE`. Quotes round text may be left out."""
    path, equals, value = text.partition("=")
    if not equals or not path.strip() or not value.strip():
        raise InputError(f"--set takes a key, = and a value, as in time.end=60, got {text!r}")
    return keys_of(path), _value(value.strip())


def keys_of(path: str) -> tuple[str, ...]:
    parts = re.findall(r""""[^"]*"|'[^']*'|[^.]+""", path.strip())
    return tuple(part.strip().strip("\"'") for part in parts if part.strip())


def _value(text: str) -> Any:
    with suppress(ValueError, RecursionError):
        value = tomllib.loads(f"value = {text}")["value"]
        if not hasattr(value, "isoformat") and "#" not in re.sub(r"\".*\"|'.*'", "", text):
            return value
    if re.fullmatch(r"\[[^\[\]{}]*\]", text):  # a shell has eaten the quotes of ["1 mm", "2 mm"]
        return [_value(item.strip()) for item in text[1:-1].split(",")]
    return text


def line_of(text: str, path: str) -> int | None:
    """The line, from 1, that sets a path or the nearest table round it."""
    table, best, longest = "", None, 0
    for number, line in enumerate(text.split("\n"), start=1):
        if header := re.match(rf"\s*\[+({_KEY})\]+\s*(#|$)", line):
            here = table = ".".join(keys_of(header[1])) + "."
        elif key := re.match(rf"({_KEY})=", line):
            here = table + ".".join(keys_of(key[1])) + "."
        else:
            continue
        inside = f"{path}.".startswith(here)
        if inside and len(here) > longest:
            best, longest = number, len(here)
        elif not inside and here.startswith(f"{path}.") and longest <= len(path):
            best, longest = number, len(path) + 1
    return best

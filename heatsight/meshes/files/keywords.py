"""The lines of an Abaqus input file, as keywords with their options and data."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from heatsight.errors import InputError
from heatsight.text import read_text


@dataclass
class Keyword:
    name: str
    """In lower case and without spaces, as are the keys of `options`."""
    options: dict[str, str]
    place: str
    rows: list[list[str]] = field(default_factory=list)

    def refuse(self, reason: str) -> InputError:
        return InputError(f"{self.place}: {reason}")

    def option(self, key: str) -> str:
        if not self.options.get(key):
            raise self.refuse(f"*{self.name} needs {key}=")
        return self.options[key]

    @property
    def items(self) -> list[str]:
        return [item for row in self.rows for item in row if item]

    def number(self, text: str) -> float:
        try:
            return float(text.lower().replace("d", "e") or 0)
        except ValueError:
            raise self.refuse(f"*{self.name} holds {text[:40]!r}, which is no number") from None

    def label(self, text: str) -> int:
        if not re.fullmatch(r"\+?[0-9]{1,12}", text):
            raise self.refuse(f"*{self.name} holds {text[:40]!r}, which is no label")
        return int(text)


def keywords(path: Path) -> list[Keyword]:
    found: list[Keyword] = []
    for place, line in _lines(path, ()):
        if line.startswith("*"):
            found.append(_keyword(line, place))
        elif found:
            row = [item.strip().strip('"') for item in line.rstrip(", \t").split(",")]
            found[-1].rows.append(row)
    return found


def _keyword(line: str, place: str) -> Keyword:
    line = re.sub(r'([^,="]+)=\s*"([^"]*)"', r'"\1=\2"', line[1:])  # as CSV would quote it
    name, *pairs = (
        item.partition("=") for item in next(csv.reader([line], skipinitialspace=True)) or [""]
    )
    options = {"".join(key.lower().split()): value.strip() for key, _, value in pairs}
    return Keyword("".join(name[0].lower().split()), options, place)


def _lines(path: Path, within: tuple[Path, ...]) -> Iterator[tuple[str, str]]:
    """Without comments, and with other files' lines where they are included."""
    if path.resolve() in within:
        raise InputError(f"{path.name} includes itself")
    lines = [(n, line.strip()) for n, line in enumerate(read_text(path).split("\n"), 1)]
    lines = [(n, line) for n, line in lines if line and not line.startswith("**")][::-1]
    while lines:
        number, line = lines.pop()
        if not line.startswith("*"):
            yield "", line
            continue
        while line.endswith(",") and lines and re.match(r"[A-Za-z][\w ]*(=|$)", lines[-1][1]):
            line += lines.pop()[1]
        keyword = _keyword(line, f"{path.name}, line {number}")
        if keyword.name != "include":
            yield keyword.place, line
        if "input" in keyword.options and keyword.name in ("include", "node", "element"):
            other = path.parent / keyword.option("input").replace("\\", "/")
            yield from _lines(other, (*within, path.resolve()))

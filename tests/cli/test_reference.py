"""The key tables of docs/cases.md come from the classes. Run this file to write them again."""

import json
import re
import subprocess
import sys
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs" / "cases.md"
MARK = "<!-- Written by `python tests/cli/test_reference.py`. -->\n"
WORDS = {"string": "text", "integer": "whole number", "boolean": "true/false", "number": "number"}


def choices(node):
    return [leaf for item in node["anyOf"] for leaf in choices(item)] if "anyOf" in node else [node]


def takes(node, path, tables):
    """A few words for what a key takes. The tables below it are added to `tables`."""
    words = []
    for one in choices(node):
        text = one.get("description", "")
        if "properties" in one:
            kind = one["properties"].get("kind", {}).get("const")
            tables.setdefault((one["title"], kind), (path, one))
            words.append(f"[{one['title']}](#{one['title'].lower()})")
        elif "enum" in one or "const" in one:
            words += [f"`{json.dumps(value)}`" for value in one.get("enum", [one.get("const")])]
        elif unit := re.match(r"a number in (\S+),|a (temperature)|a plain (number)", text):
            words.append(f"`{unit[1]}`" if unit[1] else unit[2] or unit[3])
        elif one.get("type") == "array":
            items = one.get("prefixItems") or [one.get("items", {})]
            inner = [takes(item, path, tables) for item in items]
            words.append(f"[{', '.join(inner)}{'' if 'prefixItems' in one else ', …'}]")
        elif one.get("type") == "object":
            item = one.get("additionalProperties")
            inner = takes(item if isinstance(item, dict) else {}, f"{path}.NAME", tables)
            words.append(f"{{NAME = {inner}}}")
        elif one.get("type") != "null" and "type" in one:
            words.append(WORDS[one["type"]])
    # The page says once that one item stands for a list, and a list for a table of names.
    listed = {w for one in words if one.endswith(", …]") for w in one[1:-4].split(" or ")}
    named = {f"[{one[8:-1]}, …]" for one in words if one.startswith("{NAME")}
    short = [word for word in words if word not in listed | named]
    return " or ".join(dict.fromkeys(short)) or "value"


def reference():
    # In a process of its own, where no test has registered a kind.
    printed = subprocess.check_output([sys.executable, "-m", "heatsight", "schema"])
    tables, lines = {("Model", None): ("", json.loads(printed))}, []
    while todo := [key for key, entry in tables.items() if entry]:
        (title, kind), (path, table) = todo[0], tables[todo[0]]
        tables[title, kind] = None
        where = f"At `{path}`" if path else "The top of the file"
        where += f', with `kind = "{kind}"`' if kind else ""
        lines += [
            "",
            f"### {title}",
            "",
            f"{where}.",
            "",
            "| Key | Takes | Default |",
            "|---|---|---|",
        ]
        for key, node in table["properties"].items():
            default = node.get("default")
            default = "" if default in (None, [], {}, "") else f"`{json.dumps(default)}`"
            default = "" if isinstance(node.get("default"), dict) else default
            default = "required" if key in table.get("required", ()) else default
            if key != "kind":
                words = takes(node, f"{path}.{key}".lstrip("."), tables)
                lines.append(f"| `{key}` | {words} | {default} |")
    return "\n".join(lines) + "\n"


def test_the_key_tables_are_those_of_the_classes():
    written = PAGE.read_text(encoding="utf-8").partition(MARK)[2]
    assert written == reference(), "run `python tests/cli/test_reference.py`"


if __name__ == "__main__":
    head = PAGE.read_text(encoding="utf-8").partition(MARK)[0]
    PAGE.write_text(head + MARK + reference(), encoding="utf-8")

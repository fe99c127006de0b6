"""Store a result of any kind as result.json and result.npz, and load it again, without pickles."""

import dataclasses
import json
import math
import zipfile
from collections.abc import Callable, Iterator, Mapping
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

import heatsight
from heatsight.display import Displayed
from heatsight.errors import InputError, warn
from heatsight.paths import describe
from heatsight.problems.fields import Fields
from heatsight.spec import Kind, Spec
from heatsight.viz.folder import settled
from heatsight.viz.saved_fields import SavedFields

FORMAT = 1

type _Tell = Callable[[str], None]


def store(result: Any, folder: Path) -> None:
    arrays: dict[str, Any] = {}
    tree = {"format": FORMAT, "result": _encoded(result, arrays)}
    (folder / "result.json").write_text(json.dumps(tree, allow_nan=False) + "\n")
    np.savez(folder / "result.npz", allow_pickle=False, **arrays)


def load_result(folder: str | Path) -> Any:
    """The result that `save` or a command wrote in a folder, with its `model`.

    Fields are read from the ParaView files when asked for. If the physics held a Python function,
    or needs a file or a plug-in that is gone, `model` is None and a warning says why.
    """
    folder = Path(folder).absolute()
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder of results")
    with settled(folder):
        if not (folder / "result.json").is_file():
            failed = (folder / "partial" / "result.json").is_file()
            hint = f"; those of a failed run are in {folder / 'partial'}" if failed else ""
            raise InputError(f"{folder} holds no saved results{hint}")
        try:
            tree = json.loads((folder / "result.json").read_bytes())
            if tree["format"] > FORMAT:
                raise InputError(
                    f"{folder} holds results in format {tree['format']}, and this heatsight reads "
                    f"up to format {FORMAT}: upgrade it"
                )
            with np.load(folder / "result.npz", allow_pickle=False) as arrays:
                result = _decoded(tree["result"], arrays, folder, warn)
        except InputError:
            raise
        except (OSError, ValueError, LookupError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"the results in {folder} are damaged: {error!r}") from None
    if not isinstance(result, Displayed):
        raise InputError(f"{folder} holds a kind of result that this heatsight doesn't know")
    return result


def _encoded(value: Any, arrays: dict[str, Any]) -> Any:
    """JSON in which every object is a tagged value: {"is": TAG, ...}."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else {"is": "float", "text": str(value)}
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, np.ndarray):
        if value.dtype.hasobject:
            return {"is": "objects", "items": _encoded(value.tolist(), arrays)}
        arrays[key := f"a{len(arrays)}"] = value
        return {"is": "array", "key": key}
    if isinstance(value, Path):
        return {"is": "path", "text": str(value)}
    if isinstance(value, Fields | SavedFields):
        return {"is": "fields"}
    cls = {"class": type(value).__name__, "module": type(value).__module__}
    if isinstance(value, Spec):
        return {"is": "description", **cls, "case": describe(value)}
    if dataclasses.is_dataclass(value) and not hasattr(value, "comm"):
        parts = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"is": "record", **cls, "parts": {k: _encoded(v, arrays) for k, v in parts.items()}}
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        parts = value._asdict()
        return {"is": "record", **cls, "parts": {k: _encoded(v, arrays) for k, v in parts.items()}}
    if cls["class"] == "DataFrame":
        columns = {name: value[name].to_numpy() for name in value}
        return {"is": "frame", "items": _encoded([columns, value.index.to_numpy()], arrays)}
    if isinstance(value, Mapping):
        return {"is": "dict", "items": _encoded([list(item) for item in value.items()], arrays)}
    if isinstance(value, tuple):
        return {"is": "tuple", "items": _encoded(list(value), arrays)}
    return [_encoded(item, arrays) for item in value] if isinstance(value, list) else None


def _decoded(node: Any, arrays: Any, folder: Path, tell: _Tell = lambda _: None) -> Any:
    """`tell` hears what the result's own model loses, and not the copies that its tables hold."""
    if isinstance(node, list):
        return [_decoded(item, arrays, folder) for item in node]
    if not isinstance(node, dict):
        return node
    items = _decoded(node.get("items"), arrays, folder)
    match node["is"]:
        case "float":
            return float(node["text"])
        case "path":
            return Path(node["text"])
        case "array":
            return arrays[node["key"]]
        case "objects":
            return np.array(items, dtype=object)
        case "tuple":
            return tuple(items)
        case "dict":
            return dict(items)
        case "frame":
            import pandas

            return pandas.DataFrame(items[0], index=items[1])
        case "fields":
            return SavedFields(folder) if (folder / "fields.pvd").exists() else None
        case "description":
            return _description(_class(node), node["case"], tell)
        case "record":
            parts = {
                key: _decoded(part, arrays, folder, tell) for key, part in node["parts"].items()
            }
            return _record(_class(node), parts)
    raise ValueError(f"unknown entry {node['is']}")


def _class(node: dict[str, Any]) -> Any:
    """By its public name if it has one, so that classes may move. Only heatsight is imported."""
    if node["class"] in dir(heatsight):
        return getattr(heatsight, node["class"])
    if not node["module"].startswith("heatsight.") or "__" in node["module"]:
        return None
    try:
        return getattr(import_module(node["module"]), node["class"], None)
    except ImportError:
        return None


def _record(cls: Any, parts: dict[str, Any]) -> Any:
    """Fields that a class has gained since take their defaults; those it has lost are dropped."""
    if isinstance(cls, type) and issubclass(cls, tuple):
        return cls(**parts)
    if not (isinstance(cls, type) and dataclasses.is_dataclass(cls)):
        return SimpleNamespace(**parts)
    record = object.__new__(cls)
    for field in dataclasses.fields(cls):
        if field.name in parts:
            object.__setattr__(record, field.name, parts[field.name])
        elif field.default_factory is not dataclasses.MISSING:
            object.__setattr__(record, field.name, field.default_factory())
    return record


def _description(cls: Any, case: dict[str, Any], tell: _Tell) -> Any:
    try:
        while path := next(_python_parts(case), None):
            table, key = f"{path}.".split(".")[:2]
            if table not in ("data", "study", "fit", "map"):
                raise InputError("was a Python object, which files can't hold", path)
            # The physics stands without it.
            if table == "data":
                del case[lost := table]
            else:
                del case[table][key]
                lost = f"{table}.{key}"
            tell(f"the case is loaded without {lost}, which held a Python object")
        if not (isinstance(cls, type) and issubclass(cls, Spec)):
            raise InputError("its class is not heatsight's own")
        return cls.parse(case) if issubclass(cls, Kind) else cls(**case)
    except InputError as error:
        tell(f"the results are loaded without their case, which summary.json shows: {error}")
        return None


def _python_parts(node: Any, path: str = "") -> Iterator[str]:
    if isinstance(node, dict) and isinstance(node.get("python"), str):
        yield path
    elif isinstance(node, dict | list):
        for key, item in node.items() if isinstance(node, dict) else enumerate(node):
            yield from _python_parts(item, f"{path}.{key}".lstrip("."))

"""What heatsight raises, and how it words a wrong name."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any


class HeatsightError(Exception):
    """Base of every error that heatsight raises on purpose."""


class InputError(HeatsightError, ValueError):
    """A mistake in a model or a file. `path` is the key at fault, such as `boundaries.air.h`."""

    def __init__(self, reason: str, path: str = "") -> None:
        super().__init__(reason, path)
        self.reason = reason
        self.path = path

    def __str__(self) -> str:
        return f"{self.path}: {self.reason}" if self.path else self.reason

    def under(self, *keys: object) -> "InputError":
        """The same error, as seen from further up the model."""
        return InputError(self.reason, ".".join(str(k) for k in (*keys, self.path) if k != ""))


class SolveError(HeatsightError, RuntimeError):
    """A solve or a fit failed. `partial` holds what was computed before that, if anything."""

    def __init__(self, message: str, partial: Any = None) -> None:
        super().__init__(message)
        self.partial = partial


class HeatsightWarning(UserWarning):
    """The answer stands, but something limits how far it can be trusted."""


def warn(message: str) -> None:
    warnings.warn(message, HeatsightWarning, stacklevel=3)


@contextmanager
def located(*keys: object) -> Iterator[None]:
    """Prefix the path of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise error.under(*keys) from None


def unknown_name(what: str, name: object, known: Iterable[object], path: str = "") -> InputError:
    """The error for a wrong name: the nearest match, and the right names."""
    names = [str(k) for k in known]
    folded = {k.lower(): k for k in names}
    close = difflib.get_close_matches(str(name).lower(), folded, n=1)
    hint = f" Did you mean {folded[close[0]]!r}?" if close else ""
    listed = ", ".join(names[:40]) + (f" and {len(names) - 40} more" if len(names) > 40 else "")
    choice = f"Choose from: {listed}." if names else "There is none to choose from."
    return InputError(f"unknown {what} {name!r}.{hint} {choice}", path)

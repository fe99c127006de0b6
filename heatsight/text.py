"""The one place where text files are decoded, however they were saved."""

import codecs
import re
from pathlib import Path

from heatsight.errors import InputError
from heatsight.limits import check_limit

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ("cp1252", "cp850", "mac_roman", "cp932", "gbk", "cp949", "cp950")
# Time, temperature, date and channel: a heading is too short for statistics to tell these apart.
_WORDS = {
    "gbk": "时间 温度 日期 通道",
    "cp932": "時間 時刻 温度 日付",
    "cp949": "시간 온도 날짜 채널",
    "cp950": "時間 溫度 日期 通道",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_HEAD = 65536


def read_text(path: str | Path, encoding: str | None = None, head: int | None = None) -> str:
    """A file's text with `\\n` newlines and no byte-order mark; with `head`, its first bytes only.

    Without `encoding`, a mark decides, then UTF-16 or UTF-8 if it fits, then a legacy code page.
    """
    path = Path(path)
    start = read_bytes(path, head or _HEAD)
    try:
        encoding = encoding or _marked(start)
        if encoding is None and b"\0" in start.rstrip(b"\0"):
            raise InputError(f"{path.name} is not a text file: it holds binary data")
        raw = start if head or len(start) < _HEAD else read_bytes(path)
        whole = head is None or len(raw) < head
        text = _decode(raw, encoding, whole) if encoding else _unmarked(raw, whole)
    except LookupError:
        reason = f"unknown encoding {encoding!r}: write it like utf-8, utf-16 or cp1252"
        raise InputError(reason, "encoding") from None
    except UnicodeError as error:
        reason = f"{path.name} is damaged, cut short or not in {encoding}: {error}"
        raise InputError(reason) from None
    # Loggers that lose power leave NULs at the end, and DOS programs a Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if len(_CONTROL.findall(text[:_HEAD])) > 0.01 * min(len(text), _HEAD):
        raise InputError(f"{path.name} is not a text file: it holds binary data")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def read_bytes(path: Path, count: int = -1) -> bytes:
    """The first `count` bytes of a file, or all of it, with an InputError if it can't be read."""
    try:
        if not path.is_file():
            state = "is a folder" if path.is_dir() else "is not a regular file"
            raise InputError(f"{path} {state if path.exists() else 'does not exist'}")
        check_limit("file_bytes", path.stat().st_size)
        with path.open("rb") as stream:
            return stream.read(count)
    except OSError as error:
        raise InputError(f"can't read {path}: {error.strerror}") from None


def _marked(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Numbers and keys are ASCII, so in UTF-16 nearly every other byte is zero.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > 0.3 * len(start) and min(even, odd) < 0.02 * len(start):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode(raw: bytes, encoding: str, whole: bool) -> str:
    b"-".decode(encoding, "ignore")  # refuses codecs that are not text encodings
    return codecs.getincrementaldecoder(encoding)().decode(raw, whole)


def _unmarked(raw: bytes, whole: bool) -> str:
    try:
        return _decode(raw, "utf-8", whole)
    except UnicodeError:
        pass
    for encoding, words in _WORDS.items():
        if any(word.encode(encoding) in raw[:_HEAD] for word in words.split()):
            return raw.decode(encoding, "replace")
    mixed = raw.decode("utf-8", "surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    if len(re.findall("[\xa0-\xff\u2010-\u2212]", mixed)) >= len(stray.findall(mixed)):
        # UTF-8 that an older program has added a line to.
        return stray.sub(lambda m: bytes([ord(m[0]) - 0xDC00]).decode("cp1252", "replace"), mixed)
    if re.search(rb"(?<![\x80-\xff])[\xc0-\xff][\xe0-\xff]{3}", raw[:_HEAD]):
        return raw.decode("cp1251", "replace")  # no Western word has four accents in a row
    # A degree sign before C or F is the best witness of a code page in a laboratory's files.
    for encoding in _CODE_PAGES:
        text = raw.decode(encoding, "replace")
        if re.search("[°º] ?[CF]|℃", text) and "\ufffd" not in text[:-1]:
            return text
    if re.search(rb"[\x80-\xff]{4}", raw):  # whole words outside ASCII: not a Western language
        if re.fullmatch(rb"(?:[\0-\x7f]|[\xa1-\xa3\xb0-\xd7][\xa1-\xfe])*+.?", raw[:_HEAD]):
            # Everyday Chinese and Korean share these bytes, but Korean's syllables end sooner.
            korean = all(pair[0] < 0xC9 for pair in re.findall(rb"[\xa1-\xfe].", raw[:_HEAD]))
            return raw.decode("cp949" if korean else "gbk", "replace")
        from charset_normalizer import from_bytes

        lines = [line for line in raw[:_HEAD].splitlines() if not line.isascii()]
        if best := from_bytes(b"\n".join(lines)).best():
            return raw.decode(best.encoding, "replace")
    return raw.decode("cp1252", "replace")

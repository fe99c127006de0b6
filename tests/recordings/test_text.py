import tomllib

import pytest

from heatsight.errors import InputError
from heatsight.text import read_text

CASE = '# Prüfung\ninitial = "25 °C"\n[probes]\ntop = ["5 µm"]\n'


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32",
     "cp1252", "cp850", "mac_roman"],
)  # fmt: skip
def test_a_case_file_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    path = tmp_path / "case.toml"
    path.write_bytes(CASE.replace("\n", newline).encode(encoding))
    assert read_text(path) == CASE
    assert tomllib.loads(read_text(path))["initial"] == "25 °C"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("時間,温度 (℃)\n", "cp932"),
        ("时间,温度 (℃)\n", "gbk"),
        ("时间,温度\n", "gbk"),
        ("t,上表面,下表面\n", "gbk"),
        ("# 试样\n", "gbk"),
        ("시간,온도\n", "cp949"),
        ("t,표면,바닥 (℃)\n", "cp949"),
        ("t,표면,바닥\n", "cp949"),
        ("時間,溫度\n", "cp950"),
        ("時刻,表面\n", "cp932"),
        ("Время;Температура (°C)\n", "cp1251"),
    ],
)
def test_code_pages_outside_western_europe(tmp_path, text, encoding):
    (tmp_path / "a").write_bytes(text.encode(encoding))
    assert read_text(tmp_path / "a") == text


def test_utf_8_with_a_stray_legacy_byte(tmp_path):
    (tmp_path / "a").write_bytes(CASE.encode() + "# café\n".encode("cp1252"))
    assert read_text(tmp_path / "a") == CASE + "# café\n"


def test_the_head_may_end_inside_a_character(tmp_path):
    (tmp_path / "a").write_text("a°°°", encoding="utf-8")
    assert read_text(tmp_path / "a", head=4) == "a°"


def test_what_cannot_be_read_is_named(tmp_path, monkeypatch):
    path = tmp_path / "a"
    with pytest.raises(InputError, match="does not exist"):
        read_text(path)
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
    path.write_bytes(bytes(range(256)))
    with pytest.raises(InputError, match="binary"):
        read_text(path)
    path.write_bytes("abc".encode("utf-16")[:-1])
    with pytest.raises(InputError, match="cut short"):
        read_text(path)
    with pytest.raises(InputError, match="unknown encoding"):
        read_text(path, "zip")
    monkeypatch.setenv("HEATSIGHT_MAX_FILE_BYTES", "3")
    with pytest.raises(InputError, match="over the limit"):
        read_text(path)

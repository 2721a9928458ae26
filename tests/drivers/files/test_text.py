from pathlib import Path

import pytest

from drivers.files import InputError, read_text

TEXT = "name = 'Clinique Bétou'\nkw = 5\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_reads_the_same_however_saved(tmp_path, encoding, newline):
    path = tmp_path / "a.txt"
    path.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(path, 1000) == TEXT


@pytest.mark.parametrize(
    ("data", "text"),
    [
        ("Ọ̀yọ́ ".encode() + b"caf\xe9", "Ọ̀yọ́ café"),
        ("cafe\u0301\xa0=".encode(), "café ="),
        (b"```toml\na = 1\n```\n", "\na = 1\n\n"),
    ],
)
def test_cleans_pasted_text(tmp_path, data, text):
    (tmp_path / "a").write_bytes(data)
    assert read_text(tmp_path / "a", 1000) == text


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"PK\x03\x04rest", "workbook"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary"),
        (bytes(100), "binary"),
        (TEXT.encode("utf-16")[:-1], "cut short"),
        ("a\nКлиника".encode("cp1251"), "line 2: the encoding"),  # noqa: RUF001
        (b"x" * 1001, "limit of 1000 bytes"),
    ],
)
def test_refuses_what_is_not_text(tmp_path, data, message):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "a", 1000)


def test_refuses_what_cannot_be_opened(tmp_path):
    (tmp_path / "loop").symlink_to("loop")
    for path, message in [
        (tmp_path / "absent", "no such file"),
        (tmp_path, "folder"),
        (tmp_path / "loop", "cannot be read"),
        (Path("/dev/zero"), "limit of 1 MiB"),
    ]:
        with pytest.raises(InputError, match=message):
            read_text(path, 1 << 20)

import itertools
import tracemalloc

import pytest

from daemon.common.text import (
    MAX_LINE_CHARACTERS,
    TextError,
    decode_chunks,
    decode_text,
    split_lines,
)


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_in_any_form_and_any_pieces(encoding, mark):
    data = f"{mark}node\r\nzürich\r東京🗼\n".encode(encoding)
    assert decode_text(data) == "node\nzürich\n東京🗼\n"
    lines = split_lines(decode_chunks(bytes([byte]) for byte in data))
    assert list(lines) == [(1, "node", True), (2, "zürich", True), (3, "東京🗼", True)]


def test_windows_1252_is_never_assumed_without_a_warning():
    data = "a\nzürich".encode("cp1252")
    with pytest.raises(TextError, match="line 2 is not UTF-8"):
        decode_text(data)
    shown = []
    assert decode_text(data + b"\n\x80" + "ü".encode(), shown.append) == "a\nzürich\n€ü"
    assert shown == ["line 2 is not UTF-8, so the file is read as Windows-1252"]


@pytest.mark.parametrize("data", [b"a\x81", "ab".encode("utf-16") + b"\x00\xd8a\x00"])
def test_what_is_not_windows_1252_either_is_an_error(data):
    with pytest.raises(TextError, match="line 1 is not UTF-"):
        decode_text(data, pytest.fail)


def test_a_byte_order_mark_wins_over_a_named_encoding():
    assert "".join(decode_chunks(["ü".encode("utf-8-sig")], "cp1252")) == "ü"


@pytest.mark.parametrize("name", ["klingon", "zip", "idna"])
def test_unknown_encoding(name):
    with pytest.raises(TextError, match="unknown encoding"):
        list(decode_chunks([b"text"], name))


def test_an_over_long_line_is_not_held():
    pieces = ("x" * size for size in itertools.repeat(2**20, 5 * MAX_LINE_CHARACTERS // 2**20))
    tracemalloc.start()
    lines = list(split_lines(itertools.chain(pieces, ["\nnext"])))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert lines == [(1, None, True), (2, "next", False)]
    assert peak < 1.5 * MAX_LINE_CHARACTERS

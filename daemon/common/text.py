"""Decodes a user's file to lines of text, in whichever encoding it was saved."""

import codecs
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from daemon.common.errors import UserError

MAX_LINE_CHARACTERS = 2**24

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Without a mark, the zero bytes around the first characters show UTF-16 or UTF-32.
_ZEROS = (
    (re.compile(rb"[^\0]\0\0\0"), "utf-32-le"),
    (re.compile(rb"\0\0\0[^\0]"), "utf-32-be"),
    (re.compile(rb"[^\0]\0[^\0]\0"), "utf-16-le"),
    (re.compile(rb"\0[^\0]\0[^\0]"), "utf-16-be"),
)
_MARK_BYTES = 4
_MARK_UNDECODED = "linkdelay-undecoded"
_UNDECODED = "\udc00"
# From the surrogate that stands for a byte that is not UTF-8. Five bytes have no character.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "surrogateescape") for byte in range(128, 256)
}
_SURROGATE = re.compile("[\ud800-\udfff]")
_LINE_END = re.compile(r"\r\n?")


def _mark_undecoded(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return _UNDECODED, error.end


# The standard "surrogateescape" gives up on the ASCII-range bytes of broken UTF-16.
codecs.register_error(_MARK_UNDECODED, _mark_undecoded)


class TextError(UserError):
    """The bytes are not text in the encoding that was marked, given or assumed."""


class TextLine(NamedTuple):
    number: int
    # None if it was longer than `MAX_LINE_CHARACTERS`.
    text: str | None
    # False for a last line without a line end, which may have been cut.
    ended: bool = True


def decode_text(data: bytes, warn: Callable[[str], None] | None = None) -> str:
    """A whole file, with "\\n" line ends. Given `warn`, it falls back on Windows-1252."""
    text = _LINE_END.sub("\n", "".join(decode_chunks([data])))
    if warn and is_damaged(text):
        lines = itertools.starmap(TextLine, enumerate(text.split("\n"), 1))
        text = "\n".join(line.text or "" for line in with_windows_1252(lines, warn))
    if found := _SURROGATE.search(text):
        line = text.count("\n", 0, found.start()) + 1
        name = _marked_encoding(data) or "utf-8"
        raise TextError(f"line {line} is not {name.upper()} text: save the file as UTF-8")
    return text


def decode_chunks(chunks: Iterable[bytes], encoding: str | None = None) -> Iterator[str]:
    """Decode as the bytes arrive. The file's own mark wins over `encoding`; UTF-8 is the default.

    Bytes that do not decode become a surrogate for `is_damaged`, so only their own line is lost.
    """
    chunks, head = iter(chunks), b""
    for chunk in chunks:
        head += chunk
        if len(head) >= _MARK_BYTES:
            break
    name = _marked_encoding(head) or _known_encoding(encoding or "utf-8")
    errors = "surrogateescape" if name == "utf-8" and encoding is None else _MARK_UNDECODED
    decoder = codecs.getincrementaldecoder(name)(errors)
    yield decoder.decode(head).lstrip("\ufeff")
    yield from map(decoder.decode, chunks)
    yield decoder.decode(b"", final=True)


def split_lines(pieces: Iterable[str]) -> Iterator[TextLine]:
    """Each line as soon as it is complete. An over-long one is not held in memory."""
    newlines = io.IncrementalNewlineDecoder(None, translate=True)
    number, length = 1, 0
    held: list[str] = []
    for piece in pieces:
        *complete, rest = newlines.decode(piece).split("\n")
        for text in complete:
            fits = length + len(text) <= MAX_LINE_CHARACTERS
            if length:
                text, length, held = "".join([*held, text]) if fits else "", 0, []
            # Files that were joined end to end have a mark each.
            yield TextLine(number, text.lstrip("\ufeff") if fits else None)
            number += 1
        length += len(rest)
        if rest and length <= MAX_LINE_CHARACTERS:
            held.append(rest)
    if length:
        last = "".join(held) if length <= MAX_LINE_CHARACTERS else None
        yield TextLine(number, last, ended=bool(newlines.decode("", final=True)))


def with_windows_1252(lines: Iterable[TextLine], warn: Callable[[str], None]) -> Iterator[TextLine]:
    """Read the bytes that are not UTF-8 as Windows-1252, and warn at the first of them.

    What is valid UTF-8 stays so, because a file may have been joined from parts in each encoding.
    """
    warned = False
    for line in lines:
        if line.text and is_damaged(line.text):
            text = line.text.translate(_WINDOWS_1252)
            if not warned and text != line.text:
                warn(f"line {line.number} is not UTF-8, so the file is read as Windows-1252")
                warned = True
            line = line._replace(text=text)
        yield line


def is_damaged(text: str) -> bool:
    """Whether text from `decode_chunks` stands for bytes that did not decode."""
    return not text.isascii() and _SURROGATE.search(text) is not None


def _known_encoding(name: str) -> str:
    try:
        b"text".decode(name, _MARK_UNDECODED)
    except (LookupError, ValueError):
        raise TextError(f"unknown encoding {name!r}: try cp1252, cp1251 or shift_jis") from None
    # These two insist on a mark, and a file that has one never gets here.
    return {"utf-16": "utf-16-le", "utf-32": "utf-32-le"}.get(codecs.lookup(name).name, name)


def _marked_encoding(head: bytes) -> str | None:
    marked = (name for mark, name in _MARKS if head.startswith(mark))
    return next(marked, None) or next((name for zeros, name in _ZEROS if zeros.match(head)), None)

"""Read a text file however its editor saved it."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from hepabm.files.errors import InputError
from hepabm.files.warnings import warn

# UTF-32's marks come first, since one of them begins like UTF-16's.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# What another script's code page, or damaged UTF-8, looks like when it is read as Windows-1252.
GARBLED = re.compile(r"[^\x00-\x7f\xa0]{4}|[ÂÃ][\xa0-\xbf]")
REMEDY = "save it as UTF-8, or name its encoding, such as cp1250, with --encoding or `encoding`"

_read: ContextVar[set[Path] | None] = ContextVar("read", default=None)


@contextmanager
def reading() -> Iterator[set[Path]]:
    """Note which files are read, so that none of them is written over. Inner uses share a set."""
    outer = _read.get()
    token = _read.set(read := set() if outer is None else outer)
    try:
        yield read
    finally:
        _read.reset(token)


def read_bytes(path: Path, limit: int) -> bytes:
    if (read := _read.get()) is not None:
        read.add(path)
    try:
        with path.open("rb") as file:
            raw = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the path") from None
    except (OSError, ValueError) as fault:
        cause = getattr(fault, "strerror", fault)
        raise InputError(f"{path}: cannot be read ({cause}); give a readable file") from None
    if len(raw) > limit:
        raise InputError(f"{path}: is over the limit of {limit // 10**6} MB; is it the right file?")
    return raw


def read_text(path: Path, limit: int) -> str:
    """Return the text of a file of at most `limit` bytes, with every line ending in \\n."""
    return decode(read_bytes(path, limit), path, remedy="save it as UTF-8")


def decode(raw: bytes, path: Path, encoding: str | None = None, remedy: str = REMEDY) -> str:
    text = _guessed(raw, path, remedy) if encoding is None else _given(raw, path, encoding)
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _given(raw: bytes, path: Path, encoding: str) -> str:
    try:
        text = raw.decode(encoding).removeprefix("\ufeff")
    except UnicodeError:
        raise InputError(f"{path}: is not text in {encoding}; give its own encoding") from None
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"encoding: {encoding!r} is unknown; name one such as utf-8, cp1250 or mac-roman"
        ) from None
    # Text in another encoding is hardly ever sound UTF-8. One setting may serve several files.
    with suppress(UnicodeError):
        if "\0" not in (modern := raw.decode("utf-8-sig")) != text and not raw.isascii():
            warn(f"{path}: is in UTF-8, and was read so, not as {encoding}")
            return modern
    return text


def _guessed(raw: bytes, path: Path, remedy: str) -> str:
    for encoding in _likely_encodings(raw):
        try:
            text = raw.decode(encoding)
        except UnicodeError:
            continue
        if "\0" in text:
            continue
        if encoding == "cp1252":
            if garbled := GARBLED.search(text):
                line = text.count("\n", 0, garbled.start()) + 1
                raise InputError(f"{path}: line {line} is in an unknown encoding; {remedy}")
            word = next(word for word in re.split(r'[ \t\r\n,;|"]', text) if not word.isascii())
            warn(
                f"{path}: is not UTF-8, so its encoding was guessed to be Windows-1252, "
                f"which gives {word[:40]!r}; if that is wrong, {remedy}"
            )
        return text
    if 0 < raw.count(0) < 3:
        line = raw.count(b"\n", 0, raw.index(0)) + 1
        raise InputError(f"{path}: line {line} has a zero byte, which is not text; delete it")
    raise InputError(f"{path}: is not text in UTF-8, UTF-16 or Windows-1252; {remedy}")


def _likely_encodings(raw: bytes) -> tuple[str, ...]:
    for mark, encoding in MARKS.items():
        if raw.startswith(mark):
            return (encoding,)
    # Unmarked UTF-16 shows in the zero byte that pads each Latin letter.
    even, odd = raw[0:400:2].count(0), raw[1:400:2].count(0)
    if max(even, odd) > len(raw[:400]) / 4:
        return ("utf-16-le" if odd > even else "utf-16-be",)
    return ("utf-8", "cp1252")

"""Read a text file however its editor saved it."""

import codecs
import re
from pathlib import Path

from hepabm.errors import InputError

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


def read_bytes(path: Path, limit: int) -> bytes:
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
    return decode(read_bytes(path, limit), path)


def decode(raw: bytes, path: Path) -> str:
    for encoding in _likely_encodings(raw):
        try:
            text = raw.decode(encoding)
        except UnicodeError:
            continue
        if "\0" not in text:
            if encoding == "cp1252" and (garbled := GARBLED.search(text)):
                line = text.count("\n", 0, garbled.start()) + 1
                raise InputError(f"{path}: line {line} is in an unknown encoding; save it as UTF-8")
            return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    raise InputError(f"{path}: is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")


def _likely_encodings(raw: bytes) -> tuple[str, ...]:
    for mark, encoding in MARKS.items():
        if raw.startswith(mark):
            return (encoding,)
    # Unmarked UTF-16 shows in the zero byte that pads each Latin letter.
    even, odd = raw[0:400:2].count(0), raw[1:400:2].count(0)
    if max(even, odd) > len(raw[:400]) / 4:
        return ("utf-16-le" if odd > even else "utf-16-be",)
    return ("utf-8", "cp1252")

"""A report ends with its own checksum. So we can tell one that is safe to replace, since nobody
has worked on it, from a user's file of the same name."""

import hashlib
import zlib
from io import BytesIO
from pathlib import Path
from zipfile import BadZipFile, ZipFile

DIGITS = 64
COMMENT_END = b" -->\n"
END_WITHOUT_CHECKSUM = b"<footer>hepabm 0.1.0</footer>\n</body>\n</html>\n"


def page_with_checksum(page: bytes) -> bytes:
    return _with_checksum(page + b"<!-- ") + COMMENT_END


def workbook_with_checksum(book: bytes) -> bytes:
    # A zip file ends with the length of its comment, and then the comment.
    return _with_checksum(book[:-2] + DIGITS.to_bytes(2, "little"))


def _with_checksum(content: bytes) -> bytes:
    return content + hashlib.sha256(content).hexdigest().encode()


def is_untouched_report(path: Path) -> bool:
    try:
        content = path.read_bytes().removesuffix(COMMENT_END)
        return _with_checksum(content[:-DIGITS]) == content or _is_from_before_checksums(content)
    except (OSError, KeyError, ValueError, RuntimeError, BadZipFile, zlib.error):
        return False


def _is_from_before_checksums(content: bytes) -> bool:
    if content.endswith(END_WITHOUT_CHECKSUM):
        return True
    with ZipFile(BytesIO(content)) as book:
        about, sheets = book.read("docProps/core.xml"), book.read("xl/workbook.xml")
    ours = b">openpyxl<" in about and b'name="decision"' in sheets and b'name="scenario"' in sheets
    return ours and b"lastModifiedBy" not in about

"""Text files as editors and spreadsheets save them."""

import codecs
import re
from pathlib import Path

from wamstation.base.runtime.errors import InputError, Warn, cause_of

MAX_FILE_BYTES = 1 << 20  # ten times what the most receivers need

_MARKS = (  # UTF-32 first: its mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_DOS_END_OF_FILE = "\x1a"
_CODE_PAGE = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(0x80, 0x100)}


def read_text(path: Path, warn: Warn, most_bytes: int = MAX_FILE_BYTES) -> str:
    """The file's text, with "\\n" for every kind of line end."""
    data = _read_bytes(path, most_bytes)
    encoding = _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path}: byte {error.start} is not valid {encoding.upper()}. Save it as UTF-8.") from None
        text = _from_code_page(path, data, error.start, warn)
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file.")
    return re.sub("\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip(_DOS_END_OF_FILE))


def _read_bytes(path: Path, most_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {cause_of(error)}.") from None
    if len(data) > most_bytes:
        raise InputError(f"{path}: is larger than the limit of {most_bytes >> 20} MiB.")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: this is a workbook or an archive. Save it as text (CSV for a receiver list).")
    return data


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 with no mark: the zero halves of ASCII letters fall on every other byte.
    even, odd = data[::2].count(0), data[1::2].count(0)
    if max(even, odd) > len(data) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _from_code_page(path: Path, data: bytes, first_doubt: int, warn: Warn) -> str:
    """Nothing says which code page a file is in. All agree on digits and keys, so only names can come out wrong."""
    text = data.decode("utf-8", errors="surrogateescape").translate(_CODE_PAGE)  # keeps what is valid UTF-8
    first_doubt = len(data[:first_doubt].decode())
    line = text.count("\n", 0, first_doubt) + 1
    word = re.split(r'[\s,;"]', text[:first_doubt])[-1] + re.split(r'[\s,;"]', text[first_doubt:])[0]
    warn(f"{path}: line {line} is not UTF-8, and was read as Windows-1252: {word!r}. If that is wrong, save as UTF-8.")
    return text

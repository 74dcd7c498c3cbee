"""Text files, as editors and spreadsheets save them."""

from __future__ import annotations

import codecs
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path


def read_text(path: Path, what: str) -> str:
    """The text of a file; `what` names it in errors."""
    if not path.is_file():
        raise FileNotFoundError(f"the {what} {path} does not exist")
    return decode(path.read_bytes(), path)


def decode(data: bytes, path: Path) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and unify the line ends.

    Anything else is read as Windows-1252, or failing that as Latin-1. Numbers and keywords are ASCII in every code
    page, so a wrong guess can only garble text; see `warn_of_guessed_encoding`.
    """
    for encoding in (_unicode_form(data), "cp1252", "latin-1"):
        with suppress(UnicodeDecodeError):
            text = data.decode(encoding)
            break
    if "\0" in text:
        raise ValueError(f"{path} is not a text file; a spreadsheet must be saved as CSV or .xlsx")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def warn_of_guessed_encoding(path: Path, shown: str) -> None:
    """Warn if `shown`, which was read from `path` and goes to the user, may be garbled."""
    if not shown.isascii() and not zipfile.is_zipfile(path):
        try:
            (data := path.read_bytes()).decode(_unicode_form(data))
        except UnicodeDecodeError:
            message = f"{path} is not Unicode; its encoding was guessed as Windows-1252. Save it as UTF-8 to be sure"
            warnings.warn(message, RuntimeWarning, stacklevel=3)


def _unicode_form(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8-sig"

"""Text files, as editors and spreadsheets save them."""

from __future__ import annotations

import codecs
from pathlib import Path


def read_text(path: Path, what: str) -> str:
    """The text of a file; `what` names it in errors."""
    if not path.is_file():
        raise FileNotFoundError(f"the {what} {path} does not exist")
    return decode(path.read_bytes(), path)


def decode(data: bytes, path: Path) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and unify the line ends.

    Anything else is read as Latin-1. Numbers and keywords are ASCII in every code page, so a wrong
    guess can only garble a comment, or a name that is then reported as unknown.
    """
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    if "\0" in text:
        raise ValueError(f"{path} is not a text file; a spreadsheet must be saved as CSV")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")

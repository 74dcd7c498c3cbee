"""Text files, as editors and spreadsheets save them."""

from __future__ import annotations

import codecs
import io
import sys
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple


class Document(NamedTuple):
    """A file's content. It is read once, since the file may be a pipe."""

    path: Path
    data: bytes

    @classmethod
    def read(cls, path: Path, what: str) -> Document:
        """`-` is the standard input; `what` names the file in errors."""
        if str(path) == "-":
            stream = getattr(sys.stdin, "buffer", None)
            return cls(path, sys.stdin.read().encode() if stream is None else stream.read())
        if not path.exists() or path.is_dir():
            raise FileNotFoundError(f"the {what} {path} does not exist")
        return cls(path, path.read_bytes())

    @property
    def is_zip(self) -> bool:
        return zipfile.is_zipfile(io.BytesIO(self.data))

    def text(self) -> str:
        return decode(self.data, self.path)

    def warn_of_guessed_encoding(self, shown: str) -> None:
        """Warn if `shown`, which was read from here and goes to the user, may be garbled."""
        if not shown.isascii() and not self.is_zip:
            try:
                self.data.decode(_unicode_form(self.data))
            except UnicodeDecodeError:
                advice = "its encoding was guessed as Windows-1252. Save it as UTF-8 to be sure"
                warnings.warn(f"{self.path} is not Unicode; {advice}", RuntimeWarning, stacklevel=3)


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


def _unicode_form(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8-sig"

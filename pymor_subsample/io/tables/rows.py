"""From a text file to numbered rows of cells."""

import csv
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

TYPOGRAPHY = str.maketrans({"\N{MINUS SIGN}": "-", "\xa0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None})
COMMENT = re.compile(r"[#%](?![A-Z/0]+[!?]|N/A|[,;\t])")  # not a spreadsheet's #DIV/0!, nor a column named #
_CLOSED_QUOTES = re.compile(r'(?:^|(?<=[,;|\s]))"(?:[^"]|"")*+"')
_UNIT = re.compile(r"(?<=[^\s,;])\s+(\[[^\]]*\]|\((?:[^()]|\([^()]*\))*\))")


class Line(NamedTuple):
    number: int
    cells: list[str]


class Comment(NamedTuple):
    number: int
    line: str

    @property
    def text(self) -> str:
        return self.line.strip().lstrip("#% ")


class Rows(NamedTuple):
    """The rows with content, the comments, the delimiter (`' '` is any white space), and each row's line by number."""

    rows: list[Line]
    comments: list[Comment]
    delimiter: str
    lines: dict[int, str]


def read_rows(text: str, width: int | None) -> Rows:
    """`width` is the expected number of columns. It tells the decimal `0,5` from the two columns `0,5`."""
    lines, comments, declared = _lines(text)
    delimiter = declared or (_delimiter([line for _, line in lines], width) if lines else ",")
    rows = [Line(number, split(line, delimiter)) for number, line in lines]
    return Rows([row for row in rows if row.cells], comments, delimiter, dict(lines))


def names_above(header: str, line: str) -> list[str]:
    """The parts of a comment that begin where the cells of `line` do; none if it is not set in such columns.

    So COMSOL writes names that hold spaces.
    """
    header = re.sub(r"^[#%\s]+", lambda match: " " * len(match[0]), header)
    starts = [match.start() for match in re.finditer(r"\S+", line)][1:]
    if "  " not in line.strip() or not all(re.match(r" \S", header[start - 1 :]) for start in starts):
        return []
    return [header[start:stop].strip() for start, stop in pairwise([0, *starts, len(header)])]


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a line. Between spaces, a unit in brackets stays with the name before it."""
    if delimiter == " ":
        line = " ".join(line.split())
        if re.match(r"\W*[^\W\d]", line) and not re.search(r"\d[ij]\)", line):
            line = _UNIT.sub(lambda match: match[0].replace(" ", "\xa0"), line)
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except (csv.Error, ValueError) as error:
        raise ValueError(f"a line cannot be split into cells: {error}") from None
    return trimmed([cell.replace("\xa0", " ").strip() for cell in cells])


def trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _lines(text: str) -> tuple[list[tuple[int, str]], list[Comment], str | None]:
    """The numbered lines with content, the comments, and the delimiter of Excel's `sep=` line."""
    lines, comments, declared = [], [], None
    numbered = enumerate(text.translate(TYPOGRAPHY).split("\n"), 1)
    for number, line in numbered:
        bare = line.strip()
        match = re.fullmatch(r'"?sep=(.)"?', line.strip(" "), re.IGNORECASE)
        if match:
            declared = match[1]
        elif COMMENT.match(bare):
            comments.append(Comment(number, line))
        else:
            while '"' in line and re.search(r'(^|[,;|\t]) *"', _CLOSED_QUOTES.sub("0", line)):  # a quoted line break
                more = list(_until_quote(numbered))
                if not more or '"' not in more[-1]:
                    raise ValueError(f"line {number}: a quotation mark is never closed")
                line += "".join(more)
            if line.strip(',;"| \t'):
                lines.append((number, line))
    return lines, comments, declared


def _until_quote(numbered: Iterator[tuple[int, str]]) -> Iterator[str]:
    for _, line in numbered:
        yield "\n" + line
        if '"' in line:
            return


def _delimiter(lines: list[str], width: int | None) -> str:
    """Judged by the lines that are mostly digits; `' '` stands for any white space."""
    data = [line for line in lines if 2 * len(re.findall(r"[A-Za-z]", line)) < len(re.findall(r"\d", line))] or lines
    bare = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in data]
    for candidate in ";\t|":
        if sum(candidate in line.strip() for line in bare) * 2 > len(bare):
            return candidate
    if not any("," in line for line in bare):
        return ";" if all(";" in line for line in bare) else " "
    if not all(re.fullmatch(r"[-+]?\d+(,\d+)?([eEdD][-+]?\d+)?;?", word) for line in bare for word in line.split()):
        return ","
    # Every comma could be a decimal mark.
    if any(len(line.split()) > 1 for line in bare):
        return " "
    above = lines[: lines.index(data[0])]
    if above and len(split(above[-1], ",")) == 2:
        return ","
    if width == 1 or (width is None and above) or not all("," in line for line in bare):
        return ";"
    if width is None:
        raise ValueError(f"{data[0].strip()!r} is ambiguous, two columns or a decimal comma; add a header line")
    return ","

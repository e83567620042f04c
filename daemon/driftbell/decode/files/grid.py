"""Delimited text as rows of cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import Protocol

from driftbell.decode.files.options import FileError
from driftbell.decode.files.textfile import Progress, TextFile

Row = list[str]

_COMMA_NUMBER = re.compile(
    r"\s*[-+]?[0-9][0-9.]{0,8}(?:,[0-9]+)*(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?\s*"
)
_BETWEEN_DIGITS = re.compile(r"[0-9],[0-9]")
_QUOTED_BETWEEN_DIGITS = re.compile(r'[0-9],[0-9][^,"\n]*"')
# Spaces part columns, but not a date from its time.
_GAP = re.compile(r" ++(?![0-9]{1,2}:[0-9]{2}|[AP]M\b)")
_SPACES = " "
_ONE_COLUMN = "\x1f"
_LONGEST_CELL_LINES = 10


class Grid(Protocol):
    delimiter: str

    def rows(self, progress: Progress | None = None) -> Iterator[Row]:
        """From the top, a row for each line, empty ones too."""

    def may_have_commas(self) -> bool:
        """False if no number in it can hold a comma."""


class Delimited:
    def __init__(self, text: TextFile) -> None:
        self._text = text
        self.delimiter = _delimiter(text.sample)

    def rows(self, progress: Progress | None = None) -> Iterator[Row]:
        lines: Iterable[str] = self._text.lines(progress)
        if self.delimiter == _SPACES:
            lines = (_GAP.sub("\t", line.strip()) for line in lines)
        delimiter = "\t" if self.delimiter == _SPACES else self.delimiter
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        last = 0
        try:
            for row in reader:
                if reader.line_num - last > _LONGEST_CELL_LINES:
                    raise csv.Error
                last = reader.line_num
                yield row
        except csv.Error:
            raise FileError(
                f"line {last + 1} opens a quote that is not closed, or has a cell that is too long"
            ) from None

    def may_have_commas(self) -> bool:
        return self._text.contains(
            _QUOTED_BETWEEN_DIGITS if self.delimiter == "," else _BETWEEN_DIGITS
        )


def _delimiter(sample: list[str]) -> str:
    lines = [line for line in sample if line.strip() and not line.startswith(("#", "```"))]
    if lines and (declared := re.fullmatch(r'"?sep=([^\w"])"?\n?', lines[0])):
        return declared[1]
    body = [re.sub(r'"[^"]*"', "x", line) for line in lines[len(lines) // 2 :]]
    # Commas come last, as they also stand in numbers and dates.
    for delimiter in "\t;|,":
        if 2 * sum(delimiter in line for line in body) > len(body):
            if delimiter == "," and _is_one_column(lines, body):
                break
            return delimiter
    numbers = re.compile(r"\s*[-+0-9][^ ]*(?: +[-+]?[0-9][^ ]*)+\s*")
    spaced = sum(bool(numbers.fullmatch(line) and _GAP.search(line.strip())) for line in body)
    return _SPACES if 2 * spaced > len(body) else _ONE_COLUMN


def _is_one_column(lines: list[str], body: list[str]) -> bool:
    """Whether the commas are in the numbers of a single column, as in `21,5`."""
    if 10 * sum(bool(_COMMA_NUMBER.fullmatch(line)) for line in body) < 9 * len(body):
        return False
    above = [line for line in lines[: len(lines) // 2 + 1] if not _COMMA_NUMBER.fullmatch(line)]
    if above:
        return not any("," in line for line in above)
    return all(line.count(",") <= 1 and "." not in line for line in body)

"""A workbook's sheet as tab-separated text, which is then read like any table.

The reader keeps a sheet as a full grid, so one stray cell in a far corner asks for gigabytes, and
it aborts when it cannot have them. So it runs in a process of its own, with limits.
"""

import resource
import signal
import subprocess
import sys
import zipfile
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from driftbell.children import command_for
from driftbell.decode.files import limits
from driftbell.decode.files.options import FileError, Remarks
from driftbell.text import quoted

if TYPE_CHECKING:
    from python_calamine import CalamineSheet, CalamineWorkbook

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MAIN_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_REFUSED = 2
_SHEETS_LISTED = 10
_SAVE_AS = "save the data as CSV"


def is_workbook(head: bytes) -> bool:
    return head.startswith((_ZIP, _OLD_EXCEL))


def export_sheet(workbook: Path, sheet: str | None, target: Path, remarks: Remarks) -> None:
    """Without a name, the visible sheet with the most cells is taken."""
    _check_size(workbook)
    command = [*command_for(__name__), *([] if sheet is None else [sheet])]
    with workbook.open("rb") as source, target.open("wb") as text:
        done = subprocess.run(command, stdin=source, stdout=text, stderr=subprocess.PIPE)
    said = done.stderr.decode(errors="replace").strip()
    if done.returncode == _REFUSED:
        raise FileError(said.rpartition("\n")[2])
    if done.returncode == -signal.SIGXCPU:
        raise FileError(f"the spreadsheet takes over {limits.WORKBOOK_SECONDS} s: {_SAVE_AS}")
    if "cell limit exceeded" in said.lower():  # the reader's own, which is higher
        raise _too_many_cells("a sheet")
    if "memory" in said.lower() and done.returncode:
        raise FileError(
            f"a sheet needs more than the limit of {limits.WORKBOOK_MEMORY // limits.MIB:,} MiB of "
            f"memory: delete any stray cell far from the data, or {_SAVE_AS}"
        )
    if done.returncode:
        raise _damaged(said.rpartition("\n")[2])
    if said:
        remarks.note(said)


def _too_many_cells(where: str) -> FileError:
    return FileError(
        f"{where} spans more than the limit of {limits.MOST_CELLS:,} cells: "
        f"delete any stray cell far from the data, or {_SAVE_AS}"
    )


def _damaged(cause: str) -> FileError:
    return FileError(f"the spreadsheet cannot be read ({quoted(cause, 120)}): {_SAVE_AS}")


def _check_size(workbook: Path) -> None:
    size = workbook.stat().st_size
    with workbook.open("rb") as raw:
        if raw.read(len(_ZIP)) == _ZIP:
            try:
                parts = zipfile.ZipFile(raw).infolist()
            except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
                raise _damaged(str(error)) from None
            if _MAIN_PARTS.isdisjoint(part.filename.replace("\\", "/").lower() for part in parts):
                raise FileError("this is a ZIP archive, and no spreadsheet: unpack it")
            size = max(size, sum(part.file_size for part in parts))
    if size > limits.LARGEST_WORKBOOK:
        raise FileError(
            f"the spreadsheet unpacks to {size // limits.MIB:,} MiB, over the limit of "
            f"{limits.LARGEST_WORKBOOK // limits.MIB} MiB: {_SAVE_AS}"
        )


def _choose(book: "CalamineWorkbook", wanted: str | None) -> "CalamineSheet":
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    names = [each.name for each in sheets]
    if wanted is not None:
        alike = [name for name in names if name.casefold() == wanted.casefold()]
        if not alike:
            raise FileError(f"it has no sheet {quoted(wanted)}, only: {_listed(names)}")
        return book.get_sheet_by_name(alike[0])
    visible = [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible] or names
    largest, filled = None, []
    for sheet in map(book.get_sheet_by_name, visible):
        if sheet.height:
            filled.append(sheet.name)
            if largest is None or sheet.height * sheet.width > largest.height * largest.width:
                largest = sheet
    if largest is None:
        raise FileError("it is empty")
    if others := [name for name in filled if name != largest.name]:
        note = f"the sheet {quoted(largest.name)} is read; --sheet picks another: {_listed(others)}"
        print(note, file=sys.stderr)
    return largest


def _listed(names: list[str]) -> str:
    return ", ".join(map(quoted, names[:_SHEETS_LISTED])) + ", ..." * (len(names) > _SHEETS_LISTED)


def _cell_text(cell: object) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        # Where text cells have decimal commas, 1.250 would be taken for thousands.
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(cell, timedelta):
        return _cell_text(cell.total_seconds())
    return " ".join(str(cell).split())


def _write(sheet: "CalamineSheet") -> None:
    where = f"the sheet {quoted(sheet.name)}"
    if sheet.width > limits.MOST_COLUMNS:
        raise limits.too_many_columns(where)
    if sheet.height * sheet.width > limits.MOST_CELLS:
        raise _too_many_cells(where)
    # A lone column stays as it is, since it may be a CSV that the spreadsheet did not split.
    is_split = sheet.width > 1
    for row in sheet.iter_rows() if sheet.height else ():
        texts = map(_cell_text, row)
        cells = ('"' + t.replace('"', '""') + '"' if is_split and '"' in t else t for t in texts)
        sys.stdout.buffer.write("\t".join(cells).encode() + b"\n")


def _main() -> None:
    from python_calamine import CalamineWorkbook, PasswordError

    for kind, most in (
        (resource.RLIMIT_AS, limits.WORKBOOK_MEMORY),
        (resource.RLIMIT_CPU, limits.WORKBOOK_SECONDS),
        (resource.RLIMIT_CORE, 0),
    ):
        with suppress(ValueError, OSError):  # A lower limit is in force already.
            resource.setrlimit(kind, (most, resource.getrlimit(kind)[1]))
    try:
        book = CalamineWorkbook.from_filelike(sys.stdin.buffer)
        _write(_choose(book, sys.argv[1] if sys.argv[1:] else None))
    except (FileError, PasswordError) as error:
        locked = isinstance(error, PasswordError)
        print(f"the spreadsheet has a password: {_SAVE_AS}" if locked else error, file=sys.stderr)
        sys.exit(_REFUSED)


if __name__ == "__main__":
    _main()

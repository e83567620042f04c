"""Where the commands with `--html` put their report."""

from pathlib import Path

import click

from driftbell.errors import InputError
from driftbell.text import printable


def check_destination(html: Path, file: str) -> None:
    shown = printable(str(html))
    if html.is_dir() or not html.parent.is_dir():
        raise InputError(f"cannot write {shown}: --html needs a file in a folder that exists")
    if html.exists() and Path(file).exists() and html.samefile(file):
        raise InputError(f"--html {shown} would overwrite the readings")


def write_report(html: Path, text: str) -> None:
    try:
        html.write_text(text, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"cannot write {printable(str(html))}: {error.strerror}") from None
    click.echo(f"Wrote {printable(str(html))}", err=True)

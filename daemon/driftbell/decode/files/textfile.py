"""A file or a pipe as text that can be read more than once, whatever its encoding."""

import codecs
import gzip
import io
import re
import shutil
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import IO

from driftbell.decode.files.options import FileError, Remarks
from driftbell.text import unicode_encoding

Progress = Callable[[float], None]

_BLOCK = 1 << 18
_SAMPLE_LINES = 400
_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "cp950"]
_FOREIGN_WORD = re.compile(rb"(?:[\x80-\xff][\x40-\xff]){2,}[\x80-\xff]?")
_BINARY = re.compile(rb"[\x01-\x08\x0e-\x19]|\\u00[01]")
_OR_WESTERN = "driftbell-or-cp1252"
_NOT_TEXT = (
    (b"PK\x03\x04", "a spreadsheet or a ZIP archive: save it as CSV"),
    (b"\xd0\xcf\x11\xe0", "a spreadsheet: save it as CSV"),
    (b"PAR1", "a Parquet file: export it as CSV"),
    (b"SQLite format", "a database: export a table as CSV"),
)


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_OR_WESTERN, _as_western)


class TextFile:
    def __init__(self, path: Path, encoding: str | None, remarks: Remarks) -> None:
        self._path = path
        self._size = max(path.stat().st_size, 1)
        with path.open("rb") as raw:
            head = raw.read(4096)
        for mark, what in _NOT_TEXT:
            if head.startswith(mark):
                raise FileError(f"this is {what}")
        self._encoding = unicode_encoding(head) or encoding or self._guess_encoding(remarks)
        self.sample = list(islice(self.lines(), _SAMPLE_LINES))
        binary = sum(bool(re.search("[\x01-\x08\x0e-\x19]", line)) for line in self.sample)
        if 2 * binary > len(self.sample):
            raise FileError("this is not text: save it as CSV, or name its --encoding")

    def lines(self, progress: Progress | None = None) -> Iterator[str]:
        return chain.from_iterable(self._blocks(progress))

    def contains(self, pattern: re.Pattern[str]) -> bool:
        return any(pattern.search("".join(block)) for block in self._blocks(None))

    def _blocks(self, progress: Progress | None) -> Iterator[list[str]]:
        errors = _OR_WESTERN if self._encoding.startswith("utf-8") else "replace"
        with self._path.open("rb") as raw, io.TextIOWrapper(raw, self._encoding, errors) as text:
            while block := text.readlines(_BLOCK):
                if progress:
                    progress(raw.tell() / self._size)
                yield block

    def _guess_encoding(self, remarks: Remarks) -> str:
        has_utf8 = False
        with self._path.open("rb") as raw:
            while block := raw.read(_BLOCK) + raw.readline():
                lines = [] if block.isascii() else block.splitlines()
                # A capture's binary payloads say nothing of the text around them.
                texts = [x for x in lines if not x.isascii() and not _BINARY.search(x)]
                others = [text for text in texts if text.decode(errors="ignore").encode() != text]
                has_utf8 |= len(texts) > 2 * len(others)
                if others:
                    page = None if has_utf8 else _code_page(b"\n".join(others))
                    remarks.note(
                        f"text that is not UTF-8 is read as {page or 'cp1252'}; "
                        "if names look wrong, give --encoding"
                    )
                    return page or "utf-8"
        return "utf-8"


def _code_page(text: bytes) -> str | None:
    """The code page of text in another script. None where accents only stand among ASCII."""
    words = list(dict.fromkeys(_FOREIGN_WORD.findall(text)))
    if not any(sum(byte > 127 for byte in word) >= 4 for word in words):
        return None
    from charset_normalizer import from_bytes

    best = from_bytes(b" ".join(words[:200]), cp_isolation=_CODE_PAGES).best()
    if best and best.encoding == "cp949" and re.search("[\u4e00-\u9fff]", str(best)):
        return "gbk"  # The two share their byte ranges, but Korean is written without Han.
    return best.encoding if best else None


@contextmanager
def open_text(name: str, encoding: str | None, remarks: Remarks) -> Iterator[TextFile]:
    """`-` is standard input. What can be read only once, or is compressed, is copied first."""
    with ExitStack() as stack:

        def copied(source: IO[bytes] | gzip.GzipFile) -> Path:
            path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "recording")
            with path.open("wb") as copy:
                shutil.copyfileobj(source, copy)
            return path

        path = Path(name)
        try:
            if name == "-":
                path = copied(sys.stdin.buffer)
            elif not path.is_file():
                path = copied(stack.enter_context(path.open("rb")))
            with path.open("rb") as raw:
                if raw.read(2) == b"\x1f\x8b":
                    path = copied(stack.enter_context(gzip.open(path)))
            text = TextFile(path, encoding, remarks)
        except (OSError, EOFError, zlib.error, UnicodeError) as error:
            raise FileError(
                f"cannot be read: {getattr(error, 'strerror', None) or error}"
            ) from None
        yield text

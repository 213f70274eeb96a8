"""Bytes and text out of a path or standard input, whatever the compression and the encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ...base.errors import InputError
from ...base.files import local_path
from ..table import MAX_BYTES, check_size

BLOCK = 2**22
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRAY = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
LEGACY_NOTE = "The file is not UTF-8, and was read as cp1252. If names look wrong, give --encoding."


@contextmanager
def opened(source: Any, limited: bool) -> Iterator[Any]:
    """A seekable, decompressed stream of a path, an open file or "-"."""
    with ExitStack() as stack:
        file: Any
        if hasattr(source, "read"):
            file = _copy(source)
        elif source == "-":
            file = _copy(getattr(sys.stdin, "buffer", sys.stdin))
        else:
            path = local_path(source)
            if path.is_dir():
                raise InputError(f"{path} is a folder. Name a file, or use catalog for them all.")
            if not path.exists():
                raise InputError(f"There is no file {path}. Check the name and the folder.")
            file = stack.enter_context(path.open("rb"))
            check_size(size=os.fstat(file.fileno()).st_size * limited)
            file = file if file.seekable() else _copy(file)
        start = head(file)
        for magic, module in _COMPRESSED.items():
            if start.startswith(magic):
                file = stack.enter_context(module.open(file))
        try:
            yield file
        except (EOFError, zlib.error, lzma.LZMAError, OSError) as error:
            if getattr(error, "errno", None):  # from the system, not from a decompressor
                raise
            raise InputError(
                f"The compressed file is truncated or damaged ({error}). Download it again."
            ) from None


def _copy(file: Any) -> io.BytesIO:
    copy = io.BytesIO()
    while block := file.read(BLOCK):
        copy.write(block.encode(errors="surrogateescape") if isinstance(block, str) else block)
        check_size(size=copy.tell())
    copy.seek(0)
    return copy


def in_memory(file: Any) -> Any:
    """The stream with cheap random access, which a compressed one lacks."""
    return file if isinstance(file, io.BufferedReader | io.BytesIO) else _copy(file)


def head(file: Any) -> bytes:
    start = file.read(2**16)
    file.seek(0)
    return start


def encoding_of(start: bytes, given: str | None) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        zeros, others = start[offset::2].count(0), start[1 - offset :: 2].count(0)
        if not given and zeros > len(start) / 3 and others < zeros / 20:
            return encoding
    return given or "utf-8"


def is_binary(text: str) -> bool:
    return len(re.findall(r"[\x00-\x08\x0e-\x19\x7f]", text)) > max(len(text) / 25, 3)


def blocks(file: Any, encoding: str, limited: bool) -> Iterator[tuple[bytes, bool]]:
    """Whole lines in UTF-8, a few megabytes at a time, and whether stray bytes were mended."""
    errors = "replace" if encoding.startswith(("utf-16", "utf-32")) else "surrogateescape"
    direct = encoding == "utf-8" and b"\n" in head(file)  # then there is nothing to decode
    reader = file if direct else io.TextIOWrapper(file, encoding, errors)

    def take(read: Any) -> bytes:
        return read(BLOCK) if direct else read(BLOCK).encode(errors="surrogateescape")

    size = 0
    while block := take(reader.read):
        block += (rest := take(reader.readline))
        if len(rest) >= BLOCK:
            check_size(size=MAX_BYTES + 1)  # one line of this length is no table
        if b'"' in block and block.count(b'"') % 2:  # a quoted cell can span lines
            for _ in range(100):
                block += (rest := take(reader.readline))
                if rest.count(b'"') % 2:
                    break
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        check_size(size=limited * (size := size + len(block)))
        yield _mended(block)


def _mended(block: bytes) -> tuple[bytes, bool]:
    for padding in (b"\0", b"\x1a"):
        block = block.replace(padding, b"") if padding in block else block
    if block.isascii():
        return block, False
    text = block.decode(errors="surrogateescape").replace("\ufeff", "")
    stray = re.search("[\udc80-\udcff]", text) is not None
    return (text.translate(_STRAY) if stray else text).encode(), stray

"""A file's content as UTF-8, whatever its compression and encoding. It can be read repeatedly."""

from __future__ import annotations

import bz2
import codecs
import glob
import gzip
import lzma
import os
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from kltf.core.errors import DataError
from kltf.io.messages import listed, printable, reason

COMPRESSIONS = (".gz", ".bz2", ".xz", ".zst", ".zip")
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FIRST_READ, _READ = 1 << 16, 1 << 22


def stem(path: str | os.PathLike[str]) -> str:
    """A file's name without its format and its compression. A glob goes by its folder."""
    name = Path(os.path.abspath(path)) if os.fspath(path) != "-" else Path("stdin")
    while (
        {*str(name)} & {*"*?["}
        and not os.path.exists(name)
        and glob.glob(str(name), recursive=True)
    ):
        name = name.parent
    if name.suffix.lower() in COMPRESSIONS:
        name = name.with_suffix("")
    return name.stem or "data"


class Source:
    """A regular file, a folder, or the `matches` of a glob. `where` names it in messages.

    What a format puts on `stack` is kept until the data has been read.
    """

    def __init__(
        self,
        path: Path,
        where: str,
        encoding: str | None = None,
        matches: list[Path] | None = None,
    ) -> None:
        self.path, self.where, self._encoding = path, where, encoding
        self.matches, self.is_folder = matches, matches is not None or os.path.isdir(path)
        self.stack = ExitStack()
        self.fraction = 0.0  # of the file, in the pass that is under way
        self.first_lines: list[str] | None = None
        self.magic = b""
        if not self.is_folder:
            with self._guarded(), path.open("rb") as file:
                self.magic = file.read(10)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (PermissionError, IsADirectoryError) as error:
            raise DataError(f"{self.where}: cannot be read: {reason(error)}.") from None
        except (*DAMAGE, UnicodeError) as error:
            raise DataError(
                f"{self.where}: is truncated or damaged ({reason(error)}). Copy it again."
            ) from None

    def members(self) -> list[str]:
        """The files in a zip archive; none for any other file."""
        if not self.magic.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return []
        with self._guarded(), zipfile.ZipFile(self.path) as archive:
            names = archive.namelist()
        return [n for n in names if not n.endswith(("/", ".DS_Store")) and "__MACOSX/" not in n]

    def _unpacked(self, file: IO[bytes]) -> Any:
        magic = self.magic
        if magic.startswith(b"\x1f\x8b"):
            return gzip.GzipFile(fileobj=file)
        if magic.startswith(b"BZh") and magic[4:] in (b"1AY&SY", b"\x17rE8P\x90"):
            return bz2.BZ2File(file)
        if magic.startswith(b"\xfd7zXZ"):
            return lzma.LZMAFile(file)
        if magic.startswith(b"\x28\xb5\x2f\xfd"):
            return pa.CompressedInputStream(file, "zstd")
        if not (members := self.members()):
            return file
        if len(members) > 1:
            raise DataError(f"{self.where}: holds {listed(members, 5)}. Unpack the one to read.")
        try:
            return zipfile.ZipFile(file).open(members[0])
        except RuntimeError:
            raise DataError(f"{self.where}: is encrypted. Unpack it first.") from None

    def raw_chunks(self) -> Generator[bytes, None, None]:
        """The unpacked bytes, in pieces. The last one is empty."""
        with self._guarded(), self.path.open("rb") as file:
            size, stream = max(os.fstat(file.fileno()).st_size, 1), self._unpacked(file)
            yield (chunk := stream.read(_FIRST_READ))
            while chunk:
                chunk, self.fraction = stream.read(_READ), file.tell() / size
                yield chunk

    def chunks(self) -> Iterator[bytes]:
        """The text, in pieces that end anywhere. Bytes of an unmarked encoding pass unchanged."""
        with closing(self.raw_chunks()) as chunks:
            first = next(chunks)
            encoding = self._encoding or _marked_encoding(first)
            decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
            for n, chunk in enumerate(chain([first], chunks)):
                try:
                    text = decoder.decode(chunk, not chunk).encode() if decoder else chunk
                except UnicodeError:
                    raise DataError(
                        f"{self.where}: is truncated, or is not {encoding} text. "
                        "Name its encoding with --encoding."
                    ) from None
                yield text if n else text.removeprefix(codecs.BOM_UTF8)


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for parity, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[parity::2].count(0) > 0.3 * len(head) and not head[1 - parity :: 2].count(0):
            return encoding
    return None


@contextmanager
def opened(path: str | os.PathLike[str], encoding: str | None = None) -> Iterator[Source]:
    """Standard input (`-`) and pipes are kept in a temporary file meanwhile."""
    name, place = os.fspath(path), Path(path)
    where = "standard input" if name == "-" else printable(name)
    matches = None
    if name != "-" and not os.path.exists(name):
        paths = sorted(glob.glob(name, recursive=True)) if "\0" not in name else []
        if not (matches := [Path(match) for match in paths if not os.path.isdir(match)]):
            raise DataError(f"{where}: there is no such file. Check the path.")
    with ExitStack() as stack:
        if name == "-" or not (matches or place.is_file() or place.is_dir()):
            copy = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="kltf-")), "data")
            try:
                pipe = sys.stdin.buffer if name == "-" else stack.enter_context(place.open("rb"))
                with copy.open("wb") as file:
                    shutil.copyfileobj(pipe, file, _READ)
            except OSError as error:
                raise DataError(f"{where}: cannot be read: {reason(error)}.") from None
            place = copy
        source = Source(place, where, encoding, matches)
        with source.stack:
            yield source

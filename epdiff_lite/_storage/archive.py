"""An .npz file with a versioned header: written all or nothing, and read with suspicion."""

import json
import math
import os
import secrets
import shutil
import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.lib import format as npy

from .._support import checks as check

FORMAT = "epdiff_lite"
VERSION = 3  # raise it whenever an older release could misread a file, and keep reading the old
HEADER = "header"
LONGEST_HEADER = 10**8  # bytes: a solution whose states all differ has a few kB for each
MOST_COMPRESSION = 1100  # deflate can do no better, so a member that claims more is lying
COPIES = 3  # of the arrays, which building the states may hold at once

Header = dict[str, Any]
Arrays = dict[str, np.ndarray]
DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    NotImplementedError,
    RuntimeError,
    SyntaxError,
    TokenError,
)


def write(path: Path, header: Header, arrays: Arrays) -> None:
    """Write beside the file, and take its place only when all is safely on the disk."""
    path = path.resolve()  # a link keeps pointing to the file
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot save {path}: its folder does not exist")
    if path.exists() and not path.is_file():
        raise IsADirectoryError(f"cannot save {path}: it is a folder or a device, not a file")
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(f"cannot save {path}: it is read-only")
    text = json.dumps({"format": FORMAT, "version": VERSION, **header})
    members: dict[str, Any] = {HEADER: np.array(text), **arrays}
    partial = path.with_name(f".epdiff-{secrets.token_hex(4)}.part")
    try:
        with partial.open("xb") as file:
            np.savez(file, **members)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read(path: Path) -> tuple[Header, Arrays]:
    """The header and the arrays. Nothing large is read until the header and the sizes are sound."""
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            raise ValueError(f"{path} was not written by epdiff_lite.save: it is not an .npz file")
        try:
            with zipfile.ZipFile(file) as archive:
                header = _header(path, archive)
                floats = COPIES * sum(member.file_size for member in archive.infolist()) / 8
                check.fits_in_memory(f"loading {path}", floats, "use a larger machine")
                names = [name for name in archive.namelist() if name != f"{HEADER}.npy"]
                return header, {name.removesuffix(".npy"): _array(archive, name) for name in names}
        except (*DAMAGE, OSError, UnicodeError) as error:
            raise ValueError(f"{path} is damaged or incomplete: {error}") from None


def _header(path: Path, archive: zipfile.ZipFile) -> Header:
    name, header = f"{HEADER}.npy", None
    if name in archive.namelist() and archive.getinfo(name).file_size < LONGEST_HEADER:
        try:
            header = json.loads(str(_array(archive, name)))
        except json.JSONDecodeError:
            header = None
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise ValueError(
            f"{path} was not written by epdiff_lite.save: it has no header of ours. "
            "Open it with np.load"
        )
    version = header.get("version")
    if not isinstance(version, int) or version < 1:
        raise ValueError(f"{path} is damaged: its version is {version!r:.20}")
    if version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to {VERSION}: "
            "upgrade epdiff_lite"
        )
    return header


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """One member, once it is known to hold as many bytes as it claims."""
    member = archive.getinfo(name)
    with archive.open(member) as stream:
        try:
            is_first_version = npy.read_magic(stream) == (1, 0)
            read_header = (
                npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
            )
            shape, _, dtype = read_header(stream)
            claimed = stream.tell() + math.prod(shape) * dtype.itemsize
            if claimed != member.file_size or claimed > MOST_COMPRESSION * member.compress_size:
                raise ValueError(f"it does not hold an array of shape {shape}")
            stream.seek(0)
            return npy.read_array(stream, allow_pickle=False)
        except ValueError as error:
            raise zipfile.BadZipFile(f"{name}: {error}") from None

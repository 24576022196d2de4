"""Tell whether files have changed, by their contents and never by their times."""

import hashlib
from collections.abc import Iterable, Iterator
from pathlib import Path


def files_under(root: Path, *names: str) -> Iterator[Path]:
    """These files, and those in these folders, without caches and editors' hidden files."""
    for name in names:
        top = root / name
        for path in [top, *sorted(top.rglob("*"))]:
            inside = path.relative_to(top).parts
            is_litter = any(part.startswith(".") or part == "__pycache__" for part in inside)
            if path.is_file() and not is_litter:
                yield path


def of_texts(texts: Iterable[str]) -> str:
    """A hash of a sequence of texts."""
    return hashlib.sha256(repr(list(texts)).encode()).hexdigest()


def of_files(root: Path, paths: Iterable[Path]) -> str:
    """A hash of the contents of files, and of their names within `root`."""
    return of_texts(
        f"{path.relative_to(root).as_posix()} {hashlib.sha256(path.read_bytes()).hexdigest()}"
        for path in paths
    )

"""Files that are written all or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write beside `path` and then rename, so that a failure or a kill leaves the old file, or the whole new one."""
    if path.exists() and not path.is_file():  # a pipe or a device, which must stay what it is
        with path.open("wb") as file:
            yield file
        return
    path = path.resolve()
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            if path.exists():
                shutil.copymode(path, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def check_writable(path: Path) -> None:
    """Refuse a place where this file could not be written, in a directory that must exist."""
    if path.is_dir():
        raise ValueError(f"{path} is a directory, but a file name is needed")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: the directory {path.parent} does not exist")
    check_folder(path.parent, [], overwrite=True)


def check_folder(directory: Path, names: Iterable[str], overwrite: bool) -> None:
    """Refuse a place where these files could not be written, or would overwrite others."""
    existing = next(path for path in (directory.absolute(), *directory.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        kind = "a file" if existing.exists() else "a link that leads nowhere"
        raise NotADirectoryError(f"cannot write into {directory}: {existing} is {kind}")
    taken = [directory / name for name in names if os.path.lexists(directory / name)]
    if taken and not overwrite:
        listed = ", ".join(path.name for path in taken)
        raise FileExistsError(f"{directory} already holds {listed}; choose another directory, or overwrite")
    for path in [existing, *taken]:
        if path is not existing and path.is_dir():
            raise IsADirectoryError(f"cannot write {path}: it is a directory")
        if path.exists() and not (os.access(path, os.W_OK) and path.stat().st_mode & 0o222):
            raise PermissionError(f"cannot write into {directory}: {path} is read-only")


def write_folder(directory: Path, files: Mapping[str, bytes], stale: Iterable[str]) -> None:
    """Replace `files`, and remove those of `stale` that are not among them. After a failure, the old ones are back.

    The last of `files` leaves first and comes last, so even after a kill it never stands beside files of another set.
    """
    directory.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=directory) as scratch:
        for name, content in files.items():
            Path(scratch, name).write_bytes(content)
        old = [name for name in dict.fromkeys([*reversed(list(files)), *stale]) if os.path.lexists(directory / name)]
        moves = [(directory / name, Path(scratch, f"old-{name}")) for name in old]
        moves += [(Path(scratch, name), directory / name) for name in files]
        with ExitStack() as undo:
            for source, target in moves:
                source.replace(target)
                undo.callback(target.replace, source)
            undo.pop_all()

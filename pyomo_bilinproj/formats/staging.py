"""Put an output file in place only once it is whole, and keep what its path already is.

A plain file is replaced by a rename, so that a reader sees the old content or the new one. A
symbolic link is followed. Where a rename would change more than the content, as for a pipe, a
device or a file with several hard links, the finished content is copied into the file instead.
"""

from __future__ import annotations

import os
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_STANDARD_OUTPUTS = 1, 2


class OutputError(OSError):
    """An output could not be written. The message names the user's path, not a temporary one."""


def check_writable(target: Path) -> None:
    try:
        target.stat()
    except FileNotFoundError:
        is_writable = _is_writable_folder(_resolved(target).parent)
    except OSError:
        is_writable = False
    else:
        is_writable = not target.is_dir() and os.access(target, os.W_OK)
    if not is_writable:
        raise ValueError(
            f"cannot write {target}; name a writable file in a folder that exists and is writable"
        )


def identity(path: Path) -> object:
    """Return a value that is the same for all paths to one file, through links of either kind."""
    with suppress(OSError):
        status = path.stat()
        # Some file systems give no file a number.
        if status.st_ino:
            return status.st_dev, status.st_ino
    return _resolved(path)


def is_stream(target: Path) -> bool:
    """Whether a second write would follow the first instead of replacing it, as in a pipe."""
    return target.exists() and (not target.is_file() or _standard_output(target) is not None)


@contextmanager
def staged(target: Path) -> Iterator[Path]:
    """Give a path to write to. On success, all files in its folder go beside `target`."""
    parent = _resolved(target).parent
    # A rename works only within one file system.
    beside = parent if _is_writable_folder(parent) and not is_stream(target) else None
    try:
        with tempfile.TemporaryDirectory(dir=beside, prefix=".bilinproj-") as folder:
            yield Path(folder, target.name)
            for written in list(Path(folder).iterdir()):
                _deliver(written, target.with_name(written.name))
    except OutputError:
        raise
    except OSError as error:
        raise OutputError(f"cannot write {target}: {error.strerror or error}") from error


def _deliver(written: Path, target: Path) -> None:
    if not is_stream(target) and _try_rename(written, _resolved(target)):
        return
    content = written.read_bytes()
    # On a disk that is nearly full, this frees the space that the copy needs.
    written.unlink()
    # Opening /dev/stdout again would truncate a file to which the shell has redirected it.
    descriptor = _standard_output(target)
    with open(target if descriptor is None else os.dup(descriptor), "wb") as file:
        file.write(content)


def _try_rename(written: Path, target: Path) -> bool:
    """Rename, unless that fails or the target would lose a hard link, its owner or its mode."""
    try:
        if target.exists():
            old, new = target.stat(), written.stat()
            if old.st_nlink > 1 or not old.st_mode & stat.S_IWUSR:
                return False
            if (old.st_uid, old.st_gid) != (new.st_uid, new.st_gid):
                shutil.chown(written, old.st_uid, old.st_gid)
            # This copies access control lists too, but also the times, which must be new.
            shutil.copystat(target, written)
            os.utime(written)
        os.replace(written, target)
    except OSError:
        return False
    return True


def _standard_output(target: Path) -> int | None:
    """Return the descriptor of the standard output or error stream, if that is this file."""
    for descriptor in _STANDARD_OUTPUTS:
        with suppress(OSError):
            status = os.fstat(descriptor)
            if status.st_ino and os.path.samestat(status, target.stat()):
                return descriptor
    return None


def _resolved(path: Path) -> Path:
    # Path.resolve raises a RuntimeError for a loop of links.
    return Path(os.path.realpath(path))


def _is_writable_folder(folder: Path) -> bool:
    return folder.is_dir() and os.access(folder, os.W_OK)

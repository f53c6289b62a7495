"""Writing a file without risk to the one that it replaces, and reading a pickle back."""

import errno
import io
import os
import pickle
import stat
import uuid
from contextlib import suppress
from typing import IO, Any

from statsmodels.iolib.openfile import get_file_obj

from hazclust.exceptions import HazClustError

File = str | os.PathLike[str] | IO[bytes]

_HEADERS = [pickle.PROTO + bytes([protocol]) for protocol in range(2, pickle.HIGHEST_PROTOCOL + 1)]
_TEXT_HEADER = b"ccopy_reg\n"  # how protocols 0 and 1 begin an object


def write_bytes(content: bytes, file: File) -> None:
    """Write to a path or an open file. An older file stays as it is if that fails."""
    path = _local_path(file)
    # A pipe or a device cannot be replaced, only written to.
    if path is None or (os.path.exists(path) and not os.path.isfile(path)):
        with get_file_obj(path or _binary(file, "wb"), "wb") as stream:
            stream.write(content)
        return
    try:
        _write_file(os.path.realpath(path), content)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, path) from None  # not the temporary name


def read_pickle(file: File) -> Any:
    """Read from a path or an open file, with one message for whatever is not a whole pickle."""
    foreign = f"{getattr(file, 'name', file) if isinstance(file, io.IOBase) else file} is damaged"
    foreign += ", or was not written by save()"
    with get_file_obj(_local_path(file) or _binary(file, "rb"), "rb") as stream:
        try:
            # Taken as a pickle's instructions, plain text can import modules or fill the memory.
            header = stream.read(2)
            if header in _HEADERS:
                return pickle.load(stream)
            header += stream.read(len(_TEXT_HEADER) - 2)
            if header == _TEXT_HEADER:
                return pickle.loads(header + stream.read())
        except (HazClustError, OSError):
            raise
        except MemoryError as error:
            raise HazClustError(f"{foreign}, or is too large for the free memory.") from error
        except Exception as error:
            raise HazClustError(f"{foreign}.") from error
    raise HazClustError(f"{foreign}.")


def _local_path(file: File) -> str | None:
    """Give the path with ~ expanded, or None for an open file or a cloud path that opens itself."""
    is_remote = hasattr(file, "open") and "://" in str(file)
    if is_remote or not isinstance(file, str | os.PathLike):
        return None
    return os.path.expanduser(file)


def _binary(file: File, mode: str) -> File:
    if isinstance(file, io.TextIOBase):
        raise HazClustError(f'This file is open as text. Open it with mode "{mode}".')
    return file


def _write_file(path: str, content: bytes) -> None:
    try:
        old = os.stat(path)
    except FileNotFoundError:
        _replace(path, content, None)
        return
    os.close(os.open(path, os.O_WRONLY))  # renaming would get round a file's write protection
    try:
        _replace(path, content, old)
    except OSError as error:
        # The folder is closed to us, or the file is mounted on its own.
        if error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS, errno.EBUSY):
            raise
        _overwrite(path, content, old.st_size)


def _replace(path: str, content: bytes, old: os.stat_result | None) -> None:
    temporary = os.path.join(os.path.dirname(path), f".{uuid.uuid4().hex}.tmp")
    # The patients' rows must at no moment be open to more readers than the older file was.
    mode = 0o666 if old is None else 0o600
    try:
        with open(temporary, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if old is not None:
            _copy_access(old, temporary)
        os.replace(temporary, path)
    finally:
        with suppress(OSError):
            os.remove(temporary)


def _copy_access(old: os.stat_result, path: str) -> None:
    if hasattr(os, "chown"):
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.chown(path, owner, group)
    with suppress(OSError):  # some file systems have no permissions
        os.chmod(path, stat.S_IMODE(old.st_mode))


def _overwrite(path: str, content: bytes, old_size: int) -> None:
    """Write in place, claiming the extra space before any old byte is touched."""
    try:
        with open(path, "ab") as stream:
            stream.write(content[old_size:])
            stream.flush()
            os.fsync(stream.fileno())
    except BaseException:
        os.truncate(path, old_size)
        raise
    with open(path, "r+b") as stream:
        stream.write(content[:old_size])
        stream.truncate(len(content))

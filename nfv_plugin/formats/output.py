"""Writing files: whole or not at all, and owned by the user who ran sudo."""

from __future__ import annotations

import contextlib
import os
import secrets
import stat
from collections.abc import Iterator
from pathlib import Path

from nfv_plugin.errors import InputError

StrPath = str | os.PathLike[str]


def check_writable(path: StrPath) -> None:
    """Refuse an output path before the work starts, not after it."""
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise InputError(f"{path} is a folder; name a file to write")
    if _is_stream(path):
        return
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {target.parent}; create it first")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"cannot write {path}: {target.parent} is not writable; choose another folder")


def write_atomically(path: StrPath, content: str | bytes) -> None:
    """Replace a file in one step. Text is written as UTF-8."""
    check_writable(path)
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    with _explained(path):
        if _is_stream(path):
            Path(path).write_bytes(data)
            return
        target = Path(os.path.realpath(path))
        draft = target.with_name(f".nfvplace-{secrets.token_hex(6)}.tmp")
        try:
            with draft.open("xb") as file:
                file.write(data)
                file.flush()
                if target.exists():
                    os.chmod(draft, stat.S_IMODE(target.stat().st_mode))
                give_to_sudo_user(draft)
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def make_folder(path: StrPath) -> Path:
    """Create an output folder and its missing parents."""
    folder = Path(path)
    with _explained(path):
        for each in (*reversed(folder.parents), folder):
            if not each.is_dir():
                each.mkdir()
                give_to_sudo_user(each)
    return folder


def give_to_sudo_user(path: StrPath) -> None:
    """Under sudo, hand a file that this run made to the person behind it."""
    user, group = os.environ.get("SUDO_UID", ""), os.environ.get("SUDO_GID", "")
    if user.isdecimal() and group.isdecimal() and os.geteuid() == 0:
        # Some file systems have no owners; the file is still worth having.
        with contextlib.suppress(OSError):
            os.chown(path, int(user), int(group), follow_symlinks=False)


def _is_stream(path: StrPath) -> bool:
    """A device or a pipe, such as /dev/stdout, must be written to, never replaced."""
    return os.path.exists(path) and not os.path.isfile(path)


@contextlib.contextmanager
def _explained(path: StrPath) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another place") from error

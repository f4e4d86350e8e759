"""Where compiled code is kept. Its files are executable, so nobody else may be able to swap one."""

import hashlib
import logging
import os
import stat
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

PACKAGE = Path(__file__).resolve().parents[1]

# These override the umask, since a container's image is built by one user and run by another.
_FOLDER_MODE, _FILE_MODE = 0o755, 0o644
_MOST_LINKS = 40  # as in Linux, beyond which a path is taken for a loop

log = logging.getLogger("icpreg.jit")


class Folder(NamedTuple):
    path: Path
    named: bool  # by ICPREG_CACHE_DIR, with which the user vouches for it
    writable: bool

    def read(self, name: str) -> bytes:
        if not self.named and (exposed := exposed_part(self.path / name)):
            raise PermissionError(f"another user can change {exposed}")
        return (self.path / name).read_bytes()

    def write(self, name: str, content: bytes) -> None:
        """The file appears whole or not at all. Windows refuses while another run reads it."""
        descriptor, draft = tempfile.mkstemp(dir=self.path)
        try:
            with open(descriptor, "wb") as file:  # noqa: PTH123
                file.write(content)
            Path(draft).chmod(_FILE_MODE)
            Path(draft).replace(self.path / name)
        finally:
            Path(draft).unlink(missing_ok=True)


@cache
def cache_folders() -> list[Folder]:
    """$ICPREG_CACHE_DIR, the user's cache and the temporary folder, until one is writable."""
    chosen = os.environ.get("ICPREG_CACHE_DIR")
    roots = [(Path(chosen), True)] if chosen else []
    with suppress(RuntimeError):
        home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        roots.append((Path(home, "icpreg"), False))
    with suppress(OSError):
        user = os.geteuid() if hasattr(os, "geteuid") else 0
        roots.append((Path(tempfile.gettempdir(), f"icpreg-{user}"), False))
    folders = []
    for root, named in roots:
        with suppress(OSError):
            path = root.absolute() / digest(f"{PACKAGE} {sys.version}")
            if exposed := _make(path, named):
                log.warning(
                    "The cache in %s is not used: another user can change %s", root, exposed
                )
                continue
            folders.append(Folder(path, named, _is_writable(path)))
            if folders[-1].writable:
                return folders
    if not folders:
        log.warning("No folder can hold compiled code, so each run compiles. Set ICPREG_CACHE_DIR.")
    return folders


def writable_folder() -> Folder | None:
    return next((folder for folder in cache_folders() if folder.writable), None)


def exposed_part(path: Path) -> Path | None:
    """The first folder, link or file on the way to an absolute path that another user can change.

    Root does not count. Windows has access lists in place of these modes, and is not checked.
    """
    if not hasattr(os, "geteuid"):
        return None
    here, pending, links = Path(), list(reversed(path.parts)), 0
    while pending:
        part = pending.pop()
        here = here.parent if part == ".." else here / part
        try:
            status = here.lstat()
        except FileNotFoundError:
            return None
        if status.st_uid not in (0, os.geteuid()) or links > _MOST_LINKS:
            return here
        if stat.S_ISLNK(status.st_mode):
            pending += reversed(here.readlink().parts)
            here, links = here.parent, links + 1
        # In a sticky folder such as /tmp, others can add names but not replace ours.
        elif _others_can_write(here, status) and not (pending and status.st_mode & stat.S_ISVTX):
            return here
    return None


def digest(text: str) -> str:
    return hashlib.sha1(text.encode(errors="replace")).hexdigest()[:16]


def _make(path: Path, named: bool) -> Path | None:
    """Make a folder and its parents, or return the part of its path that is exposed."""
    for folder in reversed((path, *path.parents)):
        if not folder.is_dir():
            if not named and (exposed := exposed_part(path)):
                return exposed
            with suppress(FileExistsError):
                # A new ~/.cache will hold other programs' files too, which are private.
                is_ours = named or folder in (path, path.parent)
                folder.mkdir(0o700)
                folder.chmod(_FOLDER_MODE if is_ours else 0o700)
    if not path.is_dir():
        raise NotADirectoryError(path)
    return None if named else exposed_part(path)


def _is_writable(folder: Path) -> bool:
    """Try to write a file, since `os.access` knows nothing of Windows' access lists."""
    probe = folder / f"probe-{os.urandom(6).hex()}"
    try:
        probe.touch(_FILE_MODE)
        probe.unlink()
    except OSError:
        return False
    return True


def _others_can_write(path: Path, status: os.stat_result) -> bool:
    if status.st_mode & stat.S_IWGRP and not status.st_mode & stat.S_IWOTH:
        # Where a file has an access list, the group's bits stand for everyone on it.
        lists = os.listxattr(path) if hasattr(os, "listxattr") else []
        return "system.posix_acl_access" in lists or not _is_own_group(status.st_gid)
    return bool(status.st_mode & stat.S_IWOTH)


@cache
def _is_own_group(number: int) -> bool:
    """Ubuntu and Fedora give each user a group of their own, and let it write by default."""
    import grp
    import pwd

    try:
        user, group = pwd.getpwuid(os.geteuid()), grp.getgrgid(number)
    except KeyError:
        return False
    members = {group.gr_name, *group.gr_mem}
    members |= {other.pw_name for other in pwd.getpwall() if other.pw_gid == number}
    return members <= {user.pw_name, "root"}

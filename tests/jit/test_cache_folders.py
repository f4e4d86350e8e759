"""Which folders may hold compiled code, and who can read it there."""

import grp
import os
import pwd
import stat
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest

from icpreg.jit import cache_folders as module
from icpreg.jit.cache_folders import exposed_part

STRANGER = 54321
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")


@pytest.fixture
def folders(tmp_path, monkeypatch):
    """The folders that a new process would choose, with `home` and `tmp` in the test's folder."""
    (tmp_path / "tmp").mkdir()
    monkeypatch.delenv("ICPREG_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home" / "cache"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    return module.cache_folders.__wrapped__


def places(found, tmp_path):
    return [folder.path.relative_to(tmp_path).parts[0] for folder in found]


def open_to_all(path):
    path.chmod(0o777)


def give_away(path):
    os.chown(path, STRANGER, -1)


def open_to_a_group(path):
    os.chown(path, -1, STRANGER)
    path.chmod(0o775)


EXPOSURES = [open_to_all, *(pytest.param(f, marks=as_root) for f in (give_away, open_to_a_group))]


@pytest.mark.parametrize("expose", EXPOSURES)
@pytest.mark.parametrize("level", range(4))
def test_one_exposed_level_rules_a_folder_out(folders, tmp_path, caplog, expose, level):
    (usual,) = folders()
    exposed = (usual.path / "entry").parents[level]
    expose(exposed)
    assert places(folders(), tmp_path) == ["tmp"]
    assert caplog.messages[0].endswith(f"another user can change {exposed}")


@pytest.mark.parametrize("expose", EXPOSURES)
def test_an_exposed_entry_is_not_read(folders, expose):
    (folder,) = folders()
    folder.write("entry", b"code")
    assert folder.read("entry") == b"code"
    expose(folder.path / "entry")
    with pytest.raises(PermissionError):
        folder.read("entry")


def test_links_are_followed_and_each_place_on_the_way_counts(tmp_path):
    for name in ("safe", "open"):
        (tmp_path / name).mkdir(0o755)
    (tmp_path / "open" / "back").symlink_to("../safe")
    (tmp_path / "indirect").symlink_to(tmp_path / "open" / "back")
    (tmp_path / "loop").symlink_to("loop")
    assert exposed_part(tmp_path / "indirect" / "entry") is None
    open_to_all(tmp_path / "open")
    assert exposed_part(tmp_path / "indirect" / "entry") == tmp_path / "open"
    assert exposed_part(tmp_path / "loop") == tmp_path / "loop"


def test_a_sticky_folder_may_hold_the_cache_but_not_be_it(folders, tmp_path):
    (usual,) = folders()
    (tmp_path / "home").chmod(0o1777)
    assert folders() == [usual]
    usual.path.chmod(0o1777)
    assert places(folders(), tmp_path) == ["tmp"]


@as_root
def test_a_strangers_link_in_a_sticky_folder_is_not_followed(folders, tmp_path):
    (tmp_path / "target").mkdir()
    (tmp_path / "home").symlink_to("target")
    os.lchown(tmp_path / "home", STRANGER, -1)
    tmp_path.chmod(0o1777)
    assert places(folders(), tmp_path) == ["tmp"]
    assert not list((tmp_path / "target").iterdir())


@pytest.mark.parametrize(
    ("group", "members", "bobs_group", "private"),
    [
        ("ann", [], 8, True),
        ("staff", [], 8, False),
        ("ann", ["bob"], 8, False),
        ("ann", [], 7, False),
    ],
)
def test_only_a_group_of_ones_own_may_write(monkeypatch, group, members, bobs_group, private):
    monkeypatch.setattr(pwd, "getpwuid", lambda _: SimpleNamespace(pw_name="ann"))
    monkeypatch.setattr(
        pwd, "getpwall", lambda: [SimpleNamespace(pw_name="bob", pw_gid=bobs_group)]
    )
    monkeypatch.setattr(grp, "getgrgid", lambda _: SimpleNamespace(gr_name=group, gr_mem=members))
    assert module._is_own_group.__wrapped__(7) == private


def test_the_named_folder_is_trusted(folders, tmp_path, monkeypatch):
    monkeypatch.setenv("ICPREG_CACHE_DIR", str(tmp_path / "named"))
    (named,) = folders()
    named.write("entry", b"code")
    open_to_all(named.path)
    assert folders()[0].read("entry") == b"code"


def test_everyone_can_read_the_cache_whatever_the_umask(folders, tmp_path, monkeypatch):
    monkeypatch.setenv("ICPREG_CACHE_DIR", str(tmp_path / "opt" / "named"))
    for umask in (0o077, 0):
        before = os.umask(umask)
        try:
            folders()[0].write("entry", b"code")
        finally:
            os.umask(before)
        modes = {(p.is_dir(), stat.S_IMODE(p.stat().st_mode)) for p in tmp_path.glob("opt/**/*")}
        assert modes == {(True, 0o755), (False, 0o644)}


def test_a_read_only_cache_is_read_and_the_next_is_written(folders, tmp_path, monkeypatch):
    monkeypatch.setenv("ICPREG_CACHE_DIR", str(tmp_path / "image"))
    monkeypatch.setattr(module, "_is_writable", lambda path: path.parent.name != "image")
    assert places(folders(), tmp_path) == ["image", "home"]


def test_on_windows_an_entry_in_use_stays_and_leaves_no_draft(folders, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.delattr(os, "geteuid")
    (folder,) = folders()
    folder.write("entry", b"old")
    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(PermissionError):
        folder.write("entry", b"new")
    assert [folder.read(path.name) for path in folder.path.iterdir()] == [b"old"]

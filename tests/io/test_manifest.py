"""Outputs are known by their content, also after a kill, a copy or damage to the manifest."""

import hashlib
import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from icpreg import FileError
from icpreg.io import checksums, manifest
from icpreg.io.files import atomic_write, remove_outputs
from icpreg.io.manifest import HIDDEN, VISIBLE, read_manifest
from icpreg.io.ownership import Results, protecting


def write(path, text, **rules):
    with protecting(**rules), atomic_write(path) as draft:
        draft.write_text(text)


def test_an_output_keeps_its_true_time_and_is_listed_with_its_checksum(tmp_path):
    (tmp_path / "input").touch()
    write(tmp_path / "a", "text")
    assert (tmp_path / "a").stat().st_mtime_ns >= (tmp_path / "input").stat().st_mtime_ns
    entry = {"by": "", "sha256": hashlib.sha256(b"text").hexdigest()}
    assert json.loads((tmp_path / HIDDEN).read_text()) == {"version": 1, "files": {"a": entry}}
    assert {path.name for path in tmp_path.iterdir()} == {"input", "a", HIDDEN}


def test_a_program_that_writes_a_file_gets_no_manifest(tmp_path):
    with atomic_write(tmp_path / "a") as draft:
        draft.write_text("text")
    assert list(tmp_path.iterdir()) == [tmp_path / "a"]


@pytest.mark.parametrize("large", [False, True])
def test_a_copy_is_known_and_a_change_with_the_same_size_and_time_is_not(
    tmp_path, monkeypatch, large
):
    monkeypatch.setattr(checksums, "_LARGE", 1 if large else 1 << 26)
    (tmp_path / "first").mkdir()
    write(tmp_path / "first/a", "x" * 20_000)
    file = shutil.copytree(tmp_path / "first", tmp_path / "copy", copy_function=shutil.copy) / "a"
    write(file, "y" * 20_000)
    before = file.stat()
    file.write_text("y" * 10_000 + "z" + "y" * 9999)
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(FileError, match="has been changed"):
        write(file, "new")


@pytest.mark.parametrize("renames", [1, 2])
def test_a_kill_between_the_manifest_and_the_output_leaves_it_known(tmp_path, monkeypatch, renames):
    write(tmp_path / "a", "old")
    real, left = Path.replace, []

    def replace(draft, target):
        if not left:
            raise KeyboardInterrupt
        return real(draft, target), left.pop()

    for text in ("new", "newer"):
        left[:] = range(renames)
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Path, "replace", replace)
            write(tmp_path / "a", text)
    write(tmp_path / "a", "last")
    assert "previous" not in read_manifest(tmp_path / HIDDEN)["a"]


def test_writers_at_once_are_all_listed(tmp_path):
    names = [str(number) for number in range(40)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda name: write(tmp_path / name, name), names))
    assert read_manifest(tmp_path / HIDDEN).keys() == set(names)


@pytest.mark.parametrize(
    "content",
    [
        "",
        "[1]",
        '{"version": "1"}',
        '{"version": 1, "files": []}',
        '{"version": 1, "files": {"a": 1}}',
        '{"version": 1, "files": {"a": {"sha256": 1, "first_bytes": "x", "previous": 3}}}',
    ],
)
def test_a_damaged_manifest_lists_nothing(tmp_path, content):
    write(tmp_path / "a", "old")
    (tmp_path / HIDDEN).write_text(content)
    with pytest.raises(FileError, match="give --overwrite"):
        write(tmp_path / "a", "new")
    write(tmp_path / "a", "new", overwrite=True)
    write(tmp_path / "a", "newer")


def test_a_newer_manifest_is_left_alone(tmp_path):
    (tmp_path / VISIBLE).write_text(newer := '{"version": 2}')
    with pytest.raises(FileError, match="newer icpreg"):
        write(tmp_path / "a", "text", results=Results(tmp_path, "align"))
    with pytest.raises(FileError, match="list of outputs"):
        write(tmp_path / VISIBLE, "text", overwrite=True)
    assert (tmp_path / VISIBLE).read_text() == newer


def test_a_named_output_is_written_even_if_it_cannot_be_listed(tmp_path, monkeypatch, caplog):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(manifest, "_write", refuse)
    write(tmp_path / "a", "text")
    assert (tmp_path / "a").read_text() == "text" and "will need --overwrite" in caplog.text


def test_a_result_belongs_to_one_command_but_the_user_may_name_it(tmp_path):
    align, batch = Results(tmp_path, "align"), Results(tmp_path, "batch")
    write(tmp_path / "a", "result", results=align)
    with pytest.raises(FileError, match="move or delete"):
        write(tmp_path / "a", "other", results=batch, overwrite=True)
    write(tmp_path / "a", "named")
    with protecting(results=align), pytest.raises(FileError, match="move or delete"):
        remove_outputs([tmp_path / "a"])
    assert (tmp_path / "a").read_text() == "named"


def test_the_buffers_of_a_gltf_are_inputs_too(tmp_path):
    (tmp_path / "a.gltf").write_text('{"buffers": [{"uri": "a%20b.bin"}]}')
    (tmp_path / "a b.bin").write_text("points")
    with pytest.raises(FileError, match="already an input"):
        write(tmp_path / "a b.bin", "text", inputs=[tmp_path / "a.gltf"], overwrite=True)

"""Text is written with the digits that Python would give, and long work shows progress."""

import threading
from contextlib import contextmanager

import numpy as np
import pytest
from cloud_files import rich_cloud

from icpreg import read_cloud, write_cloud
from icpreg.io import progress
from icpreg.io.text import writing
from icpreg.io.text.shortest import spell_rows
from icpreg_cli import file_progress, terminal

RNG = np.random.default_rng(0)


def words(values):
    return spell_rows([values], " ").decode().split()


def test_doubles_are_spelt_as_python_spells_them():
    powers = np.r_[2.0 ** np.arange(-1074, 1024), [float(f"1e{n}") for n in range(-323, 309)]]
    values = np.concatenate(
        [
            RNG.integers(0, 2**64, 30_000, np.uint64).view(np.float64),
            np.arange(500, dtype=np.uint64).view(np.float64),
            *(powers, np.nextafter(powers, 0), np.nextafter(powers, np.inf)),
            RNG.normal(0, 100, 5000).round(3),
            RNG.integers(0, 2**53, 5000) / 8,  # often halfway between two decimals
            [-0.0, np.inf, -np.inf, np.nan],
        ]
    )
    assert words(values) == list(map(repr, values.tolist()))


def test_singles_have_numpys_digits_and_integers_their_own():
    bits = np.r_[RNG.integers(0, 2**32, 20_000), np.arange(255) << 23].astype(np.uint32)
    singles = bits.view(np.float32)
    assert np.array_equal(np.array(words(singles), float), singles.astype(str).astype(float), True)
    for kind in ("i1", "u1", ">i4", "i8", "u8"):
        limits = np.iinfo(kind)
        values = np.array([limits.min, limits.max, 0, 9, 10, 100], kind)
        assert words(values) == list(map(str, values.tolist()))


@pytest.mark.parametrize("suffix", ["csv", "xyz", "pts"])
def test_large_and_small_files_are_written_alike(tmp_path, monkeypatch, suffix):
    cloud = rich_cloud(200)
    cloud.fields = {"code": np.array(["kerb", "a b"] * 100, object)} | cloud.fields
    write_cloud(tmp_path / f"a.{suffix}", cloud)
    monkeypatch.setattr(writing, "_WORTH_COMPILING", 0)
    write_cloud(tmp_path / f"b.{suffix}", cloud)
    assert (tmp_path / f"a.{suffix}").read_bytes() == (tmp_path / f"b.{suffix}").read_bytes()


@pytest.mark.parametrize("suffix", ["xyz", "ply", "pcd"])
def test_reading_and_writing_say_how_far_they_are(tmp_path, suffix):
    path, shares = tmp_path / f"a.{suffix}", {}

    @contextmanager
    def watcher(activity):
        yield
        shares[activity.label] = activity.share

    with progress.watched_by(watcher):
        write_cloud(path, RNG.normal(size=(70_000, 3)))
        read_cloud(path)
    assert list(shares) == [f"Writing {path}", f"Reading {path}"]
    assert all(0.9 < share <= 1 for share in shares.values())


def test_only_long_work_is_shown(monkeypatch):
    lines, shown = [], threading.Event()
    monkeypatch.setattr(terminal, "say", lambda line: (lines.append(line), shown.set()))
    with progress.watched_by(file_progress.in_lines):
        monkeypatch.setattr(file_progress, "_IN_A_LOG", (600, 600))
        with progress.activity("Reading quick.xyz"):
            pass
        monkeypatch.setattr(file_progress, "_IN_A_LOG", (0, 0.01))
        with progress.activity("Reading slow.xyz"):
            progress.advance(1, 4)
            for _ in range(2):  # the first line may have come before the share was known
                shown.clear()
                assert shown.wait(60)
    assert lines[-1].startswith("Reading slow.xyz: 25% after") and "quick" not in lines[0]

import csv
import json

import numpy as np
import pytest
from worker_jobs import local_cluster

from icpreg import FileError
from icpreg.io.documents.pair_lists import read_pairs
from icpreg.runs.batch import run_batch
from icpreg.runs.simulate import write_pair
from icpreg.workers.dispatch import Workers
from icpreg.workers.tasks import ignore_progress

ROWS = ["a/source.ply,a/target.ply", "b é\\source.ply,b é\\target.ply"]


@pytest.fixture
def listing(tmp_path):
    for seed, name in enumerate(["a", "b é"]):
        write_pair(tmp_path / name, False, seed=seed, points=4000, overlap=1.0, angle=15)
    (tmp_path / "pairs.csv").write_text("\n".join(["source,target", *ROWS]), encoding="utf-8")
    return tmp_path / "pairs.csv"


def batch(listing, overwrite=False, report=ignore_progress, workers=None, **options):
    table = listing.with_name("out.csv")
    return run_batch(listing, table, options, workers or Workers(), overwrite, report)


def test_the_command_marks_bad_pairs_and_keeps_text_as_text(cli, listing):
    rows = [f"{ROWS[0]},[red]a,a/T_target_source.txt", ROWS[1], "=1+1.ply,a/target.ply", "a.ply"]
    listing.write_text("\n".join(["Source,Target,name,init", *rows]), encoding="utf-16")
    run = cli("batch", listing, "--jobs", 2)
    assert (
        run.returncode == 1
        and "[red]a" in run.stdout
        and "2 ok, 0 doubtful, 2 failed" in run.stdout
    )
    text = listing.with_name("pairs_results.csv").read_text(encoding="utf-8")
    table = list(csv.DictReader(text.splitlines()))
    for row, name in zip(table, ["a", "b é"], strict=False):
        found = [[float(row[f"T{i}{j}"]) for j in range(4)] for i in range(3)]
        truth = np.loadtxt(listing.parent / name / "T_target_source.txt")
        np.testing.assert_allclose(found, truth[:3], atol=0.01)
    assert [row["ok"] for row in table] == ["true", "true", "false", "false"]
    assert table[2]["source"] == "'=1+1.ply" and "no such file" in table[2]["message"]
    assert "line 5" in table[3]["message"] and table[3]["T00"] == ""
    assert json.loads(cli("batch", listing, "--json").stdout)["kept"] == 2


def test_an_interrupted_batch_continues(listing):
    def interrupt(name, done, total):
        if done == 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        batch(listing, report=interrupt)
    with listing.with_name("out.csv.journal").open("a") as journal:
        journal.write('{"key": ["cut o')
    resumed, whole = batch(listing), batch(listing, overwrite=True)
    assert resumed.ok and (resumed.kept, whole.kept) == (1, 0)
    assert [p.T_target_source for p in resumed.pairs] == [p.T_target_source for p in whole.pairs]


def test_changes_are_noticed(listing):
    batch(listing, solver="svd")
    with pytest.raises(FileError, match='solver was "svd", is now "horn"'):
        batch(listing, solver="horn")
    write_pair(listing.parent / "a", True, seed=5, points=4000)
    assert batch(listing, solver="svd").kept == 1
    listing.write_text(ROWS[0])
    with pytest.raises(FileError, match="pairs not in this list"):
        batch(listing, solver="svd")


def test_other_files_are_not_overwritten(listing):
    listing.with_name("out.csv").write_text("mine")
    for overwrite in (False, True):
        with pytest.raises(FileError, match="icpreg did not write it"):
            batch(listing, overwrite)
    with pytest.raises(FileError, match="is the list of pairs"):
        run_batch(listing, listing, {}, Workers(), True, ignore_progress)
    assert listing.with_name("out.csv").read_text() == "mine"


def test_a_cluster_gives_the_same_transforms(listing):
    with local_cluster(listing.parent, threads=2) as cluster:
        remote = batch(listing, workers=Workers(scheduler=cluster.scheduler_address))
    local = batch(listing, overwrite=True)
    assert remote.ok
    assert [p.T_target_source for p in remote.pairs] == [p.T_target_source for p in local.pairs]


@pytest.mark.parametrize(
    "content",
    [
        "é 1.ply,b.PLY\n".encode(),
        'Paare für Montag\r\n\r\n"TARGET";note;"Source"\r\nb.PLY;1,5;é 1.ply\r\n;;\r\n'.encode(
            "cp1252"
        ),
        "1\n# a comment\nsource\ttarget\né 1.ply\tb.PLY\n".encode("utf-8-sig"),
        '"é 1.ply" b.PLY\n'.encode(),
    ],
)
def test_lists_as_people_save_them(tmp_path, content, caplog):
    (tmp_path / "pairs.csv").write_bytes(content)
    assert [pair[1:3] for pair in read_pairs(tmp_path / "pairs.csv")] == [("é 1.ply", "b.PLY")]
    assert ("not UTF-8" in caplog.text) == content.startswith(b"Paare")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "lists no pairs"),
        ("fixed,moving\na.ply,b.ply\n", "line 1: name the columns"),
        ("source,target\na,1.ply,b.ply\n", "line 2 has more than 2 cells"),
    ],
)
def test_bad_lists_are_explained(tmp_path, text, cause):
    (tmp_path / "pairs.csv").write_text(text)
    with pytest.raises(FileError, match=cause):
        read_pairs(tmp_path / "pairs.csv")

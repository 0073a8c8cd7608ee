"""Outputs are whole: every file, the journal of a sweep, and the cache that may fail."""

import json
import os
import stat
import subprocess
import sys

import pytest

import skerry as sk
from skerry.app.sweeps import journal
from skerry.model import output
from skerry.model.files.data import content

MODEL = "two-deme theta=0.8 alpha1=1 alpha2=-1 N=4"
SWEEP = f"sweep {MODEL} --x0 0.5 --over s=0:0.3:4 --with exact -o out.csv"
WRITERS = {
    "out.png": f"draw {MODEL} s=0 -o",
    "out.toml": f"save {MODEL} -o",
    "out.csv": f"simulate {MODEL} s=0 --x0 0.5 --runs 2000 --csv",
    "out.tex": f"derive {MODEL} --latex",
    "out.py": f"export {MODEL} -o",
}
on_unix = pytest.mark.skipif(os.name != "posix", reason="permissions and limits are those of Unix")


def under_a_limit(command, kilobytes, folder, **environment):
    """No file that the command writes can grow beyond the limit, as on a disk that fills up."""
    limit = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({kilobytes * 1024},) * 2)"
    program = [sys.executable, "-c", f"{limit}; from skerry.app.cli import main; main()", *command.split()]
    return subprocess.run(program, cwd=folder, env=os.environ | environment, capture_output=True, text=True)


@on_unix
@pytest.mark.parametrize("name", WRITERS)
def test_an_output_keeps_the_permissions_of_what_it_replaces(name, skerry, tmp_path):
    (tmp_path / name).touch(0o600)
    skerry(WRITERS[name], name)
    found = (tmp_path / name).stat()
    assert (stat.S_IMODE(found.st_mode), found.st_size > 0, os.listdir(tmp_path)) == (0o600, True, [name])


@pytest.mark.parametrize("name", WRITERS)
def test_a_path_that_cannot_be_written_is_named_before_the_model_is_read(name, skerry):
    for path in (f"nowhere/{name}", "long" * 100 + name):
        assert f"cannot write {path}" in skerry(WRITERS[name].replace("N=4", "N=-4"), path, status=2).output


@pytest.mark.slow
@on_unix
def test_a_picture_survives_a_write_that_fails(tmp_path):
    (tmp_path / "out.png").write_bytes(old := bytes(9_000))
    done = under_a_limit(f"{WRITERS['out.png']} out.png", 4, tmp_path)
    assert (done.returncode, "cannot write out.png" in done.stderr) == (2, True)
    assert ((tmp_path / "out.png").read_bytes(), os.listdir(tmp_path)) == (old, ["out.png"])


@pytest.mark.slow
@on_unix
def test_results_are_shown_though_neither_the_cache_nor_their_file_can_be_written(tmp_path):
    caches = dict.fromkeys(("SKERRY_CACHE", "NUMBA_CACHE_DIR"), str(tmp_path / "cache"))
    done = under_a_limit(f"{WRITERS['out.csv']} out.csv --json", 8, tmp_path, **caches)
    assert (json.loads(done.stdout)["runs"], "cannot write out.csv" in done.stderr) == (2000, True)


def test_a_model_is_not_saved_if_it_could_not_be_opened(tmp_path, monkeypatch):
    monkeypatch.setattr(content, "MAX_BYTES", 100)
    (tmp_path / "kept.toml").write_text("old")
    with pytest.raises(sk.SkerryError, match="too large to open again"):
        sk.save(sk.Model([[0.9, 0.2], [0.1, 0.8]]), tmp_path / "kept.toml")
    assert (tmp_path / "kept.toml").read_text() == "old"


def test_a_link_is_followed(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "target")
    output.write(tmp_path / "link", "text")
    assert ((tmp_path / "link").is_symlink(), (tmp_path / "target").read_text()) == (True, "text")


def test_a_second_sweep_is_refused_while_the_first_has_the_journal(skerry, tmp_path):
    with journal.locked(tmp_path / "out.csv.jsonl"):
        assert "another sweep is writing out.csv.jsonl" in skerry(SWEEP, status=2).output
        assert "another sweep" in skerry(SWEEP, status=2).output  # so the refusal has left the lock alone
    skerry(SWEEP)
    assert sorted(os.listdir(tmp_path)) == ["out.csv", "out.csv.jsonl"]


DAMAGE = {
    "cut short": lambda line: line[:30],
    "zeros": lambda line: "\0" * len(line),
    "a key": lambda line: line.replace("exact_T", "exact_U"),
    "its number": lambda line: line.replace('"point": 1', '"point": 71'),
    "a stranger's row": lambda line: line + "\n" + line.replace('"exact_Q": 0.', '"exact_Q": 0.1'),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_line_costs_only_its_point(damage, skerry, tmp_path):
    whole, path = skerry(f"{SWEEP} --json").json["rows"], tmp_path / "out.csv.jsonl"
    lines = path.read_text().splitlines()
    path.write_text("\n".join([*lines[:2], DAMAGE[damage](lines[2]), *lines[3:], ""]))
    opened = sk.load_sweep(path)
    assert (list(opened.rows), "damaged on line" in opened.warnings[-1]) == ([whole[0], *whole[2:]], True)
    assert skerry(f"{SWEEP} --json").json["rows"] == whole == list(sk.load_sweep(path).rows)
    assert sk.load_sweep(path).warnings == ()


def test_a_dataset_keeps_the_warnings():
    swept = sk.sweep(sk.one_deme(alpha=1, N=100), 0.01, over={"s": [0, 0.5]}, method="paper")
    dataset = swept.to_xarray()
    assert dataset["warnings"].values.tolist() == [row["warnings"] for row in swept.rows] != ["", ""]
    assert dataset.attrs["warnings"].splitlines() == list(swept.warnings)

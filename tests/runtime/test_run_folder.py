import errno
import itertools
import json
import logging
import os
import threading
import time
import warnings
from contextlib import suppress

import pytest

from gwaslearner import InputError
from gwaslearner.errors import warn
from gwaslearner.runtime.atomic import atomic_path, write_if_changed
from gwaslearner.runtime.run_folder import open_run_folder, read_run

FIRST = {"model": {"fits/a": "1", "fits/old/b": "1"}, "report": {"report.html": "1", "tables/t": "1"}}
SECOND = {"model": {"fits/a": "2", "fits/c": "2"}, "report": {"report.html": "2", "tables/t": "2"}}


def run(path, stages):
    """Publish stages of files, and return the names of those that had to be written. An error is raised."""
    done = []

    def write(name, folder):
        done.append(name)
        for file, content in stages[name].items():
            if isinstance(content, BaseException):
                raise content
            write_if_changed(folder / file, content.encode())

    with open_run_folder(path) as held:
        for name, files in stages.items():
            held.stage(name, files.__repr__, lambda folder, name=name: write(name, folder), base=path)
        held.publish({})
    return done


def visible(path):
    files = {file.relative_to(path).as_posix(): file for file in path.rglob("*") if file.is_file()}
    return {name: file.read_text() for name, file in files.items() if not name.startswith((".", "manifest"))}


def flat(stages):
    return {name: content for files in stages.values() for name, content in files.items()}


def test_new_results_replace_the_old_and_spare_the_users_files(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    run(tmp_path, FIRST)
    (tmp_path / "tables" / "mine.tsv").write_text("mine")
    run(tmp_path, SECOND)
    assert visible(tmp_path) == flat(SECOND) | {"notes.txt": "mine", "tables/mine.tsv": "mine"}
    assert not (tmp_path / "fits" / "old").exists()
    assert [path.name for path in (tmp_path / ".gwaslearner").iterdir()] in ([], ["lock"])


def test_only_missing_or_damaged_stages_are_redone_even_after_a_move(tmp_path):
    run(tmp_path / "a", FIRST)
    moved = (tmp_path / "a").rename(tmp_path / "b")
    assert run(moved, FIRST) == []
    (moved / "tables" / "t").unlink()
    assert run(moved, FIRST) == ["report"]
    (moved / "fits" / "a").write_text("")
    with pytest.raises(InputError, match="model stage's files are missing or changed"):
        read_run(moved, "model")
    assert run(moved, FIRST) == ["model"]
    (moved / "manifest.json").write_text("{")
    assert run(moved, FIRST) == ["model", "report"]
    assert visible(moved) == flat(FIRST)


def test_a_full_disk_keeps_the_earlier_results_and_the_finished_stages(tmp_path):
    run(tmp_path, FIRST)
    manifest = read_run(tmp_path)
    full = OSError(errno.ENOSPC, "No space left on device", str(tmp_path / ".gwaslearner/report/tables/t"))
    with pytest.raises(OSError, match=str(tmp_path / "tables" / "t")):
        run(tmp_path, SECOND | {"report": {"report.html": "2", "tables/t": full}})
    assert (visible(tmp_path), read_run(tmp_path)) == (flat(FIRST), manifest)
    assert run(tmp_path, SECOND) == ["report"]
    assert visible(tmp_path) == flat(SECOND)


def test_a_failed_runs_stages_do_not_enter_a_later_run(tmp_path):
    run(tmp_path, FIRST)
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, SECOND | {"report": {"report.html": KeyboardInterrupt()}})
    assert run(tmp_path, FIRST) == []
    assert visible(tmp_path) == flat(FIRST)


class Killed(BaseException):
    pass


@pytest.mark.parametrize("then", [FIRST, SECOND])
def test_death_at_any_step_leaves_nothing_mixed_and_resumes(tmp_path, monkeypatch, then):
    def mortal(function, calls, last):
        def call(*arguments, **options):
            if next(calls) >= last:
                raise Killed
            return function(*arguments, **options)

        return call

    for last in itertools.count():
        folder = tmp_path / str(last)
        run(folder, FIRST)
        with monkeypatch.context() as patch:
            calls = itertools.count()
            for name in ("replace", "rename", "unlink", "rmdir"):
                patch.setattr(os, name, mortal(getattr(os, name), calls, last))
            try:
                run(folder, SECOND)
                break
            except Killed:
                pass
        assert len(set(visible(folder).values())) <= 1
        if (folder / "manifest.json").exists() or (folder / "report.html").exists():
            assert visible(folder) in (flat(FIRST), flat(SECOND))
        run(folder, then)
        assert visible(folder) == flat(then)
        read_run(folder, "model", "report")
    assert last > 15


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("tables/mine.tsv", "mine"),
        ("report.html", "mine"),
        ("manifest.json", '{"format_version": 1, "name": "another program"}'),
        ("manifest.json", "[1]"),
    ],
)
def test_a_folder_that_is_not_ours_is_refused_untouched(tmp_path, name, content):
    write_if_changed(tmp_path / name, content.encode())
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(InputError, match="is not a gwaslearner run folder"):
        run(tmp_path, FIRST)
    assert (sorted(tmp_path.rglob("*")), (tmp_path / name).read_text()) == (before, content)


def test_a_manifest_cannot_name_files_outside_the_results(tmp_path):
    run(tmp_path / "run", FIRST)
    (tmp_path / "mine").write_text("mine")
    path = tmp_path / "run" / "manifest.json"
    path.write_text(path.read_text().replace("fits/old/b", "fits/../../mine"))
    run(tmp_path / "run", SECOND)
    assert (tmp_path / "mine").exists()


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "manifest.json").write_text(json.dumps({"format_version": 3}))
    with pytest.raises(InputError, match=r"format version 3.*Upgrade"):
        run(tmp_path, FIRST)


def test_a_file_is_no_folder(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write here"):
        run(tmp_path / "file", FIRST)


def test_a_second_run_waits_for_the_first(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    second = threading.Thread(target=run, args=(tmp_path, SECOND))
    with open_run_folder(tmp_path):
        second.start()
        while second.is_alive() and "Waiting" not in caplog.text:
            time.sleep(0.01)
        assert visible(tmp_path) == {}
    second.join()
    assert visible(tmp_path) == flat(SECOND)


def test_a_stage_keeps_its_own_warnings_and_lets_others_through(tmp_path):
    def write(folder):
        warn(f"{tmp_path}/a.tsv: odd")
        warn(f"{tmp_path}/a.tsv: odd")
        warnings.warn("a library's", FutureWarning, stacklevel=1)

    with open_run_folder(tmp_path) as held, pytest.warns(FutureWarning):
        held.stage("model", lambda: "key", write, base=tmp_path)
    with open_run_folder(tmp_path) as held:
        held.stage("model", lambda: "key", None, base=tmp_path)
    assert held.stages["model"].warnings == ["a.tsv: odd"]


def test_a_failed_write_names_the_file_and_leaves_the_old_one(tmp_path):
    def fill_the_disk():
        with atomic_path(tmp_path / "a") as scratch:
            scratch.write_text("half")
            raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "a").write_text("old")
    with pytest.raises(OSError, match=str(tmp_path / "a")):
        fill_the_disk()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old"}


@pytest.mark.parametrize("failure", [OSError(errno.EIO, "Input/output error"), KeyboardInterrupt()])
def test_a_failure_at_any_rename_leaves_the_earlier_results_whole(tmp_path, monkeypatch, failure):
    for failing in itertools.count():
        folder, calls = tmp_path / str(failing), itertools.count()
        run(folder, FIRST)
        before = read_run(folder)

        def rename(source, target, calls=calls, failing=failing, real=os.rename):
            if next(calls) == failing:
                raise failure
            real(source, target)

        with monkeypatch.context() as patch:
            patch.setattr(os, "rename", rename)
            with suppress(type(failure)):
                run(folder, SECOND)
                break
        assert (visible(folder), read_run(folder, "model", "report")) == (flat(FIRST), before)
        assert run(folder, SECOND) == []
        assert visible(folder) == flat(SECOND)
    assert failing == 9


def test_a_read_only_results_folder_is_named_and_nothing_is_lost(tmp_path, monkeypatch):
    def rename(source, target, real=os.rename):
        if tmp_path / "tables" in (source.parent, target.parent):
            raise PermissionError(errno.EACCES, "Permission denied", str(source))
        real(source, target)

    run(tmp_path, FIRST)
    monkeypatch.setattr(os, "rename", rename)  # chmod would not stop root
    with pytest.raises(InputError, match=f"{tmp_path}/tables: cannot write here"):
        run(tmp_path, SECOND)
    assert visible(tmp_path) == flat(FIRST)
    assert run(tmp_path, FIRST) == []


def test_a_stage_that_resumes_finds_only_its_own_unfinished_work(tmp_path):
    def attempt(key, name, *, fails):
        def write(folder):
            write_if_changed(folder / "fits" / name, b"")
            (folder / "fits" / f".{name}.partial").touch()
            if fails:
                raise Killed

        with suppress(Killed), open_run_folder(tmp_path) as held:
            held.stage("model", lambda: key, write, base=tmp_path, resume=True)
            held.publish({})

    attempt("old", "a", fails=True)
    attempt("new", "b", fails=True)
    attempt("new", "c", fails=False)
    assert set(visible(tmp_path)) == {"fits/b", "fits/c"}

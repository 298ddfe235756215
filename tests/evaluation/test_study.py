"""`lobetrim study`. Most tests run the trials on threads, since a process takes seconds to start."""

import csv
import json
import multiprocessing
import shutil
import signal
import socket
import subprocess
import sys
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import lobetrim
from lobetrim.evaluation import trials as running
from lobetrim.evaluation.study import StudyJob, make_design
from lobetrim.report import study_page
from lobetrim.simulator.solvers.reflector_antenna import Cylinder
from tests.scenarios import CYLINDER_FEEDS, true_levels_db
from tests.support import changed, command, make_setup, write_setup

ONE_LOBE = changed(CYLINDER_FEEDS, goal={"lobes_deg": [[2.3, 0]], "max_readings": 16}, simulation={"seed": 5})
BITS = {"phase_shifters.bits": [3, 6]}


@pytest.fixture
def on_threads(monkeypatch):
    monkeypatch.setattr(running.LocalWorkers, "_start", lambda self: setattr(self, "_executor", ThreadPoolExecutor(1)))


@pytest.fixture
def quickly(on_threads, monkeypatch):
    monkeypatch.setattr(study_page, "image", lambda draw: "")


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def journal(folder):
    return [json.loads(line) for line in (folder / "trials.jsonl").read_text(encoding="utf-8").splitlines()]


def with_a_map(folder):
    x = np.linspace(-50, 50, 81)
    rows = "".join(f"{place},{20 * np.cos(4 * np.pi * place / 50)}\n" for place in x)
    (folder / "map.csv").write_text(f"x,phase_deg\n{rows}")
    return lobetrim.load_setup(
        write_setup(folder, ONE_LOBE, simulation={"surface": [{"kind": "map", "file": "map.csv"}]})
    )


@pytest.mark.usefixtures("quickly")
def test_a_trial_is_the_run_of_its_values_and_seed(tmp_path):
    file = write_setup(tmp_path, ONE_LOBE)
    found = lobetrim.study(lobetrim.load_setup(file), BITS | {"simulation.noise_db": (-65, -50)}, seeds=3)
    assert [tuple(row.values())[:3] for row in found.rows[2:4]] == [(3, -65, 7), (3, -50, 5)]
    setup = lobetrim.load_setup(file, {"phase_shifters.bits": 6, "simulation.noise_db": -50, "simulation.seed": 7})
    alone, last = lobetrim.run(setup), found.rows[-1]
    before_db, after_db = (true_levels_db(setup, each)[1] for each in (alone.start_settings, alone.settings))
    assert (last["readings"], last["moves"], last["goal_met"]) == (alone.readings, alone.moves, alone.goal_met)
    assert [last["before_db"], last["sidelobe_db"], last["claimed_db"]] == pytest.approx(
        [*before_db, *after_db, alone.sidelobe_db], abs=1e-3
    )
    low, middle, high = sorted(row["sidelobe_db"] for row in found.rows[-3:])
    assert low < middle < high
    assert [found.summary[-1][f"sidelobe_db_p{share}"] for share in (10, 50, 90)] == pytest.approx(
        [0.8 * low + 0.2 * middle, middle, 0.2 * middle + 0.8 * high], abs=1e-3
    )


@pytest.mark.usefixtures("quickly")
def test_an_antenna_is_solved_once_for_all_its_trials(monkeypatch):
    solved, solve = [], Cylinder._currents
    monkeypatch.setattr(Cylinder, "_currents", lambda self, mesh: solved.append(self) or solve(self, mesh))
    lobetrim.study(make_setup(ONE_LOBE), BITS, seeds=2)
    assert len(set(solved)) == 2  # as drawn, and with its surface


@pytest.mark.usefixtures("quickly")
def test_reseeding_gives_each_trial_its_own_surface():
    rough = {"surface": [{"kind": "rough", "phase_deg": 15, "correlation_length": 10}]}
    counts = [
        len(
            {
                row["before_db"]
                for row in lobetrim.study(make_setup(ONE_LOBE, simulation=rough), seeds=2, reseed=keys).rows
            }
        )
        for keys in ([], ["simulation.surface[1].seed"])
    ]
    assert counts == [1, 2]


@pytest.mark.usefixtures("on_threads")
def test_the_command_writes_tables_and_a_page_and_records_failures(tmp_path):
    words = ["--vary", "goal.max_readings=4:16:12", "--vary", "goal.beams=feeds,array", "--seeds", 2]
    done = command("study", write_setup(tmp_path, ONE_LOBE), "--out", tmp_path / "out", *words)
    assert done.status == 0
    assert "8 of 8 trials, 4 failed" in done.err
    rows = table(tmp_path / "out" / "trials.csv")
    assert [(row["goal.max_readings"], row["outcome"] == "failed") for row in rows] == [("4", True)] * 4 + [
        ("16", False)
    ] * 4
    assert "goal.max_readings: one correction" in rows[0]["error"]
    assert [row["failed"] for row in table(tmp_path / "out" / "summary.csv")] == ["2", "2", "0", "0"]
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "data:image/svg" in page
    assert "4 of those failed" in page


@pytest.mark.usefixtures("quickly")
def test_a_bug_or_a_dead_worker_costs_one_trial_and_that_is_tried_again(tmp_path, monkeypatch):
    judged, run_trial = running._judged, running.run_trial

    def deadly(case, seed):
        if seed == 7:
            raise BrokenExecutor
        return run_trial(case, seed)

    setup = make_setup(ONE_LOBE)
    with monkeypatch.context() as patch:
        patch.setattr(running, "_judged", lambda setup, each: 1 / 0 if each.seed == 6 else judged(setup, each))
        patch.setattr(running, "run_trial", deadly)
        errors = [row["error"][:15] for row in lobetrim.study(setup, seeds=4, out=tmp_path).rows]
    assert errors == ["", "ZeroDivisionErr", "its worker died", ""]
    assert not any(row["error"] for row in lobetrim.study(setup, seeds=4, out=tmp_path).rows)
    assert [line["seed"] for line in journal(tmp_path)[4:]] in ([6, 7], [7, 6])


@pytest.mark.usefixtures("quickly")
def test_an_interrupted_study_resumes_and_grows_without_repeating_a_trial(tmp_path):
    setup, out = with_a_map(tmp_path), tmp_path / "out"
    job = StudyJob(setup, make_design(BITS, 2, []))
    with pytest.raises(KeyboardInterrupt):
        job.carry_out(job.folder_at(out), 1, None, lambda now: now.done == 1 and signal.raise_signal(signal.SIGINT))
    assert 1 <= len(table(out / "trials.csv")) < 4
    with (out / "trials.jsonl").open("ab") as file:
        file.write(b'{"format_version":1,"case":"')
    assert command("resume", out).status == 0
    assert len(journal(out)) == 4
    more = {"phase_shifters.bits": [3, 4, 6]}
    assert lobetrim.study(setup, more, 2, out).rows == lobetrim.study(setup, more, 2).rows
    assert len(journal(out)) == 6
    with pytest.raises(lobetrim.InputError, match=r"holds a study over phase_shifters\.bits"):
        lobetrim.study(setup, {"goal.reduce_db": [5]}, 2, out)
    with pytest.raises(lobetrim.InputError, match="another setup"):
        lobetrim.study(make_setup(ONE_LOBE), more, 2, out)
    (tmp_path / "map.csv").write_text("x,phase_deg\n-50,0\n0,1\n25,3\n50,0\n")
    assert "map.csv: has changed" in command("resume", out).err


def test_processes_and_a_dask_cluster_agree_though_a_worker_is_killed(tmp_path):
    from distributed import LocalCluster

    setup, before = with_a_map(tmp_path), set(multiprocessing.active_children())

    def kill_a_worker(now):
        if now.done == 1:
            (set(multiprocessing.active_children()) - before).pop().kill()

    local = StudyJob(setup, make_design(BITS, 3, [])).carry_out(None, 1, None, kill_a_worker)
    assert set(multiprocessing.active_children()) == before
    assert [row["error"] for row in local.rows] == [""] * 6
    addresses = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    quiet = {"scheduler_kwargs": {"dashboard": False}, "worker_dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **addresses, **quiet) as cluster:
        assert lobetrim.study(setup, BITS, 3, scheduler=cluster.scheduler_address).rows == local.rows


def test_a_scheduler_that_does_not_answer(monkeypatch):
    monkeypatch.setattr(running, "_CONNECT_S", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(lobetrim.LobetrimError, match="no Dask scheduler answers"):
            lobetrim.study(make_setup(ONE_LOBE), scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}")


def test_a_scheduler_without_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(lobetrim.InputError, match=r"lobetrim\[dask\]"):
        lobetrim.study(make_setup(ONE_LOBE), scheduler="tcp://127.0.0.1:8786")


def test_a_worker_has_one_blas_thread(monkeypatch):
    from threadpoolctl import threadpool_info

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    local = running.LocalWorkers(running.Interrupts(), 1)
    try:
        local._executor.submit(np.linalg.det, [[1.0]]).result()
        assert {pool["num_threads"] for pool in local._executor.submit(threadpool_info).result()} <= {1}
    finally:
        local.close()


def test_a_script_without_a_main_guard_is_told_so(tmp_path):
    script = f"import lobetrim\nlobetrim.study(lobetrim.load_setup({str(write_setup(tmp_path, ONE_LOBE))!r}), seeds=1)"
    (tmp_path / "script.py").write_text(
        f"import sys\nsys.path.insert(0, {str(Path(lobetrim.__file__).parents[1])!r})\n{script}"
    )
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True, check=False)
    assert "__main__" in done.stderr.splitlines()[-1]


@pytest.mark.usefixtures("quickly")
def test_text_from_a_user_stays_text(tmp_path):
    folder = tmp_path / "out"
    setup = with_a_map(tmp_path)
    shutil.copy(tmp_path / "map.csv", tmp_path / "=1&$^$.csv")
    found = lobetrim.study(setup, {"simulation.surface[1].file": ["map.csv", "=1&$^$.csv"]}, 1, folder)
    assert table(folder / "trials.csv")[1]["simulation.surface[1].file"] == "'=1&$^$.csv"
    assert "=1&amp;$^$.csv" in (folder / "report.html").read_text(encoding="utf-8")
    assert found.rows[0]["sidelobe_db"] == found.rows[1]["sidelobe_db"]
    found.plot().draw_without_rendering()


@pytest.mark.usefixtures("quickly")
def test_values_that_clash_only_in_some_cases_fail_those_alone():
    vary = {"goal.region_deg[1]": [2, 3], "goal.region_deg[2]": [2.6, 3.4]}
    setup = make_setup(ONE_LOBE, goal={"lobes_deg": None, "region_deg": [2, 3], "max_readings": None, "max_lobes": 1})
    assert [row["failed"] for row in lobetrim.study(setup, vary, 1).summary] == [0, 0, 1, 0]


@pytest.mark.parametrize(
    ("options", "changes", "words"),
    [
        (["--vary", "goal.reduce_db"], {}, "write KEY=VALUES"),
        (["--vary", "goal.reduce=5,6"], {}, "did you mean 'reduce_db'"),
        (["--vary", "phase_shifters.bits=4,six"], {}, 'with phase_shifters.bits = "six"'),
        (["--vary", "goal.reduce_db=5:1:1"], {}, "never lead from 5 to 1"),
        (["--vary", "goal.lobes_deg=[[1,0]"], {}, "is not a list of values"),
        (["--vary", "goal.reduce_db=5", "--vary", "goal.reduce_db=6"], {}, "twice"),
        (["--vary", "simulation.seed=1,2"], {}, "more seeds"),
        (["--vary", "goal.reduce_db=1:90:0.001"], {}, "the limits are"),
        (["--reseed", "simulation.surface[1].seed"], {}, "seed: unknown key"),
        (["--seeds", "0"], {}, "1 or more"),
        (["--workers", "0"], {}, "1 or more"),
        (["--workers", "2", "--scheduler", "tcp://127.0.0.1:8786"], {}, "not both"),
        ([], {"simulation": None}, "needs a [simulation]"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, options, changes, words):
    done = command("study", write_setup(tmp_path, ONE_LOBE, **changes), "--out", tmp_path / "out", *options)
    assert (done.status, (tmp_path / "out").exists()) == (2, False)
    assert words in done.err


@pytest.mark.usefixtures("on_threads")
def test_a_study_stored_in_format_1_is_reported_and_carried_on(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "samples" / "study-1", tmp_path / "study")
    assert command("report", folder).status == 0
    assert "3 of 4 trials" in " ".join((folder / "report.html").read_text(encoding="utf-8").split())
    assert command("resume", folder).status == 0
    assert len(journal(folder)) == len(table(folder / "trials.csv")) == 4

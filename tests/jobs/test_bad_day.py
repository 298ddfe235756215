from concurrent.futures import ThreadPoolExecutor

from benchmarks.faults import trial
from lobetrim.engine import runner


def test_a_sample_of_runs_with_faults(monkeypatch):
    monkeypatch.setattr(runner, "PAUSES_S", (0.0,) * len(runner.PAUSES_S))
    with ThreadPoolExecutor(4) as pool:  # they mostly wait for late replies
        trials = list(pool.map(trial, range(8)))
    assert not any(each.is_wrong for each in trials)
    assert sum(each.outcome == "goal met" for each in trials) >= 6
    assert sum(each.faults for each in trials) > 8

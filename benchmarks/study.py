"""The time and memory of a study: ISM trials of the example dish-array, on all local cores.

python benchmarks/study.py [TRIALS]
"""

import sys
import tempfile
import time
from pathlib import Path

import psutil


def main() -> None:
    start_s = time.perf_counter()
    from lobetrim.evaluation.study import (
        StudyJob,
        make_design,  # the workers import this file too
    )
    from lobetrim.setup.loading import load_example

    trials, study = int(sys.argv[1]) if sys.argv[1:] else 1000, psutil.Process()
    print("Trials  Wall (s)  Workers' CPU (s)  Study (MB)  Largest worker (MB)")

    def sample(now) -> None:
        if now.done and now.done % max(1, trials // 10) == 0:
            workers = study.children()
            cpu_s = sum(sum(worker.cpu_times()[:2]) for worker in workers)
            own, largest = study.memory_info().rss, max(worker.memory_info().rss for worker in workers)
            wall_s = time.perf_counter() - start_s
            print(
                f"{now.done:>6}  {wall_s:>8.1f}  {cpu_s:>16.1f}  {own / 1e6:>10.0f}  {largest / 1e6:>19.0f}", flush=True
            )

    with tempfile.TemporaryDirectory() as folder:
        job = StudyJob(load_example("dish-array"), make_design({}, trials, []))
        (summary,) = job.carry_out(job.folder_at(Path(folder, "study")), observer=sample).summary
    print(f"{trials} trials in {time.perf_counter() - start_s:.0f} s, with start-up and the report.")
    print(f"{summary['failed']} failed, and {summary['goal_met_share']:.1%} met the goal.")


if __name__ == "__main__":
    main()

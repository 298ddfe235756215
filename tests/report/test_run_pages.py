import signal

import pytest

import lobetrim
from lobetrim.jobs.emulate import emulate
from lobetrim.jobs.folder import JobFolder
from lobetrim.jobs.run import RunJob
from tests.report.browser import assert_shows_well
from tests.scenarios import CYLINDER_ARRAY, CYLINDER_FEEDS, DISH_FEEDS, FLAWED_CHANNELS
from tests.support import command, make_setup, write_setup


def text(folder):
    return (folder / "report.html").read_text(encoding="utf-8")


def test_a_simulated_run(tmp_path):
    setup_file = write_setup(tmp_path, DISH_FEEDS)
    setup_file.write_text("# <script>alert(1)</script>\n" + setup_file.read_text())
    result = lobetrim.run(lobetrim.load_setup(setup_file), out=tmp_path / "run")
    page = text(tmp_path / "run")
    assert f"{result.lobes[0].after_db:.2f} ± {result.lobes[0].uncertainty_db:.2f}".replace("-", "−") in page
    assert "http-equiv" not in page
    assert page.index("<h2>Lobes") < page.index("<h2>Patterns")  # on the page that is signed
    assert_shows_well(tmp_path / "run" / "report.html", images=5)


def test_a_run_through_instruments_shows_no_true_pattern(tmp_path):
    with emulate(write_setup(tmp_path, CYLINDER_FEEDS, goal={"record_cuts": True, "max_readings": 300})) as emulation:
        result = lobetrim.run(emulation.setup, out=tmp_path / "run")
    assert "true pattern" not in text(tmp_path / "run")
    labels = result.plot().axes[0].get_legend_handles_labels()[1]
    assert labels == ["Nominal", "Before, measured", "After, measured", "Goal"]


def test_plot_draws_the_true_pattern_through_the_measured_lobes():
    result = lobetrim.run(make_setup(CYLINDER_FEEDS))
    lines = {line.get_label(): line for line in result.plot().axes[0].lines}
    theta, true_db = lines["After, true"].get_data()
    assert true_db[abs(theta - 2.3).argmin()] == pytest.approx(result.lobes[0].after_db, abs=0.4)


def test_the_page_refreshes_during_a_run_and_is_rebuilt_after_a_kill(tmp_path):
    job, pages = RunJob(make_setup(CYLINDER_FEEDS)), []

    def watch(now):
        pages.append(text(tmp_path))
        if now.readings == 20:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        job.carry_out(JobFolder.new(tmp_path, job.setup, "run"), watch)
    assert 'http-equiv="refresh"' in pages[0]
    (tmp_path / "result.json").unlink()
    (tmp_path / "report.html").write_text(pages[0], encoding="utf-8")
    journal = (tmp_path / "readings.jsonl").read_bytes()
    assert command("report", tmp_path).status == 0
    assert "The run has not ended" in text(tmp_path)
    assert "Phasor diagrams" in text(tmp_path)
    assert ((tmp_path / "readings.jsonl").read_bytes(), (tmp_path / "result.json").exists()) == (journal, False)
    (tmp_path / "live.html").write_text(pages[0], encoding="utf-8")
    assert_shows_well(tmp_path / "live.html", images=0)


def test_a_calibration(tmp_path):
    lobetrim.calibrate(make_setup(CYLINDER_ARRAY, simulation=FLAWED_CHANNELS), tmp_path / "measured")
    page = text(tmp_path / "measured")
    assert command("report", tmp_path / "measured").status == 0
    assert text(tmp_path / "measured") == page
    assert_shows_well(tmp_path / "measured" / "report.html", images=3)


def test_report_needs_a_runs_folder(tmp_path):
    assert "is not the folder of a run" in command("report", tmp_path).err

"""The page that stands in for `report.html` while a job goes on. It draws nothing slow, so the range never waits."""

from collections.abc import Sequence
from datetime import UTC, datetime

from lobetrim.engine.requests import Reading
from lobetrim.formats.manifest import Manifest
from lobetrim.report.page import render

REFRESH_S = 3

_MOST_DOTS = 1500
_LAST_READINGS = 12


def live_page(manifest: Manifest, stage: str, readings: Sequence[Reading], *, refreshing: bool = True) -> str:
    shown = [(r.number, r.level_dbm, r.purpose) for r in readings[-_MOST_DOTS:] if r.level_dbm is not None]
    levels_dbm = [level_dbm for _, level_dbm, _ in shown] or [0.0]
    top_dbm = 10 * (int(max(levels_dbm) // 10) + 1)
    return render(
        "live.html",
        manifest=manifest,
        stage=stage,
        refresh_s=REFRESH_S * refreshing,
        now=datetime.now(UTC),
        last=readings[-_LAST_READINGS:],
        failed=sum(reading.fault is not None for reading in readings),
        dots=shown,
        grid_dbm=range(top_dbm, max(10 * int(min(levels_dbm) // 10), top_dbm - 100) - 1, -10),
    )

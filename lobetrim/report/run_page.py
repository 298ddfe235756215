"""`report.html` for a run."""

from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np

from lobetrim.engine.requests import Reading
from lobetrim.formats.manifest import Manifest
from lobetrim.formats.run_record import RunRecord
from lobetrim.report.envelope_figures import draw_surface, draw_tracking, draw_trade_and_rounds
from lobetrim.report.envelope_patterns import EnvelopePatterns
from lobetrim.report.page import image, render
from lobetrim.report.run_figures import draw_convergence, draw_phasors, draw_weights
from lobetrim.report.run_patterns import RunPatterns
from lobetrim.setup.model import Setup, required
from lobetrim.setup.range import is_simulated, nominal_curves


def patterns_of(setup: Setup, record: RunRecord) -> RunPatterns | EnvelopePatterns:
    return EnvelopePatterns(setup, record, record.fitted) if record.fitted else RunPatterns(setup, record)


def run_page(setup: Setup, record: RunRecord, manifest: Manifest, readings: Sequence[Reading]) -> str:
    goal, patterns = required(setup, setup.goal, "goal"), patterns_of(setup, record)
    places = np.array(setup.feed.places)
    figures = {
        "cuts": patterns.draw_cuts,
        "maps": patterns.draw_maps if patterns.has_maps else None,
        "convergence": partial(draw_convergence, record=record, goal=goal) if len(record.iterations) > 1 else None,
        "phasors": partial(draw_phasors, record=record) if any(lobe.phasor for lobe in record.lobes) else None,
        "weights": partial(draw_weights, record=record, places=places, length_unit=setup.length_unit),
    }
    if fitted := record.fitted:
        figures["surface"] = partial(draw_surface, fitted=fitted)
        figures["trade"] = partial(draw_trade_and_rounds, record=record, fitted=fitted, goal=goal)
        figures["tracking"] = partial(draw_tracking, fitted=fitted, goal=goal) if fitted.tracking else None
    return render(
        "run.html",
        setup=setup,
        setup_text=setup._text,
        goal=goal,
        run=record,
        manifest=manifest,
        simulated=is_simulated(setup),
        figures={name: image(draw) if draw else None for name, draw in figures.items()},
        units=[curves[0].unit for curves in nominal_curves(setup)],
        purposes=Counter("failed" if reading.fault else reading.purpose for reading in readings),
        faults=Counter(record.faults),
    )

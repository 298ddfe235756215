"""What a strategy found. Levels are in dB from the main beam under the same weights; uncertainties are one sigma."""

from typing import Literal

from lobetrim.directions import Direction
from lobetrim.instruments.roles import Settings
from lobetrim.schema import Record

Outcome = Literal[
    "goal met",
    "budget spent",
    "no improvement",
    "one shot",
    "finished",
    "interrupted",
    "failed",
    "unfinished",
    "unverified",
]
Source = Literal["measured", "predicted"]
Pair = tuple[float, float]
"""The real and imaginary parts of a complex number."""
Grid = list[list[float | None]]
"""None where there is no value."""


class PhasorStep(Record):
    added: Pair
    """The field that the step added to the lobe."""
    amplitude: float
    """What the receiver then read."""
    purpose: str


class PhasorDiagram(Record):
    """Fields as fractions of the main beam, with the phase of the lobe's correction beam as zero."""

    lobe: Pair
    after: Pair
    phase_uncertainty_deg: float
    beam_gain_db: float
    """The correction beam's strength, from that on the nominal antenna."""
    steps: list[PhasorStep]


class LobeFindings(Record):
    direction_deg: Direction
    before_db: float
    """With the starting beam."""
    after_db: float
    uncertainty_db: float
    target_db: float | None
    """None for a null, or if the goal names no level."""
    met: bool
    readings: int
    phasor: PhasorDiagram | None = None


class Iteration(Record):
    """One set of settings that was measured at every lobe, with the levels as they are known at the end."""

    readings: int
    levels_db: list[float]
    chosen: bool


class Spot(Record):
    """A level that was read directly, away from the lobes."""

    direction_deg: Direction
    level_db: float
    when: Literal["before", "after"]
    frequency_ghz: float | None = None
    """None in a run at one frequency."""
    fitted_cut: list[Pair] = []
    """For an audit's reading on a dish: [angle from the beam, level] along the fit's cut through it, centred on it."""


class Round(Record):
    """The region's peak with the best settings so far, as it was then predicted. The first is the start."""

    readings: int
    sidelobe_db: float
    uncertainty_db: float


class Update(Record):
    """One update while tracking. The levels are predictions."""

    time_s: float
    found_db: float
    """With the settings that had been held."""
    sidelobe_db: float
    """With those that were then left."""
    uncertainty_db: float


class Trade(Record):
    gain_change_db: float
    sidelobe_db: float


class NullFindings(Record):
    direction_deg: Direction
    before_db: float
    after_db: float
    uncertainty_db: float
    target_db: float | None = None
    """None if the goal has no limit."""


class Margin(Record):
    """The point nearest to the limit, in one span of angles from the main beam or at one listed lobe."""

    theta_deg: tuple[float, float]
    direction_deg: Direction
    level_db: float
    margin_db: float
    """Under the limit."""
    uncertainty_db: float | None
    source: Literal["measured", "predicted", "in part", "in the noise"]
    """If the span was read only "in part", its true margin may be less; "in the noise", it may be more."""


class Far(Record):
    """The part of a region beyond the model's span, which is read and not lowered."""

    theta_deg: tuple[float, float]
    is_whole: bool
    """Whether all of it was read."""
    moves: int
    readings: int
    """These two are the most that reading all of it takes."""
    highest_deg_db: list[tuple[float, float]] = []
    """The highest level that was read at each angle from the main beam."""
    share_over: float | None = None
    """Of its angles or peaks, as a named mask's rule counts them: those that may lie over the mask."""


class Prediction(Record):
    """The fitted antenna's pattern, evenly spaced from −`span_deg` to `span_deg` about the main beam."""

    cuts_db: Grid
    """Along azimuth and, for a dish, along elevation; or along and across the goal's arc."""
    map_db: Grid
    """A row an elevation; empty for a cylinder."""


class FrequencyFindings(Record):
    frequency_ghz: float | None
    """None in a run at one frequency."""
    sidelobe_db: float
    sidelobe_uncertainty_db: float
    sidelobe_before_db: float
    gain_change_db: float
    before: Prediction
    after: Prediction


class Fitted(Record):
    """What the envelope strategy's model of the antenna shows."""

    surface_rms_deg: float
    faulty_channels: list[int]
    nulls: list[NullFindings]
    rounds: list[Round]
    tracking: list[Update] = []
    trade: list[Trade]
    """The lowest peak that ideal weights give for each gain."""
    span_deg: float
    frequencies: list[FrequencyFindings]
    surface_deg: Grid
    """The aperture's phase lag, over a square that holds the rim: a row a y, a column an x."""
    highest_deg_db: list[tuple[float, float]] = []
    """With a limit: the highest level in the region at each angle from the main beam."""


class Findings(Record):
    outcome: Outcome
    reason: str
    goal_met: bool | None
    """None if no level was asked for, as with a null that the hardware cannot push into the noise."""
    settings: Settings
    verified: bool | None = None
    """Whether readings of the final settings show the goal to be met. None in a result of an earlier release."""
    start_settings: Settings | None = None
    """Those of the starting beam."""
    rejected_settings: Settings | None = None
    """What a one-shot method proposed, if that did worse than the start and was taken off again."""
    sidelobe_db: float | None = None
    """The highest level over the goal's lobes or region with these settings; None if it is not known."""
    sidelobe_source: Literal["measured", "predicted"] | None = None
    sidelobe_uncertainty_db: float | None = None
    margin_db: float | None = None
    """With a limit: the least distance under it, over the lobes or the region. It is negative above it."""
    margin_uncertainty_db: float | None = None
    margins: list[Margin] = []
    peak_gain_dbi: float | None = None
    """With a mask in dBi: the main beam's gain with these settings, at the setup's frequency."""
    peak_gain_uncertainty_db: float | None = None
    far: Far | None = None
    nearby_db: float | None = None
    """For listed lobes: the highest level that was read near them with these settings; None if none was."""
    sidelobe_before_db: float | None = None
    gain_change_db: float = 0.0
    """Of the directivity."""
    signal_change_db: float | None = None
    """Of what the main beam receives, from the starting beam at full drive. None in a result of an earlier release."""
    signal_source: Literal["measured", "predicted"] | None = None
    common_attenuation_db: float = 0.0
    """How much every channel could be turned up by. It is in the signal change, and no part of the gain change."""
    noise_db: float | None = None
    """The receiver's noise, as estimated from the readings."""
    beams: Literal["feeds", "array"] | None = None
    lobes: list[LobeFindings] = []
    iterations: list[Iteration] = []
    spots: list[Spot] = []
    warnings: list[str] = []
    fitted: Fitted | None = None

    @property
    def fell_short(self) -> bool:
        """It missed its goal; or, whatever was asked, it was cut off or gave up with nothing known."""
        knows_nothing = self.sidelobe_db is None and self.rejected_settings is None
        gave_up = self.outcome in ("no improvement", "budget spent") and knows_nothing
        return self.goal_met is False or gave_up or self.outcome in ("interrupted", "failed", "unfinished")


def pair(value: complex) -> Pair:
    return float(value.real), float(value.imag)

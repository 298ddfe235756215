"""Brings the fit to its best minimum: by annealing, and from other starts when it fits poorly."""

from collections.abc import Iterator
from copy import copy
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from lobetrim import priors
from lobetrim.arrays import Complexes, Integers
from lobetrim.controller.envelope.model import Model
from lobetrim.controller.envelope.terms.aperture import Illumination, Surface
from lobetrim.controller.envelope.terms.base import Term
from lobetrim.controller.envelope.terms.channels import ChannelGains
from lobetrim.controller.envelope.terms.echo import Echo
from lobetrim.estimation.empirical_bayes import Fit
from lobetrim.estimation.parameters import Snapshot

MANY_OUTLIERS = 0.06

_SLACKS = (0.1, 0.05, 0.025, 0.012, 0.006, 0.003)
_STEPS_A_SLACK = 4
_SETTLED_CHI_SQUARED = 10.0
_FIRST_STEPS, _STEPS, _STEPS_WHILE_TRACKING, _MORE_STEPS = 12, 3, 6, 7
_FEW_CHANNELS = 50
_SUSPECTS = 2
_RANDOM_STARTS = 3
_COST_OF_A_FAULT = 15.0
_MOST_RESCUES = 2
_UPSET = 300.0
"""A refit's fall in cost for each new reading. One that had to go so far may not have ended in the best minimum."""
_GROWTH_BETWEEN_SEARCHES = 1.45
_COST_OF_A_FIND = 12.0
"""Twice the logarithm of the odds against it: it is one among some hundreds of candidates."""
_IMPLAUSIBLE = {"floor": 0.012, "repeatability": 0.04, "state": 0.02, "discrepancy": 0.003, "channel gain": 0.3}
_IMPLAUSIBLE |= {"bit": 0.04, "element pattern": 0.15, "element place": 0.12, "shadows": 0.8, "mismatch": 0.08}
_IMPLAUSIBLE |= {"bit loss": 0.04, "coupling": 0.15, "plane coupling": 0.15, "array placement": 0.15}
"""Hyperparameters that good equipment stays under. A local minimum explains the readings by larger ones."""
_COST = attrgetter("cost")


class _State(NamedTuple):
    parameters: Snapshot
    fit: Fit
    assumed: float = 0.0
    """The cost of what its start assumed."""

    @property
    def cost(self) -> float:
        return self.fit.cost + self.assumed


class Starts:
    def __init__(self, model: Model) -> None:
        self._model, self._parameters, self._is_tracking = model, model.context.parameters, False
        self._gains = model.each(ChannelGains)
        self.fit = Fit(model, self._parameters, self._faults(), priors.FAULT)
        self._blank, self._rng, self._rescues = self._parameters.snapshot(), np.random.default_rng(0), 0
        self._searched = 0
        # Each channel brings its own small changes to the cost, and makes a step dearer.
        scale = max(1.0, len(model.context.table.channels) / _FEW_CHANNELS)
        self.fit.takes_short_cuts = scale > 1
        self._settled, self._first_steps = scale * _SETTLED_CHI_SQUARED, max(_STEPS, round(_FIRST_STEPS / scale))

    def afresh(self, thorough: bool = True) -> None:
        """From the nominal antenna; and if that ends badly, with a faulty channel, and from random surfaces."""
        self._reset()
        self._anneal()
        suspects = self._suspects()
        self._converge(self._first_steps)
        if not (thorough and self.is_implausible()):
            return
        finalists = [self._state()]
        # Loose priors let the array stand in for the surface, if one direction is all there is.
        self._reset(loose=False)
        self._anneal()
        tight, found = self._state(), []
        for assumed in self._starts(suspects):
            self._anneal()
            found.append(self._state(assumed))
        for state in (tight, min(found, key=_COST)):
            self._restore(state)
            self._converge(self._first_steps)
            finalists.append(self._state(state.assumed))
        self._restore(min(finalists, key=_COST))

    def refit(self) -> None:
        """New readings may show that the fit fell into a local minimum when they were too few to tell."""
        known = len(self.fit.is_inlier)
        self.fit.forget_jacobian()
        fall = self._converge(_STEPS_WHILE_TRACKING if self._is_tracking else _STEPS)
        if self._is_tracking:
            return
        if fall > _UPSET * (len(self.fit.is_inlier) - known):
            finalists = [self._state()]
            for loose in (False, True):
                self._reset(loose=loose)
                self._anneal()
                self._converge(self._first_steps)
                finalists.append(self._state())
            self._restore(min(finalists, key=_COST))
        if self.is_implausible() and self._rescues < _MOST_RESCUES:
            self._rescues += 1
            present = self._state()
            self.afresh()
            if present.cost < self.fit.cost:
                self._restore(present)
                self._rescues = _MOST_RESCUES  # the range is just that poor

    def assume_gains(self, gains: Complexes) -> None:
        self._reset(loose=False)
        for term in self._gains:
            self._parameters.means[term.index] = (gains - 1).view(float)
            self._parameters.widen(term.index, priors.CABLE)
        self._blank, self._rescues, self._searched = self._parameters.snapshot(), 0, 0

    def search(self) -> None:
        """What a term finds is kept if it raises the evidence, and for as long as the fit bears it out."""
        if self._is_tracking:
            return
        if is_due := len(self.fit.is_inlier) >= _GROWTH_BETWEEN_SEARCHES * self._searched:
            self._searched = len(self.fit.is_inlier)
        for term in self._model.terms:
            while term.drop_unproven(self.fit):
                self.fit.forget_jacobian()
                self._converge(_STEPS)
            if type(term).search is not Term.search and (is_due or term.is_always_sought):
                while self._try(term):
                    pass
        for echo in self._model.each(Echo) if is_due else ():
            while echo.found(self._parameters.values[echo.index]) and not self._stands(echo):
                pass

    def _try(self, term: Term) -> bool:
        present = self._state()
        if is_found := self._model.search(term, self.fit):
            self.fit.forget_jacobian()
            self._converge(_STEPS)
        # A fit that was let settle sooner has that much more to gain from further steps alone.
        to_beat = present.cost - _COST_OF_A_FIND - (self._settled - _SETTLED_CHI_SQUARED)
        if is_found and self.fit.cost < to_beat and not term.drop_unproven(self.fit):
            return True
        self._restore(present)
        return False

    def _stands(self, echo: Echo) -> bool:
        """Keeps the last echo only if the antenna's own shadows, given every chance, cannot do as well."""
        present, count = self._state(), len(echo.found(self._parameters.values[echo.index]))
        echo.drop_last()
        self.fit.forget_jacobian()
        self._parameters.loosen(self._model.each(Illumination)[0].index)
        self._converge(2 * _STEPS)
        echo.evidence[count - 1] = self.fit.cost - present.cost
        if stands := echo.evidence[count - 1] > _COST_OF_A_FIND:
            self._restore(present)
        return bool(stands)

    def track(self) -> None:
        """From now on there are few readings at a time, which would teach less of the noise than is known."""
        self._is_tracking, self.fit.learns_noise, self.fit.faults = True, False, self._faults()

    def _faults(self) -> Integers:
        return np.concatenate([term.index.reshape(-1, 2) for term in self._gains])

    def is_implausible(self) -> bool:
        is_large = any(self._parameters.hyperparameter(name) > most for name, most in _IMPLAUSIBLE.items())
        return bool(is_large or np.mean(~self.fit.is_inlier) > MANY_OUTLIERS)

    def _step(self, slack: float = 0.0, *, learn: bool = False) -> float:
        self._model.align_phases()
        return self.fit.step(slack, learn=learn)

    def _anneal(self) -> None:
        for slack in _SLACKS:
            for _ in range(_STEPS_A_SLACK):
                if self._step(slack) < self._settled:
                    break

    def _converge(self, least_steps: int) -> float:
        """The first step takes in the new readings, and the later ones learn the priors too. Returns their gain."""
        self._step()
        costs = [self.fit.cost]
        for number in range(2, least_steps + _MORE_STEPS):
            decrease = self._step(learn=True)
            costs.append(self.fit.cost)
            if number >= least_steps and max(decrease, costs[-2] - costs[-1]) < self._settled:
                break
        return costs[0] - costs[-1]

    def _suspects(self) -> list[int]:
        """The channels whose fields would best be counted as noise."""
        strengths = np.zeros((len(self.fit.is_inlier), len(self._gains[0].erratic_blocks)))
        for rows, at in self._model.observed(self._parameters.values):
            strengths[rows.places] = abs(at.by_channel) ** 2
        return np.argsort([-self.fit.evidence_for_noise(each) for each in strengths.T])[:_SUSPECTS].tolist()

    def _starts(self, suspects: list[int]) -> Iterator[float]:
        """Sets each up in turn, and gives what it costs to assume."""
        parameters = self._parameters
        for channel in suspects:
            self._reset()
            for term in self._gains:
                parameters.widen(term.index.reshape(-1, 2)[channel], priors.FAULT)
            yield _COST_OF_A_FAULT
            self._reset()
            parameters.hyperparameters[self._gains[0].erratic_blocks[channel]] = 1
            yield _COST_OF_A_FAULT
        for _ in range(_RANDOM_STARTS):
            self._reset()
            surface = self._model.each(Surface)[0].index
            parameters.deviations[surface] = self._rng.normal(size=len(surface)) * parameters.sigmas[surface]
            yield 0.0

    def _reset(self, *, loose: bool = True) -> None:
        self._parameters.restore(self._blank)
        self._parameters.deviations[:] = 0
        self.fit.forget_jacobian()
        if loose:
            self._parameters.loosen(np.concatenate([term.index for term in self._model.terms if term.starts_loose]))

    def _state(self, assumed: float = 0.0) -> _State:
        return _State(self._parameters.snapshot(), copy(self.fit), assumed)

    def _restore(self, state: _State) -> None:
        self.fit = copy(state.fit)
        self._parameters.restore(state.parameters)

"""What every fit offers, whichever solver found it: a test of its model, and estimates."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from calib2rb.core.result import Z95, Estimate
from calib2rb.core.thresholds import MISFIT_P_VALUE

# A parameter's name or number, or a function of them all.
Quantity = str | int | Callable[[Mapping[str, float]], float]
MOST_LEVERAGE = 0.9  # a sequence that decides a parameter alone has 1, and no residual to scale up
_STEP = 1e-3  # of finite differences, in standard errors


class Goodness(NamedTuple):
    """The χ² test of a model."""

    chi2: float
    dof: int
    spread: float = 1.0  # the variance of χ² by chance, over 2·dof; rare outcomes raise it
    refuted: bool = False  # by other evidence than this χ²

    @property
    def p_value(self) -> float | None:
        """The chance of so large a χ² if the model is right; None if nothing is left to test."""
        if self.refuted:
            return 0.0
        if self.dof < 1:
            return None
        return float(chdtrc(self.dof / self.spread, self.chi2 / self.spread))

    @property
    def explained(self) -> bool:
        return self.p_value is None or not self.p_value < MISFIT_P_VALUE

    @property
    def details(self) -> dict[str, Any]:
        return {"chi2": self.chi2, "dof": self.dof, "p_value": self.p_value}


class Fit:
    """A solver supplies the best `point`, the `names` and `covariance` of its values, and its
    `goodness`. Where its estimates are not normal, it also shapes their intervals."""

    if TYPE_CHECKING:  # each may be a field or a property

        @property
        def names(self) -> Sequence[str]: ...
        @property
        def point(self) -> np.ndarray: ...
        @property
        def covariance(self) -> np.ndarray: ...
        @property
        def goodness(self) -> Goodness: ...

    @property
    def params(self) -> dict[str, float]:
        return dict(zip(self.names, self.point, strict=True))

    @property
    def chi2(self) -> float:
        return self.goodness.chi2

    @property
    def dof(self) -> int:
        return self.goodness.dof

    @property
    def p_value(self) -> float | None:
        return self.goodness.p_value

    @property
    def explained(self) -> bool:
        return self.goodness.explained

    @property
    def details(self) -> dict[str, Any]:
        """The goodness of fit, as results report it."""
        return self.goodness.details

    @property
    def excess(self) -> float:
        """The factor by which the data scatters more than its noise allows; 1 at least."""
        return max(self.chi2 / max(self.dof, 1), 1)

    def estimate(self, quantity: Quantity) -> Estimate | None:
        """The quantity with its uncertainty and interval, or None if the data leaves it open."""
        return self.linear(quantity)

    def linear(self, quantity: Quantity, width: float = Z95) -> Estimate:
        """The estimate to first order, whose interval reaches `width` σ to either side."""
        gradient = self.gradient(quantity)
        err = np.sqrt(max(gradient @ self.covariance @ gradient, 0))
        return Estimate.symmetric(self.value(quantity, self.point), err, width)

    def value(self, quantity: Quantity, point: np.ndarray) -> float:
        if callable(quantity):
            return float(quantity(dict(zip(self.names, point, strict=True))))
        return float(point[self._number(quantity)])

    def gradient(self, quantity: Quantity) -> np.ndarray:
        if not callable(quantity):
            return np.eye(len(self.point))[self._number(quantity)]
        steps = self._steps
        rises = [
            self.value(quantity, self.point + step) - self.value(quantity, self.point - step)
            for step in np.diag(steps)
        ]
        return np.array(rises) / (2 * steps)

    @property
    def _steps(self) -> np.ndarray:
        return _STEP * np.sqrt(np.diag(self.covariance)) + 1e-300

    def _number(self, parameter: str | int) -> int:
        return list(self.names).index(parameter) if isinstance(parameter, str) else parameter

"""The step-by-step procedure of Nakata et al. for a pair, kept for comparison.

It reads ZZ alone, and takes u from a separate unitarity run. Three choices of input and
observable then bring in one unknown rate each, with amplitudes in the ratios of the paper's
table. Those hold for perfect preparation and readout only, and the errors leave that bias out.
Unlike the paper, it removes the shot noise from the squares.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from calib2rb.analysis.rb.unitarity import estimate_unitarity
from calib2rb.circuits.designs.theory.irreps import IRREPS, h_from_rates, irrep_amplitudes
from calib2rb.core.data import SequenceCounts
from calib2rb.core.result import Estimate, Result, failure
from calib2rb.models.moments.pairs import (
    PAIR_BASES,
    QUANTITIES,
    WALSH,
    counts_by_basis,
    samples_of,
    unbiased_forms,
)
from calib2rb.stats import checks as diagnostics
from calib2rb.stats.curves import curve_table
from calib2rb.stats.decay_fit import DecayFit
from calib2rb.stats.joint_fit import fit_decays
from calib2rb.stats.least_squares import Params
from calib2rb.stats.samples import Samples, shot_average
from calib2rb.stats.starting_values import scan_decay
from device_models._io.errors import InputError
from device_models.channels.channel import fidelity, self_adjointness

_ZZ, _GROUND, _RHO_MINUS = np.array([[1, -1, -1, 1], [1, 0, 0, 0], [1, 0, 0, -1]])
# For the rate that each step finds: its curve, and the diagonals of its input and observable.
_SQUARES = {
    "C_I": ("V²(ZZ, |00⟩)", _ZZ, _GROUND),
    "C_II": ("V²(ZZ, ZZ)", _ZZ, _ZZ),
    "C_III": ("V²(ρ₋, ρ₋)", _RHO_MINUS, _RHO_MINUS),
}
_NUDGE = 1e-6  # of a rate, to see what follows from it


def estimate_by_steps(data: SequenceCounts, unitarity: SequenceCounts) -> Result:
    if unitarity.dim != data.dim:
        raise InputError(f"the unitarity run must be of a pair, got dimension {unitarity.dim}")
    samples, separate = _samples(data), estimate_unitarity(unitarity)
    estimates: dict[str, Estimate | None] = dict.fromkeys(QUANTITIES)
    details = {"method": "paper"}
    findings = [finding.about("Unitarity") for finding in separate.findings]
    failures = diagnostics.check_signal(samples["f"], asymptote=1 / 4)
    if failures or not (u := separate.estimates["u"]):
        return diagnostics.conclude(estimates, failures + findings, details=details)

    fits: dict[str, DecayFit] = {}
    rates = {"u": u.value}
    for name, curve in samples.items():
        fits[name] = _step(name, curve, rates)
        rates[name] = fits[name].params["rate"]
    if (influence := _influence(fits, rates, u.err)) is None:
        problem = "The step-by-step fit leaves a rate undetermined. Add lengths and shots."
        findings.append(failure("undetermined", problem))
    else:
        values = _quantities(rates)
        rises = [_quantities(rates | {name: rates[name] + _NUDGE}) - values for name in rates]
        errors = np.linalg.norm(influence.T @ np.array(rises) / _NUDGE, axis=0)
        estimates |= dict(zip(values.index, map(Estimate.symmetric, values, errors), strict=True))
    findings += diagnostics.check_fit(fits["f"], rates["f"])
    worst = max((fits[name] for name in _SQUARES), key=lambda fit: fit.chi2)
    findings += diagnostics.check_shape(worst)
    curves = pd.concat([*map(_curve, fits.values()), separate.curves], ignore_index=True)
    return diagnostics.conclude(estimates, dict.fromkeys(findings), curves=curves, details=details)


def _samples(data: SequenceCounts) -> dict[str, Samples]:
    """The curve of each step, in their order."""
    counts = counts_by_basis(data)[:, :, PAIR_BASES.index("ZZ")]
    survival, _ = shot_average(counts[:, :1], _GROUND)
    samples = {"f": samples_of(data, survival, ("survival of |00⟩",))}
    for name, (curve, initial, observable) in _SQUARES.items():
        weights = np.outer(WALSH[1:] @ observable, WALSH[1:] @ initial).ravel() / 4
        square = unbiased_forms(counts, np.outer(weights, weights)[None])
        samples[name] = samples_of(data, square, (curve,))
    return samples


def _step(name: str, samples: Samples, known: Mapping[str, float]) -> DecayFit:
    """Fits one rate and one scale, with the earlier rates held."""
    table = {"f": 1.0} if name == "f" else irrep_amplitudes(*map(np.diag, _SQUARES[name][1:]))

    def model(p: Params, lengths: np.ndarray) -> np.ndarray:
        rates = {**known, name: p["rate"]}
        decays = [table[k] * rates[k] ** lengths[:, None] for k in table if k in rates]
        return p["scale"] * np.sum(decays, axis=0) + p.get("asymptote", 0)

    floor = {"asymptote": 1 / 4} if name == "f" else {}
    heights = (samples.means[:, 0] - floor.get("asymptote", 0)) / sum(table.values())
    scale, rate = scan_decay(samples.distinct_lengths, heights)
    start = known["f"] ** 2 if name in _SQUARES else rate
    return fit_decays(samples, model, {"rate": start, "scale": scale, **floor})


def _influence(
    fits: Mapping[str, DecayFit], rates: dict[str, float], u_err: float
) -> np.ndarray | None:
    """What independent sources of error do to each rate, directly and through earlier steps.

    The sources are the sequences, and for each rate the part of its error that they do not show.
    """
    unshown = dict(zip(rates, np.eye(len(rates)), strict=True))
    influence = {"u": np.concatenate([np.zeros(len(fits["f"].influence)), u_err * unshown["u"]])}
    for name, fit in fits.items():
        if not (estimate := fit.estimate("rate")):
            return None
        shown = fit.influence[:, 0]
        rest = np.sqrt(max(estimate.err**2 - shown @ shown, 0))
        total = np.concatenate([shown, rest * unshown[name]])
        for earlier in (known for known in IRREPS if known in influence and name in _SQUARES):
            held = {known: rates[known] + _NUDGE * (known == earlier) for known in influence}
            moved = _step(name, fit.samples, held).params["rate"]
            total += (moved - rates[name]) / _NUDGE * influence[earlier]
        influence[name] = total
    return np.array(list(influence.values()))


def _quantities(rates: Mapping[str, float]) -> pd.Series:
    """The procedure cannot see |α|², so it gives H_unital and no H."""
    f, u = rates["f"], rates["u"]
    unital = self_adjointness(u, h_from_rates(f, rates, 4), 0, 4)
    named = {name: rates[name] for name in IRREPS}
    return pd.Series({"F": fidelity(f, 4), "decay": f, "H_unital": unital, **named})


def _curve(fit: DecayFit) -> pd.DataFrame:
    return curve_table(fit.samples, lambda lengths: fit.model(fit.params, lengths))

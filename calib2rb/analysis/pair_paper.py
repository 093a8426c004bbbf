"""The step-by-step procedure of Nakata et al. for a pair, kept for comparison.

It reads ZZ alone, and takes u from a separate unitarity run. Three choices of input and
observable then bring in one unknown rate each, with amplitudes in the ratios of the paper's
table. Those hold for perfect preparation and readout only, and the errors leave that bias out.
Unlike the paper, it removes the shot noise from the squares.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from calib2rb.analysis import diagnostics
from calib2rb.analysis.data import SequenceCounts
from calib2rb.analysis.fitting.curves import curve_table
from calib2rb.analysis.fitting.engine import fit_decays
from calib2rb.analysis.fitting.fit import DecayFit
from calib2rb.analysis.fitting.problem import Params
from calib2rb.analysis.fitting.samples import Samples, mean_of_known, shot_average
from calib2rb.analysis.fitting.start import scan_decay
from calib2rb.analysis.pair_bases import PAIR_BASES
from calib2rb.analysis.pair_model import QUANTITIES
from calib2rb.analysis.pair_statistics import WALSH, counts_by_basis, samples_of, unbiased_forms
from calib2rb.analysis.result import Estimate, Result
from calib2rb.theory.irreps import IRREPS, h_from_rates, irrep_amplitudes
from device_models.channel import fidelity, self_adjointness

_ZZ, _GROUND, _RHO_MINUS = np.array([[1, -1, -1, 1], [1, 0, 0, 0], [1, 0, 0, -1]])
# For the rate that each step finds: its curve, and the diagonals of its input and observable.
_SQUARES = {
    "C_I": ("V²(ZZ, |00⟩)", _ZZ, _GROUND),
    "C_II": ("V²(ZZ, ZZ)", _ZZ, _ZZ),
    "C_III": ("V²(ρ₋, ρ₋)", _RHO_MINUS, _RHO_MINUS),
}
_NUDGE = 1e-7  # of a rate, to see what follows from it


def estimate_by_steps(data: SequenceCounts, unitarity: SequenceCounts) -> Result:
    samples = _samples(data, unitarity)
    findings = diagnostics.check_signal(samples["f"], asymptote=1 / 4)
    if findings := findings or diagnostics.check_signal(samples["u"]):
        return diagnostics.conclude(dict.fromkeys(QUANTITIES), findings)

    fits: dict[str, DecayFit] = {}
    rates: dict[str, float] = {}
    influence: dict[str, np.ndarray] = {}  # of each sequence of both runs on a rate
    for name in samples:
        fits[name] = fit = _step(name, samples[name], rates)
        own = (len(data.lengths), 0) if name == "u" else (0, len(unitarity.lengths))
        influence[name] = np.pad(fit.influence[:, 0], own)
        for earlier in (known for known in IRREPS if known in rates):
            moved = _step(name, samples[name], rates | {earlier: rates[earlier] + _NUDGE})
            slope = (moved.params["rate"] - fit.params["rate"]) / _NUDGE
            influence[name] += slope * influence[earlier]
        rates[name] = fit.params["rate"]

    values = _quantities(rates)
    slopes = [(_quantities(rates | {k: v + _NUDGE}) - values) / _NUDGE for k, v in rates.items()]
    errors = np.linalg.norm(np.column_stack(list(influence.values())) @ np.array(slopes), axis=0)
    estimates: dict[str, Estimate | None] = dict.fromkeys(QUANTITIES)
    if all(fit.estimate("rate") for fit in fits.values()):
        estimates |= dict(zip(values.index, map(Estimate.symmetric, values, errors), strict=True))
    else:
        problem = "The step-by-step fit leaves a rate undetermined."
        findings.append(diagnostics.Finding("failed", f"{problem} Measure more lengths."))
    findings += diagnostics.check_fit(fits["f"], rates["f"])
    findings += diagnostics.check_shape(max(fits.values(), key=lambda fit: fit.chi2))
    curves = pd.concat(map(_curve, fits.values()), ignore_index=True)
    details = {"method": "paper"}
    return diagnostics.conclude(estimates, dict.fromkeys(findings), curves=curves, details=details)


def _samples(data: SequenceCounts, unitarity: SequenceCounts) -> dict[str, Samples]:
    """The curve of each step, in their order."""
    counts = counts_by_basis(data)[:, :, PAIR_BASES.index("ZZ")]
    by_basis = counts_by_basis(unitarity).transpose(2, 0, 1, 3)
    # Without the inverse, each entry of G holds 1/15 of the purity.
    purities = [unbiased_forms(basis, np.eye(9)[None] * 15 / 9) for basis in by_basis]
    purity = mean_of_known(np.stack(purities, axis=-1))
    survival, _ = shot_average(counts[:, :1], _GROUND)
    samples = {
        "f": samples_of(data, survival, ("survival of |00⟩",)),
        "u": samples_of(unitarity, purity, ("purity",)),
    }
    for name, (curve, initial, observable) in _SQUARES.items():
        weights = np.outer(WALSH[1:] @ observable, WALSH[1:] @ initial).ravel() / 4
        square = unbiased_forms(counts, np.outer(weights, weights)[None])
        samples[name] = samples_of(data, square, (curve,))
    return samples


def _step(name: str, samples: Samples, known: Mapping[str, float]) -> DecayFit:
    """Fits one rate and one scale, with the earlier rates held."""
    table = {name: 1.0}
    if name in _SQUARES:
        table = irrep_amplitudes(*map(np.diag, _SQUARES[name][1:]))

    def model(p: Params, lengths: np.ndarray) -> np.ndarray:
        rates = {**known, name: p["rate"]}
        decays = sum(table[k] * rates[k] ** lengths[:, None] for k in table if k in rates)
        return p["scale"] * decays + p.get("asymptote", 0)

    floor = {"asymptote": 1 / 4} if name == "f" else {}
    heights = (samples.means[:, 0] - floor.get("asymptote", 0)) / sum(table.values())
    scale, rate = scan_decay(samples.distinct_lengths, heights)
    start = known["f"] ** 2 if name in _SQUARES else rate
    return fit_decays(samples, model, {"rate": start, "scale": scale, **floor})


def _quantities(rates: Mapping[str, float]) -> pd.Series:
    """The procedure cannot see |α|², so it gives H_unital and no H."""
    f, u = rates["f"], rates["u"]
    unital = self_adjointness(u, h_from_rates(f, rates, 4), 0, 4)
    named = {name: rates[name] for name in IRREPS}
    return pd.Series({"F": fidelity(f, 4), "decay": f, "H_unital": unital, **named})


def _curve(fit: DecayFit) -> pd.DataFrame:
    return curve_table(fit.samples, lambda lengths: fit.model(fit.params, lengths))

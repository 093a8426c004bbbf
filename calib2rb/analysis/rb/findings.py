"""All that the RB estimators say to users. A key is a finding's code, and after "/" its variant."""

from calib2rb.core.result import Finding, Verdict

CALLED = {2: "one qubit", 4: "a pair"}
WHY_UNSURE = {"assumed": "The table names no qubits", "unclear": "The label is ambiguous"}
PURITIES = ("the squared Bloch vector", "Tr ρ²")

_TEN = "Measure about ten, spaced geometrically."
_SHORT = "The lengths are too short: {left:.0%} of the signal is left at length {length}. "
_LONG = "The lengths are too long: only {left:.0%} of the signal is left at length {length}. "
_SHORTEST = "Add sequences at the shortest lengths, or reduce the infidelity per element."
_OPEN = "The data does not determine {names}. "
_FREE = "The data cannot determine a free asymptote, so the rate is poorly known. "
_ASSUMED = (
    "The data cannot determine the asymptote, so it was fixed at {level:g}. The uncertainties "
    "allow for a shift of ±{usual:g} by uneven readout or by leakage."
)
_LEVEL = (
    "The survival levels off between {low:.2f} and {high:.2f}, where the dimension {dim} leads to "
    "{expected:.3g}. "
)
_COUNT_LEAKED = "F would then be too high. Count the leaked shots in a column 'leaked'."
_PURITY = "The purity was read as {name}, which decays to {level:g}."
_BOUNDS = (
    "The gate's coherent errors can add to those of the reference or cancel them, which the "
    "uncertainties leave out: F may lie anywhere from {low:.6f} to {high:.6f}. "
)
_DIFFER = "The circuits and the moments differ by {sigmas:.1f}σ in {name}. "

SENTENCES = {
    # What was measured
    "few_lengths": "A decay needs two lengths or more, and the data has {count}. " + _TEN,
    "few_lengths/two": "Two lengths cannot show whether the decay is exponential. " + _TEN,
    "no_signal": "The lengths are too long: the signal has fully decayed by the second shortest, "
    "or there never was one. Use shorter lengths, and check the readout.",
    "short_lengths": _SHORT + "Go up to about {wanted:.0f}.",
    "short_lengths/far": _SHORT + "Go up to many times that.",
    "long_lengths": _LONG + "Add shorter ones.",
    "long_lengths/already": _LONG + "Shorten the delay, or mend the gates.",
    "few_sequences": "Too few sequences ({count:.0f} per length) for the uncertainties to be "
    "reliable. Use 30 or more, if need be with fewer shots.",
    "few_points": "Too few points ({count}) for the uncertainties to be reliable. Keep each "
    "sequence's counts.",
    "few_shots/purity": "No circuit has two shots or more, and a purity needs that many.",
    "few_shots/powers": "No sequence has {order} shots or more in each of its six circuits. Powers "
    "of order {order} need that many.",
    "missing_circuits": "No sequence was measured in Z from both preparations. Run each from 0 "
    "and 1.",
    "nested_sequences": "The sequences of all lengths stray together, as prefixes of the same long "
    "ones do, and the uncertainties allow for that. Drawing each length afresh makes them smaller.",
    "swapped_labels": "The signal lies below its asymptote, as if the labels of the outcomes or of "
    "the preparations were swapped. The rates do not depend on that, but check the labels.",
    # The fit
    "not_exponential": "The decay is not exponential (χ² = {chi2:.0f} for {dof} degrees of "
    "freedom), so the uncertainties were widened. Look for leakage, or for noise that outlasts a "
    "sequence, such as a wandering frequency or an excited neighbour.",
    "correlated_residuals": "Neighbouring lengths miss the curve together, as nested sequences and "
    "drift make them, so the uncertainties were widened {factor:.1f} times. Keep each sequence's "
    "counts and its number.",
    "drift": "The device drifted during the run (p = {p_value:.1g}), so the estimates are averages "
    "over it. Recalibrate, or split the experiment into shorter runs.",
    "unphysical": "No channel could give these rates: {name} = {value:.6g} is {sigmas:.1f}σ "
    "outside its physical range. Check the labels of lengths and bases, that all circuits of a "
    "sequence share its gates, and that the noise is steady.",
    "imprecise": "The data barely determines {name}: its interval runs from {low:.2f} to "
    "{high:.2f}. " + _SHORTEST,
    "imprecise/spin": "The data does not determine {name}, which may decay too fast. Add sequences "
    "at short lengths.",
    "undetermined": _OPEN + "Add lengths and sequences.",
    "undetermined/shots": _OPEN + "Squares need two shots or more.",
    "undetermined/bases": _OPEN + "Measure all four preparations in {bases}, with two shots or "
    "more.",
    "turned_away": "The noise rotates the qubit so far from Z that D_z is too weak to give a "
    "reliable F. " + _SHORTEST,
    # The asymptote, and the dimension or the kind of purity that it shows
    "unknown_asymptote": _FREE + "Add longer lengths, or fix the asymptote.",
    "unknown_asymptote/signal": _FREE + "Add longer lengths.",
    "wrong_asymptote": "The asymptote was fixed at {level:g}, but the data puts it at "
    "{fitted.value:.3f} ± {fitted.err:.3f}, which biases the rate. Leave it free.",
    "assumed_asymptote": _ASSUMED,
    "assumed_asymptote/matters": _ASSUMED + " A shift of {uneven:g} would change the infidelity by "
    "{change:.0%}. Add longer lengths, run every preparation, or say --asymptote fixed if the "
    "readout is known to be even.",
    "implausible_asymptote": _LEVEL + "Drift, leakage or a poor readout would do this, and bias F.",
    "implausible_asymptote/dimension": _LEVEL + "That suits {called}; if so, say --dim {other}.",
    "assumed_dimension": "{why}, and the data cannot confirm the dimension {dim} that was assumed. "
    "Say --dim 2 for one qubit, or --dim 4 for a pair.",
    "assumed_dimension/changed": "{why}, and the survival levels off near {level:g}, so it was "
    "read as {called}. Confirm that with --dim {other}, or else say --dim {dim}.",
    "purity_convention": _PURITY,
    "purity_convention/unclear": _PURITY + " The data hardly tells it from {other}, which gives "
    "u = {u:.5f}. Name the column bloch_purity or trace_purity, as in --column "
    "trace_purity=purity.",
    # Leakage
    "hidden_leakage/balance": "The balance of the outcomes, averaged over the preparations, "
    "changes with length. That is drift of the readout, or leakage of about {leakage:.1g} per "
    "element. " + _COUNT_LEAKED,
    "hidden_leakage/floor": "The survival levels off below {level:.3f}, lower than readout errors "
    "can take it. That is what leakage does. " + _COUNT_LEAKED,
    "leakage_left_out": "Leaked shots can count as survivors here, so F lacks 1/{dim} of the "
    "leakage. With it, 1 − F is {infidelity}.",
    "few_lengths/leakage": "Its rate needs three lengths or more. Measure about ten.",
    "unknown_seepage": "The lengths do not show how fast leaked population returns. The rate holds "
    "if that is below {fastest:.2g}.",
    # An interleaved gate
    "failed_arm": "The gate's F needs the decay of both arms. Mend them first.",
    "gate_above_one": "The sequences decay more slowly with the gate than without it. Its coherent "
    "error cancels theirs, the device drifted, or the arms are swapped.",
    "wide_bounds": _BOUNDS + "Order 2, which measures unitarity, can narrow that.",
    "wide_bounds/measured": _BOUNDS + "Calibrating the reference gates can narrow that.",
    # The fit of circuits beside the moments
    "too_large": "The run is too large to fit its circuits by default; --method circuits does.",
    "methods_differ": _DIFFER + "The infidelity may be too large for the moments, or the noise may "
    "have a memory. See the run's diagnosis.",
    "methods_differ/in_doubt": _DIFFER + "The moments are in doubt themselves.",
    # The paper's method
    "few_lengths/paper": "The paper's method needs {count} lengths of two sequences or more.",
    "no_nonunital": "The paper's method takes |α|² from a model, so it gives H_unital and not H.",
    "equal_rates": "One exponential fits, so both rates were set equal. That assumes H_unital ≥ 1; "
    "the joint method measures it.",
    "undetermined/resampled": "The resampled fits give no uncertainty. Use the joint method.",
    "undetermined/steps": "The step-by-step fit leaves a rate undetermined. Add lengths and shots.",
    "biased_method": "The paper's method may be off by more than its uncertainty: the joint fit "
    "gives {values}. Use the joint method.",
}


def say(verdict: Verdict, key: str, **values: object) -> Finding:
    return Finding(key.partition("/")[0], verdict, SENTENCES[key].format(**values))

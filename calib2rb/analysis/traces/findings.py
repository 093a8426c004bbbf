"""All that the traces' fits say to users. A key is a finding's code, and after "/" its variant."""

from calib2rb.core.result import Finding, Verdict

_STRAY = ", far off the curve; pulses may overlap or be skipped at the shortest delays"
_CHANGES = "{name} changes between sweeps, from {low:.4g} to {high:.4g}; "
_OPEN, _ROUGH = "{name} is not determined; ", "{name} is known only to {share:.0%}; "
_EXTEND = "extend the delays beyond {span_us:.3g} µs"
_MORE = "take more shots, or more delays where the signal decays"
_BENT = (
    "the decay is not exponential: it misses the fit by {miss:.0%} of its height, so {name} is "
    "only a time scale; "
)
_POWER = ": it falls as exp(−(t/T)^n) with n = {power}, "
_SLOW_NOISE = "and T is its 1/e time. Slow frequency noise does this, as does a slow beat"
_STEPS = "delays in steps of {step_ns:.4g} ns cannot tell {name} = {value:.4g} from "
_DECIDE = "; a few more delays between the others would decide"

SENTENCES = {
    # The sweeps
    "calibration_points": "{count} calibration points were left out",
    "unmarked_calibration": "the last {count} points jump off the curve like calibration points, "
    "and were left out; remove them, or mark them with 'cal' in a column 'role'",
    "stray_first_points": "the fit leaves out the first {count} points" + _STRAY,
    "stray_first_points/one": "the fit leaves out the first point" + _STRAY,
    "few_points": "a sweep has fewer than the {needed} delays that a fit needs",
    "few_points/scatter": "too few points for their scatter to give reliable uncertainties; add "
    "delays, or give the shots",
    "no_signal": "a sweep shows no change with delay above its noise; take more shots, check the "
    "pulses and the readout, or choose other delays",
    "pooled_repeats": "the repeats cannot all be fitted alone, and were fitted as one",
    "unstable": _CHANGES + "the qubit is unstable, so measure again",
    "wandering": _CHANGES + "the uncertainty includes this",
    "misfit": "the points scatter {ratio:.1f} times as much as their noise allows, so the "
    "uncertainties were widened; the qubit drifts or the model is incomplete",
    "implausible_asymptote": "the signal levels off at {level:.2f}, where {expected} is expected; "
    "check the protocol, the readout and the pulses",
    "undetermined": "the data determines nothing",
    # Lifetimes
    "long_delays": "the signal is gone by the second delay, so {name} needs shorter ones",
    "short_window": "the delays end at about one {name} or before, so the rest of the decay is a "
    "guess; extend them to three times that",
    "undetermined/short": _OPEN + _EXTEND,
    "undetermined/noisy": _OPEN + _MORE,
    "imprecise/short": _ROUGH + _EXTEND,
    "imprecise/noisy": _ROUGH + _MORE,
    "correlated_residuals": "neighbouring points miss the curve alike, as under drift or another "
    "shape, so the uncertainty of {name} was widened {factor:.0f}-fold",
    # The shape of the curve
    "not_exponential/t1": _BENT + "a defect may be near resonance, or a magnitude may be bent "
    "by the readout",
    "not_exponential/echo": _BENT + "slow noise, a coupled neighbour or a poor π pulse would do "
    "this",
    "not_exponential": "the envelope is not exponential" + _POWER + "so its decay time is only a "
    "time scale",
    "gaussian": "the decay is Gaussian" + _POWER + _SLOW_NOISE,
    "gaussian/partly": "the decay is between exponential and Gaussian" + _POWER + _SLOW_NOISE,
    "drifting_level": "the level about which the fringe swings drifts; a neighbour may relax under "
    "it",
    "overtone": "the fringe has an overtone, as a magnitude has; I and Q would avoid it",
    "beat": "the fringe is beating: beside {first:.4g} kHz there is a tone at {second:.4g} kHz, "
    "{share:.0%} as strong; look for an excited neighbour, a defect or charge parity",
    # Frequencies and their signs
    "slow_fringe": "a sweep shows under one period ({periods:.2f}), so its frequency and its decay "
    "stand in for each other; set a larger detuning",
    "alias": "a fringe is above the {khz:.4g} kHz that the delays can follow, so it is aliased; "
    "use smaller steps",
    "alias/rival": "a fringe at {own:.4g} kHz fits about as well at {rival:.4g} kHz, so {name} may "
    "be aliased" + _DECIDE,
    "alias/grid": _STEPS + "its alias {other:.4g}" + _DECIDE,
    "lowest_alias": _STEPS + "{other:.4g} or more, and the lowest is given",
    "inconsistent_detunings": "no one detuning of the qubit explains the fringes at all the set "
    "detunings; it may drift, or the set detunings may be too close together",
    "unknown_sign": "without a set detuning the sign of ZZ cannot be told, so zz_khz is its "
    "magnitude; set a detuning that is larger than ZZ",
    "assumed_sign": "zz_khz assumes that the set detuning is larger than ZZ and the qubit's own "
    "detuning together; run it with both signs of the detuning, which decides this",
    "missing_circuits": "ZZ needs a fringe with the spectator in 0 and another with it in 1",
}


def say(verdict: Verdict, key: str, **values: object) -> Finding:
    return Finding(key.partition("/")[0], verdict, SENTENCES[key].format(**values))

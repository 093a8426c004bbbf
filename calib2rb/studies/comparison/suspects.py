"""The search for the values of a device file that are wrong."""

from collections.abc import Iterator, Mapping
from functools import cache

from scipy.stats import chi2

from calib2rb.core.progress import counted
from calib2rb.studies.comparison.fitting import AS_GOOD, ModelFit, fit_model
from calib2rb.studies.comparison.models import Bench
from calib2rb.studies.comparison.parameters import Parameter

FALSE_ALARM = 0.005  # the chance that noise alone makes any suspect win


def price_among(models: int) -> float:
    """What a fitted parameter must gain in χ² when so many are tried."""
    return float(chi2.isf(FALSE_ALARM / max(models, 1), 1))


def suspected(bench: Bench, known: Mapping[str, Parameter]) -> list[Parameter]:
    """The parameters to try. Circuits that a model explains leave no room for any that it lacks."""

    def is_suspect(parameter: Parameter) -> bool:
        if (circuits := bench.circuits).fits:
            is_warmth = parameter.key == "thermal_population"
            return parameter.name in circuits.measured or (is_warmth and not circuits.explained)
        # F, u and H do not follow a spread as a prediction has it, and cannot tell the rotations
        # of a two-qubit gate from a detuning.
        term = parameter.term
        assert term
        if term.key == "frequency_spread" or (term.qubit_count == 2 and term.gates and term.signed):
            return False
        return bench.pulses == "drag" or term.key != "drag"

    return list(filter(is_suspect, known.values()))


def searched(bench: Bench, suspects: list[Parameter], price: float) -> Iterator[ModelFit]:
    """Each suspect alone, both lifetimes of each qubit, and on circuits the best set of several."""

    @cache
    def fitted(names: frozenset[str]) -> ModelFit:
        freed = [parameter for parameter in suspects if parameter.name in names]
        if len(freed) > 1 and bench.circuits.fits:  # the one that explains most comes first
            freed.sort(key=lambda parameter: fitted(frozenset([parameter.name])).chi2)
        return fit_model(bench.refitted(freed, kind="suspect"))

    def score(names: frozenset[str]) -> float:
        return fitted(names).score(price)

    sets = [frozenset([parameter.name]) for parameter in suspects]
    lifetimes = (frozenset([f"{name}.t1", f"{name}.t2"]) for name in bench.sweep.qubits)
    sets += [both for both in lifetimes if both <= frozenset().union(*sets)]
    for names in counted(sets, [1] * len(sets), "Fitting models"):
        yield fitted(names)

    # Add or drop one suspect at a time, for as long as that gains.
    steps = [parameter.name for parameter in suspects if parameter.name in bench.circuits.measured]
    seen, best = {frozenset([name]) for name in steps}, frozenset[str]()
    while seen and best != (best := min(sorted(seen, key=sorted), key=score)):
        seen |= {best ^ {name} for name in steps} - {frozenset()}
    for names in sorted(seen - set(sets), key=sorted):
        if score(names) < score(best) + AS_GOOD:
            yield fitted(names)

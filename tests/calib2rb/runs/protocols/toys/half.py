"""A toy trace: the decay of the population from the equator."""

from dataclasses import replace

from calib2rb.analysis.traces.coherence import estimate_t1
from calib2rb.circuits.explicit import ExplicitCircuits, wait, x90
from calib2rb.runs.protocols.protocol import TraceProtocol


def estimate(trace):
    result = estimate_t1(trace)
    return replace(result, estimates={"lifetime_us": result.estimates["T1_us"]})


def predict(experiment, device, point, group):
    return {"toy model": {"lifetime_us": device.qubit(group[0]).t1_ns / 1e3}}


def plot(result, axes):
    axes = result.plot(axes)
    axes.set_ylabel("Half a population")
    return axes


PROTOCOL = TraceProtocol(
    name="half",
    title="Half a T1",
    script=lambda _, point, delay_ns: ExplicitCircuits(x90(point.targets) + wait(delay_ns)),
    delays_ns=lambda *_: tuple(2000.0 * k for k in range(40)),
    recognise=lambda names: "half" in names,
    estimator=estimate,
    headline=("lifetime_us",),
    predict=predict,
    plot=plot,
)

"""Elements per second of processor time that are compiled and simulated with noise on every gate.

The lengths are 1, 2, 4, …, 256, with 1,000 shots. Each figure is the median of five runs after one
that loads the compiled loop and compiles the Cliffords.
"""

import time
from statistics import median

import calib2rb
from calib2rb.protocols.plans import draw_plan
from calib2rb.simulation.plans import chunks_of, simulate_chunk
from calib2rb.workflow.sizing import sized_points
from device_models import Device, Qubit

LENGTHS = [2**k for k in range(9)]
DEVICE = Device(qubits=dict.fromkeys("AB", Qubit(t1_ns=1e5, t2_ns=1e5, x90_ns=20))).with_coupling(
    "A", "B", cz_ns=40, cz_error=0.01
)
RB = {"protocol": "rb", "preparations": "zero"}
JOBS = [("A", 100, RB), ("A", 10_000, RB), ("AB", 20, RB), ("AB", 1000, RB), ("AB", 20, {})]


def seconds(plan):
    start = time.process_time()
    for chunk in chunks_of(plan):
        simulate_chunk(chunk)
    return time.process_time() - start


if __name__ == "__main__":
    for qubits, sequences, settings in JOBS:
        experiment = calib2rb.experiment(
            device=DEVICE,
            qubits=list(qubits),
            lengths=LENGTHS,
            sequences=sequences,
            shots=1000,
            **settings,
        )
        plan = draw_plan(experiment, sized_points(experiment))
        _, *times = (seconds(plan) for _ in range(6))
        rate = sequences * sum(LENGTHS) / median(times)
        print(f"{experiment.protocol}, {len(qubits)} qubit(s), {sequences} sequences: {rate:,.0f}")

"""Whole commands as a user types them, start-up included."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path


def command(*arguments) -> None:
    program = Path(sys.executable).with_name("calib2rb")
    subprocess.run([program, *arguments], check=True, capture_output=True)


def print_the_help() -> None:
    command("--help")


def run_the_main_job() -> None:
    with tempfile.TemporaryDirectory() as folder:
        command("run", Path(__file__).parents[1] / "paper_sweep.toml", "--out", folder)


def run_the_main_job_for_the_first_time() -> None:
    """Numba compiles the inner loops once after installing."""
    with tempfile.TemporaryDirectory() as empty_cache:
        os.environ["NUMBA_CACHE_DIR"] = empty_cache
        run_the_main_job()


def predict_and_rank_156_qubits() -> None:
    qubit = '[qubits.Q{0}]\nt1 = "{1} us"\nt2 = "{2} us"\nx90_duration = "32 ns"\n'
    coupling = '[[couplings]]\nqubits = ["Q{0}", "Q{1}"]\nzz = "5 kHz"\n'
    text = "".join(qubit.format(k, 150 + k, 250 - k) for k in range(156))
    text += "".join(coupling.format(k, k + 1) for k in range(155))
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "device.toml")).write_text(text)
        command("predict", path, "--delays", "100ns")


TARGETS_S = {
    "print_the_help": 0.3,
    "predict_and_rank_156_qubits": 10.0,
    "run_the_main_job": 10.0,
    "run_the_main_job_for_the_first_time": 60.0,
}

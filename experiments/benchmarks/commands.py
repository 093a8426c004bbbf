"""Whole commands as a user types them, start-up included."""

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


TARGETS_S = {"print_the_help": 0.3, "run_the_main_job": 60.0}

"""A table of measurements, with what its source and its user say about it."""

from dataclasses import dataclass

from calib2rb.core.result import Finding
from device_models._io.table import Table


@dataclass(frozen=True)
class LabTable(Table):
    dim: int | None = None  # as the user gave it
    title: str = ""  # as the file states it
    findings: tuple[Finding, ...] = ()  # of reading it; they hold for each of its results

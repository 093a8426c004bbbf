"""How a run is told as a whole: its particulars, and on many qubits its outliers and fixes."""

from collections.abc import Sequence

from calib2rb.analysis.diagnosis.group import GroupDiagnosis
from calib2rb.analysis.findings.wording import Commands
from calib2rb.circuits.sources import RandomSequences
from calib2rb.core.terminal import printable
from calib2rb.reports.device.overview import Overview
from calib2rb.reports.device.subjects import subjects_of
from calib2rb.runs.protocols.registry import protocol_named
from calib2rb.runs.protocols.rows import Expectation, Row
from calib2rb.runs.storage.batches import time_record
from calib2rb.runs.storage.folder import Run

FEW_GROUPS, FEW_PAIRS = 12, 3  # that a report and a terminal still tell of one by one


def is_whole_device(run: Run) -> bool:
    groups = {group for point in run.plan.points for group in point.groups}
    few = FEW_PAIRS if all(len(group) == 2 for group in groups) else FEW_GROUPS
    return len(groups) > few and not run.experiment.crosstalk


def overview_of(
    run: Run,
    rows: Sequence[Row] = (),
    expectations: Sequence[Expectation] = (),
    diagnosed: Sequence[GroupDiagnosis] = (),
) -> Overview:
    return Overview(
        protocol=protocol_named(run.experiment.protocol),
        subjects=subjects_of(
            run.device, (row for row in rows if row.point), expectations, diagnosed
        ),
        overall=[row for row in rows if not row.point],
        correcting=Commands(str(run.path), run.device is not None).update(),
    )


def overview_text(run: Run, overview: Overview, remarks: Sequence[str]) -> str:
    count = len(run.experiment.assumptions)
    assumed = [f"The report lists {count} assumption(s) about the device file."] * bool(count)
    rest = "Each group is in the report, and in the output of --json."
    return "\n".join([*map(printable, remarks), *assumed, overview.text(), rest])


def whole_device_page(
    run: Run, overview: Overview, remarks: tuple[str, ...], *, simulated: bool
) -> str:
    from calib2rb.reports.device.page import device_page  # imports Matplotlib

    return device_page(
        overview, run.experiment, simulated=simulated, remarks=remarks, about=about_run(run)
    )


def about_run(run: Run) -> dict[str, str]:
    plan = run.plan
    drawn = [block.source for block in plan.blocks if isinstance(block.source, RandomSequences)]
    designs = {draws.recipe.kind: None for source in drawn for draws in source.draws}
    counts = [f"{n:,}" for n in sorted({block.shots for block in plan.blocks})]
    shots = " or ".join(counts) if len(counts) <= 3 else f"{counts[0]} to {counts[-1]}"
    about = {
        "Plan": f"{run.plan_id}, made {run.created}",
        "Device": run.device.name if run.device else "",
        "Counts": "{time_is} {time}".format(**time_record(run)),
        "Design": ", ".join(designs),
        "Circuits": f"{plan.circuit_count:,}, with {shots} shots each",
        "Seed": str(run.experiment.seed),
        "Versions": ", ".join(f"{name} {version}" for name, version in run.versions.items()),
    }
    return {key: value for key, value in about.items() if value}

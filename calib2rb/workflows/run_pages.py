"""What the reports of an analysis and of a diagnosis both say of a run."""

from calib2rb.circuits.sources import RandomSequences
from calib2rb.reports.device.overview import Overview
from calib2rb.reports.device.page import device_page
from calib2rb.runs.storage.batches import time_record
from calib2rb.runs.storage.folder import Run


def whole_device_page(
    run: Run, overview: Overview, remarks: tuple[str, ...], *, simulated: bool
) -> str:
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

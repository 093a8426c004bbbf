"""The delays of a run that first met its back end's clock after it was planned.

The plan stays as it was written. The delays that are played stand beside it, and replace its own.
"""

import json
from pathlib import Path
from typing import Any

from calib2rb.circuits.plans.plan import Plan
from calib2rb.runs.storage.blocks import stored_blocks
from calib2rb.runs.storage.migrations import Content
from device_models._io.errors import InputError
from device_models._io.write import write_atomically

RETIMED = "retimed.json"


def store_retiming(folder: Path, plan_id: str, plan: Plan) -> None:
    experiment, points = plan.experiment, plan.points
    retiming = {
        "plan_id": plan_id,
        "experiment": experiment.model_dump(mode="json", by_alias=True, include={"limits", "gate"}),
        "points": [{"delay_ns": p.delay_ns, "trace_delays_ns": p.trace_delays_ns} for p in points],
        "blocks": stored_blocks(plan)[0],
    }
    write_atomically(folder / RETIMED, json.dumps(retiming, indent=1).encode())


def retimed(content: Content, folder: Path, plan_id: str) -> Content:
    if not (folder / RETIMED).exists():
        return content
    stored: dict[str, Any] = json.loads((folder / RETIMED).read_bytes())
    if stored["plan_id"] != plan_id:
        raise InputError(f"{folder / RETIMED}: holds the delays of another plan; move it away")
    pairs = zip(content["points"], stored["points"], strict=True)
    blocks = {"blocks": stored["blocks"]} if "blocks" in stored else {}  # version 2 has none
    return blocks | {
        "experiment": content["experiment"] | stored["experiment"],
        "points": [planned | played for planned, played in pairs],
    }

"""How F, u and H change with what the neighbours do, and what that says about ZZ."""

from calib2rb.reports.crosstalk import Crosstalk, crosstalk_of
from calib2rb.runs.storage.folder import RunSource, open_run
from calib2rb.workflows.analyze import analysis_of
from device_models._io.errors import InputError


def crosstalk(source: RunSource) -> Crosstalk:
    """The study of a run whose experiment has `crosstalk = true`.

    Args:
        source: The run's folder, `Run` or `Analysis`.

    Returns:
        The `finding` in words, the tables `changes` and `zz`, and `plot()`.
    """
    if not (run := open_run(source)).experiment.crosstalk:
        raise InputError(f"{run.path}: a crosstalk study needs a run with crosstalk = true")
    analysis = analysis_of(source)
    return crosstalk_of(analysis.rows, analysis.remarks, simulated=analysis.simulated)

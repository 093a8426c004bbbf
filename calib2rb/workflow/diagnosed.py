"""The diagnosis of a run's groups, made once for its analysis, its report and itself."""

import hashlib
from concurrent.futures import Executor
from functools import partial
from weakref import WeakKeyDictionary

from calib2rb.core.parallel import sweep, with_bar
from calib2rb.diagnosis.advice import with_advice
from calib2rb.diagnosis.diagnose import diagnose_group
from calib2rb.diagnosis.group import GroupDiagnosis
from calib2rb.diagnosis.neighbours import with_both_ends
from calib2rb.diagnosis.wording import Commands
from calib2rb.gatesets.together import fit_together
from calib2rb.storage.batches import Acquired
from calib2rb.storage.datasets import each_arm
from calib2rb.storage.folder import Run

# For as long as a run is open, with a hash of the counts.
_DIAGNOSED: WeakKeyDictionary[Run, tuple[bytes, tuple[GroupDiagnosis, ...]]] = WeakKeyDictionary()


def diagnosed_groups(
    run: Run, so_far: Acquired, executor: Executor | None, progress: bool
) -> tuple[GroupDiagnosis, ...]:
    digest = hashlib.sha256(so_far.counts.tobytes()).digest()
    if run in _DIAGNOSED and _DIAGNOSED[run][0] == digest:
        return _DIAGNOSED[run][1]
    found = list(each_arm(so_far.plan, so_far.counts))
    groups = fit_together(found, run.device, executor, progress)
    if run.experiment.crosstalk:  # the driven neighbours are only there to disturb the targets
        groups = [data for data in groups if data.qubits in run.experiment.groups]
    commands = Commands(str(run.path), run.device is not None)
    each = sweep(partial(diagnose_group, commands=commands), groups, executor)
    work = [data.lengths.sum() for data in groups]
    diagnosed = with_both_ends(list(with_bar(each, work, "Diagnosis", shown=progress)), commands)
    _DIAGNOSED[run] = digest, tuple(with_advice(group, commands) for group in diagnosed)
    return _DIAGNOSED[run][1]

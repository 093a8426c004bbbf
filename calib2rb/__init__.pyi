from .analysis.estimate import estimate as estimate
from .circuits.design_circuits import DesignCircuits as DesignCircuits
from .designs.base import Design as Design
from .designs.catalog import design as design
from .designs.verification import verify as verify
from .parallel import sweep as sweep
from .prediction.predict import predict as predict
from .runs.acquire import Backend as Backend
from .runs.export import cirq_circuits as cirq_circuits
from .runs.export import export as export
from .runs.folder import Run as Run
from .runs.folder import open_run as open_run
from .runs.google import virtual_machine as virtual_machine
from .runs.ingest import ingest as ingest
from .sequences.experiment import Experiment as Experiment
from .sequences.experiment import experiment as experiment
from .sequences.experiment import load_experiment as load_experiment
from .simulation.planted import simulate_counts as simulate_counts
from .simulation.sampler import SimulatedDevice as SimulatedDevice
from .theory.moments import rb_moments as rb_moments
from .workflow.analyze import Analysis as Analysis
from .workflow.analyze import analyze as analyze
from .workflow.report import report as report
from .workflow.run import plan as plan
from .workflow.run import run as run
from .workflow.sizing import forecast as forecast

__version__: str

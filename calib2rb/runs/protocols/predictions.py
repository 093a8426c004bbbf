"""What a device file says that random sequences should find."""

from calib2rb.circuits.plans.experiment import Experiment
from calib2rb.circuits.plans.points import Point
from calib2rb.core.data import Group
from calib2rb.models.prediction.driven_neighbours import with_driven_spectators
from calib2rb.models.prediction.predict import predict
from device_models.devices.device import Device

Values = dict[str, float]  # by the names of the estimates
Predictions = dict[str, Values]  # by the name of their model, the fullest model first
FROM_FILE = "device file"  # where a value is read off, with no model
PLANTED = "planted channel"


def model_name(model: str) -> str:
    names = {"gates": "device file's prediction", "idle": "prediction for the delay alone"}
    return names.get(model, model)


def predict_element(_: Experiment, device: Device, point: Point, group: Group) -> Predictions:
    delay_ns = point.delay_ns or 0.0
    gates, idle = (lindblad(device, point, group, model, delay_ns) for model in ("gates", "idle"))
    return {"gates": gates, "idle": idle}


def element_figures(device: Device, point: Point, group: Group, delay_ns: float) -> Values:
    return lindblad(device, point, group, "gates", delay_ns)


def lindblad(device: Device, point: Point, group: Group, model: str, delay_ns: float) -> Values:
    """F, u and H of a group beside its idle, excited and driven neighbours."""
    size: dict = {"lengths": point.lengths, "sequences": point.sequences, "shots": point.shots}
    near = with_driven_spectators(device, group, point.driven, delay_ns, gates=model == "gates")
    table = predict(
        near,
        group,
        delay_ns,
        frame=point.frame,
        model=model,
        neighbours="thermal",
        excited=[name for name in point.excited if name in near.qubits],
        **(size if len(point.lengths) > 1 else {}),
    )
    return {name: float(table[name].iloc[0]) for name in ("F", "u", "H", "nonunital")}

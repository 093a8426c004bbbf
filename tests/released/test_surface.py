"""A program that was written against a release keeps working. Never record a release again."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.released import surface

HERE = Path(__file__).parent
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
RELEASES = {
    path.stem: json.loads(path.read_text(encoding="utf-8")) for path in sorted(HERE.glob("*.json"))
}
DIAGNOSES = {
    f"{name}:{run}": groups
    for name, release in RELEASES.items()
    for run, groups in release.get("diagnoses", {}).items()
}
# The release fitted an ECR and a √iSWAP with a CZ's errors alone, and their neighbours beside that.
RICHER_GATES = ("cd0f0bc:2/layer", "cd0f0bc:2/pairs")


@pytest.fixture(params=RELEASES)
def release(request):
    return RELEASES[request.param]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("commands")


@pytest.fixture(scope="module")
def keys(folder):
    return surface.json_keys(folder)


@pytest.fixture(scope="module")
def members(folder, keys):
    return surface.handed_out(folder)


@pytest.fixture(scope="module")
def main_job(tmp_path_factory):
    experiment = HERE.parents[1] / "experiments/paper_sweep.toml"
    return surface.main_job(experiment, tmp_path_factory.mktemp("main"))


def test_public_names_keep_their_arguments(release):
    assert_still_callable(release["names"], surface.public_names())


def test_what_is_handed_out_keeps_its_members(release, members):
    assert_still_callable(release.get("handed_out", {}), members)


def assert_still_callable(released, today):
    assert not released.keys() - today.keys()
    for name, old in released.items():
        if old is None:
            continue
        new = today[name]
        positional = [argument[:2] for argument in old if argument[1] in BY_POSITION]
        assert [argument[:2] for argument in new[: len(positional)]] == positional, name
        defaults = {key: default for key, _, default in new}
        for key, _, default in old:
            assert key in defaults, (name, key)
            assert default in (None, defaults[key]), (name, key)
        known = {key for key, *_ in old}
        required = {key for key, kind, default in new if not (default or kind.startswith("VAR"))}
        assert required <= known, name


def test_commands_keep_their_flags(release):
    today = surface.flags()
    for command, flags in release["flags"].items():
        for flag, old in flags.items():
            new = today[command][flag]
            assert new["is_flag"] == old["is_flag"], (command, flag)
            assert not new["choices"] or set(old["choices"]) <= set(new["choices"]), (command, flag)
        required = {flag for flag, new in today[command].items() if new["required"]}
        assert required <= {flag for flag, old in flags.items() if old["required"]}, command


def test_json_keeps_its_keys(release, keys):
    lost = {command: set(old) - set(keys[command]) for command, old in release["keys"].items()}
    assert not {command: old for command, old in lost.items() if old}


def test_the_main_job_keeps_its_numbers(release, main_job):
    measured, err, predicted = np.transpose(list(release["main_job"].values()))
    today = np.transpose(main_job)
    # A solver may stop a little elsewhere; no printed digit moves by a fiftieth of an error.
    np.testing.assert_array_less(np.abs(today - [measured, err, predicted]) / err, 0.02)


@pytest.mark.parametrize("name", DIAGNOSES)
@pytest.mark.slow
def test_a_stored_run_keeps_its_diagnosis(name):
    today = surface.diagnosis(HERE.parents[1] / surface.STORED / name.partition(":")[2])
    for old, new in zip(DIAGNOSES[name], today, strict=True):
        if name in RICHER_GATES:
            assert_compatible(old, new)
            continue
        assert new | {"estimates": None} == old | {"estimates": None}
        for key, (value, err) in old["estimates"].items():
            # The release did not allow for all that a misfit may do. Where it had one, its
            # uncertainties may grow, and a value that was within 2σ of zero may be left open.
            if not old["explained"] and (
                "shares" in key or (key not in new["estimates"] and abs(value) < 2 * err)
            ):
                continue
            found, found_err = new["estimates"][key]
            # A pair's shares come from a sample of its elements, which is good to a few per cent.
            sampled = 0.03 * abs(value) * ("shares" in key and len(old["qubits"]) == 2)
            assert found == pytest.approx(value, abs=max(0.05 * err, sampled)), key
            assert 0.95 * err <= found_err <= (1.05 * err if old["explained"] else np.inf), key


def assert_compatible(old, new):
    """Nothing that was a cause is dropped in silence, and no estimate contradicts the release's."""
    assert new["explained"] == old["explained"]
    assert set(old["causes"]) <= {*new["causes"], *new["suspects"]}
    both = old["estimates"].keys() & new["estimates"].keys()
    measured = [key for key in both if not key.startswith(("corrections", "budgets"))]
    assert measured
    for key in measured:
        (value, err), (found, found_err) = old["estimates"][key], new["estimates"][key]
        assert abs(found - value) < 2 * max(err, found_err), key

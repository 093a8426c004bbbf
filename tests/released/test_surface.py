"""A program that was written against a release keeps working. Never record a release again."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.released import surface

HERE = Path(__file__).parent
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(params=sorted(HERE.glob("*.json")), ids=lambda path: path.stem)
def release(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


def test_public_names_keep_their_arguments(release):
    today = surface.public_names()
    assert not release["names"].keys() - today.keys()
    for name, old in release["names"].items():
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


def test_json_keeps_its_keys(release, tmp_path):
    today = surface.json_keys(tmp_path)
    lost = {command: set(keys) - set(today[command]) for command, keys in release["keys"].items()}
    assert not {command: keys for command, keys in lost.items() if keys}


def test_the_main_job_keeps_its_numbers(release, tmp_path):
    measured, err, predicted = np.transpose(list(release["main_job"].values()))
    today = np.transpose(
        surface.main_job(HERE.parents[1] / "experiments/paper_sweep.toml", tmp_path)
    )
    # A solver may stop a little elsewhere; no printed digit moves by a fiftieth of an error.
    np.testing.assert_array_less(np.abs(today - [measured, err, predicted]) / err, 0.02)

"""Many sentences are said only of rare data, so their keys and fields are checked in the source."""

import ast
from pathlib import Path
from string import Formatter

import pytest

from calib2rb.analysis.rb import findings as of_rb
from calib2rb.analysis.traces import findings as of_traces


def strings(node):
    constants = (each.value for each in ast.walk(node) if isinstance(each, ast.Constant))
    return {value for value in constants if isinstance(value, str)}


def sayings(module):
    """Each call of `say`: the keys that it may be given, and the names of its values."""
    for file in Path(module.__file__).parent.glob("*.py"):
        tree = ast.parse(file.read_bytes())
        for function in (node for node in tree.body if isinstance(node, ast.FunctionDef)):
            calls = [node for node in ast.walk(function) if isinstance(node, ast.Call)]
            calls = [call for call in calls if ast.unparse(call.func) == "say"]
            literal = {key for call in calls for key in strings(call.args[1])}
            for call in calls:
                keys = strings(call.args[1]) or (strings(function) - literal) & {*module.SENTENCES}
                names = {keyword.arg for keyword in call.keywords}
                yield keys, names | (strings(function) if None in names else set())


@pytest.mark.parametrize("module", [of_rb, of_traces], ids=["rb", "traces"])
def test_every_sentence_is_said_somewhere_with_all_its_values(module):
    said = list(sayings(module))
    assert all(keys for keys, _ in said)
    assert {key for keys, _ in said for key in keys} == set(module.SENTENCES)
    for key, sentence in module.SENTENCES.items():
        fields = {field.split(".")[0] for _, field, *_ in Formatter().parse(sentence) if field}
        assert any(key in keys and fields <= names for keys, names in said), key

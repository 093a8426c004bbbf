"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from calib2rb.cli.main import calib2rb, main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    """Blocks marked `python` or `console` run in order, beside a copy of the experiment files.

    A `toml` block whose first line is a comment with a file's name is saved under that name.
    """
    monkeypatch.chdir(tmp_path)
    Path("experiments").mkdir()
    for path in (ROOT / "experiments").glob("*.toml"):
        shutil.copy(path, "experiments")
    text, names = page.read_text(encoding="utf-8"), {}
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S):
        if language == "python":
            exec(compile(block, page.name, "exec"), names)
        elif language == "toml" and (name := re.match(r"# (\S+\.toml)\n", block)):
            Path(name[1]).write_text(block, encoding="utf-8")
        elif language == "console":
            for line in re.findall(r"^\$ calib2rb (.*)", block, re.M):
                assert main(shlex.split(line, comments=True)) == 0, line
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / target).exists(), target


def test_the_reference_has_every_command_and_option():
    sections = re.split(r"^## ", (ROOT / "docs" / "commands.md").read_text("utf-8"), flags=re.M)
    by_name = {section.split()[0]: section for section in sections[1:]}
    for name, command in calib2rb.commands.items():
        options = [opt for param in command.params for opt in param.opts if opt.startswith("--")]
        assert not [option for option in options if option not in by_name[name]], name

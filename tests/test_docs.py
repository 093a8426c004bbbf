"""The manual's examples run and print what they show, and its links lead somewhere."""

import re
import shlex
import shutil
from decimal import Decimal
from pathlib import Path

import pytest

from calib2rb import Experiment
from calib2rb.circuits.plans.experiment import Limits
from calib2rb.cli.main import main
from device_models.devices.device import FIELDS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SLOW_PAGES = ("cz.md", "models.md", "survey.md")
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.M | re.S)
NUMBER = r"[-+−]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?"

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def decimal(text):
    return Decimal(text.replace("−", "-").replace(",", ""))


def close(shown, printed):
    """Processors round differently, so a fraction may be off by 2 in the last digit shown."""
    allowed = Decimal(2).scaleb(decimal(shown).as_tuple().exponent) if "." in shown else 0
    return abs(decimal(shown) - decimal(printed)) <= allowed


def same_line(shown, printed):
    parts = re.split(rf"(\s*\.\.\.\s*|{NUMBER})", " ".join(shown.split()))
    pattern = "".join(
        re.escape(part) if place % 2 == 0 else ".*?" if "..." in part else f"({NUMBER})"
        for place, part in enumerate(parts)
    )
    match = re.fullmatch(pattern, " ".join(printed.split()))
    numbers = [part for part in parts[1::2] if "..." not in part]
    return bool(match) and all(map(close, numbers, match.groups()))


def shows(shown, printed):
    """Whether these are the lines printed, where `...` stands for whatever is left out."""
    printed = [line for line in printed.splitlines() if line.strip()]
    reached = {0}
    for line in filter(str.strip, shown.splitlines()):
        if line.strip() == "...":
            reached = set(range(min(reached), len(printed) + 1))
        else:
            reached = {at + 1 for at in reached - {len(printed)} if same_line(line, printed[at])}
        if not reached:
            return False
    return len(printed) in reached


@pytest.mark.parametrize(
    ("shown", "right"),
    [
        ("Q1\nF = 0.9951 ± 1.2e-4\n40 circuits", True),
        ("...\nF   = 0.9953 ± 1.1e-4\n...", True),
        ("Q1\nF = ... ± 1.2e-4\n...", True),
        ("...\nF = 0.9954 ± 1.2e-4\n...", False),
        ("...\nF = -0.9951 ± 1.2e-4\n...", False),
        ("Q2\n...", False),
        ("...\n41 circuits", False),
        ("Q1\n40 circuits", False),
        ("Q1", False),
    ],
)
def test_shown_output_is_compared(shown, right):
    assert shows(shown, "Q1\nF = 0.9951 ± 1.2e-4\n\n40 circuits\n") == right


@pytest.mark.parametrize(
    "page",
    [pytest.param(p, marks=[pytest.mark.slow] * (p.name in SLOW_PAGES)) for p in PAGES],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    """Blocks marked `python` or `console` run in order, beside a copy of the experiment files.

    A block whose first line is a comment with a file's name is saved under that name instead.
    The lines after a command, if there are any, must be its standard output.
    """
    monkeypatch.chdir(tmp_path)
    Path("experiments").mkdir()
    for path in (ROOT / "experiments").glob("*.toml"):
        shutil.copy(path, "experiments")
    names = {}
    for language, block in BLOCK.findall(page.read_text(encoding="utf-8")):
        if name := re.match(r"# (\S+\.(?:toml|csv|py|txt))\n", block):
            Path(name[1]).write_text(block[name.end() :], encoding="utf-8")
        elif language == "python":
            exec(compile(block, page.name, "exec"), names)
        elif language == "console":
            for line, shown in re.findall(r"^\$ calib2rb (.*)\n((?:(?!\$ ).*\n)*)", block, re.M):
                capsys.readouterr()
                assert main(shlex.split(line, comments=True)) == 0, line
                printed = capsys.readouterr().out
                assert not shown.strip() or shows(shown, printed), f"{line} printed:\n{printed}"


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_somewhere(page):
    """As a code host reads them, the README's too. The site's build checks its own."""
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)(?:#([^)]+))?\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def keys_of(settings):
    return {field.alias or name for name, field in settings.model_fields.items()}


@pytest.mark.parametrize(
    ("page", "keys"),
    [
        ("experiments.md", keys_of(Experiment) - {"chosen_by", "compilation"}),  # a run sets those
        ("hardware.md", keys_of(Limits)),
        ("devices.md", {field.key for field in FIELDS.values()}),
    ],
)
def test_the_reference_has_every_key_of_the_files(page, keys):
    assert keys <= set(re.findall(r"`\[*(\w+)", prose(ROOT / "docs" / "reference" / page)))

"""The report of a run on many qubits, in a real browser where there is one."""

import os
import shutil

import networkx
import numpy as np
import pytest

import calib2rb
from calib2rb.reports.maps import map_places
from device_models import Coupling, Device, Qubit, load_device

ROWS = [range(5), range(7, 12)]  # one cell of a heavy-hex lattice, whose bridges are 5 and 6
EDGES = [*((k, k + 1) for row in ROWS for k in row[:-1]), (0, 5), (5, 7), (4, 6), (6, 11)]
HOSTILE = "</script><img src=x onerror=\"document.title='run'\">"
FLAGS = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
FLAGS += " --disable-component-update --disable-sync"


@pytest.fixture(scope="module")
def analysis(tmp_path_factory):
    """Q2's pulses are too strong and Q9's too weak, Q4 has lost its T1, and Q12 is dead."""
    qubit = Qubit(t1_ns=60e3, t2_ns=50e3, x90_ns=40, assumptions=("a duration is assumed",))
    qubits = dict.fromkeys([*(f"Q{k}" for k in range(12)), HOSTILE], qubit) | {"Q12": Qubit()}
    couplings = tuple(Coupling(qubits=(f"Q{a}", f"Q{b}")) for a, b in EDGES)
    device = Device(qubits=qubits, couplings=couplings)
    truth = device.with_qubit("Q2", amplitude_error=0.03).with_qubit("Q9", amplitude_error=-0.015)
    truth = truth.with_qubit("Q4", t1_ns=15e3, t2_ns=20e3).with_coupling("Q7", "Q8", zz_mhz=-0.05)
    with pytest.warns(UserWarning, match="Skipped|assumed"):
        settings = calib2rb.experiment(
            device=device,
            simulation={"device": truth},
            qubits="all",
            delays=["200 ns"],
            lengths=[1, 10, 40, 120],
            sequences=5,
            notes=HOSTILE,
        )
        return calib2rb.run(settings, tmp_path_factory.mktemp("device") / "run")


@pytest.fixture(scope="module")
def browser(analysis, tmp_path_factory):
    webdriver = pytest.importorskip("selenium.webdriver")
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    profile = f"--user-data-dir={tmp_path_factory.mktemp('profile')}"
    for flag in [*FLAGS.split(), profile, *["--no-sandbox"] * as_root]:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        screen = {"width": 1366, "height": 650, "deviceScaleFactor": 1, "mobile": False}
        opened.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)  # 768, less toolbars
        opened.get((analysis.run.path / "report.html").as_uri())
        yield opened


def shown(browser, selector):
    return [e for e in browser.find_elements("css selector", selector) if e.is_displayed()]


def texts(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
    return browser.execute_script(script, selector)


@pytest.mark.slow
def test_the_summary_fits_one_screen_and_users_text_stays_text(browser):
    parts = shown(browser, ".map svg, #tabs label, #outliers, #fixes")
    assert len(parts) == 6
    for box in (part.rect for part in parts):
        assert box["x"] + box["width"] <= 1366 and 50 < box["height"] <= 650 - box["y"]
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 1366
    assert browser.title == "Second-order RB (simulated data)" and not texts(browser, "img")
    assert HOSTILE in texts(browser, "#all td") and texts(browser, ".notes") == [HOSTILE]
    assert browser.get_log("browser") == []  # nothing failed, and nothing was refused
    assert texts(browser, "#skipped dt") == ["Q12"]
    assert "a duration is assumed" in texts(browser, "#assumed summary")[0]
    browser.execute_script(
        "const s = document.createElement('script'); s.text = 'document.title = 1';"
        "document.body.append(s)"
    )
    assert browser.title != "1" and "Content Security Policy" in str(browser.get_log("browser"))


@pytest.mark.slow
def test_outliers_come_first_and_fixes_are_ranked(browser):
    assert set(texts(browser, "#outliers a")) == {"Q2", "Q4", "Q9", "Q7", "Q8"}
    fixes = [text for text in texts(browser, "#fixes td:last-child") if "amplitude" in text]
    assert [text[:29] for text in fixes] == [
        "Lower the X90 amplitude of Q2",
        "Raise the X90 amplitude of Q9",
    ]
    # A rotation by θ has the infidelity θ²/6.
    per_gate = float(fixes[0].split()[-3])
    assert per_gate == pytest.approx((0.03 * np.pi / 2) ** 2 / 6, rel=0.2)
    outliers, fixes = shown(browser, "#outliers, #fixes")
    assert outliers.rect["y"] < fixes.rect["y"]


@pytest.mark.slow
def test_the_map_changes_colour_and_opens_a_qubits_detail(browser):
    def darkest(mark, paint):
        (visible,) = shown(browser, ".map")
        marks = visible.find_elements("css selector", f"{mark}[{paint}^='#']")  # not the hatched
        found = min(marks, key=lambda e: sum(bytes.fromhex(e.get_dom_attribute(paint)[1:])))
        return found.find_element("xpath", "..")

    assert darkest("circle", "fill").get_property("textContent").startswith("Q4\nInfidelity")
    shown(browser, "#tabs label")[2].click()
    assert darkest(".core", "stroke").get_property("textContent").startswith("Q7-Q8\nZZ (kHz): -")
    assert len(texts(browser, "#map3 .core[stroke*=hatched]")) == len(EDGES) - 1
    shown(browser, "#tabs label")[1].click()
    assert not shown(browser, ".detail")
    darkest("circle", "fill").click()
    (detail,) = shown(browser, ".detail")
    assert "Lower the X90 amplitude of Q2" in detail.text and shown(detail, "polyline")
    browser.find_element("tag name", "body").send_keys("\ue00c")  # Escape
    assert not shown(browser, ".detail")


@pytest.mark.slow
def test_tables_sort_by_number(browser):
    column = texts(browser, "#all th").index("Infidelity 1 − F")
    for way in (-1, 1):
        shown(browser, "#all th button")[column].click()
        cells = shown(browser, f"#all td:nth-child({column + 1})")
        values = [way * float(cell.get_dom_attribute("data-value")) for cell in cells]
        assert len(values) == 13 and values == sorted(values)
        assert texts(browser, "#all td:first-child")[0 if way < 0 else -1] == "Q4"


@pytest.mark.slow
def test_the_terminal_is_brief(analysis, command):
    lines = command("analyze", analysis.source).out.splitlines()
    assert len(lines) < 30 and any(line.startswith("  Q4: ") for line in lines)


@pytest.mark.slow
def test_a_diagnosis_alone_names_what_differs_from_the_device_file(analysis):
    outliers = calib2rb.diagnose(analysis).text().partition("To fix")[0]
    assert "Q4: The T1 of Q4 is 1" in outliers and "The ZZ of Q7-Q8 is -" in outliers
    assert "Q0:" not in outliers


def graph_of(device):
    graph = networkx.Graph([coupling.qubits for coupling in device.couplings])
    graph.add_nodes_from(device.qubits)
    return graph


@pytest.mark.parametrize(("name", "extent"), [("kingston", [15, 14]), ("sherbrooke", [14, 12])])
def test_a_heavy_hex_device_lies_on_its_lattice(real_data, name, extent):
    graph = graph_of(load_device(real_data / "ibm_props" / f"props_{name}.json"))
    places = map_places(graph)
    assert np.ptp(list(places.values()), axis=0).tolist() == extent
    assert {np.abs(places[a] - places[b]).sum() for a, b in graph.edges} == {1}


@pytest.mark.parametrize(
    "graph",
    [
        networkx.empty_graph(20),
        networkx.path_graph(50),
        networkx.disjoint_union(networkx.petersen_graph(), networkx.path_graph(3)),
    ],
)
def test_any_graph_gets_room_for_each_qubit(graph):
    points = np.array(list(map_places(networkx.relabel_nodes(graph, str)).values()))
    gaps = np.linalg.norm(points[:, None] - points, axis=-1) + np.eye(len(graph))
    assert gaps.min() > 0.3 and np.ptp(points, axis=0).max() < 10

"""The manual against the code. Run this file as a script to write the generated reference afresh."""

import ast
import re
import subprocess

import numpy as np
import pandas as pd
import pytest
from manual import blocks, follow, run_line
from processes import needs
from support import ROOT, copy_example

from bgapest.case.options import BLOCKS, KEYWORD_BLOCKS
from bgapest.inversion.methods import METHODS
from bgapest.sampling.samplers import SAMPLERS

REFERENCE = ROOT / "docs" / "reference" / "control-file.md"
MARK = "<!-- The rest is generated: python tests/test_docs.py -->\n"
README = ROOT / "README.md"
MANUAL = sorted(ROOT.glob("docs/**/*.md"))
PAGES = [README, *MANUAL, *sorted(ROOT.glob("examples/*/README.md"))]
# In the order in which their commands are run.
GUIDES_FOR_ANY_CASE = [
    "check",
    "report",
    "sampling",
    "pest",
    "budget",
    "data-worth",
    "validate",
    "fitted-errors",
    "gis",
]


def table_of_choices(title, entries):
    """The lines that list the methods or the samplers."""
    lines = ["", f"### {title}", "", "| name | what it is | its own options |", "|---|---|---|"]
    for entry in entries:
        name = f"`{entry.name}`"
        if getattr(entry, "selected_by", ""):
            name += f", by `{entry.selected_by}`"
        options = ", ".join(f"`{option.name}`" for option in entry.options)
        lines.append(f"| {name} | {entry.summary} | {options} |")
    return lines


def table_of_block(label, options):
    """The lines that list the keywords or the columns of one block."""
    heading = "keyword" if label in KEYWORD_BLOCKS else "column"
    lines = ["", f"### {label}", "", f"| {heading} | values | default | meaning |", "|---|---|---|---|"]
    for option in options:
        default = "required" if option.default is None else option.default
        lines.append(f"| `{option.name}` | {option.kind.expected} | {default} | {option.help} |")
    return lines


def generated():
    """The part of the control file's reference that comes from the code."""
    lines = table_of_choices("Methods", METHODS)
    lines += table_of_choices("Samplers", SAMPLERS.values())
    for label, options in BLOCKS.items():
        lines += table_of_block(label, options)
    return "\n".join(lines) + "\n"


def links(page):
    """The file and the anchor of each link that stays inside the project. The anchor may be empty."""
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        yield target, anchor


def anchors(page):
    """The anchors that GitHub gives to a page's headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def open_in_browser(path, profile):
    """Loads a page in Chromium, with no network. The result's stdout is the page, and its stderr the log."""
    command = [
        "chromium",
        "--headless",
        "--no-sandbox",
        f"--user-data-dir={profile}",
        "--enable-logging=stderr",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--dump-dom",
        path.as_uri(),
    ]
    return subprocess.run(command, capture_output=True, text=True, timeout=200)


def strings_in_the_source():
    """Every string constant of the package."""
    for path in ROOT.glob("bgapest/**/*.py"):
        tree = ast.parse(path.read_text("utf-8"))
        for node in ast.walk(tree):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                yield node.value


def test_the_reference_is_the_options_declaration():
    written = REFERENCE.read_text("utf-8").split(MARK)[1]
    assert written == generated()


@pytest.mark.parametrize("page", PAGES, ids=lambda path: str(path.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in links(page):
        assert target.exists()
        if anchor:
            assert anchor in anchors(target)


def test_the_readme_lists_every_page():
    listed = {target for target, _ in links(README)}
    unlisted = [page for page in MANUAL if page not in listed]
    assert unlisted == []


def test_the_tutorial(tmp_path):
    folder = copy_example("inflow", tmp_path)
    printed = follow("docs/tutorials/inflow.md", folder)
    assert "the fit agrees" in printed
    assert "barely determine the variance" in printed

    hours = np.arange(1, 49)
    truth = 5 + 60 * np.exp(-(((hours - 12) / 4) ** 2)) + 30 * np.exp(-(((hours - 28) / 5) ** 2))
    table = pd.read_csv(folder / "flood.export" / "flood.parameters.csv")
    inside_the_limits = (table["lower_95"] < truth) & (truth < table["upper_95"])
    assert inside_the_limits.mean() > 0.9

    forecast = pd.read_csv(folder / "flood.forecast.csv")
    (folder / "inflow.txt").write_text(" ".join(map(str, truth)))
    run_line("python reservoir.py 0.006", folder)
    outflows = np.loadtxt(folder / "outflow.txt", max_rows=48)[[15, 31], 1]
    assert (np.abs(forecast["mean"] - outflows) < 3 * forecast["sd"]).all()

    report = (folder / "flood.report.html").read_text()
    assert re.search(r"volume</td><td>3\.37[67]\d?</td><td>.*?</td><td>0\.013", report)


def test_the_tutorial_on_logger_data(tmp_path):
    page = "docs/tutorials/loggers.md"
    folder = copy_example("loggers", tmp_path)
    as_stated, fitted = follow(page, folder).split("3 of 20 true values")
    assert re.search(r"all data +520 +7% .* too narrow", as_stated)
    assert re.search(r"all data +520 +98% .* hold", fitted)
    assert "RMS error of ln T: 0.21. 20 of 20" in fitted
    assert "warning" not in fitted
    assert re.search(
        r"offsets 0\.042\d?, wander 0\.022\d? with a memory of 8\.\d+\. Its 520 readings are worth 12", fitted
    )
    assert re.search(r"pull: w3_20 .*, w8_41 \S+ sd\)\.", fitted)


@needs("mf6")
@needs("chromium")
def test_the_modflow_tutorial_and_its_report_in_a_browser(tmp_path):
    folder = copy_example("modflow", tmp_path)
    printed = follow("docs/tutorials/modflow.md", folder)
    assert "The adjoint agrees" in printed
    assert "the fit agrees" in printed
    assert "Measure site-" in printed
    assert "warning" not in printed

    browser = open_in_browser(folder / "case" / "valley.report.html", tmp_path / "profile")
    assert browser.returncode == 0
    assert "CONSOLE" not in browser.stderr
    assert browser.stdout.count("<img") > 6


@needs("mf6")
def test_the_tutorial_to_a_decision(tmp_path):
    folder = copy_example("modflow", tmp_path)
    printed = follow("docs/tutorials/decision.md", folder, quicker=("--count 40", "--count 10"))
    assert "warning" not in printed
    assert re.search(r"then take 1[012]\d\d m3/d.* 9 of 10 samples.* that of farm", printed)
    assert (folder / "case/valley.export/valley.gis/valley.gpkg").exists()


def test_the_python_page():
    (block,) = blocks("docs/reference/python.md")
    names = {}
    exec(block.text, names)
    truth = 2 + np.sin(names["times"] / 12)
    error = np.abs(names["estimate"].values - truth)
    assert error[5:-5].max() < 0.1
    assert names["samples"].values.shape == (500, 100)


def test_the_page_on_linear_models():
    (block,) = blocks("docs/how-to/linear-models.md")
    names = {}
    exec(block.text, names)
    truth = np.sin(names["places"][:, 0] / 20 + names["months"] / 4).reshape(4, -1).mean(axis=1)
    totals = names["estimate"].totals(names["months"] // 3, weights=1 / 150)
    assert (abs(totals["total"] - truth) < 2 * totals["sd"]).all()


@pytest.mark.filterwarnings("error::UserWarning:bgapest")
def test_the_page_on_pyemu():
    (block,) = blocks("docs/how-to/pyemu.md")
    names = {}
    exec(block.text, names)
    assert names["estimate"].simulated[0] == pytest.approx(3.5, abs=0.01)
    assert names["ensemble"].shape == (100, 3)


def test_the_tutorial_on_fluxes(tmp_path):
    printed = follow("docs/tutorials/fluxes.md", copy_example("fluxes", tmp_path), quicker=("--count 30", "--count 5"))
    assert "warning" not in printed
    assert re.search(r"east_summer +57\.5 +107\.2 +10[23]\.\d +2\.9", printed)
    assert re.search(r"9[0-6]% of the true emissions", printed)


def test_the_commands_for_any_case(example):
    example.write().invert()
    for guide in GUIDES_FOR_ANY_CASE:
        page = f"docs/how-to/{guide}.md"
        commands = [block.text for block in blocks(page) if block.language == "sh" and "case.bgp" in block.text]
        assert commands, page
        for command in commands:
            quicker = command.replace("--count 200", "--count 5").replace("--workers 8", "")
            run_line(quicker, example.folder)
    assert (example / "case.figures/fit.pdf").exists()
    assert (example / "case.samples.obs.csv").exists()
    assert (example / "case.export/case.pst").exists()


def test_troubleshooting_quotes_real_messages():
    page = (ROOT / "docs" / "how-to" / "troubleshooting.md").read_text("utf-8")
    quoted = re.findall(r"^\| `(.*?)`", page, re.MULTILINE)
    assert quoted
    said = "\n".join(strings_in_the_source())
    never_said = [text for text in quoted if text not in said]
    assert never_said == []


if __name__ == "__main__":
    introduction = REFERENCE.read_text("utf-8").split(MARK)[0]
    REFERENCE.write_text(introduction + MARK + generated(), "utf-8")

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

REFERENCE, MARK = ROOT / "docs" / "control-file.md", "<!-- The rest is generated: python tests/test_docs.py -->\n"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("examples/*/README.md"))]


def generated():
    lines = []
    for title, entries in ("Methods", METHODS), ("Samplers", SAMPLERS.values()):
        lines += ["", f"### {title}", "", "| name | what it is | its own options |", "|---|---|---|"]
        for entry in entries:
            name = f"`{entry.name}`" + (f", by `{entry.selected_by}`" if getattr(entry, "selected_by", "") else "")
            lines.append(f"| {name} | {entry.summary} | {', '.join(f'`{one.name}`' for one in entry.options)} |")
    for label, options in BLOCKS.items():
        heading = "keyword" if label in KEYWORD_BLOCKS else "column"
        lines += ["", f"### {label}", "", f"| {heading} | values | default | meaning |", "|---|---|---|---|"]
        for option in options:
            default = "required" if option.default is None else option.default
            lines.append(f"| `{option.name}` | {option.kind.expected} | {default} | {option.help} |")
    return "\n".join(lines) + "\n"


def test_the_reference_is_the_options_declaration():
    assert REFERENCE.read_text("utf-8").split(MARK)[1] == generated()


@pytest.mark.parametrize("page", PAGES, ids=lambda path: str(path.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_tutorial(tmp_path):
    folder, hours = copy_example("inflow", tmp_path), np.arange(1, 49)
    printed = follow("docs/tutorial.md", folder)
    assert "the fit agrees" in printed
    assert "barely determine the variance" in printed
    truth = 5 + 60 * np.exp(-(((hours - 12) / 4) ** 2)) + 30 * np.exp(-(((hours - 28) / 5) ** 2))
    table = pd.read_csv(folder / "flood.export" / "flood.parameters.csv")
    assert np.mean((table["lower_95"] < truth) & (truth < table["upper_95"])) > 0.9
    assert re.search(
        r"volume</td><td>3\.37[67]\d?</td><td>.*?</td><td>0\.013", (folder / "flood.report.html").read_text()
    )


@needs("mf6")
@needs("chromium")
def test_the_modflow_tutorial_and_its_report_in_a_browser(tmp_path):
    folder = copy_example("modflow", tmp_path)
    printed = follow("docs/modflow.md", folder)
    assert all(text in printed for text in ("The adjoint agrees", "the fit agrees", "Measure site-"))
    assert "warning" not in printed
    browser = [
        "chromium",
        "--headless",
        "--no-sandbox",
        f"--user-data-dir={tmp_path / 'profile'}",
        "--enable-logging=stderr",
    ]
    browser += ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND", "--dump-dom"]
    done = subprocess.run(
        [*browser, (folder / "case/valley.report.html").as_uri()], capture_output=True, text=True, timeout=200
    )
    assert (done.returncode, "CONSOLE" in done.stderr, done.stdout.count("<img") > 6) == (0, False, True)


def test_the_python_page():
    ((_, _, code),), names = blocks("docs/python.md"), {}
    exec(code, names)
    assert np.abs(names["estimate"].values - 2 - np.sin(names["times"] / 12))[5:-5].max() < 0.1
    assert names["samples"].values.shape == (500, 100)


def test_the_commands_for_any_case(example):
    example.write().invert()
    for page in "check-and-report", "sampling", "pest", "budget":
        for _, language, text in blocks(f"docs/{page}.md"):
            if language == "sh" and "case.bgp" in text:
                run_line(text.replace("--count 200", "--count 5").replace("--workers 8", ""), example.folder)
    assert all(
        (example / f"case.{name}").exists() for name in ("figures/fit.pdf", "samples.obs.csv", "export/case.pst")
    )


def test_troubleshooting_quotes_real_messages():
    nodes = (node for path in ROOT.glob("bgapest/**/*.py") for node in ast.walk(ast.parse(path.read_text("utf-8"))))
    said = "\n".join(node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str))
    quoted = re.findall(r"^\| `(.*?)`", (ROOT / "docs" / "troubleshooting.md").read_text("utf-8"), re.MULTILINE)
    assert quoted
    assert [text for text in quoted if text not in said] == []


if __name__ == "__main__":
    REFERENCE.write_text(REFERENCE.read_text("utf-8").split(MARK)[0] + MARK + generated(), "utf-8")

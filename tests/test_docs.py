"""The manual against the code. Run this file as a script to write the generated reference afresh."""

import re

import pytest
from support import ROOT

from bgapest.case.options import BLOCKS, KEYWORD_BLOCKS

REFERENCE, MARK = ROOT / "docs" / "control-file.md", "<!-- The rest is generated: python tests/test_docs.py -->\n"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("examples/*/README.md"))]


def generated():
    lines = []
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
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


if __name__ == "__main__":
    REFERENCE.write_text(REFERENCE.read_text("utf-8").split(MARK)[0] + MARK + generated(), "utf-8")

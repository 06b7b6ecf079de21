"""Digests of an imported simulation's input files, by which a result knows the model that it came from."""

import hashlib
from pathlib import Path

from bgapest.core.errors import InputError
from bgapest.modflow.copying import input_names
from bgapest.modflow.layout import SIMULATION, load_layout
from bgapest.modflow.rendering import present_template
from bgapest.text.digests import file_digest


def simulation_digests(layout_file: Path) -> dict[str, str]:
    """Give a digest of each input file, by its name from the case's folder. The estimated values do not count."""
    folder = layout_file.with_name(SIMULATION)
    try:
        layout = load_layout(layout_file, with_maps=False)
        names = input_names(folder)
    except InputError:  # whoever needs these files says what is wrong
        return {}
    digests = {}
    for name in names:
        if name not in layout.files:
            digests[name] = file_digest(folder / name)
            continue
        try:
            words = present_template(layout, layout.files.index(name), folder).text.replace(b"\0", b" ").split()
        except InputError:
            words = [b"edited"]
        digests[name] = hashlib.sha256(b" ".join(words)).hexdigest()[:24]
    return {f"{SIMULATION}/{name}": digest for name, digest in digests.items()}

"""The command line. It imports the rest only once there is work to do, so that --help is instant."""

import os
import sys

import click

from bgapest.cli.estimate import estimate
from bgapest.cli.forecast import forecast
from bgapest.cli.sample import mds, sample
from bgapest.cli.tools import check, export, import_, report, validate, worth

COMMANDS: dict[str, click.Command] = {
    str(command.name): command for command in (import_, check, sample, mds, validate, forecast, worth, report, export)
}
estimate.epilog = "\b\nOther commands, each with its own --help:\n" + "\n".join(
    f"  bgapest {name:9}{command.get_short_help_str(61)}" for name, command in COMMANDS.items()
)


def main() -> None:
    """Run the command that the arguments name, or else estimate a case."""
    name, *rest = sys.argv[1:] or [""]
    # A case may be called check.bgp, and `bgapest check` ran it under bgaPEST 1.0.
    has_only_switches = all(len(word) == 2 and word[0] == "/" for word in rest)
    is_case = has_only_switches and os.path.isfile(f"{name}.bgp")
    if name in COMMANDS and not is_case:
        COMMANDS[name].main(rest, f"bgapest {name}", windows_expand_args=False, help_option_names=["-h", "--help"])
    estimate.main(prog_name="bgapest", windows_expand_args=False)

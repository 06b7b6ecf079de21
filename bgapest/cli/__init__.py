"""The command line. It imports the rest only once there is work to do, so that --help is instant."""

from bgapest.cli.estimate import estimate


def main() -> None:
    estimate.main(prog_name="bgapest", windows_expand_args=False)

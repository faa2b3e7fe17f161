from typing import Annotated

import typer


def examples(folder: Annotated[str, typer.Argument(metavar="DIR", help="Where to put them.")] = ".") -> None:
    """Copy out the bundled networks and studies.

    \b
    Example:
      epaopt examples try-epaopt
    """
    from epaopt.cli.running import exit_codes
    from epaopt.study.examples import copy_examples

    with exit_codes():
        print("\n".join(map(str, copy_examples(folder))))

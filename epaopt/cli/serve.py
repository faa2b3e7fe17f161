from typing import Annotated

import typer


def serve(
    model: Annotated[str | None, typer.Argument(metavar="[MODEL]", help="A model to begin with.")] = None,
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="Default: any that is free.")] = 0,
    browser: Annotated[bool, typer.Option(help="Whether to open the page.")] = True,
    workspace: Annotated[
        str | None, typer.Option(metavar="DIR", help="Where scenarios are kept. Default: epaopt-scenarios, at home.")
    ] = None,
) -> None:
    """Work in a page in the browser, on this machine alone.

    \b
    Example:
      epaopt serve networks/nushabad.inp
    """
    from epaopt.cli.running import exit_codes
    from epaopt.serve.server import serve_page

    with exit_codes():
        serve_page(model, port, browser, workspace)

"""`serve`: the dashboard."""

from typing import Annotated

from typer import Option

from runs.cli.options import Plugins, ScenarioFile, Seed, Set, build_scenario


def serve(
    scenario: ScenarioFile = None,
    port: Annotated[
        int, Option(metavar="N", min=0, max=65535, help="0 takes any free port.")
    ] = 8765,
    no_open: Annotated[bool, Option("--no-open", help="Do not open a browser.")] = False,
    host: Annotated[
        str, Option(metavar="ADDRESS", help="0.0.0.0 lets other machines in, with no password.")
    ] = "127.0.0.1",
    settings: Set = None,
    seed: Seed = None,
    plugins: Plugins = None,
) -> None:
    """Open the Mesa dashboard: watch the market, change a strategy, and see who gains."""
    from runs.dashboard import server

    server.serve(build_scenario(scenario, settings, seed, plugins), host, port, not no_open)

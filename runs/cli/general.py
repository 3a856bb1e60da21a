"""The commands that search for nothing: they run scenarios, or show what is there."""

import signal
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from runs.cli.options import (
    Batch,
    Changes,
    Out,
    Overwrite,
    Plugins,
    ScenarioFile,
    app,
    command,
    load_plugins,
    show,
)

if TYPE_CHECKING:
    from agents import CacheMarket
    from market import Scenario
    from market.clearing.ascending import Step

_UNSOLD = "(unsold)"
Bound = Annotated[bool, Option("--bound", help="Add the least possible delay (slow).")]


@command
def run(
    changes: Changes,
    scenario: ScenarioFile = None,
    out: Out = None,
    bound: Bound = False,
    csv: Annotated[bool, Option("--csv", help="Also write each table as CSV.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Run one simulation and print a summary."""
    from market.diagnosis import notes
    from runs.batch.single import run_to_folder
    from runs.store.writer import check_free
    from runs.text import print_notes

    chosen = changes.scenario(scenario)
    if out:
        check_free(out, overwrite)
    model = _build(chosen, scenario, bound)
    print_notes(notes(model.world))
    results = run_to_folder(model, out, csv, overwrite)
    show(results, results.folder)


@command
def check(
    changes: Changes,
    scenario: ScenarioFile = None,
    bound: Bound = False,
    map_file: Annotated[
        Path | None, Option("--map", metavar="FILE", help="Draw the stations, as PNG, SVG or PDF.")
    ] = None,
) -> None:
    """Show what a log or a scenario's files hold, and what looks wrong."""
    from runs.pages.check import world_summary

    model = _build(changes.scenario(scenario), scenario, bound)
    print(world_summary(model))
    if map_file:
        from runs import plots

        print(f"\nThe map is in {plots.save(plots.station_map(model.results), map_file)}")


def _build(scenario: "Scenario", path: Path | None, bound: bool) -> "CacheMarket":
    from runs.batch.checking import blaming, build_checked

    with blaming(path):
        return build_checked(scenario.with_settings({"record.bound": True} if bound else {}))


@command
def sweep(
    batch: Batch,
    study: Annotated[Path, Argument(metavar="STUDY.toml", help="Or a log, to run as it is.")],
    seeds: Annotated[int | None, Option(metavar="N", help="In place of the study's.")] = None,
    awards: Annotated[bool, Option("--awards", help="Keep the table of awards too.")] = False,
) -> None:
    """Run every combination of a study on every seed. Run it again to resume or extend it."""
    import runs
    from runs.text import print_notes

    results = runs.sweep(
        study, seeds=seeds, set=batch.keys(), awards=awards or None, **batch.execution()
    )
    print_notes(results.meta["notes"])
    show(results, batch.out)
    if results.runs["error"].notna().any():
        print("error: some runs failed; runs.parquet has their errors.", file=sys.stderr)
        raise Exit(1)


@command
def reproduce(
    batch: Batch,
    quick: Annotated[
        bool, Option("--quick", help="Every figure, from fewer seeds and points.")
    ] = False,
) -> None:
    """Draw the paper's figures and judge its claims. Run it again to resume it."""
    import runs

    show(runs.reproduce(quick=quick, set=batch.keys(), **batch.execution()), batch.out)


@app.command()
def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="A results folder of any kind.")],
    out: Annotated[
        Path | None,
        Option(metavar="PATH", help="Another folder, or a file that ends in .html. Default: DIR."),
    ] = None,
) -> None:
    """Write DIR/report.html: the finding, plots and tables, in one file that needs no network."""
    import runs

    print(f"The report is in {runs.report(folder, out or folder)}")


@command
def serve(
    changes: Changes,
    scenario: ScenarioFile = None,
    port: Annotated[
        int, Option(metavar="N", min=0, max=65535, help="0 takes any free port.")
    ] = 8765,
    no_open: Annotated[bool, Option("--no-open", help="Do not open a browser.")] = False,
    host: Annotated[
        str,
        Option(
            metavar="ADDRESS", help="0.0.0.0 lets in machines that have the token which it prints."
        ),
    ] = "127.0.0.1",
) -> None:
    """Open the Mesa dashboard: watch the market, change a strategy, and see who gains."""
    from runs.dashboard import server

    signal.signal(signal.SIGINT, signal.default_int_handler)  # here Ctrl-C is the usual way to end
    server.serve(changes.scenario(scenario), host, port, not no_open)


@app.command()
def strategies(plugins: Plugins = None) -> None:
    """List every strategy, forecaster, mechanism and eviction rule, with its settings."""
    from agents.strategies import BIDDING, SELLING
    from market.config.settings import plain, toml_value
    from market.mechanisms import MECHANISMS
    from market.mechanisms.protocol import GUARANTEES
    from market.replay import EVICTION_RULES
    from market.world.forecasts import FORECASTERS
    from runs.text import printable

    load_plugins(plugins)
    headings = {
        "Bidding strategies, for [providers.NAME] and [rings.NAME]": BIDDING,
        "Selling strategies, for [operators.NAME]": SELLING,
        "Forecasters, for [forecasts.NAME]": FORECASTERS,
        "Mechanisms, for [market]": MECHANISMS,
        "Eviction rules, as a mechanism, a provider's eviction or leases.rest": EVICTION_RULES,
    }
    for heading, registry in headings.items():
        print(f"{heading}:")
        for name, entry in registry.entries().items():
            if entry.kind != registry.kind:
                continue  # an eviction rule, among the mechanisms
            print(printable(f"  {name:<18}{entry.summary}").rstrip())
            for promise in getattr(entry.traits, "guarantees", ()):
                print(f"  {'':<20}Guarantees {promise}: {GUARANTEES[promise]}.")
            for key, field in entry.parameters.model_fields.items():
                default = field.get_default(call_default_factory=True)
                shown = "(required)" if field.is_required() else toml_value(plain(default))
                print(printable(f"  {'':<20}{key} = {shown}"))
        print()


@app.command()
def clear(
    bids: Annotated[
        Path,
        Argument(metavar="BIDS.csv", help="Bidders in the first column, then one for each slot."),
    ],
    explain: Annotated[
        bool, Option("--explain", help="Show each step of the paper's ascending auction.")
    ] = False,
    solver: Annotated[str, Option(metavar="NAME", help="fast or ascending.")] = "fast",
    seed: Annotated[int, Option(metavar="N", min=0, help="Draws the order that breaks ties.")] = 0,
    decimal: Annotated[
        str | None, Option(metavar="MARK", help="The decimal mark, where the file leaves doubt.")
    ] = None,
) -> None:
    """Clear one auction: who wins each slot, and at what price."""
    import numpy as np

    from market import clearing
    from market.inputs import read_bids
    from runs.text import columns, printable

    table = read_bids(bids, decimal)
    for caution in table.source.warnings:
        warnings.warn(caution, stacklevel=1)
    outcome = clearing.clear(table.amounts, solver=solver, seed=seed)
    if explain:
        steps: list[Step] = []
        outcome = clearing.ascend(table.amounts, np.zeros(len(table.slots)), seed, steps.append)
        for number, step in enumerate(steps, 1):
            print(printable(f"Step {number}\n{_explain(step, table.bidders, table.slots)}\n"))

    rows = [["slot", "winner", "bid", "price"]]
    total = 0.0
    for slot, (row, price) in enumerate(zip(outcome.winners, outcome.prices, strict=True)):
        bid = table.amounts[row, slot] if row >= 0 else 0.0
        winner = table.bidders[row] if row >= 0 else _UNSOLD
        if row >= 0 and winner == _UNSOLD:
            winner = f"the bidder {winner!r}"
        rows.append([table.slots[slot], winner, f"{bid:.12g}", f"{price:.12g}"])
        total += bid
    print(f"{columns(rows)}\n\nTotal bid {total:.12g}, revenue {outcome.prices.sum():.12g}.")


def _explain(step: "Step", bidders: list[str], slots: list[str]) -> str:
    """A step of the ascending auction, in words."""
    names = [*slots, "nothing"]
    prices = ", ".join(
        f"{name} = {price:.12g}" for name, price in zip(slots, step.prices, strict=False)
    )
    lines = [f"  Prices: {prices}", "  Preferred slots:"]
    for row, bidder in enumerate(bidders):
        liked = ", ".join(names[slot] for slot in step.preferred[row].nonzero()[0])
        match = f"matched to {names[step.matching[row]]}" if row in step.matching else "unmatched"
        lines.append(f"    {bidder}: {liked} ({match})")
    if not step.constricted_bidders:
        return "\n".join([*lines, "  No constricted set: all are matched, and the market clears."])
    who = ", ".join(bidders[row] for row in step.constricted_bidders)
    what = ", ".join(names[slot] for slot in step.constricted_slots)
    lines += [f"  Constricted set: {who} want only {what}", f"  Raise {what} by {step.rise:.12g}"]
    return "\n".join(lines)

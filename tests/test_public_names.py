"""What users' programs rely on. Whatever is taken away needs an upgrade step in the changelog."""

import inspect
from importlib import import_module

import pytest
import typer

from runs.cli import app

BATCH = "out jobs scheduler time_limit overwrite progress"
# Each name's arguments: before "*", in their order; after it, by keyword.
PUBLIC = {
    "market": {
        "clear": "bids * solver reserves seed",
        "mechanism": "name * takes_bids guarantees refuses check charges_royalty",
        "Call": "lots round rounds progress reserves",
        **dict.fromkeys(["Lots", "Placement", "Sale"]),
        **dict.fromkeys(["Auction", "Outcome", "Results", "Scenario"]),
        **dict.fromkeys(["InputError", "ScenarioWarning", "StrategyError"]),
    },
    "agents": {
        "SearchRange": "low high log",
        "CacheMarket": "scenario * rng",
        **dict.fromkeys(
            ["bidding_strategy", "selling_strategy", "mechanism", "eviction_rule"], "name"
        ),
        "forecaster": "name * foresight",
        **dict.fromkeys(["BidView", "ForecastView", "SellView", "Payoff", "Takings"]),
    },
    "agents.environment": {
        "MarketEnv": "scenario * providers max_factor relative_rewards"
        " operators mode max_blocks max_lots"
    },
    "runs": {
        "sweep": f"study * scenario seeds set vary cases awards {BATCH}",
        "incentives": f"scenario * provider ring operator seeds search_seeds candidates {BATCH}"
        " covert budget",
        "equilibrium": f"scenario * seeds search_seeds factors candidates compare {BATCH}"
        " operators budget tolerance",
        "compare": f"scenario * against only honest seeds search_seeds budget {BATCH}",
        "design": f"scenario * vary maximise operator max_delay honest seeds budget by_zone"
        f" {BATCH}",
        "plan": f"scenario * maximise {BATCH}",
        "reproduce": f"* quick set {BATCH}",
        "report": "results_or_folder out",
        "load": "folder",
        "save": "results folder * csv overwrite",
        "load_plugin": "path",
        **dict.fromkeys(["analysis", "plots"]),
    },
    "runs.analysis": {
        "outcomes": "results",
        "formatted": "table metric",
        "summarise": "results metric",
        "utility": "results by",
        "paired_differences": "results baseline metric * provider operator",
        "welfare_split": "results",
        "prices": "results by",
        "storage_concentration": "results by_hour",
    },
    "runs.plots": {
        **dict.fromkeys(
            ["delay", "utility", "revenue", "deviations", "revenue_at_risk"], "results ax"
        ),
        "prices": "results ax hour",
        "station_map": "results ax hour colour_by names",
        "outcome": "results key metric ax provider operator",
        **dict.fromkeys(["mechanisms", "scorecard", "frontier"], "results ax metric"),
        "replies": "results ax mechanism",
        "curves": "results ax metric by",
        "rounds": "results ax metric",
        "save": None,
    },
    "runs.dashboard": {"page": "scenario"},
}
SCENARIO = "--set --seed --plugin"
MANY = f"{SCENARIO} --out --overwrite --jobs --scheduler --time-limit"
FLAGS = {
    "run": f"{SCENARIO} --out --overwrite --bound --csv",
    "check": f"{SCENARIO} --map",
    "clear": "--explain --decimal",
    "strategies": "--plugin",
    "sweep": f"{MANY} --seeds --awards",
    "incentives": f"{MANY} --seeds --search-seeds --candidate --provider --ring --operator"
    " --covert --budget",
    "equilibrium": f"{MANY} --seeds --search-seeds --candidate --factors --against"
    " --operators --budget --tolerance",
    "compare": f"{MANY} --seeds --search-seeds --budget --against --only --honest",
    "design": f"{MANY} --seeds --search-seeds --vary --maximise --for --max-delay --honest"
    " --by-zone",
    "plan": f"{MANY} --maximise",
    "reproduce": f"{MANY} --quick",
    "report": "--out",
    "serve": f"{SCENARIO} --port --host --no-open",
}


@pytest.mark.parametrize("name", PUBLIC)
def test_names_and_arguments(name):
    if name == "agents.environment":
        pytest.importorskip("pettingzoo", reason="needs the extra rl")
    module = import_module(name)
    assert sorted(module.__all__) == sorted(PUBLIC[name])
    for member, arguments in PUBLIC[name].items():
        thing = getattr(module, member)
        if arguments:
            ordered, _, keywords = (part.split() for part in arguments.partition("*"))
            call = thing.__init__ if inspect.isclass(thing) else thing
            found = [word for word in inspect.signature(call).parameters if word != "self"]
            assert found[: len(ordered)] == ordered, member
            assert set(keywords) <= set(found), member


def test_commands_and_flags():
    commands = typer.main.get_command(app).commands
    for name, flags in FLAGS.items():
        assert set(flags.split()) <= {flag for p in commands[name].params for flag in p.opts}

"""The examples, and the code, commands, keys and links of the docs."""

import re
import runpy
import shlex
import shutil
import tomllib
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
import pytest
import typer

from agents import CacheMarket
from market import Scenario
from market.config.registry import REGISTRIES
from market.config.scenario import FILE_KEYS, OperatorTable, ProviderTable, RingTable
from market.results.tables import SCHEMAS
from runs import sweep
from runs.cli import app
from tests.market.inputs.test_hard_cases import BALANCER, HAPROXY, S3

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXTRAS = {"runs.dashboard": "solara", "agents.environment": "pettingzoo"}
_SEARCH = ["--budget", 100, "--seeds", 2]
_ONE_HOUR = ["--set", "hours=1", "--set", "warmup_hours=0"]
SHORTENED = {
    "incentives": [*_SEARCH, *_ONE_HOUR, "--jobs", 1],
    "equilibrium": [*_SEARCH, *_ONE_HOUR, "--set", "network.capacity_gb=100", "--jobs", 1],
    "compare": ["--honest", "--only", "--seeds", 2, *_ONE_HOUR, "--jobs", 1],
    "design": ["--honest", "--seeds", 2, *_ONE_HOUR, "--jobs", 1],
    "sweep": ["--set", "hours=2", "--set", "warmup_hours=0", "--jobs", 1],
}


@pytest.fixture(autouse=True)
def _beside_the_examples(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


def text_of(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def run_commands(script, cli, only_parse):
    """Servers and the reproduction have tests of their own, so here they are only parsed."""
    for line in script.replace("\\\n", " ").splitlines():
        program, *words = shlex.split(line, comments=True) or [""]
        if Path(program).name != "cachemarket":
            continue
        if only_parse or words[0] in ("serve", "reproduce") or "--scheduler" in words:
            typer.main.get_command(app).commands[words[0]].make_context(words[0], words[1:])
        else:
            status, _, err = cli(*words, *SHORTENED.get(words[0], []))
            assert status == 0, f"{line}\n{err}"


def run_toml(text):
    table = tomllib.loads(text)
    if "seeds" in table:
        assert sweep(table, seeds=1, set={"hours": 1}).runs.error.isna().all()
        return
    scenario = Scenario.from_dict(table)
    files = [table.get(section, {}).get(key) for section, key in FILE_KEYS]
    if all(Path(file).exists() for file in files if file):
        CacheMarket(scenario).step()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_from_top_to_bottom(page, cli):
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    assert blocks
    namespace = {"__name__": "__main__"}
    for language, code in blocks:
        if language == "sh":
            run_commands(code, cli, only_parse=page.name == "reproduction.md")
        elif language == "toml":
            run_toml(code)
        elif language == "python":
            for module, needed in EXTRAS.items():
                if module in code and not find_spec(needed):
                    pytest.skip(f"needs {needed}")
            exec(compile(code, page.name, "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.+)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_key_strategy_and_column_is_documented():
    keys = text_of("scenarios.md") + text_of("files.md")
    for section, table in (
        Scenario.from_dict({"money": {}, "leases": {}, "plan": {}}).model_dump().items()
    ):
        for key in table if isinstance(table, dict) else ():
            assert f"| `{section}.{key}` |" in keys or f"| `{key}` |" in keys
    named = {"providers": ProviderTable, "operators": OperatorTable, "rings": RingTable}
    for group, table in named.items():
        assert [key for key in table.model_fields if f"`{group}.NAME.{key}`" not in keys] == []
    rows = text_of("model.md").splitlines()
    for registry in REGISTRIES.values():
        for entry in filter(lambda entry: entry.built_in, registry.entries().values()):
            row = "".join(row for row in rows if row.startswith(f"| `{entry.name}` |"))
            assert row, entry.name
            for other in re.findall(r"Those of (`\w+`)", row):
                row += "".join(row for row in rows if row.startswith(f"| {other} |"))
            assert [key for key in entry.fields if f"`{key}" not in row] == []
    for schema in SCHEMAS.values():
        assert f"`{', '.join(schema.names)}`" in text_of("results.md")


def test_the_patterns_for_logs_are_those_that_are_tested():
    assert re.findall(r"`'(.*\(\?P<.*)'`", text_of("files.md")) == [BALANCER, S3, HAPROXY]


def test_the_example_goes_from_a_study_to_a_plot():
    gains = runpy.run_path("examples/utility_against_shading.py")["gains"]
    best = gains.groupby("market.mechanism").relative.max()
    assert best["matching"] > 0.7 > 0 > best["bundles"]
    assert Path("shading.png").read_bytes().startswith(b"\x89PNG")
    assert len(pd.read_parquet("shading/runs.parquet")) == 60

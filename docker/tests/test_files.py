"""What can be checked without a running network."""

import json
import os
import tomllib
from pathlib import Path

import generate
import pytest
import yaml
from checkout import check_out
from commands import BINARY, PROMETHEUS_IMAGE, ROOT, compose_program, run
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.plugins import register_default_plugins
from grafana_foundation_sdk.models import dashboard, prometheus, stat, timeseries

DASHBOARDS = sorted((ROOT / "grafana/dashboards").glob("*.json"))


def test_the_dashboards_are_what_the_generator_writes() -> None:
    assert {path: path.read_text() for path in DASHBOARDS} == generate.files(), "run grafana/generate.py"


@pytest.mark.parametrize("path", DASHBOARDS, ids=lambda path: path.stem)
def test_a_dashboard_fits_grafanas_models(path: Path) -> None:
    register_default_plugins()
    written = json.loads(path.read_text())
    board = dashboard.Dashboard.from_json(written)
    # The models drop what they do not know.
    assert json.loads(JSONEncoder().encode(board)) == written

    source = yaml.safe_load((ROOT / "grafana/provisioning/datasources/prometheus.yml").read_text())["datasources"][0]
    assert board.panels
    for panel in board.panels:
        assert isinstance(panel, dashboard.Panel) and isinstance(panel.options, stat.Options | timeseries.Options)
        assert panel.description and panel.field_config and panel.field_config.defaults.unit
        assert panel.datasource and panel.datasource.uid == source["uid"]
        assert panel.grid_pos and panel.grid_pos.x + panel.grid_pos.w <= 24
        assert panel.targets and all(isinstance(target, prometheus.Dataquery) for target in panel.targets)


def test_a_graph_of_ever_rising_numbers_does_not_start_at_zero() -> None:
    # After a day, a validator that is stuck for minutes would be within one pixel of the others.
    rising = {"cuttlefish_certified_checkpoint", "cuttlefish_round"}
    panels = [panel for path in DASHBOARDS for panel in json.loads(path.read_text())["panels"]]
    graphs = [panel for panel in panels if rising & {target["expr"] for target in panel["targets"]}]
    assert len(graphs) == len(rising) and not any("min" in graph["fieldConfig"]["defaults"] for graph in graphs)


def test_a_checkout_on_windows_keeps_the_line_ends(tmp_path: Path) -> None:
    files = [path for path in check_out(tmp_path, "unused").rglob("*") if path.is_file()]
    assert len(files) > 20 and not [path for path in files if b"\r" in path.read_bytes()]


def test_promtool_accepts_the_config_and_the_alerts_tests(image: str) -> None:
    mount = f"--volume={ROOT}/docker/prometheus:/etc/prometheus:ro"
    promtool = ["docker", "run", "--rm", "--network=none", f"--user={os.getuid()}", mount, PROMETHEUS_IMAGE, "promtool"]
    run(*promtool, "check", "config", "/etc/prometheus/prometheus.yml")
    run(*promtool, "test", "rules", "/etc/prometheus/alerts.test.yml")


@pytest.mark.parametrize(("validators", "loads"), [(1, 0), (7, 2)])
def test_compose_accepts_other_sizes(engine: None, validators: int, loads: int) -> None:
    file = run(BINARY, "compose", f"--validators={validators}", f"--load-generators={loads}")
    services = run(*compose_program(), "--project-directory", ROOT, "--file", "-", "config", "--services", given=file)
    assert len(services.split()) == validators + loads + 4


def test_the_stack_hands_out_files_that_exist_and_every_dashboard() -> None:
    configs = yaml.safe_load(run(BINARY, "compose", "--swarm"))["configs"]
    files = {ROOT / config["file"] for name, config in configs.items() if name != "genesis"}
    assert all(file.is_file() for file in files) and files >= set(DASHBOARDS)


def test_the_outline_for_the_cached_layers_is_a_workspace_without_the_sources(tmp_path: Path) -> None:
    run("docker/outline", tmp_path)
    run(
        "cargo",
        "tree",
        "--locked",
        "--offline",
        "-p",
        "cuttlefish",
        "--manifest-path",
        tmp_path / "workspace/Cargo.toml",
    )
    assert {path.read_text() for path in tmp_path.glob("workspace/**/*.rs")} == {"pub fn main() {}\n"}

    rocksdb = tomllib.loads((tmp_path / "rocksdb/Cargo.toml").read_text())["dependencies"]
    assert (
        rocksdb["rocksdb"] == tomllib.loads((ROOT / "Cargo.toml").read_text())["workspace"]["dependencies"]["rocksdb"]
    )
    assert rocksdb["librocksdb-sys"]["version"][1].isdigit()

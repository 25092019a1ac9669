"""What can be checked without a running network."""

import json
import os
import tomllib
from pathlib import Path

import events
import generate
import pytest
import yaml
from checkout import check_out
from commands import BINARY, PROMETHEUS_IMAGE, ROOT, compose_program, run
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.plugins import register_default_plugins
from grafana_foundation_sdk.models import dashboard, prometheus, stat, text, timeseries

DASHBOARDS = sorted((ROOT / "grafana/dashboards").glob("*.json"))


def promtool(folder: Path, *arguments: str) -> None:
    options = [
        "--rm",
        "--network=none",
        f"--user={os.getuid()}",
        f"--volume={folder}:/etc/prometheus:ro",
        "--tmpfs=/tmp",
    ]
    run("docker", "run", *options, PROMETHEUS_IMAGE, "promtool", *arguments)


def test_the_dashboards_are_what_the_generator_writes() -> None:
    assert {path: path.read_text() for path in DASHBOARDS} == generate.files(), "run grafana/generate.py"


@pytest.mark.parametrize("path", DASHBOARDS, ids=lambda path: path.stem)
def test_a_dashboard_fits_grafanas_models(path: Path) -> None:
    register_default_plugins()
    written = json.loads(path.read_text())
    for annotation in written["annotations"]["list"]:
        del annotation["titleFormat"], annotation["step"]
    board = dashboard.Dashboard.from_json(written)
    # The models drop what they do not know.
    assert json.loads(JSONEncoder().encode(board)) == written

    source = yaml.safe_load((ROOT / "grafana/provisioning/datasources/prometheus.yml").read_text())["datasources"][0]
    assert board.panels
    for panel in board.panels:
        assert isinstance(panel, dashboard.Panel)
        if isinstance(panel.options, text.Options):
            assert panel.options.content and "](" not in panel.options.content
            continue
        assert isinstance(panel.options, stat.Options | timeseries.Options)
        assert panel.description and panel.field_config and panel.field_config.defaults.unit
        assert panel.datasource and panel.datasource.uid == source["uid"]
        assert panel.grid_pos and panel.grid_pos.x + panel.grid_pos.w <= 24
        assert panel.targets and all(isinstance(target, prometheus.Dataquery) for target in panel.targets)


def test_a_graph_of_ever_rising_numbers_does_not_start_at_zero() -> None:
    # After a day, a validator that is stuck for minutes would be within one pixel of the others.
    rising = {"cuttlefish_certified_checkpoint > 0", "cuttlefish_round > 0"}
    panels = [panel for path in DASHBOARDS for panel in json.loads(path.read_text())["panels"]]
    graphs = [panel for panel in panels if rising & {target["expr"] for target in panel.get("targets", [])}]
    assert len(graphs) == len(rising) and not any("min" in graph["fieldConfig"]["defaults"] for graph in graphs)


def test_each_alert_links_to_its_entry_in_the_manual() -> None:
    for rule in yaml.safe_load((ROOT / "docker/prometheus/alerts.yml").read_text())["groups"][0]["rules"]:
        page, anchor = rule["annotations"]["manual"].split("#")
        assert anchor == rule["alert"].lower() and f"\n## {rule['alert']}\n" in (ROOT / page).read_text()


def test_an_upgrade_is_marked_once_and_a_restart_or_a_newcomer_is_none(image: str, tmp_path: Path) -> None:
    series = {
        'cuttlefish_build_info{instance="upgraded", version="1"}': "1 1 stale",
        'cuttlefish_build_info{instance="upgraded", version="2"}': "_x9 1 1 1",
        'cuttlefish_build_info{instance="restarted", version="1"}': "1 1 stale _x6 1 1 1",
        'cuttlefish_build_info{instance="new", version="2"}': "_x9 1 1 1",
        "cuttlefish_rules": "1x8 2 2 2",
    }
    marks = {"Upgrades": 'cuttlefish_build_info{instance="upgraded", version="2"}', "New rules": '{rules="2"}'}
    checks = [
        {
            "expr": events.EVENTS[event][2].replace("$__interval", "1m"),
            "eval_time": f"{minute}m",
            "exp_samples": [{"labels": labels, "value": 1}] if minute == 9 else [],
        }
        for event, labels in marks.items()
        for minute in range(12)
    ]
    inputs = [{"series": name, "values": values} for name, values in series.items()]
    test = tmp_path / "test.yml"
    test.write_text(yaml.safe_dump({"tests": [{"interval": "1m", "input_series": inputs, "promql_expr_test": checks}]}))
    promtool(tmp_path, "test", "rules", "/etc/prometheus/test.yml")


def test_a_checkout_on_windows_keeps_the_line_ends(tmp_path: Path) -> None:
    files = [path for path in check_out(tmp_path, "unused").rglob("*") if path.is_file()]
    assert len(files) > 20 and not [path for path in files if b"\r" in path.read_bytes()]


def test_promtool_accepts_the_config_and_the_alerts_tests(image: str) -> None:
    promtool(ROOT / "docker/prometheus", "check", "config", "/etc/prometheus/prometheus.yml")
    promtool(ROOT / "docker/prometheus", "test", "rules", "/etc/prometheus/alerts.test.yml")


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
    assert rocksdb["librocksdb-sys"]["version"][1].isdigit() and rocksdb["cc"][1].isdigit()

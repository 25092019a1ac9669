"""One network under load, taken through each fault in turn. The tests run in order, and the last checks them all."""

import json
import math
import re
from collections.abc import Iterator

import pytest
from commands import ROOT, Failed, compose_program, eventually, inspect, logs, run
from dashboards import panel, queries
from deployment import SERVICES, VALIDATORS, Network

FUNDED = 8 * 10**12
ONLY_IN_INCIDENTS = [*queries(panel("validators", "Broken links")), *queries(panel("fast-path", "Contested objects"))]


@pytest.fixture(scope="module")
def net(image: str, request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Network]:
    network = Network(image, tmp_path_factory.mktemp("host"), compose_program())
    try:
        yield network
    finally:
        try:
            if request.session.testsfailed:
                print(network.compose("logs", "--no-color", "--tail", "40"))
        finally:
            network.remove()


def test_before_the_first_up_nothing_is_pulled_and_connect_says_what_to_do(net: Network) -> None:
    assert "docker compose up -d" in net.connect(status=1)
    if net.program == ["docker", "compose"]:
        assert not re.search("denied|error", net.compose("pull"), re.IGNORECASE)


def test_a_validator_that_starts_early_waits_for_the_others(net: Network) -> None:
    printed = net.compose("up", "--detach", "validator-0")
    assert not re.search("denied|error|pulling", printed, re.IGNORECASE), printed
    early = net.container("validator-0")
    eventually("it has looked for its peers", lambda: logs(early).count("cannot resolve") >= 3)
    assert eventually("it answers", lambda: net.health("validator-0"))["peers_connected"] == 0

    net.up()
    net.await_whole()
    net.assert_progress("validator-0")
    assert (net.container("validator-0"), inspect(early)["RestartCount"]) == (early, 0)


def test_each_service_is_healthy_and_confined(net: Network) -> None:
    containers = [net.container(service) for service in SERVICES]
    eventually(
        "all are healthy", lambda: all(inspect(one)["State"]["Health"]["Status"] == "healthy" for one in containers)
    )
    for details in map(inspect, containers):
        assert details["Config"]["User"].split(":")[0] not in ("", "0", "root")
        assert details["HostConfig"]["Memory"] > 0
        assert details["HostConfig"]["RestartPolicy"]["Name"] == "unless-stopped"
        bindings = [binding for bound in details["NetworkSettings"]["Ports"].values() for binding in bound or []]
        assert all(binding["HostIp"] == "127.0.0.1" for binding in bindings)


def test_a_validators_key_is_in_its_own_container_only(net: Network) -> None:
    def secrets_in(service: str) -> list[str]:
        files = "/{data,client,validators}/**/key.toml /client/wallet/accounts/alice.toml"
        listing = f"for file in {files}; do [[ ! -e $file ]] || echo $file; done"
        return run("docker", "exec", net.container(service), "bash", "-O", "globstar", "-c", listing).split()

    assert [secrets_in(validator) for validator in VALIDATORS] == [["/data/key.toml"]] * 4
    assert secrets_in("gateway") == ["/client/wallet/accounts/alice.toml"]


def test_the_host_uses_the_network_after_one_command(net: Network) -> None:
    net.connect()
    net.payments.append(net.from_host("pay --from alice --to bob --amount 1")["digest"])
    assert net.from_host("faucet carol")["digest"]


def test_every_panel_has_data_and_no_alert_fires(net: Network) -> None:
    boards = [json.loads(path.read_text()) for path in (ROOT / "grafana/dashboards").glob("*.json")]
    panels = [one for board in boards for one in board["panels"]]
    waiting = {query: one["title"] for one in panels for query in queries(one)}
    # These are empty on a healthy network, and test_incidents.py fills them.
    waiting = {query: title for query, title in waiting.items() if query not in ONLY_IN_INCIDENTS}
    assert len(waiting) > 50

    def has_data(expression: str) -> bool:
        # What Grafana makes of it, with a scrape every 5 s.
        series = net.prometheus("query", query=expression.replace("$__rate_interval", "20s"))["result"]
        return any(math.isfinite(float(one["value"][1])) for one in series)

    def all_have_data() -> bool:
        for expression in list(filter(has_data, waiting)):
            del waiting[expression]
        if waiting:
            raise Failed(f"no data for {waiting}")
        return True

    eventually("every panel has data", all_have_data)
    eventually("all are scraped", lambda: len(net.prometheus("query", query="up == 1")["result"]) == len(SERVICES) - 1)
    rules = [rule for group in net.prometheus("rules")["groups"] for rule in group["rules"]]
    assert rules and all(rule["health"] == "ok" for rule in rules)
    eventually("no alert is raised", lambda: not net.prometheus("alerts")["alerts"])


def test_regions_and_links_change_while_it_runs(net: Network) -> None:
    def expected_once_measured() -> list[float]:
        links = eventually("each link is as asked", lambda: net.inside("testnet links --check"))["links"]
        return [link["expected_ms"] for link in links if link["from"] == 0]

    try:
        net.inside("testnet latency world")
        net.inside("testnet link 0 1 --delay 20ms")
        assert expected_once_measured() == [163, 143, 145.5]
        assert 'cuttlefish_region_info{region="tokyo"} 1' in net.get("validator-2", 9000, "/metrics")
        net.connect()
        payment = net.from_host("pay --from alice --to bob --amount 1 --region sydney")
        net.payments.append(payment["digest"])
        assert payment["latency_ms"] >= 250
    finally:
        net.inside("testnet link --clear")
        net.inside("testnet latency none")
    net.connect()


def test_stopping_a_validator_stops_nothing(net: Network) -> None:
    net.compose("stop", "--timeout", "60", "validator-0")
    assert inspect(net.container("validator-0"))["State"]["ExitCode"] == 0
    assert "validator-0 is not running" in net.connect()
    net.assert_progress("validator-1")
    eventually(
        "an alert names it",
        lambda: net.prometheus("query", query='ALERTS{alertname="ValidatorDown", instance="validator-0"}')["result"],
    )
    run("docker", "start", net.container("validator-0"))
    net.await_whole()


def test_pausing_a_validator_stops_nothing(net: Network) -> None:
    # On a busy machine the engine can give up freezing a container, and says so.
    eventually("it is paused", lambda: run("docker", "pause", net.container("validator-1")))
    try:
        eventually("it is missed", lambda: net.health("validator-0")["peers_connected"] == 2)
        net.assert_progress("validator-0")
    finally:
        run("docker", "unpause", net.container("validator-1"))
    net.await_whole()


def test_cutting_off_a_validator_stops_nothing(net: Network) -> None:
    net.move("validator-2", net.main, None)
    eventually("it is alone", lambda: net.health("validator-2")["peers_connected"] == 0)
    net.assert_progress("validator-0")
    net.move("validator-2", None, net.main)
    net.await_whole()


def test_recreating_a_validator_stops_nothing(net: Network) -> None:
    run("docker", "rm", "--force", net.container("validator-3"))
    net.assert_progress("validator-0")
    net.compose("up", "--detach", "--no-deps", "validator-3")
    net.await_whole()


def test_validators_are_found_again_after_swapping_addresses(net: Network) -> None:
    # A new container gets the lowest free address.
    lower, higher = sorted(VALIDATORS[1:3], key=lambda name: int(net.address(name).rsplit(".", 1)[1]))
    before = [net.address(lower), net.address(higher)]
    run("docker", "rm", "--force", net.container(lower), net.container(higher))
    for validator in (higher, lower):
        net.compose("up", "--detach", "--no-deps", validator)
    assert [net.address(higher), net.address(lower)] == before

    net.await_whole()
    net.assert_progress(lower)


def test_a_partition_in_halves_halts_the_network_until_it_heals(net: Network) -> None:
    run("docker", "network", "create", "--internal", net.island)
    for validator in VALIDATORS[2:]:
        net.move(validator, net.main, net.island)
    eventually("there are two halves", lambda: all(net.health(one)["peers_connected"] == 1 for one in VALIDATORS))

    eventually("an alert is raised", lambda: net.prometheus("query", query='ALERTS{alertname="NoQuorum"}')["result"])

    def newest() -> int:
        return max(eventually("all answer", lambda: [int(net.health(one)["checkpoint"]) for one in VALIDATORS]))

    before = newest()
    refusal = net.inside("pay --from dave --to carol --amount 1 --timeout 15s", status=4)
    assert "validator-2" in refusal["error"]["message"] and "validator-3" in refusal["error"]["message"]
    assert newest() == before

    for validator in VALIDATORS[2:]:
        net.move(validator, net.island, net.main)
    net.await_whole()
    net.assert_progress("validator-3")


def test_nothing_has_exited_by_itself(net: Network) -> None:
    assert {service: inspect(net.container(service))["RestartCount"] for service in SERVICES} == dict.fromkeys(
        SERVICES, 0
    )


def test_connect_names_a_gateway_that_is_stopped(net: Network) -> None:
    net.compose("stop", "gateway")
    assert "The gateway is not running" in net.connect(status=1)


def test_grafanas_user_can_read_its_files(net: Network) -> None:
    # Debian's base stands in for Grafana's, so this shows only where the files are, and their modes.
    net.compose("build", "grafana")
    image = run("docker", "images", "--quiet", f"{net.project}?grafana").strip()
    files = "grafana.ini provisioning/*/*.yml dashboards/*.json"
    read = run(
        "docker", "run", "--rm", "--network=none", "--user=472:0", image, "sh", "-c", f"cd /etc/grafana; cat {files}"
    )
    assert all(part in read for part in ["[auth.anonymous]", "datasources:", "providers:", "cuttlefish-overview"])


def test_up_picks_up_an_edit(net: Network) -> None:
    edits = [
        ("docker/image/probe", "validator-0", "/usr/local/bin/probe"),
        ("docker/prometheus/alerts.yml", "prometheus", "/etc/prometheus/alerts.yml"),
    ]
    for source, _, _ in edits:
        with (net.checkout / source).open("a") as file:
            file.write("# edited\n")

    net.compose("up", "--detach", *([] if net.program == ["docker", "compose"] else ["--build"]), *SERVICES)

    for _, service, copy in edits:
        reader = ["busybox", "cat"] if service == "prometheus" else ["cat"]
        assert run("docker", "exec", net.container(service), *reader, copy).endswith("# edited\n")
    net.await_whole()


def test_after_down_and_up_nothing_is_lost_and_the_audit_passes(net: Network) -> None:
    net.compose("down")
    net.up()
    net.await_whole()
    net.assert_progress("validator-0")
    net.connect()

    for cuttlefish in (net.inside, net.from_host):
        assert int(cuttlefish("balance bob")["balance"]) == FUNDED + len(net.payments)
    eventually("all are checkpointed", lambda: all(net.from_host(f"tx {one}")["checkpoint"] for one in net.payments))
    audit = net.from_host("audit")
    assert audit["consistent"] and not audit["not_running"] and audit["transactions"] > len(net.payments)

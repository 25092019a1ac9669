"""Six incidents, staged in turn on one testnet. Overview must name the place, and link to a panel that says why."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import pytest
from commands import Failed, eventually
from dashboards import dashboard, follow, panel
from incidents import INCIDENTS
from watched import Watched, watched

VALIDATORS = {f"validator-{index}" for index in range(4)}
Lines = dict[str, float]


@pytest.fixture(scope="module")
def net(image: str, tmp_path_factory: pytest.TempPathFactory) -> Iterator[Watched]:
    # With so few unsettled items allowed, a load that any machine can generate is too much.
    with watched(tmp_path_factory.mktemp("incidents") / "network", max_unsettled=64) as network:
        yield network


def red_tiles(net: Watched) -> dict[str, set[str]]:
    tiles = {incident.title: net.read(panel("overview", incident.title)) for incident in INCIDENTS}
    assert all(tiles.values()), f"a tile is blank: {tiles}"
    return {title: set(places) for title, places in tiles.items() if any(places.values())}


def await_that(what: str, look: Callable[[], object], holds: Callable[..., bool]) -> None:
    def attempt() -> bool:
        if not holds(seen := look()):
            raise Failed(f"it shows {seen}")
        return True

    eventually(what, attempt)


def await_mark(net: Watched, event: str, **labels: str) -> None:
    (query,) = (one["expr"] for one in dashboard("overview")["annotations"]["list"] if one["name"] == event)
    await_that(
        f"{event} marks {labels}",
        lambda: [series["metric"] for series in net.query(query)],
        lambda marks: len(marks) == 1 and labels.items() <= marks[0].items(),
    )


@contextmanager
def incident(net: Watched, title: str, places: set[str], explains: Callable[[Lines], bool]) -> Iterator[None]:
    """Around the staging. `explains` judges the first panel that the tile links to, and must not hold before."""
    why = follow(panel("overview", title)["links"][0])

    def look() -> tuple[dict[str, set[str]], Lines]:
        return red_tiles(net), net.read(why)

    await_that(f"nothing shows {title}", look, lambda seen: title not in seen[0] and not explains(seen[1]))
    yield
    await_that(
        f"only {title} is red, for {places}", look, lambda seen: seen[0] == {title: places} and explains(seen[1])
    )


def test_each_link_of_a_tile_opens_the_panel_that_it_names() -> None:
    for title in (incident.title for incident in INCIDENTS):
        tile = panel("overview", title)
        *reasons, advice = tile["links"]
        assert reasons and all(follow(link)["title"] == link["title"] for link in reasons)
        assert (follow(advice)["title"], follow(advice)["type"]) == (title, "text")
        assert tile["fieldConfig"]["defaults"]["links"] == tile["links"]


def test_a_healthy_network_has_no_red_tile_and_a_payment_has_its_stages(net: Watched) -> None:
    turns = panel("consensus", "Turns led")
    await_that(
        "all lead, and no tile is red",
        lambda: (net.read(turns), red_tiles(net)),
        lambda seen: set(seen[0]) == VALIDATORS and not seen[1],
    )
    to_finality = panel("overview", "A payment's time to finality")
    await_that("each takes time", lambda: net.read(to_finality), lambda lines: len(lines) == 5 and all(lines.values()))
    afterwards = panel("overview", "From finality to a checkpoint")
    await_that("each is estimated", lambda: net.read(afterwards), lambda lines: len(lines) == 3)
    assert net.query('up{job="gateway", instance="gateway"} == 1')


def test_an_equivocating_wallet(net: Watched) -> None:
    net.cuttlefish("wallet new buggy")
    net.cuttlefish("pay --from alice --to buggy --amount 1000")
    (coin,) = (one["id"] for one in net.cuttlefish("objects buggy")["objects"])
    with incident(net, "Contested objects", {f"{coin[:12]}…"}, lambda lines: lines.get(coin, 0) > 0):
        net.cuttlefish(f"equivocate {coin} --from buggy")
        net.cuttlefish("pay --from buggy --to bob --amount 1 --no-unlock", status=3)


def test_a_dead_validator(net: Watched) -> None:
    with incident(net, "Down", {"validator-1"}, lambda uptime: uptime.get("validator-1") == 0):
        net.cuttlefish("testnet kill 1")
    net.cuttlefish("testnet start 1")
    await_mark(net, "Restarts", instance="validator-1")
    # A new epoch also ends the time for which it sits out as a leader.
    await_mark(net, "Epochs", epoch=str(net.cuttlefish("testnet advance-epoch")["epoch"]))


def test_a_slow_validator(net: Watched) -> None:
    def stands_out(lines: Lines) -> bool:
        return [name for name in lines if "round trip" in name and lines[name] > 0.3] == ["validator-2 round trip"]

    with incident(net, "Slow", {"validator-2"}, stands_out):
        net.cuttlefish("testnet link 2 --delay 250ms")
    net.cuttlefish("testnet link --clear")
    net.cuttlefish("testnet advance-epoch")


def test_a_partition(net: Watched) -> None:
    pairs = [("validator-3", other) for other in VALIDATORS - {"validator-3"}]
    broken = {f"{one} to {other}" for pair in pairs for one, other in (pair, pair[::-1])}
    with incident(net, "Cut off", {"validator-3"}, lambda links: set(links) == broken):
        net.cuttlefish("testnet partition 0,1,2 3")
    net.cuttlefish("testnet heal")


def test_a_byzantine_leader(net: Watched) -> None:
    def never_leads(shares: Lines) -> bool:
        return [name for name, share in shares.items() if share == 0] == ["validator-0"]

    net.cuttlefish("testnet advance-epoch")
    with incident(net, "Failing leaders", {"validator-0"}, never_leads):
        net.cuttlefish("testnet up --detach --byzantine 0=silent")
        # The restart alone could make it sit out, but not into the next epoch.
        net.cuttlefish("testnet advance-epoch")
    net.cuttlefish("testnet up --detach --byzantine 0=honest")
    net.cuttlefish("testnet advance-epoch")


def test_overload(net: Watched) -> None:
    def all_refuse(lines: Lines) -> bool:
        return all(lines.get(f"{validator} busy", 0) > 0 for validator in VALIDATORS)

    with ExitStack() as flood, incident(net, "Overloaded", VALIDATORS, all_refuse):
        flood.enter_context(net.load("--from carol --rate 1000 --lanes 256"))

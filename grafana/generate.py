"""Writes dashboards/*.json. Edit this file, and run it with the packages of docker/tests/requirements.txt."""

import json
import re
from pathlib import Path

import events
import incidents
from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models.dashboard import DashboardCursorSync, DashboardLinkType
from panels import Panel, agreed, each, figure, graph, mean, note, quantile, rate, spread, tile, total

FOLDER = Path(__file__).parent / "dashboards"
MANUAL = Path(__file__).parents[1] / "docs/incidents.md"
LATENCY = "request_duration_seconds"
WINDOW = "$__rate_interval"
# A validator reports 0 while it opens its store, and one such point would flatten the graph.
CERTIFIED = "cuttlefish_certified_checkpoint > 0"
# With relay a payment is one request, and without it a transaction and then a certificate.
PAYMENT = 'kind=~"transaction|certificate",path="fast"'
SECONDS = total(f"{LATENCY}_sum{{{PAYMENT}}}", "instance")
PAYMENTS = total(f'{LATENCY}_count{{kind="transaction",path="fast"}}', "instance")
IN_VALIDATOR = f"quantile(0.5, {SECONDS} / ({PAYMENTS} > 0))"
CHECK, LOCK, EXECUTE = (mean("actor_step_seconds", f'actor="{one}"') for one in ("ingress", "lock_manager", "executor"))
TRANSFER = mean("bench_latency_seconds", 'workload="transfer"')
LOCATED = "(cuttlefish_peer_round_trip_seconds > 0) * on (instance) group_left (region) cuttlefish_region_info"
BY_REGION = (
    f'label_replace(label_replace(quantile by (region, peer_region) (0.5, {LOCATED}), "region", "any", "region", ""),'
    ' "peer_region", "any", "peer_region", "")'
)


def stay(waiting: str, leaving: str) -> str:
    """The mean time in a queue is its mean length over the rate at which it is left."""
    return f"quantile(0.5, avg_over_time(cuttlefish_{waiting}[{WINDOW}]) / ({rate(leaving)} > 0))"


# fmt: off
OVERVIEW = [
    figure("Validators up", "Validators that answer Prometheus.", "none", 'sum(up{job="validator"})'),
    figure("Transactions", "Transactions that settle each second.", "ops", agreed("settled_transactions_total")),
    figure("Epoch", "The highest epoch of any validator.", "none", "max(cuttlefish_epoch)"),
    figure("Checkpoint", "The newest certified checkpoint.", "none", "max(cuttlefish_certified_checkpoint)"),
    figure("Live objects", "Objects in the settled state.", "short", "max(cuttlefish_live_objects)"),
    graph("Throughput", "Transactions by where they first ran, and all that settled.", "ops", {
        "fast path": agreed("fast_executions_total"),
        "consensus order": agreed("ordered_executions_total"),
        "settled": agreed("settled_transactions_total")}),
    graph("A payment's time to finality", "The mean of each stage. The first three are one step of each thread that it "
          "passes. The last shows while a load generator sends transfers.", "s", {
        "check signatures": CHECK,
        "lock and admit, with syncs": f"2 * {LOCK}",
        "execute": EXECUTE,
        "queues and peers' votes": f"clamp_min({IN_VALIDATOR} - {CHECK} - 2 * {LOCK} - {EXECUTE}, 0)",
        "network and client": f"clamp_min({TRANSFER} - {IN_VALIDATOR}, 0)"}, stacked=True),
    graph("From finality to a checkpoint", "The mean of each later stage, estimated from queues under steady load.", "s", {
        "order and settle": stay("overlay_transactions", "fast_executions_total"),
        "wait for the next checkpoint": f"0.5 / quantile(0.5, {rate('built_checkpoint')} > 0)",
        "certify it": stay("checkpoint_lag", "certified_checkpoint")}, stacked=True),
    graph("Median time in a validator", "From a request's arrival to its response; the network is not included.", "s",
          {"{{kind}}, {{path}}": quantile(0.5, LATENCY, "kind, path", 'path!="none"')}, logarithmic=True),
    graph("Unlocks", "FastUnlocks that settled, by outcome.", "ops", {"{{outcome}}": agreed("unlocks_total", "outcome")}),
    graph("Requests", "Requests that all validators together receive.", "reqps",
          {"{{kind}}": total("requests_total", "kind")}),
    graph("Refusals", "Refusals of all validators together: in all, and for each cause that has occurred.", "reqps",
          {"{{cause}}": total("refusals_total", "cause") + " and sum by (cause) (cuttlefish_refusals_total) > 0"
           f' or label_replace({total("refusals_total")}, "cause", "all", "", "")'}),
    graph("Checkpoints", "Each validator's newest certified checkpoint; a flat line among rising ones is stuck.", "none",
          each(CERTIFIED), from_zero=False),
    graph("Checkpoints behind", "How far each validator trails the one that is furthest ahead.", "short",
          each(f"scalar(max({CERTIFIED})) - ({CERTIFIED})")),
]

FAST_PATH = [
    graph("Time to answer a transaction", "From its arrival to its signed effects; without relay, to the vote or from the "
          "certificate.", "s", spread(LATENCY, PAYMENT), logarithmic=True),
    graph("Relay", "Quorums that a validator made of its peers' votes, and requests that it left to the client for lack "
          "of one.", "ops", {"quorums": agreed("relayed_quorums_total"), "fallbacks": agreed("relay_fallbacks_total")}),
    graph("Bundles", "The mean number of transactions in a client's bundle, and of votes in a message to peers.", "short", {
        "transactions in a bundle": mean("bundle_transactions", ""),
        "votes in a message": f"{total('relayed_votes_total')} / ({total('relay_messages_total')} > 0)"}),
    graph("Relay memory", "Relayed votes that each validator remembers, and the requests that wait for them.", "bytes",
          each("cuttlefish_relay_bytes")),
    graph("Fast executions", "Certificates that each validator runs before they are ordered.", "ops",
          each(rate("fast_executions_total"))),
    graph("Locks", "Object versions locked, and locks taken over from a dead transaction.", "ops",
          {"locked": agreed("locks_total"), "taken over": agreed("void_locks_total")}),
    graph("Conflicts", "Transactions that each validator refuses because a rival holds a lock.", "ops",
          each(rate("conflicts_total"))),
    graph("Contested objects", "Those refusals, by the object of each validator's latest. `cuttlefish object ID` shows the "
          "owner and the rivals.", "ops",
          {"{{object}}": f"sum by (object) (({rate('conflicts_total')} > 0) * on (instance) group_left (object) "
           "cuttlefish_last_conflict_info)"}),
    graph("Not settled yet", "Fast executions that consensus has still to confirm.", "short",
          each("cuttlefish_overlay_transactions")),
    graph("Time to settle an unlock", "From its arrival, through consensus, to its receipt.", "s",
          spread(LATENCY, 'kind=~"unlock|unlock_certificate",path="consensus"'), logarithmic=True),
    graph("Unlocks", "Released by a no-op, replaced by the owner's transaction, or executed by another.", "ops",
          {"{{outcome}}": agreed("unlocks_total", "outcome")}),
    graph("Flags", "Object versions that unlock votes take off the fast path.", "ops", each(rate("flags_total"))),
    graph("Carried certificates", "Transactions that settled because an unlock brought their certificate.", "ops",
          {"carried": agreed("carried_certificates_total")}),
    graph("Undos", "Fast executions taken back, at all validators together; none of them was final.", "ops",
          {"a rival settled": total("undos_total"), "the epoch ended": total("epoch_end_undos_total")}),
]

CONSENSUS = [
    graph("Round", "Each validator's round. It starts again in each epoch, and rests while idle.", "none",
          each("cuttlefish_round > 0"), from_zero=False),
    graph("Commits", "Anchors committed, and anchors whose leader was skipped.", "ops",
          {"committed": agreed("commits_total"), "skipped": agreed("skipped_leaders_total")}),
    graph("Turns led", "The anchors that each validator led, as a share of those that its stake is due. One that is late "
          "or silent is passed over.", "percentunit", each(incidents.turns_taken(WINDOW))),
    graph("Turns skipped", "Rounds whose leader's anchor was never committed. That leader then sits out.", "ops",
          each(incidents.turns("skipped", WINDOW))),
    graph("Time through consensus", "From arrival to settlement, for certificates and unlocks that wait for it.", "s",
          spread(LATENCY, 'path="consensus"'), logarithmic=True),
    graph("Submissions", "Items that each validator hands to consensus; one should do so for each item.", "ops",
          each(rate("submissions_total"))),
    graph("Unsettled items", "Certificates and unlocks that each validator holds.", "short",
          each("cuttlefish_unsettled_items")),
    graph("Buffers", "Own items not yet ordered, and peers' messages that wait for missing parts.", "bytes", {
        "{{instance}} own": "cuttlefish_consensus_pending_bytes",
        "{{instance}} peers'": "cuttlefish_consensus_buffered_bytes"}),
    graph("Settlement backlog", "Commits that the executor has yet to settle, and items waiting for an input.", "short",
          {"{{instance}} commits": "cuttlefish_commit_backlog", "{{instance}} parked": "cuttlefish_parked"}),
    graph("Checkpoint lag", "Checkpoints that a validator has built and a quorum has not yet certified.", "short",
          each("cuttlefish_checkpoint_lag")),
    graph("Signs of a faulty validator", "What peers sent that did not verify; honest ones send none.", "ops", {
        "consensus messages": total("rejected_consensus_messages_total"),
        "relayed votes": total("relay_forgers_total"),
        "ordered items": total("invalid_items_total"),
        "catch-up answers": total("bad_sync_answers_total")}),
]

VALIDATORS = [
    graph("Uptime", "The time since each validator started; zero while it does not answer.", "s",
          each('max by (instance) (time() - cuttlefish_process_start_time_seconds{job="validator"} or up{job="validator"})')),
    graph("Time to answer", "The round trip to each validator, as its median peer measures it, and its own mean time to "
          "answer a transaction.", "s",
          {"{{instance}} round trip": incidents.ROUND_TRIP, "{{instance}} answer": incidents.answer_time(WINDOW)}),
    graph("Broken links", "Each pair of running validators of which the first cannot reach the second.", "none",
          {"{{instance}} to {{to}}": incidents.BROKEN_LINKS}, stacked=True),
    graph("Round trips by region", "The median over the links from one region to another. With no regions, over all links.",
          "s", {"{{region}} to {{peer_region}}": BY_REGION}),
    graph("Signing", "1 while a validator takes part in its epoch, 0 while it only follows.", "none",
          each("cuttlefish_signing")),
    graph("Peers connected", "Links to other validators that are up.", "none", each("cuttlefish_peers_connected")),
    graph("Catching up", "Checkpoints taken from peers instead of from consensus.", "ops",
          each(rate("followed_checkpoints_total"))),
    graph("Processor", "The share of one core that each validator uses.", "percentunit",
          each('rate(cuttlefish_process_cpu_seconds_total{job="validator"}[1m])')),
    graph("Memory", "Resident memory of each validator.", "bytes",
          each('cuttlefish_process_resident_memory_bytes{job="validator"}')),
    graph("Traffic", "Frames to and from clients and peers.", "Bps",
          {"{{instance}} out": rate("network_sent_bytes_total"), "{{instance}} in": rate("network_received_bytes_total")}),
    graph("Busy actors", "The share of time that each actor is in a step, at its busiest validator.", "percentunit",
          {"{{actor}}": f"max by (actor) ({rate('actor_step_seconds_sum')})"}),
    graph("Step time, p99", "How long one step of each actor takes.", "s",
          {"{{actor}}": quantile(0.99, "actor_step_seconds", "actor")}, logarithmic=True),
    graph("Disk sync, p99", "How long a step waits for the disk before it may sign.", "s",
          each(quantile(0.99, "actor_sync_seconds", "instance"))),
    graph("Admission", "What unanswered requests are charged, in each lane at its fullest validator.", "bytes",
          {"{{lane}}": "max by (lane) (cuttlefish_admission_bytes)"}),
    graph("Mailboxes", "Inputs waiting for each actor, at its fullest validator.", "short",
          {"{{actor}}": "max by (actor) (cuttlefish_mailbox_messages)"}),
    graph("Shed load", "Requests refused as busy, and frames dropped on a full link.", "ops",
          {"{{instance}} busy": rate('refusals_total{cause="busy"}'), "{{instance}} dropped": rate("dropped_frames_total")}),
    graph("Store on disk", "RocksDB's table files, and its write-ahead log.", "bytes", {
        "{{instance}} tables": "sum by (instance) (cuttlefish_rocksdb_file_bytes)",
        "{{instance}} log": "cuttlefish_rocksdb_wal_bytes"}),
    graph("Store in memory", "RocksDB's write buffers and block cache.", "bytes", {
        "{{instance}} buffers": "sum by (instance) (cuttlefish_rocksdb_memtable_bytes)",
        "{{instance}} cache": "cuttlefish_rocksdb_block_cache_bytes"}),
    graph("Compaction debt", "What RocksDB has yet to rewrite; if it only grows, writes will be slowed.", "bytes",
          each("sum by (instance) (cuttlefish_rocksdb_compaction_debt_bytes)")),
]

LOAD = [
    figure("Target", "The rate that all load generators together aim for.", "ops", "sum(cuttlefish_bench_target_rate)"),
    figure("Finalised", "Operations proved final each second.", "ops", total("bench_finalized_total")),
    figure("Checkpointed", "Transactions of any sender that enter certified checkpoints each second.", "ops",
           agreed("bench_checkpointed_total")),
    figure("Median latency", "From the intended send time to finality.", "s", quantile(0.5, "bench_latency_seconds")),
    figure("p99 latency", "From the intended send time to finality.", "s", quantile(0.99, "bench_latency_seconds")),
    figure("Errors", "Operations that fail each second.", "ops", total("bench_errors_total"), bad_from=0.01),
    graph("Rates", "If checkpointed stays below finalised, a backlog is growing.", "ops", {
        "offered": total("bench_offered_total"),
        "finalised": total("bench_finalized_total"),
        "checkpointed": agreed("bench_checkpointed_total")}),
    graph("Latency", "From the intended send time to finality, over all workloads.", "s",
          spread("bench_latency_seconds"), logarithmic=True),
    graph("Median latency by workload", "Payments and swaps take the fast path; unlocks and counters need consensus.", "s",
          {"{{workload}}": quantile(0.5, "bench_latency_seconds", "workload")}),
    graph("Failures", "Operations that failed, by cause, and operations dropped for want of an idle account.", "ops",
          {"{{cause}}": total("bench_errors_total", "cause"), "unsent": total("bench_unsent_total")}),
    graph("Outstanding", "Operations in flight, and operations that wait for an idle account.", "short",
          {"in flight": f"sum(avg_over_time(cuttlefish_bench_in_flight[{WINDOW}]))",
           "waiting": f"sum(avg_over_time(cuttlefish_bench_backlog[{WINDOW}]))"}),
    graph("Send lag, p99", "How late each generator sends; if this is large, it is the bottleneck.", "s",
          each(quantile(0.99, "bench_send_lag_seconds", "instance"))),
]
# fmt: on


def advice() -> list[Panel]:
    """The manual's entries. Its links would lead nowhere in Grafana, so they name their pages instead."""
    text = re.sub(r"\[([^]]*)\]\((\w[\w-]*\.md)[^)]*\)", r"\1 (`docs/\2`)", MANUAL.read_text())
    text = re.sub(r"\[([^]]*)\]\(#[^)]*\)", r"\1", text)
    return [note(*entry.strip().split("\n\n", 1)) for entry in text.split("\n## ")[1:]]


DETAILS = {
    "fast-path": ("Fast path and FastUnlock", FAST_PATH),
    "consensus": ("Consensus", CONSENSUS),
    "validators": ("Validator health", VALIDATORS),
    "load": ("Load test", LOAD),
    "incidents": ("What to do", advice()),
}


def url(name: str, title: str) -> str:
    number = [panel.build().title for panel in DETAILS[name][1]].index(title) + 1
    return f"/d/cuttlefish-{name}?viewPanel={number}&${{__url_time_range}}"


def incident_tile(incident: incidents.Incident) -> Panel:
    links = {title: url(name, title) for name, title in incident.why} | {"What to do": url("incidents", incident.title)}
    return tile(incident.title, incident.description, incidents.places(incident.expression, incident.label), links)


def alerts_tile() -> Panel:
    firing = incidents.places('ALERTS{alertstate="firing"}', "alertname")
    return tile("Alerts", "Prometheus's alerts that are firing.", firing, {"What to do": "/d/cuttlefish-incidents"})


DASHBOARDS = {"overview": ("Overview", [*map(incident_tile, incidents.INCIDENTS), alerts_tile(), *OVERVIEW]), **DETAILS}


def render(name: str, title: str, panels: list[Panel]) -> str:
    others = dashboard.DashboardLink("Dashboards").type(DashboardLinkType.DASHBOARDS).tags(["cuttlefish"])
    board = (
        dashboard.Dashboard(title)
        .uid(f"cuttlefish-{name}")
        .tags(["cuttlefish"])
        .readonly()
        .refresh("5s")
        .time("now-15m", "now")
        .tooltip(DashboardCursorSync.CROSSHAIR)
        .link(others.keep_time(True))
        .annotations([*events.queries()])
    )
    for number, panel in enumerate(panels, start=1):
        board.with_panel(panel.id(number))
    document = json.loads(JSONEncoder().encode(board.build()))
    events.add_titles(document)
    # A line for each panel keeps the files short, and a change to one panel a one-line difference.
    lines = ",\n".join(f"  {json.dumps(panel)}" for panel in document.pop("panels"))
    return f'{json.dumps(document)[:-1]}, "panels": [\n{lines}\n]}}\n'


def files() -> dict[Path, str]:
    return {FOLDER / f"{name}.json": render(name, *contents) for name, contents in DASHBOARDS.items()}


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text)

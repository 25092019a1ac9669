"""Writes dashboards/*.json. Edit this file, and run it with the packages of docker/tests/requirements.txt."""

import json
from pathlib import Path

from grafana_foundation_sdk.builders import dashboard
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models.dashboard import DashboardCursorSync, DashboardLinkType
from panels import Panel, agreed, each, figure, graph, quantile, rate, spread, total

FOLDER = Path(__file__).parent / "dashboards"
LATENCY = "request_duration_seconds"

# fmt: off
OVERVIEW = [
    figure("Alerts firing", "Prometheus's alerts that are firing now.", "none",
           'count(ALERTS{alertstate="firing"}) or vector(0)', bad_from=1),
    figure("Validators up", "Validators that answer Prometheus.", "none", 'sum(up{job="validator"})'),
    figure("Transactions", "Transactions that settle each second.", "ops", agreed("settled_transactions_total")),
    figure("Epoch", "The highest epoch of any validator.", "none", "max(cuttlefish_epoch)"),
    figure("Checkpoint", "The newest certified checkpoint.", "none", "max(cuttlefish_certified_checkpoint)"),
    figure("Live objects", "Objects in the settled state.", "short", "max(cuttlefish_live_objects)"),
    graph("Throughput", "Transactions by where they first ran, and all that settled.", "ops", {
        "fast path": agreed("fast_executions_total"),
        "consensus order": agreed("ordered_executions_total"),
        "settled": agreed("settled_transactions_total")}),
    graph("Median time in a validator", "From a request's arrival to its response; the network is not included.", "s",
          {"{{kind}}, {{path}}": quantile(0.5, LATENCY, "kind, path", 'path!="none"')}),
    graph("Unlocks", "FastUnlocks that settled, by outcome.", "ops", {"{{outcome}}": agreed("unlocks_total", "outcome")}),
    graph("Requests", "Requests that all validators together receive.", "reqps",
          {"{{kind}}": total("requests_total", "kind")}),
    graph("Refusals", "Refusals of all validators together: in all, and for each cause that has occurred.", "reqps",
          {"{{cause}}": total("refusals_total", "cause") + " and sum by (cause) (cuttlefish_refusals_total) > 0"
           f' or label_replace({total("refusals_total")}, "cause", "all", "", "")'}),
    graph("Checkpoints", "Each validator's newest certified checkpoint; a flat line among rising ones is stuck.", "none",
          each("cuttlefish_certified_checkpoint"), from_zero=False),
]

FAST_PATH = [
    graph("Time to vote", "From a transaction's arrival to the vote, with the signature check and the sync.", "s",
          spread(LATENCY, 'kind="transaction"')),
    graph("Time to execute", "From a certificate's arrival to its signed effects, without consensus.", "s",
          spread(LATENCY, 'kind="certificate",path="fast"')),
    graph("Fast executions", "Certificates that each validator runs before they are ordered.", "ops",
          each(rate("fast_executions_total"))),
    graph("Locks", "Object versions locked, and locks taken over from a dead transaction.", "ops",
          {"locked": agreed("locks_total"), "taken over": agreed("void_locks_total")}),
    graph("Conflicts", "Transactions that each validator refuses because a rival holds a lock.", "ops",
          each(rate("conflicts_total"))),
    graph("Not settled yet", "Fast executions that consensus has still to confirm.", "short",
          each("cuttlefish_overlay_transactions")),
    graph("Time to vote on an unlock", "From an unlock request's arrival to the vote.", "s",
          spread(LATENCY, 'kind="unlock"')),
    graph("Time to settle an unlock", "From an unlock certificate's arrival, through consensus, to its receipt.", "s",
          spread(LATENCY, 'kind="unlock_certificate"')),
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
          each("cuttlefish_round"), from_zero=False),
    graph("Commits", "Anchors committed, and anchors whose leader was skipped.", "ops",
          {"committed": agreed("commits_total"), "skipped": agreed("skipped_leaders_total")}),
    graph("Time through consensus", "From arrival to settlement, for certificates and unlocks that wait for it.", "s",
          spread(LATENCY, 'path="consensus"')),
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
        "ordered items": total("invalid_items_total"),
        "catch-up answers": total("bad_sync_answers_total")}),
]

VALIDATORS = [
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
          {"{{actor}}": quantile(0.99, "actor_step_seconds", "actor")}),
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
          spread("bench_latency_seconds")),
    graph("Median latency by workload", "Payments and swaps take the fast path; unlocks and counters need consensus.", "s",
          {"{{workload}}": quantile(0.5, "bench_latency_seconds", "workload")}),
    graph("Failures", "Operations that failed, by cause, and operations dropped for want of an idle account.", "ops",
          {"{{cause}}": total("bench_errors_total", "cause"), "unsent": total("bench_unsent_total")}),
    graph("Outstanding", "Operations in flight, and operations that wait for an idle account.", "short",
          {"in flight": "sum(cuttlefish_bench_in_flight)", "waiting": "sum(cuttlefish_bench_backlog)"}),
    graph("Send lag, p99", "How late each generator sends; if this is large, it is the bottleneck.", "s",
          each(quantile(0.99, "bench_send_lag_seconds", "instance"))),
]
# fmt: on

DASHBOARDS = {
    "overview": ("Overview", OVERVIEW),
    "fast-path": ("Fast path and FastUnlock", FAST_PATH),
    "consensus": ("Consensus", CONSENSUS),
    "validators": ("Validator health", VALIDATORS),
    "load": ("Load test", LOAD),
}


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
    )
    for number, panel in enumerate(panels, start=1):
        board.with_panel(panel.id(number))
    document = json.loads(JSONEncoder().encode(board.build()))
    # A line for each panel keeps the files short, and a change to one panel a one-line difference.
    lines = ",\n".join(f"  {json.dumps(panel)}" for panel in document.pop("panels"))
    return f'{json.dumps(document)[:-1]}, "panels": [\n{lines}\n]}}\n'


def files() -> dict[Path, str]:
    return {FOLDER / f"{name}.json": render(name, *contents) for name, contents in DASHBOARDS.items()}


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text)

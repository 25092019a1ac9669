import { find, poll } from "../api.js";
import { html, update } from "../dom.js";
import { whole } from "../format.js";
import { badge, card, encoded, facts, heading, hex, link, notice, soft, table, text } from "../parts.js";
import { commandWords, ownerWords, payloadWords, statusBadge } from "../words.js";
import { journey } from "./journey.js";

const NEVER = "18446744073709551615";

export function transaction({ root, id, network, signal }) {
  poll(signal, 500, async () => {
    const report = await find(`transactions/${id}`);
    const absent = id === network.chain
      ? notice("grey", "This is the genesis", "The chain id stands in for the transaction that made the first objects.")
      : notice("grey", "Not found", "It has not run, or validators have pruned it.");
    update(root, report ? describe(report) : [heading("Transaction", hex(id)), absent]);
    return report?.stage === "checkpointed" || id === network.chain;
  });
}

function describe(report) {
  const { digest, stage, path, transaction, no_op, effects } = report;
  const abort = effects?.abort;
  const culprit = abort?.command == null ? "It aborted" : `Command ${abort.command} aborted it`;
  return [
    heading(no_op ? "No-op transaction" : "Transaction", hex(digest),
      effects ? statusBadge(effects.status) : badge(stage === "stale" ? "grey" : "amber", stage),
      path && badge(path === "fast" ? "teal" : "violet", `${path} path`)),
    abort && notice("red", `${culprit}, and only the fee was paid`, abort.message),
    card("Path", null, journey(report)),
    transaction && html("div", { class: "halves" }, commands(transaction, effects), inputs(transaction)),
    effects && changes(effects),
    effects?.events.length > 0 && card("Events", null, table([["Topic"], ["Payload", "prose"], ["Emitter"]],
      effects.events.map((event) => [text(event.topic), payloadWords(event), link("object", event.emitter)]))),
    card("Bytes and proofs", soft("BCS, in hex"),
      encoded("Transaction", transaction?.bcs), encoded("Certificate", report.certificate),
      encoded("Effects", effects?.bcs), encoded("Proof of finality", report.proof?.bcs),
      encoded("Proof of inclusion", report.inclusion?.bcs)),
  ];
}

function commands(transaction, effects) {
  const steps = transaction.commands.map((command) => html("li", {}, commandWords(command)));
  return card("Commands", null, html("div", { class: "stack" },
    html("ol", { class: "steps", start: 0 }, steps),
    facts(
      ["Fee", effects ? whole(effects.fee) : "–", soft(` of at most ${whole(transaction.budget)}`)],
      ["Expires", transaction.last_epoch === NEVER ? "never" : `after epoch ${whole(transaction.last_epoch)}`])));
}

function inputs({ inputs, gas }) {
  const row = ({ id, type, version }) => [
    link("object", id), [type, id === gas && soft(", pays the fee")], version == null ? "any" : whole(version),
  ];
  return card("Inputs", null, table([["Object"], ["Kind"], ["Version", "number"]], inputs.map(row)));
}

function changes({ written, deleted }) {
  const rows = [
    ...written.map(({ id, created, owner, version }) => [
      link("object", id), created ? badge("teal", "created") : badge("grey", "changed"),
      ownerWords(owner), whole(version),
    ]),
    ...deleted.map((id) => [link("object", id), badge("red", "deleted"), "–", "–"]),
  ];
  return card("Effects", null, table([["Object"], ["Change"], ["Owner"], ["Version", "number optional"]], rows));
}

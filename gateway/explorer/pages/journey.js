// A transaction's way from votes to a checkpoint.

import { html } from "../dom.js";
import { clock } from "../format.js";
import { checkpointLink, link, seats } from "../parts.js";

const step = (name, state, words, signers) =>
  html("li", { class: state }, html("h3", {}, name), signers?.length > 0 && seats(signers), html("p", {}, words));

function beginning({ stage, voters, certificate, path, no_op }) {
  if (no_op) {
    return [
      step("Votes", "done", ["A quorum voted for unlock ", link("unlock", no_op.unlock), "."]),
      step("Certificate", "done", "The unlock's. A no-op has none of its own."),
    ];
  }
  if (stage === "stale") {
    return [
      step("Votes", "", "An input has moved on, so its locks are void."),
      step("Certificate", "", "Validators know of none."),
    ];
  }
  if (stage === "voting") {
    return [
      step("Votes", "open", voters.length ? "These locked its inputs to it." : "No validator has signed it.", voters),
      step("Certificate", "", "It needs votes from more than 2/3 of the stake."),
    ];
  }
  const unkept = path === "fast" ? "Validators drop it once it has settled." : "Its own or an unlock's; not kept.";
  return [
    step("Votes", "done", certificate ? "These locked its inputs to it." : "A quorum voted.", voters),
    step("Certificate", "done", certificate ? "The votes of more than 2/3 of the stake." : unkept),
  ];
}

export function journey(report) {
  const { stage, path, proof, inclusion } = report;
  const hasRun = proof != null;
  const signers = proof?.type === "quorum" ? proof.signers : null;
  const how = { fast: "Final on the fast path, without consensus.", consensus: "Final, in consensus order." };
  const unrecorded = "Final. It has no shared input, so it was eligible for the fast path.";
  const effects = hasRun
    ? step("Effects", path === "consensus" ? "done ordered" : "done", how[path] ?? unrecorded, signers)
    : step("Effects", stage === "certified" ? "open" : "", "It has not run.");
  const consensus = inclusion
    ? step("Consensus", "done ordered", `Ordered at ${clock(inclusion.timestamp_ms)}.`)
    : step("Consensus", hasRun || stage === "certified" ? "open" : "", "Not known to be ordered yet.");
  const checkpoint = inclusion
    ? step("Checkpoint", "done ordered", ["In checkpoint ", checkpointLink(inclusion.checkpoint), "."],
      inclusion.signers)
    : step("Checkpoint", "", "In none yet.");
  const middle = path === "consensus" ? [consensus, effects] : [effects, consensus];
  return html("ol", { class: "journey" }, beginning(report), middle, checkpoint);
}

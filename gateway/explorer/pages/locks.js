// Why an object is stuck: each validator's lock, and the rivals that hold them.

import { html } from "../dom.js";
import { count, rounded, whole } from "../format.js";
import { card, link, notice, soft, table } from "../parts.js";
import { summary } from "../words.js";

const TONES = ["violet", "amber", "teal", "red"];

/** `remedy` is a button or a command that unlocks it. */
export function verdict({ state, rivals }, remedy) {
  if (state === "deadlocked") {
    const cause = `Validators signed ${count(rivals.length, "transaction")} on it, and none can reach a quorum. `;
    return notice("red", "This object is stuck", `${cause}An unlock frees it now; otherwise the end of the epoch does.`, remedy);
  }
  const advice = "It can still reach a quorum. If its sender has gone, submit it again or unlock the object.";
  return state === "locked" && notice("amber", "A transaction holds locks on this object", advice, remedy);
}

export function lockCard({ key, validators, rivals }) {
  const place = (digest) => rivals.findIndex((rival) => rival.transaction.digest === digest);
  const tone = (digest) => (digest ? TONES[place(digest) % TONES.length] : "grey");
  const name = (digest) => `Rival ${place(digest) + 1}`;
  const stakeOf = (digest) => validators.reduce((sum, hold) => sum + (hold.lock === digest ? hold.stake : 0), 0);
  const total = validators.reduce((sum, hold) => sum + hold.stake, 0);

  const hold = ({ validator, lock, flagged, version, settled, error }) =>
    html("div", { class: `hold ${tone(lock)}`, title: error },
      html("h3", {}, `Validator ${validator}`),
      lock ? [html("strong", {}, `Signed ${name(lock).toLowerCase()}`), link("transaction", lock)]
        : html("strong", {}, error ? "No answer" : "No lock"),
      !error && soft(version == null ? "has no version" : `version ${whole(version)}${settled ? "" : ", not settled"}`),
      flagged && soft("voted to unlock"));

  const share = (digest) => {
    const part = html("span", { class: tone(digest) });
    part.style.width = `${(100 * stakeOf(digest)) / total}%`;
    return html("div", {}, part);
  };
  const row = ({ transaction }) => [
    html("span", { class: `badge ${tone(transaction.digest)}` }, name(transaction.digest)),
    link("transaction", transaction.digest), summary({ transaction }), transaction.nonce,
    `${rounded((100 * stakeOf(transaction.digest)) / total)}%`,
  ];
  const columns = [["Rival"], ["Digest"], ["What", "prose optional"], ["Nonce", "number optional"],
    ["Stake", "number"]];
  return card("Locks", soft(`on version ${whole(key.version)}, by each validator's own word`),
    html("div", { class: "stack" },
      html("div", { class: "holds" }, validators.map(hold)),
      rivals.length > 0 && [
        html("div", { class: "stakes", "aria-hidden": true },
          rivals.map((rival) => share(rival.transaction.digest)), html("i", {}, "stake needed for a quorum")),
        table(columns, rivals.map(row)),
      ]));
}

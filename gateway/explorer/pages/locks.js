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
    return notice("red", "This object is stuck", `${cause}An unlock frees it in one round of consensus.`, remedy);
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
      lock ? [html("strong", {}, `Locked to ${name(lock).toLowerCase()}`), link("transaction", lock)]
        : html("strong", {}, error ? "No answer" : "No lock"),
      !error && soft(version == null ? "has no version" : `version ${whole(version)}${settled ? "" : ", not settled"}`),
      flagged && soft("voted to unlock"));

  const share = (digest) => {
    const part = html("span", { class: tone(digest) });
    part.style.flexGrow = stakeOf(digest);
    return stakeOf(digest) > 0 && part;
  };
  const row = ({ transaction }) => [
    html("span", { class: `badge ${tone(transaction.digest)}` }, name(transaction.digest)),
    link("transaction", transaction.digest), summary({ transaction }), whole(transaction.budget),
    `${rounded((100 * stakeOf(transaction.digest)) / total)}%`,
  ];
  const columns = [["Rival"], ["Digest"], ["What", "prose optional"], ["Budget", "number optional"], ["Stake", "number"]];
  return card("Locks", soft(`on version ${whole(key.version)}, by each validator's own word`),
    html("div", { class: "stack" },
      html("div", { class: "holds" }, validators.map(hold)),
      rivals.length > 0 && [
        html("div", { class: "stakes", "aria-hidden": true },
          rivals.map((rival) => share(rival.transaction.digest)), share(null), html("i", {}, "a quorum is beyond 2/3")),
        table(columns, rivals.map(row)),
      ]));
}

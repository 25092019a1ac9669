// The pages of an account, an unlock and a checkpoint.

import { find, get, poll, post } from "../api.js";
import { html, update } from "../dom.js";
import { moment, whole } from "../format.js";
import {
  action, badge, card, checkpointLink, encoded, facts, heading, hex, link, notice, seats, soft, table, tiles,
} from "../parts.js";
import { entryTable } from "../tables.js";
import { OUTCOMES, contentsWords } from "../words.js";
import { paged } from "./lists.js";

export function account({ root, id, network, signal }) {
  const sums = html("div", { class: "sums" });
  const objects = (items) => table([["Object"], ["Type", "optional"], ["Holds", "prose"], ["Version", "number"]],
    items.map((it) => [link("object", it.id), it.contents.type, contentsWords(it.contents), whole(it.version)]),
    "It holds nothing. Any 32 bytes are an address, so this may also be a digest that validators do not know.");
  const history = (items, goesOn) =>
    entryTable(items, goesOn ? "No transactions in the epochs searched so far." : "No transactions in the history kept.");
  const faucet = network.faucet && action("Send it a coin from the faucet", () => post("faucet", { address: id }));
  root.append(heading("Account", hex(id)), sums,
    card("Objects", faucet, paged(signal, `accounts/${id}/objects`, objects)),
    card("History", null, paged(signal, `accounts/${id}/history`, history)));
  poll(signal, 2000, async () => {
    const { balance, currencies } = await get(`accounts/${id}/balance`);
    const regulated = currencies.map((it) => [
      ["Currency ", link("object", it.currency)], whole(it.balance),
      it.blocked !== "0" && `${whole(it.blocked)} blocked`,
    ]);
    update(sums, tiles(["Balance", whole(balance)], ...regulated));
  });
}

export function unlock({ root, id, signal }) {
  poll(signal, 500, async () => {
    const unlocked = await find(`unlocks/${id}`);
    if (!unlocked) {
      update(root, heading("Unlock", hex(id)), notice("grey", "Not found", "It has not settled, or has been pruned."));
      return false;
    }
    const { outcome, receipt, proof } = unlocked;
    const row = ({ key, transaction }) => [
      link("object", key.id), whole(key.version),
      [link("transaction", transaction), transaction === receipt.no_op && soft(" the no-op")],
    ];
    update(root,
      heading("Unlock", hex(id), badge("amber", outcome)),
      notice("amber", `Outcome: ${outcome}`, OUTCOMES[outcome]),
      html("div", { class: "halves" },
        card("Objects", null, table([["Object"], ["Version"], ["Spent by"]], receipt.spends.map(row))),
        card("Receipt", null, facts(
          ["Fee", whole(receipt.fee)],
          ["Epoch", whole(proof.epoch)],
          ["Checkpoint", proof.checkpoint ? checkpointLink(proof.checkpoint) : "none yet"],
          ["Signed by", seats(proof.signers)]))),
      card("Bytes and proofs", soft("BCS, in hex"), encoded("Receipt", receipt.bcs), encoded("Proof", proof.bcs)));
    return proof.type === "checkpoint";
  });
}

export function checkpoint({ root, id, signal }) {
  poll(signal, 1000, async () => {
    const found = await find(`checkpoints/${id}`);
    const title = `Checkpoint ${whole(id)}`;
    if (!found) {
      update(root, heading(title, ""), notice("grey", "Not found", "It is yet to come, or has been pruned."));
      return false;
    }
    const entries = (items) => entryTable(items, "It has no entries.");
    root.replaceChildren(
      heading(title, hex(found.digest), found.next_committee && badge("violet", "ends its epoch")),
      tiles(["Epoch", whole(found.epoch)], ["Transactions so far", whole(found.transactions)],
        ["Live objects", whole(found.objects)], ["Fees so far", whole(found.fees)]),
      card("Header", null, html("div", { class: "stack" }, facts(
        ["Time", moment(found.timestamp_ms)],
        ["Signed by", seats(found.signers)],
        ["Merkle root", hex(found.root)],
        ["Previous", found.sequence > 1 ? checkpointLink(found.sequence - 1) : "genesis"],
        ["Next", checkpointLink(found.sequence + 1)]), encoded("With its BLS signature, as BCS", found.bcs))),
      card("Entries", null, paged(signal, `checkpoints/${id}/entries`, entries, 60_000)));
    return true;
  });
}

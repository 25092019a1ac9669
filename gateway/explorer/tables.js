// The tables that several pages show.

import { clock, count, whole } from "./format.js";
import { badge, checkpointLink, link, soft, table, text } from "./parts.js";
import { payloadWords, statusBadge, summary } from "./words.js";

const WHEN = [["Checkpoint", "number optional"], ["Time", "number optional"]];
const when = (item) => [checkpointLink(item.checkpoint), soft(clock(item.timestamp_ms))];

function entryRow(entry) {
  const { receipt, effects, digest } = entry;
  if (!receipt) {
    const { status, fee } = effects;
    return [link("transaction", digest), summary(entry), statusBadge(status), whole(fee), ...when(entry)];
  }
  const [first, ...others] = receipt.spends;
  const words = ["Unlock ", link("object", first.key.id), others.length > 0 && soft(` and ${others.length} more`)];
  return [link("unlock", digest), words, badge("amber", receipt.outcome), whole(receipt.fee), ...when(entry)];
}

export const entryTable = (entries, whenEmpty) =>
  table([["Digest"], ["What", "prose"], ["Outcome"], ["Fee", "number optional"], ...WHEN],
    entries.map(entryRow), whenEmpty);

export const eventTable = (items, whenEmpty) =>
  table([["Topic"], ["Payload", "prose"], ["Emitter", "optional"], ["Transaction"], ...WHEN],
    items.map(({ event, ...item }) => [
      text(event.topic), payloadWords(event), link("object", event.emitter), link("transaction", item.transaction),
      ...when(item),
    ]), whenEmpty);

export const checkpointTable = (checkpoints, whenEmpty) =>
  table(
    [["Sequence"], ["Epoch", "prose"], ["Signed by", "optional"], ["Transactions so far", "number"],
      ["Live objects", "number optional"], ["Time", "number optional"]],
    checkpoints.map((it) => [
      checkpointLink(it.sequence), [whole(it.epoch), it.next_committee && [" ", badge("violet", "ends it")]],
      count(it.signers.length, "validator"), whole(it.transactions), whole(it.objects), soft(clock(it.timestamp_ms)),
    ]), whenEmpty);

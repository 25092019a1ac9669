// Commands, owners and contents in plain words.

import { count, likelyNumber, printable, whole } from "./format.js";
import { badge, bytes, link, soft, text } from "./parts.js";

const account = (address) => link("account", address);
const object = (named) => (typeof named === "number" ? `new object ${named}` : link("object", named));
const listed = (items) => items.flatMap((item, at) => (at ? [", ", item] : [item]));

const VALUES = {
  bool: (value) => value,
  number: whole,
  address: account,
  id: object,
  created: (value) => object(Number(value)),
  text,
  bytes,
};

/** The fields that a contract names. Its author chose the names, so they are text too. */
const fieldsWords = (fields) => (fields.length === 0 ? soft("nothing")
  : listed(fields.map(({ name, type, value }) => [soft(printable(name), ": "), (VALUES[type] ?? text)(value)])));

const argumentWords = (digits) => (likelyNumber(digits) == null ? bytes(digits) : whole(likelyNumber(digits)));

export const payloadWords = (event) => (event.fields ? fieldsWords(event.fields) : bytes(event.payload));

const COMMANDS = {
  transfer: (it) => ["Give ", object(it.object), " to ", account(it.to)],
  split: (it) => [`Split ${whole(it.amount)} off `, object(it.coin)],
  merge: (it) => ["Merge ", object(it.from), " into ", object(it.into)],
  give_to_parent: (it) => ["Give ", object(it.object), " to the parent ", object(it.parent)],
  create_data: (it) => ["Create data ", bytes(it.data), " for ", account(it.owner)],
  set_data: (it) => ["Set ", object(it.object), " to ", bytes(it.data)],
  create_counter: (it) => ["Create a counter for ", account(it.owner)],
  increment: (it) => ["Increment ", object(it.counter)],
  delete: (it) => ["Delete ", object(it.object)],
  freeze: (it) => ["Freeze ", object(it.object)],
  share: (it) => ["Share ", object(it.object)],
  emit: (it) => ["Emit ", text(it.topic), " with ", bytes(it.payload), " from ", object(it.emitter)],
  create_currency: (it) => ["Create the currency ", text(it.name), " for ", account(it.issuer)],
  mint: (it) => [`Mint ${whole(it.amount)} of `, object(it.capability), " for ", account(it.to)],
  set_blocked: (it) => [it.blocked ? "Block " : "Unblock ", object(it.coin)],
  set_committee: (it) => [`Set the next committee to ${count(it.members.length, "validator")}`],
  publish: (it) => [`Publish a contract of ${count(it.code.length / 2, "byte")}`],
  call: (it) => [
    "Call ", text(it.function), " of ", object(it.module),
    it.fields?.length > 0 ? [" with ", fieldsWords(it.fields)] : [
      it.objects.length > 0 && [" on ", listed(it.objects.map(object))],
      it.arguments.length > 0 && [" with ", listed(it.arguments.map(argumentWords))],
    ],
  ],
};

export const commandWords = (command) => COMMANDS[command.type](command);

/** One line for a transaction or a no-op. */
export function summary({ transaction, no_op }) {
  if (no_op) return ["No-op of unlock ", link("unlock", no_op.unlock)];
  const commands = transaction.commands.filter((command) => command.type !== "merge");
  const splits = commands.filter((command) => command.type === "split");
  const gifts = commands.filter((command) => command.type === "transfer" && typeof command.object === "number");
  if (splits.length > 0 && splits.length === gifts.length && commands.length === 2 * splits.length) {
    if (gifts.length > 1) return [count(gifts.length, "payment")];
    return [`Pay ${whole(splits[0].amount)} to `, account(gifts[0].to)];
  }
  const first = commands.find((command) => command.type !== "split") ?? transaction.commands[0];
  const others = transaction.commands.length - 1;
  return first ? [commandWords(first), others > 0 && soft(` and ${others} more`)] : ["No commands"];
}

export const ownerWords = (owner) => (owner.type === "address" ? account(owner.address) : badge("grey", owner.type));

const CONTENTS = {
  coin: (it) => [whole(it.balance)],
  "regulated-coin": (it) => [
    `${whole(it.balance)} of `, object(it.currency), it.blocked && [" ", badge("red", "blocked")],
  ],
  capability: (it) => [text(it.name), ` with a supply of ${whole(it.supply)}`],
  data: (it) => [bytes(it.data)],
  counter: (it) => [whole(it.count)],
  committee: (it) => [count(it.members.length, "validator")],
  module: (it) => [`${count(it.size, "byte")} of WebAssembly`],
  typed: (it) => [
    text(it.name), " of ", object(it.module), ` holding ${whole(it.balance)} and `,
    it.fields ? fieldsWords(it.fields) : bytes(it.data),
  ],
};

export const contentsWords = (contents) => CONTENTS[contents.type](contents);

export const statusBadge = (status) => badge(status === "success" ? "teal" : "red", status);

export const OUTCOMES = {
  released: "No transaction had a certificate, so each object moved up one version, unchanged but for the fee.",
  replaced: "No other transaction had a certificate, so the unlock's replacement ran.",
  executed: "A transaction already had a certificate, so it ran. An unlock never reverts what could be final.",
};

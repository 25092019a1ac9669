import { find, poll, post } from "../api.js";
import { html, update } from "../dom.js";
import { printable, readable, whole } from "../format.js";
import { action, badge, block, card, facts, heading, hex, link, notice, soft, table } from "../parts.js";
import { contentsWords, ownerWords } from "../words.js";
import { paged } from "./lists.js";
import { lockCard, verdict } from "./locks.js";

export function object({ root, id, network, signal }) {
  const [top, details] = [html("div", { class: "stack" }), html("div")];
  root.append(top, html("div", { class: "halves" },
    card("Object", null, details),
    card("History", soft("settled, newest first"), paged(signal, `objects/${id}/history`, history, 1000))));

  let freed = null;
  const unlock = async () => {
    const began = performance.now();
    const [digest] = (await post("staging/unlock")).digests;
    const words = [`It took ${whole(Math.round(performance.now() - began))} ms, and the coin is usable again. `];
    freed = notice("teal", "Unlocked", [words, digest && ["See unlock ", link("unlock", digest), "."]]);
    await refresh();
  };

  async function refresh() {
    const object = await find(`objects/${id}`);
    const locks = object?.owner.type === "address" ? await find(`objects/${id}/locks`) : null;
    const remedy = network.staging && object?.owner.address === network.staging
      ? action("Unlock it", unlock, "primary")
      : html("code", { class: "bytes" }, `cuttlefish unlock ${id} --from OWNER`);
    update(top,
      heading("Object", hex(id), object && badge("grey", object.contents.type)),
      !object && notice("grey", "Not found", "It never existed, or it has been deleted."),
      locks && [verdict(locks, remedy) || freed?.cloneNode(true), lockCard(locks)],
      object?.contents.description && declarations(object.contents.description));
    update(details, object ? describe(object, network) : soft("There is no present version."));
  }
  poll(signal, 1000, refresh);
}

function describe({ version, digest, owner, contents, producer }, network) {
  return facts(
    ["Holds", contents.type === "data" && contents.data ? block(readable(contents.data)) : contentsWords(contents)],
    ["Owner", ownerWords(owner)],
    contents.holder && ["Holder", link("account", contents.holder)],
    ["Version", whole(version)],
    ["Written by", producer === network.chain ? "genesis" : link("transaction", producer)],
    ["Digest", hex(digest)]);
}

function declarations({ functions, types, events }) {
  const theirs = (words) => html("span", { class: "theirs" }, printable(words));
  const row = (kind) => ({ name, doc, fields }) => [
    kind,
    [theirs(`${name}(${fields.map((field) => `${field.name}: ${field.type}`).join(", ")})`), doc && soft(theirs(doc))],
  ];
  const rows = [...functions.map(row("function")), ...types.map(row("object")), ...events.map(row("event"))];
  return card("Interface", soft("as its author describes it"),
    table([["Kind"], ["Declaration", "prose"]], rows));
}

const history = (changes) =>
  table([["Version"], ["Spent by", "number"]],
    changes.map(({ version, transaction }) => [whole(version), link("transaction", transaction)]),
    "No earlier version is on record.");

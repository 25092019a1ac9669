// Chooses the page for the address, and runs the search box.

import { get, poll, report } from "./api.js";
import { html } from "./dom.js";
import { short } from "./format.js";
import { heading } from "./parts.js";
import * as lists from "./pages/lists.js";
import { object } from "./pages/object.js";
import { overview } from "./pages/overview.js";
import { account, checkpoint, unlock } from "./pages/records.js";
import { transaction } from "./pages/transaction.js";

const ID = /^[0-9a-f]{64}$/;
const SEQUENCE = /^[0-9]{1,15}$/;
const NOTHING = /^$/;
const PAGES = new Map([
  ["", [overview, NOTHING]],
  ["transactions", [lists.transactions, NOTHING]],
  ["unlocks", [lists.unlocks, NOTHING]],
  ["checkpoints", [lists.checkpoints, NOTHING]],
  ["events", [lists.events, NOTHING]],
  ["transaction", [transaction, ID]],
  ["unlock", [unlock, ID]],
  ["object", [object, ID]],
  ["account", [account, ID]],
  ["checkpoint", [checkpoint, SEQUENCE]],
]);

const [main, query] = ["page", "query"].map((id) => document.getElementById(id));
let visit = new AbortController();

function show(network) {
  visit.abort();
  visit = new AbortController();
  report(search, null);
  const [, name = "", id = ""] = location.hash.split("/");
  const [page, pattern] = PAGES.get(name) ?? [];
  const root = html("div");
  main.replaceChildren(root);
  for (const tab of document.querySelectorAll("nav a")) {
    tab.ariaCurrent = [`#/${name}`, `#/${name}s`].includes(tab.hash) ? "page" : null;
  }
  if (pattern?.test(id)) {
    document.title = `Cuttlefish ${name || "explorer"} ${ID.test(id) ? short(id) : id}`;
    page({ root, id, network, signal: visit.signal });
  } else {
    root.append(heading("There is no such page", "Choose a section above, or search."));
  }
}

async function search() {
  const wanted = query.value.trim().toLowerCase().replace(/^0x/, "");
  if (SEQUENCE.test(wanted)) location.hash = `#/checkpoint/${wanted}`;
  else if (ID.test(wanted)) location.hash = `#/${(await get(`search/${wanted}`)).kind}/${wanted}`;
  else throw new Error("Search for 64 hex digits, or for a checkpoint's number.");
  query.value = "";
}

document.getElementById("search").addEventListener("submit", (event) => {
  event.preventDefault();
  search().then(() => report(search, null), (error) => report(search, error));
});
document.getElementById("skip").addEventListener("click", () => main.focus());
document.addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target === query || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  query.focus();
});

poll(new AbortController().signal, 1000, async () => {
  const network = await get("network");
  document.getElementById("chain").textContent = `Chain ${short(network.chain)} · ${network.signatures} votes`;
  window.addEventListener("hashchange", () => {
    show(network);
    main.focus({ preventScroll: true });
    window.scrollTo(0, 0);
  });
  show(network);
  return true;
});

import { get, poll } from "../api.js";
import { html, update } from "../dom.js";
import { action, heading } from "../parts.js";
import { checkpointTable, entryTable, eventTable } from "../tables.js";

const PAGE_ITEMS = 25;

/** A list that stays fresh until its reader asks for more. `draw` is also told whether the list goes on. */
export function paged(signal, path, draw, pause = 2000) {
  const [rows, more] = [html("div"), html("div", { class: "row more" })];
  let [items, next, extended] = [[], null, false];
  const button = action("Load more", async () => {
    extended = true;
    show(await get(`${path}?limit=${PAGE_ITEMS}&cursor=${encodeURIComponent(next)}`), items);
  });
  function show(page, before) {
    [items, next] = [[...before, ...page.items], page.next];
    update(rows, draw(items, next != null));
    if (next == null) more.remove();
    else if (!more.isConnected) rows.after(more);
  }
  more.append(button);
  poll(signal, pause, async () => {
    const page = await get(`${path}?limit=${PAGE_ITEMS}`);
    if (!extended) show(page, []);
    return extended;
  });
  return html("div", {}, rows);
}

const list = (title, about, path, draw) => ({ root, signal }) => {
  const whenEmpty = (goesOn) => (goesOn ? `No ${path} in the checkpoints searched so far.` : `No ${path} yet.`);
  const rows = paged(signal, path, (items, goesOn) => draw(items, whenEmpty(goesOn)));
  root.append(heading(title, about), html("section", { class: "card" }, rows));
};

export const transactions = list("Transactions", "In certified checkpoints, newest first.", "transactions", entryTable);

export const unlocks = list(
  "Unlocks", "Each one freed objects through consensus, without waiting for the epoch to end.", "unlocks", entryTable);

export const checkpoints = list(
  "Checkpoints", "The settled history, each part under one aggregate BLS signature.", "checkpoints", checkpointTable);

export const events = list("Events", "What transactions emitted, newest first.", "events", eventTable);

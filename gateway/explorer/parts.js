// The pieces that pages are made of.

import { html } from "./dom.js";
import { printable, readable, short, whole } from "./format.js";

const LONGEST_INLINE = 80;

export const soft = (...content) => html("span", { class: "soft" }, content);

export const badge = (tone, text) => html("span", { class: `badge ${tone}` }, text);

export const link = (kind, hex) => html("a", { class: "hex", href: `#/${kind}/${hex}`, title: hex }, short(hex));

export const checkpointLink = (sequence) => html("a", { href: `#/checkpoint/${sequence}` }, whole(sequence));

export const hex = (digits) => html("span", { class: "hex" }, digits);

export const empty = (text) => html("p", { class: "empty" }, text);

export const card = (title, aside, ...content) =>
  html("section", { class: "card" }, html("header", {}, html("h2", {}, title), aside), content);

export const heading = (title, subtitle, ...badges) =>
  html("div", { class: "heading" }, html("div", { class: "row" }, html("h1", {}, title), badges), soft(subtitle));

export const notice = (tone, title, text, ...rest) =>
  html("div", { class: `notice ${tone}` }, html("p", {}, html("strong", {}, title), text), rest);

export const legend = (...keys) =>
  html("div", { class: "legend" }, keys.map(([tone, name]) => html("span", { class: tone }, name)));

export const seats = (indices) =>
  html("div", { class: "seats" }, indices.map((index) => html("span", { title: `Validator ${index}` }, index)));

export const tiles = (...figures) =>
  html("dl", { class: "tiles" }, figures.map(([name, value, unit]) =>
    html("div", { class: "card tile" },
      html("dt", {}, name), html("dd", {}, value, unit && [" ", html("small", {}, unit)]))));

/** Pairs of name and value. A pair that is `false` or `null` is left out. */
export const facts = (...pairs) =>
  html("dl", { class: "facts" },
    pairs.filter(Boolean).map(([name, ...value]) => [html("dt", {}, name), html("dd", {}, value)]));

/** Somebody's text, marked off from ours. */
export function text(theirs) {
  const shown = printable(theirs).replace(/\s/g, " ");
  return html("code", { class: "bytes" }, shown.slice(0, LONGEST_INLINE), shown.length > LONGEST_INLINE && "…");
}

export const bytes = (digits) => (digits ? text(readable(digits)) : soft("no bytes"));

export const block = (content) => html("pre", { class: "bytes", tabindex: 0 }, content);

export const encoded = (name, digits) => digits && html("details", {}, html("summary", {}, name), block(digits));

/** A column is its title and its classes: `number`, `prose`, or `optional` to drop it on a narrow screen. */
export function table(columns, rows, whenEmpty = "None.") {
  if (rows.length === 0) return empty(whenEmpty);
  const cells = (row) => row.map((cell, at) => html("td", { class: columns[at][1] }, cell));
  return html("div", { class: "scroll" }, html("table", {},
    html("thead", {}, html("tr", {}, columns.map(([title, kind]) => html("th", { scope: "col", class: kind }, title)))),
    html("tbody", {}, rows.map((row) => html("tr", {}, cells(row))))));
}

/** A button that waits for its work, and shows the error if that fails. */
export function action(label, work, kind) {
  const problem = html("p", { role: "alert" });
  const button = html("button", { type: "button", class: kind, click: run }, label);
  async function run() {
    // A disabled button would lose the keyboard's focus.
    if (button.ariaDisabled) return;
    button.ariaDisabled = "true";
    problem.textContent = await work().then(() => "", (error) => error.message);
    button.ariaDisabled = null;
  }
  return html("div", { class: "action" }, button, problem);
}

// The consensus DAG: a row for each validator, a column for each round.

import { svg } from "./dom.js";
import { count } from "./format.js";

const [LEFT, TOP, BOTTOM, LEAST_COLUMN] = [44, 22, 20, 50];

export function dagFigure(width, vertices, validators) {
  const newest = Math.max(...vertices.map((vertex) => vertex.round));
  const columns = Math.max(2, Math.floor((width - LEFT) / LEAST_COLUMN));
  const oldest = Math.max(newest - columns + 1, Math.min(...vertices.map((vertex) => vertex.round)));
  const shown = vertices.filter((vertex) => vertex.round >= oldest);
  const anchors = shown.filter((vertex) => vertex.anchor);

  const [column, row] = [(width - LEFT) / columns, Math.max(20, Math.min(44, 260 / validators))];
  const x = (round) => LEFT + (round - oldest + 0.5) * column;
  const y = (author) => TOP + (author + 0.5) * row;
  const height = TOP + validators * row + BOTTOM;
  const label = (attributes, content) => svg("text", { "text-anchor": "middle", ...attributes }, content);

  const edge = (child, parent) => {
    const supports = anchors.some((anchor) => anchor.round === child.round - 1 && anchor.author === parent);
    const [from, to] = [x(child.round), x(child.round - 1)];
    const d = `M${from} ${y(child.author)}L${to} ${y(parent)}`;
    return svg("path", { class: supports ? "edge support" : "edge", d });
  };
  const edges = shown.filter((it) => it.round > oldest).flatMap((it) => it.parents.map((parent) => edge(it, parent)));
  const rounds = Array.from({ length: newest - oldest + 1 }, (_, offset) => oldest + offset);
  const name = `Rounds ${oldest} to ${newest} of the DAG, with ${count(anchors.length, "anchor")}`;

  return svg("svg", { class: "dag", width, height, role: "img", "aria-label": name },
    Array.from({ length: validators }, (_, author) => svg("text", { x: 0, y: y(author) + 4 }, `V${author}`)),
    svg("text", { x: 0, y: 11 }, "commit"), svg("text", { x: 0, y: height - 3 }, "round"),
    rounds.map((round) => label({ x: x(round), y: height - 3 }, round)),
    anchors.map((anchor) => label({ class: "commit", x: x(anchor.round), y: 11 }, anchor.commit)),
    edges.toSorted((left, right) => left.classList.length - right.classList.length),
    shown.map((vertex) => mark(vertex, x(vertex.round), y(vertex.author), Math.min(9, row * 0.36))));
}

/** Successive commits alternate in shade, which shows what each anchor ordered. */
function mark({ round, author, anchor, commit, batches }, x, y, radius) {
  const state = commit == null ? "waiting" : ["even", "odd"][commit % 2];
  const fate = commit == null ? "not ordered yet" : `${anchor ? "the anchor of" : "ordered by"} commit ${commit}`;
  const title = svg("title", {}, `Validator ${author}, round ${round}: ${batches} batched, ${fate}`);
  const side = 2 * radius;
  const shape = anchor
    ? svg("rect", {
      class: "vertex anchor", x: x - radius, y: y - radius, width: side, height: side, rx: 3,
      transform: `rotate(45 ${x} ${y})`,
    }, title)
    : svg("circle", { class: `vertex ${state}`, cx: x, cy: y, r: commit == null ? radius - 1.5 : radius }, title);
  return [shape, batches > 0 && svg("circle", { class: `cargo ${state}`, cx: x, cy: y, r: radius / 3.5 })];
}

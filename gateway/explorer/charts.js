// Two small charts over the last minute, drawn at the width that they are given.

import { svg } from "./dom.js";
import { rounded } from "./format.js";

export const WINDOW_SECONDS = 60;
const [HEIGHT, TOP, BOTTOM, LEFT, RIGHT] = [138, 8, 20, 50, 6];
const FLOOR = HEIGHT - BOTTOM;

/** The room for marks. A box has no width while the page is being laid out again, or has been left. */
const inner = (width) => Math.max(0, width - LEFT - RIGHT);

function frame(width, name, ticks, y, ends, marks, words = rounded) {
  const rule = (tick) => [
    svg("line", { class: "grid", x1: LEFT, x2: width - RIGHT, y1: y(tick), y2: y(tick) }),
    svg("text", { x: LEFT - 8, y: y(tick) + 4, "text-anchor": "end" }, words(tick)),
  ];
  return svg("svg", { class: "chart", width, height: HEIGHT, role: "img", "aria-label": name }, ticks.map(rule),
    svg("text", { x: LEFT, y: HEIGHT - 3 }, ends[0]),
    svg("text", { x: width - RIGHT, y: HEIGHT - 3, "text-anchor": "end" }, ends[1]), marks);
}

/** The least of 2, 4, 6, 8, 10, 20, 40, … that is enough. */
function ceiling(value) {
  const magnitude = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return [2, 4, 6, 8, 10].map((step) => step * magnitude).find((top) => top >= value);
}

/** One column for each second, oldest first. */
export function throughputChart(width, rates) {
  const top = ceiling(Math.max(...rates));
  const y = (rate) => FLOOR - (rate / top) * (FLOOR - TOP);
  const step = inner(width) / rates.length;
  const columns = rates.map((rate, at) => rate > 0 &&
    svg("rect", {
      class: "column", x: LEFT + at * step, y: y(rate), width: step * 0.72, height: FLOOR - y(rate), rx: 1.5,
    }, svg("title", {}, `${rounded(rate)} a second`)));
  const name = `Transactions a second over the last minute, at most ${rounded(Math.max(...rates))}`;
  return frame(width, name, [0, top / 2, top], y, ["a minute ago", "now"], columns);
}

const TONES = { fast: "teal", consensus: "violet" };

/** One dot for each write, oldest first. The scale is logarithmic, since the paths differ tenfold. */
export function latencyChart(width, writes) {
  const decades = Math.max(3, Math.ceil(Math.log10(Math.max(...writes.map((write) => write.latency_ms), 1))));
  const y = (ms) => FLOOR - (Math.log10(Math.max(ms, 1)) / decades) * (FLOOR - TOP);
  const step = inner(width) / Math.max(writes.length, 12);
  const dots = writes.map(({ path, latency_ms }, at) =>
    svg("circle", {
      class: `dot ${TONES[path] ?? "amber"}`,
      cx: width - RIGHT - (writes.length - at - 0.5) * step, cy: y(latency_ms), r: 4.5,
    }, svg("title", {}, `${path ?? "unlock"}: ${rounded(latency_ms)} ms`)));
  const ticks = Array.from({ length: decades + 1 }, (_, decade) => 10 ** decade);
  const caption = writes.length ? "writes through this gateway" : "no write through this gateway";
  const words = (ms) => (ms < 1000 ? `${ms} ms` : `${ms / 1000} s`);
  return frame(width, `The latency of the last ${writes.length} writes`, ticks, y, [caption, "newest"], dots, words);
}

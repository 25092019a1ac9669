import { get, poll, post } from "../api.js";
import { WINDOW_SECONDS, latencyChart, throughputChart } from "../charts.js";
import { dagFigure } from "../dag.js";
import { html, update } from "../dom.js";
import { median, rounded, whole } from "../format.js";
import { action, badge, card, checkpointLink, empty, hex, legend, notice, soft, table, tiles } from "../parts.js";
import { entryTable } from "../tables.js";

const RATE_SECONDS = 10;
const SHOWN_WRITES = 60;
const RELIST_MS = 3000;

export function overview({ root, network, signal }) {
  const [alarm, figures, dag, throughput, latency, health, latest] = Array.from({ length: 7 }, () => html("div"));
  const validators = card("Validators", soft("each one's own word"), health);
  root.append(
    html("h1", { class: "unseen" }, "Overview"),
    html("div", { class: "stack" }, figures),
    card("Consensus DAG",
      legend(["anchor", "anchor"], ["violet", "committed"], ["loaded", "with a batch"], ["waiting", "waiting"]), dag),
    html("div", { class: "halves" },
      card("Throughput", soft("transactions settled a second"), throughput),
      card("Time to finality", legend(["teal", "fast path"], ["violet", "consensus"], ["amber", "unlock"]), latency)),
    network.staging ? html("div", { class: "wide-narrow" }, validators, playground()) : validators,
    card("Latest transactions", html("a", { href: "#/transactions" }, "See all"), latest));
  figures.before(alarm);

  /** Pairs of a time and the transactions settled by then, oldest first. */
  let samples = [];
  let [answering, size, height, listed, listedAt] = [[], 0, null, null, 0];

  poll(signal, 1000, async () => {
    const [survey, writes] = await Promise.all([get("validators"), get("writes")]);
    answering = survey.validators.filter((validator) => validator.status);
    size = survey.validators.length;
    // The median, so that one validator that lags or lies does not move the figures.
    const agreed = (field) => median(answering.map(({ status }) => status[field])) ?? 0;
    const now = Date.now();
    height = survey.quorum ? agreed("checkpoint") : null;
    if (survey.quorum) samples = [...samples.slice(-600), [now, agreed("transactions")]];
    const rates = ratesUntil(now, samples);
    const recent = rates.slice(-RATE_SECONDS).reduce((sum, rate) => sum + rate) / RATE_SECONDS;
    const fast = median(writes.items.filter((write) => write.path === "fast").map((write) => write.latency_ms));
    update(alarm, !survey.quorum && notice("red", "No quorum", "Nothing is final until more validators answer."));
    update(figures, tiles(
      ["Validators up", answering.length, `of ${size}`],
      ["Epoch", whole(agreed("epoch")), `round ${whole(agreed("round"))}`],
      ["Checkpoint", whole(agreed("checkpoint"))],
      ["Transactions", whole(agreed("transactions"))],
      ["Throughput", rounded(recent), "a second"],
      ["Fast path, median", fast == null ? "–" : rounded(fast), fast != null && "ms"]));
    update(throughput, throughputChart(throughput.clientWidth, rates));
    update(latency, latencyChart(latency.clientWidth, writes.items.slice(-SHOWN_WRITES)));
    update(health, healthTable(survey));
  });

  poll(signal, 500, async () => {
    if (answering.length === 0) return;
    const { vertices } = await get(`dag?validator=${answering[0].index}`);
    const idle = empty("No rounds in this epoch yet. Consensus rests while there is nothing to order.");
    update(dag, vertices.length ? dagFigure(dag.clientWidth, vertices, size) : idle);
  });

  poll(signal, 500, async () => {
    const wanted = height;
    // The list may have been a checkpoint behind `wanted`, and an idle network never moves that again.
    if (wanted == null || (wanted === listed && Date.now() - listedAt < RELIST_MS)) return;
    update(latest, entryTable((await get("transactions?limit=8")).items, "No transactions yet."));
    [listed, listedAt] = [wanted, Date.now()];
  });

  // Checkpoints give the time before the page was opened.
  poll(signal, 2000, async () => {
    const { items, next } = await get("checkpoints?limit=200");
    const past = items.map((checkpoint) => [checkpoint.timestamp_ms, checkpoint.transactions]).reverse();
    const earlier = past.filter(([time]) => time < (samples[0]?.[0] ?? Infinity));
    const start = earlier.length > 0 && !next && items.at(-1).sequence === 1 ? [[earlier[0][0] - 1, 0]] : [];
    samples = [...start, ...earlier.flatMap(withQuietBefore), ...samples];
    return true;
  });
}

/** What settles is checkpointed within a second, so nothing settled in a longer gap. */
function withQuietBefore(sample, at, all) {
  return at > 0 && sample[0] - all[at - 1][0] > 1000 ? [[sample[0] - 1000, all[at - 1][1]], sample] : [sample];
}

/** What settled in each second of the window, taking the rate between two samples as even. */
function ratesUntil(now, samples) {
  const total = (time) => {
    const next = samples.findIndex(([at]) => at >= time);
    if (next <= 0) return samples.at(next)?.[1] ?? 0;
    const [[from, before], [to, after]] = samples.slice(next - 1, next + 1);
    return before + ((after - before) * (time - from)) / (to - from);
  };
  const first = Math.floor(now / 1000) - WINDOW_SECONDS;
  const inSecond = (second) => Math.max(0, total((second + 1) * 1000) - total(second * 1000));
  return Array.from({ length: WINDOW_SECONDS }, (_, offset) => inSecond(first + offset));
}

function healthTable({ validators, region: here }) {
  const total = validators.reduce((sum, validator) => sum + validator.stake, 0);
  const row = ({ index, address, region, stake, status, error }) => [
    [html("strong", {}, `V${index}`), " ", region ?? html("span", { class: "soft optional" }, hex(address))],
    status ? badge(status.phase === "open" ? "teal" : "amber", status.phase)
      : html("span", { title: error }, badge("red", "no answer")),
    `${rounded((100 * stake) / total)}%`,
    ...(status
      ? [whole(status.round), status.checkpoint ? checkpointLink(status.checkpoint) : 0, whole(status.unsettled),
        `${rounded(status.round_trip_ms)} ms`]
      : ["–", "–", "–", "–"]),
  ];
  return table(
    [["Validator"], ["State"], ["Stake", "number optional"], ["Round", "number"], ["Checkpoint", "number"],
      ["Unsettled", "number optional"], [here ? `Reply to ${here}` : "Reply", "number optional"]],
    validators.map(row));
}

function playground() {
  const stage = (what, page) => async () => (location.hash = page(await post(`staging/${what}`)));
  return card("Try it", null, html("div", { class: "stack" },
    html("p", { class: "soft" },
      "A wallet that signs two transactions on one coin locks it. Lock a test coin, then free it with FastUnlock."),
    action("Stage an equivocation", stage("equivocate", ({ object }) => `#/object/${object}`), "primary"),
    action("Send a test transaction", stage("pay", ({ digests }) => `#/transaction/${digests[0]}`))));
}

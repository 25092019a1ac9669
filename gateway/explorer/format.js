/** Takes a number or a decimal string. */
export const whole = (value) => BigInt(value).toLocaleString("en-US");

export const count = (value, noun) => `${whole(value)} ${noun}${Number(value) === 1 ? "" : "s"}`;

export const rounded = (value) => value.toLocaleString("en-US", { maximumFractionDigits: value < 10 ? 1 : 0 });

export const short = (hex) => `${hex.slice(0, 6)}…${hex.slice(-4)}`;

export const clock = (ms) => new Date(ms).toLocaleTimeString("en-GB");

export const moment = (ms) => new Date(ms).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "medium" });

export function median(values) {
  return values.toSorted((left, right) => left - right)[Math.floor(values.length / 2)];
}

/** Spells out the characters that are invisible, or that would reorder the text around them. */
export function printable(text) {
  return text.replace(/(?![\n\t])[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (found) => `\\u{${found.codePointAt(0).toString(16)}}`);
}

/** Small integers are valid UTF-8 too: 300 in two bytes is a comma and a control character. */
const looksBinary = (bytes) =>
  bytes.includes(0) || ([1, 2, 4, 8].includes(bytes.length) && bytes.some((byte) => byte < 0x20 || byte === 0x7f));

/** The value of an argument that no description explains, if it looks like a little-endian `u64`. */
export function likelyNumber(hex) {
  const pairs = hex.match(/../g) ?? [];
  return pairs.length === 8 && pairs.includes("00") ? BigInt(`0x${pairs.toReversed().join("")}`) : null;
}

/** As text if the bytes are UTF-8 and look like text, and otherwise as hex. */
export function readable(hex) {
  const bytes = Uint8Array.from(hex.match(/../g) ?? [], (pair) => parseInt(pair, 16));
  if (looksBinary(bytes)) return `0x${hex}`;
  try {
    return printable(new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytes));
  } catch {
    return `0x${hex}`;
  }
}

// Builds nodes. Strings only ever become text nodes, so nothing that users wrote can become markup.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (value != null) node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Replaces a live region's content, unless that would change nothing or take the keyboard's place away. */
export function update(region, ...children) {
  const fresh = html("div", {}, children);
  const old = region.childNodes;
  if (old.length === fresh.childNodes.length && [...old].every((node, at) => node.isEqualNode(fresh.childNodes[at]))) {
    return;
  }
  const focused = region.contains(document.activeElement) ? document.activeElement : null;
  const twin = focused && [...fresh.querySelectorAll(focused.tagName)].find((node) => node.isEqualNode(focused));
  if (focused && !twin && focused.tagName === "A") return;
  const offsets = [...region.querySelectorAll(".scroll")].map((node) => node.scrollLeft);
  region.replaceChildren(...fresh.childNodes);
  region.querySelectorAll(".scroll").forEach((node, at) => (node.scrollLeft = offsets[at] ?? 0));
  twin?.focus({ preventScroll: true });
}

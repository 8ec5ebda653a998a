// Every string reaches the page through these, as a text node or an attribute's value.

export const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== null && value !== false) node.setAttribute(name, value);
  }
  node.append(...children.filter(Boolean));
  return node;
}

export const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Hides the element when there is nothing to say.
export function say(id, text) {
  const node = byId(id);
  if (node.textContent !== (text || "")) node.textContent = text || "";
  node.hidden = !text;
}

const shownData = new WeakMap();

// Rebuilds only when `data` has changed, so that a poll disturbs no focus, selection or click.
export function fill(id, data, build) {
  const node = byId(id);
  const text = JSON.stringify(data);
  if (shownData.get(node) === text) return;
  shownData.set(node, text);
  const focused = [...node.children].indexOf(document.activeElement);
  node.replaceChildren(...build(data).filter(Boolean));
  node.children[focused]?.focus({ preventScroll: true });
}

// Rows are [name, value, hint]; those with no value are left out.
export function fillFacts(id, rows) {
  fill(id, rows.filter(([, value]) => value !== null), (facts) =>
    facts.map(([name, value, hint]) =>
      html("div", { title: hint ?? null }, html("dt", {}, name), html("dd", {}, value))));
}

// The choice of sensor, event or incident is in the address, so that it can be shared and gone back to.
export function chosen() {
  const parameters = new URLSearchParams(location.hash.slice(1));
  return Object.fromEntries(["sensor", "event", "incident"].map((name) => [name, parameters.get(name)]));
}

export const asQuery = (parameters) =>
  new URLSearchParams(Object.entries(parameters).filter(([, value]) => value != null));

export const linkTo = (choice) => `#${asQuery({ ...chosen(), incident: null, ...choice })}`;

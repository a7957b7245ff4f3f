// What every part of the page draws with. Text enters the page only as text nodes.

const byId = (id) => document.getElementById(id);

function html(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

function svg(tag, attributes, ...children) {
  const element = document.createElementNS(byId("map").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

const PLAIN = new Intl.NumberFormat("en", { maximumSignificantDigits: 4 });
const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 4 });

function amount(value) {
  if (value === null) return "–";
  if (value >= 1e15 || (value > 0 && value < 1e-3)) return Number(value.toPrecision(4)).toExponential();
  return (value < 1e4 ? PLAIN : COMPACT).format(value);
}

const count = (value) => value.toLocaleString("en");
const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
const times = (ratio) => (ratio === null ? "–" : `${ratio < 10 ? ratio.toFixed(3) : amount(ratio)}×`);
const percent = (share) => `${(Math.round(1000 * share) / 10 + 0).toFixed(1)}%`;
const largest = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);
const smallest = (values) => values.reduce((a, b) => Math.min(a, b), Infinity);
const point = (x, y) => `${x.toFixed(1)} ${y.toFixed(1)}`;

// The index below `total` with the least distance, if any is within reach.
function nearest(total, distance, within) {
  let best = null;
  for (let i = 0; i < total; i++) {
    const found = distance(i);
    if (found < within) [best, within] = [i, found];
  }
  return best;
}

// The colour of a load, given as a share of the highest.
function loadColour(share) {
  const along = Math.min(share, 0.999) * 3;
  const stop = Math.floor(along);
  const mix = Math.round((along - stop) * 100);
  return `color-mix(in srgb, var(--load-${stop + 1}) ${mix}%, var(--load-${stop}))`;
}

function bar(share, colour) {
  const fill = html("i");
  fill.style.width = `${100 * share}%`;
  if (colour) fill.style.background = colour;
  return html("span", "bar", fill);
}

function showTip(event, lines) {
  const tip = byId("tip");
  tip.replaceChildren(...lines.map((line) => html("div", "", line)));
  tip.hidden = false;
  const { width, height } = tip.getBoundingClientRect();
  const above = event.clientY - height - 12;
  tip.style.left = `${Math.max(4, Math.min(event.clientX + 12, innerWidth - width - 20))}px`;
  tip.style.top = `${above > 0 ? above : event.clientY + 16}px`;
}

function hideTip() {
  byId("tip").hidden = true;
}

// A link's ends, or a resource's id.
function resourceName(network, resource) {
  if (resource >= network.sources.length) return network.resources[resource];
  const ends = [network.sources[resource], network.targets[resource]];
  return ends.map((node) => network.nodes[node]).join(network.directed ? " → " : " – ");
}

function capacityOf(network, resource) {
  const capacity = network.capacities[resource];
  if (capacity === undefined) return null;
  // A duplex link's load is the sum of its ways, each of which has the capacity.
  return (network.duplex && resource < network.sources.length ? "2 × " : "") + amount(capacity);
}

function stateOf(outcome, resource) {
  if (outcome.down.includes(resource)) return "down";
  if (outcome.loads[resource] > 0) return "on";
  return outcome.standing_by.includes(resource) ? "standing by" : "asleep";
}

function resourceTip(network, outcome, resource) {
  const [state, capacity] = [stateOf(outcome, resource), capacityOf(network, resource)];
  const lines = [resourceName(network, resource)];
  if (resource < network.sources.length) lines.push(`link ${network.resources[resource]}`);
  lines.push(state === "on" ? `load ${amount(outcome.loads[resource])}` : state);
  if (capacity) lines.push(`capacity ${capacity}`);
  const members = network.members[resource];
  if (members && outcome.members) {
    const down = members - outcome.members.up[resource];
    lines.push(`${outcome.members.on[resource]} of ${members} members on${down ? `, ${down} down` : ""}`);
  } else if (members) lines.push(`${members} members`);
  return lines;
}

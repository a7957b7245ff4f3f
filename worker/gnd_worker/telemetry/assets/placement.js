// Where each node goes. This runs in the browser, so that a worker spends nothing on it.

const GOLDEN_ANGLE = 2.399963;
// Pairs of nodes that a layout may weigh in one pass, over all components.
const PAIR_BUDGET = 250_000;

// Returns x and y by node, which nodes sit at their own coordinates, and the width of a full turn
// of longitude (Infinity off the globe).
function placeNodes(network) {
  const size = network.nodes.length;
  const neighbours = Array.from({ length: size }, () => []);
  network.sources.forEach((source, link) => {
    neighbours[source].push(network.targets[link]);
    neighbours[network.targets[link]].push(source);
  });
  const places = { x: new Float64Array(size), y: new Float64Array(size), turn: Infinity };
  places.located = project(network.coordinates, places);
  const unit = places.located.size ? extent(places, [...places.located]).span / Math.sqrt(size) : 1;
  const placed = placeBesideLocated(neighbours, places, unit);
  const loose = [];
  const hops = new Int32Array(size).fill(-1);
  for (let node = 0; node < size; node++) {
    if (!placed.has(node) && hops[node] < 0) loose.push(walk(neighbours, node, hops));
  }
  for (const nodes of loose) {
    layOut(nodes, neighbours, places, Math.floor(PAIR_BUDGET / size));
    layFlat(nodes, places);
  }
  shelve(loose, places, unit, placed.size ? extent(places, [...placed]) : null);
  return places;
}

function extent({ x, y }, nodes) {
  const [xs, ys] = [nodes.map((node) => x[node]), nodes.map((node) => y[node])];
  const [left, top] = [smallest(xs), smallest(ys)];
  const [width, height] = [largest(xs) - left, largest(ys) - top];
  return { left, top, width, height, span: Math.max(width, height) };
}

// Coordinates are used when a third of the nodes have them, and they are not all one spot.
function project(coordinates, places) {
  const nodes = [...coordinates.keys()].filter((node) => coordinates[node]);
  const spots = new Set(nodes.map((node) => String(coordinates[node])));
  if (spots.size < 2 || nodes.length * 3 < coordinates.length) return new Set();
  let [lons, lats] = [0, 1].map((axis) => nodes.map((node) => coordinates[node][axis]));
  if (lons.every((lon) => Math.abs(lon) <= 180) && lats.every((lat) => Math.abs(lat) <= 90)) {
    const eastward = lons.map((lon) => (lon + 360) % 360);
    const width = (values) => largest(values) - smallest(values);
    if (width(eastward) < width(lons) - 90) lons = eastward; // It straddles the date line.
    lats = lats.map(mercator);
    places.turn = 360;
  }
  nodes.forEach((node, i) => ([places.x[node], places.y[node]] = [lons[i], -lats[i]]));
  const nudge = extent(places, nodes).span / Math.sqrt(nodes.length) / 10;
  const sharing = new Map();
  for (const node of nodes) {
    const earlier = sharing.get(String(coordinates[node])) ?? 0;
    sharing.set(String(coordinates[node]), earlier + 1);
    places.x[node] += nudge * Math.sqrt(earlier) * Math.cos(earlier * GOLDEN_ANGLE);
    places.y[node] += nudge * Math.sqrt(earlier) * Math.sin(earlier * GOLDEN_ANGLE);
  }
  return new Set(nodes);
}

function mercator(latitude) {
  const radians = (Math.min(Math.max(latitude, -85), 85) * Math.PI) / 180;
  return (Math.asinh(Math.tan(radians)) * 180) / Math.PI;
}

// A node without coordinates goes a little way off the middle of its neighbours.
function placeBesideLocated(neighbours, { x, y, located }, unit) {
  const placed = new Set(located);
  const settle = (node) => {
    const near = neighbours[node].filter((other) => other !== node && placed.has(other));
    const middle = (axis) => near.reduce((sum, other) => sum + axis[other], 0) / near.length;
    const offset = unit / (2 * neighbours[node].length);
    x[node] = middle(x) + offset * Math.cos(node * GOLDEN_ANGLE);
    y[node] = middle(y) + offset * Math.sin(node * GOLDEN_ANGLE);
  };
  for (const node of placed) {
    for (const other of neighbours[node]) {
      if (!placed.has(other)) settle(other);
      placed.add(other);
    }
  }
  const guessed = [...placed].slice(located.size);
  for (let pass = 0; pass < 10; pass++) guessed.forEach(settle);
  return placed;
}

// Turns a component to the angle at which it fills a wide frame best.
function layFlat(nodes, places) {
  const [x, y] = [places.x, places.y].map((axis) => nodes.map((node) => axis[node]));
  const turnTo = (angle) => {
    const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
    nodes.forEach((node, i) => {
      places.x[node] = x[i] * cos - y[i] * sin;
      places.y[node] = x[i] * sin + y[i] * cos;
    });
    const { width, height } = extent(places, nodes);
    return Math.max(width / 1.5, height);
  };
  const angles = Array.from({ length: 60 }, (_, step) => (step * Math.PI) / 60);
  turnTo(angles[nearest(angles.length, (i) => turnTo(angles[i]), Infinity)]);
}

// Puts the laid-out components in rows, largest first, below whatever has coordinates.
function shelve(components, places, unit, above) {
  const boxes = components.map((nodes) => ({ nodes, ...extent(places, nodes) }));
  boxes.sort((a, b) => b.nodes.length - a.nodes.length);
  const area = boxes.reduce((sum, box) => sum + (box.width + 1) * (box.height + 1), 0);
  const rowWidth = above ? Math.max(above.width / unit, Math.sqrt(area)) : 1.4 * Math.sqrt(area);
  const [left, top] = above ? [above.left, above.top + above.height + unit] : [0, 0];
  let [across, down, rowHeight] = [0, 0, 0];
  for (const box of boxes) {
    if (across && across + box.width > rowWidth) [across, down, rowHeight] = [0, down + rowHeight, 0];
    for (const node of box.nodes) {
      places.x[node] = left + unit * (across + places.x[node] - box.left);
      places.y[node] = top + unit * (down + places.y[node] - box.top);
    }
    across += box.width + 1;
    rowHeight = Math.max(rowHeight, box.height + 1);
  }
}

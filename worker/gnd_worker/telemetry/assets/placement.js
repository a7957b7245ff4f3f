// Where each node goes. This runs in the browser, so that a worker spends nothing on it.

const GOLDEN_ANGLE = 2.399963;
// Pairs of nodes that a layout may weigh in one pass, over all components.
const PAIR_BUDGET = 400_000;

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
  for (const nodes of loose) layOut(nodes, neighbours, places, Math.floor(PAIR_BUDGET / size));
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
  let squeeze = 1;
  if (lons.every((lon) => Math.abs(lon) <= 180) && lats.every((lat) => Math.abs(lat) <= 90)) {
    const eastward = lons.map((lon) => (lon + 360) % 360);
    const width = (values) => largest(values) - smallest(values);
    if (width(eastward) < width(lons) - 90) lons = eastward; // It straddles the date line.
    squeeze = Math.max(0.3, Math.cos(((largest(lats) + smallest(lats)) * Math.PI) / 360));
    places.turn = 360 * squeeze;
  }
  nodes.forEach((node, i) => ([places.x[node], places.y[node]] = [lons[i] * squeeze, -lats[i]]));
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

// Breadth first: fills in `hops`, and returns the nodes reached.
function walk(neighbours, start, hops) {
  const reached = [start];
  hops[start] = 0;
  for (const node of reached) {
    for (const other of neighbours[node]) {
      if (hops[other] >= 0) continue;
      hops[other] = hops[node] + 1;
      reached.push(other);
    }
  }
  return reached;
}

// Lays out one component so that distances on the page follow hop counts. Each node is held by its
// neighbours and by far-apart pivots (every node, in a small component), and moves to the weighted
// mean of where they would have it: stress majorization. O(pivots × (nodes + links)) a pass.
function layOut(nodes, allNeighbours, places, pivotBudget) {
  const size = nodes.length;
  const local = new Map(nodes.map((node, i) => [node, i]));
  const neighbours = nodes.map((node) => [...new Set(allNeighbours[node])].map((n) => local.get(n)));
  const pivots = choosePivots(neighbours, Math.min(size, Math.max(12, pivotBudget)));
  const [x, y] = principalAxes(pivots, size);
  const passes = size > 20_000 ? 15 : size > 600 ? 60 : 200;
  for (let pass = 0; pass < passes && size > 1; pass++) {
    for (let i = 0; i < size; i++) {
      let [sumX, sumY, total] = [0, 0, 0];
      const hold = (j, distance, weight) => {
        if (j === i) return;
        const dx = x[i] - x[j], dy = y[i] - y[j];
        const stretch = distance / (Math.sqrt(dx * dx + dy * dy) || 1);
        sumX += weight * (x[j] + dx * stretch);
        sumY += weight * (y[j] + dy * stretch);
        total += weight;
      };
      for (const j of neighbours[i]) hold(j, 1, 1);
      for (const { node, hops } of pivots) {
        // A far pivot stands for all the nodes around it.
        hold(node, hops[i], Math.min(size / pivots.length, hops[i]) / hops[i] ** 2);
      }
      [x[i], y[i]] = [sumX / total, sumY / total];
    }
  }
  nodes.forEach((node, i) => ([places.x[node], places.y[node]] = [x[i], y[i]]));
}

function choosePivots(neighbours, wanted) {
  const pivots = [];
  const nearest = new Float64Array(neighbours.length).fill(Infinity);
  while (pivots.length < wanted) {
    const node = nearest.indexOf(largest(nearest));
    const hops = new Int32Array(neighbours.length).fill(-1);
    walk(neighbours, node, hops);
    hops.forEach((distance, i) => (nearest[i] = Math.min(nearest[i], distance)));
    pivots.push({ node, hops });
  }
  return pivots;
}

// A first layout: the two main directions of the centred squared distances, by power iteration.
function principalAxes(pivots, size) {
  const dot = (a, b) => a.reduce((sum, value, i) => sum + value * b[i], 0);
  const columns = pivots.slice(0, 40).map(({ hops }) => {
    const mean = dot(hops, hops) / size;
    return Float64Array.from(hops, (distance) => distance ** 2 - mean);
  });
  for (let i = 0; i < size; i++) {
    const mean = columns.reduce((sum, column) => sum + column[i], 0) / columns.length;
    for (const column of columns) column[i] -= mean;
  }
  const axes = [];
  for (const seed of [1, 2]) {
    let axis = Float64Array.from({ length: size }, (_, i) => Math.sin(seed + i * i * seed));
    for (let pass = 0; pass < 20; pass++) {
      const next = new Float64Array(size);
      const add = (vector, weight) => vector.forEach((value, i) => (next[i] += weight * value));
      for (const column of columns) add(column, dot(column, axis));
      for (const earlier of axes) add(earlier, -dot(earlier, next));
      const length = Math.sqrt(dot(next, next)) || 1;
      axis = next.map((value) => value / length);
    }
    axes.push(axis);
  }
  const reach = (largest(pivots.at(-1).hops) * Math.sqrt(size)) / 4;
  // The jitter parts nodes that the pivots cannot tell apart.
  return axes.map((axis, k) => axis.map((v, i) => v * reach + 0.2 * Math.sin(i * GOLDEN_ANGLE + k * 1.6)));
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

// A layout for nodes that have no coordinates.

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

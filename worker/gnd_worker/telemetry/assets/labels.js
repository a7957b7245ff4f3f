// Names on the map: the busiest nodes first, each on the side where it hides the least.

const CROWD = 150;
const LABEL_HEIGHT = 12;
const SIDES = [0, 4, 6, 2, 7, 1, 5, 3].map((eighth) => (eighth * Math.PI) / 4);

function nodeLabels(network, outcome, { x, y, width, height }, visible, gap) {
  const traffic = new Float64Array(network.nodes.length);
  const headings = network.nodes.map(() => []);
  network.sources.forEach((source, link) => {
    const target = network.targets[link];
    for (const [end, other] of [[source, target], [target, source]]) {
      traffic[end] += outcome.loads[link];
      headings[end].push(Math.atan2(y[other] - y[end], x[other] - x[end]));
    }
  });
  const crowded = visible.length > CROWD;
  const taken = [];
  // A name that is as near to another node as to its own would mislead.
  const isClear = (box, node) =>
    crowded || visible.every((other) => other === node || areApart(box, [x[other], y[other], 0, 0], gap));
  const isFree = (box) =>
    box[0] >= 0 && box[1] >= 0 && box[0] + box[2] <= width && box[1] + box[3] <= height &&
    taken.every((other) => areApart(box, other, crowded ? 36 : 1));
  // In a crowd, a bare number tells the reader nothing.
  const named = visible.filter((node) => !crowded || !/^\d+$/.test(network.nodes[node]));
  const ruler = new OffscreenCanvas(1, 1).getContext("2d");
  ruler.font = "11px system-ui, sans-serif";
  const labels = [];
  for (const node of named.sort((a, b) => traffic[b] - traffic[a]).slice(0, 4 * CROWD)) {
    const name = shortened(network.nodes[node]);
    const length = ruler.measureText(name).width;
    const hides = (side) => largest(headings[node].map((heading) => Math.cos(heading - side)));
    const sides = [...SIDES].sort((a, b) => hides(a) - hides(b));
    const boxes = sides.map((side) => boxBeside(x[node], y[node], side, gap, length));
    const box = boxes.find((candidate) => isFree(candidate) && isClear(candidate, node));
    if (!box) continue;
    taken.push(box);
    labels.push(svg("text", { x: box[0], y: box[1] + 10 }, name));
    if (labels.length >= (width * height) / (crowded ? 30_000 : 5000)) break;
  }
  return labels;
}

function shortened(name) {
  const letters = [...name];
  return letters.length > 22 ? `${letters.slice(0, 21).join("")}…` : name;
}

// A box is [left, top, width, height].
function boxBeside(x, y, side, gap, length) {
  const start = (at, direction, size) => at + direction * gap + ((Math.round(direction) - 1) * size) / 2;
  return [start(x, Math.cos(side), length), start(y, Math.sin(side), LABEL_HEIGHT), length, LABEL_HEIGHT];
}

function areApart(a, b, by) {
  return [0, 1].some((k) => a[k] > b[k] + b[k + 2] + by || b[k] > a[k] + a[k + 2] + by);
}

// The network. Links of one look share one path, which keeps 100,000 of them drawable.

const LOAD_STEPS = 24;
const CROWDED_SIZE = 0.3;

class NetworkMap {
  constructor() {
    this.element = byId("map");
    this.viewport = new Viewport(this.element, () => this.draw());
    this.element.addEventListener("pointermove", (event) => this.explain(event));
    this.element.addEventListener("click", (event) => this.explain(event));
    this.element.addEventListener("pointerleave", () => {
      hideTip();
      this.pick(null);
    });
  }

  show(network, outcome, topLoad) {
    if (network !== this.network) {
      this.places = placeNodes(network);
      this.lanes = lanes(network);
      this.viewport.fit(extent(this.places, [...network.nodes.keys()]));
    }
    Object.assign(this, { network, outcome, topLoad });
    this.draw();
  }

  draw() {
    this.screen = this.viewport.project(this.places);
    const { width, height } = this.screen;
    const visible = this.visibleNodes();
    const room = Math.sqrt((width * height) / (visible.length || 1));
    // Everything is drawn smaller as nodes have less room.
    this.size = Math.min(1, Math.max(CROWDED_SIZE, room / 90));
    this.curves = this.network.sources.map((_, link) => this.curvesOf(link));
    this.picked = svg("path", { class: "picked", "stroke-width": 8 + 8 * this.size });
    this.element.replaceChildren(
      this.picked,
      ...this.links(),
      ...this.nodes(visible),
      ...nodeLabels(this.network, this.outcome, this.screen, visible, 4 + 5 * this.size),
    );
  }

  // A link as [from, control, to] curves: none if out of sight, two if it crosses the date line.
  curvesOf(link) {
    const { x, y, width, height, turn } = this.screen;
    const [from, to] = [this.network.sources[link], this.network.targets[link]];
    const [x1, y1, x2, y2] = [x[from], y[from], x[to], y[to]];
    if (Math.max(x1, x2) < 0 || Math.min(x1, x2) > width) return [];
    if (Math.max(y1, y2) < 0 || Math.min(y1, y2) > height) return [];
    const lane = this.lanes[link];
    if (from === to) return [[x1 - 3, y1, x1 + 20 * lane, y1 - 44 * this.size, x1 + 3, y1]];
    const curve = (ax, ay, bx, by) => {
      const length = Math.hypot(bx - ax, by - ay) || 1;
      const bend = (lane * Math.min(24 * this.size, length / 2)) / length;
      return [ax, ay, (ax + bx) / 2 - (by - ay) * bend, (ay + by) / 2 + (bx - ax) * bend, bx, by];
    };
    if (Math.abs(x2 - x1) < 0.75 * turn) return [curve(x1, y1, x2, y2)];
    const half = (x2 - Math.sign(x2 - x1) * turn - x1) / 2;
    return [curve(x1, y1, x1 + half, (y1 + y2) / 2), curve(x2 - half, (y1 + y2) / 2, x2, y2)];
  }

  outline(link) {
    return this.curves[link]
      .map(([x1, y1, cx, cy, x2, y2]) => `M${point(x1, y1)}Q${point(cx, cy)} ${point(x2, y2)}`)
      .join("");
  }

  // Strokes of the given length that meet at the link's middle, at angles to its direction.
  mark(link, length, angles) {
    const [curve] = this.curves[link];
    if (!curve) return "";
    const [x, y] = along(curve, 0.5);
    const heading = Math.atan2(curve[5] - curve[1], curve[4] - curve[0]);
    const tip = (angle) => point(x + length * Math.cos(angle), y + length * Math.sin(angle));
    return angles.map((angle) => `M${point(x, y)}L${tip(heading + angle)}`).join("");
  }

  links() {
    const { size, outcome } = this;
    const [down, standingBy] = [new Set(outcome.down), new Set(outcome.standing_by)];
    const arrows = this.network.directed && size > 0.45;
    const lit = Array(LOAD_STEPS + 1).fill("");
    let [dark, darkArrows, standby, failed, crosses] = ["", "", "", "", ""];
    this.curves.forEach((_, link) => {
      const share = outcome.loads[link] / (this.topLoad || 1);
      const arrow = arrows ? this.mark(link, (7 + 5 * share) * size, [2.6, -2.6]) : "";
      if (down.has(link)) {
        failed += this.outline(link);
        crosses += this.mark(link, 6, [0.8, -0.8, 2.35, -2.35]);
      } else if (share > 0) {
        lit[Math.round(share * LOAD_STEPS)] += this.outline(link) + arrow;
      } else if (standingBy.has(link)) {
        standby += this.outline(link) + arrow;
      } else {
        dark += this.outline(link);
        darkArrows += arrow;
      }
    });
    const thin = 0.65 + size;
    const dashes = `${4 * size + 2} ${3.5 * size + 0.5}`;
    return [
      svg("path", { class: "dark", d: dark, "stroke-width": thin, "stroke-dasharray": dashes }),
      svg("path", { class: "dark arrows", d: darkArrows, "stroke-width": thin }),
      // A hollow line: there, but empty.
      svg("path", { class: "standby", d: standby, "stroke-width": 2.4 + 3 * size }),
      svg("path", { class: "hollow", d: standby, "stroke-width": 0.8 + 1.8 * size }),
      ...lit.flatMap((d, step) => {
        const share = step / LOAD_STEPS;
        const path = svg("path", { class: "lit", d, "stroke-width": 0.4 + size * (1.8 + 6 * share) });
        path.style.stroke = loadColour(share);
        return d ? [path] : [];
      }),
      svg("path", { class: "down", d: failed, "stroke-width": 2, "stroke-dasharray": "0.1 5" }),
      svg("path", { class: "cross", d: crosses, "stroke-width": 2.5 }),
    ];
  }

  visibleNodes() {
    const { x, y, width, height } = this.screen;
    const inSight = (node) => x[node] >= 0 && x[node] <= width && y[node] >= 0 && y[node] <= height;
    return [...this.network.nodes.keys()].filter(inSight);
  }

  nodes(visible) {
    const { x, y } = this.screen;
    const { located } = this.places;
    const dots = (kind, nodes, width) => {
      const d = nodes.map((node) => `M${point(x[node], y[node])}h0`).join("");
      return svg("path", { class: kind, d, "stroke-width": width });
    };
    const width = 8 * this.size ** 1.6;
    const halos = visible.flatMap((node) => {
      const load = this.outcome.loads[this.network.node_resources[node]];
      if (!(load > 0)) return [];
      const halo = dots("lit halo", [node], 2.4 * width);
      halo.style.stroke = loadColour(load / this.topLoad);
      return [halo];
    });
    // In a crowd, dots would hide the links.
    if (this.size === CROWDED_SIZE) return halos;
    return [
      ...halos,
      dots("node-ring", this.size > 0.4 ? visible : [], 1.4 * width),
      dots("node", visible, width),
      dots("node-hole", visible.filter((node) => located.size && !located.has(node)), 0.6 * width),
    ];
  }

  pick(link) {
    this.picked?.setAttribute("d", this.curves[link] ? this.outline(link) : "");
  }

  explain(event) {
    if (this.viewport.dragging(event)) return hideTip();
    const frame = this.element.getBoundingClientRect();
    const [px, py] = [event.clientX - frame.left, event.clientY - frame.top];
    const { x, y } = this.screen;
    const node = nearest(x.length, (i) => Math.hypot(x[i] - px, y[i] - py), 8 * this.size);
    const distance = (i) => smallest(this.curves[i].map((curve) => distanceTo(curve, px, py)));
    const link = node === null ? nearest(this.curves.length, distance, 10) : null;
    const resource = link ?? this.network.node_resources[node];
    this.pick(link);
    if (resource !== undefined) showTip(event, resourceTip(this.network, this.outcome, resource));
    else if (node !== null) showTip(event, [this.network.nodes[node]]);
    else hideTip();
  }
}

// Links between the same two nodes fan out: each gets an offset from the straight line.
function lanes({ sources, targets }) {
  const bundles = new Map();
  sources.forEach((source, link) => {
    const ends = `${Math.min(source, targets[link])} ${Math.max(source, targets[link])}`;
    if (!bundles.has(ends)) bundles.set(ends, []);
    bundles.get(ends).push(link);
  });
  const offsets = new Float64Array(sources.length);
  for (const bundle of bundles.values()) {
    bundle.forEach((link, i) => {
      const side = sources[link] > targets[link] ? -1 : 1;
      offsets[link] = side * (i - (bundle.length - 1) / 2) * Math.min(1, 6 / bundle.length);
    });
  }
  return offsets;
}

function along([x1, y1, cx, cy, x2, y2], t) {
  const mix = (from, control, to) => (1 - t) ** 2 * from + 2 * t * (1 - t) * control + t * t * to;
  return [mix(x1, cx, x2), mix(y1, cy, y2)];
}

// The control point lies off the chord's middle, so progress along the chord is the curve's own.
function distanceTo(curve, px, py) {
  const [dx, dy] = [curve[4] - curve[0], curve[5] - curve[1]];
  const t = ((px - curve[0]) * dx + (py - curve[1]) * dy) / (dx * dx + dy * dy || 1);
  const [x, y] = along(curve, Math.min(Math.max(t, 0), 1));
  return Math.hypot(x - px, y - py);
}

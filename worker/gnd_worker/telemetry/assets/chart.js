// The charts over the stream: the bill against its bounds, the links on, and the moves.
// A sample is [position, bill, dual bound, lower bound, links on, moves so far].

const [BILL, DUAL, LOWER, LINKS_ON, MOVES] = [1, 2, 3, 4, 5];
const AXIS_WIDTH = 46;

// Round values from `low` to `high`, about `wanted` of them.
function ticks(low, high, wanted, finest = 0) {
  const rough = Math.max((high - low) / Math.max(wanted, 1), finest);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough * 0.999);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

// One chart's frame: values from `bottom` to `top`, over the positions that the samples span.
class Plot {
  constructor(id, samples, top, { levels, bottom = 0, finest = 0, axis = false }) {
    this.element = byId(id);
    const { width, height } = this.element.getBoundingClientRect();
    const start = samples[0][0];
    const end = Math.max(samples.at(-1)[0], start + 1);
    const right = width - 4;
    this.floor = height - (axis ? 20 : 6);
    this.toX = (position) => AXIS_WIDTH + ((position - start) / (end - start)) * (right - AXIS_WIDTH);
    this.toY = (value) => Math.max(this.floor - ((value - bottom) / (top - bottom)) * (this.floor - 6), -1e4);
    const label = (x, y, anchor, text) => svg("text", { x, y, "text-anchor": anchor }, text);
    const positions = axis ? ticks(start, end, width / (end > 1e5 ? 130 : 80), 1) : [];
    this.element.replaceChildren(
      ...ticks(bottom, top, levels, finest).flatMap((level) => [
        svg("path", { class: "rule", d: `M${point(AXIS_WIDTH, this.toY(level))}H${right}` }),
        label(AXIS_WIDTH - 6, this.toY(level) + 4, "end", amount(level)),
      ]),
      ...positions.map((tick) =>
        label(this.toX(tick), height - 4, this.toX(tick) > right - 30 ? "end" : "middle", count(tick))),
    );
  }

  trace(rows, column) {
    const step = (row, i) => {
      if (row[column] === null) return "";
      const move = i && rows[i - 1][column] !== null ? "L" : "M";
      return `${move}${point(this.toX(row[0]), this.toY(row[column]))}h0`;
    };
    return rows.map(step).join("");
  }

  line(kind, rows, column) {
    this.element.append(svg("path", { class: kind, d: this.trace(rows, column) }));
  }

  // Shades what lies between two columns.
  gap(rows, above, below) {
    const both = rows.filter((row) => row[below] !== null);
    const d = this.trace(both, above) + this.trace(both.reverse(), below).replace("M", "L");
    this.element.append(svg("path", { class: "gap", d }));
  }

  explain(samples, describe) {
    const cursor = this.element.appendChild(svg("path", { class: "cursor" }));
    this.element.onpointermove = this.element.onclick = (event) => {
      const x = event.clientX - this.element.getBoundingClientRect().left;
      const sample = samples[nearest(samples.length, (i) => Math.abs(this.toX(samples[i][0]) - x), Infinity)];
      cursor.setAttribute("d", `M${this.toX(sample[0])} 0V${this.floor}`);
      showTip(event, describe(sample));
    };
    this.element.onpointerleave = () => {
      cursor.removeAttribute("d");
      hideTip();
    };
  }
}

function drawCharts(network, outcome, others, unit) {
  const { samples, shortest_paths: shortest } = outcome;
  const { total, noun } = tally(network, outcome);
  const peak = (rows, column = BILL) => largest([0, ...rows.map((row) => row[column])]);
  // A far dearer policy may leave the chart rather than flatten the chosen one.
  const own = Math.max(peak(samples), peak(samples, LOWER));
  const rivals = largest([0, ...others.map((other) => peak(other.samples))]);
  const top = Math.max(own, Math.min(rivals, 1.6 * own), Math.min(peak(shortest), 4 * own));
  const lines = [
    { kind: "cost", name: "cost", rows: samples, column: BILL },
    { kind: "shortest", name: "shortest paths", rows: shortest, column: BILL },
    { kind: "lower", name: "lower bound", rows: samples, column: LOWER },
    { kind: "dual", name: "dual bound", rows: samples, column: DUAL },
  ].filter(({ rows, column }) => rows.some((row) => row[column] !== null));

  const costs = new Plot("chart", samples, 1.05 * top || 1, { levels: 6 });
  costs.gap(samples, BILL, LOWER);
  for (const other of others) costs.line("other", other.samples, BILL);
  for (const { kind, rows, column } of [...lines].reverse()) costs.line(kind, rows, column);
  const fewest = smallest(samples.map((sample) => sample[LINKS_ON]));
  const bottom = Math.max(0, Math.min(fewest - 1, total - 2));
  const links = new Plot("links-chart", samples, total, { levels: 3, bottom, finest: 1 });
  links.line("cost", samples, LINKS_ON);
  const moves = new Plot("moves-chart", samples, peak(samples, MOVES) || 1, { levels: 2.5, finest: 1, axis: true });
  moves.line("cost", samples, MOVES);

  const keys = others.length ? [...lines, { kind: "other", name: "others" }] : lines;
  byId("chart-legend").replaceChildren(...keys.map(({ kind, name }) => html("span", `key ${kind}`, name)));
  byId("chart-unit").textContent = `by ${unit}`;
  byId("links-title").textContent = `${noun} on, of ${count(total)}`;
  const describe = ([position, ...values]) => [
    `after ${counted(position, unit)}`,
    ...lines.flatMap(({ name, rows, column }) => {
      const row = rows.find((found) => found[0] === position);
      return row ? [`${name} ${amount(row[column])}`] : [];
    }),
    `${count(values[LINKS_ON - 1])} on, ${counted(values[MOVES - 1], "move")}`,
  ];
  for (const plot of [costs, links, moves]) plot.explain(samples, describe);
}

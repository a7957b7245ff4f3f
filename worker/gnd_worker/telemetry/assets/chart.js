// Cost against the bounds over the stream. A sample is [position, cost, dual bound, lower bound].

const LINES = [
  { column: 1, kind: "cost", name: "cost" },
  { column: 3, kind: "lower", name: "lower bound" },
  { column: 2, kind: "dual", name: "dual bound" },
];

// Round values from `low` to `high`, about `wanted` of them.
function ticks(low, high, wanted, finest = 0) {
  const rough = Math.max((high - low) / wanted, finest);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough * 0.999);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

function drawChart(outcome, others, unit) {
  const chart = byId("chart");
  const { width, height } = chart.getBoundingClientRect();
  const { samples } = outcome;
  const peak = (of) => largest(of.samples.map((sample) => Math.max(sample[1], sample[3])));
  // A far dearer policy may leave the chart rather than flatten the chosen one.
  const top = 1.05 * Math.min(largest([outcome, ...others].map(peak)), 1.6 * peak(outcome)) || 1;
  const start = samples[0][0];
  const end = Math.max(samples.at(-1)[0], start + 1);
  const levels = ticks(0, top, 5);
  const left = 10 + 7 * largest(levels.map((level) => amount(level).length));
  const [right, floor] = [width - 4, height - 20];
  const toX = (position) => left + ((position - start) / (end - start)) * (right - left);
  const toY = (value) => Math.max(floor - (value / top) * (floor - 6), -1e4);
  const trace = (rows, column) =>
    rows
      .map((row, i) => {
        if (row[column] === null) return "";
        const move = i && rows[i - 1][column] !== null ? "L" : "M";
        return `${move}${point(toX(row[0]), toY(row[column]))}h0`;
      })
      .join("");
  const bounded = samples.filter((sample) => sample[3] !== null);
  const gap = trace(bounded, 1) + trace([...bounded].reverse(), 3).replace("M", "L");
  const lines = LINES.filter(({ column }) => samples.some((sample) => sample[column] !== null));
  const cursor = svg("path", { class: "cursor" });
  const label = (x, y, anchor, text) => svg("text", { x, y, "text-anchor": anchor }, text);

  chart.replaceChildren(
    ...levels.flatMap((level) => [
      svg("path", { class: "rule", d: `M${point(left, toY(level))}H${right}` }),
      label(left - 6, toY(level) + 4, "end", amount(level)),
    ]),
    ...ticks(start, end, width / (start ? 130 : 70), 1).map((tick) => {
      const anchor = toX(tick) > right - 30 ? "end" : "middle";
      return label(toX(tick), height - 4, anchor, start || tick < 1e4 ? count(tick) : amount(tick));
    }),
    svg("path", { class: "gap", d: gap }),
    ...others.map((other) => svg("path", { class: "other", d: trace(other.samples, 1) })),
    ...[...lines].reverse().map(({ column, kind }) => svg("path", { class: kind, d: trace(samples, column) })),
    cursor,
  );
  const keys = others.length ? [...lines, { kind: "other", name: "others" }] : lines;
  byId("chart-legend").replaceChildren(
    ...keys.map(({ kind, name }) => html("span", `key ${kind}`, name)),
  );
  byId("chart-unit").textContent = `by ${unit}`;

  chart.onpointermove = chart.onclick = (event) => {
    const x = event.clientX - chart.getBoundingClientRect().left;
    const sample = samples[nearest(samples.length, (i) => Math.abs(toX(samples[i][0]) - x), Infinity)];
    cursor.setAttribute("d", `M${toX(sample[0])} 0V${floor}`);
    showTip(event, [
      `after ${counted(sample[0], unit)}`,
      ...lines.map(({ column, name }) => `${name} ${amount(sample[column])}`),
    ]);
  };
  chart.onpointerleave = () => {
    cursor.removeAttribute("d");
    hideTip();
  };
}

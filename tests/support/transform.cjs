// Runs a panel's transformations with Grafana's own library: {transformations, frames} in, frames out.

const { JSDOM } = require("jsdom");

// The library expects a browser as it loads.
const { window } = new JSDOM("", { url: "http://localhost/" });
Object.assign(globalThis, { window, document: window.document });
const grafana = require("@grafana/data");

const transformers = new Set(Object.values(grafana.standardTransformers));
grafana.standardTransformersRegistry.setInit(() =>
  [...transformers].map((transformation) => ({ id: transformation.id, name: transformation.name, transformation })));

const { transformations, frames } = JSON.parse(require("node:fs").readFileSync(0, "utf8"));
const columns = ({ refId, fields }) => [refId, Object.fromEntries(fields.map(({ name, values }) => [name, values]))];
grafana
  .transformDataFrame(transformations, frames.map(grafana.createDataFrame))
  .subscribe((result) => console.log(JSON.stringify(Object.fromEntries(result.map(columns)))));

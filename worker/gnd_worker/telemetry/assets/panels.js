// The parts of the page that are text: figures, lists, and the switch between policies.

const BUSIEST_SHOWN = 8;
const MAX_NAMED_TILES = 60;
const MAX_TILES = 3000;

const ratioOf = ({ bill, lower_bound }) => (lower_bound > 0 ? bill / lower_bound : null);

// Links are what is on or asleep; a network without any counts its resources.
function tally(network, outcome) {
  const total = network.sources.length || network.resources.length;
  const on = outcome.loads.slice(0, total).filter((load) => load > 0).length + outcome.standing_by.length;
  const down = outcome.down.filter((resource) => resource < total && !outcome.loads[resource]).length;
  return { total, on, asleep: total - on - down, noun: network.sources.length ? "Links" : "Resources" };
}

function drawPolicies(network, outcomes, allOn, choose) {
  // Where requests end, the last cost says little, and the advice goes by the mean.
  const judged = (outcome) => outcome.mean_bill ?? outcome.bill;
  const dearest = largest([...outcomes.map(judged), allOn]) || 1;
  const buttons = outcomes.map((outcome) => {
    const ratio = ratioOf(outcome);
    const notes = [`${count(tally(network, outcome).on)} on`];
    if (outcome.mean_bill !== null) notes.unshift("mean cost");
    else if (ratio !== null) notes.unshift(`${times(ratio)} the bound`);
    if (outcome.all_on_saving >= 0.0005) notes.push(`saves ${percent(outcome.all_on_saving)}`);
    if (outcome.moves) notes.push(counted(outcome.moves, "move"));
    if (outcome.rejected) notes.push(`${count(outcome.rejected)} rejected`);
    const [policy, ...caveat] = outcome.label.split(" ");
    const badge = outcome.recommended ? html("span", "badge", "recommended") : "";
    const button = html(
      "button",
      "",
      html("span", "policy-name", policy, " ", html("small", "", caveat.join(" "))),
      html("strong", "", amount(judged(outcome))),
      badge,
      bar(judged(outcome) / dearest),
      html("small", "", notes.map((note) => note.replaceAll(" ", "\u00a0")).join(" · ")),
    );
    button.onclick = () => {
      for (const other of buttons) other.setAttribute("aria-pressed", other === button);
      choose(outcome);
    };
    return button;
  });
  const yardstick = html(
    "div",
    "all-on",
    html("span", "policy-name", "all-on"),
    html("strong", "", amount(allOn)),
    bar(allOn / dearest),
    html("small", "", "shortest paths, every link on"),
  );
  byId("policies").replaceChildren(...buttons, yardstick);
  byId("policies").hidden = false;
  buttons[Math.max(0, outcomes.findIndex((outcome) => outcome.recommended))].click();
}

function drawFigures(network, outcome) {
  const { total, on, noun } = tally(network, outcome);
  const { mean_bill: mean, standby_cost: standby, saving, peak_utilisation: fullest } = outcome;
  const figures = [
    ["Cost", amount(outcome.bill), "The whole bill, with the links that stand by."],
    standby && ["Of which standby", amount(standby), "The fixed cost of links and members that are on, though no load needs them."],
    mean && ["Mean cost", amount(mean), "The whole bill, averaged over the stream."],
    saving !== null && ["Saving", percent(saving), `Of the ${mean ? "mean " : ""}cost on shortest paths.`],
    outcome.all_on_saving != null && ["Against all-on", percent(outcome.all_on_saving), "The saving against shortest paths with every link on."],
    outcome.kwh != null && ["Energy", `${amount(outcome.kwh)} kWh`, `${amount(outcome.kwh_saved)} kWh less than all-on.`],
    ["Lower bound", amount(outcome.lower_bound), "No design serves these requests for less."],
    ["Certified ratio", times(ratioOf(outcome)), "The cost is at most this many times the best possible."],
    ["Guarantee", times(outcome.guarantee), outcome.no_guarantee_reason ?? "The proven worst case, where its proof applies."],
    [`${noun} on`, `${count(on)} / ${count(total)}`, "Those that carry load or stand by."],
    outcome.unsafe_failures != null && ["Unsafe failures", count(outcome.unsafe_failures), "The failures that the reserve does not cover."],
    ["Moves", count(outcome.moves), "How often an active request was given another way."],
    fullest
      ? ["Peak utilisation", percent(fullest), "The largest share of any capacity in use."]
      : ["Peak load", amount(outcome.peak_load), "The highest load of any link or resource."],
  ].filter(Boolean);
  byId("figures").replaceChildren(
    ...figures.map(([name, value, title]) =>
      Object.assign(html("div", "", html("dt", "", name), html("dd", "", value)), { title })),
  );
}

function drawLegend(network, outcome, topLoad, places) {
  byId("ramp-top").textContent = `${amount(topLoad)} ${network.unit ?? ""}`.trim();
  byId("ramp").hidden = !topLoad;
  byId("key-dark").textContent = `${count(tally(network, outcome).asleep)} asleep`;
  byId("key-standby").textContent = `${count(outcome.standing_by.length)} standing by`;
  byId("key-standby").hidden = !outcome.standing_by.length;
  byId("key-down").textContent = `${count(outcome.down.length)} down`;
  byId("key-down").hidden = !outcome.down.length;
  const guessed = places ? network.nodes.length - places.located.size : 0;
  let note = "";
  if (guessed) note = places.located.size ? `○ ${count(guessed)} without coordinates` : "laid out by links";
  byId("placement").textContent = note;
}

const byLoad = (outcome, resources) => resources.sort((a, b) => outcome.loads[b] - outcome.loads[a]);

function drawBusiest(network, outcome, topLoad, pick) {
  const links = network.sources.length;
  const loaded = [...outcome.loads.keys()].filter((resource) => outcome.loads[resource] > 0);
  const busiest = byLoad(outcome, loaded).slice(0, BUSIEST_SHOWN);
  const onlyLinks = links && busiest.every((resource) => resource < links);
  byId("busiest-title").textContent = onlyLinks ? "Busiest links" : "Busiest resources";
  const rows = busiest.map((resource) => {
    const [load, capacity] = [outcome.loads[resource], capacityOf(network, resource)];
    const [id, name] = [network.resources[resource], resourceName(network, resource)];
    const saysMore = id !== name.replace(/ [–→] /, "-") && id !== name;
    const row = html(
      "li",
      "",
      html("span", "name", name, saysMore ? html("small", "", id) : ""),
      html("span", "load", amount(load) + (capacity ? ` of ${capacity}` : "")),
      bar(load / topLoad, loadColour(load / topLoad)),
    );
    row.title = name;
    row.onpointerenter = () => pick(resource);
    row.onpointerleave = () => pick(null);
    return row;
  });
  byId("busiest").replaceChildren(...(rows.length ? rows : [html("li", "quiet", "Nothing carries load.")]));
}

// Resources that have no place on the map, such as machines.
function drawTiles(network, outcome, topLoad) {
  const first = network.sources.length + (network.sources.length && Object.keys(network.node_resources).length);
  let resources = [...network.resources.keys()].slice(first);
  const left = resources.length - MAX_TILES;
  if (left > 0) resources = byLoad(outcome, resources).slice(0, MAX_TILES);
  const many = resources.length > MAX_NAMED_TILES;
  const tiles = resources.map((resource) => {
    const load = outcome.loads[resource];
    const colour = load > 0 ? loadColour(load / topLoad) : "transparent";
    const tile = html("div", `tile ${outcome.down.includes(resource) ? "down" : load > 0 ? "lit" : "dark"}`);
    if (many) tile.style.background = colour;
    else {
      const name = html("span", "name", network.resources[resource]);
      tile.append(name, html("strong", "", load > 0 ? amount(load) : stateOf(outcome, resource)), bar(load / (topLoad || 1), colour));
    }
    tile.onpointermove = tile.onclick = (event) => showTip(event, resourceTip(network, outcome, resource));
    tile.onpointerleave = hideTip;
    return tile;
  });
  byId("tiles").replaceChildren(...tiles);
  byId("tiles").className = many ? "many" : "";
  byId("tiles").hidden = !tiles.length;
  if (left > 0) byId("placement").append(` ${counted(left, "quieter resource")} not shown`);
}

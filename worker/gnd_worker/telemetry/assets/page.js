// Starts the page: a comparison, or a worker's live state.

const REFRESH_MS = 2000;
const map = new NetworkMap();
let redraw = () => {};

function drawHeader(network, notes) {
  const links = network.sources.length;
  const parts = links
    ? [counted(network.nodes.length, "node"), counted(links, network.directed ? "directed link" : "link")]
    : [counted(network.resources.length, "resource")];
  byId("name").textContent = network.name;
  byId("about").textContent = [...parts, ...notes].join(" · ");
}

function drawOutcome(network, outcome, outcomes, unit) {
  const topLoad = largest(outcome.loads);
  const hasMap = network.sources.length > 0;
  redraw = () => {
    byId("report").hidden = false;
    byId("map-frame").hidden = byId("zoom").hidden = !hasMap;
    drawFigures(network, outcome);
    drawBusiest(network, outcome, topLoad, (resource) => map.pick(resource));
    if (hasMap) map.show(network, outcome, topLoad);
    drawLegend(network, outcome, topLoad, hasMap && map.places);
    drawTiles(network, outcome, topLoad);
    drawCharts(network, outcome, outcomes.filter((other) => other !== outcome && !other.is_baseline), unit);
  };
  redraw();
}

function showComparison({ network, outcomes, messages, unreadable, recommendation, notes: leftOut, all_on: allOn }) {
  const notes = [counted(messages, "message")];
  if (unreadable) notes.push(`${count(unreadable)} unreadable`);
  drawHeader(network, notes);
  const plain = (text) => text.replaceAll(/`(.*?)`/g, "“$1”");
  byId("notes").textContent = plain(leftOut.join(" "));
  byId("notes").hidden = !leftOut.length;
  byId("advice").textContent = plain(recommendation);
  byId("advice").hidden = false;
  drawPolicies(network, outcomes, allOn, (outcome) => drawOutcome(network, outcome, outcomes, "message"));
}

function showHealth(trouble) {
  byId("health").textContent = trouble ?? "live";
  byId("health").className = trouble ? "trouble" : "";
}

function showLive(first) {
  const chooser = byId("networks");
  let network = null;
  let shown = "";
  let asked = 0;

  function show(state) {
    showHealth(state.trouble);
    const offered = [...chooser.options].map((option) => option.value);
    if (JSON.stringify(offered) !== JSON.stringify(state.networks)) {
      chooser.replaceChildren(...state.networks.map((name) => new Option(name, name)));
    }
    chooser.hidden = state.networks.length < 2;
    byId("empty").hidden = Boolean(state.outcome);
    if (!state.outcome) {
      [network, shown, redraw] = [null, "", () => {}];
      byId("report").hidden = true;
      byId("name").textContent = "gnd worker";
      byId("about").textContent = "";
      return;
    }
    network = state.network ?? network;
    chooser.value = network.name;
    const { outcome } = state;
    const content = network.token + JSON.stringify(outcome);
    if (content === shown) return;
    shown = content;
    const notes = [outcome.label, counted(outcome.active_requests, "active request")];
    if (outcome.plan_stage) notes.push(`plan stage ${outcome.plan_stage}`);
    document.title = `${network.name} · gnd worker`;
    drawHeader(network, notes);
    drawOutcome(network, outcome, [outcome], "decision");
  }

  async function refresh() {
    const query = new URLSearchParams({ network: chooser.value, drawn: network?.token ?? "" });
    const turn = ++asked;
    const options = { headers: { Accept: "application/json" }, signal: AbortSignal.timeout(10_000) };
    // In full, as a relative address would inherit a login from the page's, which fetch refuses.
    const reply = await fetch(`${location.origin}${location.pathname}?${query}`, options).catch(() => null);
    const state = reply?.ok ? await reply.json().catch(() => null) : null;
    if (turn !== asked) return;
    if (state) show(state);
    else if (reply?.status === 401) showHealth("the worker wants another token; these figures are stale");
    else showHealth("no answer from the worker; these figures are stale");
  }

  async function keepFresh() {
    if (!document.hidden) await refresh();
    setTimeout(keepFresh, REFRESH_MS);
  }

  chooser.onchange = () => {
    history.replaceState(null, "", `?${new URLSearchParams({ network: chooser.value })}`);
    refresh();
  };
  byId("live").hidden = false;
  show(first);
  setTimeout(keepFresh, REFRESH_MS);
}

byId("key-dark").onclick = () => {
  byId("key-dark").setAttribute("aria-pressed", byId("network").classList.toggle("dark-first"));
};
addEventListener("resize", () => redraw());
addEventListener("scroll", hideTip);
// The legend and the tiles take their room from the map.
new ResizeObserver(() => byId("map-frame").offsetWidth && map.draw()).observe(byId("map-frame"));

const data = JSON.parse(byId("data").textContent);
(data.outcomes ? showComparison : showLive)(data);

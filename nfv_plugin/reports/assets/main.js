// Ties the tables, the map and the detail together. The worst chain is chosen first.

const rank = (chain) => STATUS_ORDER.indexOf(chain.status);
const worstFirst = [...data.chains].sort((a, b) => rank(a) - rank(b) || compare(usedShare(b), usedShare(a)));
const chainTable = new ChainTable(byId("chain-list"), CHAIN_COLUMNS, worstFirst, choose);
const map = new NetworkMap(byId("map"), (node) => {
  byId("search").value = node.name;
  applyFilters();
});

function choose(chain) {
  chainTable.mark(chain);
  map.show(chain);
  showDetail(chain);
}

function chooseAndReveal(chain) {
  choose(chain);
  byId("detail").scrollIntoView({ behavior: "smooth", block: "nearest" });
}

function applyFilters() {
  const [sought, status] = [byId("search").value.trim().toLowerCase(), byId("filter").value];
  const words = (chain) => {
    const nodes = [...chain.stops, ...chain.routes.flatMap((route) => route.path)];
    return [chain.name, ...chain.vnfs, ...nodes.map((node) => data.nodes[node].name)].join("\n").toLowerCase();
  };
  chainTable.matches = (chain) => (!status || chain.status === status) && (chain.words ??= words(chain)).includes(sought);
  chainTable.refresh();
}

for (const status of STATUS_ORDER) {
  const count = data.chains.filter((chain) => chain.status === status).length;
  if (count) byId("filter").append(html("option", { value: status }, `${status} (${amount(count)})`));
}
byId("search").addEventListener("input", applyFilters);
byId("filter").addEventListener("input", applyFilters);
byId("zoom-in").addEventListener("click", () => map.zoomBy(1.5));
byId("zoom-out").addEventListener("click", () => map.zoomBy(1 / 1.5));
byId("zoom-chain").addEventListener("click", () => map.fitChain());
byId("zoom-all").addEventListener("click", () => map.fitAll());

if (!data.map.geographic) byId("map-note").append("not to scale: too few coordinates");
else if (data.nodes.some((node) => !node.located)) byId("map-note").append("dashed: no coordinates");

if (byId("rejected-list")) {
  const rejected = data.chains.filter((chain) => chain.status === "rejected");
  rejected.sort((a, b) => !a.required - !b.required || b.revenue - a.revenue);
  new ChainTable(byId("rejected-list"), REJECTED_COLUMNS, rejected, chooseAndReveal);
}
if (byId("twin-chart")) {
  const twinned = data.chains.filter((chain) => chain.measured && chain.twin_mean_s);
  if (twinned.length) byId("twin-chart").append(twinChart(twinned, chooseAndReveal));
  else byId("twin-chart").parentElement.hidden = true;
}
if (worstFirst.length) choose(worstFirst[0]);

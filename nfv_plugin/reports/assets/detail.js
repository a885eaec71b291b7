// The chosen chain: its stops, its delay against its limit, the delay's parts and its distribution.

function hopArrow(routes) {
  const used = routes.filter((route) => route.share > 0);
  const names = (route) => route.path.map((node) => data.nodes[node].name).join(" → ");
  const title = used.map((route) => `${percent(route.share)}: ${names(route)}`).join("\n");
  const links = used[0].path.length - 1;
  const label = used.length > 1 ? `${used.length} paths` : links && `${links} link${links > 1 ? "s" : ""}`;
  return html("span", { class: "hop", title }, label ? `– ${label} →` : "→");
}

function steps(chain) {
  const end = (node) => node !== undefined && html("span", { class: "step name" }, data.nodes[node].name);
  const arrow = (hop) => (chain.hops ? hopArrow(chain.hops[hop]) : html("span", { class: "hop" }, "→"));
  const vnfs = chain.vnfs.map((type, position) => {
    const instance = data.instances[chain.instances?.[position]];
    const place = instance && `${data.nodes[instance.node].name} · ${percent(instance.load)} load`;
    return [
      (position > 0 || chain.source !== undefined) && arrow(position),
      html("span", { class: "step vnf name" }, html("bdi", {}, instance?.id ?? type), html("small", {}, place)),
    ];
  });
  const last = chain.target !== undefined && [arrow(chain.vnfs.length), end(chain.target)];
  return html("div", { class: "steps" }, end(chain.source), vnfs, last);
}

const panel = (title, picture, remark) =>
  html("div", {}, html("h3", {}, title), picture, remark && html("p", { class: "remark" }, remark));

function limitPanel(chain) {
  const interval = (chain.estimate ?? chain.seen)?.ci_s;
  const remark = interval && `The verdict rests on the ${chain.estimate ? "estimate" : "mean"}'s 95% interval: ` +
    `${time(Math.max(interval[0] ?? 0, 0))} to ${time(interval[1])}.`;
  return panel("Mean delay against the limit", limitChart(chain), remark);
}

function partsPanel(chain) {
  const worst = chain.breakdown?.worst;
  const load = worst && (worst.utilisation === null ? "full" : percent(worst.utilisation));
  const remark = worst && `Worst queue: ${worst.kind} ${worst.name}, ${time(worst.time_s)} at ${load} load.`;
  const origin = chain.breakdown ? "simulated" : `predicted by the ${data.model} model`;
  return panel(`Where the time goes, ${origin}`, partsChart(chain.breakdown ?? chain.parts[data.model]), remark);
}

function distributionPanel(chain) {
  const title = `${KIND} delay of each packet`;
  const packets = `${amount(chain.received)} of ${amount(chain.sent)} packets arrived.` +
    (chain.queued ? ` ${amount(chain.queued)} more were still queued.` : "");
  if (!Number.isFinite(chain.seen?.p99_s)) return panel(title, null, packets);
  const quantiles = ["p50", "p95", "p99"].map((name) => `${name} ${time(chain.seen[`${name}_s`])}`);
  const caveat = chain.status === "met" && chain.seen.p99_s > chain.max_delay_s ? " The limit is on the mean." : "";
  return panel(title, distributionChart(chain), `${quantiles.join(", ")}. ${packets}${caveat}`);
}

function showDetail(chain) {
  const facts = `${amount(chain.rate_pps)} packets/s · limit ${time(chain.max_delay_s)} · revenue ${amount(chain.revenue)}`;
  const panels = chain.parts && [limitPanel(chain), partsPanel(chain), "sent" in chain && distributionPanel(chain)];
  const detail = byId("detail");
  detail.hidden = false;
  detail.replaceChildren();
  fill(detail, {}, [
    html("div", { class: "bar" }, html("h2", { class: "name" }, chain.name), pill(chain), html("small", {}, facts)),
    chain.reason && html("p", { class: `alert ${chain.status}` }, chain.reason),
    steps(chain),
    html("div", { class: "panels" }, panels),
  ]);
}

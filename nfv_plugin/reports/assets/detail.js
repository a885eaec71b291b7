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
  if (chain.max_delay_s === null) return panel("Mean delay", limitChart(chain), "The mean has no limit.");
  const ci_s = (chain.estimate ?? chain.seen)?.ci_s;
  const remark = ci_s && `The verdict rests on the ${chain.estimate ? "estimate" : "mean"}'s 95% interval: ${interval(ci_s)}.`;
  return panel("Mean delay against the limit", limitChart(chain), remark);
}

function percentilesTable(chain) {
  const isJudged = chain.tail.some((each) => each.verdict);
  const row = (tag, cells) => html("tr", {}, cells.map((cell) => html(tag, {}, cell)));
  const judged = (each) => [time(each.estimate_s), interval(each.ci_s), pill({ status: each.verdict })];
  return html("table", { id: "percentiles" },
    row("th", ["Percentile", "Limit", "Predicted", ...(isJudged ? ["Long-run estimate", "95% interval", "Verdict"] : [])]),
    chain.tail.map((each) =>
      row("td", [each.name, time(each.limit_s), time(each.predicted_s), ...(each.verdict ? judged(each) : [])])));
}

function requestsRemark({ sent, failed, measured, estimate }) {
  const mean = (label, each) => (each ? ` ${label} ${time(each.mean_s)} (95% interval ${interval(each.ci_s)}).` : "");
  return html("p", { id: "requests", class: "remark" },
    `HTTP requests: ${amount(sent)} sent, ${amount(failed)} failed.`, mean("Measured mean", measured), mean("Estimate", estimate));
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
  const quantiles = (of) => ["p50", "p95", "p99"].map((name) => `${name} ${time(of[`${name}_s`])}`).join(", ");
  const { p99_s, over_limit } = chain.estimate ?? {};
  const over = over_limit === undefined ? "" : `, and ${percent(over_limit)} of packets over the limit on the mean`;
  const longRun = p99_s === undefined ? "" : `In the long run: ${quantiles(chain.estimate)}${over}. `;
  return panel(title, distributionChart(chain), `${longRun}Raw, in this run: ${quantiles(chain.seen)}. ${packets}`);
}

function showDetail(chain) {
  const loss = chain.max_loss ? [`loss ${+(100 * chain.max_loss).toPrecision(3)}%`] : [];
  const limits = [...chain.limits.map(limitText), ...loss];
  const promise = `limit${limits.length > 1 ? "s" : ""} ${limits.join(", ") || "none"}`;
  const facts = `${amount(chain.rate_pps)} packets/s · ${promise} · revenue ${amount(chain.revenue)}`;
  const panels = chain.parts && [limitPanel(chain), partsPanel(chain), "sent" in chain && distributionPanel(chain)];
  const detail = byId("detail");
  detail.hidden = false;
  detail.replaceChildren();
  fill(detail, {}, [
    html("div", { class: "bar" }, html("h2", { class: "name" }, chain.name), pill(chain), html("small", {}, facts)),
    chain.reason && html("p", { class: `alert ${chain.status}` }, chain.reason),
    steps(chain),
    chain.parts && chain.tail.length > 0 && percentilesTable(chain),
    html("div", { class: "panels" }, panels),
    chain.requests && requestsRemark(chain.requests),
  ]);
}

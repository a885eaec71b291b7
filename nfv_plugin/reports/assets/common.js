"use strict";

// Names reach the page only as text nodes and attribute values, never as markup.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const KIND = data.kind[0].toUpperCase() + data.kind.slice(1);
const STATUS_ORDER = ["violated", "broken", "over", "inconclusive", "met", "within", "rejected"];

function fill(element, attributes, children) {
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  for (const child of children.flat(2)) if (child) element.append(child);
  return element;
}
const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// In the data, null is a number without bound.
const bounded = (value) => (value === null ? Infinity : value);
const amount = (value) => value.toLocaleString("en", { maximumFractionDigits: Math.abs(value) < 100 ? 2 : 0 });
const percent = (share) => `${+(100 * share).toFixed(share < 0.01 ? 2 : share < 0.1 ? 1 : 0)}%`;
const shorten = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
const pill = (chain) => html("span", { class: `pill ${chain.status}` }, chain.status);

const limitText = (limit) => `${limit.name === "mean" ? "" : `${limit.name} `}${time(limit.limit_s)}`;
const interval = (ci_s) => `${time(Math.max(ci_s[0] ?? 0, 0))} to ${time(ci_s[1])}`;

function time(seconds) {
  if (seconds === undefined) return "–";
  if (!Number.isFinite(seconds)) return "unbounded";
  if (seconds === 0) return "0";
  const [factor, unit] = seconds >= 1 ? [1, "s"] : seconds >= 1e-3 ? [1e3, "ms"] : [1e6, "µs"];
  return `${+(seconds * factor).toPrecision(4)} ${unit}`;
}

data.instances.forEach((instance) => (data.nodes[instance.node].instances ??= []).push(instance));
data.chains.forEach((chain, index) => {
  chain.index = index;
  chain.seen = chain.measured ?? chain.simulated;
  chain.predicted = bounded(chain.predicted_s?.[data.model]);
  const mean = {
    name: "mean",
    limit_s: chain.max_delay_s,
    predicted_s: chain.predicted,
    estimate_s: (chain.estimate ?? chain.seen)?.mean_s,
  };
  chain.limits = [...(chain.max_delay_s === null ? [] : [mean]), ...chain.tail];
  for (const limit of chain.limits) {
    limit.used = (bounded(data.kind === "plan" ? limit.predicted_s : limit.estimate_s) ?? Infinity) / limit.limit_s;
  }
  chain.tightest = chain.limits.reduce((most, limit) => (limit.used > most.used ? limit : most), chain.limits[0]);
  chain.routes = (chain.hops ?? []).flat().filter((route) => route.share > 0);
  const hosts = (chain.instances ?? []).map((each) => data.instances[each].node);
  chain.stops = [chain.source, ...hosts, chain.target].filter((node) => node !== undefined);
});

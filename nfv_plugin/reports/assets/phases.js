"use strict";

// Runs first. The page's other scripts draw one stage, so this puts the stage that the address names in place.

const asked = () => new URLSearchParams(location.hash.slice(1));
const shownStage = asked().get("phase");
{
  const template = document.getElementById(`stage-${shownStage}`);
  if (template) document.getElementById("stage").replaceChildren(template.content);
  for (const cell of document.querySelectorAll(`#phases [data-stage="${template ? +shownStage : 0}"]`)) {
    cell.classList.add("shown");
  }
}

function followAddress() {
  if (asked().get("phase") !== shownStage) return location.reload();
  const chain = data.chains.find((each) => each.name === asked().get("chain"));
  if (chain) choose(chain);
}

function drawOutage() {
  for (const place of data.down) {
    const points = place.nodes.map((node) => data.nodes[node].at);
    const line = { class: place.nodes.length > 1 ? "down" : "down spot", points: [...points, points.at(-1)].join(" ") };
    map.faults.before(svg("polyline", line, svg("title", {}, `${place.name} is down`)));
  }
  if (data.down.length) byId("map-note").before(html("span", {}, html("i", { class: "key down" }), "down"));
}

addEventListener("hashchange", followAddress);
addEventListener("DOMContentLoaded", () => {
  drawOutage();
  followAddress();
});

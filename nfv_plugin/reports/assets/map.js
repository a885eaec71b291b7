// The network. Lines scale with the view; nodes and their labels keep their size on the screen.

const LOAD_COLOURS = ["#4ba3c7", "#e9b02e", "#d92c3c"];
const MOST_LABELS = 70;

function loadColour(load) {
  if (load === 0) return "var(--idle)";
  const position = Math.min(load, 0.9999) * 2;
  const [from, to] = LOAD_COLOURS.slice(Math.floor(position));
  return `color-mix(in srgb, ${to} ${Math.round((position % 1) * 100)}%, ${from})`;
}

function drawLink(link) {
  const [a, b] = link.ends.map((end) => data.nodes[end]);
  const load = Math.max(...link.loads);
  const title = [
    `${a.name} → ${b.name}: ${percent(link.loads[0])} load`,
    `${b.name} → ${a.name}: ${percent(link.loads[1])} load`,
    `propagation: ${time(link.delay_s)}`,
  ];
  const style = `stroke: ${loadColour(load)}; stroke-width: ${load ? 1.8 + 2.5 * Math.min(load, 1) : 1}`;
  const [[x1, y1], [x2, y2]] = [a.at, b.at];
  return svg("line", { x1, y1, x2, y2, style }, svg("title", {}, title.join("\n")));
}

function drawNode(node) {
  const hosted = node.instances ?? [];
  const title = [node.name, ...hosted.map((each) => `${each.id}: ${percent(each.load)} load`)];
  if (hosted.length) title.push(`hypervisor: ${percent(node.load)} load`);
  const classes = ["node", hosted.length ? "host" : "", data.map.geographic && !node.located ? "guessed" : ""];
  node.circle = svg("circle");
  node.count = svg("text", { class: "count", y: 3.5 }, hosted.length && String(hosted.length));
  node.label = svg("text", { class: "label", y: 4 }, shorten(node.name, 22));
  node.ring = svg("circle", { class: "ring", r: 14 });
  const parts = [svg("title", {}, title.join("\n")), node.ring, node.circle, node.count, node.label];
  node.element = svg("g", { class: classes.join(" ") }, parts);
  return node.element;
}

class NetworkMap {
  constructor(element, onNode) {
    this.element = element;
    element.classList.toggle("schematic", !data.map.geographic);
    this.routes = svg("g");
    const land = svg("path", { class: "land", d: data.map.land });
    this.faults = svg("g");
    this.scene = svg("g", {}, land, this.routes, data.links.map(drawLink), this.faults);
    fill(element, {}, [this.scene, data.nodes.map(drawNode)]);
    for (const node of data.nodes) node.element.addEventListener("click", () => onNode(node));
    this.stops = [];
    this.listen();
    this.fitAll();
  }

  listen() {
    this.element.addEventListener("pointermove", (event) => {
      if (event.buttons !== 1) return;
      this.centre = [event.movementX, event.movementY].map((move, axis) => this.centre[axis] - move / this.scale);
      this.draw();
    });
    this.element.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      this.zoomBy(event.deltaY < 0 ? 1.15 : 1 / 1.15);
    });
    new ResizeObserver(() => this.draw()).observe(this.element);
  }

  fitAll() {
    this.centre = data.map.size.map((side) => side / 2);
    this.zoom = 1;
    this.draw();
  }

  fitChain() {
    if (!this.visited?.length) return;
    const ranges = [0, 1].map((axis) => this.visited.map((node) => data.nodes[node].at[axis]));
    const spans = ranges.map((values) => Math.max(...values) - Math.min(...values));
    this.centre = ranges.map((values, axis) => Math.min(...values) + spans[axis] / 2);
    this.zoom = Math.max(1, Math.min(8, ...spans.map((span, axis) => (0.7 * data.map.size[axis]) / span)));
    this.draw();
  }

  zoomBy(factor) {
    this.zoom = Math.min(60, Math.max(1, this.zoom * factor));
    this.draw();
  }

  show(chain) {
    const lines = chain.routes.filter((route) => route.path.length > 1).map((route) => {
      const points = route.path.map((node) => data.nodes[node].at).join(" ");
      return svg("polyline", { class: "route", points, "stroke-width": 5 + 4 * route.share });
    });
    this.routes.replaceChildren(...lines);
    for (const node of this.stops) data.nodes[node].element.classList.remove("stop");
    this.stops = chain.stops;
    this.visited = [...chain.stops, ...chain.routes.flatMap((route) => route.path)];
    for (const node of this.stops) {
      data.nodes[node].element.classList.add("stop");
      this.element.append(data.nodes[node].element);
    }
    this.showCulprits(chain.culprits ?? []);
    this.draw();
  }

  showCulprits(culprits) {
    const label = (culprit) => `${culprit.kind} ${culprit.name}`;
    const lines = culprits.filter((each) => each.kind === "link").map((link) => {
      const points = link.nodes.map((node) => data.nodes[node].at).join(" ");
      return svg("polyline", { class: "fault", points }, svg("title", {}, label(link)));
    });
    this.faults.replaceChildren(...lines);
    const hosts = culprits.filter((each) => each.kind !== "link").flatMap((each) => each.nodes);
    data.nodes.forEach((node, index) => node.element.classList.toggle("fault", hosts.includes(index)));
    byId("map-culprits").hidden = !culprits.length;
    byId("map-culprits").lastChild.textContent = `at fault: ${culprits.map(label).join(", ")}`;
  }

  draw() {
    const { width, height } = this.element.getBoundingClientRect();
    this.scale = this.zoom * Math.min(width / data.map.size[0], height / data.map.size[1]);
    const shift = [width, height].map((side, axis) => side / 2 - this.centre[axis] * this.scale);
    this.scene.setAttribute("transform", `translate(${shift}) scale(${this.scale})`);
    const crowded = data.nodes.length > 70 * this.scale ** 2 + 10;
    data.nodes.forEach((node, index) => {
      const large = node.instances && (!crowded || this.stops.includes(index));
      node.screen = node.at.map((value, axis) => value * this.scale + shift[axis]);
      node.radius = large ? 8.5 : this.stops.includes(index) ? 5 : crowded ? 2.8 : 3.5;
      node.element.setAttribute("transform", `translate(${node.screen})`);
      node.circle.setAttribute("r", node.radius);
      node.count.style.display = large ? "" : "none";
      node.label.style.display = "none";
    });
    this.placeLabels(width, height, crowded);
  }

  // The chosen chain's stops are labelled first, then hosts, then the rest, while there is room.
  placeLabels(width, height, crowded) {
    const inView = ({ screen: [x, y] }) => x > 0 && x < width && y > 0 && y < height;
    const stops = new Set(this.stops.map((index) => data.nodes[index]));
    const others = crowded ? [] : data.nodes.filter((node) => !stops.has(node));
    const nodes = [...stops, ...others.sort((a, b) => b.radius - a.radius)].filter(inView).slice(0, MOST_LABELS);
    const taken = nodes.map(({ screen: [x, y], radius: r }) => [x - r, y - r, x + r, y + r]);
    const free = ([left, top, right, bottom]) =>
      left > 0 && right < width && !taken.some((t) => left < t[2] && right > t[0] && top < t[3] && bottom > t[1]);
    for (const node of nodes) {
      const [[x, y], gap, length] = [node.screen, node.radius + 3, node.label.textContent.length * 6.4];
      const places = [[gap, 0], [-gap - length, 0], [-length / 2, -gap - 5], [-length / 2, gap + 5]];
      const box = ([dx, dy]) => [x + dx, y + dy - 6, x + dx + length, y + dy + 6];
      const place = places.find((each) => free(box(each))) ?? (!crowded && stops.has(node) && places[0]);
      if (!place) continue;
      taken.push(box(place));
      const [anchor, along] = [["start", 0], ["end", 1], ["middle", 0.5]][Math.min(places.indexOf(place), 2)];
      fill(node.label, { x: place[0] + along * length, y: place[1] + 4, "text-anchor": anchor }, []);
      node.label.style.display = "";
    }
  }
}

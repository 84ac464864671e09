// Each chart is drawn at its container's size, so its text stays readable on a phone.

import { count, percent, price, short, signed, svg } from "./dom.js";

const scale = (from, to, start, end) => (value) => start + ((value - from) / (to - from || 1)) * (end - start);
const points = (xs, ys) => xs.map((x, index) => `${x},${ys[index]}`).join(" ");
const label = (x, y, anchor, text) => svg("text", { x, y, "text-anchor": anchor }, text);

function roundStep(span, ticks) {
  const rough = (span || 1) / ticks;
  const power = 10 ** Math.floor(Math.log10(rough));
  return power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough);
}

function canvas(container, description) {
  const { clientWidth: width, clientHeight: height } = container;
  const root = svg("svg", { width, height, role: "img", "aria-label": description });
  container.replaceChildren(root);
  return { root, width, height };
}

function frame(container, description, { low = 0, high, ticks = 4, left = 40, format = short }) {
  const { root, width, height } = canvas(container, description);
  const step = roundStep(high - low, ticks);
  const first = Math.floor(low / step);
  const last = Math.max(Math.ceil(high / step), first + 1);
  const y = scale(first * step, last * step, height - 18, 8);
  for (let tick = first; tick <= last; tick += 1) {
    const at = y(tick * step);
    root.append(svg("line", { class: "rule", x1: left, x2: width, y1: at, y2: at }));
    root.append(label(left - 6, at + 4, "end", format(tick * step)));
  }
  return { root, y, left, right: width, floor: height - 18, caption: height - 3 };
}

export function drawTimeline(container, timeline) {
  const [times, , revenue, profit] = [0, 1, 2, 3].map((field) => timeline.map((point) => point[field]));
  const range = { low: Math.min(0, ...profit), high: Math.max(...revenue, 1) };
  const { root, y, left, right, caption } = frame(container, "Cumulative revenue and profit over time", range);
  const xs = times.map(scale(times[0], times.at(-1), left, right));
  const spansDays = times.at(-1) - times[0] > 86_400_000;
  const when = (time) => new Date(time)[spansDays ? "toLocaleDateString" : "toLocaleTimeString"]();
  root.append(
    svg("polygon", { class: "band", points: `${left},${y(0)} ${points(xs, revenue.map(y))} ${xs.at(-1)},${y(0)}` }),
    svg("polyline", { class: "line second", points: points(xs, profit.map(y)) }),
    svg("polyline", { class: "line", points: points(xs, revenue.map(y)) }),
    label(left, caption, "start", when(times[0])),
    label(right, caption, "end", when(times.at(-1))),
  );
}

export function drawBins(container, bins) {
  const range = { high: Math.max(...bins.map((bin) => bin.observations), 4) };
  const { root, y, left, right, floor, caption } = frame(container, "Outcomes in each bin", range);
  const slot = (right - left) / Math.max(bins.length, 8);
  const labelEvery = Math.ceil(26 / slot);
  bins.forEach(({ bin, observations }, index) => {
    const [x, top] = [left + index * slot, y(observations)];
    const title = svg("title", {}, `bin ${bin}: ${count(observations)}`);
    root.append(svg("rect", { class: "solid", x: x + 1, y: top, width: slot - 2, height: floor - top }, title));
    if (index % labelEvery === 0) root.append(label(x + slot / 2, caption, "middle", bin));
  });
}

export function drawDemand(container, item, highestChance) {
  const { prices, chance, lower, upper } = item.curve;
  const range = { high: highestChance, ticks: 3, left: 34, format: percent };
  const { root, y, left, right, floor, caption } = frame(container, "Chance of a sale against price", range);
  const x = scale(prices[0], prices.at(-1), left, right);
  const xs = prices.map(x);
  const after = Math.max(1, prices.findIndex((each) => each >= item.price));
  const chanceAt = scale(prices[after - 1], prices[after], chance[after - 1], chance[after]);
  const band = `${points(xs, upper.map(y))} ${points(xs.toReversed(), lower.map(y).toReversed())}`;
  root.append(
    svg("polygon", { class: "band", points: band }),
    svg("line", { class: "mark", x1: x(item.list_price), x2: x(item.list_price), y1: 8, y2: floor }),
    svg("polyline", { class: "line", points: points(xs, chance.map(y)) }),
    svg("circle", { class: "solid", cx: x(item.price), cy: y(chanceAt(item.price)), r: 4.5 }),
    label(left, caption, "start", price(+prices[0].toFixed(4))),
    label(right, caption, "end", price(+prices.at(-1).toFixed(4))),
  );
}

export function drawInterval(container, { low, high, estimate }) {
  const { root, width } = canvas(container, "The uplift's confidence interval");
  const x = scale(Math.min(low, 0), Math.max(high, 0), 8, width - 8);
  root.setAttribute("height", 56);
  root.append(
    svg("line", { class: "rule", x1: 0, x2: width, y1: 26, y2: 26 }),
    svg("line", { class: "mark", x1: x(0), x2: x(0), y1: 14, y2: 38 }),
    svg("rect", { class: "band", x: x(low), y: 18, width: x(high) - x(low), height: 16, rx: 4 }),
    svg("circle", { class: "solid", cx: x(estimate), cy: 26, r: 5 }),
    label(x(0), 10, "middle", "0"),
    label(Math.min(x(low), x(high) - 90), 50, "start", signed(low)),
    label(x(high), 50, "end", signed(high)),
  );
}

// Each chart is drawn at its container's size, so its text stays readable on a phone.

import { svg } from "./dom.js";
import { money, percent, short, signed } from "./format.js";

const DAY = 86_400_000;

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
  const root = svg("svg", { width, height, viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": description });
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

function timeLabels(first, last, left, right, y) {
  const when = (time) => new Date(time).toLocaleString("en-GB", last - first > DAY ? { dateStyle: "medium" } : { timeStyle: "medium" });
  return [label(left, y, "start", when(first)), label(right, y, "end", when(last))];
}

export function drawTimeline(container, timeline, hasProfit) {
  const [times, , revenue, profit] = [0, 1, 2, 3].map((field) => timeline.map((point) => point[field]));
  const range = { low: Math.min(0, ...profit), high: Math.max(...revenue, 1) };
  const { root, y, left, right, caption } = frame(container, "Cumulative revenue and profit over time", range);
  const xs = times.map(scale(times[0], times.at(-1), left, right));
  root.append(
    svg("polygon", { class: "band", points: `${left},${y(0)} ${points(xs, revenue.map(y))} ${xs.at(-1)},${y(0)}` }),
    ...(hasProfit ? [svg("polyline", { class: "line second", points: points(xs, profit.map(y)) })] : []),
    svg("polyline", { class: "line", points: points(xs, revenue.map(y)) }),
    ...timeLabels(times[0], times.at(-1), left, right, caption),
  );
}

export function drawDays(container, { from, to, days }) {
  const range = { low: Math.min(0, ...days.map((day) => day.profit)), high: Math.max(1, ...days.map((day) => day.revenue)) };
  const { root, y, left, right, caption } = frame(container, "Revenue and profit on each day", range);
  const x = scale(Date.parse(from), Date.parse(to) + DAY, left, right);
  const slot = x(DAY) - x(0);
  const width = Math.max(Math.min(0.8 * slot, 60), 1);
  for (const { date, revenue, profit } of days) {
    const bar = (kind, value) =>
      svg("rect", { class: kind, x: x(Date.parse(date)) + (slot - width) / 2, y: Math.min(y(value), y(0)), width, height: Math.abs(y(0) - y(value)) });
    const title = svg("title", {}, `${date}: revenue ${money(revenue)}${profit === null ? "" : `, profit ${money(profit)}`}`);
    root.append(svg("g", {}, title, bar("solid", revenue), profit !== null && bar("solid second", profit)));
  }
  root.append(label(left, caption, "start", from), label(right, caption, "end", to));
}

export function drawPrices(container, { history, prices: [now] }, listPrice) {
  const changes = history.map(({ valid_from: time, prices: [change] }) => [Date.parse(time), change.price]);
  const steps = changes.filter(([, price]) => price !== null);
  if (!steps.length) steps.push([Date.now() - 30 * DAY, now.price]);
  const [first, last] = [steps[0][0], Math.max(Date.now(), steps.at(-1)[0] + 1)];
  const amounts = steps.map(([, price]) => price).concat(listPrice).sort((one, other) => one - other);
  const range = { low: 0.98 * amounts[0], high: 1.02 * amounts.at(-1), ticks: 3, left: 44, format: (value) => +value.toPrecision(5) };
  const { root, y, left, right, caption } = frame(container, "The posted price over time", range);
  const x = scale(first, last, left, right);
  const path = steps.map(([time, price]) => `H${x(time)}V${y(price)}`).join("");
  root.append(
    svg("line", { class: "mark", x1: left, x2: right, y1: y(listPrice), y2: y(listPrice) }),
    svg("path", { class: "line", d: `M${left},${y(steps[0][1])}${path}H${right}` }),
    ...timeLabels(first, last, left, right, caption),
  );
}

export function drawDemand(container, { prices, chance, lower, upper, best_price: best }, listPrice) {
  // A new shelf's interval is so wide that it would flatten the curve.
  const highest = Math.max(1e-4, Math.min(Math.max(...upper), 3 * Math.max(...chance)));
  const range = { high: highest, ticks: 3, left: 44, format: percent };
  const { root, y, left, right, floor, caption } = frame(container, "Chance of a sale against price", range);
  const x = scale(prices[0], prices.at(-1), left, right);
  const xs = prices.map(x);
  const after = Math.max(1, prices.findIndex((each) => each >= best));
  const chanceAt = scale(prices[after - 1], prices[after], chance[after - 1], chance[after]);
  const band = `${points(xs, upper.map((each) => Math.max(y(each), 8)))} ${points(xs.toReversed(), lower.map(y).toReversed())}`;
  root.append(
    svg("polygon", { class: "band", points: band }),
    svg("line", { class: "mark", x1: x(listPrice), x2: x(listPrice), y1: 8, y2: floor }),
    svg("polyline", { class: "line", points: points(xs, chance.map(y)) }),
    svg("circle", { class: "solid", cx: x(best), cy: y(chanceAt(best)), r: 4.5 }),
    label(left, caption, "start", money(prices[0])),
    label(right, caption, "end", money(prices.at(-1))),
  );
}

export function drawInterval(container, { low, high, estimate }, format = signed) {
  const { root, width } = canvas(container, "The uplift's confidence interval");
  const x = scale(Math.min(low, 0), Math.max(high, 0), 8, width - 8);
  root.append(
    svg("line", { class: "rule", x1: 0, x2: width, y1: 26, y2: 26 }),
    svg("line", { class: "mark", x1: x(0), x2: x(0), y1: 14, y2: 38 }),
    svg("rect", { class: "band", x: x(low), y: 18, width: x(high) - x(low), height: 16, rx: 4 }),
    svg("circle", { class: "solid", cx: x(estimate), cy: 26, r: 5 }),
    label(x(0), 10, "middle", "0"),
    label(Math.min(x(low), x(high) - 90), 50, "start", format(low)),
    label(x(high), 50, "end", format(high)),
  );
}

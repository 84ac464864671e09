import { drawBins, drawDemand, drawInterval, drawTimeline } from "./charts.js";
import { byId, count, figure, html, money, percent, price, signed, useCurrency } from "./dom.js";

const PRICING = { posted: "posted prices", per_customer: "prices by customer", per_decision: "prices by visit" };
const quiet = (text) => html("p", { class: "quiet" }, text);

function showTiles({ revenue, profit, refunded, decisions, purchases, no_purchases: noPurchases, pending }) {
  const closed = purchases + noPurchases;
  const tiles = {
    Revenue: money(revenue),
    Profit: money(profit),
    ...(refunded ? { Refunded: money(refunded) } : {}),
    Decisions: count(decisions),
    Purchases: count(purchases),
    Conversion: closed ? percent(purchases / closed) : "–",
    "Awaiting feedback": count(pending),
  };
  const tile = ([name, value]) =>
    html("div", { class: "card" }, html("div", { class: "quiet" }, name), html("div", { class: "big" }, value));
  byId("tiles").replaceChildren(...Object.entries(tiles).map(tile));
}

function showUplift(uplift, share) {
  const box = byId("uplift");
  if (!uplift) {
    const advice = "Set the shelf's holdout to compare Shelfwise with your own offer at list price.";
    box.replaceChildren(quiet(share ? "Waiting for outcomes from both groups." : advice));
    return;
  }
  const hasInterval = uplift.low !== null;
  const tone = !hasInterval ? "" : uplift.low > 0 ? "good" : uplift.high < 0 ? "bad" : "";
  const verdict = { good: "A gain", bad: "A loss", "": "Not yet settled" }[tone];
  const interval = html("div");
  box.replaceChildren(
    html("div", { class: `big ${tone}` }, signed(uplift.estimate)),
    quiet(`${uplift.measure} a visit: ${figure(uplift.treated_mean)} against ${figure(uplift.holdout_mean)}`),
    interval,
    quiet(
      hasInterval
        ? `${verdict}, by a 95% interval that holds however often you look. ${count(uplift.holdout_visits)} visits held out.`
        : `Too few ${uplift.randomised === "periods" ? "periods or " : ""}purchases so far for an interval.`,
    ),
  );
  if (hasInterval) drawInterval(interval, uplift);
}

function showItems(items) {
  const charts = items.map(() => html("div", { class: "chart" }));
  const card = (item, index) => {
    const state = item.offered ? "in the best offer" : item.available ? "" : "out of stock";
    return html(
      "article",
      { class: item.offered ? "item offered" : "item" },
      html("h3", { title: item.id }, item.id),
      html("p", {}, html("strong", {}, price(item.price)), html("span", { class: item.offered ? "good" : "quiet" }, state)),
      charts[index],
    );
  };
  byId("items").replaceChildren(...(items.length ? items.map(card) : [quiet("No item matches.")]));
  // One scale for all, so that the items can be compared by eye.
  const highestChance = Math.max(1e-4, ...items.flatMap((item) => item.curve.upper));
  items.forEach((item, index) => drawDemand(charts[index], item, highestChance));
}

function showWarnings(warnings) {
  const box = byId("warnings");
  box.hidden = !warnings.length;
  // A screen reader announces every change of an alert.
  if (box.textContent !== warnings.join("")) box.replaceChildren(...warnings.map((text) => html("p", {}, text)));
}

export function showOverview({ settings, stats, timeline, bins, items }) {
  const holdout = settings.holdout ? ` · ${percent(settings.holdout)} held out` : "";
  const pricing = settings.paused ? "paused" : PRICING[settings.pricing];
  byId("summary").textContent = `${settings.mode} · ${settings.objective} · ${pricing} · up to ${settings.max_items} items${holdout}`;
  useCurrency(settings.currency);
  showWarnings(stats.warnings);
  showTiles(stats);
  drawTimeline(byId("timeline"), timeline);
  showUplift(stats.uplift, settings.holdout);
  drawBins(byId("bins"), bins);
  showItems(items);
}

export function showContextFields(context) {
  const field = ([name, kind]) => {
    const input = Array.isArray(kind)
      ? html("select", {}, ...["", ...kind].map((value) => html("option", { value }, value || "unknown")))
      : html("input", { type: "number", step: "any", min: kind.min, max: kind.max });
    input.dataset.name = name;
    return html("label", {}, name, input);
  };
  byId("context").replaceChildren(...Object.entries(context ?? {}).map(field));
}

export function showAnswer({ offers, expected_revenue: expected, bin, holdout }) {
  const row = (offer) => html("tr", {}, html("td", {}, offer.item_id), html("td", {}, price(offer.price)));
  byId("answer").replaceChildren(
    html("table", {}, ...offers.map(row)),
    quiet(offers.length ? `Expected revenue ${figure(expected)} · ${holdout ? "holdout" : `bin ${bin}`}` : "No item is eligible."),
  );
}

import { get } from "../api.js";
import { drawDays, drawInterval, drawTimeline } from "../charts.js";
import { card, html, labelled, problem, quiet, select, show } from "../dom.js";
import { change, count, figure, inPlainWords, money, percent, signed, some } from "../format.js";

const DAY = 86_400_000;
const SPANS = [["1", "Today"], ["7", "Last 7 days"], ["30", "Last 30 days"], ["90", "Last 90 days"], ["all", "All days"], ["own", "Chosen days"]];

// Revenue is never shown as profit, so items without a cost are left out of it.
const knownProfit = (shop) => shop.net_profit - shop.revenue_without_cost;

function profitTile(shop, hasCosts) {
  const { net_revenue: revenue, revenue_without_cost: uncosted } = shop;
  if (uncosted > 0 ? uncosted >= revenue : !hasCosts && !revenue) return ["Unknown", "The items have no costs."];
  return [money(knownProfit(shop)), uncosted > 0 ? `on the ${percent(1 - uncosted / revenue)} of revenue that has costs` : "after refunds"];
}

function tiles({ shop, decisions, purchases }, { settings, items_with_cost: withCost }) {
  const figures = {
    Revenue: [money(shop.net_revenue), `whole shop, after refunds${settings.tax_rate ? " and tax" : ""}`],
    Profit: profitTile(shop, withCost > 0),
    Orders: [count(shop.orders), `${some(shop.units, "unit")}, ${money(shop.refunded)} refunded`],
    "Through listings": [shop.listing_share === null ? "–" : percent(shop.listing_share), `${money(shop.listing_revenue)} of the revenue`],
    Visits: [count(decisions), "to this shelf"],
    Conversion: [decisions ? percent(purchases / decisions) : "–", some(purchases, "purchase")],
  };
  return Object.entries(figures).map(([name, [value, note]]) =>
    html("div", { class: "card" }, html("div", { class: "quiet" }, name), html("div", { class: "big" }, value), html("small", { class: "quiet" }, note)),
  );
}

const toneOf = ({ low, high }) => (low === null ? "" : low > 0 ? "good" : high < 0 ? "bad" : "");
const CONCLUSIONS = { good: "A gain", bad: "A loss", "": "No clear difference yet" };

function showPriceGain(box, { stats: { price_gain: gain, price_uplift: uplift, price_learning: learning }, settings }) {
  const state = quiet(inPlainWords(learning.summary));
  if (gain.estimate === null) return show(box, html("div", { class: "big" }, "Too early to tell"), state);
  const tone = toneOf(gain);
  const interval = html("div", { class: "interval" });
  const span = some(gain.periods, settings.price_period_seconds === 86_400 ? "day" : "period");
  const verdict = tone ? CONCLUSIONS[tone] : "Too early to tell whether that is a gain";
  show(
    box,
    html("div", { class: `big ${tone}` }, change(gain.estimate)),
    quiet(`${settings.objective} against list prices in the last ${span}, with the cost of tests`),
    interval,
    quiet(`${verdict}, by a 95% interval.`),
    uplift && quiet(`While categories were held out, the others gained ${change(uplift.estimate)} (${change(uplift.low)} to ${change(uplift.high)}).`),
    state,
  );
  drawInterval(interval, gain, change);
}

function showUplift(box, uplift, share) {
  if (!uplift) {
    const advice = "Hold out a share of visits under Settings, to compare Shelfwise with your own offer at list price.";
    return show(box, quiet(share ? "These days do not yet have outcomes from both sides." : advice));
  }
  const { estimate, low, treated_mean: treated, holdout_mean: heldOut } = uplift;
  const tone = toneOf(uplift);
  const interval = low !== null && html("div", { class: "interval" });
  show(
    box,
    html("div", { class: `big ${tone}` }, signed(estimate), heldOut > 0 && ` (${change(estimate / heldOut)})`),
    quiet(`${uplift.measure} a visit: ${figure(treated)} against ${figure(heldOut)}`),
    interval,
    quiet(
      low === null
        ? `Too few ${uplift.randomised === "periods" ? "periods or " : ""}purchases for an interval.`
        : `${CONCLUSIONS[tone]}, by a 95% interval. ${count(uplift.holdout_visits)} visits were held out.`,
    ),
  );
  if (interval) drawInterval(interval, uplift);
}

function funnel({ items, ladder: elimination, settings }) {
  const { levels } = elimination;
  const narrowing = levels.filter((level, index) => level.items_left < (levels[index - 1]?.items_left ?? elimination.items));
  const steps = [
    ["In the catalogue", items],
    ["Available", elimination.items],
    ...narrowing.slice(0, -1).slice(-3).map((level, index) => [`Left after comparison ${index + 1}`, level.items_left]),
    ["Can be shown", levels.at(-1)?.items_left ?? elimination.items],
  ];
  const step = ([name, value]) =>
    html("li", {}, name, html("strong", {}, count(value)), html("meter", { value, max: items, "aria-hidden": "true" }));
  const explanation =
    settings.mode === "supcb"
      ? "An item is left out of offers while others clearly earn more. It stays in your shop, and can be shown again."
      : "In this mode, every available item can be shown.";
  return [html("ol", { class: "funnel" }, steps.map(step)), quiet(explanation)];
}

export function overviewPage({ path, overview }) {
  const [totals, uplift, candidates] = [html("section", { id: "tiles", "aria-label": "Totals" }), html("div", { id: "uplift" }), html("div")];
  const [chart, chartTitle] = [html("div", { class: "chart" }), html("span")];
  const span = select(SPANS, "30", { onchange: () => refresh(overview) });
  const [first, last] = [0, 1].map(() => html("input", { type: "date", onchange: chooseDays }));
  const priceGain = html("div", { id: "price-gain" });
  const [ofPrices, ofListing] = [card("Gain from prices", priceGain), card("Uplift over the holdout", uplift)];
  let latest = 0;

  function chooseDays() {
    span.value = "own";
    refresh(overview);
  }

  function wantedDays() {
    const today = Date.parse(overview.today);
    if (span.value === "own") return { from: first.value, to: last.value };
    return span.value === "all" ? {} : { from: new Date(today - (span.value - 1) * DAY).toISOString().slice(0, 10) };
  }

  async function refresh(fresh) {
    const turn = ++latest;
    overview = fresh;
    show(candidates, funnel(overview));
    ofPrices.hidden = !overview.stats.price_learning;
    ofListing.hidden = !ofPrices.hidden && !overview.settings.holdout;
    if (!ofPrices.hidden) showPriceGain(priceGain, overview);
    const days = await get(`${path}/days`, wantedDays()).catch((error) => error);
    if (turn !== latest) return;
    if (days instanceof Error) return show(totals, problem(days));
    if (span.value !== "own") [first.value, last.value] = [days.from, days.to];
    show(totals, tiles(days.total, overview));
    showUplift(uplift, days.uplift, overview.settings.holdout);
    // A shelf's first day would be a single bar.
    const { timeline } = overview;
    const isNew = timeline.at(-1)[0] - timeline[0][0] < DAY && days.days.length === 1 && days.total.decisions >= timeline.at(-1)[1];
    const { shop } = days.total;
    const isTimeline = isNew && shop.orders <= days.total.purchases;
    const hasProfit = isTimeline ? overview.items_with_cost === overview.items : shop.revenue_without_cost < shop.net_revenue;
    chartTitle.textContent = isTimeline ? "So far" : "Each day";
    keys[1].hidden = !hasProfit;
    const bars = days.days.map(({ date, shop }) => ({ date, revenue: shop.net_revenue, profit: hasProfit ? knownProfit(shop) : null }));
    if (isTimeline) drawTimeline(chart, timeline, hasProfit);
    else drawDays(chart, { ...days, days: bars });
  }

  const keys = ["revenue", "profit"].map((name) => html("span", { class: `key ${name}` }, name));
  return {
    refresh,
    node: [
      ofPrices,
      html("div", { class: "toolbar" }, labelled(`Days, in ${overview.settings.timezone.replaceAll("_", " ")}`, span), labelled("From", first), labelled("To", last)),
      totals,
      html("div", { class: "row" }, card([chartTitle, keys], chart), ofListing, card("Items that can be shown", candidates)),
    ],
  };
}

// Each of a shelf's settings is a form field here. A field gives its input, and the settings that its value stands for.

import { html, labelled, select } from "./dom.js";

const rounded = (number) => +number.toPrecision(10);
const asPercent = (share) => (share == null ? "" : rounded(100 * share));
export const asShare = (input) => (input.value === "" ? null : rounded(input.valueAsNumber / 100));
const numberInput = (value, limits) => html("input", { type: "number", step: "any", value, ...limits });

// A value that was set through the API may be missing from the choices, and must be kept.
function choice(name, label, options, hint) {
  return (settings) => {
    const all = options.some(([value]) => value === settings[name]) ? options : [...options, [settings[name], `${settings[name]}`]];
    const input = select(all.map(([, text], index) => [`${index}`, text]), all.findIndex(([value]) => value === settings[name]));
    return { node: labelled(label, input, hint), value: () => ({ [name]: all[input.value][0] }) };
  };
}

function number(name, label, limits, hint) {
  return (settings) => {
    const input = numberInput(settings[name], { required: true, ...limits });
    return { node: labelled(label, input, hint), value: () => ({ [name]: input.valueAsNumber }) };
  };
}

function share(name, label, limits, hint, whenBlank = null) {
  return (settings) => {
    const input = numberInput(asPercent(settings[name]), limits);
    return { node: labelled(label, input, hint), value: () => ({ [name]: asShare(input) ?? whenBlank }) };
  };
}

export function priceRange({ price_range: range }) {
  const down = numberInput(asPercent(range && 1 - range.min), { min: 0, max: 100 });
  const up = numberInput(asPercent(range && range.max - 1), { min: 0, max: 900 });
  const shares = () => ({ min: rounded(1 - asShare(down)), max: rounded(1 + asShare(up)) });
  return {
    node: [labelled("Lowest price, % below list", down), labelled("Highest price, % above list", up)],
    value: () => ({ price_range: down.value || up.value ? shares() : null }),
  };
}

export function ending(settings) {
  const grids = [
    ["Any", 0, null],
    [".99", 0.99, null],
    [".95", 0.95, null],
    ["9 cents: .49, .59, .69", 0.09, null],
    ["Whole amounts", 0, 1],
    ["9: 19, 29, 39", 9, null],
  ];
  const isPresent = ([, end, step]) => end === settings.price_ending && step === settings.price_step;
  if (!grids.some(isPresent)) grids.push(["As it is set", settings.price_ending, settings.price_step]);
  const input = select(grids.map(([text], index) => [`${index}`, text]), grids.findIndex(isPresent));
  return {
    node: labelled("Prices end in", input),
    value: () => ({ price_ending: grids[input.value][1], price_step: grids[input.value][2] }),
  };
}

function currency(settings) {
  const input = html("input", { value: settings.currency, pattern: "[A-Za-z]{3}", placeholder: "USD, EUR…" });
  return { node: labelled("Currency", input), value: () => ({ currency: input.value.toUpperCase() || null }) };
}

// On a new shelf `tax_rate` is undefined, and the question must be answered.
function tax({ tax_rate: rate }) {
  const answers = [["", "Choose…"], ["yes", "Yes, as with VAT"], ["no", "No, or there is none"]];
  const included = select(answers.slice(rate === undefined ? 0 : 1), rate === undefined ? "" : rate ? "yes" : "no", { required: true, onchange: update });
  const input = numberInput(asPercent(rate || null), { min: 0.01, max: 100, required: true });
  const rateField = labelled("Tax rate, %", input, "Revenue, profit and margins are without it.");
  function update() {
    input.disabled = rateField.hidden = included.value !== "yes";
  }
  update();
  return { node: [labelled("Do your prices include tax?", included), rateField], value: () => ({ tax_rate: input.disabled ? 0 : asShare(input) }) };
}

// A shop's export names an item's tax class, but not its rate.
function taxClasses({ tax_classes: rates = {}, class_names: names = [] }) {
  const inputs = [...new Set([...Object.keys(rates), ...names])].map((name) => [name, numberInput(asPercent(Object.hasOwn(rates, name) ? rates[name] : null), { min: 0, max: 100 })]);
  return {
    node: inputs.map(([name, input]) => labelled(`Tax rate of “${name}”, %`, input, "Blank: the usual rate.")),
    value: () => ({ tax_classes: Object.fromEntries(inputs.filter(([, input]) => input.value !== "").map(([name, input]) => [name, asShare(input)])) }),
  };
}

function timezone(settings) {
  const names = [...new Set([settings.timezone, "UTC", ...Intl.supportedValuesOf("timeZone")])];
  const input = select(names.map((name) => [name, name.replaceAll("_", " ")]), settings.timezone);
  return { node: labelled("Time zone", input, "Days, price changes and sales follow it."), value: () => ({ timezone: input.value }) };
}

function objective(settings) {
  const warning = html("p", { class: "warning", role: "status" }, "Revenue ignores what goods cost. It usually takes prices to the bottom of their ranges, and profit can fall.");
  const update = () => (warning.hidden = input.value !== "revenue");
  const input = select({ profit: "Profit", revenue: "Revenue" }, settings.objective, { onchange: update });
  update();
  return { node: html("div", {}, labelled("Aim for", input), warning), value: () => ({ objective: input.value }) };
}

const offerSize = number("max_items", "Items in an offer", { min: 1, max: 100, step: 1 });

const pricing = choice(
  "pricing",
  "Who pays what",
  [["posted", "One price for everyone"], ["per_customer", "A price for each customer"], ["per_decision", "A new price at each visit"]],
  "Different prices for different people may carry legal duties.",
);
const scope = choice("price_scope", "Prices are chosen for", [["shop", "The whole shop"], ["listing", "This listing alone"]], "The whole shop needs all of its orders.");

export const categoryHoldout = choice(
  "category_holdout",
  "Hold categories out",
  [[0, "No"], [0.5, "Yes, on half of the categories"], [0.25, "Yes, on a quarter (slower)"]],
  "Categories take turns at list price, four weeks at a time. The gain is then known better, but is smaller.",
);

export const SET_BY_A_CONNECTED_SHOP = [currency, tax, taxClasses, timezone, pricing, scope];

// A placement takes all else from its source.
export const PLACEMENT_FIELDS = [objective, offerSize];

export const PRICE_FIELDS = [
  priceRange,
  ending,
  currency,
  tax,
  taxClasses,
  timezone,
  pricing,
  choice(
    "price_period_seconds",
    "Length of a price period",
    [[3600, "An hour"], [21_600, "6 hours"], [86_400, "A day"], [604_800, "A week"]],
    "Aim for 50 orders or more in one.",
  ),
  choice("price_hold_periods", "A new price stays for", [[null, "As usual: up to a week in a shop"], [1, "1 period"], [7, "7 periods"], [14, "14 periods"], [28, "28 periods"]]),
  share("max_price_change", "Largest change at a time, %", { min: 0.01, max: 100 }, "Blank: no limit."),
  share("min_margin", "Least margin over cost, %", { min: 0 }, "0 never sells at a loss. Blank: no floor."),
  choice("price_approval", "Each new price list", [["automatic", "Applies by itself"], ["manual", "Waits for my approval"], ["propose_only", "Is only proposed"]], "You can read it first, under Prices."),
  categoryHoldout,
  ...PLACEMENT_FIELDS,
];

// The set-up chooses these by itself, or asks in other words.
export const SHOP_FIELDS = [
  share("assumed_margin", "Margin of items without a cost, %", { min: 1, max: 100 }, "Blank: they keep their list prices."),
  scope,
  choice("price_by_group", "Variants of a product", [[true, "Move together"], [false, "Move separately"]]),
  share("price_test_budget", "Most that tests may cost, %", { min: 0, max: 5 }, "Of the earnings of 60 periods. 0 runs no tests.", 0),
];

export const learningFields = (modes) => [
  choice("mode", "Mode", Object.entries(modes)),
  share("holdout", "Held out, %", { min: 0, max: 100 }, "Your own offer at list price, to measure this listing's uplift.", 0),
  number("feedback_wait_seconds", "Seconds to wait for an order", { min: 1 }, "Then a visit counts as no sale."),
  number("max_per_group", "Variants of a product in an offer", { min: 1, max: 100, step: 1 }),
  number("refund_window_days", "Days to take refunds", { min: 0, max: 366 }),
];

export function settingsFields(kinds, settings) {
  const fields = kinds.map((kind) => kind(settings));
  return {
    node: html("div", { class: "fields" }, fields.map((field) => field.node)),
    value: () => Object.assign({}, ...fields.map((field) => field.value())),
  };
}

export const changedFrom = (before, after) =>
  Object.fromEntries(Object.entries(after).filter(([name, value]) => JSON.stringify(value) !== JSON.stringify(before[name])));

// Each of a shelf's settings is a form field here. A field gives its input, and the settings that its value stands for.

import { html, labelled, select } from "./dom.js";

const rounded = (number) => +number.toPrecision(10);
const asPercent = (share) => (share == null ? "" : rounded(100 * share));
const asShare = (input) => (input.value === "" ? null : rounded(input.valueAsNumber / 100));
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

function priceRange({ price_range: range }) {
  const down = numberInput(asPercent(range && 1 - range.min), { min: 0, max: 100 });
  const up = numberInput(asPercent(range && range.max - 1), { min: 0, max: 900 });
  const shares = () => ({ min: rounded(1 - asShare(down)), max: rounded(1 + asShare(up)) });
  return {
    node: [labelled("Lowest price, % below list", down), labelled("Highest price, % above list", up)],
    value: () => ({ price_range: down.value || up.value ? shares() : null }),
  };
}

function ending(settings) {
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

export const PRICE_FIELDS = [
  priceRange,
  ending,
  currency,
  choice(
    "pricing",
    "Who pays what",
    [["posted", "One price for everyone"], ["per_customer", "A price for each customer"], ["per_decision", "A new price at each visit"]],
    "Different prices for different people may carry legal duties.",
  ),
  choice(
    "price_period_seconds",
    "Prices change",
    [[3600, "Every hour"], [21_600, "Every 6 hours"], [86_400, "Every day"], [604_800, "Every week"]],
    "Aim for 1,000 to 2,000 visits in between.",
  ),
  share("max_price_change", "Largest change at a time, %", { min: 0.01, max: 100 }, "Blank: no limit."),
  share("min_margin", "Least margin over cost, %", { min: 0 }, "0 never sells at a loss. Blank: no floor."),
  choice("objective", "Aim for", [["revenue", "Revenue"], ["profit", "Profit"]], "Profit needs every item's cost."),
  number("max_items", "Items in an offer", { min: 1, max: 100, step: 1 }),
];

export const learningFields = (modes) => [
  choice("mode", "Mode", Object.entries(modes)),
  share("holdout", "Held out, %", { min: 0, max: 100 }, "Your own offer at list price, to measure the uplift.", 0),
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

// These views show what a dry run says would change.

import { html, quiet, table } from "./dom.js";
import { change, count, figure, inPlainWords, price, range, some } from "./format.js";

export const nameOf = ({ id, title }) => [title ?? id, title && html("small", {}, id)];
export const warningsOf = (texts = []) => texts.map((text) => html("p", { class: "warning" }, inPlainWords(text)));

const priceOf = (state) => (state.price === null ? "set for each visit" : price(state.price));
const rangeOf = (state) => range(state.min_price, state.max_price);
const statusOf = (state) => (state.available ? (state.pinned ? "pinned" : "available") : "unavailable");

function fromTo(describe, before, after) {
  const [was, becomes] = [before, after].map((state) => state && describe(state));
  if (!was || !becomes || was === becomes) return becomes ?? was;
  return [html("span", { class: "quiet" }, was), " → ", html("strong", {}, becomes)];
}

function row({ before, after, ...item }) {
  const base = before ? before.price : after.list_price;
  const hasMoved = base && after?.price && after.price !== base;
  return [
    nameOf(item),
    [fromTo(priceOf, before, after), hasMoved && html("small", {}, before ? change(after.price / base - 1) : `list ${price(base)}`)],
    fromTo(rangeOf, before, after),
    after ? fromTo(statusOf, before, after) : html("strong", {}, "removed"),
  ];
}

export function changesView({ changes, warnings }) {
  const { items, added, removed, prices, ranges, on_sale: available, largest } = changes;
  const facts = [
    added && `${some(added, "item")} will be added.`,
    removed && `${some(removed, "item")} will be removed.`,
    prices ? `${some(prices, "price")} will change at once.` : available.before > 0 && "No posted price changes now.",
    ranges && `${some(ranges, "range")} will change.`,
    available.before !== available.after && `${count(available.after)} will be available.`,
  ];
  return [
    html("p", { class: "lead" }, facts.filter(Boolean).join(" ") || "No price changes."),
    warningsOf(warnings),
    items > 0 &&
      html(
        "div",
        { class: "scroll", tabindex: 0, role: "region", "aria-label": "Changes" },
        table(["Item", "Price", "Range", "Status"], largest.map(row)),
      ),
    items > largest.length && quiet(`These are the ${largest.length} largest of ${count(items)} changes.`),
  ];
}

export function modelView({ before, after }) {
  const offer = ({ offers }) => offers.map((each) => html("div", {}, `${each.title ?? each.item_id}: ${price(each.price)}`));
  const facts = {
    "Visits learned from": (side) => count(side.observations),
    "Price sensitivity": (side) => figure(side.price_sensitivity),
    "Best offer": offer,
  };
  return [
    table(["Model", "Now", "After"], Object.entries(facts).map(([name, of]) => [name, of(before), of(after)])),
    quiet("Posted prices follow the model from their next list on."),
  ];
}

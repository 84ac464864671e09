// This is the set-up's question about items that have no cost.

import { html, labelled } from "../dom.js";
import { asShare } from "../fields.js";
import { count, some } from "../format.js";

export function missingCosts({ items, with_cost: withCost }) {
  if (withCost === items) return { node: null, value: () => ({}), keepsListPrices: () => false };
  const margin = html("input", { type: "number", step: "any", min: 1, max: 100, required: true });
  const ways = {
    give: ["I will give costs", "Add a column of costs to the file, and drop it above again. If it has one, say above which it is."],
    assume: ["Assume a margin", "Prices may move, as if each of these items had the margin that you give."],
    keep: ["Keep their list prices, and only choose which items to show", "Their prices can move once you give costs or a margin."],
  };
  const radios = Object.fromEntries(Object.keys(ways).map((way) => [way, html("input", { type: "radio", name: "costs", required: true, onchange: update })]));
  const marginField = labelled("Gross margin, % of the price without tax", margin, "What is left of a price after the goods are paid for.");
  function update() {
    margin.disabled = marginField.hidden = !radios.assume.checked;
    radios.give.setCustomValidity(radios.give.checked ? "Drop the file with costs above, or choose another way." : "");
  }
  update();
  const lacking = withCost ? `${count(items - withCost)} of ${some(items, "item")} have no cost` : "The file has no costs";
  const legend = html("legend", {}, `${lacking}. Without a cost, Shelfwise cannot tell which price earns most.`);
  return {
    node: html("fieldset", {}, legend, Object.entries(ways).map(([way, [label, hint]]) => labelled(label, radios[way], hint)), marginField),
    value: () => ({ assumed_margin: radios.assume.checked ? asShare(margin) : null }),
    keepsListPrices: () => radios.keep.checked,
  };
}

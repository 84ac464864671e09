// This dialog shows one item's demand curve and price history, and a form that edits the item.

import { get } from "../api.js";
import { drawDemand, drawPrices } from "../charts.js";
import { confirmChange, openDialog, working } from "../dialogs.js";
import { actions, form, html, labelled, problem, quiet, show } from "../dom.js";
import { changedFrom } from "../fields.js";
import { price } from "../format.js";
import { kindBadge } from "./prices.js";

const LABELS = {
  price: "List price", min_price: "Lowest price", max_price: "Highest price", cost: "Cost", stock: "Stock",
  pinned: "Pinned", available: "Available",
};

const SET_BY_A_CONNECTED_SHOP = ["price", "stock", "available"];

function editor(item, curve, isConnected, save) {
  const placeholders = { min_price: curve.min_price, max_price: curve.max_price, stock: "not counted" };
  const input = (name) =>
    typeof item[name] === "boolean"
      ? html("input", { type: "checkbox", checked: item[name] })
      : html("input", { type: "number", min: 0, step: name === "stock" ? 1 : "any", value: item[name], placeholder: placeholders[name], required: name === "price" });
  const inputs = Object.keys(LABELS).map((name) => [name, input(name)]);
  for (const [name, each] of inputs) each.disabled = isConnected && SET_BY_A_CONNECTED_SHOP.includes(name);
  const valueOf = (each) => (each.type === "checkbox" ? each.checked : each.value === "" ? null : each.valueAsNumber);
  return form(
    () => save(changedFrom(item, Object.fromEntries(inputs.map(([name, each]) => [name, valueOf(each)])))),
    html("div", { class: "fields narrow" }, inputs.map(([name, each]) => labelled(LABELS[name], each))),
    quiet("A blank lowest or highest price follows the shelf's range. A pinned item is always shown.", isConnected && " The list price, the stock and the availability are changed in your shop."),
    actions(html("button", { class: "primary" }, "Review the change")),
  );
}

export async function openItem({ shelf, path, overview }, listed, onSaved) {
  const content = html("div", {}, working("Loading…").node);
  const dialog = openDialog(listed.title ?? listed.id, content);
  const query = { item_id: listed.id };

  async function save(changes) {
    const request = { method: "PATCH", path: `shelves/${overview.settings.catalog_from ?? shelf}/items`, body: { change: [{ id: listed.id, ...changes }] } };
    if (!(await confirmChange({ title: "Change this item?", verb: "Save", done: "The item was saved.", ...request }))) return;
    dialog.close();
    onSaved();
  }

  try {
    const { item, curve } = await get(`console/${shelf}/item`, query);
    const record = listed.posted_price !== null && (await get(`${path}/prices`, query));
    const [demand, history] = [0, 1].map(() => html("div", { class: "chart" }));
    const figure = (title, chart, caption) => html("section", {}, html("h3", {}, title), chart, quiet(caption));
    const posted = record && record.prices[0];
    const dot = posted ? `The dot is the posted price, ${price(posted.price)}` : `The dot is the estimated best price, ${price(curve.best_price)}`;
    show(
      content,
      posted?.reason && html("p", {}, kindBadge(posted.kind), " ", posted.reason),
      html(
        "div",
        { class: "pair" },
        figure("Chance of a sale, if shown alone in this listing", demand, `${dot}; the dashed line is list price. The band is a 95% interval.`),
        figure("Posted price", record && history, record ? `The lowest in 30 days is ${price(posted.lowest_price)}.` : "Each visit has its own price."),
      ),
      editor(item, curve, Boolean(overview.connection), save),
    );
    drawDemand(demand, posted ? { ...curve, best_price: posted.price } : curve, item.price);
    if (record) drawPrices(history, record, item.price);
  } catch (error) {
    show(content, problem(error));
  }
}

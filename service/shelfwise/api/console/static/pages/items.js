import { html, problem, quiet, show, table } from "../dom.js";
import { change, count, money, price } from "../format.js";
import { pagedList } from "../paging.js";
import { openItem } from "./item.js";

const SORTS = {
  Item: "title", "Price now": "posted_price", "Against list": "change", Shown: "shown", Sold: "shop_units",
  Profit: "shop_net_profit", Sensitivity: "sensitivity", Status: "eliminated",
};

function status({ available, stock, pinned, eliminated }) {
  if (!available) return html("span", { class: "badge" }, stock === 0 ? "sold out" : "unavailable");
  if (eliminated) return html("span", { class: "badge" }, "outperformed");
  return html("span", { class: "badge good" }, pinned ? "pinned" : "can be shown");
}

function row(item, open) {
  const twoDigits = (number) => number.toLocaleString("en", { maximumSignificantDigits: 2 });
  const margin = 1.96 * item.sensitivity_error;
  return [
    [html("button", { type: "button", class: "link", "data-id": item.id, onclick: open }, item.title ?? item.id), item.title && html("small", {}, item.id)],
    item.posted_price === null ? "for each visit" : html("strong", {}, price(item.posted_price)),
    [item.change === null ? "–" : change(item.change), html("small", {}, `list ${price(item.price)}`)],
    count(item.shown),
    [count(item.shop_units), item.shop_units !== item.sold && html("small", {}, `${count(item.sold)} from here`)],
    item.has_cost ? money(item.shop_net_profit) : ["no cost", html("small", {}, `revenue ${money(item.shop_net_revenue)}`)],
    [twoDigits(item.sensitivity), html("small", {}, `${twoDigits(item.sensitivity - margin)} to ${twoDigits(item.sensitivity + margin)}`)],
    [status(item), item.stock > 0 && html("small", {}, `${count(item.stock)} left`)],
  ];
}

export function itemsPage(context) {
  const list = html("div", { id: "items" });
  const { query, load, search, buttons, refresh } = pagedList(`${context.path}/items`, "items", { sort: "-shop_net_profit" }, showRows);

  function heading(name) {
    const field = SORTS[name];
    const order = { [field]: "ascending", [`-${field}`]: "descending" }[query.sort];
    const isDescendingNext = order ? order === "ascending" : !["title", "eliminated"].includes(field);
    const onclick = () => load({ sort: isDescendingNext ? `-${field}` : field, offset: 0 });
    return html("th", { scope: "col", "aria-sort": order }, html("button", { type: "button", class: "link", "data-sort": field, onclick }, name));
  }

  function showRows(found) {
    if (found instanceof Error) return show(list, problem(found));
    const rows = found.items.map((item) => row(item, () => openItem(context, item, () => load({}))));
    const focused = list.contains(document.activeElement) && JSON.stringify(document.activeElement.dataset);
    show(list, rows.length ? table(Object.keys(SORTS), rows, heading) : quiet("No item matches."));
    [...list.querySelectorAll("button")].find((each) => JSON.stringify(each.dataset) === focused)?.focus();
  }

  return {
    refresh: (_, isEdited) => refresh(isEdited, list.matches(":hover, :focus-within") || document.querySelector("dialog")),
    node: html(
      "section",
      { class: "card" },
      html("div", { class: "heading" }, search, buttons),
      list,
      quiet("Sales are those of the whole shop, and profit is after refunds. The higher an item's sensitivity, the more of this listing's sales a higher price costs; its 95% interval is under it. An outperformed item is left out of offers for now, because others clearly earn more."),
    ),
  };
}

// This page shows the next price list with its reasons, and lets the merchant approve it or hold items back.

import { call } from "../api.js";
import { nameOf } from "../changes.js";
import { actions, button, card, html, labelled, problem, quiet, show, table, toast } from "../dom.js";
import { change, inPlainWords, moment, price, some } from "../format.js";
import { pagedList } from "../paging.js";
import { eventsCard } from "./events.js";
import { rangesCard } from "./ranges.js";

const KINDS = { test: "test", estimate: "estimate", list_price: "list price", held: "held back" };

export const kindBadge = (kind) => html("span", { class: `badge ${kind}` }, KINDS[kind]);

function statusOf({ status, valid_from: starts }) {
  return {
    proposal: `This is only a proposal for ${moment(starts)}. To let lists apply, choose so under Shop or Settings.`,
    awaiting_approval: `This list starts on ${moment(starts)} if you approve it. Otherwise the present prices stay.`,
    preview: `This is a preview. The list for ${moment(starts)} is drawn again just before then, unless you approve this one.`,
    approved: `You have approved this list. It starts on ${moment(starts)}.`,
    scheduled: `This list starts on ${moment(starts)}.`,
  }[status];
}

function headline(list) {
  const tests = list.tests > 0 && `${some(list.tests, "price")} ${list.tests === 1 ? "is a test" : "are tests"}.`;
  return [
    html("p", { class: "lead" }, statusOf(list)),
    html("p", {}, [`${some(list.changes, "price")} ${list.status === "proposal" ? "would" : "will"} change.`, tests, list.summary].filter(Boolean).join(" ")),
    list.shop && quiet(inPlainWords(list.shop.summary)),
  ];
}

function nextListCard(path) {
  const { query, load, search, buttons, refresh } = pagedList(`${path}/prices/next`, "prices", { changed: true, sort: "gain" }, showList);
  const [summary, rows, result] = [html("div"), html("div", { id: "next-prices" }), html("div")];
  const approval = button("Approve", approve, "primary");
  // The choices outlive a page of rows, and a list that is drawn again.
  let [list, held, isTouched] = [null, new Set(), false];

  function labelApproval() {
    approval.textContent = held.size ? `Approve, and hold ${some(held.size, "item")} back` : "Approve the list";
    approval.disabled = list.status === "proposal" || (list.status === "approved" && !isTouched);
  }

  function row(item) {
    function onchange({ target }) {
      held[target.checked ? "add" : "delete"](item.item_id);
      isTouched = true;
      labelApproval();
    }
    const hold = html("input", { type: "checkbox", checked: held.has(item.item_id), "aria-label": `Hold back ${item.title ?? item.item_id}`, onchange });
    return [
      nameOf({ id: item.item_id, title: item.title }),
      [price(item.price), item.price !== item.list_price && html("small", {}, `list ${price(item.list_price)}`)],
      [html("strong", {}, price(item.next_price)), Boolean(item.change) && html("small", {}, change(item.change))],
      hold,
      [kindBadge(item.kind), " ", item.reason],
    ];
  }

  function showList(found) {
    if (found instanceof Error) return show(summary, problem(found));
    list = found;
    if (!isTouched) held = new Set(list.held);
    const none = query.q || !query.changed ? "No item matches." : "No price changes. Show all items to read why.";
    show(summary, headline(list));
    show(rows, list.prices.length ? table(["Item", "Now", "Next", "Hold back", "Reason"], list.prices.map(row)) : quiet(none));
    labelApproval();
  }

  async function approve() {
    show(result);
    try {
      await call("POST", `${path}/prices/next/approve`, { body: { list_id: list.list_id, hold: [...held] } });
      isTouched = false;
      toast("The list was approved.");
    } catch (error) {
      show(result, problem(error.status === 409 ? { message: "That list has been replaced, or is about to start. Nothing was approved. Review this one." } : error));
    }
    await load({});
  }

  approval.disabled = true;
  const showsAll = html("input", { type: "checkbox", onchange: () => load({ changed: !showsAll.checked, offset: 0 }) });
  const tools = html("div", { class: "heading" }, html("div", { class: "toolbar" }, search, labelled("Show all items", showsAll)), buttons);
  const node = card("The next price list", summary, actions(approval, quiet("An item that is held back keeps its present price.")), result, tools, rows);
  return {
    node,
    refresh: (isEdited) => refresh(isEdited, isTouched || node.matches(":hover, :focus-within")),
  };
}

export function pricesPage(context) {
  const { catalog_from: source, pricing } = context.overview.settings;
  if (source) return { node: card("Prices", quiet(`This placement has the prices of the shelf ${source}. Review them there.`)) };
  const list = pricing === "posted" && nextListCard(context.path);
  const others = [eventsCard(context), rangesCard(context)];
  return {
    node: [list ? list.node : card("The next price list", quiet("Only a shelf with one price for everyone has a list to review. See Settings.")), others.map((each) => each.node)],
    refresh(overview, isEdited) {
      if (list) list.refresh(isEdited);
      for (const each of others) each.refresh(overview);
    },
  };
}

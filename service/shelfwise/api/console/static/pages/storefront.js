// This page shows the ways for offers and prices to reach the shop: the WordPress plug-in, calls from its server, or a file.

import { call, download, get } from "../api.js";
import { actions, button, card, form, html, labelled, problem, quiet, select, show, table, toast } from "../dom.js";
import { figure, price } from "../format.js";

const PRICE_CALL = `
// A product page or a cart: the same prices, for any item.
export const pricesOf = (itemIds, customerId) =>
  shelfwise("prices", { shelf, item_ids: itemIds, customer_id: customerId });
`;

const snippet = (shelf, hasList) => `// Run this on your server. If a call fails, show your own offer.
const shelf = ${JSON.stringify(shelf)};

async function shelfwise(route, body) {
  const response = await fetch(${JSON.stringify(new URL(".", location).href)} + route, {
    method: "POST",
    headers: { Authorization: \`Bearer \${process.env.SHELFWISE_API_KEY}\` },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(1500),
  });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

// A listing: show its offers in order.
export const listing = (visitId, customerId) =>
  shelfwise("decide", { shelf, request_id: visitId, customer_id: customerId, fill: true });
${hasList ? PRICE_CALL : ""}
// Every order, whenever it changes: { order_id, customer_id, lines: [{ item_id, quantity, total }] },
// with any status and refunds. Totals are without tax or shipping.
export const ordered = (order) => shelfwise("orders", { shelf, ...order });
`;

function snippetCard(shelf, hasList) {
  const code = html("pre", { tabindex: 0, role: "region", "aria-label": "Storefront code" }, snippet(shelf, hasList));
  async function copy() {
    try {
      await navigator.clipboard.writeText(code.textContent);
      toast("The code was copied.");
    } catch {
      getSelection().selectAllChildren(code);
      toast("The code is selected: copy it with your keyboard."); // a page without HTTPS has no clipboard
    }
  }
  const about = quiet("Give this to whoever builds your shop. Shelfwise learns only from the visits and orders that it is told of.");
  return card("Connect your storefront", about, code, actions(button("Copy the code", copy, "primary"), html("a", { href: "docs" }, "API reference")));
}

function pluginCard(shelf) {
  const result = html("div");
  const save = () => download("plugins/woocommerce.zip", {}, "shelfwise.zip").catch((error) => show(result, problem(error)));
  const steps = [
    "In WordPress, open Plugins → Add Plugin → Upload Plugin. Upload the file, and activate it.",
    `Under Settings → Shelfwise, enter the address ${new URL(".", location).href}, the shelf ${shelf}, and this server's API key if it has one. The shop's server must be able to reach that address.`,
    "Add the block “Shelfwise products” or the shortcode [shelfwise] to a page, or let it choose the related products.",
  ];
  const about = quiet("With it, Shelfwise chooses which products a page shows, and learns from what is seen. Prices need no plug-in.");
  return card("The WordPress plug-in", about, html("ol", {}, steps.map((step) => html("li", {}, step))), actions(button("Download the plug-in", save, "primary")), result);
}

function downloadCard(shelf, path) {
  const result = html("div");
  async function save(format, force) {
    try {
      await download(`${path}/prices`, { format, force }, `${shelf}-prices${format === "csv" ? "" : `-${format}`}.csv`);
      show(result);
    } catch (error) {
      const { doubts } = error.problem;
      show(result, problem(doubts ? { message: doubts.join(" ") } : error), doubts && button("Download the other products' prices", () => save(format, true)));
    }
  }
  const formats = { shopify: "For Shopify", woocommerce: "For WooCommerce", csv: "As a spreadsheet" };
  return card(
    "Download the posted prices",
    quiet("Import the file with “overwrite” or “update existing products” ticked, whenever prices have changed. Back up your products first. If you have changed products or sales in the shop, upload a new export here before you download."),
    actions(Object.entries(formats).map(([format, label]) => button(label, () => save(format)))),
    result,
  );
}

function trialCard(shelf, path, context) {
  const input = (kind) =>
    Array.isArray(kind)
      ? select([["", "unknown"], ...kind.map((value) => [value, value])], "")
      : html("input", { type: "number", step: "any", min: kind.min, max: kind.max });
  const inputs = Object.entries(context ?? {}).map(([name, kind]) => [name, input(kind)]);
  const result = html("div", { id: "answer", "aria-live": "polite" });
  const titleOf = async (id) => (await get(`console/${shelf}/item`, { item_id: id })).item.title ?? id;

  async function decide() {
    const given = inputs.filter(([, each]) => each.value !== "");
    const body = { context: Object.fromEntries(given.map(([name, each]) => [name, each.type === "number" ? each.valueAsNumber : each.value])) };
    try {
      const { offers, expected_revenue: expected } = await call("POST", `${path}/preview`, { body });
      const rows = await Promise.all(offers.map(async (offer) => [await titleOf(offer.item_id), price(offer.price)]));
      show(result, rows.length ? [table(["Item", "Price"], rows), quiet(`Expected revenue: ${figure(expected)} a visit.`)] : quiet("No item can be offered."));
    } catch (error) {
      show(result, problem(error));
    }
  }
  const fields = html("div", { class: "fields narrow" }, inputs.map(([name, each]) => labelled(name, each)));
  return card("Try a visit", quiet("Nothing is recorded or learned."), form(decide, fields, actions(html("button", {}, "Show an offer"))), result);
}

export function storefrontPage({ shelf, path, overview: { settings, connection, has_price_list: hasList } }) {
  const trial = trialCard(shelf, path, settings.context);
  if (connection) return { node: html("div", { class: "pair" }, pluginCard(shelf), trial) };
  const others = html("div", { class: "stack" }, trial, settings.pricing === "posted" && downloadCard(shelf, path));
  return { node: html("div", { class: "pair" }, snippetCard(shelf, hasList), others) };
}

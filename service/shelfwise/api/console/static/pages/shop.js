// This page shows a shelf's connection to a shop, and lets the merchant choose whether prices are written to it.

import { call, get } from "../api.js";
import { warningsOf } from "../changes.js";
import { confirmChange, openDialog } from "../dialogs.js";
import { actions, button, card, form, html, labelled, problem, quiet, show, table, toast } from "../dom.js";
import { asShare, categoryHoldout, changedFrom, ending, priceRange, settingsFields } from "../fields.js";
import { count, inPlainWords, moment, percent, some } from "../format.js";
import { connectionForm } from "./connect.js";

const STATES = { importing: "importing", in_sync: "in sync", failing: "out of sync", disconnecting: "disconnecting" };
const MODES = {
  propose_only: ["Only propose prices", "Nothing is written. Any price that Shelfwise wrote goes back to yours."],
  manual: ["Write each list that I approve", "A list that you do not approve changes nothing."],
  automatic: ["Write every list", "Prices change by themselves, within your rules."],
};

function statusView({ connection, settings }) {
  const { state, progress, synced_at: synced, last_webhook_at: webhook, retry_at: retry } = connection;
  const facts = [
    ["Currency and time zone", `${settings.currency ?? "unknown"}, ${settings.timezone.replaceAll("_", " ")}`],
    ["Tax in prices", settings.tax_rate ? percent(settings.tax_rate) : "none"],
    ["Orders last read", synced ? moment(synced) : "not yet"],
    ["Last webhook", webhook ? moment(webhook) : connection.public_url ? "none yet" : "not in use"],
    ["Prices written by Shelfwise", count(connection.changed_prices)],
  ];
  const isWorking = progress && !connection.fault && state !== "disconnecting";
  return [
    html("p", {}, html("span", { class: `badge ${{ in_sync: "good", failing: "test" }[state] ?? ""}` }, STATES[state]), " ", connection.address),
    html("p", { class: "lead" }, connection.summary),
    isWorking && html("p", { class: "working" }, html("progress", { "aria-label": "Import", value: progress.total ? progress.done / progress.total : null })),
    retry && quiet(`The next attempt is on ${moment(retry)}.`),
    warningsOf(connection.problems),
    table(["Setting or event", "Value"], facts),
  ];
}

function disconnect(path, connection, reload) {
  const force = connection.state === "disconnecting";
  const explanation = force
    ? `${some(connection.changed_prices, "price")} that Shelfwise wrote will stay in the shop. To restore them later, connect again and choose to write lists.`
    : "Every price that Shelfwise wrote goes back to yours, and the key is then deleted. The shelf keeps its totals and what it has learned.";
  const result = html("div");
  const accept = button(force ? "Give up" : "Restore and disconnect", send, "primary");
  const dialog = openDialog(force ? "Give up restoring the prices?" : "Disconnect the shop?", html("p", {}, explanation), result, actions(accept, button("Cancel", () => dialog.close())));
  async function send() {
    try {
      await call("DELETE", `${path}/connection`, { query: { force } });
      dialog.close();
      reload();
    } catch (error) {
      show(result, problem(error));
    }
  }
}

function pricesCard(path, settings, reload) {
  const radios = Object.fromEntries(Object.keys(MODES).map((mode) => [mode, html("input", { type: "radio", name: "mode" })]));
  const rules = settingsFields([priceRange, ending, categoryHoldout], settings);
  const outlook = html("p", { class: "lead" });
  let [saved, drawnFor] = [rules.value(), null];
  async function review() {
    const mode = Object.keys(MODES).find((each) => radios[each].checked);
    const body = changedFrom(saved, { price_approval: mode, ...rules.value() });
    if (!Object.keys(body).length) return toast("Nothing has been changed.");
    const words = { title: body.price_approval ? `${MODES[mode][0]}?` : "Save these rules?", explanation: MODES[mode][1], verb: "Save", done: "The choice was saved." };
    if (!(await confirmChange({ ...words, method: "PATCH", path, body }))) return;
    Object.assign(saved, rules.value());
    reload();
  }
  // Drawing the next list finds out whether the shop has enough orders to learn from. The page Prices shows any error.
  function drawFor(present) {
    if (drawnFor === JSON.stringify(present)) return;
    drawnFor = JSON.stringify(present);
    get(`${path}/prices/next`, { limit: 0 }).then(reload, () => {});
  }
  const choices = Object.entries(MODES).map(([mode, [label, hint]]) => labelled(label, radios[mode], hint));
  const about = quiet("A price or a sale that you set in the shop always becomes the list price. Pause puts all of your own prices back.");
  return {
    node: card("Prices in your shop", outlook, about, form(review, html("fieldset", { "aria-label": "What is written" }, choices), rules.node, actions(html("button", { class: "primary" }, "Review the change")))),
    refresh({ settings: present, connection, items, warnings, stats: { price_learning: learning } }) {
      if (present.price_approval !== saved.price_approval) radios[(saved.price_approval = present.price_approval)].checked = true;
      if (items && !connection.progress) drawFor(present);
      outlook.hidden = Boolean(connection.progress) || warnings.includes(learning.summary);
      outlook.textContent = inPlainWords(learning.summary);
    },
  };
}

function costsCard(path, reload) {
  const margin = html("input", { type: "number", step: "any", min: 1, max: 100, required: true });
  const lacking = html("p", { class: "lead" });
  async function review() {
    const words = { title: "Assume this margin?", verb: "Save", done: "The margin was saved." };
    if (await confirmChange({ ...words, method: "PATCH", path, body: { assumed_margin: asShare(margin) } })) reload();
  }
  const ways = quiet("Enter costs in WooCommerce, once Cost of Goods Sold is on under Settings → Advanced → Features. Or assume a margin here. Or leave it, and Shelfwise only chooses which items to show.");
  const field = labelled("Gross margin, % of the price without tax", margin, "What is left of a price after the goods are paid for.");
  const node = card("Costs", lacking, ways, form(review, html("div", { class: "fields" }, field), actions(html("button", {}, "Assume this margin"))));
  return {
    node,
    refresh({ items, items_with_cost: withCost, settings }) {
      node.hidden = withCost === items || settings.assumed_margin !== null;
      lacking.textContent = `${count(items - withCost)} of ${some(items, "item")} have no cost, so they keep their list prices.`;
    },
  };
}

function connectedView({ shelf, path, overview, reload }) {
  const [title, status, result] = [html("span"), html("div", { id: "connection" }), html("div")];
  const [prices, costs] = [pricesCard(path, overview.settings, reload), costsCard(path, reload)];
  const sync = () => call("POST", `${path}/connection/sync`).then(() => toast("The shop is being read again."), (error) => show(result, problem(error)));
  const stop = button("", () => disconnect(path, overview.connection, reload));
  const newKey = connectionForm({ shelfName: () => shelf, connection: overview.connection, onConnected: () => toast("The key was saved.") });
  const keyBox = html("details", {}, html("summary", {}, "Change the key or the webhooks"), newKey);
  const next = card("Next", html("p", {}, "Check the other rules under ", html("a", { href: `#${shelf}/settings` }, "Settings"), ", and read the next list under ", html("a", { href: `#${shelf}/prices` }, "Prices"), ". To let Shelfwise choose what a page shows, get the plug-in under ", html("a", { href: `#${shelf}/storefront` }, "Storefront"), "."));
  return {
    node: html("div", { class: "pair" }, card(title, status, actions(button("Sync now", sync), stop), result, keyBox), html("div", { class: "stack" }, costs.node, prices.node, next)),
    refresh(fresh) {
      overview = fresh;
      const isEnding = fresh.connection.state === "disconnecting";
      title.textContent = fresh.connection.shop_name || "Your shop";
      stop.textContent = isEnding ? "Give up restoring…" : "Disconnect…";
      prices.node.hidden = isEnding;
      show(status, statusView(fresh));
      prices.refresh(fresh);
      costs.refresh(fresh);
    },
  };
}

function unconnectedView({ shelf, overview, reload }) {
  const source = overview.settings.catalog_from;
  if (source) return { node: card("Shop", quiet(`This placement has the items of the shelf ${source}. Connect a shop there.`)) };
  const connecting = connectionForm({ shelfName: () => shelf, replacesItems: overview.items > 0, onConnected: reload });
  return { node: card("Connect WooCommerce", html("p", { class: "lead" }, "No shop is connected."), connecting) };
}

export function shopPage(context) {
  const node = html("div");
  let [view, isConnected] = [null, null];
  function refresh(overview) {
    if (isConnected !== Boolean(overview.connection)) {
      isConnected = Boolean(overview.connection);
      view = (isConnected ? connectedView : unconnectedView)({ ...context, overview });
      show(node, view.node);
    }
    view.refresh?.(overview);
  }
  return { node, refresh };
}

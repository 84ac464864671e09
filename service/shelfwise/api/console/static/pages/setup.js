import { call, get } from "../api.js";
import { changesView } from "../changes.js";
import { working } from "../dialogs.js";
import { actions, button, card, form, html, labelled, problem, quiet, select, show, toast } from "../dom.js";
import { PRICE_FIELDS, settingsFields } from "../fields.js";
import { useCurrency } from "../format.js";
import { fileReader } from "../reading.js";
import { connectionForm } from "./connect.js";
import { missingCosts } from "./costs.js";

const NAME = "[A-Za-z0-9][\\w.\\-]{0,63}";
const SUGGESTED = {
  price_range: { min: 0.85, max: 1.15 },
  price_ending: 0,
  price_step: null,
  pricing: "posted",
  price_period_seconds: 86_400,
  price_hold_periods: null,
  max_price_change: 0.1,
  min_margin: 0,
  price_approval: "automatic",
  category_holdout: 0,
  objective: "profit",
  max_items: 4,
  timezone: Intl.DateTimeFormat().resolvedOptions().timeZone,
};
// Many customers order hours after they have looked. The manual's benchmarks compare waits.
const WAIT = { feedback_wait_seconds: 86_400 };

function unusedName(shelves) {
  const names = ["default", ...shelves.map((_, index) => `shelf-${index + 2}`)];
  return names.find((name) => !shelves.includes(name));
}

function placementCard(shelves, go) {
  const source = select(shelves.map((each) => [each, each]), shelves[0]);
  const name = html("input", { required: true, pattern: NAME });
  const size = html("input", { type: "number", value: 4, min: 1, max: 100, required: true });
  const result = html("div");
  async function create() {
    try {
      if ((await get("shelves")).shelves.includes(name.value)) throw new Error(`There is already a shelf called ${name.value}. Choose another name.`);
      const { settings } = await get(`console/${source.value}`);
      const { feedback_wait_seconds, catalog_from } = settings;
      const body = { catalog_from: catalog_from ?? source.value, max_items: size.valueAsNumber, feedback_wait_seconds };
      await call("PUT", `shelves/${name.value}`, { body });
      toast("The placement is live.");
      go(name.value, "storefront");
    } catch (error) {
      show(result, problem(error));
    }
  }
  const fields = html("div", { class: "fields" }, labelled("Shares the products of", source), labelled("Name of the placement", name), labelled("Tiles on the page", size));
  const about = quiet("For another place in the same shop, such as the cart. It shares the items, stock, prices and orders, and learns what to show there.");
  return card("Or add a placement", about, form(create, fields, actions(html("button", {}, "Add the placement"))), result);
}

// This page sets up a new shelf, or one that has no items yet.
export function setupPage({ shelf, shelves, overview, go }) {
  const own = shelf ?? unusedName(shelves);
  const name = html("input", { value: own, required: true, readonly: Boolean(shelf), pattern: NAME });
  const [rules, preview] = [html("div"), html("div")];
  const placement = !shelf && shelves.length > 0 && placementCard(shelves, go);
  const connecting = card(
    "Connect WooCommerce",
    html("p", {}, "Shelfwise reads your products and orders, and proposes prices. It writes none until you allow it."),
    connectionForm({ shelfName: unusedOrOwnName, onConnected: (created) => go(created, "shop") }),
  );
  const costsBox = html("div");
  let [fields, costs, version] = [null, null, 0];

  const reader = fileReader({
    kind: "catalog",
    label: "Drop your product export here, or choose it",
    target: () => ({
      method: "PUT",
      path: `shelves/${name.validity.valid ? name.value : own}/catalog`,
      query: { settings: JSON.stringify(shelf ? {} : { max_items: 1 }) },
    }),
    onRead(answer) {
      rules.hidden = !answer;
      if (placement) placement.hidden = Boolean(answer);
      connecting.hidden = Boolean(answer);
      clearPreview();
      if (answer && costs?.counts !== `${answer.with_cost}/${answer.items}`) {
        costs = { ...missingCosts(answer), counts: `${answer.with_cost}/${answer.items}` };
        show(costsBox, costs.node);
      }
      if (answer && !fields) showRules(answer);
    },
  });

  async function unusedOrOwnName() {
    if (!shelf && (await get("shelves")).shelves.includes(name.value)) {
      throw new Error(`There is already a shelf called ${name.value}. Choose another name.`);
    }
    return name.value;
  }

  function clearPreview() {
    version += 1;
    show(preview);
  }

  function showRules({ currency, tax_classes: classNames }) {
    fields = settingsFields(PRICE_FIELDS, { ...(overview?.settings ?? { ...SUGGESTED, currency }), class_names: classNames });
    fields.node.append(labelled("Name of this shelf", name, "Further places in the shop can share it."));
    const choices = form(showPreview, costsBox, fields.node, actions(html("button", { class: "primary" }, "Preview")));
    choices.oninput = clearPreview;
    show(rules, card("2. Your rules", choices));
  }

  async function send(settings, query, label) {
    const [turn, progress] = [version, working(label)];
    show(preview, card("3. Preview", progress.node));
    try {
      await unusedOrOwnName();
      const answer = await reader.send({ settings: JSON.stringify(settings), ...query }, progress.onProgress);
      return turn === version || !query.dry_run ? answer : null;
    } catch (error) {
      if (turn === version) show(preview, card("3. Preview", problem(error)));
      preview.scrollIntoView({ block: "nearest" });
      return null;
    }
  }

  function chosenSettings() {
    const chosen = { ...(shelf ? {} : WAIT), ...fields.value(), ...costs.value() };
    const isPosted = chosen.pricing === "posted";
    // Under another pricing, the scope "shop" only lets items without a cost keep their list prices.
    const scope = isPosted || (costs.keepsListPrices() && chosen.objective === "profit") ? "shop" : "listing";
    const ofLists = { price_scope: scope, price_by_group: chosen.pricing !== "per_decision" };
    return costs.keepsListPrices() && chosen.objective === "revenue" ? null : { ...chosen, ...ofLists };
  }

  async function showPreview() {
    const settings = chosenSettings();
    if (!settings) return show(preview, card("3. Preview", problem({ message: "Aiming for revenue moves the prices of items without a cost too. Aim for profit to keep them." })));
    const answer = await send(settings, { dry_run: true }, "Working out the prices…");
    if (!answer) return;
    useCurrency(settings.currency);
    const live = button("Go live", () => goLive(settings), "primary");
    const then = settings.pricing === "posted" ? "They move only as a small test, or once your orders support it." : "They then move within each range.";
    const outlook = quiet(`Prices start at your list prices, as near as the rules allow. ${then}`);
    show(preview, card("3. Preview", changesView(answer), outlook, actions(live)));
    live.focus();
  }

  async function goLive(settings) {
    const created = name.value;
    if (!(await send(settings, {}, "Going live…"))) return;
    toast("The shelf is live.");
    go(created, "storefront");
  }

  const formats = quiet("A product export from Shopify, WooCommerce, Magento or Squarespace, a Google or Meta feed, or any table of ids and prices.");
  return { node: [connecting, card("1. Your products, from a file", formats, reader.node), rules, preview, placement] };
}

import { confirmChange } from "../dialogs.js";
import { actions, card, form, html, quiet, toast } from "../dom.js";
import { PLACEMENT_FIELDS, PRICE_FIELDS, SET_BY_A_CONNECTED_SHOP, SHOP_FIELDS, changedFrom, learningFields, settingsFields } from "../fields.js";

export function settingsPage({ path, overview, reload }) {
  const source = overview.settings.catalog_from;
  const present = { ...overview.settings, class_names: overview.tax_classes };
  const own = [...PRICE_FIELDS, ...SHOP_FIELDS].filter((kind) => !(overview.connection && SET_BY_A_CONNECTED_SHOP.includes(kind)));
  const [prices, learning] = [source ? PLACEMENT_FIELDS : own, learningFields(overview.modes)].map((kinds) => settingsFields(kinds, present));
  const entered = () => ({ ...prices.value(), ...learning.value() });
  let saved = entered();

  // Only what was touched is sent, so that somebody else's change to the rest stands.
  async function review() {
    const body = changedFrom(saved, entered());
    if (!Object.keys(body).length) return toast("Nothing has been changed.");
    if (!(await confirmChange({ title: "Change the settings?", verb: "Save", done: "The settings were saved.", method: "PATCH", path, body }))) return;
    saved = { ...saved, ...body };
    reload();
  }

  const submit = actions(html("button", { class: "primary" }, "Review the changes"));
  return { node: form(review, html("div", { class: "stack" }, card("Prices", source && quiet(`Items, stock and prices are those of the shelf ${source}. Change them there.`), prices.node), card("Learning", learning.node), submit)) };
}

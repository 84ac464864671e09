import { confirmChange } from "../dialogs.js";
import { actions, card, form, html, toast } from "../dom.js";
import { PRICE_FIELDS, changedFrom, learningFields, settingsFields } from "../fields.js";

export function settingsPage({ path, overview, reload }) {
  const [prices, learning] = [PRICE_FIELDS, learningFields(overview.modes)].map((kinds) => settingsFields(kinds, overview.settings));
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
  return { node: form(review, html("div", { class: "stack" }, card("Prices", prices.node), card("Learning", learning.node), submit)) };
}

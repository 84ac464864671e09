// This card sets the price range of all items of a category, a brand or the like.

import { get } from "../api.js";
import { confirmChange } from "../dialogs.js";
import { actions, button, card, form, html, labelled, problem, quiet, select, show, table } from "../dom.js";
import { priceRange } from "../fields.js";
import { change, some } from "../format.js";

export const itemsOf = ({ where }) => Object.entries(where).map(([name, value]) => `${name}: ${value}`).join(", ");
export const choicesIn = (features) => features.flatMap(({ name, values }) => values.map(({ value, items }) => ({ where: { [name]: value }, items })));
export const choiceOptions = (choices) => choices.map((each, index) => [`${index}`, `${itemsOf(each)} (${some(each.items, "item")})`]);
const rangeOf = ({ min, max }) => (min === max ? "list price" : `${change(min - 1)} to ${change(max - 1)}`);

export function rangesCard({ shelf, path, overview, reload }) {
  const [rules, editor] = [html("div"), html("div")];
  let shown;

  // The rules are read again, so that one which somebody else has just added is kept.
  async function save(title, edit) {
    const present = (await get(`console/${shelf}`)).settings.price_ranges;
    if (await confirmChange({ title, verb: "Save", done: "The ranges were saved.", method: "PATCH", path, body: { price_ranges: edit(present) } })) reload();
  }

  const without = (rule) => (present) => present.filter((each) => itemsOf(each) !== itemsOf(rule));
  const fail = (error) => show(rules, problem(error));

  function showEditor({ features }) {
    const choices = choicesIn(features);
    if (!choices.length) return show(editor, quiet("The catalogue has no categories or brands."));
    const which = select(choiceOptions(choices), 0);
    const range = priceRange(overview.settings);
    function review() {
      const rule = { where: choices[which.value].where, ...(range.value().price_range ?? { min: 1, max: 1 }) };
      save("Change this range?", (present) => [...without(rule)(present), rule]).catch(fail);
    }
    show(editor, form(review, html("div", { class: "fields" }, labelled("Items", which), range.node), actions(html("button", {}, "Review the range"))));
  }

  get(`console/${shelf}/features`).then(showEditor, (error) => show(editor, problem(error)));
  const about = quiet("These replace the shelf's range. If two apply to an item, the later one counts. An item's own lowest and highest price come first.");
  return {
    node: card("Ranges by category or brand", about, rules, editor),
    refresh({ settings: { price_ranges: present } }) {
      if (shown === JSON.stringify(present)) return;
      shown = JSON.stringify(present);
      const row = (rule) => [itemsOf(rule), rangeOf(rule), button("Remove", () => save("Remove this range?", without(rule)).catch(fail), "link")];
      show(rules, present.length > 0 && table(["Items", "Against list price", ""], present.map(row)));
    },
  };
}

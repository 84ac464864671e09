// This card lists the owner's campaigns, and takes new ones.

import { get } from "../api.js";
import { confirmChange } from "../dialogs.js";
import { actions, button, card, form, html, labelled, problem, quiet, select, show, table } from "../dom.js";
import { moment } from "../format.js";
import { choiceOptions, choicesIn, itemsOf } from "./ranges.js";

const pricesOf = ({ freeze, frozen }) => (frozen ? "frozen now" : freeze ? "frozen meanwhile" : "not frozen");

export function eventsCard({ shelf, path, reload }) {
  const [events, editor] = [html("div", { id: "events" }), html("div")];
  let shown;

  async function save(words, method, id, body) {
    if (await confirmChange({ ...words, method, path: `${path}/events/${encodeURIComponent(id)}`, body })) reload();
  }

  function showEditor({ features }) {
    const choices = choicesIn(features);
    const title = html("input", { required: true, maxlength: 200, placeholder: "Black Friday" });
    const [starts, ends] = [0, 1].map(() => html("input", { type: "datetime-local", required: true }));
    const which = select([["", "All items"], ...choiceOptions(choices)], "");
    const freeze = html("input", { type: "checkbox", checked: true });
    function review() {
      const [from, to] = [starts, ends].map((input) => new Date(input.value).toISOString());
      const event = { title: title.value, starts: from, ends: to, where: choices[which.value]?.where, freeze: freeze.checked };
      save({ title: "Add this campaign?", verb: "Add", done: "The campaign was added." }, "PUT", `event-${Date.now()}`, event);
    }
    const fields = [labelled("Campaign", title), labelled("Starts", starts, "By this device's clock."), labelled("Ends", ends), labelled("Applies to", which)];
    const last = labelled("Keep my own prices meanwhile", freeze);
    show(editor, form(review, html("div", { class: "fields" }, fields), last, actions(html("button", {}, "Review the campaign"))));
  }

  function row([id, event]) {
    const remove = () => save({ title: "Remove this campaign?", verb: "Remove", done: "The campaign was removed." }, "DELETE", id);
    const items = event.where ? itemsOf(event) : "all";
    return [event.title ?? id, `${moment(event.starts)} to ${moment(event.ends)}`, items, pricesOf(event), button("Remove", remove, "link")];
  }

  get(`console/${shelf}/features`).then(showEditor, (error) => show(editor, problem(error)));
  const about = quiet("Enter campaigns, past or planned, so that their sales are not taken for the effect of a price.");
  return {
    node: card("Campaigns", about, events, editor),
    refresh({ settings: { events: present } }) {
      if (shown === JSON.stringify(present)) return;
      shown = JSON.stringify(present);
      const latestFirst = Object.entries(present).sort(([, one], [, other]) => Date.parse(other.starts) - Date.parse(one.starts));
      show(events, latestFirst.length > 0 && table(["Campaign", "When", "Items", "Prices", ""], latestFirst.map(row)));
    },
  };
}

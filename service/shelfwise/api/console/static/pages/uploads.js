import { get } from "../api.js";
import { changesView, modelView, warningsOf } from "../changes.js";
import { confirmChange, working } from "../dialogs.js";
import { actions, button, card, html, labelled, problem, quiet, select, show, table, toast } from "../dom.js";
import { count, moment, some } from "../format.js";
import { fileReader } from "../reading.js";

const KINDS = {
  catalog: { name: "Products", method: "PUT", about: "It replaces the shelf's items. Nothing that was learned is lost." },
  orders: { name: "Recent orders", method: "POST", about: "They say which items sell, so that the best are found sooner." },
  totals: { name: "Past orders, for the totals", method: "POST", about: "They say which items sell, and each order is added to the shop's totals once. An undo does not take them out." },
  history: { name: "Past visits", method: "POST", about: "What was shown at what price, and bought or not: a table, or analytics events." },
};
const UPLOADS = { catalog: "Products", orders: "Recent orders", undo: "An undo" };
const CHECKPOINTS = { hourly: "Hourly", daily: "Daily", before_upload: "Before an upload", before_rollback: "Before a rollback" };

function outlook(kind, answer) {
  if (kind === "catalog") return changesView(answer);
  if (kind === "totals") return [warningsOf(answer.warnings), html("p", { class: "lead" }, `${some(answer.totals.orders, "order")}. Any that the totals lack will be added. Stock stays as it is.`)];
  if (kind === "orders") return html("p", { class: "lead" }, `${some(answer.units, "unit")} sold. No price changes now; the next ones will lean on this.`);
  return answer.model ? [warningsOf(answer.warnings), modelView(answer.model)] : quiet("These visits have been learned already.");
}

function uploader(kind, path, onDone) {
  const [{ method, about }, result] = [KINDS[kind], html("div")];
  const [route, query] = kind === "totals" ? ["orders", { totals: true }] : [kind, {}];
  const reader = fileReader({
    kind: route,
    label: "Drop the file here, or choose it",
    target: () => ({ method, path: `${path}/${route}`, query }),
    onRead: (answer) =>
      show(result, answer && [html("h3", {}, "What will change"), outlook(kind, answer), answer.status !== "duplicate" && actions(button("Apply", apply, "primary"))]),
  });

  async function apply() {
    const progress = working("Applying…");
    show(result, progress.node);
    try {
      await reader.send({}, progress.onProgress);
      toast("The file was applied.");
      onDone();
    } catch (error) {
      show(result, problem(error));
    }
  }
  return [quiet(about), reader.node, result];
}

export function uploadsPage({ path, overview, reload }) {
  const [upload, undoable, checkpoints] = [html("div"), html("div"), html("div")];
  // A connected shop supplies its own products and orders.
  const kinds = overview.connection ? ["history"] : Object.keys(KINDS);
  const kind = select(kinds.map((each) => [each, KINDS[each].name]), kinds[0], { onchange: begin });
  let shown;

  function begin() {
    show(upload, uploader(kind.value, path, () => (begin(), reload())));
  }

  const offer = (label, request) => button(label, async () => (await confirmChange({ verb: label, ...request })) && reload());

  function lastUploadRow({ kind, at_ms: time }) {
    const request = { title: "Undo the last upload?", explanation: "Your own edits since then stay.", done: "It was undone." };
    return [UPLOADS[kind], moment(time), offer("Undo", { ...request, method: "POST", path: `${path}/catalog/undo` })];
  }

  function importRow({ import_id: id, imported_at: time, decisions, can_unlearn: canUnlearn }) {
    const request = { title: "Unlearn these visits?", done: "They were unlearned.", method: "DELETE", path: `${path}/imports/${id}` };
    return [decisions ? some(decisions, "past visit") : "Past visits", time && moment(time), canUnlearn ? offer("Unlearn", request) : "too old to unlearn"];
  }

  function checkpointRow({ checkpoint, kind, taken_at: time, observations }) {
    const explanation = "What was learned since is forgotten. Items, settings and totals stay.";
    const request = { title: `Roll back to ${moment(time)}?`, explanation, done: "The model was rolled back." };
    return [moment(time), CHECKPOINTS[kind], count(observations), offer("Roll back", { ...request, method: "POST", path: `${path}/rollback`, body: { checkpoint } })];
  }

  async function refresh({ last_upload: last }) {
    const [{ imports }, kept] = await Promise.all([get(`${path}/imports`), get(`${path}/checkpoints`)]);
    const state = JSON.stringify([last, imports, kept]);
    if (state === shown) return;
    shown = state;
    const rows = [...(last ? [lastUploadRow(last)] : []), ...imports.toReversed().map(importRow)];
    show(undoable, rows.length ? table(["Upload", "When", "Take back"], rows) : quiet("There is nothing to undo."));
    const points = kept.checkpoints.toReversed().map(checkpointRow);
    show(checkpoints, points.length ? table(["When", "Kind", "Visits", "Return to it"], points) : quiet("The first is taken once the shelf has learned something."));
  }

  begin();
  return {
    refresh,
    node: [
      card("Upload a file", html("div", { class: "toolbar" }, labelled("The file holds", kind)), upload),
      html("div", { class: "pair" }, card("Undo", undoable), card("Checkpoints of the model", checkpoints)),
    ],
  };
}

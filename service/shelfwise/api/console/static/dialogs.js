// Nothing that changes live prices is done before its dry run has been shown.

import { call } from "./api.js";
import { changesView, modelView } from "./changes.js";
import { actions, button, html, problem, show, toast } from "./dom.js";

export function openDialog(title, ...children) {
  const close = html("button", { type: "button", "aria-label": "Close", onclick: () => dialog.close() }, "✕");
  const heading = html("div", { class: "heading" }, html("h2", {}, title), close);
  const dialog = html("dialog", { "aria-label": title }, heading, children);
  dialog.addEventListener("close", () => dialog.remove());
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

export function working(text) {
  const [bar, label] = [html("progress", { "aria-label": text }), html("span", {}, text)];
  const node = html("p", { class: "working", role: "status" }, bar, label);
  const started = Date.now();
  const timer = setInterval(() => {
    if (node.isConnected) label.textContent = `${text} ${Math.round((Date.now() - started) / 1000)} s`;
    else clearInterval(timer);
  }, 1000);
  const onProgress = (share) => (share < 1 ? (bar.value = share) : bar.removeAttribute("value"));
  return { node, onProgress };
}

// This resolves to whether the change was made.
export function confirmChange({ title, explanation, verb, done, method, path, body }) {
  const content = html("div", {}, working("Working out what would change…").node);
  const dialog = openDialog(title, explanation && html("p", {}, explanation), content);
  const cancel = button("Cancel", () => dialog.close());
  const fail = (error) => show(content, problem(error), actions(cancel));
  let saving = Promise.resolve(false);

  async function save() {
    show(content, working("Saving…").node);
    try {
      await call(method, path, { body });
    } catch (error) {
      if (dialog.open) fail(error);
      else toast(error.message);
      return false;
    }
    dialog.close();
    toast(done);
    return true;
  }

  call(method, path, { body, query: { dry_run: true } }).then((answer) => {
    const accept = button(verb, () => (saving = save()), "primary");
    show(content, answer.model ? modelView(answer.model) : changesView(answer), actions(accept, cancel));
    accept.focus({ preventScroll: true });
  }, fail);
  return new Promise((resolve) => dialog.addEventListener("close", () => resolve(saving)));
}

// Nodes are built from text, never from markup, so an item's title can hold anything.

import { inPlainWords } from "./format.js";

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node[name] = value;
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...present(children));
  return node;
}

export const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const show = (container, ...children) => container.replaceChildren(...present(children));

export const quiet = (...children) => html("p", { class: "quiet" }, children);
export const card = (title, ...children) => html("section", { class: "card" }, html("h2", {}, title), children);
export const button = (label, onclick, kind) => html("button", { type: "button", class: kind, onclick }, label);
export const actions = (...children) => html("div", { class: "actions" }, children);
export const problem = (error) => html("p", { class: "problem", role: "alert" }, inPlainWords(error.message));

export function form(onSubmit, ...children) {
  const onsubmit = (event) => {
    event.preventDefault();
    onSubmit();
  };
  return html("form", { onsubmit }, children);
}

export function select(options, chosen, attributes = {}) {
  const option = ([value, label]) => html("option", { value, selected: value === String(chosen) }, label);
  return html("select", attributes, (Array.isArray(options) ? options : Object.entries(options)).map(option));
}

export function labelled(label, input, hint) {
  const parts = [html("span", {}, label), input];
  const isTick = ["checkbox", "radio"].includes(input.type);
  const field = html("label", { class: isTick && "tick" }, isTick ? parts.reverse() : parts);
  return html("div", { class: "field" }, field, hint && html("small", {}, hint));
}

// On a phone each row becomes a card, and its cells carry their column's name.
export function table(headings, rows, headerCell = (heading) => html("th", { scope: "col" }, heading)) {
  const cell = (content, column) => html("td", { "data-label": column > 0 && headings[column] }, content);
  return html(
    "table",
    {},
    html("thead", {}, html("tr", {}, headings.map(headerCell))),
    html("tbody", {}, rows.map((cells) => html("tr", {}, cells.map(cell)))),
  );
}

let toastTimer;
export function toast(text) {
  byId("toast").textContent = text;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (byId("toast").textContent = ""), 6000);
}

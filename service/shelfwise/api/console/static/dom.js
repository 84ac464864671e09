// Nodes are built from text, never from markup, so an item id can hold anything.

export const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const format = (options) => new Intl.NumberFormat("en", options).format;
export const count = format({ maximumFractionDigits: 0 });
export const short = format({ notation: "compact", maximumSignificantDigits: 3 });
export let money, price;
export function useCurrency(currency) {
  const style = currency ? { style: "currency", currency } : { minimumFractionDigits: 2, maximumFractionDigits: 2 };
  [money, price] = [format(style), format({ ...style, maximumFractionDigits: 6 })];
}
export const figure = format({ maximumSignificantDigits: 3 });
export const signed = format({ maximumSignificantDigits: 3, signDisplay: "exceptZero" });
export const percent = format({ style: "percent", maximumSignificantDigits: 3 });

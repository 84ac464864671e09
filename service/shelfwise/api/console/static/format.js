const numbers = (options) => new Intl.NumberFormat("en", options).format;

export const count = numbers({ maximumFractionDigits: 0 });
export const short = numbers({ notation: "compact", maximumSignificantDigits: 3 });
export const figure = numbers({ maximumSignificantDigits: 3 });
export const signed = numbers({ maximumSignificantDigits: 3, signDisplay: "exceptZero" });
export const percent = numbers({ style: "percent", maximumSignificantDigits: 3 });
export const change = numbers({ style: "percent", maximumFractionDigits: 1, signDisplay: "exceptZero" });
export const some = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const moment = (time) => new Date(time).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short" });
export const range = (low, high) => (low === high ? "fixed" : `${price(low)} – ${price(high)}`);

export let money, price;
export function useCurrency(currency) {
  const style = currency ? { style: "currency", currency } : { minimumFractionDigits: 2, maximumFractionDigits: 2 };
  [money, price] = [numbers(style), numbers({ ...style, maximumFractionDigits: 6 })];
}
useCurrency(null);

const LABELS = {
  min_price: "the lowest price", max_price: "the highest price", min_margin: "the least margin",
  max_price_change: "the largest change", max_items: "the number of items in an offer",
  max_per_group: "the number of variants in an offer", price_step: "the price step", price_ending: "the ending",
  price_test_budget: "budget for tests", assumed_margin: "a margin under Settings", category_holdout: "the category holdout",
};

// The service's messages name settings as its API does. Quoted text is the shop's own, and stays.
export const inPlainWords = (text) =>
  text.replace(/'[^' ][^']*'(?!\w)|\b(?:min|max|price|assumed|category)_\w+/g, (word) => LABELS[word] ?? word).replace(/^./, (first) => first.toUpperCase());

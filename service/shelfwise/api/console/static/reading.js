// The user chooses a file, sees how it is read, and corrects that. Each reading is a dry run.

import { call } from "./api.js";
import { working } from "./dialogs.js";
import { html, labelled, problem, quiet, select, show, table } from "./dom.js";
import { some } from "./format.js";

const ROLES = {
  catalog: {
    id: "Id", title: "Title", price: "Price", sale_price: "Sale price", cost: "Cost", min_price: "Lowest price",
    max_price: "Highest price", stock: "Stock", backorders: "Takes back orders", available: "Available or not",
    group: "Variant group", pinned: "Pinned", recent_sales: "Recent sales", currency: "Currency",
    unavailable: "Hidden or not", regular_price: "Price before a sale", on_sale: "Sale price applies",
    sale_starts: "Sale starts", sale_ends: "Sale ends", sale_dates: "Sale dates", feature: "Feature",
    category: "Feature, as a category", tax_rate: "Tax rate", tax_class: "Tax class", taxable: "Taxed or not",
  },
  history: {
    decision_id: "Visit", item_id: "Item id", price: "Price", chosen: "Bought", list_price: "List price",
    cost: "Cost", position: "Position", time: "Time", event: "Event name", customer_id: "Customer",
    session_id: "Session", list_name: "List name", transaction_id: "Transaction", currency: "Currency",
  },
  orders: {
    item_id: "Item id", title: "Title", quantity: "Quantity", order_id: "Order", status: "Status",
    cancelled: "Cancelled at", event: "Event name", transaction_id: "Transaction", time: "Time",
    placed_at: "Order date", price: "Unit price", total: "Line total without tax", discount: "Line discount",
    order_discount: "Order discount", order_total: "Order total", order_refunded: "Order refunded", currency: "Currency",
  },
};
const OTHER_ROLES = { variant: "Part of the format", feature: "Feature" };
const SHARED_ROLES = ["available", "unavailable", "feature", "category", "ignore"];
const FORMATS = {
  shopify: "a Shopify export", woocommerce: "a WooCommerce export", google_merchant: "a Google or Meta feed",
  magento: "a Magento export", squarespace: "a Squarespace export",
  events: "analytics events", wide: "a wide choice table", orders: "orders", table: "a table",
};

function dropZone(label, onFile) {
  const input = html("input", { type: "file", onchange: () => input.files[0] && onFile(input.files[0]) });
  const over = (isOver) => (event) => {
    event.preventDefault();
    zone.classList.toggle("over", isOver);
  };
  const ondrop = (event) => {
    over(false)(event);
    input.files = event.dataTransfer.files;
    input.onchange();
  };
  const zone = html("label", { class: "drop", ondragover: over(true), ondragleave: over(false), ondrop }, label, input);
  return zone;
}

// `target()` gives the method, path and query of the upload. `onRead` gets each dry run's answer, or null.
export function fileReader({ kind, label, target, onRead }) {
  const result = html("div", { class: "reading" });
  const options = { decimal: "", encoding: "", force: null };
  let [file, mapping, columns, latest] = [null, new Map(), [], 0];

  function send(query, onProgress) {
    const { method, path, ...own } = target();
    const column = [...mapping].map(([header, role]) => `${header}=${role}`);
    return call(method, path, { body: file, onProgress, query: { ...options, column, ...own.query, ...query } });
  }

  async function read(focused) {
    const [turn, progress] = [++latest, working(`Reading ${file.name}…`)];
    onRead(null);
    result.prepend(progress.node);
    const outcome = await send({ dry_run: true }, progress.onProgress).catch((error) => error);
    progress.node.remove();
    if (turn !== latest) return;
    show(result, outcome instanceof Error ? refusalView(outcome) : accountView(outcome), optionsView());
    [...result.querySelectorAll("[name]")].find((each) => each.name === focused)?.focus();
    if (!(outcome instanceof Error)) onRead(outcome);
  }

  function remap(header, role) {
    for (const [other, its] of mapping) if (its === role && !SHARED_ROLES.includes(role)) mapping.delete(other);
    mapping.set(header, role);
    read(`column ${header}`);
  }

  function columnRow({ header, read_as: read, detail, example }) {
    const role = mapping.get(header) ?? read;
    const own = ROLES[kind][role] ? {} : { [role]: OTHER_ROLES[role] ?? role };
    const menu = select({ ...own, ...ROLES[kind], ignore: "Not used", auto: "Decide for me" }, role, {
      name: `column ${header}`,
      "aria-label": `Read ${header} as`,
      onchange: () => remap(header, menu.value),
    });
    return [header, html("span", { class: "quiet" }, example), [menu, detail && html("small", {}, detail)]];
  }

  function columnsView() {
    const isUnused = ({ header, read_as: role }) => ["ignore", "variant"].includes(role) && !mapping.has(header);
    const [used, unused] = [columns.filter((each) => !isUnused(each)), columns.filter(isUnused)];
    const view = (listed) => table(["Column", columns.some((each) => each.example) ? "First value" : "", "Read as"], listed.map(columnRow));
    return [
      used.length > 0 && view(used),
      unused.length > 0 && html("details", {}, html("summary", {}, some(unused.length, "other column")), view(unused)),
    ];
  }

  function accountView(answer) {
    columns = answer.columns;
    const amount = answer.decisions ? some(answer.decisions, "visit") : some(answer.items_sold ?? answer.items, "item");
    return [
      html("p", { class: "lead", role: "status" }, `Read as ${FORMATS[answer.format]}: ${amount}.`),
      answer.notes.map((note) => quiet(note)),
      columnsView(),
    ];
  }

  function refusalView(error) {
    const { headers, suggested_columns: suggested, doubts } = error.problem;
    columns = error.problem.columns ?? (headers?.map((header) => ({ header, read_as: "auto" })) || columns);
    if (headers?.length) {
      const fresh = Object.entries(suggested).filter(([header]) => !mapping.has(header));
      const hint = fresh.length > 0 && ` Perhaps ${fresh.map(([name, role]) => `“${name}” is ${ROLES[kind][role]}`).join(", and ")}.`;
      const accept = () => {
        for (const [header, role] of fresh) mapping.set(header, role);
        read();
      };
      const missing = error.message.match(/has the column (.*?);/)[1].split(", ").map((role) => ROLES[kind][role]);
      return [
        problem({ message: `Choose the column for: ${missing.join(", ")}.${hint || ""}` }),
        hint && html("p", {}, html("button", { type: "button", onclick: accept }, "Yes, read it so")),
        columnsView(),
      ];
    }
    return [problem(doubts ? { message: `The file looks wrong: ${doubts.join(" ")}` } : error), doubts && forceView(), columnsView()];
  }

  function setOption(name, value) {
    options[name] = value;
    read(name);
  }

  function forceView() {
    const tick = html("input", { type: "checkbox", onchange: () => setOption("force", true) });
    return labelled("The file is right: use it anyway", tick);
  }

  function optionsView() {
    const attributes = (name) => ({ name, onchange: (event) => setOption(name, event.target.value) });
    const decimal = select({ "": "Detect", point: "1,234.50", comma: "1.234,50" }, options.decimal, attributes("decimal"));
    const encoding = html("input", { value: options.encoding, placeholder: "Detect", ...attributes("encoding") });
    return html(
      "details",
      { open: Boolean(options.decimal || options.encoding) },
      html("summary", {}, "Numbers or letters look wrong?"),
      html("div", { class: "fields" }, labelled("Numbers", decimal), labelled("Encoding", encoding, "such as cp1251")),
    );
  }

  const zone = dropZone(label, (chosen) => {
    [file, mapping, columns, options.force] = [chosen, new Map(), [], null];
    show(result);
    read();
  });
  return { node: html("div", {}, zone, result), send };
}

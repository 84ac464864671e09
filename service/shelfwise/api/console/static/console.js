// This is the frame around the pages. The address is #shelf/page, or #/new for the set-up of another shelf.
// A page is a function from its context to { node, refresh }.

import { get } from "./api.js";
import { warningsOf } from "./changes.js";
import { confirmChange } from "./dialogs.js";
import { byId, html, show } from "./dom.js";
import { moment, useCurrency } from "./format.js";
import { itemsPage } from "./pages/items.js";
import { overviewPage } from "./pages/overview.js";
import { pricesPage } from "./pages/prices.js";
import { settingsPage } from "./pages/settings.js";
import { setupPage } from "./pages/setup.js";
import { shopPage } from "./pages/shop.js";
import { storefrontPage } from "./pages/storefront.js";
import { uploadsPage } from "./pages/uploads.js";

const REFRESH_MS = 2000;
const NEW = "/new";
const PAGES = new Map([
  ["overview", overviewPage], ["prices", pricesPage], ["items", itemsPage], ["uploads", uploadsPage], ["settings", settingsPage],
  ["shop", shopPage], ["storefront", storefrontPage],
]);
const PRICING = { posted: "one price for everyone", per_customer: "a price for each customer", per_decision: "a new price at each visit" };
const main = document.querySelector("main");
let [open, latest, isSignedOut, isReady] = [null, 0, false, false];

function go(shelf, page) {
  const hash = shelf === NEW ? `#${NEW}` : `#${shelf}/${page}`;
  if (hash === location.hash) refresh();
  else location.hash = hash;
}

function setText(id, text) {
  byId(id).hidden = !text;
  if (byId(id).textContent !== (text || "")) byId(id).textContent = text || "";
}

function showFrame(shelves, shelf, page, overview) {
  const menu = byId("shelf");
  if ([...menu.options].map((option) => option.value).join() !== [...shelves, NEW].join()) {
    show(menu, shelves.map((name) => html("option", {}, name)), html("option", { value: NEW }, "New shelf…"));
  }
  if (document.activeElement !== menu) menu.value = shelf ?? NEW;
  menu.hidden = !shelves.length;

  const { settings, next_prices_ms: next, warnings = [] } = overview ?? {};
  const state = settings?.paused ? "Paused: list prices" : settings?.price_approval === "propose_only" ? "List prices: others are only proposed" : settings && `Live: ${PRICING[settings.pricing]}${next ? ` until ${moment(next)}` : ""}`;
  setText("summary", overview?.items && state);
  byId("summary").className = settings?.paused ? "badge paused" : "quiet";
  setText("pause", overview?.items && (settings.paused ? "Resume" : "Pause"));
  byId("pause").onclick = () => pause(shelf, !settings.paused);

  const box = byId("warnings");
  box.hidden = !warnings.length;
  // A screen reader announces every change of an alert.
  if (box.textContent !== warnings.join("")) show(box, warningsOf(warnings));

  const links = byId("pages");
  links.hidden = !overview || (!overview.items && !overview.last_upload);
  if (!links.children.length) show(links, [...PAGES.keys()].map((name) => html("a", { "data-page": name }, name[0].toUpperCase() + name.slice(1))));
  for (const link of links.children) Object.assign(link, { href: `#${shelf}/${link.dataset.page}`, ariaCurrent: link.dataset.page === page ? "page" : null });
}

async function pause(shelf, paused) {
  const words = paused
    ? { title: "Pause this shelf?", verb: "Pause", done: "The shelf is paused.", explanation: "Everyone gets your own offer at list price until you resume. Nothing that was learned is lost." }
    : { title: "Resume this shelf?", verb: "Resume", done: "The shelf is live again." };
  if (await confirmChange({ ...words, method: "PATCH", path: `shelves/${shelf}`, body: { paused } })) refresh(true);
}

async function showStartup(shelf) {
  const { is_ready: hasStarted, compiled } = await get("console/_startup");
  isReady = byId("startup").hidden = hasStarted;
  byId("startup").firstElementChild.value = compiled;
  setText("meanwhile", shelf ? `The shelf ${shelf} is saved, and opens once that is done.` : "You can set a shelf up meanwhile.");
}

async function load(turn, isEdited) {
  const { shelves } = await get("shelves");
  const [named, wanted] = location.hash.slice(1).split("/");
  const shelf = location.hash === `#${NEW}` ? undefined : shelves.includes(named) ? named : shelves[0];
  if (!isReady) await showStartup(shelf);
  if (!isReady && shelf) {
    [open, main.hidden, byId("sign-in").hidden] = [null, true, true];
    return;
  }
  const overview = shelf && (await get(`console/${shelf}`));
  if (turn !== latest) return;
  // The set-up must stay open even if a shelf appears meanwhile.
  if (!shelf) history.replaceState(null, "", `#${NEW}`);
  const withoutItems = overview?.connection ? "shop" : overview && wanted === "uploads" ? wanted : "setup";
  const page = overview?.items ? (PAGES.has(wanted) ? wanted : "overview") : withoutItems;
  byId("sign-in").hidden = true;
  setText("notice", "");
  if (overview?.items) useCurrency(overview.settings.currency);
  showFrame(shelves, shelf, page, overview);
  if (open?.address !== `${shelf}/${page}`) {
    const context = { shelf, shelves, path: `shelves/${shelf}`, overview, go, reload: () => refresh(true) };
    open = { address: `${shelf}/${page}`, ...(PAGES.get(page) ?? setupPage)(context) };
    const hadFocus = main.contains(document.activeElement);
    show(main, open.node);
    main.hidden = false;
    scrollTo(0, 0);
    if (hadFocus) main.focus({ preventScroll: true });
  }
  await open.refresh?.(overview, isEdited);
}

async function refresh(isEdited = false) {
  try {
    await load(++latest, isEdited);
  } catch (error) {
    isSignedOut = [401, 403].includes(error.status);
    if (!isSignedOut) return setText("notice", `What you see may be out of date. ${error.message}`);
    setText("notice", sessionStorage.getItem("key") && "That is not the admin key.");
    sessionStorage.removeItem("key");
    showFrame([]);
    [open, main.hidden, byId("sign-in").hidden] = [null, true, false];
    byId("key").focus();
  }
}

byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("key", byId("key").value.trim());
  [byId("key").value, isSignedOut] = ["", false];
  refresh();
};
byId("shelf").onchange = ({ target }) => go(target.value, "overview");
addEventListener("hashchange", () => refresh());
let resizing;
addEventListener("resize", () => {
  clearTimeout(resizing);
  resizing = setTimeout(() => isSignedOut || refresh(), 100);
});

for (;;) {
  if (!isSignedOut && !document.hidden) await refresh();
  await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
}

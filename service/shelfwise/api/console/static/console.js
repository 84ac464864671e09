import { byId, html } from "./dom.js";
import { showAnswer, showContextFields, showOverview } from "./views.js";

const REFRESH_MS = 1500;
const state = { page: 0, shelves: "", context: "", latest: 0, signedOut: false };

class Refused extends Error {}

async function call(path, body) {
  const key = sessionStorage.getItem("key");
  const headers = key ? { Authorization: `Bearer ${key}` } : {};
  const response = await fetch(path, body ? { method: "POST", headers, body: JSON.stringify(body) } : { headers });
  const answer = await response.json();
  if (response.status === 401 || response.status === 403) throw new Refused(key ? "That is not the admin key." : "");
  if (!response.ok) throw new Error(answer.detail);
  return answer;
}

function notify(text) {
  byId("notice").textContent = text;
  byId("notice").hidden = !text;
}

function showShelves(shelves) {
  const menu = byId("shelf");
  if (shelves.join() !== state.shelves) {
    const wanted = location.hash.slice(1);
    menu.replaceChildren(...shelves.map((name) => html("option", {}, name)));
    if (shelves.includes(wanted)) menu.value = wanted;
    state.shelves = shelves.join();
  }
  menu.hidden = document.querySelector("main").hidden = !shelves.length;
}

async function refresh() {
  const turn = ++state.latest;
  try {
    const { shelves } = await call("shelves");
    byId("sign-in").hidden = true;
    showShelves(shelves);
    if (!shelves.length) return notify("There is no shelf yet. Create one with PUT /shelves/{shelf}.");
    const query = new URLSearchParams({ search: byId("search").value, page: state.page });
    const overview = await call(`console/${byId("shelf").value}?${query}`);
    if (turn !== state.latest) return;
    notify("");
    showOverview(overview);
    // Rebuilding the form at every refresh would wipe what is being typed.
    const context = JSON.stringify(overview.settings.context);
    if (context !== state.context) showContextFields(overview.settings.context);
    state.context = context;
    byId("pages").hidden = overview.pages < 2;
    byId("page").textContent = `${state.page + 1} of ${overview.pages}`;
    byId("previous").disabled = state.page === 0;
    byId("next").disabled = state.page + 1 >= overview.pages;
  } catch (error) {
    state.signedOut = error instanceof Refused;
    if (state.signedOut) {
      sessionStorage.removeItem("key");
      showShelves([]);
      byId("sign-in").hidden = false;
    }
    notify(state.signedOut ? error.message : `These figures may be out of date: ${error.message}`);
  }
}

async function tryDecision() {
  const given = [...byId("context").querySelectorAll("[data-name]")].filter((input) => input.value !== "");
  const valueOf = (input) => (input.type === "number" ? input.valueAsNumber : input.value);
  const request = {
    context: Object.fromEntries(given.map((input) => [input.dataset.name, valueOf(input)])),
    exclude: byId("exclude").value.split("\n").filter(Boolean),
    max_items: byId("max-items").valueAsNumber || null,
  };
  try {
    showAnswer(await call(`shelves/${byId("shelf").value}/preview`, request));
  } catch (error) {
    byId("answer").replaceChildren(html("p", { class: "bad" }, error.message));
  }
}

function turnTo(page) {
  state.page = page;
  refresh();
}

function onSubmit(id, action) {
  byId(id).addEventListener("submit", (event) => {
    event.preventDefault();
    action();
  });
}

onSubmit("try", tryDecision);
onSubmit("sign-in", () => {
  sessionStorage.setItem("key", byId("key").value);
  byId("key").value = "";
  state.signedOut = false;
  refresh();
});
byId("shelf").addEventListener("change", () => {
  location.hash = byId("shelf").value;
  byId("answer").replaceChildren();
  turnTo(0);
});
byId("search").addEventListener("input", () => turnTo(0));
byId("previous").addEventListener("click", () => turnTo(state.page - 1));
byId("next").addEventListener("click", () => turnTo(state.page + 1));

for (;;) {
  if (!state.signedOut && !document.hidden) await refresh();
  await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
}

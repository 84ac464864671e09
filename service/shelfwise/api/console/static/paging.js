// This has the search box and the buttons that page through a long list of items.

import { get } from "./api.js";
import { actions, button, html } from "./dom.js";
import { count } from "./format.js";

const PAGE = 25;
const STALE_MS = 10_000;

// `rowsName` is the answer's field that has the rows. `show` gets the latest answer, or its error.
export function pagedList(path, rowsName, defaults, show) {
  const query = { q: "", offset: 0, limit: PAGE, ...defaults };
  const position = html("span", { role: "status" });
  const turn = (pages) => () => load({ offset: Math.max(query.offset + pages * PAGE, 0) });
  const [previous, next] = [button("Previous", turn(-1)), button("Next", turn(1))];
  let [latest, loadedAt, typing] = [0, 0];

  async function load(changes) {
    const own = ++latest;
    loadedAt = Date.now();
    const found = await get(path, Object.assign(query, changes)).catch((error) => error);
    if (own !== latest) return;
    if (found instanceof Error) return show(found);
    if (query.offset && query.offset >= found.total) return load({ offset: 0 });
    const shown = found[rowsName].length;
    position.textContent = shown ? `${count(query.offset + 1)}–${count(query.offset + shown)} of ${count(found.total)}` : "";
    [previous.disabled, next.disabled] = [!query.offset, query.offset + PAGE >= found.total];
    show(found);
  }

  function oninput({ target }) {
    clearTimeout(typing);
    typing = setTimeout(() => load({ q: target.value.trim(), offset: 0 }), 200);
  }

  return {
    query,
    load,
    search: html("input", { type: "search", maxlength: 200, placeholder: "Find by title or id", "aria-label": "Find an item", oninput }),
    buttons: actions(previous, position, next),
    // Rows must not move while somebody is working on them.
    refresh(isEdited, isInUse) {
      if (isEdited || !loadedAt || (!isInUse && Date.now() - loadedAt > STALE_MS)) load({});
    },
  };
}

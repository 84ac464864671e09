// This form connects a shelf to a shop, or gives a connected shelf another key.

import { call } from "../api.js";
import { working } from "../dialogs.js";
import { actions, form, html, labelled, problem, show } from "../dom.js";

const isLocal = ["localhost", "127.0.0.1", "[::1]"].includes(location.hostname);

// `shelfName` is a function, since the set-up lets the name be changed.
export function connectionForm({ shelfName, connection, replacesItems, onConnected }) {
  const address = html("input", { required: true, value: connection?.address, placeholder: "https://shop.example", inputmode: "url" });
  const [key, secret] = ["ck_…", "cs_…"].map((placeholder) => html("input", { type: "password", required: true, autocomplete: "off", placeholder }));
  const ownAddress = isLocal ? "" : new URL(".", location).href;
  const publicUrl = html("input", { value: connection ? connection.public_url : ownAddress, inputmode: "url" });
  const consent = replacesItems && html("input", { type: "checkbox", required: true });
  const submit = html("button", { class: "primary" }, connection ? "Save the key" : "Connect");
  const result = html("div");

  async function connect() {
    show(result, working("Asking the shop…").node);
    submit.disabled = true;
    try {
      const shelf = await shelfName();
      const credentials = { address: address.value, key: key.value, secret: secret.value, public_url: publicUrl.value.trim() || null };
      await call("PUT", `shelves/${shelf}/connection`, { body: { platform: "woocommerce", ...credentials, replace_items: Boolean(replacesItems) } });
      key.value = secret.value = "";
      show(result);
      onConnected(shelf);
    } catch (error) {
      show(result, problem(error));
    }
    submit.disabled = false;
  }

  const fields = [
    labelled("Address of the shop", address),
    labelled("Consumer key", key),
    labelled("Consumer secret", secret),
    labelled("Address of Shelfwise (optional)", publicUrl, "If the shop can reach it, orders arrive at once. Otherwise they are fetched."),
  ];
  const howTo = html("p", { class: "quiet" }, "In WordPress, open WooCommerce → Settings → Advanced → REST API, and add a key with the permission Read/Write.");
  const replacing = consent && labelled("Replace this shelf's items by the shop's. Those that match keep what was learned.", consent);
  return [howTo, form(connect, html("div", { class: "fields" }, fields), replacing, actions(submit)), result];
}

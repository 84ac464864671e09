// A listing, a product page, a cart and a refund at posted prices, for Node 18 or later.
// Make these calls on your server: a browser would show the key.

import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";

const url = process.env.SHELFWISE_URL ?? "http://127.0.0.1:8000";
const headers = { "Content-Type": "application/json", Authorization: `Bearer ${process.env.SHELFWISE_API_KEY}` };

// Null if Shelfwise never answered. Every call is safe to repeat.
async function post(path, body, { attempts, pauseMs }) {
  for (let attempt = 0; attempt < attempts; attempt += 1) {
    await sleep(pauseMs * attempt);
    const request = { method: "POST", headers, body: JSON.stringify(body), signal: AbortSignal.timeout(1500) };
    const response = await fetch(url + path, request).catch(() => null);
    const answer = await response?.json().catch(() => null);
    if (answer && response.ok) return answer;
    if (answer && response.status < 500) throw new Error(answer.detail);
  }
  return null;
}

const byItem = (prices) => new Map(prices.map((each) => [each.item_id, each.price]));

// Which items to show, in order and at what prices. Null means: show your own.
const listing = (customerId) => post("/decide", { request_id: randomUUID(), customer_id: customerId }, { attempts: 2, pauseMs: 0 });

// For a product page or a cart. Null means: use the prices that you last had.
async function prices(itemIds) {
  const answer = await post("/prices", { item_ids: itemIds }, { attempts: 2, pauseMs: 0 });
  return answer && byItem(answer.prices);
}

// Its totals are without tax, which this shop's prices do not include.
function orderOf(customerId, cart, charged) {
  const lines = [...cart].map(([id, quantity]) => ({ item_id: id, quantity, total: quantity * charged.get(id) }));
  return { order_id: randomUUID(), customer_id: customerId, lines };
}

// Send the whole order whenever it changes. Null means: keep it, and send it again later.
const report = (order) => post("/orders", order, { attempts: 5, pauseMs: 1000 });

const customer = randomUUID();
const decision = await listing(customer);
if (!decision?.offers.length) {
  console.log("showing the shop's own offer");
} else {
  console.log("listing", decision.offers);
  const shown = byItem(decision.offers);
  const [first, last] = [decision.offers[0].item_id, decision.offers.at(-1).item_id];
  console.log("product page", (await prices([first])) ?? shown);
  const cart = new Map([[first, 2], [last, 1]]);
  const charged = (await prices([...cart.keys()])) ?? shown;
  console.log("cart", [...cart].reduce((sum, [id, quantity]) => sum + charged.get(id) * quantity, 0).toFixed(2));
  const order = orderOf(customer, cart, charged);
  console.log("order", await report(order));
  order.refunds = [{ refund_id: "r1", amount: charged.get(first), lines: [{ item_id: first }] }];
  console.log("refund", await report(order));
}

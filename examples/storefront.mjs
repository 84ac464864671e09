// A storefront's two calls, for Node 18 or later. Make them on your server: a browser would show the key.

import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";

const url = process.env.SHELFWISE_URL ?? "http://127.0.0.1:8000";
const headers = { "Content-Type": "application/json", Authorization: `Bearer ${process.env.SHELFWISE_API_KEY}` };

// Null if Shelfwise never answered. Both calls are safe to repeat.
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

const decision = await post("/decide", { request_id: randomUUID() }, { attempts: 2, pauseMs: 0 });
if (decision === null) {
  console.log("showing the shop's own offer");
} else {
  console.log("showing", decision.offers);
  if (decision.offers.length && !decision.degraded) {
    const purchase = { decision_id: decision.decision_id, item_id: decision.offers[0].item_id };
    console.log("feedback", await post("/feedback", purchase, { attempts: 5, pauseMs: 1000 }));
  }
}

// The README's calls and an upload, through the types that openapi-typescript generates.
// Arguments: the server's URL, a shelf's name, and the path of a catalogue.

import { readFileSync } from "node:fs";
import createClient from "openapi-fetch";
import type { paths } from "./schema.js";

const [baseUrl, shelf, catalog] = process.argv.slice(2);
const client = createClient<paths>({ baseUrl });
const params = { path: { shelf } };

function answer<Data>({ data, error }: { data?: Data; error?: { detail: string } }): Data {
  if (data === undefined) throw new Error(error?.detail);
  return data;
}

const upload = answer(
  await client.PUT("/shelves/{shelf}/catalog", { params, body: readFileSync(catalog, "utf8"), bodySerializer: (text) => text }),
);
const offer = answer(await client.POST("/decide", { body: { shelf, request_id: "visit-1" } }));
const prices = answer(await client.POST("/prices", { body: { shelf, item_ids: ["POT-300"] } }));
const feedback = answer(await client.POST("/feedback", { body: { decision_id: offer.decision_id!, item_id: null } }));
const settings = answer(await client.PATCH("/shelves/{shelf}", { params, body: { max_items: 2 } }));
const stats = answer(await client.GET("/shelves/{shelf}/stats", { params }));

// @ts-expect-error: the answers are typed, so a field that does not exist is an error.
stats.no_such_field;

const counts: number[] = [upload.items, offer.offers.length, settings.max_items, stats.no_purchases];
console.log(JSON.stringify([upload.format, ...counts, prices.prices[0].price, feedback.status]));

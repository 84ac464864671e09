"""A storefront's two calls, with only the standard library."""

import json
import os
import time
import uuid
from http.client import HTTPException
from urllib.error import HTTPError
from urllib.request import Request, urlopen

URL = os.environ.get("SHELFWISE_URL", "http://127.0.0.1:8000")
HEADERS = {
    "Content-Type": "application/json",
    "Authorization": f"Bearer {os.environ.get('SHELFWISE_API_KEY')}",
}


def post(path: str, body: dict, attempts: int, pause: float) -> dict | None:
    """None if Shelfwise never answered. Both calls are safe to repeat."""
    for attempt in range(attempts):
        time.sleep(pause * attempt)
        try:
            with urlopen(Request(URL + path, json.dumps(body).encode(), HEADERS), timeout=1.5) as response:
                return json.load(response)
        except HTTPError as error:
            if error.code < 500:
                raise ValueError(json.load(error)["detail"]) from None
        except (OSError, HTTPException):
            pass
    return None


decision = post("/decide", {"request_id": str(uuid.uuid4())}, attempts=2, pause=0)
if decision is None:
    print("showing the shop's own offer")
else:
    print("showing", decision["offers"])
    if decision["offers"] and not decision["degraded"]:
        purchase = {"decision_id": decision["decision_id"], "item_id": decision["offers"][0]["item_id"]}
        print("feedback", post("/feedback", purchase, attempts=5, pause=1))

"""The README's calls and an upload, through the client that openapi-python-client generates.

Arguments: the server's URL, a shelf's name, and the path of a catalogue.
"""

import json
import sys
from pathlib import Path

from generated import Client
from generated.api.files import upload_catalog
from generated.api.shelves import patch_settings
from generated.api.status import get_stats
from generated.api.storefront import decide, get_prices, report_feedback
from generated.models import DecideRequest, FeedbackRequest, PricesRequest, SettingsEdit
from generated.types import File

url, shelf, catalog = sys.argv[1:]
with Client(url, raise_on_unexpected_status=True, timeout=60) as client, Path(catalog).open("rb") as file:
    upload = upload_catalog.sync(shelf, client=client, body=File(file))
    offer = decide.sync(client=client, body=DecideRequest(shelf=shelf, request_id="visit-1"))
    prices = get_prices.sync(client=client, body=PricesRequest(shelf=shelf, item_ids=["POT-300"]))
    feedback = report_feedback.sync(client=client, body=FeedbackRequest(offer.decision_id, item_id=None))
    settings = patch_settings.sync(shelf, client=client, body=SettingsEdit(max_items=2))
    stats = get_stats.sync(shelf, client=client)

counts = [upload.items, len(offer.offers), settings.max_items, stats.no_purchases]
print(json.dumps([upload.format_, *counts, prices.prices[0].price, feedback.status]))

"""The settings that the commands and the connectors give a new shelf, in place of the API's defaults."""

FOR_A_NEW_SHELF = {
    "max_items": 4,
    "pricing": "posted",
    "max_price_change": 0.1,
    "feedback_wait_seconds": 86_400,
}
# A shelf that is told another pricing or scope keeps the API's defaults for these.
FOR_A_NEW_SHOP = {"price_scope": "shop", "price_by_group": True, "objective": "profit"}

"""The JSON body that connects a shop."""

from typing import Annotated

from pydantic import Field, StringConstraints, field_validator

from shelfwise.catalog.fields import Text
from shelfwise.connectors.registry import PLATFORMS
from shelfwise.editing.requests import SettingsEdit
from shelfwise.validation import Strict

Secret = Annotated[str, StringConstraints(max_length=500), Field(repr=False)]


class ConnectionRequest(Strict):
    """This connects a shelf to a shop, or gives a connected shelf another key."""

    platform: Text
    """The kind of shop: `woocommerce`."""
    address: Text
    """The shop's address, such as https://shop.example."""
    key: Secret
    """The consumer key of the shop's REST API."""
    secret: Secret
    """The consumer secret."""
    public_url: Text | None = None
    """The address at which the shop can reach this server. Null means that it sends no webhooks."""
    settings: SettingsEdit | None = None
    """Settings for the shelf, in place of the suggested ones."""
    replace_items: bool = False
    """Whether the shop's items may replace those that the shelf has. Those that match carry over."""

    @field_validator("platform")
    @classmethod
    def _is_known(cls, name: str) -> str:
        if name not in PLATFORMS:
            raise ValueError(f"should be one of: {', '.join(PLATFORMS)}")
        return name

"""A client for a storefront's calls to Shelfwise. The names in `__all__` are its whole public interface."""

from shelfwise_client.clients import AsyncClient, Client
from shelfwise_client.errors import Refused, ShelfwiseError, Unavailable
from shelfwise_client.messages import (
    Decision,
    Offer,
    Order,
    OrderLine,
    OrderReceipt,
    Prices,
    Purchase,
    Receipt,
    Refund,
    RefundLine,
)

__all__ = [
    "AsyncClient",
    "Client",
    "Decision",
    "Offer",
    "Order",
    "OrderLine",
    "OrderReceipt",
    "Prices",
    "Purchase",
    "Receipt",
    "Refund",
    "RefundLine",
    "Refused",
    "ShelfwiseError",
    "Unavailable",
]

"""The kinds of shop that can be connected. Another kind needs only a `Platform`, and its name here."""

from shelfwise.connectors.platform import Platform
from shelfwise.connectors.woocommerce.shop import WooCommerce

PLATFORMS: dict[str, type[Platform]] = {"woocommerce": WooCommerce}

"""WooCommerce, through version 3 of its REST API. `shop` is the platform, and the rest are its parts."""

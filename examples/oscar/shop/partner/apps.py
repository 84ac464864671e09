"""This replaces Oscar's partner app, which is how Oscar finds the pricing strategy beside it."""

from oscar.apps.partner import apps


class PartnerConfig(apps.PartnerConfig):
    name = "shop.partner"

"""The queue of orders to report."""

from django.db import models


class OrderReport(models.Model):
    """This says whether Shelfwise has an order's latest state."""

    order = models.OneToOneField("order.Order", models.CASCADE, primary_key=True)
    customer_id = models.CharField(max_length=32, blank=True)
    changed_at = models.DateTimeField()
    is_sent = models.BooleanField(db_index=True)

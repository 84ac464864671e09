"""A command for a scheduler such as cron to run every few minutes."""

from typing import Any

from django.core.management import BaseCommand, CommandError

from shop.models import OrderReport
from shop.orders import send


class Command(BaseCommand):
    help = "Report the orders that Shelfwise has not yet confirmed."

    def handle(self, **_: Any) -> None:
        results = [
            send(report) for report in OrderReport.objects.filter(is_sent=False).order_by("changed_at")
        ]
        if not all(results):
            raise CommandError(f"{results.count(False)} of {len(results)} orders are still to be reported")
        self.stdout.write(f"Orders reported: {len(results)}")

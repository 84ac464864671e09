"""This creates the queue of orders to report."""

from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = (("order", "0001_initial"),)
    operations = (
        migrations.CreateModel(
            "OrderReport",
            [
                (
                    "order",
                    models.OneToOneField("order.order", models.CASCADE, primary_key=True, serialize=False),
                ),
                ("customer_id", models.CharField(max_length=32, blank=True)),
                ("changed_at", models.DateTimeField()),
                ("is_sent", models.BooleanField(db_index=True)),
            ],
        ),
    )

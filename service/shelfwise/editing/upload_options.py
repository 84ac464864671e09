"""The options of an upload."""

from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from shelfwise.catalog.fields import MAX_UPLOAD_BYTES
from shelfwise.catalog.settings import Settings
from shelfwise.editing.body import Body, content_of_body
from shelfwise.errors import Invalid
from shelfwise.files.tables.options import Hints, Source
from shelfwise.validation import parse

Kind = Literal["catalog", "history", "orders"]


class UploadOptions(Hints):
    """These are the options of any uploaded file."""

    dry_run: bool = Field(False, strict=False, description="Say what would change, and change nothing.")
    force: bool = Field(False, strict=False, description="Accept a file that looks wrong.")

    def source(self, body: Body, settings: Settings, kind: Kind) -> Source:
        """Combine the body with these options and the column mapping that the shelf remembers."""
        remembered = settings.columns.get(kind, {})
        return Source(
            content_of_body(body),
            self,
            MAX_UPLOAD_BYTES,
            remembered,
            settings.currency,
            self.force,
            settings.timezone,
        )

    def accept_or_refuse(self, suspicions: Sequence[str]) -> list[str]:
        """Refuse a file that looks wrong, unless it is forced. Then return the suspicions as warnings."""
        sentences = [each if each.endswith("?") else f"{each}." for each in suspicions]
        if suspicions and not self.force:
            causes = " Also, ".join(sentences)
            raise Invalid(
                f"the file looks wrong: {causes} If it is right, send it with force=true", doubts=sentences
            )
        return sentences


class CatalogOptions(UploadOptions):
    """These are the options of an uploaded catalogue."""

    settings: str | None = Field(
        None,
        description="JSON: settings to change in the same step. They create a shelf that does not exist.",
    )


class OrdersOptions(UploadOptions):
    """These are the options of an uploaded export of orders."""

    totals: bool = Field(False, strict=False, description="Add the orders to the shop's totals too.")


def remembering(settings: Settings, kind: Kind, source: Source) -> Settings:
    """Return the settings with this file's column mapping stored in them."""
    if source.mapping == source.remembered:
        return settings
    columns = {name: each for name, each in (settings.columns | {kind: source.mapping}).items() if each}
    return parse(Settings, {**settings.model_dump(), "columns": columns})

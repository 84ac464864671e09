"""What a user can say with an upload."""

from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from shelfwise.api.bodies import Body, content
from shelfwise.catalog.settings import MAX_UPLOAD_BYTES, Settings, parse
from shelfwise.errors import Invalid
from shelfwise.files.options import Hints, Source

Kind = Literal["catalog", "history", "orders"]


class UploadOptions(Hints):
    dry_run: bool = Field(False, strict=False, description="Say what would change, and change nothing.")
    force: bool = Field(False, strict=False, description="Accept a file that looks wrong.")

    def source(self, body: Body, settings: Settings, kind: Kind) -> Source:
        return Source(content(body), self, MAX_UPLOAD_BYTES, settings.columns.get(kind, {}))

    def weigh(self, doubts: Sequence[str]) -> list[str]:
        """Returns them as warnings, if the file is to be taken all the same."""
        sentences = [each if each.endswith("?") else f"{each}." for each in doubts]
        if doubts and not self.force:
            causes = " Also, ".join(sentences)
            raise Invalid(
                f"the file looks wrong: {causes} If it is right, send it with force=true", doubts=sentences
            )
        return sentences


class CatalogOptions(UploadOptions):
    settings: str | None = Field(
        None,
        description="JSON: settings to change in the same step. They create a shelf that does not exist.",
    )


def remembering(settings: Settings, kind: Kind, source: Source) -> Settings:
    if source.mapping == source.remembered:
        return settings
    columns = {name: each for name, each in (settings.columns | {kind: source.mapping}).items() if each}
    return parse(Settings, {**settings.model_dump(), "columns": columns})

"""The answers about histories, and about undoing what was learned."""

from typing import Literal

from pydantic import Field

from shelfwise.api.admin.schemas.base import Answer
from shelfwise.api.admin.schemas.files import FileReport
from shelfwise.api.admin.schemas.status import Estimate


class TitledPrice(Answer):
    """This is an item of an offer."""

    item_id: str
    """The item's id."""
    title: str | None
    """The item's title."""
    price: float
    """Its price."""


class ModelSummary(Answer):
    """These are the main figures of a model."""

    observations: int
    """The number of outcomes that it has learned from."""
    price_sensitivity: Estimate
    """The price sensitivity that all items share."""
    offers: list[TitledPrice]
    """The best offer for an anonymous customer."""
    expected_revenue: float
    """That offer's expected revenue for each visit."""


class ModelChange(Answer):
    """This is the model before and after a change."""

    before: ModelSummary
    """The model now."""
    after: ModelSummary
    """The model after the change."""


class LearningAnswer(Answer):
    """These fields are common to the answers of all changes to the model."""

    learned: bool = False
    """Whether the learner finished within 10 seconds. If not, it still will."""
    dry_run: bool = False
    """True if nothing was saved."""
    model: ModelChange | None = None
    """After a dry run, what the change would do to the model."""


class HistoryAnswer(LearningAnswer, FileReport):
    """This says how a history was read, and whether it was learned."""

    status: Literal["imported", "duplicate", "would_import"]
    """`duplicate` means that the model already has it."""
    import_id: str = ""
    """The id by which the upload can be unlearned."""
    decisions: int
    """The number of visits in the file."""
    purchases: int
    """The number of those that ended in a purchase."""
    warnings: list[str]
    """What looked wrong in a file that was forced."""


class ModelUndoAnswer(LearningAnswer):
    """This is the result of unlearning an upload, or of a rollback."""

    status: Literal["unlearned", "would_unlearn", "rolled_back", "would_roll_back"]
    """What was or would be done."""


class ImportedHistory(Answer):
    """This is an upload that is part of the model. One from storage format 1 has no time or counts."""

    import_id: str
    """The upload's id."""
    imported_at: str | None
    """When it was uploaded, in ISO 8601."""
    decisions: int = 0
    """The number of visits in it."""
    purchases: int = 0
    """The number of those that ended in a purchase."""
    warnings: list[str] = Field(default_factory=list)
    """What looked wrong in it, if it was forced."""
    can_unlearn: bool
    """Whether it can still be unlearned."""


class ImportList(Answer):
    """These are the uploads that are part of the model."""

    imports: list[ImportedHistory]
    """The uploads, oldest first."""


class ModelCheckpoint(Answer):
    """This is an earlier model that can be returned to."""

    checkpoint: str
    """The name to pass to a rollback."""
    kind: Literal["hourly", "daily", "before_upload", "before_rollback"]
    """Why it was taken."""
    taken_at: str
    """When it was taken, in ISO 8601."""
    model_version: int
    """The version of the model in it."""
    observations: int
    """The number of outcomes that it had learned from."""
    import_id: str | None
    """The upload that came next, for the kind `before_upload`."""


class CheckpointList(Answer):
    """These are a shelf's checkpoints."""

    checkpoints: list[ModelCheckpoint]
    """The checkpoints, oldest first."""

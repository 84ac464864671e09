"""The partner app keeps Oscar's models."""

from oscar.apps.partner.models import *  # noqa: F403

"""Old names, until their last user has moved."""

from runs.batch.journal import Planned as Planned


def table_names(plan: list[Planned]) -> list[str]:
    return ["runs", "hours", "providers", "operators", "stations"]

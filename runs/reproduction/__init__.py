"""The experiments of the paper's section V, their figures, and a verdict on each claim."""

from runs.reproduction.procedure import reproduce

__all__ = ["reproduce"]

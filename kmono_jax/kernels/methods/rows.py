"""The contrasts of a `Hypothesis`, for the planner."""

from typing import Any


class Rows:
    @staticmethod
    def of(counts: Any, hypothesis: Any) -> Any:
        contrasts = hypothesis.contrasts(counts)
        vars(contrasts)["differences"] = contrasts.values
        return contrasts

"""What the results of every kind of study share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from kmono_jax.inference.validation import check_choice, check_integer
from kmono_jax.study.engine.specification import Setting, Tally
from kmono_jax.study.engine.storage import FIRST_STREAM, Pathlike, locked, software, write_study

if TYPE_CHECKING:
    import pandas as pd

_ROWS_SHOWN = 40


@dataclass(frozen=True, repr=False, eq=False)
class StudyResult(ABC):
    """Arrays are indexed [model, size, ...].

    Attributes:
        versions: the software that last added to the sums, and the version of its random `stream`.
        inherited: for each setting, the first replicates that an earlier stream drew; empty if none did.
    """

    specification: Any
    tallies: list[Tally]
    versions: dict[str, str] = field(default_factory=software)
    inherited: tuple[int, ...] = ()

    @property
    def models(self) -> tuple[str, ...]:
        return tuple(self.specification.models)

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(self.specification.sizes)

    @property
    def replicates(self) -> NDArray[np.int64]:
        """The data sets simulated for each [model, size], failed ones included."""
        return np.array([tally.replicates for tally in self.tallies]).reshape(len(self.models), -1)

    @property
    def warnings(self) -> list[str]:
        """What needs care in these results."""
        return self._short_of_precision() + self.stream_notes

    @property
    def stream_notes(self) -> list[str]:
        """A sentence if the replicates come from more than one random stream."""
        note = (
            f"{sum(self.inherited):,} replicates were drawn by an earlier version of the random stream. They are kept, "
            "and the results are valid, but a fresh run from this seed gives other counts."
        )
        return [note] if any(self.inherited) else []

    def replicate(self, model: str, size: int, number: int) -> Any:
        """One replicate's data and results, computed again. Replicates are numbered from 0."""
        setting = Setting(check_choice(model, "model", self.models), size)
        if size not in self.sizes:
            raise ValueError(f"size must be one of this study's, {list(self.sizes)}; got {size!r}.")
        index = self.specification.settings.index(setting)
        number = check_integer(number, "number", least=0, most=self.tallies[index].replicates - 1)
        other_stream = (FIRST_STREAM | self.versions)["stream"] != software()["stream"]
        if other_stream or (self.inherited and number < self.inherited[index]):
            raise ValueError(
                f"Replicate {number:,} was drawn by another version of the random stream, which this release cannot "
                "repeat; run the study afresh."
            )
        self.specification.check_functions()
        return self.specification.replicate(self.specification.settings[index], number)

    @abstractmethod
    def columns(self) -> dict[str, NDArray[Any]]:
        """The tidy table, as one flat array a column."""

    def to_frame(self) -> "pd.DataFrame":
        """The tidy table."""
        import pandas as pd

        return pd.DataFrame(self.columns())

    def save(self, path: Pathlike) -> None:
        """Write the result with its specification, seed and versions. The file also serves as a checkpoint."""
        try:
            with locked(path):
                write_study(path, self)
        except OSError as error:
            raise ValueError(f"{path} cannot be written ({error.strerror}); choose another path.") from None

    def sums(self, name: str, shape: tuple[int, ...]) -> NDArray[np.int64]:
        """One of the sums, indexed [model, size, *shape]; zero for a setting that has not started."""
        stacked = [tally.sums.get(name, np.zeros(shape, np.int64)) for tally in self.tallies]
        return np.reshape(stacked, self.replicates.shape + shape)

    def per_replicate(self, sums: NDArray[Any]) -> NDArray[np.float64]:
        """Divide by the replicates; NaN for a setting that has not started."""
        replicates = self.replicates.reshape(self.replicates.shape + (1,) * (sums.ndim - 2))
        return sums / np.where(replicates > 0, replicates, np.nan)

    def rate_error(self, rate: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.sqrt(self.per_replicate(rate * (1 - rate)))

    def tidy(self, axes: Mapping[str, Sequence[Any]], **values: NDArray[Any]) -> dict[str, NDArray[Any]]:
        """Columns for the grid model x size x `axes`. A value that lacks the last axes is repeated along them."""
        axes = {"model": self.models, "size": self.sizes, **axes}
        shape = tuple(map(len, axes.values()))
        places = np.indices(shape).reshape(len(shape), -1)
        labels = {name: np.array(items)[place] for (name, items), place in zip(axes.items(), places, strict=True)}
        values["replicates"] = self.replicates
        return labels | {name: array[tuple(places[: array.ndim])] for name, array in values.items()}

    def _short_of_precision(self) -> list[str]:
        study, target = self.specification, self.specification.precision
        rough = [
            tally
            for setting, tally in zip(study.settings, self.tallies, strict=True)
            if target and (not tally.replicates or study.error(setting, tally) > target)
        ]
        if not rough:
            return []
        enough = math.ceil(0.25 / target**2) + 1  # whatever the rates are
        cure = (
            f"raise the cap and keep the target: --replicates {enough} --precision {target}, or those keywords"
            if study.most_replicates < enough and any(tally.replicates >= study.most_replicates for tally in rough)
            else "resume the study"
        )
        return [f"{len(rough)} of {len(self.tallies)} settings stopped short of precision {target:g}; {cure}."]

    def __repr__(self) -> str:
        levels = ", ".join(f"{level:g}" for level in sorted(getattr(self, "levels", [self.specification.alpha])))
        title = f"{self.specification.kind.capitalize()} study at alpha = {levels}"
        table = self.to_frame().to_string(index=False, max_rows=_ROWS_SHOWN, float_format="{:.4f}".format)
        return "\n".join([title, table, *self.warnings])


def median_of(counts: NDArray[np.int64]) -> NDArray[np.float64]:
    """The median of the values 0, 1, ... that the last axis counts; NaN where it counts none."""
    twice, known = 2 * counts.cumsum(axis=-1), counts.sum(axis=-1, keepdims=True)
    middle = (np.argmax(twice >= known, axis=-1) + np.argmax(twice > known, axis=-1)) / 2
    return np.where(known[..., 0] > 0, middle, np.nan)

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
from kmono_jax.study.models.families import Membership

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
    def families(self) -> dict[str, Membership]:
        """For each model that came from a `family`: that family's name, its parameter, and the parameter's value."""
        return dict(self.specification.families or {})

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
        """One replicate's data and results, computed again.

        Args:
            model: the name of one of the study's models.
            size: one of its sizes.
            number: the replicate's, from 0.
        """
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
        """Write the result with its specification, seed and versions. The file also serves as a checkpoint.

        Args:
            path: the JSON file to write.
        """
        try:
            with locked(path):
                write_study(path, self)
        except OSError as error:
            raise ValueError(f"{path} cannot be written ({error.strerror}); choose another path.") from None

    def sums(self, name: str, shape: tuple[int, ...]) -> NDArray[np.int64]:
        """One of the sums, indexed [model, size, *shape]; zero for a setting that has not started.

        Args:
            name: that under which a saved study holds it.
            shape: that of one setting's sum.
        """
        stacked = [tally.sums.get(name, np.zeros(shape, np.int64)) for tally in self.tallies]
        return np.reshape(stacked, self.replicates.shape + shape)

    def per_replicate(self, sums: NDArray[Any]) -> NDArray[np.float64]:
        """Divide by the replicates; NaN for a setting that has not started.

        Args:
            sums: indexed [model, size, ...].
        """
        replicates = self.replicates.reshape(self.replicates.shape + (1,) * (sums.ndim - 2))
        return sums / np.where(replicates > 0, replicates, np.nan)

    def rate_error(self, rate: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.sqrt(self.per_replicate(rate * (1 - rate)))

    def tidy(self, axes: Mapping[str, Sequence[Any]], **values: NDArray[Any]) -> dict[str, NDArray[Any]]:
        """Columns for the grid model x size x `axes`. A value that lacks the last axes is repeated along them.

        Args:
            axes: the labels along each further axis, by the name of its column.
            values: an array on that grid for each further column.
        """
        axes = {"model": self.models, "size": self.sizes, **axes}
        shape = tuple(map(len, axes.values()))
        places = np.indices(shape).reshape(len(shape), -1)
        labels = {name: np.array(items)[place] for (name, items), place in zip(axes.items(), places, strict=True)}
        of_families = {name: column[places[0]] for name, column in self._family_columns().items()}
        values["replicates"] = self.replicates
        figures = {name: array[tuple(places[: array.ndim])] for name, array in values.items()}
        if taken := [name for name in of_families if name in labels or name in figures]:
            of_families |= {f"{name}_parameter": of_families.pop(name) for name in taken}
        return {"model": labels["model"]} | of_families | labels | figures

    def _family_columns(self) -> dict[str, NDArray[Any]]:
        """Each model's family, and a column for each parameter. A model that lacks them has "" and NaN."""
        families = self.families
        members: list[Any] = [families.get(model, {}) for model in self.models]
        columns = {"family": np.array([member.get("family", "") for member in members])} if any(members) else {}
        for parameter in dict.fromkeys(member["parameter"] for member in members if member):
            values = [member["value"] if member.get("parameter") == parameter else np.nan for member in members]
            columns[parameter] = np.array(values, float)
        return columns

    def _short_of_precision(self) -> list[str]:
        study, target = self.specification, self.specification.precision
        rough = [tally for tally in self.tallies if target and (not tally.replicates or study.error(tally) > target)]
        if not rough:
            return []
        capped = [tally for tally in rough if tally.replicates >= study.most_replicates]
        cure = "resume the study"
        if capped and (enough := self._enough_replicates(capped)) > study.most_replicates:
            cure = f"raise the cap and keep the target: --replicates {enough} --precision {target}, or those keywords"
        return [f"{len(rough)} of {len(self.tallies)} settings stopped short of precision {target:g}; {cure}."]

    def _enough_replicates(self, tallies: list[Tally]) -> int:
        """A cap under which these settings reach the precision, whatever their rates are."""
        return math.ceil(0.25 / self.specification.precision**2) + 1

    @property
    def title(self) -> str:
        """What was studied, in a few words."""
        return f"{self.specification.kind.capitalize()} study"

    def __repr__(self) -> str:
        return self._shown("{:.4f}")

    def _shown(self, number: str) -> str:
        table = self.to_frame().to_string(index=False, max_rows=_ROWS_SHOWN, float_format=number.format, na_rep="-")
        return "\n".join([self.title, table, *self.warnings])


def median_of(counts: NDArray[np.int64]) -> NDArray[np.float64]:
    """The median of the values 0, 1, ... that the last axis counts; NaN where it counts none."""
    twice, known = 2 * counts.cumsum(axis=-1), counts.sum(axis=-1, keepdims=True)
    middle = (np.argmax(twice >= known, axis=-1) + np.argmax(twice > known, axis=-1)) / 2
    return np.where(known[..., 0] > 0, middle, np.nan)

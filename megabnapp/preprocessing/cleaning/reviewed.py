"""Find the channels, components and patterns that a reader's choices are of."""

from collections.abc import Sequence

import numpy as np

from megabnapp.channel_names import match_names
from megabnapp.errors import DataError, listing, suggestion
from megabnapp.marks.choices import AUTOMATIC, REMOVE, Choice
from megabnapp.preprocessing.sensors import Sensors
from megabnapp.remarks import Remarks

BY_READER = "chosen by a reader"
N_NAMED = 4  # sensors of each sign
ALIKE = 0.95  # the cosine from which two fields are one
AMONG_LARGEST = 0.8  # of a field's peak, which it must reach at a sensor that a choice names


def chosen_channels(choices: Sequence[Choice], status: str, names: list[str]) -> list[str]:
    """The sensors that are to be removed, or kept."""
    wanted = [one.name for one in choices if (one.kind, one.status) == ("channel", status)]
    matches = match_names(wanted, names)
    for name in (name for name, found in zip(wanted, matches, strict=True) if not found):
        raise DataError(f"has no sensor {name}, which the config names", suggestion(name, names))
    return [names[index] for found in matches for index in found]


class Reviewed:
    """A reader's `choices`, with the `statuses` of all that has been held against them, by text."""

    def __init__(self, choices: Sequence[Choice], sensors: Sensors, is_good: np.ndarray) -> None:
        self._unmet = [one for one in choices if one.field]
        self._sensors, self._good = sensors, np.flatnonzero(is_good)
        self._names = [sensors.sites[row] for row in self._good]
        self.statuses = {
            Choice("channel", status, name).text: status
            for status in {one.status for one in choices}
            for name in chosen_channels(choices, status, sensors.names)
        }

    def text(self, kind: str, field: np.ndarray) -> str:
        """What a choice calls a field (n_sensors,): its highest and its lowest sensors."""
        shape = self._shape(field)
        order = np.argsort(-shape, kind="stable")
        rows = dict.fromkeys([*order[:N_NAMED], *order[-N_NAMED:]])
        return Choice(kind, AUTOMATIC, field=tuple((self._names[n], shape[n]) for n in rows)).text

    def removed(self, kind: str, fields: Sequence[np.ndarray]) -> dict[int, bool]:
        """By their index, whether those of the `fields` that a choice is of are to be removed."""
        found = {}
        for choice in [one for one in self._unmet if one.kind == kind and len(fields)]:
            likeness = [self._likeness(choice, field) for field in fields]
            if max(likeness) >= ALIKE and (index := int(np.argmax(likeness))) not in found:
                found[index] = choice.status == REMOVE
                self.statuses[self.text(kind, fields[index])] = choice.status
                self._unmet.remove(choice)
        return found

    def warn_of_unmet(self, remarks: Remarks) -> None:
        """Tell of choices whose component or pattern this run does not have."""
        if unmet := [f"{one.status} the {one.kind} at {one.field[0][0]}" for one in self._unmet]:
            remarks.warn(
                f"A reader's choice is not applied, as nothing has that field any more: "
                f"{listing(unmet)}. Review the cleaning again.",
                weight=3,
            )

    def _shape(self, field: np.ndarray) -> np.ndarray:
        """At the good sensors, with +1 as its largest value."""
        own = field[self._good] - field[self._good].mean() * self._sensors.are_electrodes
        return own / own[np.abs(own).argmax()]

    def _likeness(self, choice: Choice, field: np.ndarray) -> float:
        shape = dict(zip(self._names, self._shape(field), strict=True))
        pairs = [(value, shape[name]) for name, value in choice.field if name in shape]
        if len(pairs) <= len(choice.field) / 2:
            return 0
        then, now = np.transpose(pairs)
        if np.abs(now).max() < AMONG_LARGEST:
            return 0
        return float(abs(then @ now) / (np.linalg.norm(then) * np.linalg.norm(now) + 1e-12))

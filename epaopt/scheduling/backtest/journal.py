"""A backtest's days on disk, as JSON, so that one that is stopped can go on."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from epaopt.base.errors import bad_input
from epaopt.base.files import check_writable, read_bytes
from epaopt.scheduling.backtest.day import Day, Run
from epaopt.search.checkpoint import write_checkpoint

FORMAT, VERSION = "epaopt backtest", 1


@dataclass(frozen=True)
class Journal:
    path: str
    fingerprint: str

    def load(self) -> tuple[list[str], dict[str, Day]]:
        """The first date of each stretch, and the days by date. Both are empty if there is no file yet."""
        if not Path(self.path).exists():
            check_writable(self.path)
            return [], {}
        remedy = "Name another checkpoint file, or delete this one to start afresh"
        try:
            content = json.loads(read_bytes(self.path))
            if (content["format"], content["version"], content["fingerprint"]) != (FORMAT, VERSION, self.fingerprint):
                raise bad_input("is the checkpoint of another model, problem or release", remedy, self.path)
            days = (Day(**day | {part: Run(**day[part]) for part in ("plan", "baseline")}) for day in content["days"])
            return list(content["stretches"]), {day.date: day for day in days}
        except (ValueError, KeyError, TypeError, RecursionError):
            raise bad_input("is not a checkpoint of a backtest, or is damaged", remedy, self.path) from None

    def save(self, stretches: list[str], days: dict[str, Day]) -> None:
        content = {"format": FORMAT, "version": VERSION, "fingerprint": self.fingerprint, "stretches": stretches}
        write_checkpoint(self.path, content | {"days": [asdict(day) for day in days.values()]})

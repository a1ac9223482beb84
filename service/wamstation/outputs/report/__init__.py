"""The page that `replay --report` writes."""

from pathlib import Path

from wamstation.outputs.report.collect import Findings
from wamstation.outputs.report.page import render


class Report(Findings):
    def __init__(self, title: str) -> None:
        super().__init__()
        self._title = title

    def write(self, path: Path) -> None:
        path.write_text(render(self._title, self), encoding="utf-8", errors="replace")

"""The status line, the table of volumes and priors, and the notes."""

from __future__ import annotations

from collections.abc import Sequence

import qt
from slicer.i18n import tr as _

from convexmed.desktop import ResultsTable, StatusWidget, plain_label
from convexmed.segmentation.result import Segmentation


class Report:
    def __init__(self) -> None:
        self.status, self.notes = StatusWidget(), plain_label()
        self.table = ResultsTable([_("Structure or prior"), _("Result")])
        # The progress bar comes and goes with each stroke, and the table is not to jump with it.
        self.status.setMinimumHeight(
            self.status.cancel_button.sizeHint.height() + self.status.fontMetrics().lineSpacing() + 8
        )
        self.status.layout().setAlignment(qt.Qt.AlignTop)
        self.widget = qt.QWidget()
        layout = qt.QVBoxLayout(self.widget)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        for widget in (self.status, self.table, self.notes):
            layout.addWidget(widget)

    def show(self, result: Segmentation | None, unused: Sequence[tuple[str, str]] = ()) -> None:
        """`unused` has the title of each prior that was left out, and the reason."""
        rows, notes = [], result.notes if result else ()
        if result is not None:
            rows += [
                (s.name, _("{volume} mL").format(volume=_rounded(s.volume_ml)), s.name)
                for s in result.structures
            ]
            for check in result.priors:
                if check.met:
                    rows.append((check.prior, _("Met"), check.detail))
                else:
                    rows.append((f"{check.prior}. {check.detail}", _("Not met"), check.detail))
            rows += [(f"{title}: {reason}", _("Not used"), reason) for title, reason in unused]
        self.table.show_rows([row[:2] for row in rows], tips=[row[2] for row in rows])
        self.notes.text, self.notes.visible = "\n".join(notes), bool(notes)


def _rounded(ml: float) -> str:
    return f"{ml:.0f}" if ml >= 100 else f"{ml:.3g}"

"""Rewrites the README's findings and figure from the stored runs."""

import re

from daw.locations import SOURCES
from daw.report import plots, summaries
from daw.report.notebooks import defaults
from daw.report.style import use_style
from daw.study.claims import scorecard
from daw.study.workspace import Workspace
from daw.weighting import METHODS

work, chosen = Workspace(), defaults(SOURCES / "notebooks" / "scorecard.py")
scores = work.records("ks", method=METHODS, seed=chosen["seeds"]).sel(checkpoint="best")
claims = scorecard(work, chosen["chapters"], chosen["seeds"])
findings = f"{summaries.headline(scores)}\n- {summaries.tally(claims)}"

readme = SOURCES / "README.md"
between_marks = r"(?s)(?<=<!-- findings -->\n).*(?=\n<!-- end of findings -->)"
text = re.sub(between_marks, lambda _: findings, readme.read_text(encoding="utf-8"))
readme.write_text(text, encoding="utf-8")
use_style()
plots.headline(scores.mae).savefig(SOURCES / "book" / "headline.png", dpi=110)

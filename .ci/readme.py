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
seeds = chosen["seeds"]
scores = work.records("ks", method=METHODS, seed=seeds).sel(checkpoint="best")
released = work.records("ks", method="daw", loss="batch-mean", seed=seeds).sel(checkpoint="best")
claims = scorecard(work, chosen["chapters"], seeds)
findings = f"{summaries.headline(scores, released.mae)}\n- {summaries.tally(claims)}"

readme = SOURCES / "README.md"
between_marks = r"(?s)(?<=<!-- findings -->\n).*(?=\n<!-- end of findings -->)"
text = re.sub(between_marks, lambda _: findings, readme.read_text(encoding="utf-8"))
readme.write_text(text, encoding="utf-8")
use_style()
plots.headline(scores.mae, released.mae).savefig(SOURCES / "book" / "headline.png", dpi=110)

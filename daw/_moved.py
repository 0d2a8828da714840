"""The addresses that modules had in earlier releases. Each still gives the same module."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "daw.checks": "daw._util.checks",
    "daw.files": "daw._util.files",
    "daw.isolation": "daw._util.isolation",
    "daw.labels": "daw._util.labels",
    "daw.locations": "daw._util.locations",
    "daw.locks": "daw._util.locks",
    "daw.memory": "daw._util.memory",
    "daw.notices": "daw._util.notices",
    "daw.parallel": "daw._util.parallel",
    "daw.tables": "daw._util.tables",
    "daw.jit": "daw._fast.jit",
    "daw.simd": "daw._fast.simd",
    "daw.evt.kernels": "daw._fast.search",
    "daw.evt.screen": "daw._fast.screen",
    "daw.training.kernels": "daw._fast.steps",
    "daw.training.sparse": "daw._fast.sparse",
    "daw.study.executor": "daw.study.execution.executor",
    "daw.study.cluster": "daw.study.execution.cluster",
    "daw.study.cost": "daw.study.execution.cost",
    "daw.report.book": "daw.report.build.book",
    "daw.report.notebooks": "daw.report.build.notebooks",
    "daw.report.pdf": "daw.report.build.pdf",
    "daw.report.site": "daw.report.build.site",
    "daw.report.single_page": "daw.report.build.single_page",
    "daw.report.layout": "daw.report.build.layout",
    "daw.report.both": "daw.report.findings.losses",
    "daw.report.further": "daw.report.findings.beyond",
    "daw.report.nearest": "daw.report.findings.combinations",
    "daw.report.story": "daw.report.findings.headline",
    "daw.report.summaries": "daw.report.findings.tables",
    "daw.report.forest": "daw.report.findings.forest",
}


class OldAddresses(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        # Python hands out whatever is in sys.modules once this returns.
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])

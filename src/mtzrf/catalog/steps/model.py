"""What a velocity model means. A table of speeds may not say whether its rows are layer tops or nodes.

They are layer tops, unless the file or ``nodes`` under ``[read]`` says otherwise, or the picks do. The first step
that fits picks settles it, and marks its tables with the column `MARK`, from which every later step takes it.
"""

import logging
from collections.abc import Callable
from typing import Any, TypeVar

import pandas as pd

from mtzrf.catalog.formats.models import read_model
from mtzrf.catalog.formats.settings import ReadSettings
from mtzrf.catalog.location.cautions import s_minus_p_bias_s
from mtzrf.catalog.steps.step import Call, Checked
from mtzrf.workflow.fingerprint import fingerprint
from mtzrf.workflow.stages import noted_warnings

logger = logging.getLogger(__name__)

Fit = TypeVar("Fit", bound=tuple[Any, ...])
"""Events with ``rms_s``, then their picks with ``residual_s``, then anything."""

MARK = "model_reading"

# Any other model may fit a little better by chance, so only a clear gain counts. And a low RMS alone could come from
# leaving out the picks that do not fit.
_SHARE_OF_RMS, _SHARE_OF_PICKS = 0.5, 0.75


class Model:
    """``layers`` in the reading that the file, the settings, or the marks of the step's ``tables`` give."""

    def __init__(self, call: Call, source: Any, *tables: pd.DataFrame) -> None:
        self._call, nodes = call, call.settings.read.nodes
        self.layers = source.table if isinstance(source, Checked) else read_model(source, call.settings.read)
        is_uniform = (self.layers["vp_bottom_km_s"] == self.layers["vp_km_s"]).all()
        self._is_open, self._as_nodes = nodes is None and is_uniform and len(self.layers) > 1, bool(nodes)
        # Of the rows, so that the mark says nothing of another model.
        self._mark = "nodes-" + fingerprint(self.layers[["depth_km", "vp_km_s"]].to_numpy(float))[:8]
        if self._is_open and any(MARK in table and (table[MARK] == self._mark).any() for table in tables):
            if not isinstance(source, Checked):  # or else an earlier step of this call has said so
                logger.warning("The model's rows are taken as nodes, as they were for these events or picks")
            self._take_as_nodes()

    def fit(self, solve: Callable[[pd.DataFrame], Fit]) -> Fit:
        """``solve(layers)``, with gradients between the rows if uniform layers do not fit and that mends it."""
        if not self._is_open:
            return solve(self.layers)
        found, warnings = _quietly(solve, self.layers)
        if s_minus_p_bias_s(found[1]):
            other, other_warnings = _quietly(solve, _with_gradients(self.layers))
            if _fits_better_as_nodes(found, other):
                found, warnings = other, other_warnings
                self._take_as_nodes()
        for warning in warnings:
            logger.warning("%s", warning)
        return found

    def marked(self, table: pd.DataFrame) -> pd.DataFrame:
        table = table.drop(columns=MARK, errors="ignore")
        return table.assign(**{MARK: self._mark}) if self._as_nodes else table

    def _take_as_nodes(self) -> None:
        self.layers, self._is_open, self._as_nodes = _with_gradients(self.layers), False, True
        if run := self._call.work.run:
            run.find("settings", {"read": {"nodes": True}})


def _with_gradients(layers: pd.DataFrame) -> pd.DataFrame:
    return read_model(layers.drop(columns=["vp_bottom_km_s", "vs_bottom_km_s"]), ReadSettings(nodes=True))


def _quietly(solve: Callable[[pd.DataFrame], Fit], layers: pd.DataFrame) -> tuple[Fit, list[str]]:
    """The warnings wait, since they are of a reading that may not be used."""
    with noted_warnings(shown=False) as warnings:
        return solve(layers), warnings


def _fits_better_as_nodes(as_layers: Fit, as_nodes: Fit) -> bool:
    before_s, after_s = (events["rms_s"].median() for events, *_ in (as_layers, as_nodes))
    before, after = (
        (picks["residual_s"].notna() & (picks.get("weight", 1) > 0)).sum()
        for _, picks, *_ in (as_layers, as_nodes)
    )
    if is_better := after_s < _SHARE_OF_RMS * before_s and after >= _SHARE_OF_PICKS * before:
        logger.warning(
            "The model's rows are taken as nodes with gradients between them: picks fit that to %.2f s, and layer "
            "tops only to %.2f s. Set nodes = true or false under [read] to settle it",
            after_s,
            before_s,
        )
    return bool(is_better)

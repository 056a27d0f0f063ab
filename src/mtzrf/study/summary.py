"""The stage that writes summary.csv: a row for each array, with or without a posterior."""

import json
from contextlib import suppress

import numpy as np
import pandas as pd

from mtzrf.earth.tomography import read_tomography
from mtzrf.errors import InputError
from mtzrf.inversion.budget import LEAST_COVERED
from mtzrf.inversion.summary import in_words, summarize, summarize_nothing
from mtzrf.migration import StackSettings
from mtzrf.models.quantities import VS_ANOMALY
from mtzrf.stacking import reference_of
from mtzrf.storage import FORMAT_VERSION, read_dataset, read_tree
from mtzrf.study.folder import (
    FINDINGS,
    POSTERIOR,
    POSTERIOR_KIND,
    SETTINGS,
    STACK,
    STACK_KIND,
    SUMMARY,
    Run,
    StudyFolder,
    in_array,
)
from mtzrf.study.posteriors import Posteriors
from mtzrf.study.results import read_summary
from mtzrf.study.settings import StudySettings
from mtzrf.study.stacks import Stacks
from mtzrf.workflow.findings import Finding
from mtzrf.workflow.fingerprint import fingerprint

_DEPTHS_KM = np.arange(352.5, 450, 5)
_RAYS = ("latitude_410", "longitude_410", "weight")


def make_summary(run: Run, stacks: Stacks, posteriors: Posteriors) -> pd.DataFrame:
    folder, settings = run.folder, run.settings
    paths = (folder.find(in_array(name, POSTERIOR)) for name in posteriors.fingerprints)
    rows = [summarize(read_tree(path, POSTERIOR_KIND), settings.mineral_physics) for path in paths]
    for name, why in (stacks.unstacked | posteriors.failed).items():
        rows.append(summarize_nothing({"array": name, **stacks.facts[name]}, why))
    summary = pd.concat(rows).sort_values("array", ignore_index=True)
    summary = summary.astype({"n_stations": "Int64", "n_rf": "Int64"})
    summary = with_vs_anomalies(summary, folder, settings.stack)
    folder.write_table(SUMMARY, in_words(summary).round(4), _settings_stamp(settings))
    findings = {row["array"]: [one._asdict() for one in row["findings"]] for _, row in summary.iterrows()}
    folder.write_text(FINDINGS, json.dumps({"mtzrf_format": FORMAT_VERSION, "arrays": findings}, indent=1))
    return summary


def require_settings(folder: StudyFolder, settings: StudySettings) -> None:
    """Refuse settings that have been edited since the summary was made, lest they pass for its own."""
    is_other = folder.entry(SUMMARY).fingerprint not in ("", _settings_stamp(settings))
    if is_other and folder.is_ours(SUMMARY) and not folder.is_ours(SETTINGS):
        raise InputError(
            f"{folder.find(SETTINGS)}: has changed since the results were made; bring them up to date with "
            "mtzrf invert, or undo the change"
        )


def _settings_stamp(settings: StudySettings) -> str:
    named = settings.with_files(lambda path: path.name)
    return fingerprint(named.model_dump(mode="json", exclude={"version", "input", "fetch", "maps"}))


def with_vs_anomalies(summary: pd.DataFrame, folder: StudyFolder, settings: StackSettings) -> pd.DataFrame:
    """The summary with the mean anomaly from 350 to 450 km, weighted like the stack, if tomography is named."""
    arrays = summary["array"][summary["depth_410_km"].notna()]
    if not settings.tomography.files or arrays.empty:
        return summary
    summary = summary.assign(findings=summary["findings"].map(list))
    rays = {row: _piercing_points(folder, name) for row, name in arrays.items()}
    latitude, longitude, _ = np.concatenate(list(rays.values()), axis=1)
    try:
        reference = reference_of(read_dataset(folder.find(in_array(arrays.iloc[0], STACK)), STACK_KIND))
        model = read_tomography(settings.tomography, reference, near=(latitude, longitude), within_deg=1)
    except InputError:
        # Nor can the stacks have changed without it, so the values of an earlier summary still hold.
        summary[VS_ANOMALY] = summary["array"].map(_earlier_anomalies(folder)).astype(float)
        for row in arrays.index[summary.loc[arrays.index, VS_ANOMALY].isna()]:
            summary["findings"][row].append(Finding("tomography_unreadable"))
        return summary
    for row, (latitude, longitude, weight) in rays.items():
        _, dlnvs, covered = model.anomalies(latitude[:, None], longitude[:, None], _DEPTHS_KM)
        share = weight @ covered.mean(axis=1)
        if share >= LEAST_COVERED:
            summary.loc[row, VS_ANOMALY] = 100 * weight @ dlnvs.mean(axis=1) / share
        else:
            summary["findings"][row].append(Finding("tomography_too_small", values={"covered": share}))
    return summary


def _earlier_anomalies(folder: StudyFolder) -> dict[str, float]:
    with suppress(InputError, KeyError):
        return read_summary(folder.find(SUMMARY)).set_index("array")[VS_ANOMALY].to_dict()
    return {}


def _piercing_points(folder: StudyFolder, name: str) -> np.ndarray:
    stack = read_dataset(folder.find(in_array(name, STACK)), STACK_KIND)
    return np.array([stack[variable].values for variable in _RAYS])[:, stack["weight"].values > 0]

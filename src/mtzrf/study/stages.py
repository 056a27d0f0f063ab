"""The stages of a study, and those that each command runs."""

import logging
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from operator import attrgetter
from pathlib import Path
from typing import Any

from mtzrf.drawing.layers import Layers
from mtzrf.errors import InputError
from mtzrf.migration import check_files
from mtzrf.storage.folder import Folder
from mtzrf.study import figures, maps
from mtzrf.study.arrays import check_array_files, make_arrays, warn_of_former_arrays
from mtzrf.study.folder import (
    ASSEMBLY,
    FINDINGS,
    INDEX,
    MEMBERS,
    POSTERIORS,
    RECORDS,
    REJECTED,
    REPORT,
    SETTINGS,
    STACKS,
    SUMMARY,
    Run,
    StudyFolder,
)
from mtzrf.study.functions import are_current, find_records, make_functions, read_index
from mtzrf.study.posteriors import make_posteriors
from mtzrf.study.settings import StudySettings, load_settings
from mtzrf.study.stacks import list_rejected, make_stacks, settings_stamp, stacks_alone
from mtzrf.study.summary import make_summary, require_settings
from mtzrf.workflow import stages
from mtzrf.workflow.fingerprint import fingerprint
from mtzrf.workflow.parallel import Workers
from mtzrf.workflow.stages import Stage

logger = logging.getLogger(__name__)


def _later(module: str, function: str) -> Callable[..., Any]:
    """A function whose module is slow to import, and that most commands never call."""
    return lambda *given: getattr(import_module(f"mtzrf.study.{module}"), function)(*given)


def _in_arrays(*files: str) -> list[str]:
    return [f"arrays/*/{file}" for file in files]


def _save_settings(run: Run) -> None:
    """A file of the user's that already says the same stays as it is, with its comments."""
    folder, saved = run.folder, run.folder.saved_settings()
    text = folder.settings_text(run.settings)
    is_same = saved is not None and folder.settings_text(saved) == text
    if is_same and not folder.is_ours(SETTINGS):
        folder.keep(SETTINGS, fingerprint(text))
    else:
        folder.write_text(SETTINGS, text, fingerprint(text))


_TABLE = [
    Stage("demo", _later("demo", "make_records"), outputs=[f"{RECORDS}/*/*.xml", f"{RECORDS}/*/waveforms/*"]),
    Stage("records", find_records),
    Stage("settings", _save_settings, outputs=[SETTINGS]),
    Stage(
        "rf",
        make_functions,
        needs=["records"],
        settings=["records", "receiver"],
        outputs=["receiver_functions/*.nc", "receiver_functions/records/*.nc", "stations.csv", "skipped.csv"],
    ),
    Stage("rf-figures", figures.draw_quality, needs=["rf"], inputs=[INDEX], outputs=figures.QUALITY),
    Stage(
        "arrays",
        make_arrays,
        needs=["rf"],
        settings=["arrays"],
        inputs=[INDEX],
        outputs=[MEMBERS, "array_decisions.csv", ASSEMBLY],
        check=check_array_files,
    ),
    Stage(
        "arrays-figures", figures.draw_assembly, needs=["arrays"], inputs=[ASSEMBLY], outputs=figures.ASSEMBLY
    ),
    # A stack has no inputs here: it lists its own records, and stands until it is stacked again.
    Stage(
        "stack",
        make_stacks,
        needs=["rf", "arrays"],
        settings=["stack"],
        outputs=[STACKS, *_in_arrays("crust.csv")],
        check=lambda settings: check_files(settings.stack),
    ),
    Stage(
        "stack-figures",
        figures.draw_stacks,
        needs=["stack"],
        inputs=["./stack.nc"],
        outputs=_in_arrays(*figures.STACK),
    ),
    Stage("rejected", list_rejected, needs=["rf"], outputs=[REJECTED]),
    Stage(
        "invert",
        make_posteriors,
        needs=["stack"],
        settings=["inversion"],
        inputs=["./stack.nc"],
        outputs=[POSTERIORS, *_in_arrays("budget.csv", "layers.csv", "checkpoint.nc")],
    ),
    Stage(
        "summary",
        make_summary,
        needs=["stack", "invert"],
        settings=["mineral_physics"],
        inputs=[SETTINGS, INDEX, MEMBERS, STACKS, POSTERIORS],
        outputs=[SUMMARY, FINDINGS],
    ),
    Stage(
        "invert-figures",
        figures.draw_posteriors,
        needs=["invert"],
        inputs=["./posterior.nc"],
        outputs=_in_arrays(*figures.POSTERIOR),
    ),
    Stage(
        "recover",
        _later("recovery", "make_recoveries"),
        needs=["stack"],
        settings=["inversion"],
        inputs=["./stack.nc"],
        outputs=_in_arrays("recovery.csv", "recovery.png", "checkpoint-recovery-[0-9].nc"),
    ),
    Stage(
        "maps",
        maps.map_study,
        settings=["maps"],
        inputs=[SUMMARY],
        outputs=["maps/*.png", "maps/*.pdf"],
        check=lambda settings: Layers.read(settings.maps),
    ),
    Stage(
        "comparison",
        _later("comparison", "make_comparison"),
        settings=["mineral_physics"],
        inputs=[SUMMARY],
        outputs=["comparison/*"],
        key=lambda run: None,
    ),
    Stage(
        "report",
        _later("report", "make_report"),
        inputs=[SETTINGS, INDEX, MEMBERS, STACKS, SUMMARY],
        outputs=[REPORT],
    ),
]
STAGES = {stage.name: stage for stage in _TABLE}


def from_records(run: Run, last: str, *, first: Sequence[Stage] = ()) -> None:
    """Run the stages from the input up to the last."""
    folder = run.folder
    folder.require_known_format()
    if not folder.is_output:
        # In a folder of the user's own, so many renamings are more likely a slip than a wish.
        for name in {pattern.partition("/")[0] for stage in _TABLE for pattern in stage.outputs}:
            if os.path.lexists(folder.root / name):
                raise InputError(
                    f"{folder.root / name}: is in the way, and mtzrf did not write it; give -o a new folder"
                )
    _carry_out(run, first, _named("records", "settings", "rf", "rf-figures") + _after_rf(last), last=last)


def from_folder(run: Run, last: str) -> None:
    """Run the stages up to the last, after bringing the earlier ones up to date as far as the folder allows."""
    folder, inputs = run.folder, run.settings.input
    if last == "invert" and _has_stacks_alone(folder):
        _carry_out(run, [_STACKS_ALONE, *_named("settings", "invert", "summary", "invert-figures")])
    elif inputs and all(map(os.path.exists, inputs)) and not are_current(folder, run.settings):
        logger.info(
            "Making the receiver functions again: they are unfinished, or have other [records] or [receiver] settings."
        )
        from_records(run, last)
    else:
        _carry_out(run, [_STORED_RF, STAGES["settings"], *_after_rf(last)], last=last)


def demo(run: Run) -> dict[str, dict[str, float]]:
    """Write the demo's records into the folder, run every stage on them, and give the truth."""
    from mtzrf.study.demo import NETWORKS, TITLE

    root, settings = run.folder.root, run.settings
    saved = run.folder.saved_settings()
    records = str(root.resolve() / RECORDS)
    is_demo = saved.input == (records,) if saved else (root / RECORDS).is_dir()
    if not is_demo and any(root.glob("[!.]*")):
        raise InputError(f"{root}: holds other files, which the demo might replace; give -o a new folder")
    # The upper mantle under these records is known, so their depths are not merely apparent.
    minerals = settings.mineral_physics.model_copy(update={"trusted_profile": "ak135"})
    titled = settings.maps.model_copy(update={"title": TITLE})
    run.settings = settings.model_copy(
        update={"input": (records,), "mineral_physics": minerals, "maps": titled}
    )
    run.force = True  # another seed makes other records
    from_records(run, "report", first=[STAGES["demo"]])
    return {network.code: network.truth for network in NETWORKS}


def recover(run: Run, *, noisy: bool) -> None:
    """The resolution test, on the stacks of the folder's own settings. Those settings stay as they are."""
    given, run.settings = run.settings, load_settings(inherited=run.folder.find(SETTINGS), quiet=True)
    if any(
        getattr(given, name) != getattr(run.settings, name)
        for name in ("records", "receiver", "arrays", "stack")
    ):
        logger.warning("Only the seed and [inversion] apply: the stacks keep the folder's own settings.")
    test = replace(STAGES["recover"], make=partial(STAGES["recover"].make, given, noisy))
    stacks = [_STACKS_ALONE] if _has_stacks_alone(run.folder) else [_STORED_RF, *_after_rf("stack")]
    _carry_out(run, [*stacks, test])


def report(run: Run) -> None:
    """Report on whatever the folder holds. Maps that were drawn with flags are kept."""
    require_settings(run.folder, run.settings)
    views = [replace(STAGES["maps"], make=_maps_if_possible), STAGES["comparison"]]
    _carry_out(run, views if run.folder.has(SUMMARY) else [], [STAGES["report"]])


def map_results(
    source: Path, target: Path, settings: StudySettings, workers: Workers
) -> stages.Run[Any, StudySettings]:
    """Map an output folder or a table. With another target, the folder is only read, and may be read-only."""
    study = StudyFolder(source)
    results = maps.from_study(study) if source.is_dir() else maps.from_table(source, settings.maps)
    maps.require_columns(source, results, settings.maps)
    if source.is_dir() and (target.parent.resolve(), target.name) == (source.resolve(), "maps"):
        folder: Folder = study
        stage = replace(STAGES["maps"], check=None)
    else:
        folder, draw = Folder(target), partial(maps.draw_maps, source=results, within="")
        stage = Stage("maps", draw, outputs=["*.png", "*.pdf"], subject=folder.relative(source))
    folder.spare(named=settings.maps.named_files())
    run = stages.Run(folder, settings, workers)
    run.carry_out([stage])
    return run


_STORED_RF = Stage("rf", lambda run: read_index(run.folder, run.settings))
_STACKS_ALONE = Stage("stack", stacks_alone)
_MADE_WITH: dict[str, Callable[[StudySettings], object]] = {
    "stack": settings_stamp,
    "invert": attrgetter("inversion"),
    "recover": attrgetter("inversion"),
}
"""Results that take long to make, and that only a change to these of the settings outdates."""


def _named(*names: str) -> list[Stage]:
    return [STAGES[name] for name in names]


def _after_rf(last: str) -> list[Stage]:
    arrays = ["arrays", "arrays-figures"] * (last != "rf")
    stacks = ["stack", "stack-figures"] * (last not in ("rf", "arrays"))
    posteriors = ["invert", "summary", "invert-figures"] * (last in ("invert", "report"))
    return _named(*arrays, *stacks, "rejected", *posteriors)


def _carry_out(run: Run, *groups: Sequence[Stage], last: str | None = None) -> None:
    # The maps and the report read the folder, so they follow once its results are in place.
    views = [_named("maps", "comparison"), _named("report")] if last == "report" else []
    run.folder.spare(named=run.settings.named_files())
    table, saved = dict(STAGES), run.folder.saved_settings()
    idle = table.keys() - {stage.name for group in groups for stage in group}
    for name, made_with in _MADE_WITH.items():
        if name in idle and saved and made_with(saved) != made_with(run.settings):
            table[name] = replace(table[name], inputs=[SETTINGS, *table[name].inputs])
    run.carry_out(*groups, *views, table=list(table.values()), saved=saved)
    if last == "arrays":
        warn_of_former_arrays(run.folder, run.results["arrays"])


def _has_stacks_alone(folder: StudyFolder) -> bool:
    return bool(folder.names(STACKS)) and not folder.has(INDEX)


def _maps_if_possible(run: Run) -> maps.Maps | None:
    try:
        return maps.map_study(run, restyle=False)
    except InputError as error:
        logger.warning("The report has no new maps: %s", error)
        return None

"""The resolution test on each array of an output folder."""

import logging
from functools import partial

import pandas as pd
import xarray as xr

from mtzrf.drawing.style import save_figure
from mtzrf.figures.pages import recovery_page
from mtzrf.inversion import RECOVERY_WIDTHS_KM, invert_stacks, recovery_case
from mtzrf.inversion.summary import in_words, summarize
from mtzrf.inversion.wording import sentence
from mtzrf.storage import read_dataset
from mtzrf.study.folder import STACK, STACK_KIND, Run, in_array
from mtzrf.study.posteriors import ALGORITHM, FileCheckpoints
from mtzrf.study.settings import StudySettings
from mtzrf.study.stacks import Stacks
from mtzrf.workflow.fingerprint import fingerprint
from mtzrf.workflow.parallel import Failure

logger = logging.getLogger(__name__)


def make_recoveries(settings: StudySettings, noisy: bool, run: Run, stacks: Stacks) -> pd.DataFrame:
    """For each array and known mantle, a row of the summary with the truth in `_true` columns."""
    for name, why in stacks.unstacked.items():
        logger.warning("%s: %s", name, sentence(why))
    tables = [_recover(run, settings, array, stamp, noisy) for array, stamp in stacks.fingerprints.items()]
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def _recover(run: Run, settings: StudySettings, array: str, stack_stamp: str, noisy: bool) -> pd.DataFrame:
    folder = run.folder
    stack = read_dataset(folder.find(in_array(array, STACK)), STACK_KIND)
    sources, truths, files = {}, {}, {}
    for case, width_km in enumerate(RECOVERY_WIDTHS_KM):
        name = f"{array} at {width_km:g} km"
        known, truths[name] = recovery_case(stack, settings.inversion, case, noisy=noisy)
        sources[name], files[name] = (
            partial(xr.Dataset.copy, known),
            in_array(array, f"checkpoint-recovery-{case}.nc"),
        )
    stamp = fingerprint(ALGORITHM, settings.seed, settings.inversion, stack_stamp, noisy)
    checkpoints = FileCheckpoints(folder, files, dict.fromkeys(files, stamp))

    rows = []
    for name, result in invert_stacks(sources, settings.inversion, settings.seed, run.workers, checkpoints):
        if isinstance(result, Failure):
            run.fail(f"The recovery of {name}", result)
        else:
            row = summarize(result).assign(array=array)
            rows.append(
                row.assign(**{f"{key}_true": true for key, true in truths[name].items() if key in row})
            )
    if not rows:
        return pd.DataFrame()
    table = in_words(pd.concat(rows, ignore_index=True)).sort_values("width_410_km_true")
    folder.write_table(in_array(array, "recovery.csv"), table.round(4))
    with folder.writing(in_array(array, "recovery.png")) as draft:
        save_figure(recovery_page(array, table), draft)
    for file in files.values():
        folder.discard(file)
    return table

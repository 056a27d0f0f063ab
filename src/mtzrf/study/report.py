"""The stage that writes the report, of whatever the folder holds: results, or stacks alone, or neither."""

import io
import logging

import pandas as pd

from mtzrf.drawing.page import Encoded, Picture, encode, render_page
from mtzrf.errors import InputError
from mtzrf.figures.report import Page
from mtzrf.inversion.summary import ARRAY_COLUMNS
from mtzrf.storage import FORMAT_VERSION, read_dataset
from mtzrf.storage.manifest import digest
from mtzrf.study.folder import REPORT, STACK_KIND, SUMMARY, Run, StudyFolder
from mtzrf.study.maps import Maps, from_study, skipped_note, standing_maps
from mtzrf.study.report_contents import report_contents
from mtzrf.study.results import full_summary
from mtzrf.study.stacks import own_stacks, read_facts
from mtzrf.workflow.fingerprint import fingerprint

logger = logging.getLogger(__name__)

ALGORITHM = 2

_PICTURES_PER_WORKER = 40  # fewer take less time than a worker takes to start


def make_report(run: Run) -> None:
    folder, maps = run.folder, run.results.get("maps") or Maps({}, {})
    if not folder.has(SUMMARY):
        _write(run, report_contents(folder, run.settings, _stacked_arrays(folder), maps))
        return
    if maps.skipped:
        logger.log(logging.WARNING if run.settings.maps.columns else logging.INFO, skipped_note(maps.skipped))
    standing = standing_maps(folder, from_study(folder), "maps/")
    drawn = maps.drawn | {column: folder.find(f"{stem}.png") for column, stem in standing.items()}
    summary = full_summary(folder.find(SUMMARY))
    _write(run, report_contents(folder, run.settings, summary, maps._replace(drawn=drawn)))


def _stacked_arrays(folder: StudyFolder) -> pd.DataFrame:
    rows = []
    for file in own_stacks(folder):
        try:
            name, attributes = read_facts(folder.find(file))
        except InputError as error:
            logger.warning("Left out of the report: %s", error)
        else:
            rows.append(attributes | {"array": name})
    return pd.DataFrame(rows, columns=ARRAY_COLUMNS)


def _write(run: Run, page: Page) -> None:
    content = render_page(page, {}, "").encode(errors="replace")
    stamp = fingerprint(ALGORITHM, content, [digest(picture.source) for picture in page.pictures])
    if run.folder.is_current(REPORT, stamp):
        run.folder.keep(REPORT, stamp)
        return
    images = {}
    workers = run.workers.for_count(len(page.pictures) // _PICTURES_PER_WORKER)
    for outcome in workers.map(_encode, page.pictures, label="Report"):
        if outcome.error:
            name = outcome.unit.source
            logger.warning(
                "%s is left out of the report (%s); delete it and run again.", name, outcome.error.message
            )
        else:
            images[outcome.unit.source] = outcome.result()
    run.folder.write_text(REPORT, render_page(page, images, f"mtzrf format {FORMAT_VERSION}"), stamp)


def _encode(picture: Picture) -> Encoded:
    if picture.source.suffix == ".png":
        return encode(picture.source, picture.widest_px)
    # A stack that was sent to a cluster has come without its figure.
    from mtzrf.drawing.style import draw_into
    from mtzrf.figures.pages import STACK_PAGES

    stack, png = read_dataset(picture.source, STACK_KIND), io.BytesIO()
    draw_into(STACK_PAGES["stack.png"](stack.attrs["array"], stack), png, "png")
    return encode(png, picture.widest_px)

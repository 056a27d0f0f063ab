"""Turn flags into calls of `study`, and show what came of them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mtzrf.cli import tables
from mtzrf.cli.screen import Screen
from mtzrf.inversion.wording import sentence
from mtzrf.study import stages
from mtzrf.study.differences import compare_runs
from mtzrf.study.export import export_functions
from mtzrf.study.folder import REPORT, SETTINGS, Run, StudyFolder
from mtzrf.study.maps import skipped_note
from mtzrf.study.settings import load_settings, write_template
from mtzrf.workflow.parallel import Workers


def study(
    command: str,
    workers: Workers,
    screen: Screen,
    output: Path,
    inputs: Sequence[Path] = (),
    config: Path | None = None,
    preset: str | None = None,
    sampler: str | None = None,
    seed: int | None = None,
    force: bool = False,
    noise: bool = True,
) -> int:
    """Do one of the commands that work on a study's folder, and return its exit status."""
    folder, truth = StudyFolder(output), {}
    folder.spare(filter(None, [*inputs, config]))
    if command not in ("demo", "run", "rf"):
        folder.require_output()
    inherits = command not in ("demo", "run") and folder.is_output and folder.has(SETTINGS)
    inherited = folder.find(SETTINGS) if inherits else None
    flags: dict[str, Any] = {} if seed is None else {"seed": seed}
    if sampler:
        flags["inversion"] = {"sampler": sampler}
    settings = load_settings(inputs, inherited=inherited, config=config, preset=preset, flags=flags)
    run = Run(folder, settings, workers, force)
    if command == "report":
        stages.report(run)
    elif command == "recover":
        stages.recover(run, noisy=noise)
    elif command == "demo":
        truth = stages.demo(run)
    elif command in ("run", "rf"):
        stages.from_records(run, "rf" if command == "rf" else "report")
    else:
        stages.from_folder(run, command)
    _show(run.results, truth, screen)
    if "report" in run.results:
        screen.say(f"The report is {folder.find(REPORT)}")
    return screen.end(run, "" if command == "report" else f"Results are in {folder.root}")


def init(command: str, workers: Workers, screen: Screen, path: Path, preset: str | None) -> int:
    write_template(path, preset)
    screen.say(f"Wrote {path}. Name your records in it, then: mtzrf run {path} -o out")
    return 0


def export(command: str, workers: Workers, screen: Screen, source: Path, output: Path) -> int:
    screen.say(f"Wrote {tables.count(export_functions(source, output), 'receiver function')} to {output}")
    return 0


def compare(command: str, workers: Workers, screen: Screen, sources: Sequence[Path], output: Path) -> int:
    run = compare_runs(sources, output)
    for part in tables.differences(*run.results["compare"]):
        screen.say(part)
    return screen.end(run, f"The tables and the figure are in {output}")


def draw_maps(
    command: str,
    workers: Workers,
    screen: Screen,
    source: Path,
    output: Path | None,
    config: Path | None,
    **flags: Any,
) -> int:
    """The flags hold for this command alone: the folder's settings stay as they are."""
    if source.is_dir():
        StudyFolder(source).require_output()
    target = output or (source if source.is_dir() else Path()) / "maps"
    given = {"maps": {name: value for name, value in flags.items() if value}}
    settings = load_settings(
        inherited=source / SETTINGS if source.is_dir() else None, config=config, flags=given
    )
    run = stages.map_results(source, target, settings, workers)
    drawn, skipped = run.results["maps"]
    if skipped:
        (screen.warn if settings.maps.columns or not drawn else screen.say)(skipped_note(skipped))
    done = f"{tables.count(len(drawn), 'map')} in {target}, as PNG and PDF: {', '.join(drawn)}."
    return screen.end(run, done if drawn else "")


def _show(results: Mapping[str, Any], truth: Mapping[str, dict[str, float]], screen: Screen) -> None:
    """What the last stage gave."""
    if "recover" in results:
        for _, row in results["recover"].iterrows():
            screen.say(tables.recovery(row))
            if not row["converged"]:
                screen.warn(f"{tables.recovery_title(row)}: the chains have not converged; see recovery.csv.")
        return
    if index := results.get("rf"):
        screen.say(tables.records(index.records, index.rejected))
    summary = results.get("summary")
    if summary is not None and len(summary) > tables.FEW_ARRAYS:
        screen.say(tables.overview(summary))
        for warning in tables.warnings_by_kind(summary):
            screen.warn(warning)
    elif summary is not None:
        for _, row in summary.iterrows():
            screen.say(tables.result(row, truth.get(row["array"])))
            for warning in tables.warnings(row):
                screen.warn(warning)
    elif stacks := results.get("stack"):
        for name in stacks.fingerprints:
            screen.say(tables.stacked(name, stacks.facts[name]["n_rf"]) + ".")
        for name, why in stacks.unstacked.items():
            screen.warn(f"{name}: {sentence(why)}")
    elif assembly := results.get("arrays"):
        for name, stations in assembly.members.groupby("array"):
            screen.say(f"Array {name}: {tables.count(len(stations), 'station')}.")

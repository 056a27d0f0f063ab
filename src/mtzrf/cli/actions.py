"""Turn a request into calls of `study`, and show what came of them."""

from collections.abc import Mapping
from typing import Any

from mtzrf.cli import fetching, tables
from mtzrf.cli.request import Command, Request
from mtzrf.cli.screen import Screen
from mtzrf.inversion.wording import sentence
from mtzrf.study import stages
from mtzrf.study.export import export_functions
from mtzrf.study.folder import REPORT, SETTINGS, Run, StudyFolder
from mtzrf.study.maps import skipped_note
from mtzrf.study.settings import StudySettings, load_settings, write_template
from mtzrf.workflow.parallel import Workers


def act(command: Command, request: Request, workers: Workers, screen: Screen) -> int:
    """Do one command, and return its exit status."""
    if command == "init":
        write_template(request.output, request.preset)
        screen.say(
            f"Wrote {request.output}. Name your records in it, then: mtzrf run {request.output} -o out"
        )
        return 0
    if command == "fetch":
        return fetching.fetch(request, screen)
    if command == "map":
        return _map(request, workers, screen)
    if command == "export":
        written = export_functions(request.inputs[0], request.output)
        screen.say(f"Wrote {tables.count(written, 'receiver function')} to {request.output}")
        return 0

    folder, truth = StudyFolder(request.output), {}
    folder.spare(filter(None, [*request.inputs, request.config]))
    run = Run(folder, _settings(command, request, folder), workers, request.force)
    if command == "report":
        stages.report(run)
    elif command == "recover":
        stages.recover(run, noisy=request.noise)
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


def _map(request: Request, workers: Workers, screen: Screen) -> int:
    """The flags hold for this command alone: the folder's settings stay as they are."""
    [source], target = request.inputs, request.output
    if source.is_dir():
        StudyFolder(source).require_output()
    inherited = source / SETTINGS if source.is_dir() else None
    settings = load_settings(inherited=inherited, config=request.config, flags={"maps": request.maps})
    run = stages.map_results(source, target, settings, workers)
    drawn, skipped = run.results["maps"]
    if skipped:
        (screen.warn if settings.maps.columns or not drawn else screen.say)(skipped_note(skipped))
    done = f"{tables.count(len(drawn), 'map')} in {target}, as PNG and PDF: {', '.join(drawn)}."
    return screen.end(run, done if drawn else "")


def _settings(command: Command, request: Request, folder: StudyFolder) -> StudySettings:
    if command not in ("demo", "run", "rf"):
        folder.require_output()
    inherits = command not in ("demo", "run") and folder.is_output and folder.has(SETTINGS)
    flags: dict[str, Any] = {} if request.seed is None else {"seed": request.seed}
    if request.sampler:
        flags["inversion"] = {"sampler": request.sampler.lower()}
    return load_settings(
        request.inputs,
        inherited=folder.find(SETTINGS) if inherits else None,
        config=request.config,
        preset=request.preset,
        flags=flags,
    )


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

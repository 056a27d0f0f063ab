"""The catalog's settings file. One serves every command, and each step reads the sections that it needs."""

from pydantic import Field

from mtzrf import __version__
from mtzrf.catalog.formats.settings import CompareSettings, ReadSettings
from mtzrf.catalog.location.settings import AssociateSettings, LocateSettings
from mtzrf.catalog.matching.settings import MatchSettings
from mtzrf.catalog.picking.settings import DetectSettings, PickSettings
from mtzrf.catalog.relocation.settings import FaultSettings, RelocateSettings
from mtzrf.catalog.sources.settings import MagnitudeSettings, MomentTensorSettings, PolaritySettings
from mtzrf.catalog.statistics.settings import StatsSettings, TriggerSettings, WellsSettings
from mtzrf.catalog.stress.settings import CoulombSettings, StressgramSettings
from mtzrf.catalog.tremor.settings import TremorSettings
from mtzrf.workflow.settings import Settings


class CatalogSettings(Settings):
    version: str = Field(__version__, description="The version of mtzrf that wrote this file.")
    seed: int = Field(0, ge=0, lt=2**63, description="The one source of all random numbers.")
    read: ReadSettings = ReadSettings()
    pick: PickSettings = PickSettings()
    detect: DetectSettings = DetectSettings()
    associate: AssociateSettings = AssociateSettings()
    locate: LocateSettings = LocateSettings()
    relocate: RelocateSettings = RelocateSettings()
    magnitude: MagnitudeSettings = MagnitudeSettings()
    faults: FaultSettings = FaultSettings()
    compare: CompareSettings = CompareSettings()
    match: MatchSettings = MatchSettings()
    stats: StatsSettings = StatsSettings()
    trigger: TriggerSettings = TriggerSettings()
    wells: WellsSettings = WellsSettings()
    polarity: PolaritySettings = PolaritySettings()
    moment_tensor: MomentTensorSettings = MomentTensorSettings()
    coulomb: CoulombSettings = CoulombSettings()
    stressgram: StressgramSettings = StressgramSettings()
    tremor: TremorSettings = TremorSettings()


SECTIONS = {name: type(usual) for name, usual in CatalogSettings() if isinstance(usual, Settings)}

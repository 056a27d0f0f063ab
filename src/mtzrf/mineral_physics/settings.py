"""How contrast and depth become olivine and temperature."""

from typing import Literal

from pydantic import Field

from mtzrf.earth.chosen import ProfileName
from mtzrf.workflow.settings import Settings

ConstantsName = Literal["SLB_2024", "SLB_2011"]

MOST_WATER_WT_PCT = 2.0  # the wet terms are fitted to Glasgow (2022), who goes no further


class MineralSettings(Settings):
    """How contrast and depth become olivine and temperature."""

    elastic_constants: ConstantsName = Field(
        "SLB_2024", description="The constants of Stixrude and Lithgow-Bertelloni: SLB_2024 or SLB_2011."
    )
    olivine_fe_number: float = Field(
        6.5, ge=0, le=15, description="100 Fe / (Fe + Mg) of the olivine above the 410."
    )
    wadsleyite_fe_number: float = Field(
        8.4, ge=0, le=15, description="100 Fe / (Fe + Mg) of the wadsleyite below the 410."
    )
    water_wt_pct: float = Field(
        2.0, ge=0, le=MOST_WATER_WT_PCT, description="The water that the wet columns assume."
    )
    harzburgite_olivine_pct: float = Field(
        75.0, ge=50, le=100, description="The olivine in harzburgite, by volume. Basalt has none."
    )
    clapeyron_410_mpa_k: float = Field(
        3.6, ge=1, le=7, description="The 410's Clapeyron slope. Published ones run from about 2.7 to 4."
    )
    clapeyron_660_mpa_k: float = Field(
        -2.5, ge=-7, le=0, description="The 660's Clapeyron slope, for the temperature from thickness."
    )
    reference_depth_km: float = Field(423.0, ge=375, le=445, description="The 410's depth at 1830 K.")
    reference_thickness_km: float = Field(
        248.0, ge=200, le=300, description="The transition zone's thickness at 1830 K."
    )
    clapeyron_410_sd_mpa_k: float = Field(
        0.65, ge=0, le=3, description="The error of the 410's slope: half the span of the published ones."
    )
    clapeyron_660_sd_mpa_k: float = Field(1.0, ge=0, le=3, description="Likewise for the 660.")
    reference_depth_sd_km: float = Field(
        5.0, ge=0, le=30, description="The error of reference_depth_km, the zero point of temperature."
    )
    reference_thickness_sd_km: float = Field(4.0, ge=0, le=30, description="Likewise for the thickness.")
    trusted_profile: ProfileName | str | None = Field(
        None,
        description="Name stack.reference, or the file of reference_table, to get temperature without tomography.",
    )

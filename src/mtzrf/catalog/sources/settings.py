"""The settings of local magnitudes, first-motion mechanisms and moment tensors."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from mtzrf.workflow.settings import Settings

_Frequency = Annotated[float, Field(ge=0.001, le=10)]
_Depth = Annotated[float, Field(ge=-9, le=800)]
_Motion = Literal["auto", "displacement", "velocity", "acceleration"]
_Distance = Annotated[float, Field(ge=0, le=2000)]


class MagnitudeSettings(Settings):
    """The scale, and which amplitudes count."""

    scale: Literal["standard", "raton", "fitted"] = Field(
        "standard",
        description="standard is Hutton and Boore's; raton is the thesis's, for the Raton Basin; fitted takes "
        "its coefficients from reference magnitudes.",
    )
    coefficients: tuple[float, float, float] | None = Field(
        None, description="n, k and c of a scale of your own, in place of the standard scale's."
    )
    max_distance_km: float = Field(
        600.0, gt=0, le=2000, description="Stations farther away are not measured."
    )
    min_snr: float = Field(2.0, ge=0, description="Least ratio of an amplitude to the largest before P.")
    lowest_hz: float = Field(
        0.1,
        ge=0.01,
        le=5,
        description="Lower frequencies fade out. Raise it where microseisms hide small events.",
    )

    @model_validator(mode="after")
    def _one_scale(self) -> Self:
        if self.coefficients and self.scale != "standard":
            raise ValueError(f'coefficients cannot go with scale = "{self.scale}"; remove one')
        return self


class PolaritySettings(Settings):
    """How far the polarities and their rays are trusted."""

    error_rate: float = Field(
        0.1, ge=0.001, lt=0.5, description="The share of polarities that are wrong, far from a nodal plane."
    )
    takeoff_sigma_deg: float = Field(
        10.0, ge=0, le=45, description="The standard error of a take-off angle, where the table gives none."
    )
    azimuth_sigma_deg: float = Field(2.0, ge=0, le=45, description="The same for an azimuth.")
    allowed_errors: int | None = Field(
        None,
        ge=0,
        description="FOCMEC's rule, in place of the three above: accept each mechanism that misfits no more "
        "polarities than this.",
    )
    takeoff_from: Literal["auto", "down", "up"] = Field(
        "auto",
        description="Where a table's take-off angles count from. auto tells from their trend with distance, or "
        "else takes up for SKHASH's columns and down for others.",
    )
    min_polarities: int = Field(6, ge=1, description="An event with fewer gets no mechanism.")
    max_distance_km: float | None = Field(None, gt=0, description="Stations farther away are not used.")
    min_snr: float = Field(
        5.0, ge=3, description="In records, the least ratio of the first swing to the noise's RMS."
    )
    pick_error_s: float = Field(
        0.1, gt=0, le=2, description="In records, how far on either side of a pick the first swing is sought."
    )


class MomentTensorSettings(Settings):
    """What is fitted. Whatever is not set is chosen for each event, from its magnitude and distances."""

    tensor: Literal["deviatoric", "full"] = Field(
        "deviatoric", description="A full tensor may also change the source's volume."
    )
    band_hz: tuple[_Frequency, _Frequency] | None = Field(
        None, description="The corners of the band-pass. Unset, they follow the magnitude."
    )
    depths_km: tuple[_Depth, ...] = Field(
        (),
        description="The depths to try. Unset, those around the catalog's, or all that the Green's functions have.",
    )
    distances_km: tuple[_Distance, _Distance] | None = Field(
        None,
        description="The nearest and the farthest station. Unset, three rupture lengths and eight wavelengths.",
    )
    window_s: float | None = Field(
        None,
        gt=0,
        le=3600,
        description="How long after the origin is fitted. Unset, to two of the longest periods after 2.5 km/s. "
        "Stations that it is too short for are left out.",
    )
    max_shift_s: float | None = Field(
        None, ge=0, le=100, description="The largest shift of a station. Unset, it grows with distance."
    )
    shifts_s: dict[str, Annotated[float, Field(ge=-100, le=100)]] = Field(
        {},
        description="Stations whose shift is fixed, as in {SAO = 1}. It is positive where the record is late.",
    )
    exclude: tuple[str, ...] = Field(
        (), description='Stations or components to leave out, such as "BK.SAO" or "BK.SAO.T".'
    )
    screen: bool = Field(True, description="Leave out stations that the others' tensor does not explain.")
    prepared_unit: Literal["auto", "m", "cm", "mm", "um", "nm"] = Field(
        "auto",
        description="The unit of records that are Z, R and T already. auto is cm, unless the catalog's magnitudes "
        "call for m, um or nm.",
    )
    prepared_motion: _Motion = Field("auto", description="What those records hold. auto tells from the fit.")
    greens_motion: _Motion = Field("auto", description="The same for supplied Green's functions.")
    already_filtered: Literal["auto", "neither", "records", "greens", "both"] = Field(
        "auto",
        description="Which of prepared records and supplied Green's functions have been band-passed. auto tells "
        "from their spectra.",
    )

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        for name, pair in (("band_hz", self.band_hz), ("distances_km", self.distances_km)):
            if pair and pair[0] >= pair[1]:
                raise ValueError(f"{name} should give the lower value first")
        if self.band_hz and self.band_hz[1] > 100 * self.band_hz[0]:
            raise ValueError("band_hz spans more than two decades; narrow it")
        return self

"""The reference profile and the attenuation that a study chooses: by name, or from the user's own tables."""

from dataclasses import replace
from os import PathLike
from typing import Literal, cast, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.earth.profile import COLUMNS, Attenuation, Profile
from mtzrf.earth.reference import ReferenceName, prem_attenuation, prem_table, reference_profile
from mtzrf.errors import InputError
from mtzrf.formats.velocity_models import CORE_BELOW_KM, read_nodes, read_quality

ProfileName = Literal["ak135", "iasp91", "prem"]

_MOHO_KM = 35.0  # of ak135 and iasp91
_MANTLE_VP_KM_S = 7.5  # between the fastest lower crust and the slowest Pn
_DEEPEST_MOHO_KM = 120.0  # a mantle that starts deeper has left some out
_AS_VS = 0.8  # d ln Vp and d ln density over d ln Vs, as in the inversion
_PREM_220_KM = (170.0, 270.0)  # wider than any pulse, so that the rise has no multiple to speak of
_FADE_KM = 100.0  # likewise, and it ends above the 660
_JUMPS_KM = (410.0, 660.0)
_LEAST_JUMP_KM_S = 0.07  # a third of ak135's 410
_UNSAFE_ENDS_KM = (
    410.0,
    720.0,
)  # between them, a table and the named profile may be on different sides of a jump
_LARGEST_DEPARTURE = 0.25  # from the named profile: more is a mistaken column or unit
_Q_LIMITS = (10.0, 100_000.0)  # less is 1000/Q


def chosen_reference(name: ProfileName, table: str = "", q_table: str = "") -> Profile:
    """The named profile; or a table's mantle, which gives way to the named one where it ends.

    Stations have crusts of their own, so every profile has that of ak135 or iasp91. Q is that of `q_table`, or else
    of `table`, where it gives one, and elsewhere PREM's.
    """
    profile, quality, source = _named(name), None, q_table or table
    if table:
        rows = read_nodes(table)
        profile, quality = _own(table, rows, profile), rows if rows["qs"].notna().any() else None
    if q_table:
        quality = read_quality(q_table)
    return (
        profile if quality is None else replace(profile, attenuation=_attenuation(source, quality, profile))
    )


def any_profile(given: Profile | pd.DataFrame | str | PathLike[str], reference: Profile) -> Profile:
    """A named or tabulated mantle under the reference's crust. The reference fades in where a table starts and ends.

    A table needs only depth_km and vs_km_s: Vp and density then depart from the reference's as a model's do.
    """
    if isinstance(given, str) and given.lower() in get_args(ProfileName):
        given = _named(given.lower())
    if isinstance(given, Profile):
        return replace(_under_crust(reference, given), attenuation=given.attenuation or reference.attenuation)
    source = "The table" if isinstance(given, pd.DataFrame) else str(given)
    rows = given if isinstance(given, pd.DataFrame) else read_nodes(source, needs_vp=False)
    rows = rows.reindex(columns=[*COLUMNS, "qp", "qs"]).apply(pd.to_numeric, errors="coerce")
    if rows[["depth_km", "vs_km_s"]].isna().to_numpy().any() or not rows["depth_km"].is_monotonic_increasing:
        raise InputError(f"{source}: needs depth_km and vs_km_s in every row, from the top down")
    above_a_jump = rows["depth_km"].duplicated(keep="last").to_numpy()
    vp, vs, density = np.where(
        above_a_jump, *(reference.at(rows["depth_km"], side) for side in ("above", "below"))
    )
    factor = (rows["vs_km_s"] / vs) ** _AS_VS
    own = _mantle(source, rows.fillna({"vp_km_s": vp * factor, "density_g_cm3": density * factor}), reference)
    if (top_km := own.depth_km[0]) > _DEEPEST_MOHO_KM:
        if top_km > _UNSAFE_ENDS_KM[0]:
            raise InputError(
                f"{source}: starts at {top_km:g} km, within the transition zone; start it above 400 km"
            )
        above = reference.down_to(top_km)
        depth_km = above.subdivided(10.0)
        ratio, share = (
            own.table[0, 1:] / above.table[-1, 1:],
            np.clip(1 + (depth_km - top_km) / _FADE_KM, 0, 1),
        )
        faded = np.column_stack([depth_km, np.transpose(above.at(depth_km)) * ratio ** share[:, None]])
        own = own.with_table([*faded[:-1], *own.table])
    profile = _continued(source, _under_crust(reference, own), reference)
    return (
        replace(profile, attenuation=_attenuation(source, rows, profile))
        if rows["qs"].notna().any()
        else profile
    )


def _named(name: str) -> Profile:
    if name != "prem":
        return reference_profile(cast(ReferenceName, name))
    # PREM's jump at 220 km is not global, and its multiple would be predicted on top of P660s.
    prem = reference_profile().with_table(prem_table()[:, :4])
    spread = [*prem.down_to(_PREM_220_KM[0]).table, *_from(prem, _PREM_220_KM[1])]
    return _under_crust(reference_profile(), prem.with_table(spread))


def _from(profile: Profile, depth_km: float) -> NDArray[np.float64]:
    """The nodes from a depth down."""
    return np.array([(depth_km, *profile.at(depth_km)), *profile.table[profile.depth_km > depth_km]])


def _under_crust(usual: Profile, mantle: Profile) -> Profile:
    """The mantle cut at the usual Moho, or continued up to it."""
    return usual.with_table([*usual.down_to(_MOHO_KM).table, *_from(mantle, _MOHO_KM)])


def _mantle(path: str, rows: pd.DataFrame, named: Profile) -> Profile:
    """The rows between the crust and the core, once they are seen to be a mantle."""
    in_core = ((rows["vs_km_s"] == 0) & (rows["depth_km"] > CORE_BELOW_KM)).cummax()
    rows = rows[(rows["vp_km_s"] >= _MANTLE_VP_KM_S).cummax() & ~in_core]
    if rows["depth_km"].nunique() < 2 or rows["depth_km"].iloc[-1] <= _MOHO_KM:
        raise InputError(
            f"{path}: has no two depths in the mantle, where Vp is {_MANTLE_VP_KM_S} km/s or more; give the mantle "
            "here, and a crust in stack.crust.table"
        )
    usual = np.transpose(named.at(np.maximum(rows["depth_km"], _MOHO_KM)))
    rows = rows.assign(density_g_cm3=rows["density_g_cm3"].fillna(pd.Series(usual[:, 2], rows.index)))
    for column, expected in zip(COLUMNS[1:], usual.T, strict=True):
        if (odd := ~((rows[column] / expected - 1).abs() < _LARGEST_DEPARTURE)).any():
            row = rows.loc[odd.idxmax()]
            value = "is missing" if pd.isna(row[column]) else f"is {row[column]:g}, which no mantle has"
            raise InputError(
                f"{path}: line {odd.idxmax()}: {column} at {row['depth_km']:g} km {value}; check the columns and units"
            )
    return named.with_table(rows[list(COLUMNS)])


def _own(path: str, rows: pd.DataFrame, named: Profile) -> Profile:
    mantle = _mantle(path, rows, named)
    if mantle.depth_km[0] > _DEEPEST_MOHO_KM:
        raise InputError(
            f"{path}: its mantle starts at {mantle.depth_km[0]:g} km; give it from the Moho down"
        )
    profile = _continued(path, _under_crust(named, mantle), named)
    for near_km in _JUMPS_KM:
        top_km, bottom_km = profile.jump_km(near_km)
        if profile.at(bottom_km)[1] - profile.at(top_km, "above")[1] < _LEAST_JUMP_KM_S:
            raise InputError(
                f"{path}: has no jump in Vs near {near_km:g} km, so it cannot give the gradients on either side; "
                "give that depth twice, or end the table above 360 km"
            )
    return profile


def _continued(path: str, own: Profile, named: Profile) -> Profile:
    """With the named profile below its end. Their difference fades, since a step would be a conversion."""
    end_km = own.depth_km[-1]
    if _UNSAFE_ENDS_KM[0] < end_km < _UNSAFE_ENDS_KM[1]:
        raise InputError(
            f"{path}: ends at {end_km:g} km, within the transition zone; end it above 400 km, or below 720 km"
        )
    # Below a table that ends on a jump, only its upper side counts.
    own = own.down_to(end_km)
    ratio = own.table[-1, 1:] / named.at(end_km, "above")
    faded_km = end_km + _FADE_KM
    fading = named.down_to(faded_km).table
    fading = fading[fading[:, 0] >= end_km]
    fading[:, 1:] *= ratio ** ((faded_km - fading[:, :1]) / _FADE_KM)
    return own.with_table([*own.table, *fading, *named.table[named.depth_km >= faded_km]])


def _attenuation(path: str, rows: pd.DataFrame, profile: Profile) -> Attenuation:
    """The table's in the mantle, from its first depth to its last, and PREM's elsewhere."""
    rows = rows[rows["qs"].notna()]
    rules = (
        (rows["depth_km"].diff() < 0, "the depth is above the row before; list the rows from the top down"),
        (~rows["depth_km"].between(-10, 6400), "the depth is not in km; name its column depth_m"),
        (
            ~rows["qs"].between(*_Q_LIMITS) | (rows["qp"] < _Q_LIMITS[0]),
            "Q is not between 10 and 100,000; give Q itself, and not 1000/Q",
        ),
        (rows["qp"] < rows["qs"] / 2, "Qp is under half of Qs, so they may be swapped; check the columns"),
    )
    for broken, message in rules:
        if (broken := broken & ~rows["depth_km"].between(CORE_BELOW_KM, 6400)).any():
            raise InputError(f"{path}: line {broken.idxmax()}: {message}")
    depth_km, qp, qs = (rows[name].to_numpy(float) for name in Attenuation._fields)
    if not len(rows) or depth_km[-1] <= max(depth_km[0], _MOHO_KM):
        raise InputError(f"{path}: gives Q over no range of the mantle; give qs at its top and bottom depths")
    # With no loss in bulk, Qp is this. A greater one is Qκ, which some .nd files have in its place.
    vp, vs, _ = profile.at(depth_km)
    own = Attenuation(depth_km, np.fmin(qp, 0.75 * (vp / vs) ** 2 * qs), qs)
    prem, edges_km = prem_attenuation(), (0.0, max(depth_km[0], _MOHO_KM), depth_km[-1], 6400.0)
    nodes = []
    for model, top_km, bottom_km in zip((prem, own, prem), edges_km, edges_km[1:], strict=False):
        within = np.transpose(model)[(model.depth_km > top_km) & (model.depth_km < bottom_km)]
        nodes += [(top_km, *model.at(top_km)), *within, (bottom_km, *model.at(bottom_km, "above"))]
    return Attenuation(*np.array(nodes).T)

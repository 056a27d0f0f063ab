"""Density and moduli of the olivine polymorphs at pressure and temperature, without attenuation.

The theory is third-order finite strain with a Debye solid's thermal energy. It and the constants, which hold at 300 K
and no pressure, are those of Stixrude & Lithgow-Bertelloni (2011, GJI 184; 2024, GJI, doi:10.1093/gji/ggae126).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

_ATOMS_KJ_K = 7 * 8.314462618e-3  # seven atoms times the gas constant; a kJ per cm³ is a GPa
_ROOM_K = 300.0  # at which the constants hold
_NEWTON_STEPS = 7  # reach rounding over the whole range that is allowed
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)  # for Debye's integral


class EndMember(NamedTuple):
    """Mg2SiO4 or Fe2SiO4 in one structure. The derivatives are by pressure."""

    molar_mass_g: float
    volume_cm3: float
    bulk_gpa: float
    bulk_derivative: float
    debye_k: float
    grueneisen: float
    q: float
    shear_gpa: float
    shear_derivative: float
    eta: float


_MG, _FE = 140.6931, 203.7731  # molar masses

# The magnesium end member of each phase, then the iron one.
END_MEMBERS = {
    "SLB_2011": {
        "olivine": (
            EndMember(_MG, 43.603, 127.9555, 4.21796, 809.1703, 0.99282, 2.10672, 81.6, 1.46257, 2.29972),
            EndMember(_FE, 46.29, 134.9622, 4.21796, 618.7007, 1.06023, 3.6466, 50.9, 1.46257, 1.02497),
        ),
        "wadsleyite": (
            EndMember(_MG, 40.515, 168.6948, 4.3229, 843.4973, 1.2061, 2.0188, 112, 1.44424, 2.63683),
            EndMember(_FE, 42.8, 168.591, 4.3229, 665.4492, 1.2061, 2.0188, 72, 1.44424, 1.04017),
        ),
        "ringwoodite": (
            EndMember(_MG, 39.493, 184.9009, 4.22035, 877.7094, 1.10791, 2.3914, 123, 1.35412, 2.30461),
            EndMember(_FE, 41.86, 213.412, 4.22035, 677.7177, 1.27193, 2.3914, 92, 1.35412, 1.77249),
        ),
    },
    "SLB_2024": {
        "olivine": (
            EndMember(_MG, 43.603, 127.9555, 4.21796, 809.1977, 0.9928, 2.10671, 81.6, 1.46257, 2.29968),
            EndMember(_FE, 46.29, 136.4856, 4.88157, 618.9612, 1.08388, 2.88055, 51.22, 0.85893, 1.65937),
        ),
        "wadsleyite": (
            EndMember(_MG, 40.515, 168.7028, 4.12302, 849.1254, 1.20498, 2.20831, 112, 1.50973, 2.56411),
            EndMember(_FE, 42.8, 168.5669, 4.12302, 636.8306, 1.20498, 2.20831, 72, 1.50973, 0.94487),
        ),
        "ringwoodite": (
            EndMember(_MG, 39.493, 184.9018, 4.22035, 879.8466, 1.10843, 2.39214, 123, 1.35412, 2.30588),
            EndMember(_FE, 41.86, 213.4091, 4.22035, 651.4941, 1.26156, 2.39214, 92, 1.35412, 1.76941),
        ),
    },
}

# The errors given in 2011, which serve for both sets.
ERRORS = {
    "olivine": (
        EndMember(0, 0, 2, 0.2, 1, 0.03, 0.2, 2, 0.1, 0.1),
        EndMember(0, 0, 2, 1.0, 2, 0.07, 1.0, 2, 0.5, 0.6),
    ),
    "wadsleyite": (
        EndMember(0, 0, 3, 0.2, 7, 0.09, 1.0, 2, 0.2, 0.4),
        EndMember(0, 0, 13, 1.0, 21, 0.3, 1.0, 12, 0.5, 1.0),
    ),
}


class Properties(NamedTuple):
    """A mineral's density, and its adiabatic bulk and shear moduli."""

    density_g_cm3: Floats
    bulk_gpa: Floats
    shear_gpa: Floats

    @property
    def vp_km_s(self) -> Floats:
        return np.sqrt((self.bulk_gpa + 4 / 3 * self.shear_gpa) / self.density_g_cm3)

    @property
    def vs_km_s(self) -> Floats:
        return np.sqrt(self.shear_gpa / self.density_g_cm3)


class _Strained(NamedTuple):
    pressure_gpa: Floats
    isothermal_gpa: Floats
    adiabatic_gpa: Floats
    shear_gpa: Floats
    volume_cm3: Floats


def solid_solution(
    members: tuple[EndMember, EndMember],
    fe_number: ArrayLike,
    pressure_gpa: ArrayLike,
    temperature_k: ArrayLike,
) -> Properties:
    """Of a mixture of a magnesium and an iron end member.

    The bulk modulus is the Reuss mean by volume, and the shear modulus the Reuss mean by moles.
    """
    iron = np.asarray(fe_number, dtype=np.float64) / 100
    mg, fe = (_compressed(member, pressure_gpa, temperature_k) for member in members)

    def mixed(of_mg: Floats | float, of_fe: Floats | float) -> Floats:
        return (1 - iron) * of_mg + iron * of_fe

    volume_cm3 = mixed(mg.volume_cm3, fe.volume_cm3)
    return Properties(
        mixed(members[0].molar_mass_g, members[1].molar_mass_g) / volume_cm3,
        volume_cm3 / mixed(mg.volume_cm3 / mg.adiabatic_gpa, fe.volume_cm3 / fe.adiabatic_gpa),
        1 / mixed(1 / mg.shear_gpa, 1 / fe.shear_gpa),
    )


def _compressed(member: EndMember, pressure_gpa: ArrayLike, temperature_k: ArrayLike) -> _Strained:
    wanted_gpa, kelvin = (np.asarray(x, dtype=np.float64) for x in (pressure_gpa, temperature_k))
    wanted_gpa, kelvin = np.broadcast_arrays(wanted_gpa, kelvin)
    strain = wanted_gpa / (3 * member.bulk_gpa)
    for _ in range(_NEWTON_STEPS):
        state = _strained(member, strain, kelvin)
        strain = strain + (wanted_gpa - state.pressure_gpa) * (1 + 2 * strain) / (3 * state.isothermal_gpa)
    return _strained(member, strain, kelvin)


def _strained(member: EndMember, f: Floats, temperature_k: Floats) -> _Strained:
    """The state at the Eulerian strain `f`."""
    _, v0, k0, dk, debye_k, gamma0, q0, g0, dg, eta0 = member
    squeeze = 1 + 2 * f
    volume_cm3 = v0 * squeeze**-1.5

    first, second = 6 * gamma0, gamma0 * (36 * gamma0 - 18 * q0 - 12)
    stiffening = 1 + first * f + second * f**2 / 2  # of the squared frequencies of vibration
    gamma = squeeze * (first + second * f) / (6 * stiffening)
    q = (18 * gamma - 6 - squeeze**2 * second / (2 * stiffening * gamma)) / 9
    eta = squeeze**2 * (gamma0 + eta0) / stiffening - gamma

    hot, cold = (_debye(debye_k * np.sqrt(stiffening), t) / volume_cm3 for t in (temperature_k, _ROOM_K))
    energy_gpa, heat_gpa = hot - cold
    cold_gpa = squeeze**2.5 * k0
    isothermal_gpa = cold_gpa * (1 + (3 * dk - 5) * f + 13.5 * (dk - 4) * f**2)
    isothermal_gpa = isothermal_gpa + (gamma + 1 - q) * gamma * energy_gpa - gamma**2 * heat_gpa
    shear_gpa = g0 + (3 * k0 * dg - 5 * g0) * f + (k0 * (6 * dg - 24 + 4.5 * dk) - 14 * g0) * f**2
    return _Strained(
        3 * cold_gpa * f * (1 + 1.5 * (dk - 4) * f) + gamma * energy_gpa,
        isothermal_gpa,
        isothermal_gpa + gamma**2 * hot[1],
        squeeze**2.5 * shear_gpa - eta * energy_gpa,
        volume_cm3,
    )


def _debye(debye_k: Floats, temperature_k: Floats | float) -> Floats:
    """A mole's thermal energy, and its heat capacity times the temperature, in kJ."""
    ratio = debye_k / temperature_k
    x = np.multiply.outer(ratio, (_NODES + 1) / 2)
    third = 1.5 * (x**3 / np.expm1(x)) @ _WEIGHTS / ratio**2
    return 3 * _ATOMS_KJ_K * temperature_k * np.array([third, 4 * third - 3 * ratio / np.expm1(ratio)])

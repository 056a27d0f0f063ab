"""Raw teleseismic records over a known Earth.

They are the truth that the rest of the package is tested against, so they share no code with the
deconvolution, the stack, the inversion or the reflectivity engine.
"""

from mtzrf.synthetic.anisotropy import Splitting
from mtzrf.synthetic.structure import Cover, Crust, Discontinuity, Lid, ice, mantle, sediment, with_lid
from mtzrf.synthetic.study import Study, make_study
from mtzrf.synthetic.tomography import write_tomography

__all__ = [
    "Cover",
    "Crust",
    "Discontinuity",
    "Lid",
    "Splitting",
    "Study",
    "ice",
    "make_study",
    "mantle",
    "sediment",
    "with_lid",
    "write_tomography",
]

"""The response of flat, isotropic layers to a plane P wave that rises from a half-space.

It is the Thomson-Haskell method of propagator matrices, of whose product only one row is needed.

Z is up and R points away from the source. A delay t multiplies a spectrum by exp(-2 pi i f t), as in
``numpy.fft``. Layers are listed from the top down, and the last row is the half-space.
"""

from mtzrf.reflectivity.response import spectral_ratio, surface_spectra

__all__ = ["spectral_ratio", "surface_spectra"]

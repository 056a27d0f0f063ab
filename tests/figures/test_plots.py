import numpy as np
import pytest
from matplotlib.figure import Figure

import mtzrf
from mtzrf.drawing.style import new_figure, save_figure
from mtzrf.figures.pages import POSTERIOR_PAGES
from mtzrf.inversion.findings import about_the_depths
from mtzrf.workflow.findings import to_json


def test_the_fit_is_drawn_on_the_callers_axes_one_for_each_band(noisy_posterior):
    axes = Figure().subplots(1, 4)
    assert mtzrf.figures.plot_fit(noisy_posterior, axes) is axes
    for band, ax in enumerate(axes):
        lines = {line.get_label(): line for line in ax.lines}
        np.testing.assert_array_equal(lines["stack"].get_xdata(), noisy_posterior["fit"]["amplitude"][band])
        np.testing.assert_array_equal(lines["model"].get_xdata(), noisy_posterior["fit"]["prediction"][band])
        assert ax.yaxis_inverted()


@pytest.mark.parametrize(("covered", "label"), [(0.0, "apparent depth (km)"), (1.0, "depth (km)")])
def test_depths_are_apparent_where_the_tomography_misses_the_rays(
    noisy_stack, noisy_posterior, covered, label
):
    stack = noisy_stack.assign(covered=0 * noisy_stack["covered"] + covered).assign_attrs(correction="rays")
    posterior = noisy_posterior.copy()
    posterior.attrs = posterior.attrs | {"correction": "rays", "findings": to_json(about_the_depths(stack))}
    for plot, result in ((mtzrf.figures.plot_stack, stack), (mtzrf.figures.plot_fit, posterior)):
        assert plot(result, Figure().subplots(1, 4))[0].get_ylabel() == label


@pytest.mark.filterwarnings("error")
def test_a_character_that_the_font_lacks_raises_no_warning(tmp_path):
    save_figure(new_figure(1, 1, "A\x01\u65e5"), tmp_path / "name.png")
    assert (tmp_path / "name.png").exists()


def test_the_profile_gives_no_numbers_for_what_was_not_detected(noisy_posterior):
    posterior = noisy_posterior.copy()
    posterior.attrs = posterior.attrs | {"detected_520": 0}
    captions = [text.get_text() for text in mtzrf.figures.plot_profile(posterior, Figure().subplots()).texts]
    assert captions[1] == "520 not detected"
    assert f"{posterior['estimate']['depth_410_km'].item():.1f}" in captions[0]


@pytest.mark.parametrize("page", POSTERIOR_PAGES)
def test_every_page_is_drawn_with_the_arrays_name_as_text(noisy_posterior, page, tmp_path):
    posterior = noisy_posterior.copy()
    posterior.attrs = posterior.attrs | {"array": r"$\not_math$"}
    figure = POSTERIOR_PAGES[page](posterior)
    save_figure(figure, tmp_path / page)
    assert figure.get_suptitle().startswith(r"$\not_math$")
    assert (tmp_path / page).read_bytes().startswith(b"\x89PNG")

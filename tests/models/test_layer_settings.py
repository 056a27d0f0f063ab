import numpy as np
import pytest

from mtzrf import InputError
from mtzrf.earth import reference_profile
from mtzrf.inversion import InversionSettings
from mtzrf.models import Model
from mtzrf.study.settings import StudySettings
from mtzrf.workflow.settings import parse_settings, read_toml, to_toml


def test_own_layers_join_the_usual_ones_and_replace_their_namesakes(tmp_path):
    own = [
        {"name": "lvl", "depth_km": [300, 390]},
        {"name": 560, "depth_km": [540, 580]},
    ]
    (tmp_path / "study.toml").write_text(
        to_toml(StudySettings(inversion={"layers": ["lvl", 720], "own_layers": own}))
    )
    settings = parse_settings(StudySettings, read_toml(tmp_path / "study.toml"), "study.toml").inversion
    depths_km = {one.name: one.depth_km for one in settings.candidates()}
    assert depths_km == {"lvl": (300, 390), "720": (680, 740), "560": (540, 580)}
    assert settings.own_layers[0].contrast_pct == (-10, -1)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"layers": ["560"]}, "define it in own_layers"),
        ({"own_layers": [{"name": "lvl", "contrast_pct": [1, 5]}]}, "is a drop above the 410"),
        ({"own_layers": [{"name": "a"}]}, "needs depth_km"),
        ({"own_layers": [{"name": 410, "depth_km": [400, 420]}]}, "other than 410"),
        ({"own_layers": [{"name": "a", "depth_km": [800, 900]}]}, "from 250 to 740"),
        ({"own_layers": [{"name": "a", "depth_km": [540, 580], "contrast_pct": [-1, -5]}]}, "smaller first"),
        ({"own_layers": [{"name": "a", "depth_km": [540, 580]}] * 2}, "one name"),
    ],
)
def test_layers_that_cannot_be_tested_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        InversionSettings(**settings)


def test_a_layer_never_dwarfs_the_660():
    settings = InversionSettings(layers=["720"])
    model = settings.ramps_in(reference_profile(), ramps=[*settings.prior.ramps(), *settings.candidates()])
    for one in (model, model.without("660")):
        draws = one.describe(one.draw(np.random.default_rng(0), 200))
        assert (draws["contrast_720_pct"] <= 2 * draws["contrast_660_pct"]).all()
    assert draws["contrast_660_pct"].max() <= 0.2


def test_the_mass_of_a_prior_is_its_integral():
    class Triangle(Model):
        def evaluate(self, x):
            return (0.0 if x[0] / 4 < x[1] / 10 else -np.inf), None

    mass = Triangle(reference_profile(), {"a": (0, 4), "b": (0, 10)}).prior_mass(np.random.default_rng(0))
    assert mass.log == pytest.approx(np.log(20), abs=3 * mass.sd)


def test_the_mass_of_the_ramps_prior_is_what_even_draws_in_its_box_give():
    model, random = InversionSettings().ramps_in(reference_profile()), np.random.default_rng(0)
    box = np.where(np.char.startswith(model.names, "gradient")[:, None], [-4, 4], model.bounds)
    density = np.exp([model.evaluate(x)[0] for x in random.uniform(*box.T, (60_000, len(box)))])
    assert model.prior_mass(random).log == pytest.approx(
        np.log(density.mean() * np.ptp(box, axis=1).prod()), abs=0.2
    )

import pytest

from trigg.models.registry import model_from


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("arses", 'unknown model "arses". Did you mean "arrses"'),
        ({"beta": 0.2}, "a model needs a name"),
        ({"name": "arrses", "bta": 0.2}, 'unknown option "bta". Did you mean "beta"'),
        ({"name": "arrses", "beta": 2}, "<= 1.0 - at `beta`"),
    ],
)
def test_a_bad_setting_says_what_to_mend(setting, message):
    with pytest.raises(ValueError, match=message):
        model_from(setting)

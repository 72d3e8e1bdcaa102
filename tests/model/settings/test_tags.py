import pytest

from tests.wire import plant_with
from twin.core.errors import InputError


@pytest.mark.parametrize(
    ("toml", "words"),
    [
        ('[tags.A]\nto = "fed/rate_tph"', "did you mean 'feed'"),
        ('[tags.A]\nto = "feed/rate"', "did you mean 'rate_tph'"),
        ('[tags.A]\nto = "feed/bale_kg"', "feed has no signal 'bale_kg'"),
        ("[tags.A]\nscale = 2", "say which signal"),
        ('[tags.A]\nto = "feed/rate_tph"\nunit = "tons/h"', "say which ton"),
        ('[tags.A]\nto = "feed/rate_tph"\nunit = "kg/sec"', "did you mean 'kg/s'"),
        ('[tags.A]\nto = "feed/rate_tph"\nwraps_at = 100', "applies to total_t"),
        ('[tags.A]\nto = "feed/rate_tph"\nmin = 5\nmax = 5', "must be above min"),
        ('[tags.A]\nto = "feed/total_t"\nscale = -1', "cannot be -1"),
        ('[tags.A]\nto = "feed/composition"\nmaterials = { PET = "botles" }', "'bottles'"),
        (
            '[tags]\nA = { to = "feed/total_t", wraps_at = 10 }\n'
            'B = { to = "feed/total_t", wraps_at = 20 }',
            "must agree with that of 'A'",
        ),
        ('[mqtt]\ntopics = ["line1#"]', "whole level"),
        ('[mqtt]\ntopics = ["#/rate"]', "last level"),
        ('[mqtt]\ntopics = ["spBv1.0/G/#"]', "sparkplug = "),
        ('[mqtt]\nsparkplug = ["G/N/D"]', "GROUP/NODE"),
        ("[mqtt]\nrebirth = true", "needs the groups"),
        ('[mqtt]\nkey_file = "twin.key"', "needs cert_file"),
        ('[mqtt]\npassword_env = "A"\npassword_file = "b"', "not both"),
    ],
)
def test_a_mistake_in_the_tag_map_is_named(toml, words):
    with pytest.raises(InputError, match=words):
        plant_with(toml)


def test_a_password_in_the_plant_file_is_refused_and_not_repeated():
    with pytest.raises(InputError, match="password") as caught:
        plant_with('[mqtt]\npassword = "hunter2"')

    assert "hunter2" not in str(caught.value)

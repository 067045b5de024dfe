"""What a registry takes for a user's definition."""

import pytest

from hedging_env import InputError, Settings


@pytest.mark.parametrize(
    ("setting", "kind"), [("features", "feature"), ("cost_function", "cost function"), ("objective", "objective")]
)
def test_a_definition_that_is_no_name_and_no_function_is_refused(setting, kind):
    with pytest.raises(InputError, match=f"{kind} must be a registered name or a function, not 3"):
        Settings(**{setting: 3})

import pytest

from hedging_env.paths import pricing


@pytest.fixture(autouse=True, scope="module")
def fewer_pricing_paths():
    """The premiums' standard errors grow to match, and no test asks for more digits than those give."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pricing, "JOINT_PATHS", (16_000, 16_000))
        yield
    pricing._claim_prices.cache_clear()

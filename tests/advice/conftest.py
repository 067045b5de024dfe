import made_up
import pytest

from hedging_lab import advise_book


@pytest.fixture
def advise(tmp_path):
    """Writes a list of positions and a vendor's table, and gives the advice on the two files."""

    def run(positions=made_up.CONTROL, chain=None, **keywords):
        (tmp_path / "book.csv").write_text(positions, encoding="utf-8")
        (made_up.european() if chain is None else chain).to_csv(tmp_path / "chain.csv", index=False)
        return advise_book(tmp_path / "book.csv", tmp_path / "chain.csv", **keywords)

    return run

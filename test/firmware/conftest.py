import pytest
from support.board import Board

from vlp_localizer.formats.site_file import save_site


@pytest.fixture
def board(firmware):
    return Board(firmware, "beacon")


@pytest.fixture
def line_for(vlp, tmp_path):
    """What `vlp beacon` prints for a site's LEDs."""

    def line_for(site, *ids):
        save_site(site, tmp_path / "site.yaml")
        outcome = vlp("beacon", "--site", tmp_path / "site.yaml", "--led", *(ids or site.by_id))
        assert outcome.status == 0, outcome.err
        return outcome.out

    return line_for

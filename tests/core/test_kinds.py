from typing import get_args

import pytest

from boundtv_cli.config.schema import ROLES
from boundtv_cli.core.kinds import KINDS, Kind
from boundtv_cli.readers.tables.names import NAMES


def test_the_configs_choices_of_kind_are_the_rows_of_the_table():
    assert get_args(Kind) == tuple(KINDS)


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_every_column_of_a_kind_has_usual_headers_and_a_role_in_the_config(kind):
    assert set(kind.components) <= set(kind.columns) <= NAMES.keys()
    assert set(kind.columns) - set(ROLES) <= {"lv_theta", "lv_phi"}  # HyP3's, found by name only

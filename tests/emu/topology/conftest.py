import json

import pytest

from emu import load_topology


@pytest.fixture
def load(tmp_path):
    def load(text, name="net", **options):
        (tmp_path / name).write_text(text if isinstance(text, str) else json.dumps(text))
        return load_topology(tmp_path / name, **options)

    return load

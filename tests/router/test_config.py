import json

import pytest

from router import InputError
from router.config import load_config

GOOD = {
    "name": "a",
    "address": "10.1.0.1",
    "routers": [
        {"id": 1, "name": "a", "prefixes": ["10.1.0.0/24"]},
        {"id": 2, "name": "b", "prefixes": ["10.2.0.0/24"]},
    ],
    "ports": [{"interface": "eth0", "neighbour": "b", "local": "10.9.0.0", "peer": "10.9.0.1"}],
}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"name": "z"}, 'name: no router "z"'),
        ({"address": "10.1"}, 'address: "10.1" is not an IPv4 address'),
        ({"ports": [GOOD["ports"][0] | {"rate_bps": -1}]}, "$.ports[0].rate_bps"),
        ({"ports": [GOOD["ports"][0] | {"neighbour": "c"}]}, 'ports[0].neighbour: no router "c"'),
        ({"routers": GOOD["routers"] * 2}, "same id or name"),
        ({"colour": 1}, "unknown field `colour`"),
        ({"format": 2}, "$.format"),
    ],
)
def test_a_wrong_configuration_names_the_file_and_the_place(tmp_path, change, message):
    path = tmp_path / "a.json"
    path.write_text(json.dumps(GOOD | change))
    with pytest.raises(InputError) as error:
        load_config(path)
    assert str(error.value).startswith(f"{path}: ") and message in str(error.value)

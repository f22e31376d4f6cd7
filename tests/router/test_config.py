import json

import pytest

from router import InputError, keys
from router.config import load_config
from router.daemon import key_file
from router.daemon.service import load_settings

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
        ({"ports": [{"neighbour": "b"}]}, "ports[0]: a port needs"),
        ({"ports": GOOD["ports"] * 2}, "the same path as ports[0]"),
        ({"ports": [*GOOD["ports"], GOOD["ports"][0] | {"local_port": 7841}]}, "overlaps"),
        ({"insecure": True, "key_file": "k"}, "Remove one"),
        ({"colour": 1}, "unknown field `colour`"),
        ({"format": 2}, "$.format"),
        ({"address6": "10.1.0.2"}, 'address6: "10.1.0.2" is not an IPv6 address'),
        ({"address6": "fe80::1"}, "cannot be reached from other routers"),
        ({"address6": "fd00::1", "mtu": 1279}, "mtu: IPv6 needs at least 1280"),
        ({"routers": [{"id": 1, "name": "a", "prefixes": ["fd00::/64"]}], "ports": []}, 'needs an "address6"'),
        ({"routers": [{"id": 1, "name": "a", "prefixes": ["ff05::/16"]}], "ports": []}, "not carried"),
        ({"ports": [GOOD["ports"][0] | {"peer": "fd09::1"}]}, 'ports[0].local: "10.9.0.0" is not an IPv6 address'),
        ({"ports": [{"neighbour": "b", "peer": "fe80::2"}]}, 'Give the port an "interface"'),
        ({"ports": [{"neighbour": "b", "peer": "fe80::2%eth1", "interface": "eth0"}]}, "its zone is not"),
        ({"ports": [{"neighbour": "b", "peer": "::ffff:10.9.0.1"}]}, "IPv4-mapped"),
        ({"ports": [{"neighbour": "b", "peer": peer} for peer in ("fd09::a", "FD09:0::A")]}, "the same path"),
    ],
)
def test_a_wrong_configuration_names_the_file_and_the_place(tmp_path, change, message):
    path = tmp_path / "a.json"
    path.write_text(json.dumps(GOOD | change))
    with pytest.raises(InputError) as error:
        load_config(path)
    assert str(error.value).startswith(f"{path}: ") and message in str(error.value)


def written(tmp_path, **changes):
    (tmp_path / "a.json").write_text(json.dumps(GOOD | changes))
    return tmp_path / "a.json"


def test_a_configuration_without_a_key_opens_but_does_not_run(tmp_path):
    assert load_config(written(tmp_path)).name == "a"
    with pytest.raises(InputError, match=r'antrouter keygen.*"key_file".*"insecure": true'):
        load_settings(tmp_path / "a.json", None)
    assert load_settings(written(tmp_path, insecure=True), None).key == keys.NO_KEY


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_key_is_the_same_however_it_was_saved(tmp_path, encoding):
    key_file.write_key(tmp_path / "made")
    (tmp_path / "saved").write_bytes(f" {(tmp_path / 'made').read_text().strip()}\r\n".encode(encoding))
    assert load_settings(written(tmp_path, key_file="saved"), None).key == key_file.read_key(tmp_path / "made")


@pytest.mark.parametrize("content", [None, b"", b"hunter2", b"hunter2\n" * 9, b"hunter2\xff" * 9, b"hunter2" * 900])
def test_a_bad_key_is_refused_and_not_quoted(tmp_path, content):
    if content is not None:
        (tmp_path / "key").write_bytes(content)
    with pytest.raises(InputError, match="key_file: ") as error:
        load_settings(written(tmp_path, key_file="key"), None)
    assert "hunter2" not in str(error.value).replace(str(tmp_path), "")


def test_a_port_is_shaped_without_a_rate_only_if_the_rate_is_to_be_found(tmp_path):
    path = tmp_path / "a.json"
    path.write_text(json.dumps(GOOD | {"insecure": True, "ports": [GOOD["ports"][0] | {"shape": True}]}))
    with pytest.raises(InputError, match=r"a.json: ports\[0\].shape: .*rate_bps.*measure_links=shape"):
        load_settings(path, None)
    assert load_settings(path, "shortest:measure_links=shape").config.ports[0].may_limit

"""`secrets`, `node` and `coordinator`, each a process as on a host of its own."""

import time
import tomllib

import pytest
import trustme

from rackstore import Client
from rackstore.client.connection import Connection


def wait_until_serving(process, port, ca=None):
    while not Connection(f"{'https' if ca else 'http'}://127.0.0.1:{port}", "none", ca=ca).serves():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.1)


@pytest.mark.long
def test_a_store_from_flags_environment_and_files(rackstore, tmp_path, free_port):
    rackstore("secrets", "all.toml", "--for-nodes", "nodes.toml")
    assert (tmp_path / "all.toml").stat().st_mode & 0o777 == 0o600
    secrets = tomllib.loads((tmp_path / "all.toml").read_text())
    assert secrets["token"] not in (tmp_path / "nodes.toml").read_text()
    assert "never overwritten" in rackstore.refusal("secrets", "all.toml")

    a, keeper, b, c, front = (free_port() for _ in range(5))
    flags = ["--secrets", "nodes.toml", "--allow-faults", "--keeper-port", keeper]
    authority, ca = trustme.CA(), tmp_path / "ca.pem"
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "pem")
    flags += ["--tls-cert", "pem", "--tls-key", "pem"]
    kept = rackstore.start("node", "--id", "a", "--dir", "a", "--port", a, *flags)
    variables = {"ID": "b", "DIR": "b", "PORT": str(b)}
    variables |= {name.upper(): secrets[name] for name in ("store_id", "node_secret")}
    second = rackstore.start("node", env={f"RACKSTORE_{k}": v for k, v in variables.items()})
    (tmp_path / "etc").mkdir()
    config = f'ID = "overridden"\r\ndir = "c"\r\nport = {c}\r\nsecrets = "../nodes.toml"\r\n'
    (tmp_path / "etc" / "c.toml").write_bytes(config.encode("utf-16"))
    third = rackstore.start("node", "--config", "etc/c.toml", "--id", "c")
    wait_until_serving(kept, a, ca)
    wait_until_serving(second, b)
    wait_until_serving(third, c)
    assert (tmp_path / "etc" / "c").is_dir()

    def rack(name, port, more=""):
        node = f'id = "{name}", url = "http://127.0.0.1:{port}"{more}'
        return f'[[racks]]\nid = "r{name}"\nnodes = [{{ {node} }}]\n'

    two = rack("a", a, f', keeper = "http://127.0.0.1:{keeper}"').replace("http", "https")
    (tmp_path / "two.toml").write_text(two + rack("b", b))
    (tmp_path / "more.toml").write_text(rack("c", c))
    (tmp_path / "front.toml").write_text(
        'dir = "front"\ntopology = "two.toml"\nsecrets = "all.toml"\ncode = "replica:copies=2"\n'
        f'port = {front}\nallow-faults = true\nno-heal = true\ngrace = "1h"\ntls-ca = "ca.pem"\n'
        'trusted-proxies = "127.0.0.2, ::1"\n'
    )
    wait_until_serving(rackstore.start("coordinator", "--config", "front.toml"), front)
    client = Client(f"http://127.0.0.1:{front}", secrets["token"])
    client.make_bucket("far")
    client.put("far", "k", b"data" * 1000)
    untrusted = {"x-forwarded-host": "other-bucket.localhost"}
    assert client.request("GET", "/far/k", headers=untrusted).content == b"data" * 1000
    client.fail("a", "wipe")
    assert client.get("far", "k") == b"data" * 1000
    client.restore("a")
    assert client.repair()["rebuilt_bytes"] >= 4000

    env = {"RACKSTORE_ENDPOINT": client.endpoint, "RACKSTORE_TOKEN": secrets["token"]}
    assert "has no url" in rackstore.refusal("grow", "--rack", "rd", env=env)
    assert rackstore.json("grow", "more.toml", env=env) == {"nodes": ["c"]}
    assert [node["id"] for node in client.status()["nodes"]] == ["a", "b", "c"]
    kept.terminate()
    assert kept.wait() == 0
    assert not Connection(f"https://127.0.0.1:{a}", "none", ca=ca).serves()


def test_a_service_that_is_set_up_wrongly_says_how(rackstore, tmp_path):
    (tmp_path / "node.toml").write_text("prot = 9100\n")
    assert "no key 'prot'" in rackstore.refusal("node", "--config", "node.toml")
    assert "RACKSTORE_STORE_ID" in rackstore.refusal("node", "--id", "a", "--dir", "a")
    assert [path.name for path in tmp_path.iterdir()] == ["node.toml"]

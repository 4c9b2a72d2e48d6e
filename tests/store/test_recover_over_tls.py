"""A store of separate services that speak TLS, set up by flags, the environment and files."""

import shutil
from contextlib import ExitStack

import pytest
import trustme

from rackstore import Client
from rackstore.secrets_file import FOR_NODES, write_secrets
from services.config.settings import Secrets
from tests.support.contents import command, wait_until_shipped
from tests.support.processes import HOST, Service, reserved_port
from tests.support.stores import noise, refusal, wait_until

pytestmark = pytest.mark.long


@pytest.mark.timeout(900)
def test_services_write_repair_and_recover_over_tls(tmp_path):
    authority, secrets = trustme.CA(), Secrets.generate()
    issued = authority.issue_cert(HOST)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    issued.cert_chain_pems[0].write_to_path(tmp_path / "cert.pem")
    issued.private_key_pem.write_to_path(tmp_path / "key.pem")
    trustme.CA().cert_pem.write_to_path(tmp_path / "stranger.pem")
    write_secrets(tmp_path / "secrets.toml", secrets)
    write_secrets(tmp_path / "nodes.toml", secrets, FOR_NODES)
    tls = {f"tls_{part}": tmp_path / f"{part}.pem" for part in ("cert", "key", "ca")}

    def config(name, **options):
        lines = [f'{key} = "{value}"\n' for key, value in {**options, **tls}.items()]
        (tmp_path / name).write_text("".join(lines))
        return ["--config", tmp_path / name]

    with ExitStack() as stack:
        ports = [stack.enter_context(reserved_port()).getsockname()[1] for _ in range(4)]
        flags = {"id": "a", "dir": tmp_path / "a", "port": ports[0], **tls}
        flags["secrets"] = tmp_path / "nodes.toml"
        variables = {"id": "b", "dir": tmp_path / "b", "port": ports[1], **tls}
        variables.update(store_id=secrets.store_id, node_secret=secrets.node_secret)
        ways = [
            ([f"--{key.replace('_', '-')}={value}" for key, value in flags.items()], {}),
            ([], {f"RACKSTORE_{key.upper()}": value for key, value in variables.items()}),
            (config("c.toml", id="c", dir="c", port=ports[2], secrets="nodes.toml"), {}),
        ]
        (tmp_path / "topology.toml").write_text(
            "".join(
                f'[[racks]]\nid = "rack-{node}"\n'
                f'nodes = [{{ id = "{node}", url = "https://{HOST}:{port}" }}]\n'
                for node, port in zip("abc", ports, strict=False)
            )
        )
        own = config("own.toml", dir="own", topology="topology.toml", secrets="secrets.toml")
        services = [
            Service(["node", *arguments], port, tmp_path / f"{port}.log", environment)
            for (arguments, environment), port in zip(ways, ports, strict=False)
        ]
        coordinator = Service(
            ["coordinator", *own, "--code=rs:n=3,k=2", "--no-heal"],
            ports[3],
            tmp_path / "coordinator.log",
            {"RACKSTORE_PORT": ports[3]},
        )
        for service in (*services, coordinator):
            stack.callback(service.kill)
            service.launch()
        for service in (*services, coordinator):
            service.start()
        endpoint = f"https://{HOST}:{ports[3]}"
        client = stack.enter_context(Client(endpoint, secrets.token, ca=tmp_path / "ca.pem"))
        wait_until(lambda: client.serves() and client.status()["healthy"])
        stranger = Client(endpoint, secrets.token, ca=tmp_path / "stranger.pem")
        assert "CERTIFICATE_VERIFY_FAILED" in str(refusal(stranger.status))

        client.make_bucket("bucket")
        client.put("bucket", "key", noise(300_000))
        [file] = tmp_path.glob("b/chunks/*/*")
        file.unlink()
        assert client.repair()["cross_rack_bytes"] >= 300_000  # from node to node
        wait_until_shipped(client)

        coordinator.kill()
        shutil.rmtree(tmp_path / "own")
        line = command("recover", *own, "--tls-ca", tmp_path / "stranger.pem", fails=True)
        assert "no node answers" in line and "CERTIFICATE_VERIFY_FAILED" in line
        services[0].kill()
        report = command("recover", *own)
        assert (report["objects"], report["down_nodes"]) == (1, ["a"])
        coordinator.start()
        wait_until(client.serves)
        assert client.get("bucket", "key") == noise(300_000)

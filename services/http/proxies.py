"""What a trusted reverse proxy says about the request that it passes on."""

from collections.abc import Iterable
from ipaddress import IPv6Address, ip_address, ip_network

from starlette.types import Scope

from services.errors import SetupError
from services.http.framing import set_host


class Proxies:
    def __init__(self, networks: Iterable[str] = ()) -> None:
        try:
            self._networks = [ip_network(network, strict=False) for network in networks]
        except ValueError as error:
            raise SetupError(f"a trusted proxy is an address or a network: {error}") from None

    def trusts(self, host: str) -> bool:
        try:
            address = ip_address(host)
        except ValueError:
            return False
        if isinstance(address, IPv6Address):
            address = address.ipv4_mapped or address
        return any(address in network for network in self._networks)

    def restore(self, scope: Scope, noted: dict[bytes, bytes]) -> None:
        """Make a request from a trusted address look as it did when its client sent it."""
        if (schemes := _listed(noted, b"x-forwarded-proto")) and schemes[0] in ("http", "https"):
            scope["scheme"] = schemes[0]
        forwarded = noted.get(b"x-forwarded-host", b"").partition(b",")[0].strip()
        # Clients sign no default port, and nginx's usual `$host:$server_port` adds it.
        forwarded = forwarded.removesuffix(b":443").removesuffix(b":80")
        # Many proxies leave the port out of this one, and pass on Host as it was signed.
        if forwarded and not noted.get(b"host", b"").lower().startswith(forwarded.lower() + b":"):
            set_host(scope["headers"], forwarded)
        # Each proxy adds its own peer at the end. What comes before a stranger may be made up.
        for host in reversed(_listed(noted, b"x-forwarded-for")):
            scope["client"] = host, 0
            if not self.trusts(host):
                break


def _listed(noted: dict[bytes, bytes], name: bytes) -> list[str]:
    return noted.get(name, b"").decode("latin-1").lower().replace(",", " ").split()

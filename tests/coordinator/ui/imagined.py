"""Answering a page's admin requests for a store that would be too costly to run."""

import itertools


def nodes_of(clusters, racks, nodes):
    """`racks` per cluster, and `nodes` per rack."""
    return [
        {
            "id": f"r{rack + 1}n{node + 1}",
            "rack": f"r{rack + 1}",
            "cluster": f"c{rack // racks + 1}",
            "state": "up",
            "role": "active",
            "detail": "",
            "used_bytes": (used := (300 + (rack * 37 + node * 91) % 400) * 10**9),
            "free_bytes": 10**12 - used,
        }
        for rack in range(clusters * racks)
        for node in range(nodes)
    ]


class ImaginedStore:
    """Change its fields, and the page's next request sees them."""

    def __init__(self, page, nodes):
        self.status = {
            "healthy": False,
            "problem": "120 chunks are missing",
            "allow_faults": True,
            "heal": True,
            "missing_chunks": 120,
            "nodes": nodes,
            "catalog": {"database": "sqlite", "state": "current", "commit": 7, "standbys": []},
            "coordinators": [
                {"name": "one", "rack": "r1", "state": "up", "leads": True, "answering": True}
            ],
        }
        self.margin = {"nodes": 2, "racks": 1, "unreadable_segments": 0}
        self.jobs = [{"kind": "repair", "done_bytes": 3 * 10**8, "total_bytes": 12 * 10**8}]
        self.repairs = []
        self.flows = {}
        """The bytes by which each (source, target) has grown whenever the page asks."""
        self.answers = True
        self._asked = itertools.count()
        page.route("**/_api/v1/*", self._answer)

    @property
    def traffic(self):
        times = next(self._asked)
        flows = [
            {"purpose": "repair", "source": source, "target": target, "bytes": size * times}
            for (source, target), size in self.flows.items()
        ]
        return {"totals": {}, "flows": flows}

    def _answer(self, route):
        if self.answers:
            route.fulfill(json=getattr(self, route.request.url.rpartition("/")[2]))
        else:
            route.abort()

"""A package stays small enough to take in at a glance. `lint-imports` checks how parts import."""

from tests.support.paths import ROOT

PACKAGES = ("rackcodes", "services", "storagenode", "coordinator", "rackstore", "simulator")
MAX_LOOSE_MODULES = 14


def test_no_package_has_too_many_loose_modules():
    folders = [path.parent for name in PACKAGES for path in (ROOT / name).rglob("__init__.py")]
    counts = {str(folder): len(list(folder.glob("[!_]*.py"))) for folder in folders}
    assert len(counts) > len(PACKAGES)
    assert {folder: count for folder, count in counts.items() if count > MAX_LOOSE_MODULES} == {}

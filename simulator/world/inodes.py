"""Files and directories, each with what it holds now and what it held when it was last synced."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from random import Random


@dataclass(eq=False)
class File:
    st_ino: int
    content: bytes = b""
    synced: bytes = b""
    st_mtime_ns: int = 0
    st_dev: int = 0

    @property
    def st_size(self) -> int:
        return len(self.content)

    def cut_power(self, random: Random | None) -> None:
        if random and self.content != self.synced:
            torn = random.randint(0, len(self.content))
            self.synced = random.choice(
                [self.synced, self.content, self.content[:torn] + self.synced[torn:]]
            )
        self.content = self.synced

    def copy(self) -> "File":
        return File(self.st_ino, self.content, self.content, self.st_mtime_ns)


@dataclass(eq=False)
class Directory:
    st_ino: int
    entries: dict[str, "File | Directory"] = field(default_factory=dict)
    synced: dict[str, "File | Directory"] = field(default_factory=dict)
    st_mtime_ns: int = 0
    st_dev: int = 0
    st_size: int = 0

    def cut_power(self, random: Random | None) -> None:
        """With `random`, each change that was not synced may or may not have reached the disk."""
        for name in self.entries | self.synced:
            if random and self.entries.get(name) is not self.synced.get(name):
                if kept := random.choice([self.entries, self.synced]).get(name):
                    self.synced[name] = kept
                else:
                    self.synced.pop(name, None)
        self.entries = dict(self.synced)
        for child in self.entries.values():
            child.cut_power(random)

    def copy(self) -> "Directory":
        entries = {name: child.copy() for name, child in self.entries.items()}
        return Directory(self.st_ino, entries, dict(entries))

    def has(self, path: str) -> bool:
        name, _, rest = path.lstrip("/").partition("/")
        child = self.entries.get(name)
        return child.has(rest) if rest and isinstance(child, Directory) else child is not None

    def files(self, path: str = "") -> Iterator[tuple[str, File]]:
        for name, child in self.entries.items():
            if isinstance(child, File):
                yield f"{path}/{name}", child
            else:
                yield from child.files(f"{path}/{name}")

    def durable_files(self, path: str = "") -> Iterator[tuple[str, File]]:
        """Those that any power cut would leave as they are."""
        for name, child in self.entries.items():
            if self.synced.get(name) is not child:
                continue
            if isinstance(child, Directory):
                yield from child.durable_files(f"{path}/{name}")
            elif child.content == child.synced:
                yield f"{path}/{name}", child

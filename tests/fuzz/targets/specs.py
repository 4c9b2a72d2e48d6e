"""The text that names a code, from its reading to the code that it builds.

Only `CodeError` is raised, with a message of one line. The normal and the shortest form name the
same code as the spec, and the code comes back from its stored form.
"""

from rackcodes.errors import CodeError
from rackcodes.registry import build_code, families, normal_form, shortest_form
from rackcodes.serial import dump_code, load_code
from rackcodes.spec import parameters_of

WATCHED = ("rackcodes.spec", "rackcodes.registry", "rackcodes.families")
WORDS = [
    word.encode()
    for family in families().values()
    for key, parameter in parameters_of(family).items()
    for word in (f"{family.name}:", f",{key}=", *parameter.choices)
]
MAX_INPUT_BYTES, MAX_CPU_SECONDS, MAX_MEMORY_BYTES = 200, 120, 1 << 30


def seeds():
    """The first preset of each family, with its parameters written out to be changed."""
    return [
        f"{family.name}:{settings}".encode()
        for family in families().values()
        for settings in list(family.presets.values())[:1]
    ]


def check(data):
    spec = data.decode(errors="surrogateescape")  # as a command's arguments are
    try:
        name = normal_form(spec)
        code = build_code(spec)
    except CodeError as error:
        assert len(str(error).encode().splitlines()) == 1
        return False
    assert code.name == name == normal_form(name)
    assert shortest_form(shortest_form(spec)) == shortest_form(name)
    stored = dump_code(code)
    assert dump_code(load_code(stored)) == stored
    return True

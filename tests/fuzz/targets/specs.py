"""The text that names a code, from its reading to the code that it builds.

Only `CodeError` is raised, with a message of one line. The normal and the shortest form name the
same code as the spec, and the code comes back from its stored form.

Most changes to text only misspell it. So an input that begins with a NUL is a byte for the family
and one for each of its parameters, which reaches the families' own conditions.
"""

from rackcodes.errors import CodeError
from rackcodes.registry import build_code, families, normal_form, shortest_form
from rackcodes.serial import dump_code, load_code
from rackcodes.spec import parameters_of, split_settings

FAMILIES = list(families().values())
WATCHED = ("rackcodes.spec", "rackcodes.registry", "rackcodes.families")
WORDS = [
    word.encode()
    for family in FAMILIES
    for key, parameter in parameters_of(family).items()
    for word in (f"{family.name}:", f",{key}=", *parameter.choices)
]
MAX_INPUT_BYTES, MAX_CPU_SECONDS, MAX_MEMORY_BYTES = 200, 120, 1 << 30


def seeds():
    """The first preset of each family, in both forms."""
    found = []
    for number, family in enumerate(FAMILIES):
        for settings in list(family.presets.values())[:1]:
            found.append(f"{family.name}:{settings}".encode())
            found.append(bytes([0, number]) + b" " * len(parameters_of(family)))
    return found


def check(data):
    # A command's arguments are decoded like this.
    spec = spelt_out(data[1:]) if data[:1] == b"\0" else data.decode(errors="surrogateescape")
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


def spelt_out(choices):
    """A parameter keeps the value of the first preset unless its byte is below 32."""
    family = FAMILIES[int.from_bytes(choices[:1]) % len(FAMILIES)]
    settings = split_settings(next(iter(family.presets.values()), ""))
    for (key, parameter), byte in zip(parameters_of(family).items(), choices[1:], strict=False):
        if byte < 32:
            options = parameter.choices or range(32)
            settings[key] = options[byte % len(options)]
    return f"{family.name}:" + ",".join(f"{key}={value}" for key, value in settings.items())

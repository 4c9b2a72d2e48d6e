"""The C kernel. It is optional: where it cannot be compiled, rackcodes computes with numpy."""

from setuptools import Extension, setup

setup(
    ext_modules=[
        Extension(
            "rackcodes._native",
            sources=[f"rackcodes/native/{name}" for name in ("module.c", "gf.c", "paths.c")],
            depends=[f"rackcodes/native/{name}" for name in ("gf.h", "loops.h")],
            define_macros=[("Py_LIMITED_API", "0x030B0000")],
            extra_compile_args=["-O3", "-g0", "-fvisibility=hidden"],
            py_limited_api=True,
            optional=True,
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)

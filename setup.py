"""Builds the library that `besfs run` preloads. The rest of the package is in pyproject.toml."""

from glob import glob

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SOURCES = "src/besfs/_run/preload"


class BuildLibrary(build_ext):
    """It is a plain shared library, which Python never imports."""

    def get_ext_filename(self, fullname):
        return fullname.replace(".", "/") + ".so"


library = Extension(
    "besfs._run.libbesfs_run",
    sources=sorted(glob(f"{SOURCES}/*.c")),
    depends=sorted(glob(f"{SOURCES}/*.h")),
    extra_compile_args=[
        "-std=gnu11",
        "-O2",
        "-Wall",
        "-Wextra",
        "-Werror",
        "-fstack-protector-strong",
        "-fvisibility=hidden",
        "-fno-lto",  # which would not see the aliases
        "-fno-builtin",  # or a call to one of libc's functions could become a call to another
        "-fno-delete-null-pointer-checks",  # A null path is the kernel's to refuse.
    ],
    extra_link_args=["-Wl,-Bsymbolic-functions,-z,now,-z,relro,-z,defs"],
    optional=True,  # With no compiler the rest installs, and `besfs run` says what is missing.
)

setup(ext_modules=[library], cmdclass={"build_ext": BuildLibrary})

# SPDX-License-Identifier: GPL-3.0-or-later
"""Checks that dependencies run one way, as docs/architecture.md lays out."""

import re
import sys
from pathlib import Path
from typing import Iterator

ROOT = Path(__file__).resolve().parent.parent
CORE = ROOT / "lib/core"
HEIGHT = {"base": 0, "kernels": 1, "code": 2, "channel": 2, "fec": 2, "detect": 3, "modem": 4,
          "harq": 4, "sim": 5}


def includes(file: Path) -> list[str]:
    return re.findall(r'^#include [<"](.*)[>"]', file.read_text(encoding="utf-8"), re.M)


def core_sources() -> list[Path]:
    return [file for file in sorted(CORE.glob("*/*.[ch]"))
            if not file.name.startswith(("qa_", "cross_"))]


def public_header_layers() -> dict[str, str]:
    """A public header belongs to the highest layer that defines one of its functions."""
    defined = {name: file.parent.name for file in core_sources() if file.suffix == ".c"
               for name in re.findall(r"^(?!static)\w[^;(\n]*?\b(stbc_\w+)\(",
                                      file.read_text(encoding="utf-8"), re.M)}
    layers = {}
    for header in (ROOT / "include/stbc").glob("*.h"):
        declared = re.findall(r"STBC_API[^;(]*?(stbc_\w+)\(", header.read_text(encoding="utf-8"))
        layers[f"stbc/{header.name}"] = max((defined[name] for name in declared if name in defined),
                                            key=HEIGHT.__getitem__, default="base")
    return layers


def core_faults() -> Iterator[str]:
    public = public_header_layers()
    layers = {file: file.parent.name for file in core_sources()}
    layers.update({ROOT / "include" / name: layer for name, layer in public.items()})
    for file, layer in layers.items():
        for name in includes(file):
            other = public.get(name, name.partition("/")[0])
            upward = other in HEIGHT and other != layer and HEIGHT[other] >= HEIGHT[layer]
            if upward or other in ("gnuradio", "pmt", "uhd", "blocks"):
                yield f"{file.relative_to(ROOT)}: {layer} may not include {name}"


def shell_faults() -> Iterator[str]:
    for directory in ("lib/blocks", "lib/virtual_usrp", "include/gnuradio/stbc",
                      "python/stbc/bindings"):
        for file in [*(ROOT / directory).glob("*.cc"), *(ROOT / directory).glob("*.h")]:
            for name in includes(file):
                top = name.partition("/")[0]
                if top in HEIGHT or (top == "pybind11" and not directory.startswith("python")):
                    yield f"{file.relative_to(ROOT)}: may not include {name}"
    for file in (ROOT / "python/stbc").glob("*.py"):
        if re.search(r"^\s*from \.cli|^\s*from \. import .*\bcli\b", file.read_text("utf-8"), re.M):
            yield f"{file.relative_to(ROOT)}: the package may not import its command"


if __name__ == "__main__":
    sys.exit("\n".join([*core_faults(), *shell_faults()]) or None)

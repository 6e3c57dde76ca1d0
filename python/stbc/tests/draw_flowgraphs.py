# SPDX-License-Identifier: GPL-3.0-or-later
"""Draws flowgraphs as Companion does, and prints which of their blocks overlap. Needs a display.

    draw_flowgraphs.py DIRECTORY FILE.grc...
"""

import itertools
import sys
from pathlib import Path

import gi


def overlap(a, b):
    return min(a[2], b[2]) > max(a[0], b[0]) and min(a[3], b[3]) > max(a[1], b[1])


def main(directory, files):
    gi.require_version("Gtk", "3.0")
    gi.require_version("PangoCairo", "1.0")
    import cairo
    from gi.repository import Gtk
    from gnuradio import gr
    from gnuradio.grc.gui.Platform import Platform  # first, or its imports go round in a circle
    from gnuradio.grc.gui import Actions, Utils
    from gnuradio.grc.gui.canvas import flowgraph

    application = Gtk.Application()
    application.set_default()
    flowgraph._ContextMenu = lambda window: None
    for off in ("HIDE_VARIABLES", "HIDE_DISABLED_BLOCKS", "AUTO_HIDE_PORT_LABELS", "SHOW_BLOCK_IDS",
                "SHOW_FLOWGRAPH_COMPLEXITY", "SHOW_PARAMETER_EXPRESSION"):
        getattr(Actions, f"TOGGLE_{off}").set_active(False)
    platform = Platform(version=gr.version(), prefs=gr.prefs(), install_prefix=gr.prefix(),
                        version_parts=(gr.major_version(), gr.api_version(), gr.minor_version()))
    platform.build_library()
    faults = []
    for file in files:
        graph = platform.make_flow_graph(file)
        graph.rewrite()
        graph.validate()
        graph.update_elements_to_draw()
        graph.create_labels(cairo.Context(cairo.ImageSurface(cairo.FORMAT_ARGB32, 1, 1)))
        graph.create_shapes()
        Utils.make_screenshot(graph, str(Path(directory, Path(file).stem + ".png")))
        faults += [f"{file}: {message}" for message in graph.get_error_messages()]
        for a, b in itertools.combinations(graph.blocks, 2):
            if any(overlap(p, q) for p in areas(a) for q in areas(b)):
                faults.append(f"{file}: {a.name} overlaps {b.name}")
    return "\n".join(faults) or None


def areas(block):
    x, y = block.coordinate
    ports = [port.get_extents() for port in block.active_ports()]
    return [block.get_extents(), block.get_extents_comment(),
            *((x + x0, y + y0, x + x1, y + y1) for x0, y0, x1, y1 in ports)]


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], sys.argv[2:]))
